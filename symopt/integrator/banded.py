"""LU factors of a banded matrix, with partial pivoting. LAPACK's cannot be called from native code on every system,
and would not solve for a jet's lanes at once.

Entry (i, j) lies at 3·band·i + j + band: a row has room for the fill that pivoting makes.
"""

from __future__ import annotations

from symopt.jit.subset import Ints, Jets, Reals


def factor(matrix: Reals, pivots: Ints, size: int, band: int) -> None:
    """In place. For each row, `pivots` gets the row that it was swapped with, and the end of its entries."""
    end = 0
    for i in range(size):
        below = min(size, i + band + 1)
        best = i
        for other in range(i + 1, below):
            if abs(matrix[3 * band * other + i + band]) > abs(matrix[3 * band * best + i + band]):
                best = other
        end = max(end, min(size, best + band + 1))
        pivots[2 * i] = best
        pivots[2 * i + 1] = end
        row = matrix[3 * band * i + band :]
        swapped = matrix[3 * band * best + band :]
        for j in range(i, end if best > i else i):
            entry = row[j]
            row[j] = swapped[j]
            swapped[j] = entry
        row[i] = 1.0 / row[i]
        for other in range(i + 1, below):
            lower = matrix[3 * band * other + band :]
            multiplier = lower[i] * row[i]
            lower[i] = multiplier
            for j in range(i + 1, end if multiplier != 0 else i):
                lower[j] -= multiplier * row[j]


def solve(matrix: Reals, pivots: Ints, sides: Jets, size: int, band: int) -> None:
    """In place."""
    for i in range(size):
        side = 1.0 * sides[pivots[2 * i]]
        sides[pivots[2 * i]] = sides[i]
        sides[i] = side
        for other in range(i + 1, min(size, i + band + 1)):
            sides[other] -= matrix[3 * band * other + i + band] * side
    for turn in range(size):
        last = size - 1 - turn
        row = matrix[3 * band * last + band :]
        total = sides[last]
        for j in range(last + 1, pivots[2 * last + 1]):
            total = total - row[j] * sides[j]
        sides[last] = total * row[last]
