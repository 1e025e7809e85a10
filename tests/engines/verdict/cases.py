"""A random problem whose truth is known, and the ways to restate it that must not change its verdict."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np

import symopt

_VARIABLE = re.compile(r"(\w+)(\[[^\]]*\])?(?: in \[([^,]+), ([^\]]+)\])?")
_SHIFT = 37


class Case(NamedTuple):
    text: str  # which has one `var` statement, and does not declare `params`
    params: dict
    start: np.ndarray
    truth: str  # "minimum", "unbounded" or "infeasible"
    fault: Callable = lambda result: None  # of a success where there is a minimum: what is wrong with it, or None
    unshifted: tuple = ()  # variables whose best values may be too small to be told from a shift


@cache
def _template(text):
    return symopt.loads(text)


def model_of(text, params):
    """Compiled once for each text and shape."""
    ranges = {name: ", ".join(f"1..{n}" for n in np.shape(value)) for name, value in params.items()}
    head = "".join(f"param {name}{f'[{over}]' if over else ''} = 1; " for name, over in ranges.items())
    return _template(head + text).with_params(**params)


def _restated(case, shift=0):
    """The text and parameters, with the start among them; and by how much each unknown is shifted."""
    statement = re.search(r"var ([^;\n]*)", case.text)
    declared, lets, params, shifts = [], [], dict(case.params), []
    for name, ranges, lower, upper in _VARIABLE.findall(statement[1]):
        shape, own = [int(n) for n in re.findall(r"\.\.(\d+)", ranges)], shift * (name not in case.unshifted)
        params[f"{name}_start"] = own + case.start[len(shifts) : len(shifts) + math.prod(shape)].reshape(shape)
        shifts += [own] * math.prod(shape)
        bounds = f" in [{lower} + {own}, {upper} + {own}]" * bool(lower)
        declared.append(f"{name}{'_shifted' * bool(own)}{ranges}{bounds} = {name}_start")
        lets += [f"let {name} = {name}_shifted - {own}"] * bool(own)
    return case.text.replace(statement[0], "; ".join(["var " + ", ".join(declared), *lets])), params, np.array(shifts)


def plain(cases, **options):
    return [model_of(case.text, case.params).solve(x0=case.start, **options) for case in cases]


def with_an_idle_row(cases):
    def with_row(text):
        name, ranges, *_ = _VARIABLE.match(text.partition("var ")[2]).groups("")
        return f"{text}; subject to tanh({name}{re.sub(r'[.][.][0-9]+', '', ranges)}) <= 2"

    return plain(case._replace(text=with_row(case.text)) for case in cases)


def with_a_shifted_origin(cases):
    def solved(case):
        text, params, shifts = _restated(case, _SHIFT)
        result = model_of(text, params).solve()
        shared = {name: getattr(result, name) for name in ("fun", "jac", "status", "success", "message")}
        return SimpleNamespace(x=result.x - shifts, **shared)

    return [solved(case) for case in cases]


def in_batches(cases):
    """Those of one text and shape together. However few they are, they go to the stacked method first."""
    groups, results = defaultdict(dict), {}
    for number, (text, params, _) in enumerate(map(_restated, cases)):
        groups[text, tuple(map(np.shape, params.values()))][number] = params
    for (text, _), sets in groups.items():
        values = list(sets.values())
        with mock.patch("symopt.batch.each.LEAST_SETS", 1):
            results |= zip(sets, model_of(text, values[0]).solve_each(values, jobs=1))
    assert not [result for result in results.values() if isinstance(result, Exception)]
    return [results[number] for number in range(len(cases))]


def claim(result):
    return "minimum" if result.success else str(result.status) if result.status in ("unbounded", "infeasible") else None


def false_verdict(case, result):
    if claim(result) not in (case.truth, None):
        return f"the truth is {case.truth}"
    return case.fault(result) if result.success else None


def is_at(least, tolerance=1e-9, strict=True):
    def fault(result):
        if abs(result.fun - least) > tolerance * max(1, abs(least)):
            return f"the least value is {least}"
        return "the minimum is not strict" if result.status == "optimal" and not strict else None

    return fault
