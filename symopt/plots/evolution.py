"""States, or the members of recurrences, over time, with the data that observe them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.errors import ModelError, did_you_mean
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, Integers, spread
from symopt.ir.problem import Array
from symopt.ir.states import State, is_sample
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.trajectories import at_solution, trajectory
from symopt.plots.canvas import axes_or_new, dot_style, legend, literal, written_model
from symopt.plots.curves import spans_decades, splits
from symopt.result import Result
from symopt.vectors import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MAX_ELEMENTS, _MAX_IN_LEGEND, _MAX_PANELS = 3000, 12, 10, 4
_APART = 15  # times smaller than the largest in its panel, an array gets the next


class _Data(NamedTuple):
    elements: Integers
    times: Vector
    values: Vector


class _Trajectory(NamedTuple):
    array: Array
    times: Vector
    values: Vector  # a row for each element
    data: list[_Data]

    @property
    def size(self) -> float:
        return float(np.abs(self.values[np.isfinite(self.values)]).max(initial=0))


def states(result: Result, *names: str, ax: Axes | None = None) -> Axes:
    """These states or members of recurrences, or all of them, over time. Data that observe one directly are dots.

    What differs much in size gets a panel of its own, and of a large array a dozen elements are drawn.
    """
    model = written_model(result)
    evolving = {name: array for name, array in model.problem.arrays.items() if array.evolves}
    if not evolving:
        raise ModelError("this plot needs a model with a differential equation or a recurrence")
    for name in (name for name in names if name not in evolving):
        raise ModelError(f"'{name}' is no state, and no member of a recurrence{did_you_mean(str(name), evolving)}")
    arrays = [evolving[name] for name in names or evolving]
    arrays = [array for array in arrays if isinstance(array, State)] or arrays  # times and steps share no axis
    with np.errstate(all="ignore"):
        data = _observations(model, result.x)
    if is_continuous := isinstance(arrays[0], State):
        read, times = _times(model, result.x)
        trajectories = [
            _Trajectory(a, times, trajectory(model, result.x, a, times, False).reshape(a.size, -1), data.get(a, []))
            for a in arrays
        ]
    else:
        trajectories = [_stepped(model, result.x, array, data.get(array, [])) for array in arrays]
    groups = _by_size(trajectories)
    panels = _stacked(ax := axes_or_new(ax), len(groups))
    for panel, group in zip(panels, groups):
        _draw(panel, group)
    if is_continuous and spans_decades(read):
        ax.set(xscale="log", xlim=(read.min() / 1.5, read.max() * 1.5))
    ax.set_title("States" if is_continuous else "Recurrence")
    panels[-1].set_xlabel("time" if is_continuous else "step")
    return ax


def _observations(model: CompiledModel, x: Vector) -> dict[Array, list[_Data]]:
    found: dict[Array, list[_Data]] = {}
    pairs = [(fit.observed, fit.centre, fit.clauses) for fit in model.problem.fits] or splits(model)
    for observed, fitted, clauses in pairs:
        if fitted.op == "element" and fitted.value.evolves:
            rows = Evaluator(POINT, model.objective.at_point(x)).entered(clauses)
            elements, is_state = spread(rows.place(fitted), rows.scope.shape), is_sample(fitted)
            elements = elements if is_state else elements % math.prod(fitted.value.shape[1:])
            own = _Data(elements, rows.column(fitted.args[-1 if is_state else 0]), rows.column(observed))
            found.setdefault(fitted.value, []).append(own)
    return found


def _times(model: CompiledModel, x: Vector) -> tuple[Vector, Vector]:
    """Those after the start at which the model reads a state, and a grid from the start to the last of them."""
    points = [own.at_point(x) for own in (model.objective, model.constraints) if own is not None]
    samples = [known for point in points for array, known in point.items() if isinstance(array, State)]
    if not samples:
        raise ModelError("the model reads no state at any time, so there is no span to draw")
    read = np.unique(np.concatenate([own.times[np.isfinite(own.times)] for own in samples]))
    start = min(own.starts.min() for own in samples)
    read = read[read > start]
    grid = np.linspace(start, read.max(initial=start), _POINTS)
    return read, np.geomspace(read.min(), read.max(), _POINTS) if spans_decades(read) else grid


def _stepped(model: CompiledModel, x: Vector, member: Array, data: list[_Data]) -> _Trajectory:
    values = np.reshape(np.asarray(at_solution(model, x, member)), (member.shape[0], -1)).T
    return _Trajectory(member, member.lows[0] + np.arange(member.shape[0], dtype=float), values, data)


def _by_size(trajectories: list[_Trajectory]) -> list[list[_Trajectory]]:
    groups: list[list[_Trajectory]] = []
    for own in sorted(trajectories, key=lambda own: -own.size):
        is_apart = not groups or (0 < own.size * _APART < groups[-1][0].size and len(groups) < _MAX_PANELS)
        groups += [[]] * is_apart
        groups[-1].append(own)
    order = [own.array for own in trajectories]
    return [sorted(group, key=lambda own: order.index(own.array)) for group in groups]


def _stacked(ax: Axes, count: int) -> list[Axes]:
    if count == 1 or (place := ax.get_subplotspec()) is None:
        return [ax] * count
    grid = place.subgridspec(count, 1)
    ax.set_subplotspec(grid[0])
    panels = [ax, *(ax.figure.add_subplot(grid[k], sharex=ax) for k in range(1, count))]
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
    return panels


def _shown(own: _Trajectory) -> Any:
    """Elements with data come first."""
    is_many = len(own.values) > _MAX_ELEMENTS
    observed = np.unique(np.concatenate([data.elements for data in own.data])) if own.data and is_many else None
    pool = np.arange(len(own.values)) if observed is None else observed
    return pool[np.unique(np.linspace(0, len(pool) - 1, _MAX_ELEMENTS).round().astype(int))]


def _label(array: Array, element: int) -> str:
    if isinstance(array, State) or len(array.shape) > 1:
        name, _, subscripts = array.label(element).partition("[")
        return array.label(element) if isinstance(array, State) else f"{name}[:,{subscripts.partition(',')[2]}"
    return array.name


def _draw(ax: Axes, trajectories: list[_Trajectory]) -> None:
    """Where the lines are too many to name, an array has a kind of line, and its elements have colours."""
    shown = list(map(_shown, trajectories))
    is_crowded, handles, labels = sum(map(len, shown)) > _MAX_IN_LEGEND, list[Any](), list[str]()
    for number, (own, elements) in enumerate(zip(trajectories, shown)):
        for k, element in enumerate(elements):
            is_by_array = is_crowded and len(elements) > 1
            colour = f"C{(k if is_by_array else len(handles)) % 10}"
            dashes = "-" if own.data or not is_by_array else ("--", ":", "-.")[number % 3]
            (line,) = ax.plot(own.times, own.values[element], color=colour, linestyle=dashes, linewidth=1.2)
            if not (is_by_array and k):
                handles.append(line)
                labels.append(own.array.name if is_by_array else _label(own.array, int(element)))
            for data in own.data:
                rows = data.elements == element
                ax.plot(data.times[rows], data.values[rows], color=colour, **dot_style(len(rows)))
    if len(labels) == 1:
        ax.set_ylabel(literal(labels[0]))
    else:
        legend(ax, handles, labels, loc="upper right" if len(trajectories[0].times) > 3 * _POINTS else "best")
