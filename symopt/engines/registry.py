"""From names, texts and objects to an engine, refusing what cannot work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from symopt.engines.methods.constrained.choices import AugmentedLagrangian, InteriorPoint
from symopt.engines.methods.line_search.directions.base import Method
from symopt.engines.methods.line_search.directions.conjugate import ConjugateGradient
from symopt.engines.methods.line_search.directions.gauss_newton import GaussNewton
from symopt.engines.methods.line_search.directions.limited_memory import LBFGS, MemorylessBFGS
from symopt.engines.methods.line_search.directions.newton import Newton, NewtonFD
from symopt.engines.methods.line_search.directions.newton_cg import NewtonCG
from symopt.engines.methods.line_search.directions.secant import BFGS, DFP, SR1
from symopt.engines.methods.line_search.directions.steepest import Steepest
from symopt.engines.methods.line_search.extension import Direction, OwnDirection, OwnRule, StepRule
from symopt.engines.methods.line_search.preconditioners import Preconditioner, as_preconditioner
from symopt.engines.methods.line_search.settings import parse_call, with_settings
from symopt.engines.methods.line_search.steps.backtracking import Armijo, Backtracking, Goldstein
from symopt.engines.methods.line_search.steps.barzilai_borwein import BarzilaiBorwein
from symopt.engines.methods.line_search.steps.base import Rule
from symopt.engines.methods.line_search.steps.constant import Constant
from symopt.engines.methods.line_search.steps.hager_zhang import HagerZhang
from symopt.engines.methods.line_search.steps.wolfe import Exact, Wolfe
from symopt.engines.outcome import Engine
from symopt.engines.strategy.auto import Auto
from symopt.engines.strategy.levenberg import LevenbergMarquardt
from symopt.engines.strategy.line_search import LineSearchMethod
from symopt.errors import ModelError, did_you_mean
from symopt.protocol import Structure, has_stored_hessian

MethodChoice = str | Method | Direction | Engine | InteriorPoint | AugmentedLagrangian | None
RuleChoice = str | Rule | StepRule | None

_DEFAULT = Auto()

# Each name with its default settings. A whole engine is taken to support bounds, and may have a method's `obstacle`.
METHODS: dict[str, Method | Engine] = {
    "auto": _DEFAULT,
    "steepest": Steepest(),
    "newton": Newton(),
    "newton-fd": NewtonFD(),
    "newton-cg": NewtonCG(),
    "bfgs": BFGS(),
    "dfp": DFP(),
    "sr1": SR1(),
    "lbfgs": LBFGS(),
    "memoryless-bfgs": MemorylessBFGS(),
    "cg": ConjugateGradient(),
    # These two β never become small by themselves, so after one bad step they jam unless Powell's test restarts them.
    "cg-fr": ConjugateGradient(beta="fr", powell=0.2),
    "cg-dy": ConjugateGradient(beta="dy", powell=0.2),
    "cg-pr": ConjugateGradient(beta="pr"),
    "cg-hs": ConjugateGradient(beta="hs"),
    "cg-hz": ConjugateGradient(beta="hz"),
    "gauss-newton": GaussNewton(),
    "lm": LevenbergMarquardt(),
}
CONSTRAINED_METHODS = {method.name: method for method in (InteriorPoint(), AugmentedLagrangian())}
DEFAULT_METHOD = "auto"

_RULES = Backtracking(), Armijo(), Goldstein(), Wolfe(), HagerZhang(), Exact(), Constant(), BarzilaiBorwein()
RULES: dict[str, Rule] = {rule.name: rule for rule in _RULES}

METHOD_NAMES = tuple(METHODS)
LINESEARCH_NAMES = tuple(RULES)

# With a line search or a preconditioner but no method, the first of these that can use them is taken.
_IMPLIED_METHODS = ("newton", "lbfgs", "newton-cg", "steepest")


def make_engine(
    method: MethodChoice,
    linesearch: RuleChoice,
    preconditioner: object,
    *,
    structure: Structure,
    n: int,
    bounded: bool,
    constraints: Structure | None = None,
) -> Engine:
    """Each choice is None, a name, a text such as "lbfgs(memory=20)", or an object.

    `constraints` is their structure, if there are any.
    """
    if constraints is not None:
        return _constrained_engine(method, linesearch, preconditioner, structure, constraints, n, bounded)
    if method is None and linesearch is None and preconditioner is None:
        return _DEFAULT
    rule = None if linesearch is None else _rule(linesearch)
    metric = None if preconditioner is None else as_preconditioner(preconditioner, n)
    if isinstance(metric, str) and structure.hessian == "matrix-free":
        raise ModelError(f"preconditioner '{metric}' needs the Hessian, which is too large to store; give your own")

    def objection(chosen: Method | Engine) -> str | None:
        return _misfit(chosen, structure, n, bounded) or _mispairing(chosen, rule, metric)

    if method is None:
        implied = () if rule is None and metric is None else _IMPLIED_METHODS
        method = next((name for name in implied if objection(METHODS[name]) is None), DEFAULT_METHOD)
    name, chosen = _method(method)
    if isinstance(chosen, InteriorPoint | AugmentedLagrangian):
        return _constrained_engine(chosen, linesearch, preconditioner, structure, Structure(), n, bounded)
    if (reason := objection(chosen)) is not None:
        raise ModelError(f"method '{name}' {reason}")
    return LineSearchMethod(chosen, rule or RULES["wolfe"], metric, name) if isinstance(chosen, Method) else chosen


def _constrained_engine(
    method: MethodChoice, linesearch: RuleChoice, metric: object, own: Structure, rows: Structure, n: int, bounded: bool
) -> Engine:
    """A line search or a preconditioner is for the subproblems of the augmented Lagrangian."""
    from symopt.engines.strategy.constrained.auto import ConstrainedAuto
    from symopt.engines.strategy.constrained.engines import AugmentedLagrangianMethod, InteriorPointMethod

    has_parts, is_stored = linesearch is not None or metric is not None, has_stored_hessian(own, rows)
    name, chosen = _method((AugmentedLagrangian() if has_parts else DEFAULT_METHOD) if method is None else method)
    if isinstance(chosen, AugmentedLagrangian):
        if chosen.inner is None and not has_parts:
            return AugmentedLagrangianMethod()
        if chosen.inner is not None and isinstance(_method(chosen.inner)[1], InteriorPoint | AugmentedLagrangian):
            raise ModelError(f"the subproblems of '{name}' have no constraints; choose an inner method such as bfgs")
        structure = Structure(own.hessian if is_stored else "matrix-free")
        inner = make_engine(chosen.inner, linesearch, metric, structure=structure, n=n, bounded=bounded)
        return AugmentedLagrangianMethod(inner, _supports_bounds(getattr(inner, "method", inner)))
    if not isinstance(chosen, Auto | InteriorPoint):
        able = _listed([DEFAULT_METHOD, *CONSTRAINED_METHODS])
        inside = f". It can solve the subproblems of the last, as '{AugmentedLagrangian.name}(inner={name})'"
        is_general = _misfit(chosen, Structure(), n, bounded) is None
        raise ModelError(f"method '{name}' does not take constraints; these do: {able}{inside * is_general}")
    if has_parts:
        raise ModelError(f"method '{name}' takes no linesearch and no preconditioner; {AugmentedLagrangian.name} does")
    if isinstance(chosen, InteriorPoint) and not is_stored:
        raise ModelError(
            f"method '{name}' needs the Hessian, which is too large to store; {AugmentedLagrangian.name} does not"
        )
    return ConstrainedAuto() if isinstance(chosen, Auto) else InteriorPointMethod(chosen.barrier)


def check_name(kind: str, text: str) -> None:
    """Refuse a method or a line search that does not exist, or whose settings are wrong."""
    if kind in ("method", "linesearch"):
        (_method if kind == "method" else _rule)(text)


def pairs_with(method: Method | Engine, rule: Rule) -> bool:
    if not isinstance(method, Method):
        return False
    if isinstance(rule, BarzilaiBorwein):  # its formulas assume d = −M⁻¹g
        return isinstance(method, Steepest)
    if isinstance(rule, Constant):  # the others learn from their steps, and no one length stays safe
        return isinstance(method, Steepest) or method.length == "newton"
    return True


def _method(choice: Any) -> tuple[str, Any]:
    if isinstance(choice, str):
        return _look_up(choice, {**METHODS, **CONSTRAINED_METHODS}, "method", RULES, "linesearch")
    choice = _instance(choice)
    if isinstance(choice, Method | InteriorPoint | AugmentedLagrangian) or hasattr(choice, "iterate"):
        return getattr(choice, "name", type(choice).__name__), choice
    if hasattr(choice, "direction_function"):
        return _method(OwnDirection(choice))
    offer = _listed(METHODS)
    raise ModelError(f"method must be a name ({offer}) or an object with a direction_function, not {choice!r}")


def _rule(choice: Any) -> Rule:
    if isinstance(choice, str):
        return _look_up(choice, RULES, "linesearch", METHODS, "method")[1]
    choice = _instance(choice)
    if hasattr(choice, "search_function"):
        return choice if isinstance(choice, Rule) else OwnRule(choice)
    offer = _listed(RULES)
    raise ModelError(f"linesearch must be a name ({offer}) or an object with a search_function, not {choice!r}")


def _instance(choice: Any) -> Any:
    if isinstance(choice, type):
        raise ModelError(f"{choice.__name__} is a class; pass an object of it, such as {choice.__name__}()")
    return choice


def _look_up(text: str, table: Mapping[str, Any], kind: str, others: Iterable[str], other_kind: str) -> tuple[str, Any]:
    name, settings = parse_call(text)
    if name not in table:
        hint = f"; '{name}' is a {other_kind}" if name in others else did_you_mean(name, table)
        raise ModelError(f"unknown {kind} '{name}' (there are {_listed(table)}){hint}")
    return name, with_settings(name, table[name], settings)


def _misfit(method: Method | Engine, structure: Structure, n: int, bounded: bool) -> str | None:
    """Why the method cannot work on this problem."""
    if bounded and not _supports_bounds(method):
        able = _listed(name for name, other in METHODS.items() if _supports_bounds(other))
        return f"does not support bounds; these do: {able}"
    return method.obstacle(structure, n) if hasattr(method, "obstacle") else None


def _mispairing(method: Method | Engine, rule: Rule | None, metric: Preconditioner | None) -> str | None:
    """Why the method cannot work with this step rule or preconditioner."""
    if rule is not None and not pairs_with(method, rule):
        able = _listed(name for name, other in METHODS.items() if pairs_with(other, rule))
        if not isinstance(method, Method):
            return f"chooses its own steps and takes no linesearch; {rule.name} works with: {able}"
        fitting = _listed(name for name, other in RULES.items() if pairs_with(method, other))
        return f"cannot use linesearch '{rule.name}', which works with: {able}. It can use: {fitting}"
    if metric is not None and not _takes_preconditioner(method):
        able = _listed(name for name, other in METHODS.items() if _takes_preconditioner(other))
        return f"takes no preconditioner; these do: {able}"
    return None


def _supports_bounds(method: Method | Engine) -> bool:
    return not isinstance(method, Method) or method.supports_bounds


def _takes_preconditioner(method: Method | Engine) -> bool:
    return isinstance(method, Method) and method.takes_preconditioner


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names)
