"""What may be said of a final point. No test here depends on the scale of f or on the units of x."""
