"""The steps from AMPL text to the syntax tree: parse, declare, take in data and commands, lower."""

from __future__ import annotations

from symopt.errors import ModelError, Source, Span
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.audit import audit
from symopt.language.ampl.bounds import applied_as_bounds
from symopt.language.ampl.commands import Commands, check_values
from symopt.language.ampl.declarations import Declarations
from symopt.language.ampl.evaluate import Evaluator
from symopt.language.ampl.expressions import Lowering
from symopt.language.ampl.output import Output
from symopt.language.ampl.parser import parse
from symopt.language.ampl.scope import Scope
from symopt.language.ampl.symbols import Entity, Symbols
from symopt.language.syntax import Statement
from symopt.runtime.recursion import TooDeep, with_deep_stack


def parse_ampl(model: Source, data: Source | None = None) -> tuple[Statement, ...]:
    """The model as .opt statements, whose spans point into the AMPL text."""
    try:
        return _read(model, data)
    except TooDeep as error:
        raise ModelError(error.message, Span(model, 0, 0)) from None


@with_deep_stack
def _read(model: Source, data: Source | None) -> tuple[Statement, ...]:
    statements = parse(model, data_file=data)
    if data is not None:
        declared = [statement.name for statement in statements if isinstance(statement, tree.Declaration)]
        given = parse(data, in_data=True, declared=declared)
        tables = [statement for statement in given if isinstance(statement, tree.Data)]
        statements = [*tables, *statements, *(statement for statement in given if not isinstance(statement, tree.Data))]
    return _translate(statements)


def _translate(statements: list[Statement]) -> tuple[Statement, ...]:
    symbols = Symbols()
    for statement in statements:
        if isinstance(statement, tree.Declaration):
            symbols.declare(statement)
    evaluator = Evaluator(symbols)
    commands = Commands(evaluator)
    commands.run([statement for statement in statements if not isinstance(statement, tree.Declaration)])
    constraints = [entity for entity in symbols.of_kind("constraint") if entity.name not in commands.dropped]
    if _objectives(symbols, commands) and applied_as_bounds(constraints, evaluator):
        used = {name for constraint in constraints for name in symbols.uses(constraint)}
        commands.consulted |= {name for name in used if symbols.entities[name].kind != "var"}
        constraints = []
    for entity in symbols.of_kind("set", "param", "var"):
        check_values(entity, evaluator)
    return _lower(evaluator, commands, constraints)


def _lower(evaluator: Evaluator, commands: Commands, constraints: list[Entity]) -> tuple[Statement, ...]:
    symbols, output = evaluator.symbols, Output(evaluator.symbols)
    lowering = Lowering(evaluator, output)
    declarations = Declarations(lowering)
    for variable in symbols.of_kind("var"):
        if variable.is_unknown:
            output.name_of(variable)
    objectives = _objectives(symbols, commands)
    closing = [declarations.assignment(assignment) for assignment in commands.deferred]
    for objective in objectives:
        assert objective.definition is not None
        value = lowering.number(objective.definition, Scope())
        closing.append(syntax.Objective(objective.span, objective.kind == "maximize", value))
    closing += map(declarations.constraint, constraints)
    lowered = {entity.name: declarations.lower(entity) for entity in output.wanted}  # which grows meanwhile
    audit(evaluator, declarations, [*output.wanted, *objectives, *constraints], commands.deferred)
    settled = {entity.name for entity in symbols.reach(output.consulted | commands.consulted)}
    # Ranges of sets are written out where they are used, so parameters can safely go first.
    ordered = sorted(
        (entity for entity in symbols.entities.values() if entity.name in lowered), key=lambda e: e.kind != "param"
    )
    body = [_settled(s) if entity.name in settled else s for entity in ordered for s in lowered[entity.name]]
    return (*map(_settled, output.tables), *body, *closing)


def _settled(statement: Statement) -> Statement:
    """A parameter whose value has gone into numbers becomes a `let`: overriding it would not reach those numbers."""
    if isinstance(statement, syntax.Param) and statement.value is not None:
        return syntax.Let(statement.span, statement.name, statement.dimensions, statement.value)
    return statement


def _objectives(symbols: Symbols, commands: Commands) -> list[Entity]:
    """The one objective, or none."""
    found = [entity for entity in symbols.of_kind("minimize", "maximize") if entity.name not in commands.dropped]
    found = [entity for entity in found if entity.name == commands.objective] or found
    if len(found) > 1:
        raise ModelError(
            f"a second objective is not supported; choose one with 'objective {found[0].name};'", found[1].span
        )
    if found and found[0].over is not None:
        raise ModelError("an indexed objective is not supported", found[0].span)
    return found
