"""Step rules. Each sees only φ(α) = f(x + αd) and φ′(α)."""
