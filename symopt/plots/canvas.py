"""What the plots have in common."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from symopt.engines.outcome import Iteration
from symopt.errors import ModelError
from symopt.pipeline.compiled import CompiledModel
from symopt.report.document import printable
from symopt.result import Result, model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results = Result | Sequence[Result] | Mapping[str, Result]
_DASHES = ("-", "--", "-.", ":")
_COLOURS = 10
MANY = 2000  # points, above which they are drawn small, and as pixels even in a vector file


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError('plots need matplotlib; in the symopt folder, run: pip install ".[plot]"')


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """So that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % _COLOURS}", "linestyle": _DASHES[number // _COLOURS % len(_DASHES)]}


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **placing: Any) -> None:
    # A label that begins with an underscore would be left out.
    shown = [f" {label}" if label.startswith("_") else label for label in map(literal, labels)]
    ax.legend(handles, shown, fontsize="small", ncols=1 + len(labels) // 14, **placing)


def labelled(results: Results) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        pairs = [(result.method, result) for result in ([results] if isinstance(results, Result) else results)]
    if not pairs:
        raise ModelError("there are no results to plot")
    return pairs


def trace_of(result: Result) -> list[Iteration]:
    if not result.trace:
        raise ModelError("this plot needs the iterations; solve with trace=True")
    return result.trace


def written_model(result: Result) -> CompiledModel:
    if (model := model_of(result)) is None:
        raise ModelError("this plot needs a written model, and the result is that of a Python function")
    return model


def dot_style(count: int) -> dict[str, Any]:
    size = 0.7 if count > MANY else 2.5 if count > MANY / 10 else 4
    return {"marker": "o", "linestyle": "", "markersize": size, "rasterized": count > MANY}
