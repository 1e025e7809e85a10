"""The data, the fitted curve and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.errors import ModelError
from symopt.plots.canvas import MANY, Results, axes_or_new, dot_style, labelled, legend, literal, written_model
from symopt.plots.curves import curve_at, spans_decades, split_fit
from symopt.plots.densities import draw_density
from symopt.plots.series import Drawing, Series
from symopt.report.numbers import percent
from symopt.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_IN_LEGEND, _MAX_CURVES = 14, 100


def fit(result: Results, *, of: str | int | None = None, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The data with any error bars, and the curve with its confidence band, for each group. The residuals are below.

    With several inputs the data are drawn against the fit, and with none as a histogram. `of` is the left side of one
    statement of a joint fit. A mapping of results is drawn together. A sum of squares such as
    `minimize sum((y - a*exp(-k*t))^2)` gives its curve alone.
    """
    results = labelled(result)
    if not all(written_model(own).problem.fits for _, own in results):
        return _sum_of_squares(results[0][1], ax)
    drawings, ax = [(label * (len(results) > 1), Drawing(own, of)) for label, own in results], axes_or_new(ax)
    return _histograms(ax, drawings) if drawings[0][1].is_histogram else _curves(ax, drawings, level)


def _histograms(ax: Axes, drawings: list[tuple[str, Drawing]]) -> Axes:
    first, is_alone = drawings[0][1], len(drawings) == 1
    drawn = [
        draw_density(ax, own.fitted, (f"C{k % 10}", f"C{(k + is_alone) % 10}")) for k, (_, own) in enumerate(drawings)
    ]
    law = first.fit.distribution
    ax.set(xlabel=literal(first.fit.name), ylabel="probability" if law.is_discrete else "density", title="Data and fit")
    if is_alone:
        legend(ax, drawn[0], ["data", law.name])
    elif len(drawings) <= _MAX_IN_LEGEND:
        legend(ax, list(map(tuple, drawn)), [label for label, _ in drawings])
    return ax


def _curves(ax: Axes, drawings: list[tuple[str, Drawing]], level: float) -> Axes:
    first, below = drawings[0][1], _panel_below(ax)
    every = [(", ".join(filter(None, [label, s.label])), own, s) for label, own in drawings for s in own.series]
    whole, is_alone, handles = np.concatenate([own.places for _, own in drawings]), len(every) == 1, []
    if first.abscissa is not None and whole.min() >= 0 and spans_decades(positive := whole[whole > 0]):
        ax.set_xscale("log") if whole.min() else ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.7)
    dots, plain = dot_style(len(whole)), "C1" if is_alone else "0.4"
    for k, (_, own, series) in enumerate(every):
        x, colour = own.places[series.rows], f"C{k % 10}"
        errors = None if own.errors is None or len(whole) > MANY else own.errors[series.rows]
        drawn: list[Any] = [ax.errorbar(x, own.observed[series.rows], errors, color=colour, elinewidth=0.8, **dots)]
        below.plot(x, own.residuals[1][series.rows], color=colour, **dots)
        if own.abscissa is not None and k < _MAX_CURVES:
            drawn += _curve(ax, own, series, level, plain if is_alone else colour)
        handles.append(drawn)
    if first.abscissa is None:
        handles[0] += ax.plot(*[[whole.min(), whole.max()]] * 2, color=plain, linewidth=1)
    place = "upper right" if len(whole) > MANY else "best"
    if is_alone:
        legend(ax, handles[0], ["data", "fit", f"{percent(level)} band"][: len(handles[0])], loc=place)
    elif len(every) <= _MAX_IN_LEGEND:
        legend(ax, [own[0] for own in handles], [label for label, _, _ in every], loc=place)
    ax.set(ylabel=literal(first.name), title="Data and fit")
    ax.tick_params(labelbottom=False)
    below.axhline(0, color=plain, linewidth=1)
    below.set(xlabel=literal(_abscissa_name(first)), ylabel=first.residuals[0])
    return ax


def _curve(ax: Axes, drawing: Drawing, series: Series, level: float, colour: str) -> list[Any]:
    """With its band, on points that are evenly spaced along the axis."""
    x, scale = drawing.places[series.rows], ax.xaxis.get_transform()
    ends = scale.transform(np.array([x.min(), x.max()]))
    grid = scale.inverted().transform(np.linspace(ends[0], ends[1], min(MANY, max(400, 4 * len(x)))))
    grid = x if drawing.is_stepped else np.clip(grid, x.min(), x.max())
    if (band := drawing.band_at_rows(level) if drawing.is_stepped else drawing.band(series, grid, level)) is None:
        return ax.plot(x, drawing.centre[series.rows], "x", color=colour)
    drawn: list[Any] = ax.plot(grid, band.value, color=colour, zorder=3)
    if np.isfinite(band.lower).any():
        drawn.append(ax.fill_between(grid, band.lower, band.upper, color=colour, alpha=0.22, linewidth=0))
    return drawn


def _abscissa_name(drawing: Drawing) -> str:
    if drawing.abscissa is None:
        return f"fitted {drawing.name}"
    if drawing.is_stepped:
        return "step"
    calendar = drawing.model.inputs.calendars.get(name := drawing.abscissa.value.name)
    return f"{name} ({calendar})" if calendar else name


def _sum_of_squares(result: Result, ax: Axes | None) -> Axes:
    """With several inputs, it is drawn against the row number."""
    model = written_model(result)
    if (split := split_fit(model)) is None:
        raise ModelError("this plot needs a least-squares fit to data, such as sum((y - a*exp(-k*t))^2)")
    curve, ax = curve_at(model, split, result.x), axes_or_new(ax)
    is_crowded = len(curve.abscissa) > MANY
    dots = dot_style(len(curve.abscissa))
    crosses: dict[str, Any] = {**dots, "marker": "x"}
    lines = ax.plot(curve.abscissa, curve.observed, color="C0", **dots)
    if curve.smooth:
        lines += ax.plot(*curve.smooth, color="C1")
    else:
        lines += ax.plot(curve.abscissa, curve.fitted, color="C1", **crosses)
    if curve.smooth and spans_decades(curve.abscissa):
        ax.set_xscale("log")
    ax.set(ylabel=literal(curve.names[1]), title="Data and fit")
    ax.tick_params(labelbottom=False)
    legend(ax, lines, ["data", "fit"], loc="upper right" if is_crowded else "best")
    below = _panel_below(ax)
    below.plot(curve.abscissa, curve.observed - curve.fitted, color="C0", **dots)
    below.axhline(0, color="C1", linewidth=1)
    below.set(xlabel=literal(curve.names[0]), ylabel="residual")
    return ax


def _panel_below(ax: Axes) -> Axes:
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0.0, -0.36, 1.0, 0.32), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(3, 1))
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)
