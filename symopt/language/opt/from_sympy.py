"""A sympy expression as .opt text, so that it goes through the same checks as any other objective."""

from __future__ import annotations

import math
from typing import Any

from symopt.errors import ModelError
from symopt.language.check.builtins import CALLABLE

_RENAMED = {"Abs": "abs", "Max": "max", "Min": "min", "ceiling": "ceil", "loggamma": "lgamma", "LambertW": "lambertw"}
_JOINED = {"Add": " + ", "Mul": "*", "MatAdd": " + ", "Mod": " mod ", "And": " and ", "Or": " or "}
_BY_ORDER = {kind: {order: kind + order for order in "01"} for kind in ("besselj", "besseli")}
_BY_ORDER["polygamma"] = {"0": "digamma"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def as_opt_text(expression: Any) -> str:
    kind, args = type(expression).__name__, expression.args
    if (expression.is_Atom and kind != "Indexed") or kind == "Idx":
        return _atom(expression)
    if kind == "Indexed":
        return f"{_atom(expression.base.label)}[{', '.join(map(as_opt_text, expression.indices))}]"
    if kind in ("Sum", "Product"):
        ranges = (f"{_atom(i)} in {as_opt_text(a)}..{as_opt_text(b)}" for i, a, b in expression.limits[::-1])
        return f"{'sum' if kind == 'Sum' else 'prod'}({as_opt_text(expression.function)} for {', '.join(ranges)})"
    if kind == "Piecewise":
        if args[-1].cond != True:  # noqa: E712  (sympy's true is not Python's)
            raise ModelError("a Piecewise needs a last branch whose condition is True")
        branches = "".join(f"if {as_opt_text(test)} then {as_opt_text(value)} else " for value, test in args[:-1])
        return f"({branches}{as_opt_text(args[-1].expr)})"
    if kind in _BY_ORDER and (ordered := _BY_ORDER[kind].get(str(args[0]))):
        return f"{ordered}({as_opt_text(args[1])})"
    if kind not in (*_JOINED, *_RENAMED, *_RECIPROCALS, *CALLABLE, "Pow", "Not") and not expression.is_Relational:
        raise ModelError(f"sympy's {kind} is not supported, in {expression}")
    parts = [as_opt_text(arg) for arg in args]
    if kind in _JOINED or expression.is_Relational:
        return f"({(_JOINED.get(kind) or f' {expression.rel_op} ').join(parts)})"
    if kind in ("Pow", "Not"):
        return f"({parts[0]}^{parts[1]})" if kind == "Pow" else f"(not {parts[0]})"
    if kind in _RECIPROCALS:
        return f"(1/{_RECIPROCALS[kind]}({parts[0]}))"
    return f"{_RENAMED.get(kind, kind)}({', '.join(parts)})"


def _atom(atom: Any) -> str:
    if not atom.is_number:
        if not (name := str(getattr(atom, "name", atom))).isidentifier():
            raise ModelError(f"the symbol '{name}' needs a name made of letters, digits and underscores")
        return name
    try:
        value = float(atom)
    except TypeError:
        value = math.nan
    if math.isnan(value):
        raise ModelError(f"{atom} is not a real number")
    text = repr(value).removesuffix(".0")
    return f"({text})" if value < 0 else text
