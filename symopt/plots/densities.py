"""A histogram under a fitted distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.fitting.fitted import Fitted, on_arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BINS, _CURVE_POINTS = 60, 400
_FENCE = 12  # quartile ranges, beyond which outliers would squeeze the rest into one bar


def draw_density(ax: Axes, fitted: Fitted, colours: tuple[str, str]) -> list[Any]:
    """Gives the bars and the curve."""
    observed, law = fitted.observed, fitted.fit.distribution
    first, third = np.quantile(observed, [0.25, 0.75])
    reach = _FENCE * (third - first) or np.inf
    low, high = max(observed.min(), first - reach), min(observed.max(), third + reach)
    count = int(np.clip(2.5 * len(observed) ** 0.4, 5, _MAX_BINS))
    if law.is_discrete:
        step = np.ceil((high - low + 1) / _MAX_BINS)
        edges, grid = (
            np.arange(np.floor(low), high + step + 1, step) - 0.5,
            np.unique(np.linspace(low, high, _CURVE_POINTS).round()),
        )
    else:
        margin = 0.08 * (high - low) or 1.0
        edges = np.histogram_bin_edges(observed, count, (low, high))
        grid = np.linspace(
            max(low - margin, law.support.ends[0]), min(high + margin, law.support.ends[1]), _CURVE_POINTS
        )[1:-1]
    heights = np.histogram(observed, edges)[0] / np.diff(edges) / len(observed)
    bars = ax.stairs(heights, edges, fill=True, color=colours[0], alpha=0.4)
    density = np.nan_to_num(np.exp(-on_arrays(law.loss, grid, *(argument[0] for argument in fitted.arguments))))
    is_dotted = law.is_discrete and len(grid) <= _MAX_BINS
    return [bars, *ax.plot(grid, density, "o-" if is_dotted else "-", color=colours[1], markersize=4)]
