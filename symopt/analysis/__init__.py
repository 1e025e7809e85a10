"""Studies of a model other than solving it: its convexity, a check of its derivatives, a comparison of methods."""
