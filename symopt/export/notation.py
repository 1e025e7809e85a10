"""Formulas as text, with derivatives written as fractions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from symopt.export.symbolic import Partial
from symopt.ir.nodes import Node
from symopt.ir.printer import SUM, Printer, Written
from symopt.ir.problem import Array


class Equation(NamedTuple):
    left: str
    right: str
    ranges: str = ""


class Notation(Printer):
    relations = ("<=", ">=", "==")

    def filter(self, condition: Node) -> str:
        return f"if {self(condition)}"

    def jump(self, state: str) -> str:
        return f"Δ{state}"

    def element(self, array: Array, subscripts: list[str]) -> Written:
        if not isinstance(array, Partial):
            return super().element(array, subscripts)
        rest = iter(subscripts)
        of, *by = (self.subscripted(part.name, [next(rest) for _ in part.shape]) for part in (array.of, *array.by))
        return self.derivative(of, by)

    def derivative(self, of: str, by: Sequence[str]) -> Written:
        if len(by) == 1:
            return f"∂{of}/∂{by[0]}", SUM
        return f"∂²{of}/" + (f"∂{by[0]}²" if by[0] == by[1] else f"∂{by[0]}∂{by[1]}"), SUM
