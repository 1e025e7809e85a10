"""Past a limit a model is refused, within a memory cap. Below the limits, long texts compile."""

import math
import subprocess
import sys

import numpy as np
import pytest

import symopt

IMPOSSIBLE = [
    "var x[1..10^12]; minimize sum(x)",
    "var x[1..10^5, 1..10^5]; minimize sum(x)",
    "var x; minimize sum(x^2*i for i in 1..10^16)",
    "var x; minimize sum(x^2 for i in 1..10^8, j in 1..10^8)",
    "var x; minimize sum((x - i)^2 for i in 1..10^9)",
    "var x; minimize sum(x^2 for i in 1..10^5, j in i..10^5)",
    "var x; minimize sum(x^2 for i in 1..10^5, j in 1..10^5 if i != j)",
    "var x; minimize sum(x*i*j for i in 1..10^8, j in i..10^8)",
    "param c[i in 1..10^9] = i; var x; minimize x^2",
    "var x[" + ", ".join(["1..1"] * 40) + "]; minimize sum(x)",
    "var x; minimize " + "(" * 50_000 + "x" + ")" * 50_000,
]


@pytest.mark.parametrize("text", IMPOSSIBLE, ids=range(len(IMPOSSIBLE)))
def test_the_impossible_is_refused_with_its_place_and_limit(text):
    with pytest.raises(symopt.ModelError, match=r"limit|at most") as caught:
        symopt.loads(text)
    assert caught.value.line == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
@pytest.mark.parametrize("number", [0, 2, -1])
def test_the_refusal_needs_little_memory_and_exits_with_2(number):
    capped = "import resource, symopt.cli; resource.setrlimit(resource.RLIMIT_AS, (4 << 30,)*2); symopt.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", capped, "solve", "-"], input=IMPOSSIBLE[number], text=True, capture_output=True
    )
    assert done.returncode == 2 and "limit" in done.stderr and "Traceback" not in done.stderr


def kernels(model):
    return {stage.kernel for stage in model._compiled.objective.program.plan.stages}


def test_ten_thousand_written_out_terms_share_a_few_kernels():
    t = np.linspace(0.001, 3, 10_000)
    terms = [f"(a*exp(-k*{at!r}) - {math.exp(-2 * at)!r})^2" for at in t.tolist()]
    model = symopt.loads("var a = 2, k = 1\nminimize " + " + ".join(terms))
    assert len(kernels(model)) < 5 and np.allclose(model.solve().x, [1, 2], rtol=1e-12)


def test_terms_of_many_shapes_share_kernels_too():
    rng, x = np.random.default_rng(0), np.linspace(0.1, 1, 20)

    def term(depth):
        if depth == 0:
            return f"x[{(k := rng.integers(20)) + 1}]", x[k]
        (a, left), (b, right), name = term(depth - 1), term(depth - 1), rng.choice(["sin", "cos", "tanh", "atan"])
        choices = [
            (f"{name}({a})", getattr(math, name)(left)),
            (f"({a}*{b})", left * right),
            (f"({a} - {b})", left - right),
        ]
        return choices[rng.integers(3)]

    texts, values = zip(*(term(4) for _ in range(700)))
    model = symopt.loads("var x[1..20]\nminimize " + " + ".join(texts))
    assert len(kernels(model)) < 250 and model.value(x) == pytest.approx(sum(values), rel=1e-12)


@pytest.mark.parametrize("size", [None, 300])
def test_two_hundred_chained_lets_that_each_use_the_last_twice(size):
    links = "".join(f"let a{k + 1} = a{k}/2 + sin(a{k})/2\n" for k in range(200))
    model = symopt.loads(f"var x{f'[1..{size}]' if size else ''} = 0.3\nlet a0 = x\n{links}minimize sum(a200)")
    value, slope, curvature = 0.3, 1.0, 0.0
    for _ in range(200):
        gain = (1 + math.cos(value)) / 2
        value, slope, curvature = (
            (value + math.sin(value)) / 2,
            gain * slope,
            gain * curvature - math.sin(value) / 2 * slope**2,
        )
    assert model.value(model.x0) == pytest.approx(value * model.n) and np.allclose(model.gradient(model.x0), slope)
    assert np.allclose(model.hessian(model.x0).diagonal(), curvature)


def test_deep_nesting_below_the_limit():
    assert symopt.loads("var x; minimize " + "(" * 1900 + "x" + " + 1)" * 1900 + "^2").solve()["x"] == -1900
