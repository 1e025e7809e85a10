"""Checking a `fit` statement: from its two sides to observations and their distribution."""

from __future__ import annotations

from symopt.errors import ModelError, counted
from symopt.ir.distributions import DISTRIBUTIONS, NORMAL, Distribution
from symopt.ir.nodes import ONE, ZERO
from symopt.ir.observations import Observations
from symopt.ir.problem import new_index
from symopt.language import syntax
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.namespace import Namespace
from symopt.language.check.values import axes, describe, elementwise, up_to


def checked_fit(statement: syntax.Fit, expressions: ExpressionChecker) -> Observations:
    clauses = expressions.enter(statement.domain) if statement.domain else ()
    observed, span = expressions.value(statement.observed), statement.span
    if observed.node.varying:
        raise ModelError("the left side of '~' is the data, and cannot depend on a variable", span)
    distribution, written = _distribution(statement.model, expressions.names)
    arguments = [expressions.value(argument) for argument in written]
    shape = elementwise(ZERO, [observed, *arguments], statement.model.span).shape
    if shape != observed.shape:
        raise ModelError(f"the left side of '~' is a scalar, but the right is {describe(shape)}", span)
    if distribution is not None and "trials" in distribution.parameters and arguments[0].node.varying:
        raise ModelError("the number of trials is data, and cannot depend on a variable", written[0].span)
    if not any(argument.node.varying for argument in arguments):
        raise ModelError(
            "there is nothing to fit; each coefficient needs a name, as in 'y ~ a + b*x'", statement.model.span
        )
    positions = [new_index(axis.value.name, span) for axis in axes(len(shape))]
    clauses += tuple(map(up_to, positions, shape))
    if not (size := expressions.subscripts.inside(clauses).scope.size):
        raise ModelError("this fit has no observations", span)
    nodes, spans = [argument.at(*positions) for argument in arguments], [argument.span for argument in written]
    if distribution is None:
        nodes, spans = [*nodes, ONE], spans * 2
    law = distribution or NORMAL
    return Observations(span, observed.at(*positions), law, tuple(nodes), tuple(spans), clauses, size, not distribution)


def _distribution(
    model: syntax.Expression, names: Namespace
) -> tuple[Distribution | None, tuple[syntax.Expression, ...]]:
    """With its arguments; or None, with the formula of a plain fit."""
    if not isinstance(model, syntax.Call) or model.name not in DISTRIBUTIONS or model.name in names.functions:
        return None, (model,)
    distribution, count = DISTRIBUTIONS[model.name], len(model.arguments)
    if count == len(distribution.parameters):
        return distribution, model.arguments
    if model.name == "gamma" and count == 1:  # the function
        return None, (model,)
    wanted = counted(len(distribution.parameters), "argument")
    raise ModelError(f"{distribution.signature} takes {wanted}, not {count}", model.span)
