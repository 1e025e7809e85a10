"""A model as a Python module that needs only numpy.

Each sum and each `let` becomes a formula with its derivatives by its own operands. A function `_build` lists the index
sets and wires the formulas together, and the code of `runtime` applies the chain rule between them.
"""

from __future__ import annotations

from importlib import resources
from typing import Any

import numpy as np

from symopt.compiler.inlining import Inliner
from symopt.compiler.stability import stabilised
from symopt.export.box import ranges_of
from symopt.export.python_code import LEAVES, Code, Identifiers, function, numbers
from symopt.ir.derivatives import gradient
from symopt.ir.nodes import ONE, Node, const, make, postorder, transformed
from symopt.ir.problem import Array, Definition, MatrixProduct, Variable
from symopt.ir.text import as_text
from symopt.language.check.subscripts import Clauses
from symopt.pipeline.compiled import CompiledModel

_LAST_IMPORT = "import numpy as np\n"
_HEAD = '''"""An objective with exact derivatives, written by `symopt derive`. It needs only numpy.

value(x), gradient(x), hessian(x) and hessp(x, v) take flat vectors over the free unknowns, in the order of VARIABLES
and row-major. X0 is the start, and LOWER and UPPER are the bounds. The objective is as it was written: see MAXIMIZE.
"""'''
_INTERFACE = '''def value(x):
    return _Sweep(_GRAPH, x, 0).value


def gradient(x):
    return _Sweep(_GRAPH, x, 1).adjoints[_GRAPH.free]


def hessian(x):
    """A dense matrix. For many unknowns, use hessp."""
    return _Sweep(_GRAPH, x, 2).hessian()


def hessp(x, v):
    sweep = _Sweep(_GRAPH, x, 2)
    return sweep.times(v, sweep.curvatures())'''


def module_source(model: CompiledModel) -> str:
    runtime = resources.files("symopt.export").joinpath("runtime.py").read_text(encoding="utf-8")
    imports, _, machinery = runtime[runtime.index("from __future__") :].partition(_LAST_IMPORT)
    wiring = _Wiring(model)
    parts = [_INTERFACE, *wiring.formulas, function("_build", ["graph"], wiring.lines), *wiring.helpers.values()]
    return "\n\n\n".join([f"{_HEAD}\n\n{imports}{_LAST_IMPORT.strip()}", *parts, machinery.strip(), _settings(model)])


def _settings(model: CompiledModel) -> str:
    unknowns, start = model.unknowns, model.unknowns.start
    unbounded = np.full(len(start), np.inf)
    lower, upper = (unknowns.bounds.lower, unknowns.bounds.upper) if unknowns.bounds else (-unbounded, unbounded)
    lines = [
        f"VARIABLES = { ({variable.name: variable.shape for variable in unknowns.variables})!r}",
        f"MAXIMIZE = {model.problem.maximize}",
        f"LOWER = {numbers(lower)}",
        f"UPPER = {numbers(upper)}",
        f"_GRAPH = _Graph(\n    start={numbers(unknowns.everything(start))},",
        f"    free={numbers(unknowns.placement.free)},\n)",
        "X0 = _GRAPH.start[_GRAPH.free]",
        'with np.errstate(all="ignore"):\n    _build(_GRAPH)\n',
    ]
    return "\n".join(lines)


