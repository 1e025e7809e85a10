"""Evaluations that our methods and SciPy's of the same kind need to reach the same accuracy on problems/*.opt.

Run `python -m tests.benchmarks.methods_against_scipy`. Both sides call the same compiled model from the same start
with their own stopping tests turned off, and are stopped at the first value within ACCURACY of the known optimum. An
evaluation is a value with its gradient, or a Hessian-vector product. The exit status is 1 if we fall behind.
"""

import contextlib
import re
import sys
import warnings
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy import optimize

import symopt

ACCURACY = 1e-9  # of max(1, |optimum|)
BUDGET = 20_000
PEERS = {
    "bfgs": ("BFGS", {"gtol": 0}),
    "lbfgs": ("L-BFGS-B", {"gtol": 0, "ftol": 0, "maxfun": BUDGET}),
    "cg": ("CG", {"gtol": 0}),
    "newton-cg": ("Newton-CG", {"xtol": 1e-300}),
}


class Finished(Exception):
    pass


class Counter:
    """A model to be minimised, which ends the solve at the target or when the budget is spent."""

    def __init__(self, model, optimum):
        self.model, self.sign = model, -1 if model.maximizes else 1
        self.target = self.sign * optimum + ACCURACY * max(1, abs(optimum))
        self.count, self.solved = 0, False

    def spend(self):
        self.count += 1
        if self.solved or self.count >= BUDGET:
            raise Finished

    def value_and_gradient(self, x):
        value, gradient = self.model.value_and_gradient(x)
        self.solved = self.sign * value <= self.target
        self.spend()
        return self.sign * value, self.sign * gradient

    def hessp(self, x, v):
        self.spend()
        return self.sign * self.model.hessp(x, v)


def ours(method, counter):
    settings = {"method": method, "gtol": 1e-300, "max_iter": BUDGET}
    symopt.minimize(counter.value_and_gradient, counter.model.x0, jac=True, hessp=counter.hessp, **settings)


def scipys(method, counter):
    name, options = PEERS[method]
    hessp, options = counter.hessp if method == "newton-cg" else None, options | {"maxiter": BUDGET}
    optimize.minimize(counter.value_and_gradient, counter.model.x0, jac=True, hessp=hessp, method=name, options=options)


def evaluations(solver, method, model, optimum):
    """None if the target was not reached."""
    counter = Counter(model, optimum)
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver(method, counter)
    return counter.count if counter.solved else None


def problems():
    for path in sorted((Path(__file__).parents[2] / "problems").glob("*.opt")):
        model = symopt.load(path)
        if not np.isfinite(model.bounds).any():
            yield path.stem, model, float(re.search(r"# optimum: (\S+)", path.read_text(encoding="utf-8"))[1])


def main():
    print(f"{'ours / SciPy':24}" + "".join(f"{method:>16}" for method in PEERS))
    counts = {method: [] for method in PEERS}
    for name, model, optimum in problems():
        for method, pairs in counts.items():
            pairs.append([evaluations(solver, method, model, optimum) for solver in (ours, scipys)])
        cells = (" / ".join(str(count or "-") for count in pairs[-1]) for pairs in counts.values())
        print(f"{name:24}" + "".join(f"{cell:>16}" for cell in cells))
    behind = False
    for method, pairs in counts.items():
        solved, peer_solved = (sum(map(bool, side)) for side in zip(*pairs))
        ratio = geometric_mean(a / b for a, b in pairs if a and b)
        behind |= solved < peer_solved or ratio > 1
        print(f"{method}: solves {solved} of {len(pairs)} (SciPy {peer_solved}), with {ratio:.2f} of its evaluations")
    return int(behind)


if __name__ == "__main__":
    sys.exit(main())
