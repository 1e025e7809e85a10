"""Putting Hessians and a Jacobian together as the symmetric matrix [H Jᵀ; J 0]."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.linalg.banded import Banded
from symopt.linalg.base import Symmetric
from symopt.linalg.dense import Dense
from symopt.linalg.indefinite import SparseFactoriser
from symopt.linalg.low_rank import LowRank
from symopt.linalg.sparse import Indices, Pattern, Sparse, distinct
from symopt.vectors import Mask, Vector, densified

Terms = Sequence[tuple[float, Symmetric]]  # a sum of matrices, each with a weight that is not negative
_ALWAYS_DENSE = 130  # order
_DENSE_SHARE = 5  # a matrix with one entry in this many is factored whole
_MAX_DENSE = 12_000


class Assembled(NamedTuple):
    """A Hessian's part of low rank, Rᵀdiag(s)R, is never multiplied out. R borders the matrix, with −s on the diagonal,
    and the Schur complement of that border is the matrix that is meant."""

    matrix: Dense | Sparse
    factoriser: SparseFactoriser | None = None
    border: Vector = np.empty(0)  # −s


class _Block(NamedTuple):
    """Entries of the upper triangle. Their `places` are the same for as long as the arrays of `key` are."""

    key: tuple[Any, ...]
    places: Callable[[], tuple[Indices, ...]]
    values: Vector


class Assembler:
    """Keeps the sparse pattern between calls, and with it the ordering of its factors. The pattern only grows."""

    def __init__(self) -> None:
        self.penalty_factorisations = 0  # a measure of work, since one step on a penalty may take many
        self._pattern: Pattern | None = None
        self._factoriser: SparseFactoriser | None = None
        self._slots: dict[Hashable, tuple[tuple[Any, ...], Indices]] = {}
        self._supports: dict[Hashable, Mask] = {}

    def __call__(self, terms: Terms, jacobian: Any) -> Assembled:
        m, n = jacobian.shape
        if n + m <= _ALWAYS_DENSE or _is_full(terms, jacobian):
            return Assembled(_dense(terms, jacobian))
        blocks, order, border = {"jacobian": self._beside("jacobian", jacobian, n)}, n + m, np.empty(0)
        for number, (weight, term) in enumerate(terms):
            if isinstance(term, LowRank):
                rows, signs = term.padded_signed_rows()
                blocks[f"border {number}"] = self._beside(f"border {number}", np.sqrt(weight) * rows, order)
                blocks[f"signs {number}"] = _diagonal(-signs, order)
                term, order, border = term.sparse, order + len(signs), np.append(border, -signs)
            block = self._triangle(f"term {number}", term)
            blocks[f"term {number}"] = block._replace(values=weight * block.values)
        return Assembled(self._summed(blocks, order), self._factoriser, border)

    def _support(self, role: str, nonzero: Mask) -> Mask:
        """Where a dense block has ever had an entry."""
        known = self._supports.get(role)
        if known is None or known.shape != nonzero.shape:
            known = self._supports[role] = nonzero
        elif (nonzero > known).any():
            known = self._supports[role] = nonzero | known
        return known

    def _beside(self, role: str, matrix: Any, first: int) -> _Block:
        """The transpose of `matrix`, in the columns from `first` on."""
        if isinstance(matrix, np.ndarray):
            support = self._support(role, matrix != 0)
            return _Block((support, first), lambda: _shifted(np.nonzero(support), first), matrix[support])

        def places() -> tuple[Indices, Indices]:
            return _shifted((np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices), first)

        return _Block((matrix.indptr, matrix.indices, first), places, matrix.data)

    def _triangle(self, role: str, term: Symmetric) -> _Block:
        if isinstance(term, Sparse):
            pattern = term.pattern
            return _Block((pattern.rows, pattern.starts), lambda: (pattern.rows, pattern.columns), term.values)
        if isinstance(term, Banded):
            lengths = [term.n - d for d in range(term.width + 1)]

            def places() -> tuple[Indices, Indices]:
                rows = np.concatenate([np.arange(length) for length in lengths])
                return rows, rows + np.repeat(np.arange(len(lengths)), lengths)

            return _Block((lengths,), places, np.concatenate([band[:k] for band, k in zip(term.bands, lengths)]))
        square = term.dense()
        support = self._support(role, np.triu(square != 0))
        return _Block((support,), lambda: np.nonzero(support), square[support])

    def _summed(self, blocks: dict[str, _Block], order: int) -> Sparse:
        if self._pattern is None or self._pattern.n != order:
            self._pattern, self._slots = None, {}
        if new := {role: block for role, block in blocks.items() if not self._is_known(role, block.key)}:
            self._extend(new, order)
        assert self._pattern is not None
        values = np.zeros(len(self._pattern.rows))
        for role, block in blocks.items():
            values[self._slots[role][1]] += block.values
        return Sparse(self._pattern, values)

    def _is_known(self, role: str, key: tuple[Any, ...]) -> bool:
        known = self._slots[role][0] if role in self._slots else ()
        return len(known) == len(key) and all(a is b or np.array_equal(a, b) for a, b in zip(known, key))

    def _extend(self, blocks: dict[str, _Block], order: int) -> None:
        old = self._pattern
        places: list[tuple[Indices, ...]] = [(np.arange(order),) * 2 if old is None else (old.rows, old.columns)]
        places += [block.places() for block in blocks.values()]
        keys, slots = distinct(np.concatenate([columns.astype(np.int64) * order + rows for rows, columns in places]))
        moved, *parts = np.split(slots, np.cumsum([len(rows) for rows, _ in places[:-1]]))
        if old is None or len(keys) > len(old.rows):
            self._pattern = Pattern(keys % order, keys // order, order)
            self._factoriser = SparseFactoriser(self._pattern)
            self._slots = {role: (key, moved[known]) for role, (key, known) in self._slots.items()}
        self._slots.update({role: (block.key, part) for (role, block), part in zip(blocks.items(), parts)})


def _shifted(places: tuple[Indices, ...], first: int) -> tuple[Indices, Indices]:
    rows, columns = places
    return columns, rows + first


def _diagonal(values: Vector, first: int) -> _Block:
    places = first + np.arange(len(values))
    return _Block((places,), lambda: (places, places), values)


def _is_full(terms: Terms, jacobian: Any) -> bool:
    if (order := sum(jacobian.shape)) > _MAX_DENSE:
        return False
    entries = 2 * (np.count_nonzero(jacobian) if isinstance(jacobian, np.ndarray) else jacobian.nnz)
    entries += max((np.count_nonzero(term.array) for _, term in terms if isinstance(term, Dense)), default=0)
    return bool(_DENSE_SHARE * entries >= order**2)


def _dense(terms: Terms, jacobian: Any) -> Dense:
    m, n = jacobian.shape
    whole = np.zeros((n + m, n + m))
    for weight, term in terms:
        whole[:n, :n] += weight * term.dense()
    whole[n:, :n] = densified(jacobian)
    whole[:n, n:] = whole[n:, :n].T
    return Dense(whole)
