"""Newton steps on a Hessian from a sample of the data's rows (Erdogdu and Montanari, 2015).

Far from the minimum they do as well as exact ones. The gradient is exact, so a poor sample costs one step at most.
"""

from __future__ import annotations

from collections.abc import Generator

from symopt.engines.methods.trust_region.corrections import extended_step
from symopt.engines.methods.trust_region.polish import NEAR
from symopt.engines.methods.trust_region.radius import GOOD
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step
from symopt.linalg.norms import length
from symopt.protocol import Sampled

_MAX_STEPS = 10
_CONTRACTION = 0.15  # of the error in one step


def can_use_samples(run: Run) -> bool:
    """A quadratic needs only one Hessian in all."""
    structure = run.structure
    is_plain = run.bounds is None and structure.hessian == "dense" and not (structure.quadratic or structure.kinks)
    return is_plain and not run.is_cheap and isinstance(run.objective, Sampled)


def sampled_newton_steps(run: Run, point: Point) -> Generator[Step, None, Point]:
    """Until one exact Hessian will serve for the rest of the way."""
    assert isinstance(run.objective, Sampled)
    for _ in range(_MAX_STEPS):
        if run.meets_gtol(point) or (matrix := run.objective.sampled_hessian(point.x)) is None:
            break
        run.nhev += 1
        if (solve := matrix.factor()) is None:
            break
        trial = run.evaluate(point.x + (step := solve(-point.g)))
        if not (is_usable(trial) and point.f - trial.f > GOOD * -0.5 * point.g.dot(step) > 0):
            break
        yield Step(point := extended_step(run, point, step, trial))
        if _CONTRACTION * length(step, matrix.diagonal()) <= NEAR * length(point.x, matrix.diagonal()):
            break
    return point
