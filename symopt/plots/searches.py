"""One line search."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import ModelError
from symopt.model import Model
from symopt.plots.canvas import axes_or_new, legend, trace_of, written_model
from symopt.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200
_REACH = 2.5  # of the step that was taken


def line_search(result: Result, iteration: int = 1, *, sigma: float = 1e-4, ax: Axes | None = None) -> Axes:
    """φ(α) = f(x + αd) along the step of one iteration, with its tangent and Armijo's line φ(0) + σαφ′(0).

    Give the `sigma` of the line search that was used. For a method without one, the step taken is α = 1.
    """
    model, trace = Model(written_model(result)), trace_of(result)
    if not 1 <= iteration < len(trace):
        raise ModelError(f"there is no iteration {iteration}; the solve took {len(trace) - 1}")
    before, after = trace[iteration - 1], trace[iteration]
    if before.x is None or after.x is None:
        raise ModelError("the trace of so large a model keeps no points")
    taken = after.step_length if 0 < after.step_length < math.inf else 1.0
    direction, steps = (after.x - before.x) / taken, np.linspace(0, _REACH * taken, _POINTS)
    with np.errstate(all="ignore"):
        values = np.array([model.value(np.clip(before.x + step * direction, *model.bounds)) for step in steps])
        slope = model.gradient(before.x) @ direction
    ax = axes_or_new(ax)
    lines = ax.plot(steps, np.where(np.isfinite(values), values, np.nan))
    lines += ax.plot(steps, before.fun + sigma * slope * steps, "--", color="C1")
    lines += ax.plot(steps, before.fun + slope * steps, ":", color="0.4")
    lines += ax.plot([taken], [after.fun], "o", color="C3")
    # A wall or the tangent would leave no room to see the gain.
    best = np.nanmax(lines[0].get_ydata()) if model.maximizes else np.nanmin(lines[0].get_ydata())
    if (gain := before.fun - best) and math.isfinite(gain):
        ax.set_ylim(*sorted((best - 0.25 * gain, before.fun + 0.75 * gain)))
    ax.set(xlabel="step length α", ylabel="objective", title=f"Line search of iteration {iteration}")
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    ax.locator_params(axis="x", nbins=6)
    legend(ax, lines, ["φ(α)", f"Armijo line, σ = {sigma:g}", "tangent", "step taken"], loc="best")
    return ax
