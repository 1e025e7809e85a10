"""The derivatives read as a person would write them."""

import sympy

import symopt
from symopt.export.to_sympy import MaxOver

CHAIN = "param n = 1000\nvar x[1..n]\nminimize sum((x[i+1] - x[i])^2 for i in 1..n-1)"


def test_text_keeps_names_and_sums():
    text = symopt.loads("param t = [1, 2]\nvar rate\nminimize sum(exp(rate*t))").derivatives().text()
    assert "∂f/∂rate = sum(t[i]*exp(rate*t[i]) for i in 1..2)\n" in text
    assert text.endswith("∂²f/∂rate² = sum(t[i]^2*exp(rate*t[i]) for i in 1..2)")


def test_a_general_element_stands_for_a_whole_array():
    text = " ".join(symopt.loads(CHAIN).derivatives().text(hessian=False).split())
    assert "(if 2 <= k then 2*(x[k] - x[k - 1]) else 0)" in text
    assert "(if k <= n - 1 then -2*(x[k + 1] - x[k]) else 0)" in text
    assert text.endswith("for k in 1..1000") and "Hessian" not in text


def test_a_repeated_long_part_is_written_once():
    terms = " + ".join(f"sin({k}*x*y)" for k in range(2, 30))
    text = symopt.loads(f"var x, y\nminimize exp({terms})").derivatives().text(hessian=False)
    assert "exp(s" in text and text.count("sin(29*x*y)") <= 2


def test_sympy_objects_use_plain_symbols():
    derivatives, (x, y) = (
        symopt.loads("var x, y\nminimize 100*(y - x^2)^2 + (1 - x)^2").derivatives(),
        sympy.symbols("x y"),
    )
    f = 100 * (y - x**2) ** 2 + (1 - x) ** 2
    assert derivatives.objective == f
    assert sympy.expand(derivatives.gradient["x"] - f.diff(x)) == 0
    assert derivatives.hessian["x", "y"] == -400 * x
    assert list(derivatives.hessian) == [("x", "x"), ("x", "y"), ("y", "y")]


def test_an_array_gives_a_lambda_of_its_subscripts():
    derivatives, x, n = symopt.loads(CHAIN).derivatives(), sympy.IndexedBase("x"), sympy.Symbol("n")
    assert isinstance(derivatives.objective, sympy.Sum)
    assert derivatives.gradient["x"](5).subs(n, 1000) == 4 * x[5] - 2 * x[4] - 2 * x[6]
    assert derivatives.hessian["x", "x"](5, 6).subs(n, 1000) == -2


def test_a_maximum_over_a_range_can_be_written_out():
    objective, x = symopt.loads("var x[1..2]\nminimize max(x)").derivatives().objective, sympy.IndexedBase("x")
    assert isinstance(objective, MaxOver) and objective.doit() == sympy.Max(x[1], x[2])


def test_latex_keeps_sums_and_escapes_names():
    latex = symopt.loads("param t = [1, 2]\nvar half_life, β\nminimize sum(half_life*t^β)").derivatives().latex()
    assert r"\frac{\partial f}{\partial \mathit{half\_life}} &= \sum_{i = 1}^{2} t_{i}^{\beta}" in latex


def test_a_model_shows_as_mathematics():
    latex = symopt.loads("var k in [0, inf], u[0..2]\nlet s = sum(u^2)\nmaximize -s/3 - 2*pi*k")._repr_latex_()
    assert latex == (
        "$$\\begin{aligned}\n"
        r"\text{maximize} \quad & \frac{-s}{3} - 2 \, \pi \, k \\" + "\n"
        r"\text{subject to} \quad & 0 \le k \\" + "\n"
        r"\text{where} \quad & s = \sum_{i = 0}^{2} u_{i}^{2}" + "\n\\end{aligned}$$"
    )


def test_a_huge_model_falls_back_to_its_repr():
    terms = " + ".join(f"(x - {k})^2" for k in range(1000))
    assert symopt.loads(f"var x\nminimize {terms}")._repr_latex_() is None


def test_a_branch_inside_a_sum_works_with_sympy_s_own_tools():
    model = symopt.loads("var x\nminimize sum(if x < i then x^2 else i*x^3 for i in 1..4 if i != 2)")
    derivatives, x = model.derivatives(), sympy.Symbol("x")
    slope = model.gradient([1.5])[0]
    assert derivatives.gradient["x"].subs(x, 1.5).doit() == slope
    assert derivatives.objective.diff(x).subs(x, 1.5).doit() == slope
    assert sympy.lambdify(x, derivatives.gradient["x"])(1.5) == slope
    assert r"\begin{cases}" in sympy.latex(derivatives.objective)
