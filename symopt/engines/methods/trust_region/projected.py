"""A step that would cross bounds: projected searches on the quadratic model (Lin and Moré, 1999)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.engines.methods.trust_region.face import Face
from symopt.engines.state import Point
from symopt.engines.truncated_cg import Proposal
from symopt.linalg import Symmetric
from symopt.linalg.norms import length
from symopt.protocol import Bounds
from symopt.vectors import Vector

_SUFFICIENT = 0.01  # of the decrease that the slope promises
_ENOUGH = 0.9  # of the decrease that the model gives without the bounds
_MAX_FACES = 12
_MAX_TRIALS = 60


class Reached(NamedTuple):
    """A point within the bounds, the model's decrease to it, and the model's gradient there."""

    x: Vector
    decrease: float
    g: Vector


def step_within_bounds(face: Face, bounds: Bounds, point: Point, first: Proposal, radius: float) -> Reached:
    reached = _projected_search(face.whole, bounds, point.x, point.g, first.step)
    if reached.decrease >= _ENOUGH * first.decrease:
        return reached
    return along_faces(face, bounds, point, reached, radius)


def along_faces(face: Face, bounds: Bounds, point: Point, reached: Reached, radius: float) -> Reached:
    """Solve again on each face that a search reaches, so that one Hessian can settle many bounds."""
    held = -1
    for _ in range(_MAX_FACES):
        free = (reached.x > bounds.lower) & (reached.x < bounds.upper)
        if held == (held := len(free) - int(free.sum())) or held == len(free):
            break
        room = max(radius - length(reached.x - point.x, face.all_weights), 0.2 * radius)
        if (proposal := face.other(free).propose(reached.g, room)) is None:
            break
        x, gain, g = _projected_search(face.whole, bounds, reached.x, reached.g, proposal.step)
        reached = Reached(x, reached.decrease + gain, g)
        if gain >= _ENOUGH * proposal.decrease:
            break
    return reached


def _projected_search(matrix: Symmetric, bounds: Bounds, x: Vector, g: Vector, step: Vector) -> Reached:
    room = np.where(step > 0, bounds.upper - x, bounds.lower - x) / step
    first_bound = room[room > 0].min(initial=math.inf) * (1 + 1e-12)
    t = 1.0
    for _ in range(_MAX_TRIALS):
        at = bounds.project(x + t * step)
        product = matrix.dot(moved := at - x)
        if not math.isfinite(product.dot(product)):  # rows of held variables may be infinite
            product = np.where(np.isfinite(product), product, 0.0)
        slope = g.dot(moved)
        decrease = -slope - 0.5 * moved.dot(product)
        if decrease > max(0, -_SUFFICIENT * slope):
            return Reached(at, decrease, g + product)
        t = first_bound if t / 2 < first_bound < t else t / 2
    return Reached(x, 0.0, g)
