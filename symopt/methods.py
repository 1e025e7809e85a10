"""Methods and step rules as objects that carry their settings, and the protocols for writing your own.

    model.solve(method=LBFGS(memory=20), linesearch=Wolfe(eta=0.5))

The objects are immutable, so one may serve many solves and threads. Their fields are public; their methods are not.
"""

from symopt.engines.methods.constrained.choices import AugmentedLagrangian, InteriorPoint
from symopt.engines.methods.line_search.directions import (
    BFGS,
    DFP,
    LBFGS,
    SR1,
    ConjugateGradient,
    GaussNewton,
    MemorylessBFGS,
    Newton,
    NewtonCG,
    NewtonFD,
    Steepest,
)
from symopt.engines.methods.line_search.extension import Context, Direction, Line, StepRule
from symopt.engines.methods.line_search.steps import (
    Armijo,
    Backtracking,
    BarzilaiBorwein,
    Constant,
    Exact,
    Goldstein,
    HagerZhang,
    Wolfe,
)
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
