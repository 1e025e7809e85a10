"""Sums of squares from Moré, Garbow and Hillstrom (1981), as Python functions with complex-step Jacobians."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symopt.callables.objective import CallableObjective


class Classic(NamedTuple):
    residuals: Callable
    start: np.ndarray
    optimum: float

    def jacobian(self, x):
        return np.array([self.residuals(x + 1e-100j * unit).imag for unit in np.eye(len(x))]).T * 1e100

    def objective(self):
        return CallableObjective(None, self.start, residuals=self.residuals, jacobian=self.jacobian)


CLASSICS: dict[str, Classic] = {}


def classic(start, optimum=0.0):
    def register(residuals):
        CLASSICS[residuals.__name__] = Classic(residuals, np.array(start, dtype=float), optimum)
        return residuals

    return register


@classic([-1.2, 1])
def rosenbrock(x):
    return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


@classic([0, 1])
def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])


@classic([1, 1])
def brown_badly_scaled(x):
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


@classic([1, 1])
def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))


@classic([0.3, 0.4], 124.36218235561479)
def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


@classic([-1, 0, 0])
def helical_valley(x):
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]])


@classic([0, 10, 20])
def box(x):
    t = np.arange(1, 11) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


@classic([3, -1, 0, 1] * 3)
def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.r_[a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


@classic([-3, -1, -3, -1])
def wood(x):
    a, b, c, d = x
    return np.array([10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


@classic([25, 5, -5, -1], 85822.20162635628)
def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


@classic([0] * 6, 0.002287670053552)
def watson(x):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(len(x))
    return np.r_[powers[:, :-1] @ (np.arange(1, len(x)) * x[1:]) - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


@classic(range(1, 11), 7.087651467090369e-05)
def penalty(x):
    return np.r_[1e-5**0.5 * (x - 1), x @ x - 0.25]


@classic(1 - np.arange(1, 11) / 10)
def variably_dimensioned(x):
    weighted = np.arange(1, len(x) + 1) @ (x - 1)
    return np.r_[x - 1, weighted, weighted**2]


@classic([0.5] * 10)
def brown_almost_linear(x):
    return np.r_[x[:-1] + x.sum() - len(x) - 1, x.prod() - 1]


@classic(np.arange(1, 13) / 13 * (np.arange(1, 13) / 13 - 1))
def boundary_value(x):
    h, padded = 1 / (len(x) + 1), np.r_[0, x, 0]
    return 2 * x - padded[:-2] - padded[2:] + h * h * (x + h * np.arange(1, len(x) + 1) + 1) ** 3 / 2


@classic([-1] * 20)
def broyden_tridiagonal(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


@classic(np.arange(1, 9) / 9, 0.003516873725677921)
def chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)[1:]
    return means - np.array([0 if i % 2 else 1 / (1 - i * i) for i in range(1, len(x) + 1)])
