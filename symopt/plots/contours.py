"""The path of a solve over the contours of the objective."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import ModelError
from symopt.model import Model
from symopt.plots.canvas import Results, axes_or_new, labelled, legend, line_style, literal, trace_of, written_model
from symopt.result import unknowns_of
from symopt.vectors import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 0.25
_BUDGET = 2e9  # operations for the whole grid
_GRID = (25, 150)
_LEVELS = 18
_MAX_MARKED = 200
_MAX_OUTLINED = 20  # rows
_EDGE = "#a33"
_FARTHEST = 1e150  # an unbounded run can leave the range in which matplotlib can compute


def path(results: Results, *, ax: Axes | None = None) -> Axes:
    """The iterates of traced results of one model with two unknowns. A star marks each optimum that was found.

    Where an inequality is broken is shaded, and an equation is a dashed line.
    """
    runs = labelled(results)
    model = Model(written_model(runs[0][1]))
    if any(len(result.x) != 2 for _, result in runs):
        raise ModelError(f"a path over contours needs two unknowns, and the model has {model.n}")
    paths = [np.clip(np.array([row.x for row in trace_of(result)]), -_FARTHEST, _FARTHEST) for _, result in runs]
    solved = [result.x for _, result in runs if result.success]
    optima = np.array(solved + [minimum.x for _, result in runs for minimum in result.minima or ()])
    ax, lines = axes_or_new(ax), []
    _contours(ax, model, np.vstack([*paths, optima.reshape(-1, 2)]))
    for number, points in enumerate(paths):
        marker = "." if len(points) <= _MAX_MARKED else ""
        lines += ax.plot(*points.T, marker=marker, linewidth=1.2, clip_on=False, **line_style(number))
    ax.plot(*paths[0][0], "o", color="black", markerfacecolor="white", clip_on=False)
    ax.plot(*optima.reshape(-1, 2).T, "*", color="black", markersize=11, clip_on=False)
    is_shaded = bool(np.less(*model.constraint_bounds).any())
    names = [literal(unknowns_of(runs[0][1]).label(k)) for k in range(2)]
    ax.set(xlabel=names[0], ylabel=names[1], title="Path over the contours" + "; shaded is infeasible" * is_shaded)
    legend(ax, lines, [label for label, _ in runs], loc="best")
    return ax


def _contours(ax: Axes, model: Model, points: Vector) -> None:
    least, most, (lower, upper) = points.min(axis=0), points.max(axis=0), model.bounds
    sizes = np.maximum(np.abs(least), np.abs(most))
    margin = _MARGIN * np.where(most - least > 1e-6 * sizes, most - least, np.where(sizes > 0, sizes, 1.0))
    count = int(np.clip(np.sqrt(_BUDGET / model.structure.gradient_cost), *_GRID))
    xs, ys = np.linspace(np.maximum(least - margin, lower), np.minimum(most + margin, upper), count).T
    with np.errstate(all="ignore"):
        values = np.array([[model.value(np.array([x, y])) for x in xs] for y in ys])
    if xs[0] == xs[-1] or ys[0] == ys[-1]:
        return
    if model.m:
        _feasible_region(ax, model, xs, ys)
    if not (finite := np.isfinite(values)).any():
        return
    # Levels at quantiles, crowded towards the optimum, show a valley's floor whatever the scale of its walls.
    shares = np.linspace(0, 1, _LEVELS + 2)[1:-1] ** 2
    levels = np.unique(np.quantile(values[finite], 1 - shares if model.maximizes else shares))
    if len(levels) > 1:
        ax.contour(xs, ys, np.ma.masked_invalid(values), levels, colors="0.7", linewidths=0.7, linestyles="solid")


def _feasible_region(ax: Axes, model: Model, xs: Vector, ys: Vector) -> None:
    lower, upper = model.constraint_bounds
    is_inequality, equations = lower < upper, np.flatnonzero(lower == upper)[:_MAX_OUTLINED]
    excess, misses = np.empty((len(ys), len(xs))), np.empty((len(ys), len(xs), len(equations)))
    with np.errstate(all="ignore"):
        for i, j in np.ndindex(excess.shape):
            rows = model.constraints(np.array([xs[j], ys[i]]))
            excess[i, j] = np.maximum(lower - rows, rows - upper).max(initial=-_FARTHEST, where=is_inequality)
            misses[i, j] = rows[equations] - upper[equations]
    largest = np.abs(excess).max(initial=1, where=np.isfinite(excess))
    excess = np.nan_to_num(excess, nan=largest, posinf=largest, neginf=-largest)  # outside a row's domain is infeasible
    if excess.max() > 0:
        ax.contourf(xs, ys, excess, [0, 2 * largest], colors=_EDGE, alpha=0.12)
    for surface, style in ((excess, "solid"), *((miss, "dashed") for miss in np.moveaxis(misses, 2, 0))):
        if (surface < 0).any() and (surface > 0).any():
            ax.contour(xs, ys, np.ma.masked_invalid(surface), [0], colors=_EDGE, linewidths=1.2, linestyles=style)
