"""Minimising the violation, and naming a few constraints that conflict where its minimum is not 0."""

from __future__ import annotations

import copy
from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.constraints.nlp import Nlp, Sample
from symopt.engines.constraints.penalty import Penalty
from symopt.engines.constraints.residuals import FEASIBLE, Sizes
from symopt.engines.methods.constrained.augmented import minimised
from symopt.engines.outcome import Outcome
from symopt.engines.state import Status, Step
from symopt.engines.strategy.auto import Auto
from symopt.engines.strategy.schedule import run_to_its_end
from symopt.errors import listed
from symopt.linalg.norms import largest_few
from symopt.vectors import EPS, Mask, Vector

_SHARE = 1e-7  # of the largest violation, below which a row has no part in the conflict
_MAX_NAMED = 6


def least_violation(nlp: Nlp, x: Vector) -> Generator[Step, None, tuple[Sample, bool]]:
    """The point, and whether the violation there is shown to be at a local minimum above 0."""
    sample, outcome = yield from minimised(nlp, Penalty(nlp, np.zeros(nlp.m), 1.0, 0.0), x, Auto().iterate, None)
    sizes, violations = Sizes(nlp, nlp.without_multipliers(sample)), nlp.violations(sample.c)
    if outcome is None or sizes.holds(sample):
        return sample, False
    noise = outcome.status.success * 4 * EPS * (sizes.limits[nlp.n :] * (violations != 0)) @ abs(sample.jacobian)
    pull = np.maximum(np.abs(_unblocked(nlp, sample, violations)) - noise, 0).dot(sizes.reach)
    # By the linear model, no step of a hundred times the variables' sizes would meet the rows.
    is_level = violations.dot(violations) > 100 * pull
    return sample, is_level and (outcome.is_final or nlp.is_linear)


def _unblocked(nlp: Nlp, sample: Sample, violations: Vector) -> Vector:
    """The gradient of the violation, where no bound holds the variable."""
    slope = violations @ sample.jacobian
    return slope * np.where(slope > 0, sample.x > nlp.bounds.lower, sample.x < nlp.bounds.upper)


def infeasible(nlp: Nlp, sample: Sample) -> Outcome:
    """The verdict at a local minimum of the violation. It is global, and so a proof, if the rows are convex."""
    step = nlp.step_to(nlp.without_multipliers(sample))
    assert step.duals is not None
    duals = step.duals._replace(infeasibility=max(step.duals.infeasibility, FEASIBLE))
    for earlier in nlp.conflicts:  # explaining one is costly
        if np.isclose(duals.infeasibility, earlier.step.rank[0], rtol=1e-6, atol=0):
            return earlier
    message, is_proved = _explained(nlp, sample)
    nlp.conflicts.append(outcome := Outcome(step.point, Status.INFEASIBLE, message, duals, is_proved))
    return outcome


def _explained(nlp: Nlp, sample: Sample) -> tuple[str, bool]:
    part, at = _conflict(nlp, sample)
    y = part.violations(at.c) * _violated(part, at)
    slope = y @ at.jacobian
    is_pressed = np.abs(slope) > 1e-6 * (np.abs(y) @ abs(at.jacobian))
    z = -slope * (is_pressed & (_unblocked(nlp, at, y) == 0))
    rows, bounds = nlp.presolved.original_multipliers(y, z)
    is_proved = nlp.constraints.is_convex(at.x, y * nlp.row_scale)
    (names, count), (bounded, _) = _names(rows, nlp.run.row_label), _names(bounds, nlp.run.label)
    conflict = f"{names} cannot {('hold', 'both hold', 'all hold')[min(max(count, 1), 3) - 1]}"
    conflict += f" within the bounds of {bounded}" * bool(bounded)
    if not nlp.free.any():
        message, is_proved = f"{conflict}, since no variable can move.", True
    elif is_proved:
        kind = "linear" if nlp.constraints.linear[y != 0].all() else "convex"
        message = f"{conflict}. This is proved, since {'they are' if count > 1 else 'it is'} {kind}."
    else:
        message = f"Near this point, {conflict}. That is only local: another start may find a feasible point."
    return message, is_proved


def _names(weights: Vector, label: Callable[[int], str]) -> tuple[str, int]:
    """Those with the largest weights, and how many there are. The rows of a kink's smooth form have no name."""
    numbers = np.flatnonzero(weights)
    named = largest_few(weights, numbers, 4 * _MAX_NAMED)
    names = [name for k in named if (name := label(int(k)))]
    count = len(names) + len(numbers) - len(named)
    return listed(names[:_MAX_NAMED], count), count


def _violated(nlp: Nlp, sample: Sample) -> Mask:
    sizes = np.abs(nlp.violations(sample.c))
    return sizes > _SHARE * sizes.max()


def _conflict(nlp: Nlp, sample: Sample) -> tuple[Nlp, Sample]:
    """The problem with as few rows as still conflict, by a deletion filter (Chinneck), and its least violation."""
    part = _with_rows(nlp, _connected_to_the_worst(nlp, sample))
    sizes = np.abs(part.violations(sample.c))
    rows = np.flatnonzero(part.kept)
    for row in rows[np.argsort(sizes[rows])] if nlp.is_small else ():
        if part.kept[row] and np.count_nonzero(part.kept) > 1:
            fewer = _with_rows(nlp, part.kept & (np.arange(nlp.m) != row))
            _, found = run_to_its_end(least_violation(fewer, sample.x))
            if found is not None and found[1]:
                sample = found[0]
                part = _with_rows(nlp, _connected_to_the_worst(fewer, sample))
    return part, sample


def _connected_to_the_worst(nlp: Nlp, sample: Sample) -> Mask:
    """Violated rows that share no variable off its bounds are in separate conflicts."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    violated, inside = _violated(nlp, sample), (nlp.bounds.lower < sample.x) & (sample.x < nlp.bounds.upper)
    links = sparse.csr_array(sample.jacobian != 0)[violated][:, inside if nlp.is_linear else nlp.free]
    groups = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1][: links.shape[0]]
    violated[violated] = groups == groups[np.abs(nlp.violations(sample.c))[violated].argmax()]
    return violated


def _with_rows(nlp: Nlp, kept: Mask) -> Nlp:
    part = copy.copy(nlp)
    part.kept, part.is_equation = kept, nlp.is_equation & np.append(np.ones(nlp.n, bool), kept)
    return part
