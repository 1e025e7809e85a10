"""The rounds of the search: draw, screen, refine the best; then redraw parts of the best, on ever more rows."""

from __future__ import annotations

import time
from functools import cached_property, partial

import numpy as np

from symopt.fitting.starts.curves import Curves, Sampler
from symopt.fitting.starts.dimensions import Likeness, sizes_from
from symopt.fitting.starts.draws import Drawer, Guide
from symopt.fitting.starts.formulas import PERIODIC, elements_in, parts_of
from symopt.fitting.starts.periodogram import Spectrum, spectrum
from symopt.fitting.starts.projection import EXACT, Trials, refined, screened
from symopt.fitting.starts.sample import Sample
from symopt.fitting.starts.space import HELD, Space
from symopt.ir.linear import linear_terms
from symopt.ir.nodes import Node, postorder
from symopt.vectors import Mask, Vector

_ROWS = (300, 3000, 30_000)  # in the samples, one after another
_BATCHES = 8  # in a round; each reads the formula in another order, or redraws another part
_SCREENED, _REFINED = 300_000, 10_000  # trials times rows, in a round
_MAX_BATCH, _MAX_REFINED = 128, 4  # trials of one batch
_KEPT = 8
_MAX_ROUNDS, _FRUITLESS = 40, 4  # and those in which no trial is inside the domain
_GAIN = 1e-4  # of the loss, for a round to count as a success
_SAME_CURVE = 1e-3  # the squared distance between two curves, against the loss
_UNRELATED = 1.5  # standard errors of the correlation between neighbours
_CLEAR_SIGNAL, _CLEAR_LEAD = 150, 15  # in twice the log-likelihood; the first is beyond what a search gains on noise


