"""python -m tests.benchmarks.rules FOLDER [RULE ...]: what the default method loses without each of its rules.

FOLDER holds the outside collections: nist/, cute/, constrained/ and the files of pitfalls. Each problem is solved from
its own start and from perturbed ones, and again without each rule that made a difference on the way.
"""

import itertools
import json
import multiprocessing
import os
import sys
import time
import tomllib
import zlib
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import symopt
from tests.benchmarks.timing import print_table
from tests.benchmarks.workloads import WORKLOADS
from tests.engines import test_pitfalls as own
from tests.engines.constrained.test_constrained_pitfalls import NEARLY, SOLVED
from tests.engines.rules import OFF, replaced, switched_off, users_of
from tests.engines.test_rules import HARD
from tests.engines.verdict.cases import claim, false_verdict, model_of
from tests.engines.verdict.constrained_families import CONSTRAINED
from tests.engines.verdict.families import FAMILIES

_SECONDS, _SMALL_SECONDS = 8.0, 1.5  # a run that takes longer is left out
_MAX_CONSTRAINED, _SEEDS = 500, 5  # unknowns, and problems of each random family
_KINKED_FITS = ("sum(abs(r))", "sum(r^2) + 8*sum(abs(x))", "max(abs(r))", "sum(max(0, 1 - r)) + sum(x^2)")


class Outcome(NamedTuple):
    is_right: bool
    evaluations: int
    seconds: float


def _is_cute_solved(known, model, result):
    if known["unbounded"] or result.fun < -1e100:
        return result.status == "unbounded"
    lower, upper = model.bounds
    slope = np.abs(np.clip(-result.jac, lower - result.x, upper - result.x)).max()
    return result.success and (slope <= 1e-5 or result.fun <= known["best"] + 1e-9 * abs(known["best"]))


def _meets(case, model, result):
    if "status" in case:
        return result.status in case["status"]
    pairs = [(result[name], value) for name, value in case.get("x", {}).items()]
    pairs += zip(result.x, case.get("first", ()))
    pairs += [(result.fun, case["fun"])] if "fun" in case else []
    is_close = all(abs(found - value) <= case.get("tol", 1e-6) * (abs(value) or 1) for found, value in pairs)
    return is_close if result.success else case.get("may_fail", False)


def _is_as_low(known, model, result):
    if result.status == "infeasible":
        return known["infeasible"]
    best, f = known["best"], result.fun * (-1 if model.maximizes else 1)
    return result.success and (best is None or f <= best + 1e-5 * max(1, abs(best)))


def _is_true(case, model, result):
    return claim(result) == case.truth and false_verdict(case, result) is None


def _fits(rss, model, result):
    return result.success and result.fun <= rss * (1 + 1e-7) + 1e-22


def _kinked_fit(objective, n):
    random = np.random.default_rng(n)
    params = {"A": random.normal(size=(4 * n, n)), "b": random.normal(size=4 * n)}
    return symopt.loads(f"param A, b; var x[1..{n}]; let r = A @ x - b; minimize {objective}", params)


def _workload(name):
    return symopt.load(WORKLOADS[name].path, WORKLOADS[name].make_params())


@cache
def problems(folder):
    """By name: how to load each, a list of starts to perturb or else its only one, and the test of a result."""
    found = {name: (partial(_workload, name), [None], partial(_meets, {})) for name in WORKLOADS}
    for name, known in json.loads((folder / "cute" / "reference.json").read_text()).items():
        found[name] = partial(symopt.load, folder / "cute" / f"{name}.mod"), [None], partial(_is_cute_solved, known)
    for name, known in json.loads((folder / "nist" / "reference.json").read_text()).items():
        starts = [[start[variable] for variable in known["certified"]] for start in known["starts"]]
        found[name] = partial(symopt.load, folder / "nist" / f"{name}.opt"), starts, partial(_fits, known["rss"])
    for name, known in json.loads((folder / "constrained" / "reference.json").read_text()).items():
        if known["n"] <= _MAX_CONSTRAINED:
            found[name] = (
                partial(symopt.load, folder / "constrained" / f"{name}.mod"),
                [None],
                partial(_is_as_low, known),
            )
    for (name, family), seed in itertools.product((FAMILIES | CONSTRAINED).items(), range(_SEEDS)):
        case = family(np.random.default_rng(seed))
        found[f"{name} {seed}"] = partial(model_of, case.text, case.params), case.start, partial(_is_true, case)
    files = ((folder / f"{name}.toml").read_text("utf-8") for name in ("pitfalls", "constraint_pitfalls", "verdicts"))
    cases = [case for text in files for case in tomllib.loads(text)["case"] if "error" not in case]
    for text, expected in (*SOLVED.values(), *NEARLY.values(), *HARD.values()):
        truth = {"status": [expected]} if isinstance(expected, str) else {"fun": expected, "tol": 1e-4}
        cases.append({"model": text.replace(" @ ", "; subject to "), **truth})
    cases += [{"model": text, "fun": least, "tol": 1e-10} for text, least in own.ESCAPES]
    cases += [{"model": text, "first": x, "tol": tolerance} for text, x, tolerance in own.SOLUTIONS]
    for status in ("unbounded", "stalled", "stationary"):
        cases += [{"model": text, "status": [status]} for text in getattr(own, status.upper())]
    found |= {case["model"]: (partial(symopt.loads, case["model"]), [None], partial(_meets, case)) for case in cases}
    return found | {f: (partial(_kinked_fit, f, 20), [None], partial(_meets, {})) for f in _KINKED_FITS}


