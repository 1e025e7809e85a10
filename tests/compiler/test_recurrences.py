"""Recurrences against the same formulas unrolled on jets, and their use in each part of a model."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import symopt
from tests.compiler import jets
from tests.compiler.jets import Jet

STEPS, WIDTH, LAGS = 7, 3, 2
DATA = np.random.default_rng(0).uniform(0.5, 1.5, STEPS)
HEAD = f"param d = {DATA.tolist()}\nvar p[1..{WIDTH}], u[1..{STEPS}]\n"
MEMBERS = ("a", "b", "v")  # v has a second subscript, j


def leaf(random, member, indices):
    """Its text, and its value as a function of the arrays so far and of the indices."""
    inner = random.choice([name for name in indices if name in "jk"] or ["1"])
    lag, kind = int(random.integers(1, LAGS + 1)), random.integers(7)

    def second(at):
        return at.get(inner, 1)

    if kind == 0:
        return f"p[{inner}]", lambda arrays, at: arrays["p"][second(at)]
    if kind == 1:
        return "u[i]", lambda arrays, at: arrays["u"][at["i"]]
    if kind == 2:
        return "d[i]", lambda arrays, at: Jet(DATA[at["i"] - 1])
    name = random.choice(MEMBERS)
    first, place = f"i - {lag}", lambda at: at["i"] - lag
    if "m" in indices:
        first, place = "m", lambda at: at["m"]
    elif kind == 3 and MEMBERS.index(name) < MEMBERS.index(member):
        first, place = "i", lambda at: at["i"]
    elif kind == 4:
        first, place = random.choice([("1", lambda at: 1), ("i div 2", lambda at: at["i"] // 2)])
    if name == "v":
        return f"v[{first}, {inner}]", lambda arrays, at: arrays["v"][place(at), second(at)]
    return f"{name}[{first}]", lambda arrays, at: arrays[name][place(at)]


def formula(random, member, indices, depth):
    kind = random.integers(6) if depth else -1
    if kind in (0, 1, 2):
        (a, left), (b, right), op = *(formula(random, member, indices, depth - 1) for _ in range(2)), "+-*"[kind]
        return f"({a} {op} {b})", lambda arrays, at: jets.apply(op, left(arrays, at), right(arrays, at))
    if kind == 3:
        (text, inside), name = formula(random, member, indices, depth - 1), random.choice(["sin", "tanh", "softplus"])
        return f"{name}({text})", lambda arrays, at: jets.apply(name, inside(arrays, at))
    if kind < 0 or (index := random.choice(["k", "m"])) in indices:
        return leaf(random, member, indices)
    text, term = formula(random, member, [*indices, index], depth - 1)
    name = random.choice(["sum", "sum", "mean", "prod", "logsumexp", "max"])

    def reduced(arrays, at):
        values = range(1, WIDTH + 1 if index == "k" else at["i"])
        return jets.reduce(name, [term(arrays, {**at, index: value}) for value in values])

    return f"{name}({text} for {index} in 1..{WIDTH if index == 'k' else 'i - 1'})", reduced


def random_recurrence(seed):
    """The `let`, a point, and the last elements of its arrays there."""
    random = np.random.default_rng(seed)
    bodies = {name: formula(random, name, "ij" if name == "v" else "i", 3) for name in MEMBERS}
    begins = random.choice([f"i <= {LAGS}", f"i*i < {LAGS**2 + 1}"])  # the second cannot be cut off the range
    ranges = {name: f"i in 1..{STEPS}" + f", j in 1..{WIDTH}" * (name == "v") for name in MEMBERS}
    lets = [f"{name}[{ranges[name]}] = if {begins} then p[i]*u[i] else {text}" for name, (text, _) in bodies.items()]
    lets[0] += " + v[i-1, 2]"
    x = random.uniform(0.2, 0.9, WIDTH + STEPS)
    unknowns = list(map(jets.unknown, range(len(x)), x))
    arrays = {"p": dict(enumerate(unknowns[:WIDTH], 1)), "u": dict(enumerate(unknowns[WIDTH:], 1))}
    arrays |= {name: {} for name in MEMBERS}
    for i in range(1, STEPS + 1):
        for name, j in [("a", None), ("b", None), *(("v", j) for j in range(1, WIDTH + 1))]:
            if i <= LAGS:
                value = jets.apply("*", arrays["p"][i], arrays["u"][i])
            else:
                value = bodies[name][1](arrays, {"i": i, "j": j} if j else {"i": i})
                value = jets.apply("+", value, arrays["v"][i - 1, 2]) if name == "a" else value
            arrays[name][(i, j) if j else i] = value
    return "let " + ",\n".join(lets), x, [arrays["a"][STEPS], arrays["b"][STEPS - 1], arrays["v"][STEPS, 3]]


@pytest.mark.parametrize("backend", ["numpy", "native"])
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_random_recurrences_have_the_derivatives_of_their_unrolled_form(backend, seed):
    try:
        let, x, last = random_recurrence(seed)
        total = jets.apply("*", last[0], jets.apply("+", *last[1:]))
    except (jets.Unsuitable, OverflowError):
        assume(False)
    rows = [f"a[{STEPS}]", f"b[{STEPS - 1}]", f"v[{STEPS}, 3]"]
    text = f"{HEAD}{let}\nminimize {rows[0]}*({rows[1]} + {rows[2]})\nsubject to " + ", ".join(
        f"{r} <= 1" for r in rows
    )
    model, (value, gradient, hessian) = symopt.loads(text, backend=backend), total.dense(len(x))
    close = {"rel": 1e-9, "abs": 1e-10}
    assert model.value(x) == pytest.approx(value, **close)
    assert model.gradient(x) == pytest.approx(gradient, **close)
    assert model.hessian(x) == pytest.approx(hessian, **close)
    assert model.hessp(x, x[::-1]) == pytest.approx(hessian @ x[::-1], **close)
    assert model.jacobian(x) == pytest.approx(np.array([row.dense(len(x))[1] for row in last]), **close)


SMOOTHED = "let s[i in 1..len(y)] = if i == 1 then y[1] else w*y[i] + (1 - w)*s[i-1]"


def test_a_filter_is_scipys_and_takes_new_data_without_compiling():
    y = np.random.default_rng(1).normal(size=(2, 3000))
    model = symopt.loads(f"param y; var w = 0.3; {SMOOTHED}; minimize sum(s^2)", {"y": y[0]})
    other = model.with_params(y=y[1])
    for own, series in zip((model, other), y):
        assert own.value([0.3]) == pytest.approx((lfilter([0.3], [1, -0.7], series, zi=0.7 * series[:1])[0] ** 2).sum())
    assert other._compiled.objective.program is model._compiled.objective.program


def test_the_code_does_not_grow_with_the_steps():
    def parts(steps):
        model = symopt.loads(f"param y; var w; {SMOOTHED}; minimize sum(s^2)", {"y": np.ones(steps)})
        (scan,) = model._compiled.objective.program.plan.inner[0].value_steps()
        return [(part.loop.results, [type(at) for _, at in part.loop.reads], part.starts) for part in scan.parts]

    assert parts(10) == parts(200_000)


def test_a_parameter_may_recur_and_follows_what_it_reads():
    text = "param c = 1, f[i in 0..10] = if i < 2 then c*i else f[i-1] + f[i-2]; var x; minimize (x - f[10])^2"
    model = symopt.loads(text)
    assert model.solve()["x"] == pytest.approx(55)
    assert model.with_params(c=2).solve()["x"] == pytest.approx(110)
    assert model.with_params(f=np.arange(11.0)).solve()["x"] == pytest.approx(10)


def test_a_constant_recurrence_can_shape_a_model():
    model = symopt.loads("let n[i in 1..4] = if i == 1 then 1 else 2*n[i-1]; var x[1..n[4]]; minimize sum((x - 1)^2)")
    assert model.n == 8


def test_linear_control_is_a_convex_quadratic_and_meets_its_constraints():
    text = """var u[1..30]
    let x[i in 0..30] = if i == 0 then 1 else 0.9*x[i-1] + u[i]
    minimize sum(u^2)
    subject to end: x[30] == 2, x[i] <= 3 for i in 1..30"""
    result, reach = symopt.loads(text).solve(), 0.9 ** np.arange(29, -1, -1)
    assert result.status == "optimal" and "global" in result.message
    assert result["u"] == pytest.approx(reach * (2 - 0.9**30) / (reach @ reach))


def test_many_controls_need_no_stored_hessian():
    text = """var u[1..20000]
    let x[i in 0..20000] = if i == 0 then 1 else x[i-1]/2 + tanh(u[i])
    minimize sum(x^2) + sum(u^2)"""
    model = symopt.loads(text)
    result = model.solve()
    assert model.structure.hessian == "matrix-free" and result.success
    assert result.fun == pytest.approx(symopt.loads(text.replace("20000", "60")).solve().fun)


def test_a_kink_in_a_recurrence_and_in_what_reads_it():
    text = """var order[1..4] in [0, 5] = 1
    let stock[i in 0..4] = if i == 0 then 0 else max(stock[i-1], 0) + order[i] - 2
    minimize sum(abs(stock[i] - 1) for i in 1..4)
    subject to sum(order) <= 20"""
    assert symopt.loads(text).solve()["order"] == pytest.approx([3, 2, 2, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("let", "message", "place"),
    [
        ("a[i in 1..3] = a[i] + x", "a cycle at i = 1: a → a", "a[i]"),
        ("a[i in 1..3] = b[i] + x, b[i in 1..3] = 2*a[i]", "a → b → a", "b[i]"),
        ("a[i in 1..3] = b[i] + x, b[i in 1..3] = i", "put 'b' before 'a'", "b[i]"),
        ("a[i in 1..3] = if i == 3 then x else a[i+1]", "reads a[i + 1], which is still to come", "a[i+1]"),
        ("a[i in 1..3] = x + a[i-1]", "subscript 0 is outside the range 1..3 of 'a' at i = 1", "i-1"),
        ("a[i in 1..3] = x + sum(a)", "still to come", "a[i in"),
        ("a[i in 1..3] = if i > 1 then b[i-1] else x, b[i in 0..3] = 1", "'a' has 1..3, and this has 0..3", "i in 0"),
        ("a[i in 1..3] = if i > 1 then b[i-1] else x; let b[i in 1..3] = a[i]", "a → b → a", "b[i-1]"),
        ("a = b + x, b = 2*a", "a cycle of definitions: a → b → a", "b + x"),
        ("a[i in 1..len(b)] = x, b[i in 1..3] = 1", "'b' is used before it is declared", "b)"),
        ("a = b + x, b = 2", "'b' is used before it is declared", "b + x"),
        ("c = 1; param a[i in 1..3] = if i == 1 then x else a[i-1]", "cannot depend on a variable", "a[i in"),
        ("c = 1; param a[i in 1..3] = if i == 1 then 1 else log(a[i-1] - 2)", "a[2] is not a number", "a[i in"),
    ],
)
def test_errors_name_the_cause_and_the_place(let, message, place):
    text = f"var x; let {let}; minimize sum(a)^2 + x^2"
    with pytest.raises(symopt.ModelError) as caught:
        symopt.loads(text)
    assert message in caught.value.message and text[caught.value.column - 1 :].startswith(place)


def test_a_fault_at_the_start_is_traced_to_its_first_step():
    text = "var x = 9; let a[i in 1..9000] = if i == 1 then x else log(a[i-1]); minimize a[9000]^2"
    with pytest.raises(symopt.ModelError, match=r"log\(a\[4\]\) is undefined.* a\[4\] is -0.239"):
        symopt.loads(text).solve()
