"""Minimising gᵀs + ½sᵀHs within ‖s‖ ≤ radius, by factorisations or by conjugate gradients."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import length
from symopt.linalg import Symmetric
from symopt.vectors import Operator, Vector

LEAST_SHIFT = 1e-13  # of the weights: lets a singular matrix be factored, and is lost in any other
_MOST_FLOOR = 1e-5
_CHEAP_FACTOR = 1e5  # operations: below this the boundary is found accurately, above it roughly
_MAX_FACTORISATIONS = 60


class Proposal(NamedTuple):
    step: Vector
    length: float
    decrease: float  # what the quadratic model predicts
    interior: bool  # it is the model's own minimiser
    solve: Operator | None = None  # (H + shift·D)⁻¹
    shift: float = 0.0


class Factored:
    """Solves (H + λD)s = −g for the λ that puts s near the boundary (Moré and Sorensen, 1983).

    `hint` is the λ to try first, `extent` the length of x, and a λ up to `floor` counts as none.
    """

    def __init__(self, matrix: Symmetric, weights: Vector, hint: float, extent: float, floor: float) -> None:
        self.matrix, self.weights, self.hint, self.extent = matrix, weights, hint, extent
        self.failed = -1.0  # the largest shift known to leave the matrix indefinite
        self.floor = floor
        self._last: tuple[float, Operator] | None = None

    def factor(self, shift: float) -> Operator | None:
        if shift <= self.failed:
            return None
        if self._last is None or self._last[0] != shift:
            solve = self.matrix.factor(shift * self.weights if shift else 0.0)
            if solve is None:
                self.failed = shift
                return None
            self._last = shift, solve
        return self._last[1]

    def _shifted(self, g: Vector, shift: float) -> Proposal | None:
        if (solve := self.factor(shift)) is None:
            return None
        step = solve(g)
        step *= -1
        size = length(step, self.weights)
        if not size < math.inf:
            return None
        return Proposal(step, size, 0.5 * (shift * size * size - g.dot(step)), shift <= self.floor, solve, shift)

    def propose(self, g: Vector, radius: float) -> Proposal | None:
        """None if no shift makes the matrix definite. With no radius yet, an indefinite matrix sets its own."""
        found = self._shifted(g, self.hint)
        if found is not None and not self.hint and found.length <= radius:
            return found
        steepness = math.sqrt(g.dot(g / self.weights))
        # Beside a line of minima, the eigenvalues along it are as large as the relative gradient, and of either sign.
        if self.failed >= 0 and self.extent > 0:
            self.floor = max(self.floor, min(_MOST_FLOOR, 4 * steepness / self.extent))
        shift, low, high, best = self.hint, -1.0, math.inf, None
        slack = 1.1 if self.matrix.factor_cost() < _CHEAP_FACTOR else 1.6
        for _ in range(_MAX_FACTORISATIONS):
            # With no radius yet, a step that only the least shift holds back would fly off.
            flies = found is None or (radius == math.inf and shift * found.length**2 > 1e-3 * found.decrease)
            if found is not None and found.interior and found.length <= radius and not flies:
                return found
            if radius == math.inf and (found is not None or shift > 0):
                radius = steepness
            if found is None:
                low, guess = max(low, shift), max(8 * shift, 1e-3) if shift else self.floor
            elif radius / slack <= found.length <= radius * slack or found.length == 0:
                return self._remembered(found)
            else:
                low, high, best = (shift, high, best) if found.length > radius else (low, shift, found)
                guess = self._secular_step(found, radius)
            low = max(low, self.failed)
            if best is not None and high <= slack * slack * low:
                break
            if low < guess < high and guess >= self.floor:
                shift = guess
            elif low < self.floor:
                shift = 0.0 if low < 0 else self.floor
            else:
                shift = max(math.sqrt(low * high), high / 30) if high < math.inf else 8 * low
            found = self._shifted(g, shift)
        return None if best is None else self._remembered(self._to_boundary(best, g, radius))

    def _remembered(self, proposal: Proposal) -> Proposal:
        self.hint = proposal.shift
        return proposal

    def _secular_step(self, found: Proposal, radius: float) -> float:
        """Newton's method on 1/‖s(λ)‖ = 1/radius, which is nearly linear."""
        assert found.solve is not None
        weighted = found.step * self.weights / found.length
        bend = weighted.dot(found.solve(weighted))
        return found.shift + (found.length / radius - 1) / bend if bend > 0 else math.nan

    def _to_boundary(self, short: Proposal, g: Vector, radius: float) -> Proposal:
        """The hard case: g has too little along the lowest eigenvector, so add some of that."""
        assert short.solve is not None
        if self.failed < 1e3 * LEAST_SHIFT:
            return short
        direction, _ = lowest_mode(short.solve, self.weights, 3, short.step)
        product = self.matrix.dot(direction)
        curvature, overlap = direction.dot(product), direction.dot(self.weights * short.step)
        if not curvature < 0:
            return short
        amount = math.copysign(math.sqrt(overlap**2 + radius**2 - short.length**2), overlap) - overlap
        gain = -amount * (g.dot(direction) + product.dot(short.step) + 0.5 * amount * curvature)
        if not gain > 0:
            return short
        return short._replace(step=short.step + amount * direction, length=radius, decrease=short.decrease + gain)


