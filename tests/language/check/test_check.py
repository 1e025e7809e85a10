"""The meaning of the language, and the errors of the checker."""

import math

import numpy as np
import pytest

import symopt

ARRAYS = "param v = [3, 4]; param A = [[1, 2], [3, 4]]; param e = [[1, 2], [2, 1]]; var x[i in 0..3] = i + 1\n"


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("-x[1]^2 + 2^-x[0] + 2^3^x[1]", -4 + 0.5 + 512),
        ("7 div x[1] + 10*(-7 mod x[2]) + 1/2", 23.5),
        ("sum(x[i] for i in 3..0 by -2) + sum(x[i] for i in 1..0) + prod(x[i] for i in 1..0)", 7),
        ("sum(x[i] for i in 0..5/2)", 6),
        ("sum(x[i]*x[j] for i in 0..3, j in i+1..3 if j != 2)", 26),
        ("sum(x[j] for i in 0..3, j in -100..100 if i - 1 <= j <= i and j >= 0)", 16),
        ("sum(k*x[1] for k in v)", 14),
        ("sum(x[e[k, 1]]*x[e[k, 2]] for k in 1..2)", 12),
        ("sum(if i > 0 then x[i-1] else log(-x[i])*0 + 5 for i in 1..3)", 6),
        ("sum(if i < 3 and x[i+1] > 2 then x[i+1] else 0 for i in 0..3)", 7),
        ("sum(if i < 1 then sum(x[j] for j in i..i+3) else 1 for i in 0..3)", 13),
        ("mean(x) + norm(v) + len(x) + max(x) + min(x) + prod(x) + dot(v, v)", 2.5 + 5 + 4 + 4 + 1 + 24 + 25),
        ("max(x[i]*(3 - i) for i in 0..3) + min(x[0], 7, -x[1]) + mean(x[i] for i in 0..2)", 4),
        ("logsumexp(1000*x)", 4000),
        ("norm([x[2], x[3]]) + v @ A @ [x[0], x[1]]", 5 + 59),
        ("sum((transpose(A) @ A + A) @ [x[0], 0])", 28),
        ("sum(if x > 2 then x else 0)", 7),
        ("huber(x[3], 1) + huber(x[0]) + xlogy(x[0] - 1, 0) + cbrt(-8*x[0])", 2),
        ("arctan2(x[0], 1) + ln(x[0]) + π", 1.25 * math.pi),
    ],
)
def test_meaning(objective, value, backend):
    model = symopt.loads(f"{ARRAYS}minimize {objective}", backend=backend)
    assert model.value(model.x0) == pytest.approx(value, rel=1e-14)


def test_a_let_of_whole_arrays_keeps_their_subscripts():
    model = symopt.loads(f"{ARRAYS}let twice = 2*x\nminimize twice[0]")
    assert model.gradient(model.x0).tolist() == [2, 0, 0, 0]


def test_start_and_fix_statements():
    model = symopt.loads(
        "var x[1..4] = 1, y = 5; start x[i] = y*i for i in 2..4; fix x[3]; fix y = 2; minimize sum(x)*y"
    )
    assert model.x0.tolist() == [1, 10, 20] and model.value([0, 0, 0]) == 30


def test_declarations_shadow_built_ins():
    result = symopt.loads("param pi = 3; var gamma, α, e, exp; minimize (gamma - pi)^2 + α^2 + e^2 + exp^2").solve()
    assert result["gamma"] == 3


@pytest.mark.parametrize("objective", ["sqrt(x)^2", "exp(log(x))", "log(x) - log(x)", "0*sqrt(x)", "(x + 1)/(x + 1)"])
def test_the_domain_is_that_of_the_formula_as_written(objective):
    assert math.isnan(symopt.loads(f"var x; minimize {objective}").value([-1]))


