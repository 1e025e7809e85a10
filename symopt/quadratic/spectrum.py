"""The extreme eigenvalues of M⁻¹A, and what follows from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from symopt.errors import ModelError
from symopt.vectors import Vector


@dataclass(frozen=True)
class Spectrum:
    """λmin and λmax of M⁻¹A. Estimates from a solve lie inside the true interval, so they understate κ."""

    smallest: float
    largest: float

    def __post_init__(self) -> None:
        if not 0 < self.smallest <= self.largest < math.inf:
            raise ModelError(f"a spectrum needs 0 < smallest <= largest, not {self.smallest} and {self.largest}")

    @property
    def condition(self) -> float:
        return self.largest / self.smallest

    def gradient_iterations(self, reduction: float) -> int:
        """Cauchy steps that multiply the A-norm error by `reduction` or less: ⌈½κ ln(1/ε)⌉."""
        return math.ceil(self.condition / 2 * -math.log(_checked(reduction)))

    def cg_iterations(self, reduction: float) -> int:
        """The same for conjugate gradients: ⌈½√κ ln(2/ε)⌉."""
        return math.ceil(math.sqrt(self.condition) / 2 * math.log(2 / _checked(reduction)))

    def chebyshev_steps(self, count: int) -> Vector:
        """1/ωⱼ for the roots ωⱼ of the Chebyshev polynomial of degree `count` on the spectrum, in Leja's order.

        In their natural order the partial products grow exponentially, and rounding errors with them.
        """
        if count < 1:
            raise ModelError(f"count must be at least 1, not {count}")
        nodes = _leja_order(np.cos((2 * np.arange(count) + 1) * np.pi / (2 * count)))
        return 2 / (self.largest + self.smallest + (self.largest - self.smallest) * nodes)


def _checked(reduction: float) -> float:
    if not 0 < reduction < 1:
        raise ModelError(f"reduction must be strictly between 0 and 1, not {reduction}")
    return reduction


def _leja_order(nodes: Vector) -> Vector:
    """After the first, each node is the one whose distances to those before it have the largest product."""
    ordered, score = np.empty_like(nodes), np.zeros_like(nodes)
    with np.errstate(divide="ignore"):  # log 0 takes a chosen node out of the running
        for position in range(len(nodes)):
            ordered[position] = nodes[score.argmax()]
            score += np.log(np.abs(nodes - ordered[position]))
    return ordered


def enclosing(values: Sequence[float]) -> Spectrum | None:
    return Spectrum(min(values), max(values)) if values and 0 < min(values) <= max(values) < math.inf else None


def lanczos_spectrum(steps: Sequence[float], betas: Sequence[float]) -> Spectrum | None:
    """The extreme eigenvalues of the Lanczos matrix, whose entries CG's α and β give for nothing."""
    if not steps:
        return None
    unit = steps[0]  # keeps LAPACK's squares in range
    curvatures, beta = unit / np.array(steps), np.array(betas[: len(steps) - 1])
    diagonal = curvatures + np.concatenate([[0], beta * curvatures[:-1]])
    beside = np.sqrt(beta) * curvatures[:-1]
    if not np.isfinite(diagonal).all():
        return None
    ends = (eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(k, k)) for k in (0, len(steps) - 1))
    return enclosing([float(end[0]) / unit for end in ends])


def plane_eigenvalues(first: float, second: float, shrinkage: float) -> tuple[float, float]:
    """Ritz values on the plane of two Cauchy steps, from 1/α of each and δ₊/δ. They tend to λmin and λmax."""
    middle, radius = (first + second) / 2, math.hypot((first - second) / 2, first * math.sqrt(shrinkage))
    return middle - radius, middle + radius
