import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from symopt.errors import ModelError, Source
from symopt.language import syntax
from symopt.language.opt.parser import parse_expression, parse_model
from symopt.runtime import limits
from tests.language.grammar_support import outline


def expression(text):
    return outline(parse_expression(Source(text)))


def model(text):
    return outline(parse_model(Source(text)))


def refusal(text):
    with pytest.raises(ModelError) as caught:
        parse_model(Source(text))
    return caught.value


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("-x^2", "-(x^2)"),
        ("2^3^2", "2^(3^2)"),
        ("2**-x*y", "(2^(-x))*y"),
        ("-a*b", "(-a)*b"),
        ("+a", "a"),
        ("a + b*c mod d", "a + (b*c mod d)"),
        ("a < b or not c < d and e < f", "(a < b) or ((not (c < d)) and (e < f))"),
        ("1 + if c > 0 then a else b + 2", "1 + (if c > 0 then a else (b + 2))"),
        ("if a < 0 then 1 else if a < 1 then 2 else 3", "if a < 0 then 1 else (if a < 1 then 2 else 3)"),
        ("sum(x[i] for i in 1..n-1 by 2)", "sum(x[i] for i in (1)..(n - 1) by (2))"),
        ("sum(i*j for i in 1..2 for j in S)", "sum(i*j for i in 1..2, j in S)"),
        ("a +\n b\n", "a + b"),
    ],
)
def test_precedence(text, bracketed):
    assert expression(text) == expression(bracketed)


def test_a_chain_is_flat():
    a, b, c = (("Name", name) for name in "abc")
    assert expression("a - b + c") == ("Chain", (a, b, c), ("-", "+"))
    assert expression("a <= b < c") == ("Chain", (a, b, c), ("<=", "<"))


@pytest.mark.parametrize(("text", "value"), [("1.", 1), (".5", 0.5), ("1.e2", 100), ("2E-1", 0.2), ("1e−3", 0.001)])
def test_numbers(text, value):
    assert expression(text) == ("Number", value)


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("a − b – c", "a - b - c"),
        ("a × b · c ÷ d", "a*b*c/d"),
        ("a ≤ b ≥ c ≠ d", "a <= b >= c != d"),
        ("x² + (y + 1)⁻¹² - z[1]³", "x^2 + (y + 1)^-12 - z[1]^3"),
        ("a\xa0+\u2009b\t+ wi\u200bdth", "a + b + width"),
        ("sum(i for i ∈ 1…n) < ∞", "sum(i for i in 1..n) < inf"),
    ],
)
def test_pasted_characters(pasted, plain):
    assert expression(pasted) == expression(plain)


@pytest.mark.parametrize("name", ["π", "α_1", "x̄", "x₁", "质量", "मान", "_a"])
def test_unicode_names(name):
    assert expression(name) == ("Name", name)


@pytest.mark.parametrize(
    "name",
    ["start", "data", "option", "drop", "missing", "decimal", "as", "from", "by", "sum", "min", "IN", "If", "var"],
)
def test_keywords_serve_as_names(name):
    text = "var NAME in [0, 1]\nstart NAME = 1\nminimize NAME -\n NAME*sum(NAME for i in 1..NAME by NAME)"
    assert repr(model(text.replace("NAME", name))) == repr(model(text.replace("NAME", "zz"))).replace("zz", name)


@pytest.mark.parametrize(
    "text",
    [
        "var x; var y; minimize x + y",
        "\n\nVAR x,\n y # two\n\nMinimise x +\n  y\n",
        "var x, y\nminimize x\n  # between\n  + y;;",
        "var x, y\nminimize (x\n+\ny)",
        "var x, y\nminimize\n  x + y",
    ],
)
def test_statement_ends(text):
    assert model(text) == model("var x, y\nminimize x + y")


def test_declarations():
    param, var, let = parse_model(Source("param A; var x[i in 0..n, 1..2] in [-i, inf] = 1; let r = x"))
    assert (param.name, param.dimensions, param.value) == ("A", (), None)
    assert [clause.index for clause in var.dimensions] == ["i", None]
    assert [bound.span.text for bound in var.bounds] == ["-i", "inf"]
    assert (var.span.text, var.start.value, let.value.name) == ("x", 1, "x")


def test_assignments():
    first, second, third = parse_model(Source("fix b, x[i] = 0 for i in 1..3 if i != 2\nstart y = 2"))
    assert (first.kind, first.name, first.value) == ("fix", "b", None)
    assert (second.span.text, second.domain.condition.span.text) == ("x", "i != 2")
    assert (third.kind, third.value.value) == ("start", 2)


