"""Fewer passes over memory for a large plan, whose time goes on those and not on arithmetic."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, Loop, operations, slot
from symopt.ir.derivatives import plus
from symopt.ir.index_sets import Affine, extremes, row_major
from symopt.ir.nodes import ZERO, Node, make, substituted
from symopt.vectors import Vector

LARGE = 30_000  # points, or values
_MAX_FUSED_OPERANDS, _MAX_LEFT_OVER = 16, 0.1
_MAX_UNROLLED = 64  # operations
_Side = Callable[[Loop], tuple[Access, ...]]


class Extent(NamedTuple):
    buffer: int
    first: int
    last: int

    def meets(self, other: Extent) -> bool:
        return self.buffer == other.buffer and self.first <= other.last and other.first <= self.last


def _extents(accesses: Sequence[Access], loop: Loop) -> list[Extent]:
    return [Extent(buffer, *extremes(positions, loop.shape)) for buffer, positions in accesses]


def reading_variables_in_place(loop: Loop) -> Loop:
    reads = (
        access._replace(buffer=Buffer.VARIABLES) if name.value.role == "variable" else access
        for name, access in zip(loop.inputs, loop.reads)
    )
    return dataclasses.replace(loop, reads=tuple(reads))


def unrolled(loop: Loop) -> Loop:
    """A short sum along the last axis is written out, so that its result is stored once."""
    count = loop.shape[-1] if len(loop.shape) > 1 and loop.size >= LARGE else math.inf
    is_short = count * len(loop.reads) <= _MAX_FUSED_OPERANDS and count * operations(loop.results) <= _MAX_UNROLLED
    if not (is_short and all(isinstance(access.positions, Affine) for access in loop.reads + loop.writes)):
        return loop
    if any(access.positions.strides[-1] for access in loop.writes):
        return loop

    def term(k: int) -> Loop:
        reads, writes = (
            tuple(Access(buffer, Affine(at + k * strides[-1], strides[:-1])) for buffer, (at, strides) in side)
            for side in (loop.reads, loop.writes)
        )
        return Loop(loop.shape[:-1], loop.inputs, reads, loop.results, writes)

    return reduce(_joined, map(term, range(loop.shape[-1])))


def fused(loops: Sequence[Loop]) -> list[Loop]:
    """Large loops over one box are made one, where they can be brought together and have elements in common.

    Those that write the same ones come first, since they gain more.
    """
    return _fused(_fused(loops, attrgetter("writes")), attrgetter("reads"))


def _fused(loops: Sequence[Loop], side: _Side) -> list[Loop]:
    done: list[Loop] = []
    for loop in loops:
        for k in reversed(range(len(done) if loop.size >= LARGE else 0)):
            if not _can_fuse(done[k], loop, side):
                continue
            if all(_commute(other, loop) for other in done[k + 1 :]):
                done[k : k + 1] = _joined_where_both_run(done[k], loop)
                break
            if all(_commute(other, done[k]) for other in done[k + 1 :]):
                done += _joined_where_both_run(done.pop(k), loop)
                break
        else:
            done.append(loop)
    return done


def _can_fuse(a: Loop, b: Loop, side: _Side) -> bool:
    accesses = a.reads + a.writes + b.reads + b.writes
    is_alike = a.shape[1:] == b.shape[1:] and abs(a.size - b.size) < _MAX_LEFT_OVER * a.size
    if not (is_alike and all(isinstance(access.positions, Affine) for access in accesses)):
        return False
    is_shared = any(extent.first < extent.last for extent in _extents(list(set(side(a)) & set(side(b))), a))
    return is_shared and len(set(accesses)) <= _MAX_FUSED_OPERANDS and _commute(a, b)


def _joined_where_both_run(a: Loop, b: Loop) -> list[Loop]:
    """And then the last rows of the longer one."""
    shorter, longer = sorted((a, b), key=attrgetter("size"))
    rows = shorter.shape[0]

    def moved_on(accesses: tuple[Access, ...]) -> tuple[Access, ...]:
        return tuple(
            Access(buffer, Affine(offset + rows * strides[0], strides)) for buffer, (offset, strides) in accesses
        )

    shape = (longer.shape[0] - rows, *longer.shape[1:])
    rest = dataclasses.replace(longer, shape=shape, reads=moved_on(longer.reads), writes=moved_on(longer.writes))
    return [_joined(shorter, longer), *[rest] * (rest.size > 0)]


def _commute(a: Loop, b: Loop) -> bool:
    """Both may add to the same elements, but neither may read what the other writes."""
    return not any(
        written.meets(read)
        for writer, reader in ((a, b), (b, a))
        for written in _extents(writer.writes, writer)
        for read in _extents(reader.reads, reader)
    )


def _joined(a: Loop, b: Loop) -> Loop:
    inputs: dict[Any, Node] = {}
    reads, sums = dict[Node, Access](), dict[Access, Node]()
    for loop in (a, b):
        names = {}
        for name, access in zip(loop.inputs, loop.reads):
            names[name] = inputs.setdefault((name.value.role, access), slot(name.value.role, len(inputs)))
            reads[names[name]] = access
        for access, result in zip(loop.writes, substituted(make("tuple", loop.results, len(loop.results)), names).args):
            sums[access] = plus(sums.get(access, ZERO), result)
    return Loop(a.shape, tuple(reads), tuple(reads.values()), tuple(sums.values()), tuple(sums))


def with_assignments(loops: Sequence[Loop]) -> list[Loop]:
    """The first to write a run of elements, each once, assigns them."""
    changed, touched = [], list[Extent]()
    for loop in loops:
        extents, in_order, assigned = _extents(loop.writes, loop), row_major(loop.shape).strides, set()
        touched += _extents(loop.reads, loop)
        for k, (_, positions) in enumerate(loop.writes if loop.size >= LARGE else ()):
            is_run = isinstance(positions, Affine) and positions.strides == in_order
            if is_run and not any(map(extents[k].meets, touched + extents[:k] + extents[k + 1 :])):
                assigned.add(k)
        touched += extents
        changed.append(dataclasses.replace(loop, assigned=frozenset(assigned)))
    return changed


def needing_zeros(loops: Sequence[Loop], wanted: Extent) -> list[slice]:
    """The parts of a buffer that are `wanted` or that the loops touch, and that none of them assigns."""
    touched = [wanted, *(extent for loop in loops for extent in _extents(loop.reads + loop.writes, loop))]
    assigned = [_extents(loop.writes, loop)[k] for loop in loops for k in loop.assigned]
    ends = sorted({end for extent in touched for end in (extent.first, extent.last + 1)})
    parts = (Extent(wanted.buffer, first, stop - 1) for first, stop in pairwise(ends))
    zeroed = groupby(parts, lambda part: any(map(part.meets, touched)) and not any(map(part.meets, assigned)))
    runs = [list(run) for is_zeroed, run in zeroed if is_zeroed]
    return [slice(run[0].first, run[-1].last + 1) for run in runs]


def zeroing(buffer: int, part: slice) -> Loop:
    write = Access(buffer, Affine(part.start, (1,)))
    return Loop((part.stop - part.start,), (), (), (ZERO,), (write,), assigned=frozenset([0]))


def zeroed_in(parts: Sequence[slice], size: int) -> Vector:
    buffer = np.empty(size)
    for part in parts:
        buffer[part] = 0
    return buffer
