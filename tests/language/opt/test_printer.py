import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symopt.errors import Source, Span
from symopt.language import syntax
from symopt.language.opt.parser import parse_model
from symopt.language.opt.printer import format_model
from tests.language.grammar_support import outline

NOWHERE = Span(Source(""), 0, 0)
LEVELS = [["or"], ["and"], ["<", "==", ">="], ["+", "-"], ["*", "/", "@", "div", "mod"]]


def node(kind, *fields):
    return st.builds(kind, st.just(NOWHERE), *fields)


def several(items, fewest=1):
    return st.lists(items, min_size=fewest, max_size=3).map(tuple)


@st.composite
def chains(draw, inner):
    operands, level = draw(several(inner, 2)), draw(st.sampled_from(LEVELS))
    return syntax.Chain(NOWHERE, operands, tuple(draw(st.sampled_from(level)) for _ in operands[1:]))


def compounds(inner):
    clause = node(syntax.Clause, st.just("i"), inner | node(syntax.Range, inner, inner, st.none() | inner))
    return st.one_of(
        chains(inner),
        node(syntax.Unary, st.sampled_from(["-", "not"]), inner),
        node(syntax.Power, inner, inner),
        node(syntax.Conditional, inner, inner, inner),
        node(syntax.Subscript, st.just("x"), several(inner)),
        node(syntax.Call, st.just("f"), several(inner, 0)),
        node(syntax.ArrayLiteral, several(inner)),
        node(syntax.Reduction, st.just("sum"), inner, st.builds(syntax.Domain, several(clause), st.none() | inner)),
    )


LEAVES = node(syntax.Number, st.floats(0, 1e300)) | node(
    syntax.Name, st.sampled_from(["a", "by", "start", "long_" * 6])
)


@settings(max_examples=150)
@given(st.recursive(LEAVES, compounds, max_leaves=15))
def test_any_expression_reads_back(tree):
    statements = (syntax.Param(NOWHERE, "start"), syntax.Objective(NOWHERE, False, tree))
    assert outline(parse_model(Source(format_model(statements)))) == outline(statements)


@pytest.mark.parametrize(
    "text",
    [
        "-x^2 + (-x)^2",
        "a - (b - c)",
        "a/(b*c)",
        "2^-x",
        "(2^3)^4",
        "1700000000.1234567 + 1e-300",
        "(if a < 0 then 1 else 2) + 3",
    ],
)
def test_only_needed_brackets_and_every_digit(text):
    assert format_model(parse_model(Source(f"minimize (({text}))"))) == f"minimize {text}\n"


def test_every_statement():
    text = (
        "param A\n"
        "param c[i in 1..n] = i/n\n"
        """data t, 'a "b"' as u, 2 as y from "C:\\f.csv" drop missing decimal ","\n"""
        "var x[0..1, 1..2] in [-inf, 1] = [[1, 2], [3, 4]]\n"
        "fix x[i, 1] = 0 for i in 0..4 by 2 if i != 2\n"
        "fix b\n"
        "start z = 1\n"
        "let r[i in 1..2] = x[0, i]\n"
        "maximize sum(r)\n"
        "option method = lbfgs(memory = 20)\n"
        'option label = "true"\n'
        "option trace = true\n"
        "option gtol = -1e-10\n"
    )
    assert format_model(parse_model(Source(text))) == text


def test_long_lines_break_between_terms():
    statements = parse_model(Source("minimize " + " + ".join(f"(x{i} - 2*y{i})^2" for i in range(200))))
    lines = format_model(statements).splitlines()
    assert max(map(len, lines)) <= 100
    assert all(line.startswith("    + (") for line in lines[1:])
