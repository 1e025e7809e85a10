"""Lowering outputs to stages. A sum stays a pattern over its index set, so the cost follows the text, not n."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, slot
from symopt.compiler import kernels
from symopt.compiler.blocks import Block, Operand, learn
from symopt.compiler.kernel_splitting import KernelSplitter, is_varied
from symopt.compiler.plan import Piece, Plan
from symopt.compiler.stages.base import Constants, LinearMap, Stage
from symopt.compiler.stages.kernel import KernelStage
from symopt.compiler.stages.matrix import MatrixStage
from symopt.ir.evaluate import IDENTITIES, Evaluator
from symopt.ir.index_sets import (
    POINT,
    ROW,
    Affine,
    Positions,
    Scope,
    check_stored,
    combined,
    extremes,
    row_major,
    spread,
)
from symopt.ir.linear import linear_terms, scaled
from symopt.ir.nodes import Node, apply, const, is_sum, make
from symopt.ir.problem import Array, Definition, MatrixProduct, Output, Variable, Watched

Rewriter = Callable[[Node, Iterable[Node]], Node]  # gives a formula as it is compiled, inside loops over some indices
_FOLDED_SLICES = 6
_MAX_LONE_OPERATIONS = 80  # a longer scalar sum is split, so that its terms can share kernels


class _Term(NamedTuple):
    """A scalar term that waits for others of its shape."""

    node: Node
    target: Block
    operands: list[Operand | Node]  # a node is a constant


class _Pending(NamedTuple):
    """A stage whose level is not known yet, nor where the outputs begin."""

    shape: tuple[int, ...]
    kernel: Node
    operands: dict[Node, Access]
    labels: dict[int, Node]
    block: Block
    target: Positions


class Lowering:
    def __init__(self, rewritten: Rewriter, constants: Constants, variables: int) -> None:
        self.rewritten, self.constants, self.watched = rewritten, constants, Watched(constants)
        self.variables = self.size = variables
        self.splitter = self.scalar_splitter = KernelSplitter()
        self.blocks: list[Block] = []
        self.whole_stages: list[Stage] = []
        self.pending: list[_Pending] = []
        self.terms: dict[Node, list[_Term]] = {}
        self.pieces: list[Piece] = []
        self.data: list[Any] = []
        self.data_size = 0
        self._memo: dict[Hashable, Any] = {}

    @np.errstate(all="ignore")
    def plan(self, roots: Sequence[Output] | Node) -> Plan:
        """A node is a lone objective."""
        outputs, is_lone = ([Output("objective", roots)], True) if isinstance(roots, Node) else (roots, False)
        if is_varied(make("tuple", tuple(output.body for output in outputs if not output.clauses), len(outputs))):
            self.scalar_splitter = KernelSplitter(fine=True)
        written, rows = dict[str, Block](), 0
        for name, body, clauses in outputs:
            scope = self._inside(POINT, clauses).numbered() if clauses else POINT
            written[name], rows = Block(rows, scope.size, level=math.inf), rows + scope.size
            self.accumulate(body, scope, written[name])
        self._group_terms()
        inner, final = self._whole_stages(), []
        for shape, kernel, operands, labels, block, target in self.pending:
            if block.level < math.inf:
                inner.append(KernelStage(shape, kernel, operands, labels, target, block.level, block.differentiated))
            else:
                places = None if is_lone else combined(shape, self.size, (1, target))
                final.append(KernelStage(shape, kernel, operands, labels, places, math.inf))
        return Plan(
            variables=self.variables,
            size=self.size,
            inner=tuple(sorted(inner, key=lambda stage: stage.level)),
            final=tuple(final),
            outputs={} if is_lone else {name: slice(b.offset, b.offset + b.size) for name, b in written.items()},
            blocks=tuple(self.blocks),
            degrees={name: block.degree for name, block in written.items()},
            pieces=tuple(self.pieces),
            data=np.concatenate([np.empty(0), *self.data]),
            shaping=frozenset(self.watched.read),
        )

    def _whole_stages(self) -> list[Stage]:
        return list(self.whole_stages)

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _evaluator(self, scope: Scope) -> Evaluator:
        return self._once(scope, lambda: Evaluator(scope, self.watched))

    def _inside(self, scope: Scope, clauses: tuple[Node, ...]) -> Scope:
        return self._once((scope, clauses), lambda: self._evaluator(scope).entered(clauses).scope)

    def _block(self, size: int, differentiated: bool) -> Block:
        check_stored(self.size - self.variables + size)
        self.blocks.append(Block(self.size, size, differentiated))
        self.size += size
        return self.blocks[-1]

    def _block_for(self, node: Node, scope: Scope, differentiated: bool) -> Block:
        """For a reduction, or for its terms."""
        return self._block(scope.size, differentiated)

    def accumulate(self, root: Node, scope: Scope, target: Block) -> None:
        """Add `root`, at each point of `scope`, to the element of `target` that the scope's ROW gives."""
        if scope.size == 0:
            return
        splitter, indices = self.scalar_splitter if scope is POINT else self.splitter, scope.indices.keys() - {ROW}

        def is_split(node: Node) -> bool:
            bulk = splitter.bulk(node)
            return (
                bulk.has_sum or not splitter.fits(node) or (scope is POINT and bulk.operations > _MAX_LONE_OPERATIONS)
            )

        sums: dict[tuple[Node, ...], Node] = {}
        fused: list[Node] = []
        for term, coefficient in linear_terms(splitter.narrowed(root), is_split).items():
            if term.varying and is_sum(term) and len(term.args) > 1 and indices <= term.free:
                body, clauses = scaled(coefficient, term.args[0]), term.args[1:]
                sums[clauses] = sums[clauses] + body if clauses in sums else body
            elif scope is POINT:
                self._add_scalar(scaled(coefficient, term), target)
            elif fused and splitter.fits(both := fused[-1] + scaled(coefficient, term)):
                fused[-1] = both
            else:
                fused.append(scaled(coefficient, term))
        for node in fused:
            self._add_stage(node, scope, target)
        for clauses, body in sums.items():
            self.accumulate(body, self._inside(scope, clauses), target)

    def _abstracted(self, node: Node, scope: Scope, target: Block, keep_literals: bool) -> tuple[Node, dict[Node, Any]]:
        """The kernel, and for each input its operand, or the node if it is constant."""

        def operand(leaf: Node) -> Operand:
            key = (leaf, scope, target.differentiated)
            return self._once(key, lambda: self._operand(leaf, scope, target.differentiated)._replace(leaf=leaf))

        def identify(leaf: Node) -> tuple[str, Hashable]:
            if not leaf.varying:
                return "data", leaf
            role, positions, *_ = operand(leaf)
            return role, positions if isinstance(positions, Affine) else leaf

        kernel, leaves = kernels.abstracted(node, identify, keep_literals)
        return kernel, {name: operand(leaf) if leaf.varying else leaf for name, leaf in leaves.items()}

    def _add_stage(self, node: Node, scope: Scope, target: Block) -> None:
        self._add_kernel(*self._abstracted(node, scope, target, keep_literals=True), scope, target)

    def _add_kernel(self, kernel: Node, sources: dict[Node, Any], scope: Scope, target: Block) -> None:
        learn(target, kernel, sources, scope, self.variables)
        self._emit(kernel, sources, scope, target)

    def _emit(self, kernel: Node, sources: dict[Node, Any], scope: Scope, target: Block) -> None:
        operands = {
            name: self._constants((source,), scope) if isinstance(source, Node) else Access(Buffer.VALUES, source[1])
            for name, source in sources.items()
        }
        positions = combined(scope.shape, target.offset, (1, scope.indices[ROW]))
        leaves = {name: source if isinstance(source, Node) else source.leaf for name, source in sources.items()}
        labels = {name.value.number: leaf for name, leaf in leaves.items() if leaf is not None}
        self.pending.append(_Pending(scope.shape, kernel, operands, labels, target, positions))

    def _add_scalar(self, node: Node, target: Block) -> None:
        kernel, sources = self._abstracted(node, POINT, target, keep_literals=False)
        learn(target, kernel, sources, POINT, self.variables)
        self.terms.setdefault(kernel, []).append(_Term(node, target, list(sources.values())))
        self._memo["inputs", kernel] = list(sources)

    def _group_terms(self) -> None:
        """Make one stage of the scalar terms that have one shape and one level."""
        for kernel, terms in self.terms.items():
            groups: dict[Hashable, list[_Term]] = {}
            for term in terms:
                groups.setdefault((term.target.level, term.target.differentiated), []).append(term)
            for group in groups.values():
                if len(terms) == 1:
                    self._emit(*self._abstracted(group[0].node, POINT, group[0].target, True), POINT, group[0].target)
                    continue
                operands = {}
                for name, column in zip(self._memo["inputs", kernel], zip(*(term.operands for term in group))):
                    if isinstance(column[0], Node):
                        operands[name] = self._constants(column, POINT, listed_as=1)
                    else:
                        places = np.array([extremes(operand.positions, ())[0] for operand in column])
                        operands[name] = Access(Buffer.VALUES, places)
                offsets = np.array([term.target.offset for term in group])
                targets = (
                    offsets if np.ptp(offsets) or group[0].target.level < math.inf else Affine(int(offsets[0]), (0,))
                )
                self.pending.append(_Pending((len(group),), kernel, operands, {}, group[0].target, targets))

    def _constants(self, nodes: tuple[Node, ...], scope: Scope, listed_as: int = 0) -> Access:
        """Store constants, each only along the axes on which it varies. `listed_as` is the stride of a list."""

        def store() -> Access:
            piece = Piece(self.data_size, nodes, scope)
            numbers = piece.evaluated(Evaluator(scope, self.constants))
            lengths = numbers.shape if numbers.ndim and not listed_as else (1,) * len(scope.shape)
            strides = tuple(step * (length > 1) for step, length in zip(row_major(lengths).strides, lengths))
            self.pieces.append(piece)
            self.data.append(numbers.ravel())
            self.data_size += numbers.size
            return Access(Buffer.DATA, Affine(piece.offset, (listed_as,) if listed_as else strides))

        return self._once((nodes, scope, listed_as), store)

    def _operand(self, leaf: Node, scope: Scope, differentiated: bool) -> Operand:
        if leaf.op == "element":
            if leaf.value.size == 0:  # only in a branch not taken
                block = self._block(1, differentiated)
                return Operand("intermediate", Affine(block.offset, (0,) * len(scope.shape)), block)
            offset, source = self._stored(leaf.value)
            positions = combined(scope.shape, offset, (1, self._evaluator(scope).place(leaf)))
            return Operand("intermediate" if source else "variable", positions, source)
        outer, place = self._projected(scope, leaf)
        differentiated &= leaf.value != "peak"
        block = self._once(("reduced", leaf, outer, differentiated), lambda: self._reduced(leaf, outer, differentiated))
        role = "peak" if leaf.value == "peak" else "intermediate"
        return Operand(role, combined(scope.shape, block.offset, (1, place)), block)

    def _projected(self, scope: Scope, leaf: Node) -> tuple[Scope, Positions]:
        """The distinct points at which a leaf is computed, and the one that each point of the scope reads."""
        outer, place = self._once((scope, leaf.free), lambda: scope.projected(leaf.free))
        return outer if leaf.free else POINT, place

    def _stored(self, array: Array) -> tuple[int, Block | None]:
        """Where an array's elements begin among the values, and its block unless it is a variable."""
        if isinstance(array, Variable):
            return array.offset, None
        block = self._once(array, lambda: self._filled(array))
        return block.offset, block

    def _filled(self, array: Array) -> Block:
        if isinstance(array, Definition):
            block = self._block(array.size, True)
            self.accumulate(self.rewritten(array.body, array.indices), Scope.of(array, array.indices), block)
            return block
        assert isinstance(array, MatrixProduct)
        offset, source = self._stored(array.operand)
        block, matrix = self._block(array.size, True), self.constants[array.matrix]
        per_row = matrix.size / array.shape[0]  # of a sparse matrix, `size` counts the stored entries
        block.support = min(per_row * (source.support if source else 1), self.variables)
        block.footprint = None
        block.level, block.degree = (source.level + 1, source.degree) if source else (1, 1)
        places = slice(offset, offset + array.operand.size), slice(block.offset, block.offset + block.size)
        columns = math.prod(array.shape[1:])
        self.whole_stages.append(MatrixStage(LinearMap(array.matrix, array.transposed, *places, columns), block.level))
        return block

    def _reduced(self, node: Node, outer: Scope, differentiated: bool) -> Block:
        inner, result = self._inside(outer, node.args[1:]), self._block_for(node, outer, differentiated)
        if node.value == "sum":
            self.accumulate(node.args[0], inner, result)
            return result
        terms = self._block_for(node, inner, differentiated)
        self.accumulate(node.args[0], inner.numbered(), terms)
        if node.value != "prod" and inner.size and isinstance(inner.indices[ROW], Affine):
            self._fold_rows(terms, "min" if node.value == "min" else "max", result)
            return result
        rows = spread(inner.indices[ROW], inner.shape) if inner.size else np.empty(0, np.int64)
        self._fold(terms, rows, node.value, result)
        return result

    def _add_fold(
        self, kernel: Node, sources: dict[Node, Any], scope: Scope, target: Block, owners: Positions, result: Block
    ) -> None:
        """Each point works towards the element of `result` that `owners` gives."""
        self._add_kernel(kernel, sources, scope, target)

    def _fold_rows(self, terms: Block, op: str, result: Block) -> None:
        """The extreme of each of the equal rows, several slices at a time. Slices may overlap, so no list is needed."""
        names = [slot("intermediate", k) for k in range(_FOLDED_SLICES)]
        kernel = functools.reduce(lambda a, b: apply(op, a, b), names)
        while terms is not result:
            width = terms.size // result.size
            shape = (result.size, -(-width // _FOLDED_SLICES))
            folded = result if shape[1] == 1 else self._block(math.prod(shape), terms.differentiated)
            starts = [terms.offset + min(k * shape[1], width - shape[1]) for k in range(_FOLDED_SLICES)]
            sources = {name: Operand("intermediate", Affine(at, (width, 1)), terms) for name, at in zip(names, starts)}
            self._add_fold(kernel, sources, Scope(shape, {}).numbered(), folded, Affine(0, (1, 0)), result)
            terms = folded

    def _fold(self, terms: Block, rows: Any, kind: str, result: Block) -> None:
        """Combine each row's terms in pairs, again and again. Unlike logarithms, this is exact at a zero factor."""
        a, b = slot("intermediate", 0), slot("intermediate", 1)

        def add(kernel: Node, places: list[Any], source: Block, target: Block, written: Any) -> None:
            if len(written):
                sources = {
                    name: Operand("intermediate", source.offset + at, source) for name, at in zip((a, b), places)
                }
                owners = rows[places[0]] if places else written
                self._add_fold(kernel, sources, Scope(written.shape, {ROW: written}), target, owners, result)

        while len(rows) and (same := rows[1:] == rows[:-1]).any():
            firsts = np.flatnonzero((np.arange(len(rows)) - np.searchsorted(rows, rows)) % 2 == 0)
            paired, folded = np.append(same, False)[firsts], self._block(len(firsts), terms.differentiated)
            pair = apply({"prod": "mul", "peak": "max"}.get(kind, kind), a, b)
            add(pair, [firsts[paired], firsts[paired] + 1], terms, folded, np.flatnonzero(paired))
            add(a, [firsts[~paired]], terms, folded, np.flatnonzero(~paired))
            terms, rows = folded, rows[firsts]
        add(a, [np.arange(len(rows))], terms, result, rows)
        add(const(IDENTITIES[kind]), [], terms, result, np.setdiff1d(np.arange(result.size), rows))
