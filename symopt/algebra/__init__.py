"""Scalar expressions, the table of functions, and their derivatives."""
