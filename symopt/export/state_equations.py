"""The formulas of a model that evolves. Its gradient has none, so each equation is shown with its own derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symopt.errors import ModelError
from symopt.export.box import Box
from symopt.export.named import Named
from symopt.export.notation import Equation, Notation
from symopt.export.symbolic import share_of
from symopt.export.tidy import Tidier
from symopt.ir.derivatives import gradient, plus, times
from symopt.ir.nodes import ONE, ZERO, Node, reduction
from symopt.ir.problem import Definition, Problem, ranges_over
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import NOW, State

EXPLANATION = (
    "Each derivative holds the other elements fixed. A solve joins them by the chain rule through every step, so its\n"
    "gradient and Hessian are exact, but have no closed form."
)
Clauses = tuple[Node, ...]


class _Formula(NamedTuple):
    element: Node
    body: Node
    clauses: Clauses
    relation: str = ""  # "rate", "by" or "to"


def check_exportable(problem: Problem, target: str) -> None:
    for array in (array for array in problem.arrays.values() if array.evolves):
        kind = "follows a differential equation" if isinstance(array, State) else "is a recurrence"
        hint = "use the model's value, gradient and hessian, or derive it as text"
        raise ModelError(f"'{array.name}' {kind}, which cannot be exported to {target}; {hint}", array.span)


class Evolution:
    def __init__(self, problem: Problem, named: Named, notation: type[Notation]) -> None:
        self._named, self._arrays = named, list(problem.arrays.values())
        self._states = [array for array in self._arrays if isinstance(array, State)]
        systems = dict.fromkeys(state.system for state in self._states)
        members = (array for array in self._arrays if isinstance(array, Recurrent) and array.varying)
        jumps = (jump for system in systems for jump in system.jumps)
        equations = (equation for system in systems for equation in system.equations)
        parts = {
            "Recurrences": [_Formula(own.at(*own.indices), own.body, ranges_over(own, own.indices)) for own in members],
            "Initial values": [
                _Formula(s.at(*s.indices, s.start), s.initial, ranges_over(s, s.indices)) for s in self._states
            ],
            "Differential equations": [_Formula(own.element, own.rate, own.clauses, "rate") for own in equations],
            "Jumps": [_Formula(own.element, own.amount, own.clauses, "to" if own.is_reset else "by") for own in jumps],
        }
        self._parts = {title: list(map(self._spelled, part)) for title, part in parts.items() if part}
        self._is_system, self._write, self._tidy = (
            problem.is_system,
            notation(named.taken),
            Tidier(Box(named.constants)),
        )

    def _spelled(self, formula: _Formula) -> _Formula:
        return formula._replace(element=self._named.spelled(formula.element), body=self._named.spelled(formula.body))

    def _defined(self, array: Definition) -> _Formula:
        constraint = self._named.constraints.get(array)
        clauses = ranges_over(array, array.indices) if constraint is None else constraint.clauses
        return _Formula(array.at(*array.indices), self._named.bodies[array], clauses)

    @property
    def size(self) -> int:
        """Of all the equations, in nodes."""
        return sum(formula.body.size for part in self._parts.values() for formula in part)

    def equations(self) -> list[Equation]:
        return [self._equation(formula) for part in self._parts.values() for formula in part]

    def lets(self) -> list[Definition]:
        return [array for array in self._arrays if isinstance(array, Definition) and array.varying]

    def sections(self) -> dict[str, list[Equation]]:
        parts = {
            "Objective": [self._defined(self._named.objective)] * (not self._is_system),
            "Constraints": list(map(self._defined, self._named.rows)),
            **self._parts,
            "Definitions": list(map(self._defined, self.lets())),
        }
        sections = {title: list(map(self._equation, part)) for title, part in parts.items() if part}
        slopes = [slope for part in parts.values() for formula in part for slope in self._slopes(formula)]
        return sections | {"Derivatives of each formula by what it reads": slopes}

    def _left(self, formula: _Formula) -> str:
        text = self._write(formula.element)
        if formula.relation == "rate":
            name = self._write.subscripted(
                formula.element.value.name, list(map(self._write, formula.element.args[:-1]))
            )
            return f"{name}'"
        return self._write.jump(text) if formula.relation == "by" else text

    def _within(self, clauses: Sequence[Node]) -> str:
        write = self._write
        return ", ".join(write.ranging(*own.args) if own.op == "over" else write.filter(own.args[0]) for own in clauses)

    def _equation(self, formula: _Formula) -> Equation:
        with self._write.indices.bound([clause.args[0] for clause in formula.clauses if clause.op == "over"]):
            return Equation(self._left(formula), self._write(formula.body), self._within(formula.clauses))

    def _slopes(self, formula: _Formula) -> Iterator[Equation]:
        for (element, inner), slope in _by_element(formula.body, ONE).items():
            clauses = (*formula.clauses, *inner)
            with self._write.indices.bound([clause.args[0] for clause in clauses if clause.op == "over"]):
                left = self._write.derivative(self._left(formula), [self._write(element)])[0]
                right = self._write(self._tidy(slope))
                yield Equation(left, right, self._within(clauses))


def _by_element(root: Node, weight: Node) -> dict[tuple[Node, Clauses], Node]:
    """An element that differs between the terms of a reduction comes with the reduction's clauses."""
    found: dict[tuple[Node, Clauses], Node] = {}
    for leaf, slope in gradient(root, weight).items():
        parts: dict[tuple[Node, Clauses], Node] = {} if leaf is NOW else {(leaf, ()): slope}
        if leaf.op == "reduce":
            parts, clauses = {}, leaf.args[1:]
            for (element, inner), part in _by_element(leaf.args[0], times(slope, share_of(leaf))).items():
                if not inner and element.free <= leaf.free:
                    parts[element, ()] = reduction("sum", part, clauses)
                else:
                    parts[element, clauses + inner] = part
        for key, part in parts.items():
            found[key] = plus(found.get(key, ZERO), part)
    return found
