"""The profile of one quantity of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symopt.fitting.profiles import Profiles
from symopt.plots.canvas import axes_or_new, legend, literal
from symopt.report.numbers import percent
from symopt.result import Result, estimate_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 14  # on each side
_BEYOND = 1.3  # of the distance to an end
_WITH_NO_END = 12  # standard errors


def interval(result: Result, name: str, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """How much worse the fit gets as a variable, an element such as "a[2]" or a derived quantity is held elsewhere.

    Its interval is where the curve lies below the line. The dashed parabola is what the standard error assumes.
    """
    profiles = Profiles(estimate_of(result))
    profile, reach, ax = profiles.of(name), profiles.reach(level), axes_or_new(ax)
    centre, ends, points = profile.centre.value, profile.interval(reach), [profile.centre]
    for side, end in zip((-1, 1), ends):
        width = _BEYOND * (end - centre) if np.isfinite(end) else side * _WITH_NO_END * profile.error
        points += profile.along(np.clip(centre + width * np.linspace(0, 1, _POINTS + 1)[1:], *profile.bounds))
    values, roots = np.array(sorted(point[:2] for point in points)).T
    grid = np.linspace(values[0], values[-1], 200)
    handles = [
        *ax.plot(values, np.where(np.isfinite(roots), roots**2, np.nan), color="C0"),
        *ax.plot(grid, ((grid - centre) / (profile.error or np.nan)) ** 2, "--", color="0.55", linewidth=1),
        ax.axhline(reach**2, color="C1", linewidth=1),
    ]
    shown = np.clip(ends, values[0], values[-1])
    ax.axvspan(shown[0], shown[1], color="C1", alpha=0.1, linewidth=0)
    ax.set(xlabel=literal(name), ylabel="deviance above the best fit", ylim=(0, 2.2 * reach**2))
    ax.set(title=f"Profile of {literal(name)}")
    ax.locator_params("x", nbins=6)
    legend(ax, handles, ["profile", "by the standard error", f"{percent(level)} limit"], loc="upper center")
    return ax
