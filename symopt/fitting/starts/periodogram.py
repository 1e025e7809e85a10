"""The frequencies that stand out in some values, which need not be evenly spaced."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.vectors import Vector

_PEAKS = 8
_CYCLES = (2**13, 2**17, 2**20)  # over the record. Each limit is tried only if no line stands out below the last
_STANDS_OUT = 0.1  # of the variance
_RARE = 100  # noise shows a line in about one record of so many
_TREND = 2  # the degree of the polynomial that is taken out first


class Spectrum(NamedTuple):
    frequencies: Vector  # in radians for each unit of time, the strongest first
    has_line: bool  # more than noise would show
    nyquist: float


def spectrum(times: Vector, values: Vector, rows: int, is_thorough: bool) -> Spectrum:
    """The values are a sample of that many `rows`.

    No frequency is above the Nyquist limit of the usual gap, so of all aliases this gives the slowest.
    """
    is_usable = np.isfinite(times) & np.isfinite(values)
    times, values = times[is_usable], values[is_usable]
    if len(distinct := np.unique(times)) <= _TREND + 1 or not values.any():
        return Spectrum(np.empty(0), False, np.inf)
    span = distinct[-1] - distinct[0]
    shares, values = (times - distinct[0]) / span, values / np.abs(values).max()
    powers = np.vander(2 * shares - 1, _TREND + 1)
    values -= powers @ np.linalg.lstsq(powers.T @ powers, powers.T @ values)[0]
    is_sparse = len(distinct) == len(times) < rows  # then the rows between those of the sample have times too
    nyquist = 0.5 * (rows if is_sparse else span / np.median(np.diff(distinct)))
    for limit in _CYCLES[: 2 + is_thorough]:
        cycles, amplitudes = _peaks(shares, values, min(limit, nyquist))
        power = amplitudes.max(initial=0) ** 2 / (values @ values)  # in noise, its mean is 1 at each frequency
        has_line = power > np.log(_RARE * min(limit, nyquist))
        if limit >= nyquist or (has_line and 2 * power > _STANDS_OUT * len(values)):
            break
    return Spectrum(2 * np.pi * cycles / span, bool(has_line), 2 * np.pi * nyquist / span)


def _peaks(shares: Vector, values: Vector, limit: float) -> tuple[Vector, Vector]:
    """By an FFT of the values, added into the cells of a grid. A long one is coarser, for the sake of time."""
    from scipy import fft

    fineness, padding = (8, 4) if limit <= _CYCLES[0] else (2.5, 2)
    cells = fft.next_fast_len(int(fineness * limit) + 2, real=True)
    grid = np.zeros(padding * cells, np.float32)
    np.add.at(
        grid, np.rint(shares * (cells - 1)).astype(int), (values / (np.abs(values).max() or 1)).astype(np.float32)
    )
    sizes = np.abs(fft.rfft(grid, overwrite_x=True)[: int(padding * limit) + 2])
    peaks = 1 + np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
    peaks = peaks[np.argpartition(-sizes[peaks], _PEAKS)[:_PEAKS]] if len(peaks) > _PEAKS else peaks
    peaks = peaks[np.argsort(-sizes[peaks], kind="stable")]
    before, at, after = (sizes[peaks + shift].astype(float) for shift in (-1, 0, 1))
    tops = peaks + 0.5 * (before - after) / (before - 2 * at + after)
    return tops / padding * (cells - 1) / cells, at * np.abs(values).max()
