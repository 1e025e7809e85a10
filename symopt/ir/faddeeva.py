"""The Faddeeva function w(z) and the Voigt profile, in real arithmetic. A complex number is a pair."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symopt.ir.special import Apply

Pair = tuple[Any, Any]
_STEP, _NODES = 0.5, 13  # on each side; the rule's error is exp(−π²/step²), and the last weight is as small
_FAR, _FAR_TERMS = 8, 22  # beyond this |z|, the recurrence for derivatives cancels and the series does not


def _product(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _pole(f: Apply, x: Any, y: Any) -> Pair:
    """What the trapezoidal rule misses for the pole at z. On the real axis it is the Gaussian."""
    size = 2 * f("exp", y * y - x * x) / (1 + f("exp", 2 * math.pi / _STEP * y))
    counts = f("and", f("lt", y, math.pi / _STEP), f("lt", f("abs", x), 30))
    angle = f("select", counts, 2 * x * y, 0)
    return f("select", counts, size * f("cos", angle), 0), f("select", counts, -size * f("sin", angle), 0)


def faddeeva(f: Apply, x: Any, y: Any) -> Pair:
    """For y ≥ 0: the trapezoidal rule for (i/π)∫exp(−t²)/(z − t) dt, on nodes that x lies midway between."""
    steps = f("floor", x / _STEP) + 0.5
    centre = x - _STEP * steps
    real, imaginary = _pole(f, x, y)
    for k in range(-_NODES, _NODES + 1):
        gap = _STEP * (steps - k)
        weight = _STEP / math.pi * f("exp", -((centre + k * _STEP) ** 2)) / (gap * gap + y * y)
        real, imaginary = real + weight * y, imaginary + weight * gap
    return real, imaginary


def voigt(order: int, f: Apply, x: Any, sigma: Any, gamma: Any) -> Pair:
    """A derivative by x of w((x + iγ)/(σ√2))/(σ√(2π)), whose real part is the profile."""
    unit = 1 / (math.sqrt(2) * f("abs", sigma))
    z = x * unit, gamma * unit
    near = [(f("faddeeva0", *z), f("faddeeva1", *z))]
    for n in range(order):
        real, imaginary = _product(z, near[n])
        earlier = (n * near[n - 1][0], n * near[n - 1][1]) if n else (0.0, -1 / math.sqrt(math.pi))
        near.append((-2 * (real + earlier[0]), -2 * (imaginary + earlier[1])))
    far, is_near = _far(order, x, sigma, gamma), f("lt", z[0] * z[0] + z[1] * z[1], _FAR**2)
    scale = unit ** (order + 1) / math.sqrt(math.pi)
    if not order:
        far = far[0] + f("strong", _pole(f, *z)[0], scale), far[1]
    real, imaginary = (f("select", is_near, scale * a, b) + f("guard", gamma) for a, b in zip(near[order], far))
    return real, imaginary


def _far(order: int, x: Any, sigma: Any, gamma: Any) -> Pair:
    """From the series (i/π)·Σ (2k − 1)!!·σ^2k/(x + iγ)^(2k + 1), which at σ = 0 is the Lorentzian."""
    inverse = x / (x * x + gamma * gamma), -gamma / (x * x + gamma * gamma)
    small = sigma * inverse[0], sigma * inverse[1]
    ratio, total = _product(small, small), (0.0, 0.0)
    for k in reversed(range(_FAR_TERMS)):
        real, imaginary = _product(total, ratio) if k < _FAR_TERMS - 1 else total
        total = (
            real + math.prod(range(1, 2 * k, 2)) * math.perm(2 * k + order, order) * (-1) ** order / math.pi,
            imaginary,
        )
    for _ in range(order + 1):
        total = _product(total, inverse)
    return -total[1], total[0]


def profile(x: Any, sigma: Any, gamma: Any) -> Any:
    from scipy.special import voigt_profile

    return np.where((gamma > 0) | ((gamma == 0) & (sigma != 0)), voigt_profile(x, np.abs(sigma), gamma), np.nan)
