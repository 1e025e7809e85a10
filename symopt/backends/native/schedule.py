"""Cutting a loop into chunks that threads can run without ever writing to the same element.

The cuts depend on the loop alone, and sums are combined in the order of the chunks, so results do not depend on the
number of threads.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.backends.loops import Loop, operations
from symopt.backends.native.kernels import STRIP
from symopt.ir.index_sets import Affine, Integers, Positions, extremes

_CHUNK_POINTS = 16384
_MAX_CHUNKS = 1024
_LEAST_SHARED_WORK = 2_000_000  # operations: below this, waking a thread costs more than it saves
_LEAST_PACKED, _LEAST_VISITS = 4000, 8
_SHORT_AXIS = 32  # a strip shorter than this spends its time in the driver


class Schedule(NamedTuple):
    order: tuple[int, ...]  # the axes, outermost first
    cut_axis: int
    chunk_length: int
    chunks: int
    colours: int  # chunks this far apart never collide; 0 if the loop must run on one thread
    private: tuple[int, ...]  # the writes that go to a copy for each chunk, and are added up afterwards


def row_starts(loop: Loop) -> Integers | None:
    """Where the rows begin, if a listed loop is made of long rows along which every position has a fixed stride.

    Sums over pairs i < j are. Along a row, whatever depends on i alone then stays in registers.
    """
    listings = [positions for _, positions in loop.reads + loop.writes if not isinstance(positions, Affine)]
    if len(loop.shape) != 1 or loop.size < 8 * _SHORT_AXIS or not listings or min(map(len, listings)) < loop.size:
        return None
    breaks = np.zeros(loop.size - 1, bool)
    for listing in listings:
        breaks |= np.diff(listing) != row_stride(listing)
        if np.count_nonzero(breaks) * _SHORT_AXIS > loop.size:
            return None
    return np.concatenate([[0], np.flatnonzero(breaks) + 1])


def row_stride(listing: Integers) -> int:
    """The usual difference between neighbours."""
    sample = np.arange(0, len(listing) - 1, 1 + len(listing) // 101)
    return int(np.sort(listing[sample + 1] - listing[sample])[len(sample) // 2])


def _strip_axis(loop: Loop) -> int:
    shape, longest = loop.shape, int(np.argmax(loop.shape))
    is_short = shape[-1] < _SHORT_AXIS and shape[longest] >= 4 * shape[-1]
    return longest if is_short and not loop.assigned else len(shape) - 1


def packed(loop: Loop, positions: Positions, rows: Integers | None) -> tuple[Affine, int, Positions] | None:
    """If strips would gather the same evenly spaced elements again and again, as they would one coordinate of all
    the points in a sum over pairs: where those lie, their count, and the positions among them."""
    if loop.size < _LEAST_PACKED:
        return None
    if isinstance(positions, Affine):
        spacing, starts = abs(positions.strides[_strip_axis(loop)]), np.array([0, *positions.strides])
    elif rows is not None:
        spacing, starts = abs(row_stride(positions)), positions[rows]
    else:
        return None
    if spacing < 2 or np.ptp(starts % spacing):
        return None
    least, most = extremes(positions, loop.shape)
    if (count := (most - least) // spacing + 1) * _LEAST_VISITS > loop.size:
        return None
    if isinstance(positions, Affine):
        together = Affine((positions.offset - least) // spacing, tuple(own // spacing for own in positions.strides))
        return Affine(least, (spacing,)), count, together
    return Affine(least, (spacing,)), count, (positions - least) // spacing


def schedule(loop: Loop, rows: Integers | None = None) -> Schedule:
    """With `rows`, the schedule is for the ragged form of the loop."""
    shape = loop.shape
    longest, inner = int(np.argmax(shape)), _strip_axis(loop)
    order = (*(axis for axis in range(len(shape)) if axis != inner), inner) if rows is None else (0, 1)
    axis = next((d for d, length in enumerate(shape) if length >= _SHORT_AXIS), longest)
    total = shape[axis] if rows is None else len(rows)
    length = max(1, _CHUNK_POINTS * total // loop.size, total // _MAX_CHUNKS)
    if axis == inner and rows is None:
        length = -(-length // STRIP) * STRIP
    chunks = -(-total // length)
    serial = Schedule(order, axis, length, chunks, 0, ())
    if chunks < 4 or loop.size * (operations(loop.results) + 4 * len(loop.reads + loop.writes)) < _LEAST_SHARED_WORK:
        return serial
    firsts = np.arange(0, total, length) if rows is None else rows[::length]
    spans = [np.ptp(extremes(access.positions, shape)) + 1 for access in loop.writes]
    reaches = [_reaches(access.positions, shape, axis, firsts) for access in loop.writes]
    private = tuple(k for k, span in enumerate(spans) if 2 * span * chunks <= loop.size and _collide([reaches[k]], 2))
    for colours in (1, 2):
        by_buffer: dict[int, list[Integers]] = {}
        for k, (buffer, _) in enumerate(loop.writes):
            if k not in private:
                by_buffer.setdefault(buffer, []).append(reaches[k])
        if not any(_collide(group, colours) for group in by_buffer.values()):
            return serial._replace(colours=colours, private=private)
    return serial


def _reaches(positions: Positions, shape: tuple[int, ...], axis: int, firsts: Integers) -> Integers:
    """The least and greatest position that each chunk touches, as two rows."""
    if isinstance(positions, Affine):
        least, most = positions.extremes((*shape[:axis], 1, *shape[axis + 1 :]))
        ends = positions.strides[axis] * np.array([firsts, np.append(firsts[1:], shape[axis]) - 1])
        return np.array([least + ends.min(axis=0), most + ends.max(axis=0)])
    others = tuple(d for d in range(len(shape)) if d != axis)
    lows, highs = (np.broadcast_to(side, shape[axis]) for side in (positions.min(others), positions.max(others)))
    return np.array([np.minimum.reduceat(lows, firsts), np.maximum.reduceat(highs, firsts)])


def _collide(reaches: list[Integers], colours: int) -> bool:
    """Whether the intervals of two different chunks of one colour may overlap."""
    for colour in range(colours):
        lows, highs = np.concatenate([reach[:, colour::colours] for reach in reaches], axis=1)
        owners = np.tile(np.arange(len(lows) // len(reaches)), len(reaches))
        order = np.argsort(lows, kind="stable")
        overlapping = lows[order][1:] <= np.maximum.accumulate(highs[order])[:-1]
        if (overlapping & (np.diff(owners[order]) != 0)).any():
            return True
    return False
