"""The values of an array of variables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import ModelError
from symopt.plots.canvas import axes_or_new, legend, literal
from symopt.result import Result, unknowns_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_MARKED = 60


def variables(result: Result, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A vector as a curve with its bounds, or a matrix as an image. Without a name, the largest of them."""
    unknowns = unknowns_of(result)
    candidates = unknowns.variables if name is None else [unknowns.find(name)]
    drawable = [variable for variable in candidates if len(variable.shape) in (1, 2) and variable.size]
    if not drawable:
        raise ModelError("this plot needs a variable that is a vector or a matrix")
    variable, ax = max(drawable, key=lambda variable: variable.size), axes_or_new(ax)
    values, lows, shape = result[variable.name], variable.lows, variable.shape
    ax.set_title(f"{literal(variable.name)} at the end")
    if len(shape) == 2:
        extent = (lows[1] - 0.5, lows[1] + shape[1] - 0.5, lows[0] + shape[0] - 0.5, lows[0] - 0.5)
        ax.figure.colorbar(ax.imshow(values, extent=extent, aspect="auto"), ax=ax)
        ax.set(xlabel="second subscript", ylabel="first subscript")
        return ax
    subscripts = np.arange(shape[0]) + lows[0]
    lines, labels = ax.plot(subscripts, values, marker="." * (shape[0] <= _MAX_MARKED), zorder=3), [variable.name]
    for side, label in ((unknowns.placement.lower, "lower bound"), (unknowns.placement.upper, "upper bound")):
        if side is not None and np.isfinite(limits := variable.part_of(side)).any():
            ax.set_ylim(ax.get_ylim())  # a distant bound must not flatten the curve
            lines, labels = [*lines, *ax.plot(subscripts, limits, "--", linewidth=1)], [*labels, label]
    ax.set(xlabel="subscript", ylabel=literal(variable.name))
    if len(lines) > 1:
        legend(ax, lines, labels, loc="upper right")
    return ax
