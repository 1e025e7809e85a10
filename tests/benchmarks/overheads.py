"""What small problems pay for: an iteration's Python, a refit, and starting the program."""

import os
import subprocess
import sys

import numpy as np
from scipy import optimize

import symopt
from tests.benchmarks.timing import best_of_each, print_table
from tests.benchmarks.workloads import MODELS

_REFITS, _POINTS = 1000, 100


def _rosenbrock():
    model = symopt.load(MODELS.parent / "rosenbrock.opt")

    def by_hand(point):
        x, y = point
        return 100 * (y - x * x) ** 2 + (1 - x) ** 2, np.array(
            [-400 * x * (y - x * x) - 2 * (1 - x), 200 * (y - x * x)]
        )

    runs = {"ours": model.solve, "theirs": lambda: optimize.minimize(by_hand, [-1.2, 1], jac=True, method="BFGS")}
    assert all(np.allclose(run().x, 1, atol=1e-5) for run in runs.values())
    return best_of_each(runs, 5, 20)


def _refits(with_errors):
    t = np.linspace(0, 10, _POINTS)
    rng = np.random.default_rng(0)
    sets = [
        rng.uniform(2, 4) * np.exp(-rng.uniform(0.3, 0.7) * t) + rng.normal(1, 0.05, _POINTS) for _ in range(_REFITS)
    ]
    text = "param t; param y; var a = 2, k = 0.4, c = 0.5; minimize sum((y - a*exp(-k*t) - c)^2)"
    model = symopt.loads(text, {"t": t, "y": sets[0]})

    def ours():
        results = [model.with_params(y=y).solve() for y in sets]
        return [(result.x, with_errors and result.stderr) for result in results]

    def theirs():
        return [optimize.curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, t, y, [2, 0.4, 0.5]) for y in sets]

    assert np.allclose([x for x, _ in ours()], [x for x, _ in theirs()], rtol=1e-4)
    return best_of_each({"ours": ours, "theirs": theirs}, 5, 1)


def _process(*arguments):
    """With bytecode cached, as it is in any installed package."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)


def _start_up():
    ours = _process("-m", "symopt", "solve", MODELS.parent / "rosenbrock.opt")
    return best_of_each({"ours": ours, "theirs": _process("-c", "import sympy, scipy.linalg")}, 10, 1)


def main():
    cases = [
        ("Rosenbrock, already loaded", "SciPy's BFGS with a gradient", _rosenbrock()),
        (f"{_REFITS} refits of 3 parameters to {_POINTS} points", "curve_fit", _refits(False)),
        ("the same with standard errors", "curve_fit", _refits(True)),
        ("the whole process `symopt solve`", "importing sympy and scipy.linalg", _start_up()),
    ]
    rows = [[job, 1e3 * t["ours"], peer, 1e3 * t["theirs"], t["theirs"] / t["ours"]] for job, peer, t in cases]
    print_table("Small problems, ms", ["job", "symopt", "peer", "peer's time", "peer / symopt"], rows)
