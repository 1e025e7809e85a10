"""Objectives made of Python functions, and a solve that needs no model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from symopt.callables.objective import CallableObjective
from symopt.engines.driver import drive
from symopt.engines.methods.line_search.directions.base import Method
from symopt.engines.methods.line_search.steps.ray import Ray
from symopt.engines.registry import METHODS, make_engine
from symopt.engines.state import Run

DIRECTIONS = [name for name, method in METHODS.items() if isinstance(method, Method)]
START = np.array([-1.2, 1.0])


def valley(scale=1.0, shift=0.0):
    """scale·(10(y − x²)² + (x − 1)²) + shift."""
    root, weight = np.sqrt(scale), np.sqrt(10)

    def residuals(p):
        return root * np.array([weight * (p[1] - p[0] ** 2), p[0] - 1])

    return CallableObjective(
        lambda p: residuals(p) @ residuals(p) + shift,
        START,
        hess=lambda p: scale * np.array([[120 * p[0] ** 2 - 40 * p[1] + 2, -40 * p[0]], [-40 * p[0], 20]]),
        residuals=residuals,
        jacobian=lambda p: root * np.array([[-2 * weight * p[0], weight], [1, 0]]),
    )


def definite_matrix(n, condition, seed=0):
    """A random matrix with eigenvalues spread evenly from 1 to `condition`."""
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    matrix = axes * np.linspace(1, condition, n) @ axes.T
    return (matrix + matrix.T) / 2


def parabola(A, b):
    objective = CallableObjective(lambda x: x @ (A @ x) / 2 - b @ x, b, lambda x: A @ x - b, lambda x: A)
    return restructured(objective, quadratic=True)


def restructured(objective, **changes):
    objective.structure = dataclasses.replace(objective.structure, **changes)
    return objective


class Solved(NamedTuple):
    x: np.ndarray
    f: float
    status: str
    nit: int
    trace: list
    run: Run

    @property
    def path(self):
        return np.array([row.x for row in self.trace])


def solve(objective, x0, method, linesearch=None, preconditioner=None, *, bounds=None, gtol=1e-8, max_iter=20_000):
    engine = make_engine(
        method, linesearch, preconditioner, structure=objective.structure, n=objective.n, bounded=bounds is not None
    )
    run = Run(objective, bounds, gtol)
    with np.errstate(all="ignore"):
        outcome = drive(engine, run, run.evaluate(np.array(x0, dtype=float)), max_iter, trace=True)
    return Solved(outcome.point.x, outcome.point.f, outcome.status, outcome.nit, outcome.trace, run)


def ray(objective, x, direction, initial):
    """The line from x, and the run that counts its evaluations."""
    run = Run(objective)
    start, direction = run.evaluate(np.array(x, dtype=float)), np.array(direction, dtype=float)
    run.nfev = 0
    return Ray(run, start, direction, float(start.g @ direction), initial), run


def scalar(value, slope):
    """An objective of one variable."""
    return CallableObjective(lambda x: value(x[0]), np.zeros(1), lambda x: slope(x[0]))