class Search:
    def __init__(self, space: Space, seed: int, deadline: float, is_clipped: bool = False) -> None:
        """With `is_clipped`, outliers of the target are pulled in first."""
        self.space, self.random, self.deadline = space, np.random.default_rng(seed), deadline
        self._sampler, self._is_clipped = Sampler(space, self.random), is_clipped
        self.curves = self._curves(max(_ROWS[0], 8 * space.n))
        self.trials = 0
        self._best: Vector | None = None
        self.screened: list[Trials] = []
        self._spectra: dict[tuple[int, Node, bytes], Spectrum] = {}

    def _curves(self, rows: int) -> Curves:
        curves = self._sampler.curves(rows)
        return curves.with_target(_clipped) if self._is_clipped else curves

    def minima(self) -> Trials:
        """Distinct local minima of the surrogate, the best first. They are measured on `self.curves`."""
        count = int(self.space.nonlinear.sum())
        best = self._rounds(self._round(Trials(np.empty((0, self.space.n)), np.empty(0))), min(count - 1, 5))
        for level, rows in enumerate(_ROWS[1:]):
            is_faint = not self._is_clear(best)
            if self.curves.is_whole or (level and not is_faint) or time.perf_counter() > self.deadline:
                break
            before, self.curves = self.curves.rows, self._curves(max(rows, 2 * self.curves.rows))
            best = self._distinct(refined(self.curves, best.points, self.deadline))
            may_show_more = count > 1 and self.curves.rows > 4 * before
            best = self._rounds(best, min(count, 2 if is_faint else may_show_more))
        return best

    def briefly(self, known: Vector) -> Vector:
        """The best minimum that `known` and a few fresh trials lead to."""
        fresh = screened(self.curves, self.draw(_MAX_BATCH, self.space.nonlinear)).best(_MAX_REFINED)
        found = refined(self.curves, np.vstack([known, fresh.points]), self.deadline)
        return next(iter(self._distinct(found).points), known)

    def _rounds(self, best: Trials, patience: int) -> Trials:
        """Until that many in a row have gained nothing."""
        failures = 0
        for _ in range(_MAX_ROUNDS):
            before = best.losses.min(initial=np.inf)
            if failures >= (patience if len(best.losses) else _FRUITLESS) or time.perf_counter() > self.deadline:
                break
            if before < EXACT or (self._is_clear(best) and self._leaves_only_noise(best.points[0])):
                break
            best = self._round(best)
            failures = 0 if best.losses.min(initial=np.inf) < (1 - _GAIN) * before else failures + 1
        return best

    def _is_clear(self, best: Trials) -> bool:
        """Whether this sample tells the best from a constant, whose loss is 1, and from the next best."""
        if not len(best.losses):
            return False
        over_constant, over_next = self.curves.rows * np.log([1, *best.losses[1:2], np.inf][:2] / best.losses[0])
        return bool(over_constant > _CLEAR_SIGNAL and over_next > _CLEAR_LEAD)

    def _leaves_only_noise(self, point: Vector) -> bool:
        """Whether, along a lone input, neighbours' residuals are unrelated and hold no wave that the curve could take.
        A further round could then gain on this sample only by chance."""
        (sample, *others), parts = self.curves.samples, parts_of(self.curves.samples[0].formulas.curve)
        inputs = [node for node in postorder(parts) if node.op == "element" and node.free]
        if others or self.curves.is_whole or len(inputs) != 1 or inputs[0].varying:
            return False
        # Rows were chosen partly for their errors. Each times its whole share, the residuals have no bias.
        times, residuals = sample.data(inputs[0]), self.residuals(point[np.newaxis])[0] * np.sqrt(sample.shares)
        ordered = residuals[np.argsort(times)]
        if ordered[1:] @ ordered[:-1] / (ordered @ ordered) * np.sqrt(len(ordered)) > _UNRELATED:
            return False
        is_periodic = any(node.op in PERIODIC for node in parts)
        return not (is_periodic and spectrum(times, residuals, sample.formulas.fit.size, False).has_line)

    def _round(self, best: Trials) -> Trials:
        if not self.space.nonlinear.any():
            self.trials += 1
            return screened(self.curves, self.space.origin[np.newaxis]).best(1)
        cost = _BATCHES * self.curves.cost
        count, kept = int(np.clip(_SCREENED / cost, 4, _MAX_BATCH)), int(np.clip(_REFINED / cost, 1, _MAX_REFINED))
        hopeful, self._best = [], best.points[0] if len(best.losses) else None
        for batch in range(_BATCHES):
            is_fresh = not len(best.losses) or batch % 4 == 3
            parent = None if is_fresh else best.points[int(min(len(best.losses), 3) * self.random.random() ** 3)]
            points = self.draw(count, self.space.nonlinear if parent is None else self._part(parent), parent)
            self.screened.append(screened(self.curves, points))
            hopeful.append(self.screened[-1].best(kept))
        chosen = Trials.joined(*hopeful).best(max(2, int(_BATCHES * _REFINED / cost)))
        found = refined(self.curves, chosen.points, self.deadline, best.losses.min(initial=np.inf))
        return self._distinct(Trials.joined(best, found))

    def _distinct(self, trials: Trials) -> Trials:
        trials, kept = trials.best(len(trials.losses)), list[int]()
        trials = trials.take(np.argsort(self._ranks(trials), kind="stable"))
        residuals = self.residuals(trials.points)
        for k, loss in enumerate(trials.losses):
            distances = ((residuals[kept] - residuals[k]) ** 2).sum(axis=1)
            if len(kept) < _KEPT and (distances > _SAME_CURVE * loss + EXACT).all():
                kept.append(k)
        return trials.take(kept)

    def _ranks(self, trials: Trials) -> Vector:
        """The losses, with a slight preference for fewer turns, since even spacing lets faster waves fit as well."""
        turns = np.nan_to_num(sum(np.ptp(angles, axis=1) for angles in self.curves.angles(trials.points)))
        return (trials.losses + EXACT) * (1 + _GAIN / 10 * np.log1p(turns)) + EXACT * turns

    def residuals(self, points: Vector, curves: Curves | None = None) -> Vector:
        return (curves or self.curves)(points, np.zeros(self.space.n, bool))[0]

    def _part(self, parent: Vector) -> Mask:
        """Coordinates to draw again: those of one term, or some at random, as a badly fitted row reads them."""
        squares, _ = _relative_squares(self.residuals(parent[np.newaxis])[0])
        row = self.random.choice(len(squares), p=squares / squares.sum())
        sample, rows = next(pair for pair in zip(self.curves.samples, self.curves.parts) if row < pair[1].stop)
        curve, part = sample.formulas.surrogate.curve, np.zeros(self.space.n, bool)

        def nonlinear(node: Node) -> list[int]:
            read = (sample.coordinates(element) for element in elements_in(node))
            at_row = (own[(row - rows.start) % len(own)] for own in read)
            return [k for k in at_row if k != HELD and self.space.nonlinear[k]]

        hinted = [hint.node for hint in sample.formulas.hints]
        terms = [own for own in map(nonlinear, [*linear_terms(curve), *hinted]) if own]
        if len(terms) > 1 and self.random.random() < 0.8:
            for term in self.random.choice(len(terms), 1 + (self.random.random() < 0.25), replace=False):
                part[terms[term]] = True
        elif own := list(dict.fromkeys(k for node in (curve, *hinted) for k in nonlinear(node))):
            part[self.random.choice(own, self.random.integers(1, len(own) + 1), replace=False)] = True
        return part

    def draw(self, count: int, wanted: Mask, parent: Vector | None = None, is_projected: bool = True) -> Vector:
        """Copies of `parent`, or else of the origin, with the `wanted` coordinates drawn near badly fitted rows.

        If the trials are to be projected, the linear coordinates count as unknown.
        """
        space, curves, self.trials = self.space, self.curves, self.trials + count
        points = np.tile(space.origin if parent is None else parent, (count, 1))
        left, unknown = wanted.copy(), wanted | (space.linear & is_projected)
        misfits = None if parent is None else self.residuals(parent[np.newaxis])[0] / curves.weight
        for k, (sample, rows) in enumerate(zip(curves.samples, curves.parts)):
            errors = curves.target[rows] - np.median(curves.target[rows]) if misfits is None else misfits[rows]
            squares, size = _relative_squares(errors)
            chances = (squares + squares.mean()) * _rows_reading(sample, wanted)
            subtracted = self._best if parent is not None and self.random.random() < 0.7 else None
            drawer = Drawer(
                Guide(sample, self._sizes[k], chances, partial(self._spectrum, k, subtracted)),
                points,
                left,
                unknown,
                self.random,
            )
            drawer.draw(size * np.sqrt(np.average(squares, weights=sample.shares)))
        return space.filled(points, wanted & left & space.evolving)

    @cached_property
    def _sizes(self) -> list[dict[Node, float]]:
        return [
            sizes_from([Likeness(own.formulas.surrogate.curve, own.target, own.data)]) for own in self.curves.samples
        ]

    @cached_property
    def _many_rows(self) -> Curves:
        return self._curves(_ROWS[-1])

    def _spectrum(self, k: int, parent: Vector | None, times: Node, trial: Vector) -> Spectrum:
        """Of statement k's target, or of what `parent` leaves of it."""
        if (key := (k, times, b"" if parent is None else parent.tobytes())) not in self._spectra:
            curves = self.curves if self.curves.is_whole else self._many_rows
            sample, rows = curves.samples[k], curves.parts[k]
            values = curves.target[rows]
            if parent is not None:
                values = self.residuals(parent[np.newaxis], curves)[0, rows] / curves.weight[rows]
            at = sample.value(times, trial[np.newaxis])[0]
            self._spectra[key] = spectrum(at, values * sample.shares, sample.formulas.fit.size, parent is None)
        return self._spectra[key]


def _relative_squares(errors: Vector) -> tuple[Vector, float]:
    """The squares of errors over the largest, and that one. If none is a number other than 0, all count as 1."""
    errors = np.nan_to_num(errors, posinf=0, neginf=0)
    return ((errors / size) ** 2, size) if (size := float(np.abs(errors).max())) else (np.ones(len(errors)), 1.0)


def _rows_reading(sample: Sample, wanted: Mask) -> Mask | bool:
    """Where the elements of only some groups are drawn, their rows."""
    reading = (np.append(wanted, False)[sample.coordinates(e)] for e in sample.formulas.elements)
    by_row = [own for own in reading if len(own) > 1 and own.any()]
    return np.any(by_row, axis=0) if by_row else True


def _clipped(target: Vector, shares: Vector) -> Vector:
    """At Tukey's fences."""
    first, third = np.quantile(target, [0.25, 0.75], weights=shares, method="inverted_cdf")
    return np.clip(target, first - 1.5 * (third - first), third + 1.5 * (third - first)) if first < third else target
