"""The data, the fitted curve and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from symopt.errors import ModelError
from symopt.plots.canvas import axes_or_new, legend, literal, written_model
from symopt.plots.curves import curve_at, spans_decades, split_fit
from symopt.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY = 2000  # points, above which they are drawn small, and as pixels even in a vector file


def fit(result: Result, *, ax: Axes | None = None) -> Axes:
    """For an objective such as `sum((y - a*exp(-k*t))^2)`, weighted or not.

    The residuals, data minus fit, are in a panel that is split off below. A fit with several inputs is drawn
    against the row number.
    """
    model = written_model(result)
    if (split := split_fit(model)) is None:
        raise ModelError("this plot needs a least-squares fit to data, such as sum((y - a*exp(-k*t))^2)")
    curve, ax = curve_at(model, split, result.x), axes_or_new(ax)
    is_crowded = len(curve.abscissa) > _MANY
    dots: dict[str, Any] = {"linestyle": "", "markersize": 0.7 if is_crowded else 4, "rasterized": is_crowded}
    lines = ax.plot(curve.abscissa, curve.observed, marker="o", color="C0", **dots)
    if curve.smooth:
        lines += ax.plot(*curve.smooth, color="C1")
    else:
        lines += ax.plot(curve.abscissa, curve.fitted, marker="x", color="C1", **dots)
    if curve.smooth and spans_decades(curve.abscissa):
        ax.set_xscale("log")
    ax.set(ylabel=literal(curve.names[1]), title="Data and fit")
    ax.tick_params(labelbottom=False)
    legend(ax, lines, ["data", "fit"], loc="upper right" if is_crowded else "best")
    below = _panel_below(ax)
    below.plot(curve.abscissa, curve.observed - curve.fitted, marker="o", color="C0", **dots)
    below.axhline(0, color="C1", linewidth=1)
    below.set(xlabel=literal(curve.names[0]), ylabel="residual")
    return ax


def _panel_below(ax: Axes) -> Axes:
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0.0, -0.36, 1.0, 0.32), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(3, 1))
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)
