"""Minimising gᵀs + ½sᵀHs within ‖s‖ ≤ radius, by factorisations."""

from __future__ import annotations

import math

from symopt.engines.truncated_cg import Proposal
from symopt.linalg import Symmetric
from symopt.linalg.eigen import lowest_mode
from symopt.linalg.norms import length
from symopt.vectors import Operator, Vector

_LEAST_SHIFT = 1e-13  # of the weights: lets a singular matrix be factored, and is lost in any other
_MAX_NEGLIGIBLE_SHIFT = 1e-5
_CHEAP_FACTOR = 1e5  # operations: below this the boundary is found accurately, above it roughly
_MAX_FACTORISATIONS = 60


class Factored:
    """Solves (H + λD)s = −g for the λ that puts s near the boundary (Moré and Sorensen, 1983).

    `hint` is the λ to try first, and `extent` the length of x.
    """

    def __init__(self, matrix: Symmetric, weights: Vector, hint: float, extent: float) -> None:
        self.matrix, self.weights, self.hint, self.extent = matrix, weights, hint, extent
        self.failed = -1.0  # the largest shift known to leave the matrix indefinite
        self.floor = _LEAST_SHIFT  # a λ up to this counts as none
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

    def expect_singular(self, g: Vector) -> None:
        """Begin with the largest shift that counts as none, which spares a factorisation that would fail."""
        self._raise_floor(math.sqrt(g.dot(g / self.weights)))
        self.hint = self.hint or self.floor

    def _raise_floor(self, steepness: float) -> None:
        if self.extent > 0:
            self.floor = max(self.floor, negligible_shift(steepness / self.extent))

    def propose(self, g: Vector, radius: float) -> Proposal | None:
        """None if no shift makes the matrix definite. With no radius yet, an indefinite matrix sets its own."""
        found = self._shifted(g, self.hint)
        if found is not None and not self.hint and found.length <= radius:
            return found
        steepness = math.sqrt(g.dot(g / self.weights))
        if self.failed >= 0:
            self._raise_floor(steepness)
        shift, low, high, best = self.hint, -1.0, math.inf, None
        slack = 1.1 if self.matrix.factor_cost() < _CHEAP_FACTOR else 1.6
        for _ in range(_MAX_FACTORISATIONS):
            if found is not None and found.interior and found.length <= radius:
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
        if best is not None and self.failed >= 1e3 * _LEAST_SHIFT:
            best = hard_case_step(self.matrix, self.weights, g, best, radius)
        return best and self._remembered(best)

    def _remembered(self, proposal: Proposal) -> Proposal:
        self.hint = proposal.shift
        return proposal

    def _secular_step(self, found: Proposal, radius: float) -> float:
        """Newton's method on 1/‖s(λ)‖ = 1/radius, which is nearly linear."""
        assert found.solve is not None
        weighted = found.step * self.weights / found.length
        bend = weighted.dot(found.solve(weighted))
        return found.shift + (found.length / radius - 1) / bend if bend > 0 else math.nan


def negligible_shift(relative_gradient: float) -> float:
    """Beside a line of minima, the eigenvalues along it are as large as the relative gradient, and of either sign.

    A shift that only covers those counts as none, so that the steps across the line are Newton's.
    """
    return min(_MAX_NEGLIGIBLE_SHIFT, 4 * relative_gradient)


def hard_case_step(matrix: Symmetric, weights: Vector, g: Vector, short: Proposal, radius: float) -> Proposal:
    """No shift reaches the boundary if g has too little along the lowest eigenvector, so add some of that."""
    assert short.solve is not None
    direction, _ = lowest_mode(short.solve, weights, 3, short.step)
    product = matrix.dot(direction)
    curvature, overlap = direction.dot(product), direction.dot(weights * short.step)
    if not curvature < 0:
        return short
    amount = math.copysign(math.sqrt(overlap**2 + radius**2 - short.length**2), overlap) - overlap
    gain = -amount * (g.dot(direction) + product.dot(short.step) + 0.5 * amount * curvature)
    if not gain > 0:
        return short
    return short._replace(step=short.step + amount * direction, length=radius, decrease=short.decrease + gain)
