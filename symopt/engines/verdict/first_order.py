"""Whether the gradient may be taken for zero."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.noise import NEGLIGIBLE, least_noise, measured_noise, most_noise
from symopt.engines.outcome import Stop
from symopt.engines.scaling import error_scale, is_vanishing
from symopt.engines.state import Point, Run
from symopt.engines.verdict.second_order import Curvature, curvature_at, curvature_by
from symopt.vectors import EPS, Vector

_MUCH_NOISE = 1e-9  # of f
_NOISE_MULTIPLE = 30  # a predicted gain within this many times the noise cannot be told from none


class Level(NamedTuple):
    curvature: Curvature
    why: str | None  # the gradient may be taken for zero; None if it may not
    noise: float  # the rounding error of f


def level_at(run: Run, point: Point, start: Point, stop: Stop, known: Curvature | None) -> Level:
    noise = least_noise(point.f)
    if stop.factors and (curvature := curvature_by(run, point, stop.factors)):
        return Level(curvature, step_evidence(stop.factors.error), noise)
    curvature = known or curvature_at(run, point, run.free(point))
    why = _evidence(run, point, start, curvature, stop.tolerance, noise)
    if why is None or curvature.doubtful:
        noise = measured_noise(run, point, curvature.step, curvature.weights)
        if noise > _MUCH_NOISE * abs(point.f):
            noise = min(noise, most_noise(run, point, curvature.weights))
        why = _evidence(run, point, start, curvature, stop.tolerance, noise)
    return Level(curvature, why, noise)


def step_evidence(relative: float) -> str:
    return f"Newton's step is {relative:.1g} of the variables' size"


def relative_step(point: Point, curvature: Curvature, origin: Vector) -> float:
    """The largest move in Newton's step against that variable's size, or against a small part of them all."""
    size, roots = error_scale(point.x, origin), np.sqrt(curvature.weights)
    size = np.maximum(size, 1e-3 * (size * roots).max() / roots)
    return float((np.abs(curvature.step) / size).max())


def _evidence(run: Run, point: Point, start: Point, curvature: Curvature, tolerance: float, noise: float) -> str | None:
    """In words, why the gradient is small enough; None if it is not."""
    if run.meets_gtol(point) or not run.slope(point):
        return "the projected gradient is zero"
    weights = curvature.weights
    gain, gained, noise = curvature.decrease(point), start.f - point.f, _NOISE_MULTIPLE * noise
    # The tests below may measure against the start, which is fair only on the way to the origin. Anywhere else, the
    # gain must be small by the point's own standards too.
    shares = curvature.diagonal * point.x**2
    own = shares.sum()
    after = (curvature.diagonal * (point.x + curvature.step) ** 2).sum()
    to_origin = after < 0.95 * own and shares[~is_vanishing(point.x, start.x)].sum() <= 1e-6 * own
    if gain > max(noise, max(1e-14, 10 * tolerance**2) * own) and not to_origin:
        return None
    origin = start.x if to_origin or own == 0 else point.x
    relative = relative_step(point, curvature, origin)
    if relative <= 8 * EPS or (relative <= tolerance and gain <= max(tolerance * gained, noise)):
        return step_evidence(relative)
    # Around a singular minimum at the origin nothing has a size of its own, so go by the gain so far.
    at_origin = is_vanishing(np.abs(point.x) + np.abs(curvature.step), start.x)
    if gain <= NEGLIGIBLE * gained and (at_origin | (np.abs(curvature.step) <= 1e-6 * np.abs(point.x))).all():
        return f"Newton's step would gain {gain:.1g}, which is below {NEGLIGIBLE:.0e} of the gain so far"
    # With a singular matrix the step is noise over the shift, so ask what error in x would explain the gradient.
    roots, free = np.sqrt(weights), slice(None) if curvature.free is None else curvature.free
    slope = np.abs(point.g / roots)[free].max()
    error = slope / (error_scale(point.x, origin) * roots).max()
    limit = tolerance / 100 if gain > 1e-3 * abs(point.f) else min(tolerance / 100, 1e-12)  # looser if f is nearly 0
    if curvature.kind == "singular" and error <= limit:
        return f"an error of {error:.1g} in the variables explains the gradient (limit {limit:.1g})"
    # A large constant in f hides any gain, so the gradient must also be small beside the variables or its start.
    if gain <= noise and (error <= 1e-6 or slope <= 1e-6 * np.abs(start.g / roots)[free].max()):
        return f"Newton's step would gain {gain:.1g}, within the objective's rounding error of {noise:.1g}"
    return None