class _Wiring:
    """Writes the body of `_build`, and the formulas that it names. An index set is known by its list of clauses."""

    def __init__(self, model: CompiledModel) -> None:
        self.formulas: list[str] = []
        self.helpers: dict[str, str] = {}
        self.lines: list[str] = []
        self._constants, self._inliner, self._names = model.objective.constants, Inliner(model.problem), Identifiers()
        self._arrays: dict[Array, str] = {}
        self._sets: dict[Clauses, str] = {(): self._assigned("once", "_Points()")}
        self._code: dict[Clauses, Code] = {}
        self._reductions: dict[tuple[Node, Clauses], str] = {}
        objective = _stable(self._inliner.inlined(model.problem.objective))
        self.lines.append(self._stage("sum", objective, (), (), "objective"))

    def _assigned(self, wish: str, text: str) -> str:
        self.lines.append(f"{(name := self._names.new(wish))} = {text}")
        return name

    def _stage(self, kind: str, body: Node, clauses: Clauses, outer: Clauses, wish: str) -> str:
        leaves = [node for node in postorder([body], lambda node: node.op not in LEAVES) if node.op in LEAVES]
        operands, constants = [n for n in leaves if n.varying], [n for n in leaves if not n.varying]
        points, around = self._set(clauses), self._set(outer)
        inputs = ", ".join(f"[{', '.join(self._leaf(n, clauses) for n in part)}]" for part in (operands, constants))
        name = f"_formula_{self._names.new(wish)}"
        self.formulas.append(_formula(name, body, operands, constants, self.helpers))
        return f"graph.reduced({kind!r}, {name}, {points}, {around}, {inputs})"

    def _set(self, clauses: Clauses) -> str:
        if clauses not in self._sets:
            outer, last, write = self._set(clauses[:-1]), clauses[-1], self._writer(clauses[:-1])
            if last.op == "where":
                text = f"{outer}.where({write(last.args[0])})"
            else:
                limits = ", ".join(map(write, last.args[1:3] if last.args[3] is ONE else last.args[1:]))
                text = f"{outer}.over({_index_name(clauses)!r}, {limits})"
            self._sets[clauses] = self._assigned("points", text)
        return self._sets[clauses]

    def _writer(self, clauses: Clauses) -> Code:
        """For constants, at each point of an index set."""
        if clauses not in self._code:
            self._code[clauses] = Code(self.lines, self._names, lambda leaf: self._leaf(leaf, clauses), self.helpers)
        return self._code[clauses]

    def _leaf(self, node: Node, clauses: Clauses) -> str:
        """A constant's numbers, or the places in the graph of what varies."""
        if node.op == "index":
            return f"{self._set(clauses)}[{_index_name(_binding(node.free, clauses))!r}]"
        if node.op == "element":
            return f"{self._array(node.value)}.at({', '.join(map(self._writer(clauses), node.args))})"
        outer = _binding(node.free, clauses)
        while outer and len(outer) < len(clauses) and clauses[len(outer)].op == "where":
            outer = clauses[: len(outer) + 1]
        if (node, outer) not in self._reductions:
            self._reductions[node, outer] = self._assigned(_wish(node), self._reduction(node, outer))
        rows = f"[{self._set(clauses)}.rows({self._set(outer)})]" if outer and outer != clauses else ""
        return self._reductions[node, outer] + rows

    def _reduction(self, node: Node, outer: Clauses) -> str:
        body, inner = node.args[0], outer + node.args[1:]
        if node.varying:
            return self._stage(node.value, body, inner, outer, "terms")
        return f"{self._set(inner)}.total({node.value!r}, {self._writer(inner)(body)}, {self._set(outer)})"

    def _array(self, array: Array) -> str:
        if array not in self._arrays:
            self._arrays[array] = self._assigned(array.name, self._contents(array))
        return self._arrays[array]

    def _contents(self, array: Array) -> str:
        frame = f", {array.shape}, {array.lows}" if array.shape else ""
        if not array.varying:
            return _constant(self._constants[array], frame)
        if isinstance(array, Variable):
            return f"_Array(np.arange({array.offset}, {array.offset + array.size}){frame})"
        if isinstance(array, MatrixProduct):
            return f"graph.product({self._array(array.matrix)}, {array.transposed}, {self._array(array.operand)})"
        assert isinstance(array, Definition)
        ends = ranges_of(array, array.indices).items()
        clauses = tuple(make("over", (index, const(low), const(high), ONE)) for index, (low, high) in ends)
        places = self._stage("sum", _stable(self._inliner.body(array)), clauses, clauses, f"{array.name}_element")
        return f"_Array({places}{frame})"


def _stable(root: Node) -> Node:
    return transformed(root, stabilised, lambda node: node.varying)


def _binding(indices: frozenset[Node], clauses: Clauses) -> Clauses:
    """The clauses up to the last that binds one of the indices."""
    binders = [k for k, clause in enumerate(clauses) if clause.op == "over" and clause.args[0] in indices]
    return clauses[: max(binders, default=-1) + 1]


def _index_name(clauses: Clauses) -> str:
    """Of the last clause's index, with a prime for each namesake around it."""
    *outer, name = (clause.args[0].value.name for clause in clauses if clause.op == "over")
    return name + "'" * outer.count(name)


def _constant(values: Any, frame: str) -> str:
    if isinstance(values, np.ndarray):
        return f"_Array({numbers(values)}{frame})"
    entries = values.tocoo(copy=True)
    entries.sum_duplicates()
    order = np.argsort(keys := entries.row.astype(np.int64) * values.shape[1] + entries.col)
    return f"_Array({numbers(entries.data[order])}{frame}, keys={numbers(keys[order])})"


def _formula(name: str, body: Node, operands: list[Node], constants: list[Node], helpers: dict[str, str]) -> str:
    names, lines, places = Identifiers(), list[str](), {leaf: k for k, leaf in enumerate(operands)}
    parameters = {leaf: names.new(_wish(leaf)) for leaf in operands + constants}
    first = {places[leaf]: slope for leaf, slope in gradient(body).items()}
    second = {
        (a, places[leaf]): curvature
        for a, slope in first.items()
        for leaf, curvature in gradient(slope).items()
        if places[leaf] >= a
    }
    write = Code(lines, names, parameters.__getitem__, helpers)
    write.expect([body, *first.values(), *second.values()])
    lines.append(f"yield {write(body)}")
    for derivatives in (first, second):
        entries = "".join(f"\n    {key}: {write(derivative)}," for key, derivative in derivatives.items())
        lines.append(f"yield {{{entries}\n}}" if entries else "yield {}")
    return function(name, list(parameters.values()), lines)


def _wish(leaf: Node) -> str:
    if leaf.op == "reduce":
        return f"{leaf.value}_of_terms"
    return as_text(leaf).replace(" + ", "p").replace(" - ", "m").replace(" ", "")
