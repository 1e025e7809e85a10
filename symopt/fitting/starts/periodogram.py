"""The frequencies that stand out in some values, which need not be evenly spaced."""

from __future__ import annotations

import numpy as np

from symopt.vectors import Vector

_PEAKS = 8
_OVERSAMPLING = 8  # a peak is then placed to within a sixteenth of a turn over the whole record
_MAX_GRID = 2**21
_TREND = 2  # the degree of the polynomial that is taken out first


def strongest_frequencies(times: Vector, values: Vector, rows: int) -> Vector:
    """In radians for each unit of time, the strongest first. The values are a sample of that many `rows`.

    They are added into the cells of a fine grid, for an FFT. None is above the Nyquist limit of the usual gap, so of
    the aliases that even spacing makes, this gives the slowest.
    """
    from scipy import fft

    is_usable = np.isfinite(times) & np.isfinite(values)
    times, values = times[is_usable], values[is_usable]
    if len(distinct := np.unique(times)) <= _TREND + 1:
        return np.empty(0)
    span = distinct[-1] - distinct[0]
    shares = (times - distinct[0]) / span
    values = values - np.polynomial.Legendre.fit(shares, values, _TREND)(shares)
    gaps = span / np.median(np.diff(distinct)) if len(distinct) < len(times) or len(times) == rows else rows
    cells = fft.next_fast_len(int(min(4 * gaps, _MAX_GRID / 2)), real=True)
    padding = int(np.clip(_MAX_GRID / cells, 2, _OVERSAMPLING))
    grid = np.bincount(np.rint(shares * (cells - 1)).astype(int), values, cells)
    power = np.abs(fft.rfft(grid, padding * cells)[: int(padding * gaps / 2) + 2])
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[np.argsort(-power[peaks])[:_PEAKS]]
    before, at, after = (power[peaks + shift] for shift in (-1, 0, 1))
    return (
        2 * np.pi * (peaks + 0.5 * (before - after) / (before - 2 * at + after)) / padding * (cells - 1) / cells / span
    )
