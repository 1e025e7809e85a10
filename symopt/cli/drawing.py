"""`--plot`: choosing the plots that suit, and saving them side by side."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from symopt import plots
from symopt.cli.files import kind_of, write_whole
from symopt.engines.methods.line_search.settings import parse_call, with_settings
from symopt.engines.methods.line_search.steps.wolfe import Wolfe
from symopt.engines.registry import RULES
from symopt.errors import ModelError
from symopt.fitting.profiles import Profiles
from symopt.plots.canvas import Results, labelled, require_matplotlib, written_model
from symopt.plots.curves import splits
from symopt.report.comparisons import Trials, costs_of
from symopt.result import Result, estimate_of, unknowns_of

Panel = Callable[..., Any]
_KINDS = ("png", "svg", "pdf")
_PANEL_INCHES = (5.2, 4.2)
_DOTS_PER_INCH = 110
_MAX_PANELS = 12
_WORTH_DRAWING, _A_CONTROL = 5, 30  # elements of an array; and of one that is likelier a trajectory than coefficients


def check_plot(path: Path) -> None:
    """Refuse before the solve, not after it."""
    kind_of(path, _KINDS, "--plot")
    try:
        require_matplotlib()
    except ImportError as error:
        raise ModelError(str(error)) from None


def draw_result(path: Path, result: Result, linesearch: str | None) -> None:
    fitted, evolves = [own.fitted for own in splits(written_model(result))], written_model(result).problem.evolves
    is_fit = bool(fitted)
    largest = max((v.size for v in unknowns_of(result).variables if len(v.shape) <= 2), default=0)
    searched = not result.constraints and bool(
        result.trace and result.nit and result.trace[1].step_length > 0 and result.trace[1].x is not None
    )
    suited: list[tuple[Panel, bool]] = [
        (plots.states, evolves),
        (plots.fit, is_fit and not (fitted[0].op == "element" and fitted[0].value.evolves)),
        (plots.path, len(result.x) == 2 and not (is_fit or evolves)),
        (plots.variables, (largest >= _WORTH_DRAWING and not is_fit) or (largest >= _A_CONTROL and evolves)),
        (plots.convergence, bool(result.trace)),
        (partial(plots.line_search, sigma=_sigma(linesearch or "wolfe")), searched),
    ]
    _save(path, [partial(plot, result) for plot, suits in suited if suits])


def draw_fits(path: Path, results: Results, level: float, with_profiles: bool = False) -> None:
    """A panel for each `fit` statement, for what evolves, and for each profile."""
    first = labelled(results)[0][1]
    statements = range(1, len(written_model(first).problem.fits) + 1)
    panels: list[Panel] = [partial(plots.fit, results, of=number, level=level) for number in statements]
    panels += [partial(plots.states, first)] * (written_model(first).problem.evolves and len(labelled(results)) == 1)
    names = Profiles(estimate_of(first)).scalars if with_profiles else []
    panels += [partial(plots.interval, first, name, level=level) for name in names]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    _save(path, panels[:_MAX_PANELS], columns)


def _sigma(linesearch: str) -> float:
    """Armijo's constant in the line search that was used, or the usual one if it has none."""
    name, settings = parse_call(linesearch)
    return getattr(with_settings(name, RULES[name], settings), "sigma", Wolfe.sigma)


def draw_comparison(path: Path, trials: Trials, cost: str) -> None:
    if len(trials) > 1:
        _save(path, [partial(plots.profile, costs_of(trials, cost), cost=cost)])
        return
    runs = {str(c): run for runs in trials.values() for c, run in runs.items() if isinstance(run, Result) and run.trace}
    panels: list[Panel] = [plots.path] * any(len(run.x) == 2 for run in runs.values())
    _save(path, [partial(plot, runs) for plot in (*panels, plots.convergence) if runs])


def _save(path: Path, panels: Sequence[Panel], columns: int | None = None) -> None:
    from matplotlib.figure import Figure

    if not panels:
        raise ModelError("there is nothing to plot, since no iteration was made")
    rows = -(-len(panels) // (columns := columns or len(panels)))
    figure = Figure((_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), _DOTS_PER_INCH, layout="constrained")
    with warnings.catch_warnings(action="ignore"):  # of missing glyphs, and of overflow in the ticks of a runaway
        for panel, part in zip(panels, figure.subfigures(rows, columns, squeeze=False).flat):
            panel(ax=part.subplots())
        write_whole(path, lambda file: figure.savefig(file, format=kind_of(path, _KINDS, "--plot")))
