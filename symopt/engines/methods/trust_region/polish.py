"""The last digits, from the factorisation at hand."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.outcome import Factors, Stop
from symopt.engines.scaling import error_scale, is_unconverged, scattered
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step
from symopt.engines.truncated_cg import Proposal
from symopt.linalg.norms import largest, length
from symopt.vectors import EPS, Mask, Operator, Vector

NEAR = 1e-3  # of x: a step this small leaves the Hessian as good as unchanged
TOLERANCE = 8 * EPS  # for each variable against its own size
NOISY_TOLERANCE = 1e-13  # for all of them together, once the steps are only rounding error
CONTRACTION = 0.02  # of a step against the one before; any slower, and a new Hessian does better
ROUNDING = Stop("the step is lost in rounding")


class LastStep(NamedTuple):
    """The Newton step that led to the point, with the norm and the variables of its subproblem."""

    length: float
    solve: Operator | None
    shift: float
    weights: Vector
    free: Mask | None
    extent: float  # the length of x

    @classmethod
    def of(cls, proposal: Proposal, model: LocalModel) -> LastStep:
        return cls(proposal.length, proposal.solve, proposal.shift, model.weights, model.face.free, model.extent)


def may_polish(run: Run, last: LastStep) -> bool:
    """After a short Newton step, or any on a quadratic, the factors are as good as new."""
    return last.solve is not None and bool(last.length <= NEAR * last.extent or run.structure.quadratic)


def is_level_and_singular(last: LastStep, g: Vector) -> bool:
    """Whether rounding x would explain the gradient. With a singular matrix, the step is no guide to that."""
    if not last.shift:
        return False
    g = g if last.free is None else g * last.free
    return bool(math.sqrt(g.dot(g / last.weights)) <= 4 * EPS * last.extent)


def polish(
    run: Run, last: LastStep, point: Point, origin: Vector, noise: float
) -> Generator[Step, None, tuple[Point, Stop | None]]:
    """Take steps with the same factors for as long as they shrink fast. The stop, if they come to one."""
    first, solve, shift, weights, free, extent = last
    assert solve is not None
    size, previous = error_scale(point.x, origin), first
    whole = length(size, weights)
    slack = 4 * max(noise, EPS * (16 * abs(point.f) + whole * math.sqrt(abs(point.f))))
    while not run.meets_gtol(point) and (run.bounds is None or _is_same_face(run.free(point), free)):
        if is_level_and_singular(last, point.g):
            return point, ROUNDING
        step = solve(-point.g) if free is None else scattered(solve(-point.g[free]), free)
        reach, error = length(step, weights), None
        if not reach <= CONTRACTION * previous:
            if not (reach <= NOISY_TOLERANCE * whole and previous < first) or is_unconverged(step, point.x).any():
                break
            error = reach / whole
        # The rounding errors of one long step are worth a last one: 0.5 reads better than 0.4999999999999999.
        elif reach <= TOLERANCE * whole and (previous < first or not reach):
            error = own if (own := largest(step / size)) <= TOLERANCE else None
        if error is not None:
            factors = Factors(solve, weights, free, first / extent, step, error)
            return point, ROUNDING if shift else ROUNDING._replace(factors=factors)
        step += point.x
        trial = run.at(step)
        if not (trial.f <= point.f + slack and is_usable(trial)):
            break
        point, previous = trial, reach
        yield Step(point)
    return point, None


def _is_same_face(a: Mask | None, b: Mask | None) -> bool:
    return a is b or (a is not None and b is not None and np.array_equal(a, b))
