"""A product with a constant matrix, which stays whole for BLAS or scipy.sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from symopt.backends.loops import Buffer
from symopt.compiler.stages.base import Constants, LinearMap, Stage, Step


@dataclass(frozen=True, eq=False)
class MatrixStage(Stage):
    product: LinearMap
    level: float

    def _reversed(self, buffer: Buffer) -> list[LinearMap]:
        matrix, transposed, source, target, columns, _ = self.product
        return [LinearMap(matrix, not transposed, target, source, columns, buffer)]

    def value_steps(self) -> Sequence[Step]:
        return [self.product]

    def adjoint_steps(self) -> Sequence[Step]:
        return self._reversed(Buffer.ADJOINTS)

    def tangent_steps(self) -> Sequence[Step]:
        return [self.product._replace(buffer=Buffer.TANGENTS)]

    def second_adjoint_steps(self) -> Sequence[Step]:
        return self._reversed(Buffer.SECOND)

    def linear_maps(self) -> list[LinearMap]:
        return [self.product]

    def gradient_cost(self, constants: Constants) -> float:
        return 2.0 * constants[self.product.matrix].size * self.product.columns
