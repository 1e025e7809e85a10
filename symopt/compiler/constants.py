"""The values of an array that no variable has a part in."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.compiler.outputs import CompiledOutputs
from symopt.compiler.program import Program
from symopt.compiler.stages.base import Constants
from symopt.ir.evaluate import computed
from symopt.ir.nodes import ZERO, const
from symopt.ir.problem import Array, Output, Placement, Problem
from symopt.ir.recurrences import Recurrent


def constant_value(array: Array, constants: Constants) -> Any:
    """A recurrence is compiled and run, since the evaluator would take it a step at a time."""
    if not isinstance(array, Recurrent):
        return computed(array, constants)
    if not array.size:
        return np.empty(array.shape)
    member, nothing = array.recurrence.members[array.number], Placement(np.empty(0), None, None, np.empty(0, bool))
    problem = Problem({member.name: member}, (), {}, {}, frozenset(), nothing, ZERO, False, {}, {}, ())
    program = Program(problem, constants, "auto", [Output(member.name, member.at(*map(const, member.lows)))])
    return CompiledOutputs(program.code, constants, program.plan.data).at_point(np.empty(0))[member].copy()