def _starts(name, model, given):
    """Each given start, and for a small model some more: every element times e^(0.3·z), or 0.1·z if it is 0."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    if not isinstance(given, list):
        yield given
        return
    count = 7 if model.n <= 30 else 1 if model.n <= 10_000 else 0
    for start in given:
        yield (x := model.x0 if start is None else np.array(start, float))
        for z in random.standard_normal((min(count, 1) if model._compiled.constraints else count, model.n)):
            yield np.where(x != 0, x * np.exp(0.3 * z), 0.1 * z)


def _noting(rule, acted):
    function = vars(users_of(rule)[0])[rule]

    def noted(*args):
        answer, otherwise = function(*args), OFF[rule](*args)
        if answer is not otherwise and (isinstance(answer, tuple) or not np.array_equal(answer, otherwise)):
            acted.add(rule)
        return answer

    return noted


def _outcome(model, start, is_right, seconds):
    began = time.process_time()
    result = model.solve(x0=start, time_limit=seconds)
    return Outcome(bool(is_right(model, result)), result.nfev + result.njev + result.nhev, time.process_time() - began)


def _trials(folder, rules, name):
    """For each start and each rule that acted there, the outcomes with the rule and without it."""
    load, given, is_right = problems(folder)[name]
    model, found = load(), []
    with suppress(symopt.ModelError):
        model.solve(max_iter=1)  # to compile it
    seconds = _SMALL_SECONDS if model.n <= _MAX_CONSTRAINED else _SECONDS
    for start in _starts(name, model, given):
        acted = set()
        with ExitStack() as stack:
            for rule in rules:
                stack.enter_context(replaced(rule, _noting(rule, acted)))
            try:
                if model.solve(x0=start, time_limit=seconds).status == "time_limit":
                    continue
            except symopt.ModelError:  # a perturbed start may lie outside the domain
                continue
        found.append((None, name, usual := _outcome(model, start, is_right, seconds), usual))
        for rule in acted:
            with switched_off(rule):
                found.append((rule, name, usual, _outcome(model, start, is_right, 3 * usual.seconds + 1)))
    return found


def trials(folder, rules):
    os.environ["OMP_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        return [row for rows in pool.imap_unordered(partial(_trials, folder, rules), problems(folder)) for row in rows]


def report(found, rules):
    usual, rows = [outcome for rule, _, outcome, _ in found if rule is None], []
    for rule in rules:
        pairs = [(on, off) for switched, _, on, off in found if switched == rule]
        both = [(on, off) for on, off in pairs if on.is_right and off.is_right]
        lost, won = (sum(pair[k].is_right > pair[1 - k].is_right for pair in pairs) for k in (0, 1))
        work = geometric_mean([off.evaluations / on.evaluations for on, off in both]) if both else ""
        took = sum(off.seconds for _, off in both) / sum(on.seconds for on, _ in both) if both else ""
        rows.append([f"`{rule}`", len(pairs), lost, won, work, took])
    title = f"Without each rule; with all of them, {sum(run.is_right for run in usual)} of {len(usual)} runs are right"
    print_table(title, ["rule", "runs in which it acts", "lost", "won", "evaluations", "time"], rows)


if __name__ == "__main__":
    chosen = sys.argv[2:] or list(OFF)
    report(trials(Path(sys.argv[1]), chosen), chosen)