def irregular(n: int) -> Vector:
    """A fixed vector in (−1, 1) with no symmetry, in place of a random one."""
    phases = np.arange(1.0, n + 1)
    phases *= phases
    phases *= 0.6180339887498949
    phases -= np.floor(phases)
    phases -= 0.4995
    phases *= 2
    return phases


def lowest_mode(solve: Operator, weights: Vector, steps: int, near: Vector | None = None) -> tuple[Vector, float]:
    """By inverse iteration, a unit vector towards the lowest eigenvector of (A, D), and a bound above its value."""
    vector = irregular(len(weights))
    vector /= np.sqrt(weights)
    if near is not None and (size := length(near, weights)) > 0:
        vector = near / size + 1e-2 / math.sqrt(len(weights)) * vector
    growth = length(vector, weights)
    for _ in range(steps):
        vector *= weights
        vector = solve(vector)
        vector /= growth
        growth = length(vector, weights)
    vector /= growth
    return vector, 1 / growth if growth else math.inf


class Iterative:
    """Conjugate gradients, stopped at the boundary or at negative curvature (Steihaug, 1983).

    `precondition` is by default D⁻¹; with any other, only an interior solution is given.
    """

    def __init__(
        self, matrix: Symmetric, weights: Vector, forcing: float, limit: int, precondition: Operator | None = None
    ) -> None:
        self.matrix, self.weights, self.forcing, self.limit = matrix, weights, forcing, limit
        self.precondition = precondition
        self.products = 0
        self.converged = False

    def propose(self, g: Vector, radius: float) -> Proposal | None:
        weights, own = self.weights, self.precondition is None
        precondition = self.precondition or (lambda r: r / weights)
        step, residual = np.zeros(len(g)), -g
        direction = precondition(residual)
        first = size = residual.dot(direction)
        decrease = ss = sd = 0.0
        dd, self.converged = size, False
        for _ in range(self.limit if size > 0 else 0):
            product = self.matrix.dot(direction)
            self.products += 1
            curvature = direction.dot(product)
            alpha = size / curvature if curvature > 0 else math.inf
            if alpha == math.inf or (own and ss + alpha * (2 * sd + alpha * dd) > radius * radius):
                if not own or math.isnan(curvature):
                    return None
                radius = radius if radius < math.inf else max(2 * math.sqrt(ss), math.sqrt(first))
                alpha = (math.sqrt(sd * sd + dd * (radius * radius - ss)) - sd) / dd
                decrease += alpha * (size - 0.5 * alpha * curvature)
                return Proposal(step + alpha * direction, radius, decrease, False)
            step += alpha * direction
            residual -= alpha * product
            decrease += 0.5 * alpha * size
            scaled = precondition(residual)
            previous, size = size, residual.dot(scaled)
            if size <= self.forcing**2 * first:
                self.converged = True
                break
            beta = size / previous
            ss, sd, dd = ss + alpha * (2 * sd + alpha * dd), beta * (sd + alpha * dd), size + beta * beta * dd
            direction *= beta
            direction += scaled
        self.converged |= first == 0
        if not own and not self.converged:
            return None
        reach = length(step, weights)
        if reach > radius:  # the model is a parabola along the step, with its lowest point at the end
            part = radius / reach
            return Proposal(part * step, radius, decrease * part * (2 - part), False)
        return Proposal(step, reach, decrease, self.converged)
