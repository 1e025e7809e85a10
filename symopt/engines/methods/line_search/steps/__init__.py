"""Step rules. Each sees only φ(α) = f(x + αd) and φ′(α)."""

from symopt.engines.methods.line_search.steps.backtracking import Armijo, Backtracking, Goldstein
from symopt.engines.methods.line_search.steps.barzilai_borwein import BarzilaiBorwein
from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.constant import Constant
from symopt.engines.methods.line_search.steps.hager_zhang import HagerZhang
from symopt.engines.methods.line_search.steps.ray import Ray
from symopt.engines.methods.line_search.steps.wolfe import Exact, Wolfe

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
