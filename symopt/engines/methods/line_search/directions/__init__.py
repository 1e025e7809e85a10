"""Search directions, one family a file."""

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace
from symopt.engines.methods.line_search.directions.conjugate import ConjugateGradient
from symopt.engines.methods.line_search.directions.gauss_newton import GaussNewton
from symopt.engines.methods.line_search.directions.limited_memory import LBFGS, MemorylessBFGS
from symopt.engines.methods.line_search.directions.newton import Newton, NewtonFD
from symopt.engines.methods.line_search.directions.newton_cg import NewtonCG
from symopt.engines.methods.line_search.directions.secant import BFGS, DFP, SR1
from symopt.engines.methods.line_search.directions.steepest import Steepest

__all__ = [
    "BFGS",
    "DFP",
    "LBFGS",
    "SR1",
    "ConjugateGradient",
    "GaussNewton",
    "MemorylessBFGS",
    "Method",
    "Newton",
    "NewtonCG",
    "NewtonFD",
    "Proposer",
    "Steepest",
    "Workspace",
]
