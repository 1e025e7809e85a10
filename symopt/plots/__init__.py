"""Plots, with matplotlib. Each function draws on `ax`, or else on a new pyplot figure, and returns the axes."""

from symopt.plots.contours import path
from symopt.plots.evolution import states
from symopt.plots.fits import fit
from symopt.plots.intervals import interval
from symopt.plots.profiles import profile
from symopt.plots.searches import line_search
from symopt.plots.solutions import variables
from symopt.plots.traces import convergence

__all__ = ["convergence", "fit", "interval", "line_search", "path", "profile", "states", "variables"]
