"""Loops printed whole, as nests that take one point at a time: for a scan, and for the rates of an integration."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from itertools import zip_longest
from typing import Any

import numpy as np

from symopt.backends.loops import Access, Buffer, Buffers, Loop, Routine, Scan, Stepped, needed_sizes
from symopt.backends.native.kernels import NodePrinter
from symopt.backends.primitives import expanded
from symopt.ir.index_sets import Affine, Integers, Positions
from symopt.ir.nodes import Node, postorder
from symopt.jit import engine
from symopt.jit.code import VectorCode
from symopt.jit.subset import LANES

Coordinates = list[str | int]
_SCALAR, _JET = "<1 x double>", f"<{LANES} x double>"
_OTHER_LANES: dict[int, int] = {Buffer.TANGENTS: Buffer.VALUES, Buffer.SECOND: Buffer.ADJOINTS}
_UNWRITTEN = ("variable", "data")


class _Nests:
    def __init__(self) -> None:
        self.code = VectorCode(set(), 1)
        self.listings: dict[int, Integers] = {}  # the code holds their addresses

    def listed(self, listing: Integers, at: str | int) -> str:
        own = self.listings.setdefault(id(listing), np.ascontiguousarray(listing, np.int64))
        return self.code.load("i64", f"inttoptr (i64 {own.ctypes.data} to ptr)", at)

    def position(self, positions: Positions, coordinates: Coordinates) -> str | int:
        if not isinstance(positions, Affine):
            strides = [int(np.prod(positions.shape[d + 1 :])) * (n > 1) for d, n in enumerate(positions.shape)]
            return self.listed(positions, self.position(Affine(0, tuple(strides)), coordinates))
        total: str | int = positions.offset
        for stride, coordinate in zip(positions.strides, coordinates):
            if stride and coordinate:
                along = coordinate if stride == 1 else self.code.integer("mul", coordinate, stride)
                total = self.code.integer("add", along, total)
        return total

    def entered(self, stack: ExitStack, lengths: Sequence[int]) -> Coordinates:
        return [stack.enter_context(self.code.loop(0, length)) if length > 1 else 0 for length in lengths]

    def add(self, kind: str, amount: str, address: str) -> None:
        self.code.store(kind, self.code.let(f"fadd {kind} {self.code.load(kind, address)}, {amount}"), address)

    def compiled(self, parameters: str, is_optimised: bool) -> engine.Function:
        self.code.do("ret void")
        ir = "\n".join([self.code.function(f"void @nests({parameters})"), *sorted(self.code.declarations)])
        return engine.Function(engine.module(ir, is_optimised), "nests", self.listings)


def scan(scan: Scan) -> Routine:
    nests, sizes = _Nests(), needed_sizes([part.loop for part in scan.parts])
    code = nests.code
    pointers = {buffer: code.buffer("%buffers", int(buffer)) for buffer in sizes}
    bodies = [_ScanBody(nests, part, pointers) for part in scan.parts]
    with code.loop(0, scan.steps) as turn:
        step = code.integer("sub", scan.steps - 1, turn) if scan.is_backward else turn
        for body in bodies:
            body.emit(step)
    compiled = nests.compiled("ptr %buffers", is_optimised=True)
    function: Any = ctypes.CFUNCTYPE(None, ctypes.py_object)(compiled.address)
    function.owner = compiled

    def routine(buffers: Buffers) -> None:
        if any(len(buffers[buffer]) < size for buffer, size in sizes.items()):
            raise IndexError("a loop reaches past the end of a buffer")
        function(buffers)

    return routine


class _ScanBody:
    """What is the same at every step is computed when this is made, before the first."""

    def __init__(self, nests: _Nests, part: Stepped, pointers: dict[int, str]) -> None:
        self._nests, self._part, self._pointers, self._printer = nests, part, pointers, NodePrinter(nests.code)
        self._reads = dict(zip(part.loop.inputs, part.loop.reads))
        self._results = expanded(part.loop.results, native=True)
        self._compute([0] * len(part.loop.shape), self._is_invariant)

    def _is_invariant(self, node: Node) -> bool:
        if node.op != "input":
            return all(arg in self._printer.values for arg in node.args)
        positions = self._reads[node].positions
        return node.value.role in _UNWRITTEN and isinstance(positions, Affine) and not any(positions.strides)

    def _address(self, access: Access, coordinates: Coordinates) -> str:
        return self._nests.code.offset(self._pointers[access.buffer], self._nests.position(access[1], coordinates))

    def _compute(self, coordinates: Coordinates, is_wanted: Callable[[Node], bool]) -> None:
        values = self._printer.values
        for node in (node for node in postorder(self._results) if node not in values and is_wanted(node)):
            if node.op == "input":
                values[node] = self._nests.code.load(_SCALAR, self._address(self._reads[node], coordinates))
            else:
                self._printer.emit(node)

    def emit(self, step: str) -> None:
        nests, code, (loop, first, starts) = self._nests, self._nests.code, self._part
        with ExitStack() as stack:
            row = code.integer("sub", step, first)
            stack.enter_context(code.when(code.integer("icmp ult", row, len(self._part.steps))))
            if starts is not None:
                ends = (nests.listed(starts, at) for at in (row, code.integer("add", row, 1)))
                row = stack.enter_context(code.loop(*ends))
            self._compute(coordinates := [row, *nests.entered(stack, loop.shape[1:])], lambda node: True)
            for access, result in zip(loop.writes, self._results):
                nests.add(_SCALAR, self._printer.values[result], self._address(access, coordinates))


def jets(loops: Sequence[Loop]) -> Any:
    """For translated code to call."""
    nests = _Nests()
    for loop in loops:
        with ExitStack() as stack:
            _JetBody(nests, loop, nests.entered(stack, loop.shape)).emit()
    return nests.compiled("ptr %VALUES, ptr %DATA, ptr %ADJOINTS", is_optimised=False)


class _JetBody:
    """What reads a tangent is computed in all the lanes at once, and its lane 0 is dropped."""

    def __init__(self, nests: _Nests, loop: Loop, coordinates: Coordinates) -> None:
        self._nests, self._code, self._loop, self._coordinates = nests, nests.code, loop, coordinates
        self._narrow, self._wide = NodePrinter(nests.code), NodePrinter(nests.code)
        self._addresses: dict[Hashable, str] = {}

    def _address(self, access: Access) -> str:
        buffer, positions = Buffer(_OTHER_LANES.get(access.buffer, access.buffer)), access.positions
        if (key := (buffer, positions if isinstance(positions, Affine) else id(positions))) not in self._addresses:
            kind, at = "double" if buffer is Buffer.DATA else _JET, self._nests.position(positions, self._coordinates)
            self._addresses[key] = self._code.let(f"getelementptr {kind}, ptr %{buffer.name}, i64 {at}")
        return self._addresses[key]

    def _lane(self, node: Node) -> str:
        return self._code.let(f"extractelement {_SCALAR} {self._narrow.values[node]}, i32 0")

    def _widened(self, node: Node) -> str:
        if node not in self._wide.values:
            self._code.use_width(LANES)
            self._wide.values[node] = self._code.broadcast("double", self._lane(node))
        return self._wide.values[node]

    def emit(self) -> None:
        code, loop, narrow = self._code, self._loop, self._narrow.values
        reads, results = dict(zip(loop.inputs, loop.reads)), expanded(loop.results, native=True)
        for node in postorder(results):
            is_wide = reads[node].buffer in _OTHER_LANES if node in reads else any(a not in narrow for a in node.args)
            printer = self._wide if is_wide else self._narrow
            for arg in node.args if is_wide else ():
                self._widened(arg)
            code.use_width(LANES if is_wide else 1)
            if node in reads:
                printer.values[node] = code.load(code.reals, self._address(reads[node]))
            else:
                printer.emit(node)
        amounts: dict[str, list[list[Node]]] = {}
        for access, result in zip(loop.writes, results):
            amounts.setdefault(self._address(access), [[], []])[access.buffer in _OTHER_LANES].append(result)
        for address, (firsts, others) in amounts.items():
            for first, other in zip_longest(firsts, others):
                lanes, value = self._widened(other) if other else "zeroinitializer", self._lane(first) if first else 0.0
                self._nests.add(_JET, code.let(f"insertelement {_JET} {lanes}, double {value}, i32 0"), address)
