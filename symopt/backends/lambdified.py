"""The numpy back end: kernels through `sympy.lambdify`, run on slices in cache-sized blocks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from symopt.backends.loops import Access, Buffers, Loop, Routine
from symopt.backends.primitives import expanded
from symopt.ir.functions import FUNCTIONS
from symopt.ir.index_sets import Affine, listed
from symopt.ir.nodes import Node, postorder

_BLOCK = 16_000  # points: temporaries stay in the cache, and below the size at which malloc maps new pages
_MAX_INLINED = 30  # operations in one Python expression
_INFIX = {"add": "({} + {})", "sub": "({} - {})", "mul": "({} * {})", "neg": "(-{})"}
_NAMESPACE = {f"op_{name}": row.numpy for name, row in FUNCTIONS.items()} | {"inf": math.inf, "nan": math.nan}


@cache
def _printer() -> Any:
    from sympy.printing.pycode import PythonCodePrinter

    class Printer(PythonCodePrinter):
        """Prints operations as written: sympy's own arithmetic would reorder them and round their constants."""

        def _print(self, expression: Any, **settings: Any) -> str:
            if isinstance(expression, list | tuple):
                return f"({''.join(self._print(item) + ', ' for item in expression)})"
            if expression.is_Symbol:
                return expression.name
            if expression.is_Number:
                return f"({float(expression)!r})"
            name, args = expression.func.__name__, [self._print(arg) for arg in expression.args]
            return _INFIX[name].format(*args) if name in _INFIX else f"op_{name}({', '.join(args)})"

        def doprint(self, expression: Any, assign_to: None = None) -> str:
            return self._print(expression)

    return Printer


@cache
def _operation(name: str) -> Any:
    import sympy

    return sympy.Function(name)


@lru_cache(maxsize=4096)
def lambdified(inputs: tuple[Node, ...], results: tuple[Node, ...]) -> Callable[..., Any]:
    """A function from the inputs to the tuple of results. Only generated names enter its source."""
    import sympy

    roots = expanded(results, native=False)
    order = postorder(roots)
    uses = Counter([*roots, *(arg for node in order for arg in node.args)])
    symbols = {node: sympy.Symbol(f"a{k}") for k, node in enumerate(inputs)}
    forms, weights, assignments = dict(symbols), Counter[Node](), list[tuple[Any, Any]]()
    for node in order:
        if node.op == "const":
            forms[node] = sympy.Float(node.value)
        elif node.op != "input":
            forms[node] = _operation(node.op)(*[forms[arg] for arg in node.args], evaluate=False)
            weights[node] = 1 + sum(weights[arg] for arg in node.args)
            # What is used once stays inside its expression, where numpy frees it at once.
            if uses[node] > 1 or weights[node] > _MAX_INLINED:
                assignments.append((sympy.Symbol(f"t{len(assignments)}"), forms[node]))
                forms[node], weights[node] = assignments[-1][0], 0
    return sympy.lambdify(
        list(symbols.values()),
        [forms[root] for root in roots],
        modules=[_NAMESPACE],
        printer=_printer(),
        cse=lambda outputs: (assignments, outputs),
        use_imps=False,
        docstring_limit=0,
    )


def prepare(loops: Sequence[Loop]) -> Routine:
    runs = [_Blocked(loop) for loop in loops]

    def routine(buffers: Buffers) -> None:
        with np.errstate(all="ignore"):
            for run in runs:
                run(buffers)

    return routine


class _Blocked:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.function = loop, lambdified(loop.inputs, loop.results)
        self.shape = loop.shape or (1,)
        self.axis = next((d for d, n in enumerate(self.shape) if loop.size // n <= _BLOCK), int(np.argmax(self.shape)))
        self.step = max(1, _BLOCK * self.shape[self.axis] // loop.size)
        self.reads, self.writes = [list(map(self._ranked, side)) for side in (loop.reads, loop.writes)]
        self.overlaps = [_overlaps(access.positions, self.shape) for access in self.writes]

    def _ranked(self, access: Access) -> Access:
        return access if self.loop.shape else Access(access.buffer, Affine(int(listed(access.positions, ())), (0,)))

    def _view(self, access: Access, buffers: Buffers) -> Any:
        """The whole box as a view of the buffer, or else its array of positions."""
        positions = access.positions
        return positions.view(buffers[access.buffer], self.shape) if isinstance(positions, Affine) else positions

    def __call__(self, buffers: Buffers) -> None:
        axis, length = self.axis, self.shape[self.axis]
        sources = [self._view(access, buffers) for access in self.reads]
        targets = [self._view(access, buffers) for access in self.writes]
        for first in range(0, length, self.step):
            block = (slice(None),) * axis + (slice(first, first + self.step),)
            shape = (*self.shape[:axis], min(self.step, length - first), *self.shape[axis + 1 :])
            operands = []
            for access, source in zip(self.reads, sources):
                part = source[block] if source.shape[axis] > 1 else source
                operands.append(part if isinstance(access.positions, Affine) else buffers[access.buffer].take(part))
            for k, (access, target, result) in enumerate(zip(self.writes, targets, self.function(*operands))):
                part = target[block] if target.shape[axis] > 1 else target
                if k in self.loop.assigned:
                    part[...] = result
                    continue
                if part.shape != shape:
                    summed = tuple(d for d, n in enumerate(shape) if part.shape[d] != n)
                    result = np.add.reduce(_filled(result, shape), summed, keepdims=True)
                if not self.overlaps[k]:
                    part += result
                    continue
                if isinstance(access.positions, Affine):
                    offset, strides = access.positions
                    part = listed(Affine(offset + first * strides[axis], strides), shape)
                np.add.at(buffers[access.buffer], part.ravel(), _filled(result, part.shape).ravel())


def _filled(values: Any, shape: tuple[int, ...]) -> Any:
    return values if np.shape(values) == shape else np.broadcast_to(values, shape)


def _overlaps(positions: Any, shape: tuple[int, ...]) -> bool:
    """Whether two points may share a position, other than along an axis that is summed."""
    if not isinstance(positions, Affine):
        return True
    reach = 0
    for stride, length in sorted((abs(s), n) for s, n in zip(positions.strides, shape) if s and n > 1):
        if stride <= reach:
            return True
        reach += stride * (length - 1)
    return False
