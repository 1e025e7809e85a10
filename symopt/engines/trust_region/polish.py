"""The last digits, from the factorisation at hand."""

from __future__ import annotations

import math
from collections.abc import Generator

from symopt.engines.scaling import largest_ratio, length, scattered, sizes
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Step
from symopt.engines.termination.first_order import restless
from symopt.engines.trust_region.ending import Settled
from symopt.engines.trust_region.local import LocalModel, same_face
from symopt.engines.trust_region.subproblem import Proposal
from symopt.vectors import EPS, Vector

TOLERANCE = 8 * EPS  # for each variable against its own size
NOISY_TOLERANCE = 1e-13  # for all of them together, once the steps are only rounding error
NEAR = 1e-3  # a step this small leaves the Hessian as good as unchanged
CONTRACTION, _COSTLY_CONTRACTION = 0.02, 0.25


def may_polish(model: LocalModel, proposal: Proposal) -> bool:
    is_newton = proposal.interior and proposal.solve is not None
    if not is_newton or proposal.length > 10 * NEAR * model.extent:
        return is_newton and model.run.structure.quadratic
    return proposal.length <= NEAR * model.extent or model.run.structure.quadratic or is_costly(model)


def is_costly(model: LocalModel) -> bool:
    """Whether a new factorisation costs as much as many steps with the old one."""
    structure, matrix = model.run.structure, model.face.matrix
    return matrix.factor_cost() + structure.hessian_cost > 10 * (structure.gradient_cost + matrix.solve_cost())


def polish(
    model: LocalModel, last: Proposal, point: Point, origin: Vector, noise: float
) -> Generator[Step, None, tuple[Point, Settled | None]]:
    """Take steps with the same factors for as long as they shrink fast."""
    run, free, solve, previous = model.run, model.face.free, last.solve, last.length
    assert solve is not None
    size = sizes(point.x, origin)
    whole = length(size, model.weights)
    slack = 4 * max(noise, EPS * (16 * abs(point.f) + whole * math.sqrt(abs(point.f))))
    while not run.meets_gtol(point) and (run.bounds is None or same_face(run.free(point), free)):
        back = solve(point.g) if free is None else scattered(solve(point.g[free]), free)
        reach = length(back, model.weights)
        if last.shift and model.is_level(point.g):
            return point, Settled(model, last, reach / whole)
        if not (reach <= CONTRACTION * previous or (reach <= _COSTLY_CONTRACTION * previous and is_costly(model))):
            is_noise = reach <= NOISY_TOLERANCE * whole and previous < last.length and not restless(back, point.x).any()
            return point, Settled(model, last, reach / whole) if is_noise else None
        is_done = reach <= TOLERANCE * whole and (error := largest_ratio(back, size)) <= TOLERANCE
        if is_done and (previous < last.length or not reach):  # one long step leaves its rounding errors
            return point, Settled(model, last, error)
        trial = run.evaluate(run.project(point.x - back))
        if not (trial.f <= point.f + slack and is_usable(trial)):
            break
        point, previous = trial, reach
        yield Step(point)
    return point, None
