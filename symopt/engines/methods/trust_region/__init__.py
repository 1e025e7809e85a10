"""Trust-region Newton and Levenberg-Marquardt steps, in variables scaled by the curvature.

Each rule beyond the textbook method is one named function. docs/benchmarks.md gives what is lost without each.
"""
