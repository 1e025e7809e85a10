"""Dolan and Moré's performance profile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symopt.analysis.comparison import performance_ratios
from symopt.plots.canvas import axes_or_new, legend, line_style, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(costs: Mapping[str, ArrayLike], *, cost: str = "cost", ax: Axes | None = None) -> Axes:
    """The share of the models that each method solved within a factor of the least cost.

    `costs` gives each method's cost on each model, with `inf` for a failure. `cost` names what they measure.
    """
    ratios, ax, lines = performance_ratios(costs), axes_or_new(ax), []
    solved = [np.sort(own[np.isfinite(own)]) for own in ratios.values()]
    end = 2 * max(own.max(initial=1) for own in solved)
    for number, (own, every) in enumerate(zip(solved, ratios.values())):
        factors = np.unique([1, *own, end])
        shares = np.searchsorted(own, factors, side="right") / len(every)
        lines += ax.step(factors, shares, where="post", **line_style(number))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02), title="Performance profile")
    ax.set(xlabel=f"factor of the least {literal(cost)}", ylabel="share of the models solved")
    ax.grid(alpha=0.25)
    legend(ax, lines, list(map(str, ratios)), loc="lower right")
    return ax
