"""Derivatives for people: as formulas in the model's own names, and as a stand-alone numpy module."""
