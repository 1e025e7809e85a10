"""How a solve converged."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from symopt.errors import ModelError
from symopt.plots.canvas import Results, axes_or_new, labelled, legend, line_style, trace_of
from symopt.result import is_maximum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"gradient": "largest element of the gradient", "objective": "distance from the best objective"}
_MAX_MARKED = 60
_SPREAD = 20  # between the longest run and the shortest, above which only a logarithmic axis shows both


def convergence(
    results: Results, *, measure: Literal["gradient", "objective"] = "gradient", ax: Axes | None = None
) -> Axes:
    """The projected gradient, or the objective's distance from the best value of all the runs, at each iteration.

    `results` is one traced result, a list of them, or a mapping from labels to them. An exact 0 lies below the axes.
    Under constraints the gradient is the Lagrangian's, and a lone result shows its violation too.
    """
    if measure not in _LABELS:
        raise ModelError(f"measure must be 'gradient' or 'objective', not {measure!r}")
    runs = labelled(results)
    traces, ax = [trace_of(result) for _, result in runs], axes_or_new(ax)
    best = (max if is_maximum(runs[0][1]) else min)(row.fun for trace in traces for row in trace)
    lines = []
    for number, trace in enumerate(traces):
        errors = np.array([row.gradient_norm if measure == "gradient" else abs(row.fun - best) for row in trace])
        marker = "." if len(trace) <= _MAX_MARKED else ""
        lines += ax.plot(errors, marker=marker, **line_style(number))
    labels = [label for label, _ in runs]
    if len(runs) == 1 and any(violations := [row.violation for row in traces[0]]):
        lines += ax.plot(np.ma.masked_equal(violations, 0), marker=marker, **line_style(1))
        labels = [measure, "violation"]
    if any(np.greater(line.get_ydata(), 0).any() for line in lines):
        ax.set_yscale("log", nonpositive="clip")
    if max(map(len, traces)) > _SPREAD * max(5, min(map(len, traces))):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=0)
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", ylabel=_LABELS[measure], title="Convergence")
    ax.grid(alpha=0.25)
    legend(ax, lines, labels, loc="lower left")
    return ax
