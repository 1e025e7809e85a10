"""Whether the gradient may be taken for zero."""

from __future__ import annotations

from typing import Literal

import numpy as np

from symopt.engines.scaling import sizes
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.termination.course import Course
from symopt.engines.termination.second_order import Curvature
from symopt.vectors import EPS, Mask, Vector

NEGLIGIBLE = 1e-24  # of the gain so far
_NOISE_MULTIPLE = 30  # a predicted gain within this many times the noise cannot be told from none


def step_evidence(relative: float, tolerance: float) -> str:
    return f"Newton's step is {relative:.1g} of the variables' size (limit {tolerance:.1g})"


def relative_step(point: Point, curvature: Curvature, origin: Vector) -> float:
    """The largest move in Newton's step against that variable's size, or against a small part of them all."""
    size, roots = sizes(point.x, origin), np.sqrt(curvature.weights)
    size = np.maximum(size, 1e-3 * (size * roots).max() / roots)
    return float((np.abs(curvature.step) / size).max())


def evidence(
    run: Run, point: Point, course: Course, curvature: Curvature, tolerance: float, noise: float
) -> str | None:
    """In words, why the gradient is small enough; None if it is not."""
    if run.meets_gtol(point) or not run.slope(point):
        return "the projected gradient is zero"
    start, weights = course.start, curvature.weights
    gain, gained, noise = curvature.decrease(point), start.f - point.f, _NOISE_MULTIPLE * noise
    # The tests below may measure against the start, which is fair only on the way to the origin. Anywhere else, the
    # gain must be small by the point's own standards too.
    shares, start_size = curvature.diagonal * point.x**2, np.abs(start.x)
    own, is_shrunk = shares.sum(), np.abs(point.x) <= 1e-3 * np.where(start_size > 0, start_size, start_size.max())
    after = (curvature.diagonal * (point.x + curvature.step) ** 2).sum()
    to_origin = after < 0.95 * own and shares[~is_shrunk].sum() <= 1e-6 * own
    if gain > max(noise, max(1e-14, 10 * tolerance**2) * own) and not to_origin:
        return None
    origin = start.x if to_origin or own == 0 else point.x
    relative = relative_step(point, curvature, origin)
    if relative <= 8 * EPS or (relative <= tolerance and gain <= max(tolerance * gained, noise)):
        return step_evidence(relative, tolerance)
    # Around a singular minimum at the origin nothing has a size of its own, so go by the way that led there.
    journey = np.abs(point.x - start.x)
    at_origin = np.abs(point.x) + np.abs(curvature.step) <= 1e-4 * max(journey.max(), 1e-300)
    if gain <= NEGLIGIBLE * gained and (at_origin | (np.abs(curvature.step) <= 1e-6 * np.abs(point.x))).all():
        return f"Newton's step would gain {gain:.1g}, which is below {NEGLIGIBLE:.0e} of the gain so far"
    # With a singular matrix the step is noise over the shift, so ask what error in x would explain the gradient.
    roots, free = np.sqrt(weights), slice(None) if curvature.free is None else curvature.free
    slope = np.abs(point.g / roots)[free].max()
    error = slope / (sizes(point.x, origin) * roots).max()
    limit = tolerance / 100 if gain > 1e-3 * abs(point.f) else min(tolerance / 100, 1e-12)  # looser if f is nearly 0
    if curvature.kind == "singular" and error <= limit:
        return f"an error of {error:.1g} in the variables explains the gradient (limit {limit:.1g})"
    # A large constant in f hides any gain, so the gradient must also be small beside the variables or its start.
    if gain <= noise and (error <= 1e-6 or slope <= 1e-6 * np.abs(start.g / roots)[free].max()):
        return f"Newton's step would gain {gain:.1g}, within the objective's rounding error of {noise:.1g}"
    return None


Ahead = Literal["bowl", "floor", "edge", "slope", "endless"]
_FIRST_REACH = 32  # Newton steps: far enough for the change in the gradient to stand clear of its noise


def look_ahead(run: Run, point: Point, course: Course, curvature: Curvature, noise: float) -> Ahead:
    """What lies along Newton's step. A small step proves little on exp(−x) or beside a pole: the slope must turn.

    "bowl": it turns as the Hessian says. "floor": it turns close by. "slope": it turns only far off. "endless": it
    never does. "edge": the domain ends first.
    """
    step = curvature.step
    if run.meets_gtol(point) or not step.any():
        return "bowl"
    unit = step / np.abs(step).max()  # products with the step itself may underflow
    near = np.abs(step / np.maximum(np.abs(point.x), np.abs(point.x - course.start.x)).clip(1e-300)).max()
    reach = _FIRST_REACH * max(1.0, EPS / np.abs(step / np.abs(point.x).clip(1e-300)).max())
    first, last = point.g.dot(unit), point
    for attempt in range(40):
        trial = run.evaluate(run.project(target := point.x + reach * step))
        if not is_usable(trial):
            if attempt:
                return "edge"
            reach /= 8
            continue
        slope = trial.g.dot(unit)
        if attempt == 0 and slope > 0 and (0.3 < (first - slope) / (reach * first) < 3 or (trial.x != target).any()):
            return "bowl"
        # Only a branch makes a true level floor; any other zero is a slope too small for a double.
        is_level = slope == 0 and run.structure.kinks and not run.objective.underflows(trial.x)
        if slope > 0 or is_level or np.array_equal(trial.x, last.x) or trial.f > last.f + 100 * noise:
            return "floor" if attempt < 2 or reach * near <= 1e-2 or trial.f >= point.f - 100 * noise else "slope"
        if reach * near > 1e6:
            break
        reach, last = reach * 4 * 2**attempt, trial
    # Along a line of minima, rounding can give a slope of one sign too. But there, f does not rise behind either.
    behind = run.evaluate(run.project(point.x - step / near))
    is_line = curvature.kind != "definite" and abs(behind.f - point.f) <= 100 * noise >= point.f - trial.f
    return "floor" if is_line else "endless"


def restless(step: Vector, x: Vector) -> Mask:
    """The variables that are clear of zero, and that a step would still move by a visible part of their size."""
    return (np.abs(step) > 1e-6 * np.abs(x)) & (np.abs(step) < 0.6 * np.abs(x))


def is_fading(run: Run, point: Point, course: Course, curvature: Curvature, noise: float) -> bool:
    """Whether some variables slide down an asymptote, with a slope that the others' rounding errors would drown."""
    moving = restless(curvature.step, point.x) & (curvature.step * point.g < 0)
    if curvature.kind != "definite" or not moving.any():
        return False
    return look_ahead(run, point, course, curvature._replace(step=curvature.step * moving), noise) == "endless"
