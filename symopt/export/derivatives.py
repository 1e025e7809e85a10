"""What `Model.derivatives` gives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from symopt.export.box import Box, ranges_of
from symopt.export.latex import Latex
from symopt.export.listing import Sections, Written, evolution_written, latex_listing, sections_written, text_listing
from symopt.export.named import Named
from symopt.export.notation import Notation
from symopt.export.state_equations import EXPLANATION, check_exportable
from symopt.export.symbolic import Differentiator, Partial
from symopt.export.tidy import Tidier
from symopt.ir.problem import Array, Definition, Variable, new_index
from symopt.pipeline.compiled import CompiledModel
from symopt.runtime.limits import MAX_RANK
from symopt.runtime.recursion import with_deep_stack

_LETTERS = "klpqrs"
_MAX_NOTEBOOK_CHARACTERS = 30_000


class Derivatives:
    """The derivatives of the objective and of the constraints as written, in the model's own names.

    In the sympy forms a scalar is a `Symbol` and an array an `IndexedBase`. What has subscripts of its own is a
    `Lambda` of them, so `gradient["x"](3)` is the derivative by `x[3]`.
    """

    @with_deep_stack
    def __init__(self, model: CompiledModel) -> None:
        self._model, self._named = model, Named(model.problem, model.objective.constants)
        free = model.unknowns.placement.free
        self._variables = [variable for variable in model.problem.variables if variable.part_of(free).any()]
        self._partials: dict[tuple[Array, Variable], Partial] = {}
        self._ranges: dict[Any, tuple[int, int]] = {}
        self._tidy = Tidier(Box(self._named.constants, self._ranges))

    def _differentiator(self, order: int) -> Differentiator:
        check_exportable(self._model.problem, "sympy")
        skipped = (order - 1) * max((len(variable.shape) for variable in self._variables), default=0)
        letters = (_LETTERS[skipped:] or _LETTERS) * MAX_RANK
        indices = {variable: tuple(map(new_index, letters[: len(variable.shape)])) for variable in self._variables}
        for variable, own in indices.items():
            self._ranges.update(ranges_of(variable, own))
        return Differentiator(self._named, indices, self._tidy, self._partials)

    @cached_property
    def _first(self) -> list[Partial]:
        differentiator, objective = self._differentiator(1), self._named.objective
        found = {partial.by[0]: partial for partial in differentiator.derivatives(objective)}
        return [found.get(variable) or differentiator.partial(objective, variable, {}) for variable in self._variables]

    @cached_property
    def _second(self) -> list[Partial]:
        differentiator = self._differentiator(2)
        return [second for first in self._first for second in differentiator.derivatives(first, first.by[0].offset)]

    @cached_property
    def _row_slopes(self) -> list[Partial]:
        differentiator = self._differentiator(1)
        return [partial for row in self._named.rows for partial in differentiator.derivatives(row)]

    @cached_property
    def _row_curvatures(self) -> list[Partial]:
        differentiator = self._differentiator(2)
        return [
            second for first in self._row_slopes for second in differentiator.derivatives(first, first.by[0].offset)
        ]

    def _sympy(self, array: Any) -> Any:
        from symopt.export.to_sympy import as_sympy

        check_exportable(self._model.problem, "sympy")
        return as_sympy(self._named, array)

    @cached_property
    @with_deep_stack
    def objective(self) -> Any:
        return self._sympy(self._named.objective)

    @cached_property
    @with_deep_stack
    def gradient(self) -> dict[str, Any]:
        """By the name of each variable that is not wholly fixed."""
        return {partial.by[0].name: self._sympy(partial) for partial in self._first}

    @cached_property
    @with_deep_stack
    def hessian(self) -> dict[tuple[str, str], Any]:
        """By pairs of names in the order of declaration. Pairs whose derivative is zero are left out."""
        return {(partial.by[0].name, partial.by[1].name): self._sympy(partial) for partial in self._second}

    @cached_property
    @with_deep_stack
    def constraints(self) -> dict[str, Any]:
        """By name: the varying side of each, or left − right if both vary."""
        return {constraint.name: self._sympy(array) for array, constraint in self._named.constraints.items()}

    @cached_property
    @with_deep_stack
    def jacobian(self) -> dict[tuple[str, str], Any]:
        """By the names of a constraint and a variable. Pairs whose derivative is zero are left out."""
        constraints = self._named.constraints
        return {(constraints[slope.of].name, slope.by[0].name): self._sympy(slope) for slope in self._row_slopes}

    @cached_property
    @with_deep_stack
    def definitions(self) -> dict[Any, Any]:
        """What the formulas' other symbols stand for: the `let`s, their longer derivatives, and literal arrays."""
        import sympy

        from symopt.export.to_sympy import symbol_of

        named = self._named
        literals = {symbol_of(array): sympy.Array(named.constants[array].tolist()) for array in named.literals.values()}
        needed = named.needed_by([named.objective, *self._first, *self._second, *named.rows, *self._row_slopes])
        return literals | {symbol_of(array): self._sympy(array) for array in needed}

    def _sections(self, hessian: bool) -> Sections:
        sections: dict[str, Sequence[Definition]] = {}
        if not self._model.problem.is_system:
            sections |= {"Objective": [self._named.objective], "Gradient": self._first}
            sections["Hessian (symmetric; entries not shown are 0)"] = self._second if hessian else []
        sections["Constraints"] = self._named.rows
        sections["Jacobian (entries not shown are 0)"] = self._row_slopes
        sections["Hessians of the constraints"] = self._row_curvatures if hessian else []
        return sections

    def _written(self, hessian: bool, notation: type[Notation]) -> Written:
        if self._model.problem.evolves:
            return evolution_written(self._model.problem, self._named, notation)
        return sections_written(self._named, self._sections(hessian), notation)

    @with_deep_stack
    def text(self, *, hessian: bool = True) -> str:
        """The formulas in the notation of the .opt language."""
        return text_listing(self._written(hessian, Notation)) + f"\n\n{EXPLANATION}" * self._model.problem.evolves

    @with_deep_stack
    def latex(self, *, hessian: bool = True) -> str:
        """The formulas as an `aligned` environment."""
        return latex_listing(self._written(hessian, Latex))

    @with_deep_stack
    def numpy(self) -> str:
        """The source of a module that needs only numpy, with `value`, `gradient`, `hessian` and `hessp`.

        With constraints it also has `constraints`, `jacobian` and `lagrangian_hessian`.
        """
        from symopt.export.module import module_source

        check_exportable(self._model.problem, "numpy")
        return module_source(self._model)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<symopt derivatives of {self._model.name}>"

    def _repr_latex_(self) -> str | None:
        latex = self.latex()
        return f"$${latex}$$" if len(latex) <= _MAX_NOTEBOOK_CHARACTERS else None
