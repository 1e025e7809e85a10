"""The weighted residuals of all of a model's fits on a sample of their rows, with derivatives, for many trials."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.primitives import expanded
from symopt.compiler.outputs import CompiledOutputs
from symopt.fitting.starts.formulas import PERIODIC, parts_of
from symopt.fitting.starts.sample import RowChooser, Sample
from symopt.fitting.starts.space import HELD, Space
from symopt.ir.derivatives import gradient
from symopt.ir.nodes import Node
from symopt.ir.observations import criterion_of
from symopt.ir.problem import Output
from symopt.vectors import Mask, Vector, densified

_REPEATING = (*PERIODIC, "mod")
_LEAST_ROWS = 50  # of each statement


class Curves:
    """From the written-out formulas, in numpy: that needs no compiling, and takes a batch of trials in one pass."""

    def __init__(self, space: Space, samples: list[Sample]) -> None:
        total = sum(own.fit.size for own in space.formulas)
        self.space, self.samples = space, samples
        ends = np.cumsum([0, *(len(sample.rows) for sample in self.samples)])
        self.parts, self.rows = list(map(slice, ends, ends[1:])), int(ends[-1])
        self.is_whole = self.rows == total
        self.target = np.concatenate([sample.target for sample in self.samples])
        self.weight = np.concatenate([sample.weight for sample in self.samples])
        is_likelihood = criterion_of(space.model.problem.fits) == "likelihood"
        for part in self.parts if is_likelihood else [slice(None)]:  # so that losses are near 1, in any units
            self.weight[part] /= np.abs(self.weight[part]).max() or 1
            self.weight[part] /= _spread(self.target[part], self.weight[part])
        self._slopes: dict[tuple[Node, bytes], tuple[list[Node], tuple[Node, ...]]] = {}

    @property
    def cost(self) -> float:
        """Of one trial, in rows."""
        return self.rows

    def with_target(self, change: Callable[[Vector, Vector], Vector]) -> Curves:
        """`change` makes each statement's new target from its own, and the shares of its rows."""
        changed = copy.copy(self)
        changed.target = np.concatenate(
            [change(self.target[part], s.shares) for s, part in zip(self.samples, self.parts)]
        )
        return changed

    def __call__(self, trials: Vector, wanted: Mask) -> tuple[Vector, Vector]:
        """curve − target by trial and row; and its derivatives, by trial, wanted coordinate and row."""
        residuals = np.empty((len(trials), self.rows))
        slopes = np.zeros((len(trials), int(wanted.sum()), self.rows))
        self._fill(trials, wanted, residuals, slopes)
        residuals -= self.target
        residuals *= self.weight
        slopes *= self.weight
        return residuals, slopes

    def _fill(self, trials: Vector, wanted: Mask, curves: Vector, slopes: Vector) -> None:
        places = np.append(np.where(wanted, np.cumsum(wanted) - 1, HELD), HELD)
        for sample, part in zip(self.samples, self.parts):
            elements, roots = self._roots(sample.formulas.curve, wanted)
            curves[:, part], *derivatives = sample.values(roots, trials)
            for element, derivative in zip(elements, derivatives):
                if len(own := places[sample.coordinates(element)]) > 1:
                    rows = np.flatnonzero(own != HELD)
                    slopes[:, own[rows], part.start + rows] += np.broadcast_to(derivative, curves[:, part].shape)[
                        :, rows
                    ]
                elif own[0] != HELD:
                    slopes[:, own[0], part] += derivative

    def _roots(self, curve: Node, wanted: Mask) -> tuple[list[Node], tuple[Node, ...]]:
        if (key := (curve, wanted.tobytes())) not in self._slopes:
            found = {e: slope for e, slope in gradient(curve).items() if (self.space.touched_by(e) & wanted).any()}
            self._slopes[key] = list(found), expanded([curve, *found.values()], native=False)
        return self._slopes[key]

    def angles(self, trials: Vector) -> list[Vector]:
        """The argument of each periodic function, by trial and row."""
        waves = ((s, node) for s in self.samples if self.space.is_exact for node in parts_of(s.formulas.curve))
        found = (
            (s, n.args[0] / n.args[1] if n.op == "mod" else n.args[0])
            for s, n in waves
            if n.varying and n.op in _REPEATING
        )
        return [sample.value(angle, trials) for sample, angle in found]

    def likelihood(self, trials: Vector) -> Vector:
        """Minus its logarithm, up to a constant, as the sample estimates it."""
        total, squares, count = np.zeros(len(trials)), np.zeros(len(trials)), 0.0
        for sample in self.samples:
            if sample.formulas.fit.is_plain:
                squares += (sample.value(sample.formulas.curve, trials) - sample.target) ** 2 @ sample.shares
                count += sample.shares.sum()
            else:
                total += sample.value(sample.formulas.loss, trials) @ sample.shares
        return total + 0.5 * count * np.log(squares) if count else total


class CompiledCurves(Curves):
    """For formulas that cannot be written out: the compiled model, on all the rows and one trial at a time."""

    @property
    def cost(self) -> float:
        whole = self.rows + 1000 + self.space.model.objective.structure.gradient_cost / 100
        return whole / 2 if self.space.evolving.any() else whole  # their minima are more, and are worth more trials

    @cached_property
    def _outputs(self) -> CompiledOutputs:
        fits = self.space.model.problem.fits
        curves = (fit.distribution.surrogate(fit.observed, *fit.arguments).curve for fit in fits)
        return self.space.model.outputs(
            [Output(str(k), *own) for k, own in enumerate(zip(curves, (f.clauses for f in fits)))]
        )

    @cached_property
    def _taken(self) -> Any:
        return np.concatenate([rows.start + s.rows for rows, s in zip(self._outputs.rows.values(), self.samples)])

    def _fill(self, trials: Vector, wanted: Mask, curves: Vector, slopes: Vector) -> None:
        moves = (self.space.of_unknowns[:, np.newaxis] == np.flatnonzero(wanted)).astype(float)
        for k, trial in enumerate(trials):
            if not np.isfinite(trial).all() or (k and time.perf_counter() > self.space.deadline):
                curves[k] = np.nan
                continue
            curves[k] = self._outputs.values(x := self.space.unknowns(trial))[self._taken]
            if wanted.any():
                slopes[k] = densified(self._outputs.jacobian(x)[self._taken] @ moves).T

    def likelihood(self, trials: Vector) -> Vector:
        objective = self.space.model.objective
        return np.array([objective.value(self.space.unknowns(t)) if np.isfinite(t).all() else np.inf for t in trials])


def _spread(target: Vector, weight: Vector) -> float:
    """The root of the weighted squares about the mean; or the size of a target that is constant."""
    size = np.abs(target).max() or 1.0
    deviations = weight * (target - np.average(target, weights=weight**2 + 1e-300)) / size
    return float(size * max(float(np.linalg.norm(deviations)), 1e-10))


class Sampler:
    def __init__(self, space: Space, random: np.random.Generator) -> None:
        self._space, self._random, self._choosers = space, random, list(map(RowChooser, space.formulas))

    def curves(self, count: int) -> Curves:
        """On about that many rows, shared among the statements by their sizes."""
        space, samples = self._space, []
        total = sum(own.fit.size for own in space.formulas)
        for own, choose in zip(space.formulas, self._choosers):
            samples.append(Sample(space, own, *choose(max(_LEAST_ROWS, count * own.fit.size // total), self._random)))
        return (Curves if space.is_exact else CompiledCurves)(space, samples)
