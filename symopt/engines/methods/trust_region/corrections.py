"""Improving on a step that did worse than the model said, or better."""

from __future__ import annotations

import dataclasses

from symopt.engines.methods.trust_region.acceptance import crosses_pole
from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.methods.trust_region.radius import POOR
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.truncated_cg import Proposal
from symopt.vectors import Vector

MAX_FAILED_CORRECTIONS = 2.0  # in a row; after that, one is tried every few steps
CORRECTION_RECOVERY = 0.2
_POOR_STEPS_FIRST = 4
_CORRECTION_LENGTH = 0.35  # of the step that it corrects
_REACHES = (2.0, 3.0, 5.0, 9.0, 17.0, 33.0)  # three steps' length is exact for x⁴


def may_correct(model: LocalModel, poor_steps: int) -> bool:
    """Early on, a corrected step is apt to jump a pole or a ridge into another basin. And it needs a new matrix."""
    return (poor_steps >= _POOR_STEPS_FIRST or corrects_at_once(model.run)) and not model.is_costly


def corrects_at_once(run: Run) -> bool:
    """A polynomial has no pole to jump."""
    return run.structure.polynomial


def corrector_step(model: LocalModel, proposal: Proposal, trial: Point, is_exact: bool) -> Point | None:
    """In a curved valley a long step lands on the wall, and a short one from there may come down far ahead."""
    run, face = model.run, model.face
    matrix = run.curvature(trial.x) if is_exact else run.gauss_newton(trial.x)
    there = LocalModel(run, trial, matrix, model.weights, model.extent, face.free, dataclasses.replace(face.warm))
    corrected = run.evaluate(there.propose(_CORRECTION_LENGTH * proposal.length)[0])
    return corrected if (model.point.f - corrected.f) / proposal.decrease > POOR and is_usable(corrected) else None


def extended_step(run: Run, point: Point, step: Vector, best: Point) -> Point:
    """Newton's step covers only a part of the way down x⁴ or eˣ, and leaves over a quarter of the slope."""
    for reach in _REACHES if best.g.dot(step) / point.g.dot(step) > 0.2 else ():
        trial = run.at(point.x + reach * step)
        if not (is_usable(trial) and trial.f < best.f) or crosses_pole(run, best, trial):
            break
        best = trial
        if not best.g.dot(step) < 0:
            break
    return best
