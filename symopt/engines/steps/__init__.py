"""Step rules. Each sees only φ(α) = f(x + αd) and φ′(α)."""

from symopt.engines.steps.backtracking import Armijo, Backtracking, Goldstein
from symopt.engines.steps.barzilai_borwein import BarzilaiBorwein
from symopt.engines.steps.base import Rule, Search
from symopt.engines.steps.constant import Constant
from symopt.engines.steps.hager_zhang import HagerZhang
from symopt.engines.steps.ray import Ray
from symopt.engines.steps.wolfe import Exact, Wolfe

__all__ = [
    "Armijo",
    "Backtracking",
    "BarzilaiBorwein",
    "Constant",
    "Exact",
    "Goldstein",
    "HagerZhang",
    "Ray",
    "Rule",
    "Search",
    "Wolfe",
]
