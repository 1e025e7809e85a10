"""Search directions, one family a file."""

from symopt.engines.directions.base import Method, Proposer, Workspace
from symopt.engines.directions.conjugate import ConjugateGradient
from symopt.engines.directions.gauss_newton import GaussNewton
from symopt.engines.directions.limited_memory import LBFGS, MemorylessBFGS
from symopt.engines.directions.newton import Newton, NewtonFD
from symopt.engines.directions.newton_cg import NewtonCG
from symopt.engines.directions.secant import BFGS, DFP, SR1
from symopt.engines.directions.steepest import Steepest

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
