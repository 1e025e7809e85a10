"""Seeded fuzzing of both grammars: every text gives a model or a ModelError."""

import contextlib
import random
import re

import pytest

import symopt
from tests.language.grammar_support import load_ampl

OPT = [
    """param n = 4, c[i in 1..n] = i/n, A = [[1, 2], [3, 4]]
    var x[i in 1..n] in [-i, inf] = c[i], y = 2
    fix x[1] = 0; start x[i] = y for i in 2..n by 2 if i != 3
    let r[i in 1..n] = if i mod 2 == 0 and not y < 0 then x[i]^2 else -abs(x[i])
    minimize sum(r[i]*A[1, 2] for i in 1..n) + norm(A @ [y, y]) + max(y, 1)²
    option method = lbfgs(memory = 3), gtol = 1e-8""",
]
AMPL = [
    """param n integer > 0; set S := 1..n diff {2}; set J {i in S} := {j in 1..n: j != i};
    param a {S, 1..2} default 1; param p {i in 1..n} := if i = 1 then 1 else 2*p[i-1];
    var x {i in 1..n} >= -p[i], := i mod 2; var y {i in S} = sum {j in J[i]} a[i,1]*x[j];
    minimize f: sum {i in S} (y[i] less 1)^2 + prod {i in 1..n by 2} x[i] + card(S);
    subject to c {i in S}: x[i] <= 5;
    data; param n := 4; param a: 1 2 := 1 2 . 3 4 5; var x := 1 0.5D0;
    for {i in S} { if i > 1 then let x[i] := x[i-1] + 1; } fix x[2] := 1; solve; display x;""",
    """set N ordered; set A within N cross N; param w {A}; param s symbolic in N;
    var u {N} := 1; var v {(i, j) in A: i < j};
    maximize g: -sum {(i, j) in A} w[i,j]*(u[i] - u[j])^2 - sum {i in N: i != s and ord(i) > 1} u[prev(i)]^2
        - sum {i in N, (i, k) in A: i < k} v[i,k]^2;
    check {(i, j) in A}: w[i,j] >= 0; let {i in N} u[i] := max {(j, k) in A} w[j,k]; /* the data */
    data; set N := a b 'c'; param s := a; param: A: w := a b 1 b c 2 c a 3;""",
]
STRAYS = [
    *"()[]{},;:=<>+-*/^.'\"#\n\\$é²−\x00",
    "..",
    ":=",
    "0",
    "-1",
    "0.5",
    "1e308",
    "1e400",
    "Infinity",
    "inf",
    "in",
    "if",
]


def mutated(rng, text):
    tokens = re.findall(r"\w+|\.\.|[:<>!=]=|\s+|.", text)
    places = [place for place, token in enumerate(tokens) if not token.isspace()]
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        place = rng.choice(places)
        alike = [token for token in tokens if token.isalnum() == tokens[place].isalnum() and not token.isspace()]
        stray = rng.choice(STRAYS)
        tokens[place] = rng.choice(["", stray, f"{stray} {tokens[place]}", *rng.choices(alike, k=4)])
    return "".join(tokens)


def generated(rng, forms, leaves, depth):
    """Well-formed text with no regard for its meaning. Each `_` of a form is an operand."""
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(leaves)
    return re.sub("_", lambda _: generated(rng, forms, leaves, depth - 1), rng.choice(forms))


SHARED_FORMS = [
    "(_ + _)",
    "_*_",
    "_/_",
    "-_",
    "_^_",
    "(_ mod _)",
    "(_ div _)",
    "x[_]",
    "log(_)",
    "max(_, _)",
    "(_ < _)",
]
SHARED_FORMS += ["(if _ then _ else _)", "(if _ <= _ and _ != _ then _ else _)"]
OPT_FORMS = [*SHARED_FORMS, "sum(_ for i in _.._)", "prod(_ for j in _ if _ > _)", "[_, _]", "(_ @ _)", "mean(_)"]
AMPL_FORMS = [
    *SHARED_FORMS,
    "(sum {i in _.._} _)",
    "(min {j in _: _} _)",
    "{_, _}",
    "(_.._ by _)",
    "(_ union _)",
    "(_, _)",
]
AMPL_FORMS += [
    "(_ cross _)",
    "(_ in _)",
    "card(_)",
    "ord(_, _)",
    "(setof {(i, j) in _} _)",
    "round(_)",
    "(sum {i in S} _)",
]
LEAVES = ["0", "1", "2", "2.5", "n", "n", "i", "x[1]", "x", "S"]


def opt_text(rng):
    if rng.random() < 0.5:
        return mutated(rng, rng.choice(OPT))
    return f"param n = 3, S = [1, 3]; var x[1..n] = 1; minimize {generated(rng, OPT_FORMS, LEAVES, 3)}"


def ampl_text(rng):
    if rng.random() < 0.6:
        return mutated(rng, rng.choice(AMPL))
    use = rng.choice(
        ["minimize f: _;", "var y {_}; minimize f: 0;", "param p; minimize f: p; let p := _;", "c: _ <= 1;"]
    )
    operand = generated(rng, AMPL_FORMS, [*LEAVES, "S", "'a'", "Infinity"], 3)
    return "param n := 3; set S := {1, 3}; var x {1..n} := 1; " + use.replace("_", operand)


@contextlib.contextmanager
def only_model_errors(text):
    try:
        yield
    except symopt.ModelError:
        pass
    except Exception as error:
        error.add_note(text)
        raise


def test_the_seeds_are_valid(tmp_path):
    assert [symopt.loads(text).n for text in OPT] == [4]
    assert [load_ampl(tmp_path, text).n for text in AMPL] == [3, 5]


@pytest.mark.parametrize("seed", range(4))
def test_opt(seed):
    rng = random.Random(seed)
    for text in (opt_text(rng) for _ in range(200)):
        with only_model_errors(text):
            symopt.loads(text, backend="numpy")


@pytest.mark.parametrize("seed", range(4))
def test_ampl(tmp_path, seed):
    rng = random.Random(seed)
    for text in (ampl_text(rng) for _ in range(200)):
        with only_model_errors(text):
            load_ampl(tmp_path, text)
