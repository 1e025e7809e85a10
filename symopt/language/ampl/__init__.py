"""The AMPL front end: reads a model and its data, and gives the same syntax tree as the .opt parser."""

from symopt.language.ampl.translate import parse_ampl

__all__ = ["parse_ampl"]
