"""The models of problems/large as whole-array code. `xp` is numpy or jax.numpy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    function: Callable  # of the unknowns and then of `data(params)`
    start: np.ndarray


def data(params):
    """Arrays are passed as arguments: captured by a closure, JAX would compile them in as constants, slowly."""
    return [params[name] for name in sorted(params) if np.ndim(params[name])]


def chain(xp, params):
    def function(x):
        left, right = x[:-1], x[1:]
        return xp.sum((left - 2) ** 4 + (left * right - 2 * right) ** 2 + (right + 1) ** 2)

    return Problem(function, np.zeros(params["n"]))


def valleys(xp, params):
    n = params["n"]

    def function(x):
        odd, even = x.reshape(-1, 2).T
        return xp.sum((10 + 990 * xp.arange(1, n, 2) / n) * (even - odd**2) ** 2 + (1 - odd) ** 2)

    return Problem(function, np.tile([-1.2, 1.0], n // 2))


def membrane_frame(m):
    """The grid with its boundary values, and zero inside."""
    frame = np.repeat(np.sin(np.pi * np.arange(m + 1) / m)[:, None] / 2, m + 1, axis=1)
    frame[1:-1, 1:-1] = 0
    return frame


def membrane(xp, params):
    m = params["m"]
    frame = membrane_frame(m)

    def function(x):
        u = frame + xp.pad(x.reshape(m - 1, m - 1), 1)
        rise2 = (u[1:, 1:] - u[:-1, 1:]) ** 2 + (u[1:, 1:] - u[1:, :-1]) ** 2
        return xp.sum(xp.sqrt(1 + rise2 * m**2)) / m**2

    return Problem(function, np.zeros((m - 1) ** 2))


def solid(xp, params):
    m = params["m"]

    def function(x):
        u = xp.pad(x.reshape(m - 1, m - 1, m - 1), 1)
        here = u[1:, 1:, 1:]
        strain = m**2 * sum((here - other) ** 2 for other in (u[:-1, 1:, 1:], u[1:, :-1, 1:], u[1:, 1:, :-1]))
        return (xp.sum(strain / 2 + strain**2 / 4) - 30 * xp.sum(x)) / m**3

    return Problem(function, np.zeros((m - 1) ** 3))


def logistic(xp, params):
    def function(w, matrix, y):
        return xp.sum(xp.logaddexp(0, -y * (matrix @ w))) + w @ w / 2

    return Problem(function, np.zeros(params["A"].shape[1]))


def cluster(xp, params):
    side = params["side"]
    n = side**3

    def function(x):
        # The full square of pairs, halved: under JAX this is faster than gathering the upper triangle.
        r2 = sum((axis[:, None] - axis) ** 2 for axis in x.reshape(n, 3).T)
        inverse6 = (1 - xp.eye(n)) / (r2 + xp.eye(n)) ** 3
        return 2 * xp.sum(inverse6**2 - inverse6)

    i, k = np.arange(1, n + 1)[:, None], np.arange(1, 4)
    return Problem(function, (1.1 * ((i - 1) // side ** (k - 1) % side) + 0.05 * np.sin(7 * i * k)).ravel())


def cluster_gradient(x):
    atoms = x.reshape(-1, 3)
    offsets = atoms[:, None] - atoms
    r2 = (offsets**2).sum(axis=2)
    np.fill_diagonal(r2, np.inf)
    return np.einsum("ij,ijk->ik", 24 * r2**-4 - 48 * r2**-7, offsets).ravel()


def spectrum(xp, t, a, k, h1, c1, w1, h2, c2, w2):
    return a * xp.exp(-k * t) + h1 * xp.exp(-(((t - c1) / w1) ** 2)) + h2 * xp.exp(-(((t - c2) / w2) ** 2))


def peaks(xp, params):
    def function(x, t, y):
        return xp.sum((y - spectrum(xp, t, *x)) ** 2)

    return Problem(function, np.array([97, 0.009, 100, 65, 20, 70, 178, 16.5]))
