"""How the barrier parameter μ falls."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from symopt.engines.methods.constrained.barrier import Barrier, Iterate, longest_step
from symopt.engines.methods.constrained.newton import NewtonSystem
from symopt.linalg.saddle import ROUGH
from symopt.vectors import Vector

_SOLVED = 10  # a barrier problem counts as solved when its error is this many times μ
_LARGE_MULTIPLIERS = 100  # on average; above this the dual error is measured against them
_LEAST_SHARE = 1e-3  # of the error, for μ where the curvature is negative
_REMEMBERED = 4  # errors, the largest of which an adaptive step must improve on

Targets = Vector | float  # what a step is to bring each gap·multiplier to


class Errors(NamedTuple):
    """In the optimality conditions of the barrier problem."""

    pull: Vector  # the gradient by w of yᵀ(c − s)
    defect: Vector
    dual: float
    primal: float  # the largest defect, or the largest amount by which one leaves f off
    products: Vector  # gap·multiplier

    @classmethod
    def of(cls, barrier: Barrier, iterate: Iterate, mu: float) -> Errors:
        pull, defect = barrier.pull(iterate), barrier.defect(iterate.sample.c, iterate.w, iterate.y, mu)
        residual = pull + barrier.signed(iterate.z)
        residual[: barrier.n] += iterate.sample.g
        sizes = np.abs(iterate.y)
        mean = (iterate.z.dot(barrier.units[barrier.at]) + sizes.sum()) / (len(iterate.z) + len(sizes))
        dual = np.abs(residual * barrier.units).max(initial=0, where=barrier.movable)
        primal = (np.abs(defect) * np.maximum(sizes, 1)).max()
        return cls(pull, defect, dual / max(1.0, mean / _LARGE_MULTIPLIERS), primal, iterate.gaps * iterate.z)

    def at(self, mu: float) -> float:
        return max(self.dual, self.primal, np.abs(self.products - mu).max(initial=0))

    @property
    def mean_product(self) -> float:
        return float(self.products.mean()) if len(self.products) else 0.0


class Rule(Protocol):
    mu: float

    def targets(self, system: NewtonSystem, errors: Errors, least: float) -> Targets:
        """Set μ for the next step, no lower than `least`."""

    def after_stall(self, least: float) -> bool:
        """No step could be taken. False if no other μ is worth a try."""


class Monotone:
    """Fiacco and McCormick's rule: solve each barrier problem roughly, and then reduce μ, at last superlinearly."""

    def __init__(self, mu: float) -> None:
        self.mu = mu

    def targets(self, system: NewtonSystem, errors: Errors, least: float) -> Targets:
        while errors.at(self.mu) <= _SOLVED * self.mu and self.mu > least:
            self._reduce(least)
        return self.mu

    def after_stall(self, least: float) -> bool:
        before = self.mu
        self._reduce(least)
        return self.mu < before

    def _reduce(self, least: float) -> None:
        self.mu = max(least, self.mu * min(0.2, self.mu**0.5))


class Adaptive:
    """Mehrotra's predictor and corrector, while the error keeps falling; else the monotone rule until it does again.

    That safeguard is from Nocedal, Wächter and Waltz (2009). A convex quadratic needs none.
    """

    def __init__(self, mu: float) -> None:
        self.mu = mu
        self._recent = deque[float](maxlen=_REMEMBERED)
        self._fallback: Monotone | None = None

    def targets(self, system: NewtonSystem, errors: Errors, least: float) -> Targets:
        if not len(errors.products):
            self.mu = least
            return self.mu
        error, is_safe = errors.at(0.0), system.barrier.nlp.is_convex_quadratic
        if is_safe or len(self._recent) < _REMEMBERED or error <= 0.9999 * max(self._recent):
            self._recent.append(error)
            self._fallback = None
            return self._predicted(system, errors, least)
        self._fallback = self._fallback or Monotone(max(least, 0.8 * errors.mean_product))
        self.mu = float(self._fallback.targets(system, errors, least))
        return self.mu

    def _predicted(self, system: NewtonSystem, errors: Errors, least: float) -> Targets:
        iterate, affine = system.iterate, system.affine_direction(errors.pull, errors.defect, ROUGH)
        gaps = longest_step(iterate.gaps, affine.gaps, 1.0) * affine.gaps
        z = longest_step(iterate.z, affine.z, 1.0) * affine.z
        reached = (iterate.gaps + gaps).dot(iterate.z + z) / len(z)
        self.mu = max(least, errors.mean_product * min(reached / errors.mean_product, 1.0) ** 3)
        if system.barrier.nlp.is_convex_quadratic:
            return self.mu - affine.gaps * affine.z
        if not system.shift:  # elsewhere only the part of the predictor that can be taken is to be trusted
            return self.mu - gaps * z
        # A shifted step is short, and meets no limit however far the solution is. A tiny μ would then jam the path.
        self.mu = max(self.mu, _LEAST_SHARE * min(1.0, max(errors.dual, errors.primal)))
        return self.mu

    def after_stall(self, least: float) -> bool:
        if self._fallback is not None:
            return self._fallback.after_stall(least)
        is_first = not self._recent or max(self._recent) > 0
        self._recent.extend([0.0] * _REMEMBERED)  # which no error improves on
        return is_first and self.mu > least