@pytest.mark.parametrize(
    ("text", "said", "marked"),
    [
        ("var width; minimize widht^2", "did you mean 'width'", "widht"),
        ("var x; minimize sinn(x)", "did you mean 'sin'", "sinn(x)"),
        ("var x; minimize x(1 + x)", r"write x\*\(", "x(1 + x)"),
        ("var x; minimize sin*x", "is a function", "sin"),
        ("var x; minimize atan2(x)", "takes 2 arguments, not 1", "atan2(x)"),
        ("var x; minimize huber(1, x)", "residual first", "huber(1, x)"),
        ("var x; let r = r + x; minimize r", "a cycle of definitions: r → r", "r"),
        ("var x, x; minimize x", "already declared", "x"),
        (
            "var x[1..5]; minimize sum(x[i+1] for i in 1..5)",
            "subscript 6 is outside the range 1..5 of 'x' at i = 5",
            "i+1",
        ),
        ("var x[1..5]; minimize sum(x[i*i] for i in 1..5 if i != 3)", "subscript 16 .* at i = 4", "i*i"),
        ("var x[1..5]; minimize sum(if x[i] > 0 then x[i-1] else 0 for i in 1..5)", "subscript 0", "i-1"),
        ("var x[1..5]; let r[i in 1..2] = x[i]; minimize r[3]", "range 1..2 of 'r'", "3"),
        ("var x[1..5]; minimize sum(x[i/2] for i in 2..4)", "1.5 at i = 3, not a whole number", "i/2"),
        ("var x[1..5]; minimize x[x[1]]", "cannot depend on a variable", "x[1]"),
        ("var x[1..5]; minimize x[1, 2]", "takes 1 subscript, not 2", "x[1, 2]"),
        ("var x[1..5]; minimize x^2", "must be a scalar", "x^2"),
        ("var x[1..5]; minimize sum(x + [1, 2])", "a vector of 5 and a vector of 2", "x + [1, 2]"),
        ("var x[1..2] = [1, 2, 3]; minimize sum(x)", "expected a vector of 2", "[1, 2, 3]"),
        ("param A = [[1, 2], [3]]; var x; minimize x", "must have 2 entries", "[3]"),
        ("var x[1..3]; minimize sum([[1, 2]] @ x)", "cannot multiply a 1 × 2 matrix", "[[1, 2]] @ x"),
        ("var x; minimize sum(x for i in 1..3 by 0)", "step of this range is 0", "i in 1..3 by 0"),
        ("var x; minimize sum(x for i in 1..2, i in 1..2)", "already in use", "i in 1..2"),
        ("var x; minimize sum(x for i in 1..2 if x > 0)", "a filter", "x > 0"),
        ("var x; minimize x^2 + 10^400", "overflows", "10^400"),
        ("var x; minimize x + log(-1)", "needs a positive argument", "log(-1)"),
        ("param b = -1, a = 1 + sqrt(b); var x; minimize x", "b is -1", "sqrt(b)"),
        ("var x in [2, 1]; minimize x", "leave it no value", "x"),
        ("var x; param p = x; minimize x", "use `let`", "x"),
        ("param p = 1; var x; fix p = 2; minimize x", "needs a variable", None),
        ("var x; minimize x; maximize x", "one objective", None),
        ("var x", "no objective", None),
        ("var x; minimize x; option metod = bfgs", "did you mean 'method'", None),
        ("var x; minimize x; option method = bgfs", "did you mean 'bfgs'", None),
    ],
)
def test_errors_name_the_cause_and_the_place(text, said, marked):
    with pytest.raises(symopt.ModelError, match=said) as caught:
        symopt.loads("# a comment\n" + text)
    error = caught.value
    _, line, carets = str(error).splitlines()
    assert error.line == 2 and line.strip() == text and carets.index("^") == error.column + 1
    assert marked is None or line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("var x[1..3] = [1, 2, -1]; minimize sum(x[i] - log(x[i]) for i in 1..3)", r"log\(x\[3\]\) .* x\[3\] is -1"),
        ("var u[0..1, 0..1] = 1; start u[1, 0] = 3; minimize sum(asin(u))", r"asin\(u\[1, 0\]\) .* is 3"),
        ("param y = [1, 0]; var a; minimize sum((a - log(y))^2)", r"log\(y\[2\]\) .* y\[2\] is 0"),
        ("var x[1..2]; let r[i in 1..2] = 1/(x[i] + i - 2); minimize sum(r^2)", "divisor other than 0"),
        ("var x; minimize if x > 1 then log(x - 1) else sqrt(x - 2)", r"sqrt\(x - 2\) .* x - 2 is -2"),
        ("var x[1..2] = -1; minimize sum([[1, 2]] @ sqrt(x))", r"sqrt\(x\[1\]\)"),
        ("var x = 1000; minimize exp(x)", r"exp\(x\) overflows"),
    ],
)
def test_a_start_outside_the_domain_names_the_subexpression_and_the_element(text, said):
    with pytest.raises(symopt.ModelError, match=said):
        symopt.loads(text).solve()


def test_hostile_names_never_reach_generated_code():
    names = ["__import__", "os", "op_exp", "a0", "t0", "lambda", "None", "nan"]
    objective = " + ".join(f"cosh({name} - {k})" for k, name in enumerate(names))
    for backend in ("numpy", "native"):
        assert np.allclose(symopt.minimize(objective, backend=backend).x, range(len(names)))
