"""A model as a Python module that needs only numpy: the compiler's own sweeps, printed as source."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any, cast

import numpy as np

from symopt.backends.loops import Access, Buffer, Loop
from symopt.compiler import sweeps
from symopt.compiler.constraints import CompiledConstraints
from symopt.compiler.stages.base import Constants, Entry, Frame, LinearMap, Step
from symopt.export.python_code import Code, Identifiers, function, numbers
from symopt.ir.index_sets import Affine, Positions
from symopt.ir.nodes import Node
from symopt.ir.printer import as_text
from symopt.pipeline.compiled import CompiledModel

_LAST_IMPORT = "import numpy as np\n"
_HEAD = '''"""An objective with exact derivatives, written by `symopt derive`. It needs only numpy.

value(x), gradient(x), hessian(x) and hessp(x, v) take flat vectors over the free unknowns, in the order of VARIABLES
and row-major. X0 is the start, and LOWER and UPPER are the bounds. The objective is as it was written: see MAXIMIZE.
"""'''
_INTERFACE = '''def value(x):
    out = np.zeros(1)
    _value_sweep(_values(x, _START), out=out)
    return _SIGN * float(out[0])


def gradient(x):
    return _SIGN * _swept(x)[1][_FREE]


def hessian(x):
    """A dense matrix. For many unknowns, use hessp."""
    return _SIGN * _hessian(*_swept(x))


def hessp(x, v):
    return _SIGN * _hessian_product(*_swept(x), v)


def _values(x, fixed):
    """One vector holds the variables, and then all that is computed from them."""
    if np.shape(x) != _FREE.shape:
        raise ValueError(f"expected a vector of {len(_FREE)} numbers, not the shape {np.shape(x)}")
    values = np.zeros(_SIZE)
    values[: len(_START)], values[_FREE] = fixed, x
    return values


def _swept(x):
    values, adjoints = _values(x, _START), np.zeros(_SIZE)
    _gradient_sweep(values, adjoints, np.zeros(1))
    return values, adjoints


def _hessian_product(values, adjoints, v):
    second = np.zeros(_SIZE)
    _hessp_sweep(values, adjoints, None, _values(v, 0.0), second)
    return second[_FREE]'''
_BY_COLUMNS = """def _hessian(values, adjoints):
    n = len(_FREE)
    return np.array([_hessian_product(values, adjoints, np.eye(1, n, k)[0]) for k in range(n)]).reshape(n, n)"""
_BY_ENTRIES = """def _hessian(values, adjoints):
    n = len(_FREE)
    place = np.full(_SIZE, n)  # fixed variables go to a spare row and column
    place[_FREE] = np.arange(n)
    half = np.zeros((n + 1, n + 1))
    _hessian_sweep(values, half.ravel(), lambda rows, columns: place[rows] * (n + 1) + place[columns])
    return (half + half.T)[:n, :n]"""
_CONSTRAINTS = '''def constraints(x):
    """The rows in the order of CONSTRAINTS, which are to lie between CONSTRAINT_LOWER and CONSTRAINT_UPPER."""
    values = _row_values(x, _START)
    _row_value_sweep(values)
    return values[_FIRST_ROW:]


def jacobian(x):
    """A dense matrix, made one row at a time."""
    m = len(CONSTRAINT_LOWER)
    return np.array([_rows_swept(x, np.eye(1, m, k)[0])[1][_FREE] for k in range(m)])


def lagrangian_hessian(x, multipliers):
    """That of the objective less the sum of multiplier times row, as a dense matrix."""
    (values, adjoints), n = _rows_swept(x, multipliers), len(_FREE)
    seconds = np.zeros((n, _ROW_SIZE))
    for k in range(n):
        _row_hessp_sweep(values, adjoints, _row_values(np.eye(1, n, k)[0], 0.0), seconds[k])
    return hessian(x) - seconds[:, _FREE]


def _row_values(x, fixed):
    return np.append(_values(x, fixed)[: len(_START)], np.zeros(_ROW_SIZE - len(_START)))


def _rows_swept(x, weights):
    values, adjoints = _row_values(x, _START), np.zeros(_ROW_SIZE)
    adjoints[_FIRST_ROW:] = weights
    _row_gradient_sweep(values, adjoints)
    return values, adjoints'''


def module_source(model: CompiledModel) -> str:
    runtime = resources.files("symopt.export").joinpath("runtime.py").read_text(encoding="utf-8")
    imports, _, machinery = runtime[runtime.index("from __future__") :].partition(_LAST_IMPORT)
    plan, writer = model.objective.program.plan, _Writer(model.objective.constants)
    parts = [
        *writer.sweep("value", "values, out", sweeps.value_steps(plan)),
        *writer.sweep("gradient", "values, adjoints, out", sweeps.gradient_steps(plan)),
        *writer.sweep("hessp", "values, adjoints, out, tangents, second", sweeps.hessian_product_steps(plan)),
    ]
    if plan.inner:
        parts.append(_BY_COLUMNS)
    else:
        parts += [_BY_ENTRIES, *writer.entries([stage.second_derivatives() for stage in plan.final])]
    if model.constraints is not None:
        parts += _constraint_parts(model.constraints, writer)
    head, tail = f"{_HEAD}\n\n{imports}{_LAST_IMPORT.strip()}", _settings(model, writer.tables)
    return "\n\n\n".join([head, _INTERFACE, *parts, *writer.helpers.values(), machinery.strip(), tail])


def _constraint_parts(rows: CompiledConstraints, writer: _Writer) -> list[str]:
    plan, writer.data = rows.program.plan, "_ROW_DATA"
    return [
        _CONSTRAINTS,
        *writer.sweep("row_value", "values", sweeps.value_steps(plan)),
        *writer.sweep("row_gradient", "values, adjoints", sweeps.gradient_steps(plan)),
        *writer.sweep("row_hessp", "values, adjoints, tangents, second", sweeps.hessian_product_steps(plan)),
    ]


def _constraint_settings(model: CompiledModel) -> list[str]:
    if (rows := model.constraints) is None:
        return []
    return [
        f"CONSTRAINTS = { ({constraint.name: constraint.shape for constraint in model.problem.constraints})!r}",
        f"CONSTRAINT_LOWER = {numbers(rows.lower)}",
        f"CONSTRAINT_UPPER = {numbers(rows.upper)}",
        f"_FIRST_ROW, _ROW_SIZE = {rows.program.plan.size}, {rows.code.size}",
        f"_ROW_DATA = {numbers(rows.data)}",
    ]


def _settings(model: CompiledModel, tables: dict[str, str]) -> str:
    unknowns, (lower, upper) = model.unknowns, model.unknowns.box
    lines = [
        f"VARIABLES = { ({variable.name: variable.shape for variable in unknowns.variables})!r}",
        f"MAXIMIZE = {model.problem.maximize}",
        f"LOWER = {numbers(lower)}",
        f"UPPER = {numbers(upper)}",
        f"_START = {numbers(unknowns.everything(unknowns.start))}",
        f"_FREE = np.flatnonzero({numbers(unknowns.placement.free)})",
        "X0 = _START[_FREE]",
        "_SIGN = -1.0 if MAXIMIZE else 1.0  # the sweeps compute what is to be minimised",
        f"_SIZE = {model.objective.program.plan.size}",
        f"_DATA = {numbers(model.objective.data)}",
        *_constraint_settings(model),
        *(f"{name} = {text}" for text, name in tables.items()),
    ]
    return "\n".join(lines) + "\n"


class _Writer:
    """Prints sweeps. `tables` names the source of each array that they read, and `helpers` has what numpy lacks."""

    def __init__(self, constants: Constants) -> None:
        self.tables: dict[str, str] = {}
        self.helpers: dict[str, str] = {}
        self.data = "_DATA"  # the name of the constants that kernels read
        self._constants = constants
        self._formulas: dict[tuple[tuple[Node, ...], tuple[Node, ...]], str] = {}
        self._unprinted: list[str] = []

    def sweep(self, name: str, parameters: str, steps: Iterable[Step]) -> list[str]:
        """The formulas that are new, and then the function that applies them."""
        own = cast("Iterable[Loop | LinearMap]", steps)  # what evolves is not exported
        lines = [self._loop(name, step) if isinstance(step, Loop) else self._product(step) for step in own]
        return self._finished(name, parameters, lines)

    def entries(self, stages: Iterable[Sequence[Entry]]) -> list[str]:
        """The same for the entries of a matrix, which the function `at` places in `out`."""
        lines = []
        for entries in filter(None, stages):
            (frame, *_), values = entries[0], tuple(entry.value for entry in entries)
            assert isinstance(frame, Frame)
            places = [[self._positions(side, frame.shape) for side in (entry.rows, entry.columns)] for entry in entries]
            targets = [f"(out, at({rows}, {columns}))" for rows, columns in places]
            lines.append(self._loop("hessian", frame.computing(values, ()), targets))
        return self._finished("hessian", "values, out, at", lines)

    def _buffer(self, buffer: int) -> str:
        return self.data if buffer == Buffer.DATA else Buffer(buffer).name.lower()

    def _finished(self, name: str, parameters: str, lines: list[str]) -> list[str]:
        formulas, self._unprinted = self._unprinted, []
        return [*formulas, '@np.errstate(all="ignore")\n' + function(f"_{name}_sweep", [parameters], lines or ["pass"])]

    def _loop(self, sweep: str, loop: Loop, targets: list[str] | None = None) -> str:
        def place(access: Access) -> tuple[str, str]:
            return self._buffer(access.buffer), self._positions(access.positions, loop.shape)

        reads = ", ".join(f"{buffer}[{positions}]" for buffer, positions in map(place, loop.reads))
        targets = targets or [f"({buffer}, {positions})" for buffer, positions in map(place, loop.writes)]
        return f"_add({self._formula(sweep, loop)}({reads}), {loop.shape}, {', '.join(targets)})"

    def _formula(self, sweep: str, loop: Loop) -> str:
        if (key := (loop.inputs, loop.results)) not in self._formulas:
            names, lines = Identifiers(), list[str]()
            parameters = {node: names.new(_wish(node, loop)) for node in loop.inputs}
            write = Code(lines, names, parameters.__getitem__, self.helpers)
            write.expect(loop.results)
            lines.append("return (" + "".join([f"\n    {write(result)}," for result in loop.results]) + "\n)")
            name = self._formulas[key] = f"_{sweep}_terms_{len(self._formulas) + 1}"
            self._unprinted.append(function(name, list(parameters.values()), lines))
        return self._formulas[key]

    def _product(self, step: LinearMap) -> str:
        matrix = self._constants[step.matrix]
        if isinstance(matrix, np.ndarray):
            text = f"{numbers(matrix)}.reshape{matrix.shape}"
        else:
            entries = matrix.tocoo()
            text = f"({_integers(entries.row)}, {_integers(entries.col)}, {numbers(entries.data)})"
        runs = ", ".join(f"{self._buffer(step.buffer)}[{run.start}:{run.stop}]" for run in (step.source, step.target))
        return f"_product({self._table('MATRIX', text)}, {step.transposed}, {runs}, {step.columns})"

    def _positions(self, positions: Positions, shape: tuple[int, ...]) -> str:
        if not isinstance(positions, Affine):
            return self._table("AT", _integers(positions))
        offset, strides = positions
        return self._table("AT", f"_strided({offset}, {strides}, {shape})") if any(strides) else str(offset)

    def _table(self, kind: str, text: str) -> str:
        return self.tables.setdefault(text, f"_{kind}_{len(self.tables) + 1}")


def _integers(values: Any) -> str:
    return f"{numbers(values)}.astype(int).reshape({values.shape})"


def _wish(node: Node, loop: Loop) -> str:
    """A name for an input, from what it stands for in the model."""
    role, number = node.value
    if role in ("adjoint", "second"):
        return role
    if (label := loop.labels.get(number)) is None:
        name = f"{role.split()[0]}{number}"
    elif label.op == "reduce":
        name = f"{label.value}_of_terms"
    else:
        name = as_text(label).replace(" + ", "p").replace(" - ", "m").replace(" ", "")
    return f"d_{name}" if role.endswith("tangent") else name
