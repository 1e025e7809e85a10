"""Turning loops into tables for the driver, and calling it."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, Buffers, Loop, Routine, needed_sizes, ranked, slot
from symopt.backends.native import machine_code
from symopt.backends.native.driver import Ending, Header, Place, Stop, Task, work_space
from symopt.backends.native.kernels import STRIP, Kernel
from symopt.backends.native.schedule import Schedule, packed, row_starts, row_stride, schedule
from symopt.ir.index_sets import Affine, Integers, combined, extremes
from symopt.ir.nodes import postorder
from symopt.runtime.threads import offer, thread_count

_PRIVATE = len(Buffer)  # one more buffer, for the chunks' own copies
_ABANDONED = 2**60  # tasks
_COPIED = (slot("data"),)
_BREAK_EVEN = 100_000  # points through a kernel, in which the unoptimised one loses the time that it saved
_LEAST_RUNS = 100
_LONG_STRIP = 8 * STRIP
_LEAST_UNGUARDED = 10_000  # points


class _Entry(NamedTuple):
    kernel: Kernel
    plan: Schedule
    words: list[int]


def prepare(loops: Sequence[Loop]) -> Routine:
    return _Routine(loops).run


def _copying(shape: tuple[int, ...], source: Access, target: Access) -> Loop:
    return Loop(shape, _COPIED, (source,), _COPIED, (target,))


def _tasks(loops: Sequence[tuple[int, Schedule]]) -> list[tuple[int, ...]]:
    """For each table with its schedule. The chunks of one colour may run at once."""
    tasks: list[tuple[int, ...]] = []
    for table, plan in loops:
        if not plan.colours:
            tasks.append((table, 0, plan.chunks, len(tasks), 1))
        for colour in range(plan.colours):
            phase, chunks = len(tasks), range(colour, plan.chunks, plan.colours)
            tasks += [(table, chunk, chunk + 1, phase, len(chunks)) for chunk in chunks]
    return tasks


def _longest_strip(reads: Sequence[list[int]], summed: Sequence[bool]) -> int:
    """Sums of operands that are read in place, as in a fit, need no work space. A longer strip adds up fewer lanes."""
    is_in_place = all(place[-1] == 0 or (place[-1] == 1 and not place[Place.INDEX]) for place in reads)
    return _LONG_STRIP if is_in_place and all(summed) else STRIP


def _runs_unoptimised(loops: Sequence[Loop]) -> int:
    runs = _BREAK_EVEN * len(loops) // sum(max(loop.size, machine_code.vector_width()) for loop in loops)
    return runs if runs >= _LEAST_RUNS else 0


class _Routine:
    """Short loops are first compiled without optimisation, in half the time, and again once they have run for long
    enough to pay for it. Both forms do the same arithmetic."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        self._sizes = [(int(buffer), size) for buffer, size in needed_sizes(loops).items()]
        self._private_size = 0
        self._kept: list[Any] = []  # everything that the tables point into
        entries = [entry for loop in loops for entry in self._packed_entries(ranked(loop))]
        self._kernels = [kernel for kernel, _, _ in entries]
        self._driver = machine_code.driver()
        self._tables = [np.array(words, np.int64) for _, _, words in entries]
        tasks = _tasks([(table.ctypes.data, entry.plan) for table, entry in zip(self._tables, entries)])
        space = work_space(max(len(kernel.inputs) + len(kernel.results) for kernel in self._kernels))
        self._arguments = self._address(np.array(tasks, np.int64)), len(tasks), space
        self._threads = max(task[Task.PHASE_SIZE] for task in tasks)
        self._is_simple = self._threads == 1 and all(kernel.is_guarded for kernel in self._kernels)
        self._runs_left, self._compiling = _runs_unoptimised(loops), threading.Lock()
        self._compile()

    def _compile(self) -> None:
        with self._compiling:
            codes = machine_code.compiled(self._kernels, is_optimised=self._runs_left <= 0)
            self._kept += codes
            for table, code in zip(self._tables, codes):
                table[Header.KERNEL] = code.address

    def _address(self, array: Any) -> int:
        self._kept.append(array)
        return array.ctypes.data

    def _reserved(self, size: int) -> int:
        """Where that many more elements of the private buffer begin."""
        self._private_size += size
        return self._private_size - size

    def _packed_entries(self, loop: Loop) -> list[_Entry]:
        """Operands that lie apart, and are visited many times, go through a copy in which they lie together."""
        rows, accesses = row_starts(loop), list(loop.reads + loop.writes)
        before, after = [], []
        for k, (buffer, positions) in enumerate(accesses):
            if (packing := packed(loop, positions, rows)) is None:
                continue
            spaced, count, together = packing
            first = self._reserved(count)
            accesses[k] = Access(_PRIVATE, combined(loop.shape, first, (1, together)))
            there, here = Access(buffer, spaced), Access(_PRIVATE, Affine(first, (1,)))
            if k < len(loop.reads):
                before += self._entries(_copying((count,), there, here))
            else:
                after += self._entries(_copying((count,), here, there))
        if before or after:
            loop = replace(loop, reads=tuple(accesses[: len(loop.reads)]), writes=tuple(accesses[len(loop.reads) :]))
        return [*before, *self._entries(loop, rows), *after]

    def _entries(self, loop: Loop, rows: Integers | None = None) -> list[_Entry]:
        """The loop's kernel and table, then those of the loops that add up its private copies."""
        plan = schedule(loop, rows)
        if rows is None:
            places = [self._place(access, loop, plan) for access in loop.reads + loop.writes]
            lengths, extents = 0, [1] * (len(loop.shape) < 2) + [loop.shape[axis] for axis in plan.order]
        else:
            places = [self._ragged_place(access, rows) for access in loop.reads + loop.writes]
            lengths, extents = self._address(np.diff(rows, append=loop.size)), [len(rows), 0]
        for k in loop.assigned:
            places[len(loop.reads) + k][Place.ASSIGNS] = 1
        merges = []
        for k in plan.private:
            buffer, positions = loop.writes[k]
            least, most = extremes(positions, loop.shape)
            span, place = most - least + 1, places[len(loop.reads) + k]
            first = self._reserved(span * plan.chunks)
            place[:3] = _PRIVATE, place[Place.BASE] + first - least, span
            source, target = Access(_PRIVATE, Affine(first, (span, 1))), Access(buffer, Affine(least, (0, 1)))
            merges += self._entries(_copying((plan.chunks, span), source, target))
        still = [place[-1] == 0 for place in places]
        width = 1 if loop.shape == (1,) and all(still) else machine_code.vector_width()
        uniform, summed = tuple(still[: len(loop.reads)]), tuple(still[len(loop.reads) :])
        is_guarded = loop.size < _LEAST_UNGUARDED or all(node.op != "strong" for node in postorder(loop.results))
        kernel = Kernel(loop.inputs, uniform, loop.results, summed, width, is_guarded)
        cut_axis = plan.order.index(plan.cut_axis) + len(extents) - len(plan.order)
        header = [0, width, len(loop.reads), len(loop.writes), len(extents), cut_axis, plan.chunk_length, lengths]
        header.append(_longest_strip(places[: len(loop.reads)], summed))
        return [_Entry(kernel, plan, header + extents + [word for place in places for word in place]), *merges]

    def _place(self, access: Access, loop: Loop, plan: Schedule) -> list[int]:
        if isinstance(access.positions, Affine):
            (base, strides), index = access.positions, 0
        else:
            listing = np.ascontiguousarray(access.positions, np.int64)
            strides = tuple(step // 8 for step in np.broadcast_to(listing, loop.shape).strides)
            base, index = 0, self._address(listing)
        step = strides[plan.cut_axis] * plan.chunk_length
        in_order = [0] * (len(strides) < 2) + [strides[axis] for axis in plan.order]
        return [access.buffer, base, 0, index, step, 0, 0, *in_order]

    def _ragged_place(self, access: Access, rows: Integers) -> list[int]:
        buffer, positions = access
        if isinstance(positions, Affine):
            starts, stride = positions.offset + positions.strides[0] * rows, positions.strides[0]
        else:
            starts, stride = positions[rows], row_stride(positions)
        return [buffer, 0, 0, 0, 0, self._address(starts.astype(np.int64)), 0, 0, stride]

    def run(self, buffers: Buffers) -> None:
        for buffer, size in self._sizes:
            if len(buffers[buffer]) < size:
                raise IndexError("a loop reaches past the end of a buffer")
        self._runs_left -= 1
        if self._runs_left == 0:
            self._compile()
        if self._private_size:
            buffers = (*buffers, *buffers[:1] * (_PRIVATE - len(buffers)), np.zeros(self._private_size))
        if not self._is_simple:
            self._run_shared(buffers)
        elif self._driver(*self._arguments, buffers, None, None, 0, 1):
            raise MemoryError

    def _run_shared(self, buffers: Buffers) -> None:
        progress = (ctypes.c_int64 * (1 + self._arguments[1]))()
        threads = min(self._threads, thread_count()) if self._threads > 1 else 1
        lent = [buffers]  # taken back at the end, or a thread that is late would keep them from being freed

        def help_out(thread: int) -> None:
            for own in lent:
                self._take_tasks(own, progress, thread, threads)

        try:
            offer(help_out, threads)
            self._take_tasks(buffers, progress, 0, threads)
        finally:
            lent.clear()
        if progress[0] >= _ABANDONED:
            raise MemoryError

    def _take_tasks(self, buffers: Buffers, progress: Any, thread: int, threads: int) -> None:
        stop = (ctypes.c_int64 * len(Stop))()
        try:
            while ending := self._driver(*self._arguments, buffers, progress, stop, thread, threads):
                if ending == Ending.NO_MEMORY:
                    raise MemoryError
                self._kernels = [kernel._replace(is_guarded=True) for kernel in self._kernels]
                self._compile()
        except BaseException:
            progress[:] = [_ABANDONED] * len(progress)  # or the other threads would wait for ever
            raise
