"""The optimisation engines. They see only the objective protocol."""
