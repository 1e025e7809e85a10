"""The indices of the loops that lowering makes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from symopt.errors import Span
from symopt.language import syntax
from symopt.language.ampl.facts import Facts
from symopt.language.ampl.output import Output
from symopt.language.ampl.scope import Loop
from symopt.language.syntax import Expression


class Indices:
    def __init__(self, output: Output) -> None:
        self._output, self.facts = output, Facts()

    @contextlib.contextmanager
    def own_indices(self) -> Iterator[None]:
        """Free the names of the indices that are made inside."""
        enclosing = dict(self.facts.indices)
        yield
        self.facts.indices = enclosing

    def new_index(self, hint: str | None, first: Expression, span: Span) -> syntax.Name:
        name = self._output.unused(hint or "k", self.facts.indices)
        self.facts.indices[name] = self.facts.is_nonnegative(first)
        return syntax.Name(span, name)

    def run(self, loop: Loop, hint: str | None, over: syntax.Range) -> syntax.Name:
        """Add a clause to the loop, and return its index."""
        rises = over.step is None or self.facts.is_nonnegative(over.step)
        index = self.new_index(hint, over.start if rises else over.stop, over.span)
        loop.clauses.append(syntax.Clause(over.span, index.name, over))
        return index