def test_data():
    (data,) = parse_model(Source('data t, "Time (s)" as u, 2 as y from “C:\\new\\a–b#.csv” drop missing decimal ","'))
    assert [(column.name, column.selector) for column in data.columns] == [("t", None), ("u", "Time (s)"), ("y", 2)]
    assert (data.path, data.drop_missing, data.decimal) == ("C:\\new\\a–b#.csv", True, ",")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("cg-pr", "cg-pr"),
        ("lbfgs(memory=20)", "lbfgs(memory = 20)"),
        ("cg-pr(restart = 'powell', c = -1e-3)", 'cg-pr(restart = "powell", c = -1e-3)'),
        ('"a b"', "a b"),
        ("-1e-3", -0.001),
        ("True", True),
        ("false", False),
        ("inf", math.inf),
    ],
)
def test_option_values(text, value):
    assert model(f"option key = {text}") == (("Option", "key", value),)


def test_a_span_keeps_its_brackets():
    product = parse_expression(Source("1 + \u200b(a + b)*(c)")).operands[1]
    assert product.span.text == "(a + b)*(c)"


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("minimize 2x", 11, "2*x"),
        ("minimize 2(x + 1)", 11, "'*'"),
        ("minimize (a)(b)", 13, "'*'"),
        ("minimize 2π", 11, "2*π"),
        ("minimize 1 + (x*(y + 1)\noption a = 1", 14, "never closed"),
        ("minimize x[1", 11, "never closed"),
        ("minimize (x; var y", 10, "never closed"),
        ("var x in [0, 1)", 10, "never closed"),
        ("minimize x)", 11, "no opening"),
        ("minimize if x = 1 then 2 else 3", 15, "'=='"),
        ("minimize sum(i for i = 1..3)", 22, "'in'"),
        ("minimize if x < 1 then 2", 25, "'else'"),
        ("minimize if x < 1 thne 2 else 3", 19, "did you mean 'then'"),
        ("minimze x", 1, "did you mean 'minimize'"),
        ("min x^2", 1, "did you mean 'minimize'"),
        ("n = 3", 1, "param n"),
        ("s.t. x <= 1", 1, "subject to"),
        ("minimize x subject to x <= 1", 12, "new line"),
        ("x + y <= 1", 1, "subject to"),
        ("var x >= 0", 7, "in [0, inf]"),
        ("var x = 1 >= 0", 9, "in [0, inf]"),
        ("var x = 1 in [0, 2]", 11, "in [0, inf]"),
        ("var x integer", 7, "not supported"),
        ("var x, binary y", 15, "not supported"),
        ("var x minimize x", 7, "new line"),
        ("var if", 5, "keyword"),
        ("minimize A[1][2]", 14, "A[i, j]"),
        ("minimize 1e999", 10, "overflow"),
        ("minimize 1.0D+8", 13, "'e'"),
        ("minimize √x", 10, "sqrt"),
        ("minimize x % 2", 12, "'mod'"),
        ("minimize x\x00", 11, "U+0000"),
        ('data t from "a.csv', 13, "never closed"),
        ("data t from a", 13, "quotes"),
        ('data 0 as t from "a"', 6, "from 1"),
        ("start x", 7, "needs a value"),
        ("minimize x +", 13, "end of the line"),
    ],
)
def test_slips_are_explained(text, column, words):
    error = refusal(text)
    assert words in error.message
    assert (error.line, error.column) == (1, column)


def test_an_empty_expression():
    with pytest.raises(ModelError, match="empty"):
        parse_expression(Source(" # nothing"))


@pytest.mark.parametrize(
    ("before", "after"), [("(", ")"), ("-", ""), ("x^", ""), ("if c < 0 then 1 else ", ""), ("a - f(", ")")]
)
def test_nesting_limit(before, after):
    def nested(depth):
        return f"minimize {before * depth}x{after * depth}"

    assert len(parse_model(Source(nested(limits.MAX_NESTING)))) == 1
    assert "nesting" in refusal(nested(limits.MAX_NESTING + 1)).message
    assert "nesting" in refusal(nested(50_000)).message


def test_length_is_not_nesting():
    total = parse_expression(Source(" + ".join(["(-x)^2"] * 10_000)))
    assert isinstance(total, syntax.Chain)
    assert len(total.operands) == 10_000


def test_threads_share_the_parser():
    texts = [f"var x{count}\nminimize " + " + ".join([f"x{count}^2"] * 500) for count in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(model, texts)) == [model(text) for text in texts]
