"""Lists of equations, as text or LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from symopt.export.box import ranges_of
from symopt.export.latex import Latex
from symopt.export.named import Named
from symopt.export.notation import Equation, Notation
from symopt.export.state_equations import Evolution
from symopt.export.symbolic import Partial
from symopt.ir.nodes import CONDITIONS, INFINITY, MINUS_INFINITY, ONE, Node, const, postorder, rebuilt
from symopt.ir.printer import SUM, unused_name
from symopt.ir.problem import Array, Constraint, Definition, Problem
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.unknowns import Unknowns
from symopt.runtime.recursion import with_deep_stack

_LINE = 110
_WORTH_A_NAME = 60  # nodes in a part that occurs more than once
_MAX_SHOWN_NODES = 2000  # in a notebook
_MAX_SHOWN_ENTRIES = 50
_MAX_SHOWN_BOUNDS = 12


Sections = Mapping[str, Sequence[Definition]]


Written = Mapping[str, Sequence[Equation]]  # by title


def text_listing(written: Written) -> str:
    return "\n\n".join("\n".join([title, *map(_lines, equations)]) for title, equations in written.items())


def _lines(equation: Equation) -> str:
    """A long equation is broken between its outermost terms."""
    ranges = [f"    for {equation.ranges}"] * bool(equation.ranges)
    lines = [f"  {equation.left} ="]
    for k, part in enumerate([*_outer_terms(f" {equation.right}"), *ranges]):
        if k and len(lines[-1]) + len(part) > _LINE:
            lines.append(f"      {part.lstrip()}")
        else:
            lines[-1] += part
    return "\n".join(lines)


def _outer_terms(text: str) -> Iterator[str]:
    depth = begin = 0
    for mark in re.finditer(r"[][()]| [-+] ", text):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if depth == 0 and len(mark[0]) > 1:
            yield text[begin : mark.start()]
            begin = mark.start()
    yield text[begin:]


def latex_listing(written: Written) -> str:
    return _aligned([_row(equation) for part in written.values() for equation in part])


def evolution_written(problem: Problem, named: Named, notation: type[Notation]) -> Written:
    sections = Evolution(problem, named, notation).sections()
    literals = [_literal(notation(named.taken), array, named.constants[array]) for array in named.literals.values()]
    return sections | ({"where": literals} if literals else {})


@with_deep_stack
def model_latex(model: CompiledModel) -> str | None:
    """None for a model that is too long to be read as mathematics."""
    named, unknowns, maximize = Named(model.problem, model.objective.constants), model.unknowns, model.problem.maximize
    shown, evolution = [named.objective, *named.rows], Evolution(model.problem, named, Latex)
    lets = evolution.lets() if model.problem.evolves else []
    if (
        sum(named.bodies[array].size for array in {*shown, *named.needed_by(shown), *lets}) + evolution.size
        > _MAX_SHOWN_NODES
    ):
        return None
    written, sense = sections_written(named, {"": shown}, Latex, lets), "maximize" if maximize else "minimize"
    rows = [rf"\text{{{sense}}} \quad & {written[''][0].right}"] * (not model.problem.is_system)
    parts: dict[str, Sequence[Equation | str]] = {
        "subject to": [*written[""][1:], *_bounds(unknowns)],
        "where": [*evolution.equations(), *written.get("where", [])],
    }
    for title, lines in parts.items():
        lines = [line if isinstance(line, str) else _row(line, "=") for line in lines]
        rows += [(rf"\text{{{title}}} \quad " if k == 0 else "") + f"& {line}" for k, line in enumerate(lines)]
    return _aligned(rows)


def _row(equation: Equation, equals: str = "&=") -> str:
    return f"{equation.left} {equals} {equation.right}" + rf", \quad {equation.ranges}" * bool(equation.ranges)


def _aligned(rows: Sequence[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _bounds(unknowns: Unknowns) -> Iterator[str]:
    lower, upper, write = unknowns.placement.lower, unknowns.placement.upper, Latex(())
    if lower is None or upper is None:
        return
    bounded = [
        v for v in unknowns.variables if np.isfinite(v.part_of(lower)).any() or np.isfinite(v.part_of(upper)).any()
    ]
    for variable in bounded[:_MAX_SHOWN_BOUNDS]:
        name, sides = write.subscripted(variable.name, []), []
        for side, limits in (("min", variable.part_of(lower)), ("max", variable.part_of(upper))):
            is_uniform = limits.min() == limits.max()
            text = write.number(float(limits.min()))[0] if is_uniform else rf"{name}^{{\{side}}}"
            sides.append([text] if np.isfinite(limits).any() else [])
        yield r" \le ".join([*sides[0], name, *sides[1]])
    yield from [r"\ldots"] * (len(bounded) > _MAX_SHOWN_BOUNDS)


def sections_written(
    named: Named, sections: Sections, notation: type[Notation], lets: Sequence[Definition] = ()
) -> dict[str, list[Equation]]:
    """`lets` are shown as well as those that the sections need."""
    shown = [array for part in sections.values() for array in part]
    needed = list(dict.fromkeys([*named.needed_by(shown), *lets]))
    taken, bodies = set(named.taken), {array: named.bodies[array] for array in (*shown, *needed)}
    shorthands = _abbreviate(bodies, taken)
    write = notation(taken)

    def equation(array: Definition) -> Equation:
        constraint = named.constraints.get(array.of if isinstance(array, Partial) else array)
        clauses = () if constraint is None else constraint.clauses
        with write.indices.bound(array.indices):
            own = {clause.args[0] for clause in clauses}
            ends = {} if array in shorthands else ranges_of(array, array.indices)
            ranges = [write.ranging(*clause.args) for clause in clauses if clause.op == "over"]
            ranges += [
                write.ranging(i, const(low), const(high), ONE) for i, (low, high) in ends.items() if i not in own
            ]
            ranges += [write.filter(clause.args[0]) for clause in clauses if clause.op == "where"]
            left, right = write(array.at(*array.indices)), write(bodies[array])
            if constraint is not None and array in named.constraints:
                left, right = _between_limits(write, constraint, left, right)
            return Equation(left, right, ", ".join(ranges))

    literals = [_literal(write, array, named.constants[array]) for array in named.literals.values()]
    written = {title: list(map(equation, part)) for title, part in sections.items()}
    written["where"] = literals + list(map(equation, (*needed, *shorthands)))
    return {title: equations for title, equations in written.items() if equations}


def _between_limits(write: Notation, constraint: Constraint, name: str, body: str) -> tuple[str, str]:
    lower, upper, (at_most, at_least, equal) = constraint.lower, constraint.upper, write.relations
    if lower is upper or upper is INFINITY:
        return name, f"{body} {equal if lower is upper else at_least} {write(lower, SUM)}"
    before = "" if lower is MINUS_INFINITY else f"{write(lower, SUM)} {at_most} "
    return before + name, f"{body} {at_most} {write(upper, SUM)}"


def _literal(write: Notation, array: Array, values: Any) -> Equation:
    def nested(part: Any) -> str:
        return f"[{', '.join(map(nested, part))}]" if isinstance(part, list) else write.number(part)[0]

    is_long = isinstance(write, Latex) and array.size > _MAX_SHOWN_ENTRIES
    return Equation(write.name(array.name), r"[\ldots]" if is_long else nested(values.tolist()))


def _abbreviate(bodies: dict[Definition, Node], taken: set[str]) -> dict[Definition, None]:
    """Give each long part that occurs more than once a name and a body of its own."""
    order = postorder(bodies.values())
    uses = Counter(arg for node in order for arg in node.args) + Counter(bodies.values())
    span, shorthands, done = next(iter(bodies)).span, dict[Definition, None](), dict[Node, Node]()
    for node in order:
        part = done[node] = rebuilt(node, [done[arg] for arg in node.args])
        if uses[node] > 1 and part.size >= _WORTH_A_NAME and part.op not in (*CONDITIONS, "over", "where"):
            indices = tuple(index for index in postorder([part]) if index.op == "index" and index in part.free)
            taken.add(name := unused_name([f"s{len(shorthands) + 1}"], taken))
            shorthand = Definition(name, span, (0,) * len(indices), (0,) * len(indices), indices, part)
            shorthands[shorthand], done[node] = None, shorthand.at(*indices)
    bodies.update({array: done[body] for array, body in bodies.items()})
    bodies.update({shorthand: shorthand.body for shorthand in shorthands})
    return shorthands
