"""Methods and step rules as objects that carry their settings, and the protocols for writing your own.

    model.solve(method=LBFGS(memory=20), linesearch=Wolfe(eta=0.5))

The objects are immutable, so one may serve many solves and threads. Their fields are public; their methods are not.
"""

from symopt.engines.methods.constrained.choices import AugmentedLagrangian, InteriorPoint
from symopt.engines.methods.line_search.directions.conjugate import ConjugateGradient
from symopt.engines.methods.line_search.directions.gauss_newton import GaussNewton
from symopt.engines.methods.line_search.directions.limited_memory import LBFGS, MemorylessBFGS
from symopt.engines.methods.line_search.directions.newton import Newton, NewtonFD
from symopt.engines.methods.line_search.directions.newton_cg import NewtonCG
from symopt.engines.methods.line_search.directions.secant import BFGS, DFP, SR1
from symopt.engines.methods.line_search.directions.steepest import Steepest
from symopt.engines.methods.line_search.extension import Context, Direction, Line, StepRule
from symopt.engines.methods.line_search.steps.backtracking import Armijo, Backtracking, Goldstein
from symopt.engines.methods.line_search.steps.barzilai_borwein import BarzilaiBorwein
from symopt.engines.methods.line_search.steps.constant import Constant
from symopt.engines.methods.line_search.steps.hager_zhang import HagerZhang
from symopt.engines.methods.line_search.steps.wolfe import Exact, Wolfe
from symopt.engines.state import Point
from symopt.engines.strategy.levenberg import LevenbergMarquardt

__all__ = [
    "BFGS",
    "DFP",
    "LBFGS",
    "SR1",
    "Armijo",
    "AugmentedLagrangian",
    "Backtracking",
    "BarzilaiBorwein",
    "ConjugateGradient",
    "Constant",
    "Context",
    "Direction",
    "Exact",
    "GaussNewton",
    "Goldstein",
    "HagerZhang",
    "InteriorPoint",
    "LevenbergMarquardt",
    "Line",
    "MemorylessBFGS",
    "Newton",
    "NewtonCG",
    "NewtonFD",
    "Point",
    "Steepest",
    "StepRule",
    "Wolfe",
]
