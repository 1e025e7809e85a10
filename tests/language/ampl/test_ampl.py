import math

import numpy as np
import pytest

import symopt
from symopt.errors import ModelError, Source
from symopt.language.ampl import parse_ampl
from symopt.language.opt.printer import format_model
from tests.language.grammar_support import load_ampl

INF = math.inf


@pytest.fixture
def load(tmp_path):
    """Loads a model, and checks on the way that its converted text means the same."""

    def load(text, data=None):
        model = load_ampl(tmp_path, text, data)
        converted = symopt.loads(
            format_model(parse_ampl(Source(text), data and Source(data, "model.dat"))), backend="numpy"
        )
        assert converted.x0.tolist() == model.x0.tolist()
        assert np.array_equal(converted.bounds, model.bounds)
        assert converted.value(model.x0) == pytest.approx(model.value(model.x0), rel=1e-14)
        return model

    return load


def start_value(model):
    return model.value(model.x0)


CONSTANTS = [
    ("-2^2", -4),
    ("2**3**2", 512),
    ("2^-1", 0.5),
    ("1.0D+2 + 5d-1", 100.5),
    ("sum {i in 1..3} i * 2 + 1", 13),
    ("2 * sum {i in 1..3} i^2 / 2 - 1", 13),
    ("12 / sum {i in 1..2} i * 2", 2),
    ("- sum {i in 1..2} sum {j in i..2} j + 1", -4),
    ("prod {i in 1..4} i - 1", 23),
    ("max {i in 1..3} -i + min {i in 2..3} i + max(1, 5, 2) + min(4)", 10),
    ("5 less 2 less 1 + (1 less 4)", 2),
    ("-7 div 2", -3),
    ("-7 mod 3", -1),
    ("7 mod -3 + 7 div -2", -2),
    ("2 * 7 mod 4 * 3", 6),
    ("(if 1 > 2 then 5) + 1", 1),
    ("1 + if 2 then 3 else 4 + 5", 4),
    ("if 1 = 1 && !(1 <> 1) || 0 then 1 else 2", 1),
    ("round(2.5) + round(-2.5) + round(-0.4) + trunc(-1.7) + round(1.26, 1) + precision(1234, 2)", 1200.3),
    ("sum {i in 10..1 by -3} i", 22),
    ("sum {t in 0..1 by 0.25} t", 2.5),
    ("sum {i in 1..7/2} i", 6),
    ("sum {i in {2, 5, 2, 11}} i", 18),
    ("sum {i in 1..3 union 6..7 diff {2}} i", 17),
    ("sum {i in 1..5 inter 4..9} i + sum {i in 1..3 symdiff 2..4} i", 14),
    ("sum {(i, j) in 1..2 cross 3..4} i*j", 21),
    ("sum {i in 2..3, j in {i - 1, i + 1}} j", 10),
    ("sum {i in 1..3, (i, j) in {(1, 5), (3, 7), (3, 9)}} i*j", 53),
    ("sum {k in setof {i in -2..2} i^2} k", 5),
    ("sum {i in 1..3, k in setof {j in 1..i} 2*j} k", 20),
    ("sum {k in union {i in 1..2} {i, 10*i}} k", 33),
    ("sum {i in 1..6: i not in {2, 3} and i/2 in 1..9} i", 10),
    ("sum {i in 2..9: forall {j in 2..i-1} i mod j > 0} i", 17),
    ("sum {i in 1..4: exists {j in 1..4} j*j = i} i", 5),
    ("card(1..5) + card({}) + card({i in 1..9: i > 7}) + first(3..5) + last(3..5)", 15),
    ("if {1, 2} within 1..3 then 1", 1),
    ("sum {1..3} 2 + sum {i in {}} i", 6),
    ("/* a; comment */ min(Infinity, 3) # another\n", 3),
]


@pytest.mark.parametrize(("text", "value"), CONSTANTS)
def test_expressions_as_formulas_and_as_numbers(load, text, value):
    assert start_value(load(f"var x := 1; minimize f: x*({text});")) == pytest.approx(value)
    assert start_value(load(f"param p; var x := 1; minimize f: x*p; let p := {text};")) == pytest.approx(value)


TABLE = "param a {1..2, 1..3}; var x {i in 1..2, j in 1..3} := a[i,j]; minimize f: sum {i in 1..2} x[i,1]^2; data;"


@pytest.mark.parametrize(
    "data",
    [
        "param a := 1 1 1, 1 2 2, 1 3 3, 2 1 4, 2 2 5, 2 3 -6;",
        "param a: 1 2 3 := 1 1 2 3  2 4 +5 -.6D1;",
        "param a (tr): 1 2 := 1 1 4  2 2 5  3 3 -6;",
        "param a: 1 2 := 1 1 2  2 4 5 : 3 := 1 3  2 -6;",
        "param a := [1,*] 1 1 2 2 3 3 [*,1] 2 4 [2,2] 5 [2,3] -6;",
        "param a default 5: 1 2 3 := 1 1 2 3  2 4 . -6;",
        "param: a := 1 1 1  1 2 2  1 3 3 [2,*] 1 4  2 5  3 -6; end;",
    ],
)
def test_forms_of_data(load, data):
    assert load(TABLE + data).x0.tolist() == [1, 2, 3, 4, 5, -6]


STARTS = {
    "data for a variable": ("var x {1..3} := 7; data; var x := 1 4 3 6;", [4, 7, 6]),
    "columns": ("param p {1..2}; var x {1..2}; data; param: p x := 1 5 1  2 6 .; let x[2] := p[2];", [1, 6]),
    "three subscripts": (
        "param p {1..2, 1..1, 1..2}; var x {i in 1..2, k in 1..2} := p[i,1,k];"
        "data; param p := [*,*,1]: 1 := 1 1 2 3 [*,*,2]: 1 := 1 2 2 4;",
        [1, 2, 3, 4],
    ),
    "default formula": ("param p {i in 0..2} default 10*i; var x {i in 0..2} := p[i]; data; param p 1 3;", [0, 3, 20]),
    "recursion": ("param p {i in 1..5} := if i <= 2 then 1 else p[i-1] + p[i-2]; var x {i in 4..5} := p[i];", [3, 5]),
    "long recursion downwards": ("param p {i in 1..9000} = if i < 9000 then p[i+1] + 1; var x := p[1];", [8999]),
    "let on a param": ("param n default 1; param m := 2*n; var x {i in 1..m} := i; let n := 2;", [1, 2, 3, 4]),
    "let reads all before it writes": ("var x {i in 1..3} := i; let {i in 2..3} x[i] := x[i-1];", [1, 1, 2]),
    "a loop reads as it writes": ("var x {i in 1..3} := i; for {i in 2..3} let x[i] := x[i-1];", [1, 1, 1]),
    "let sees the value of its time": (
        "param p default 1; var x {1..2}; let x[1] := p; let p := 5; let x[2] := p;",
        [1, 5],
    ),
    "branches and jumps": (
        "var x {1..5}; for {i in 1..5} { if i = 2 then continue; else if i = 4 then { break; } let x[i] := i; }",
        [1, 0, 3, 0, 0],
    ),
    "repeat": (
        "var x := 1; repeat while x < 5 { let x := 2*x; display x; } repeat { let x := x + 1; } until x > 9;",
        [10],
    ),
    "let on a set": ("set S default {}; var x {i in S} := i; for {i in 1..2} let S := S union {3*i};", [3, 6]),
    "fix": ("var x {i in 1..4} := i; fix x[1]; fix {i in 3..3} x[i] := 0;", [2, 4]),
    "unfix": ("var x {i in 1..3} := i; fix x; unfix x[2]; unfix x[3] := 9;", [2, 9]),
    "a triangle": ("var x {i in 1..3, j in i+1..3} := 10*i + j;", [12, 13, 23]),
    "a filter": ("var x {i in -1..2: i != 0} := 1/i;", [-1, 1, 0.5]),
    "a step": ("var x {i in 1..6 by 2} := i;", [1, 3, 5]),
    "a union": ("set S := 1..2 union 5..6; var x {i in S} := i;", [1, 2, 5, 6]),
    "an empty set": ("var x := 1; var y {1..0}; var z {{}};", [1]),
    "pairs": ("set A dimen 2; var x {(i, j) in A} := 10*i + j; data; set A := (1,2) (2,*) 1 3;", [12, 21, 23]),
    "a table of pairs": (
        "set A within 1..2 cross 1..2; var x {(i, j) in A} := 10*i + j; data; set A: 1 2 := 1 - + 2 + -;",
        [12, 21],
    ),
    "strings": (
        "set S; param w {S}; var x {s in S} := w[s]; data; param: S: w := b 1 'a z' 2 c 3; let x['c'] := 9;",
        [1, 2, 9],
    ),
    "strings in order": (
        "set S ordered; var x {s in S} := ord(s) + (if s < 'b' then 10) + if s != first(S) then 100*ord(prev(s), S);"
        "data; set S := c a b;",
        [1, 112, 203],
    ),
    "strings among numbers": (
        "set S; var x {s in S} := if s = 2 then 1 else if s = 'b' then 2; data; set S := 1 2 a b;",
        [0, 1, 0, 2],
    ),
    "a symbolic param": (
        "set S := {'u', 'v'}; param s symbolic in S; var x {i in S} := if i = s then 1; data; param s := v;",
        [0, 1],
    ),
    "an indexed set": ("set J {i in 1..3} := {j in 1..3: j != i}; var x {i in 1..3} := sum {j in J[i]} j;", [5, 4, 3]),
    "data for an indexed set": (
        "set J {1..2}; var x {i in 1..2} := sum {j in J[i]} j + card(J[i])/10 + if 4 in J[i] then 100;"
        "data; set J[1] := 4 9; set J[2] := ;",
        [113.2, 0],
    ),
    "an index that would hide a param": ("param m := 2; set M := 1..m; var x := sum {m in 1..3, k in M} m*k;", [18]),
    "names that .opt reserves": (
        "param inf := 1; param sign := 2; param If := 3; param start := 4;"
        "var x >= -5 := inf + If + start + -sign mod 3;",
        [6],
    ),
    "names that are operators": ("param diff := 2; var x := sum {i in {1, 2} diff {1}} diff*i;", [4]),
    "data after a command": ("param p {1..2}; var x {1..2}; data; let x[1] := p[2]; param p := 1 5 2 6;", [6, 0]),
    "names that are commands": ("param data := 2; param show := 3; var x := sum {1..2} data + sum {1..2} show;", [10]),
    "unused params": ("param never; param broken := 1/0; var x := 1;", [1]),
    "commands that only print": ("option a 'b;c'; var x := 1; printf \"%d;\\n\", x > out.txt; display x.rc;", [1]),
    "model after data": (
        "param n; data; param n := 2; model; var x := n; check 2*n > 1; check {i in 1..n}: i <= n;",
        [2],
    ),
}


@pytest.mark.parametrize(("text", "start"), STARTS.values(), ids=STARTS)
def test_starts(load, text, start):
    assert load(f"minimize f: 0; {text}").x0.tolist() == pytest.approx(start)


def test_a_data_file_and_what_follows_solve(load):
    text = (
        "param n; var x {1..n}; data model.dat; minimize f: x[1]^2; let x[n] := 3; solve; let x[1] := 8; display x.rc;"
    )
    assert load(text, "param n := 2; var x := 1 5;").x0.tolist() == [5, 3]
    assert load("param n; var x := n; minimize f: x^2; solve; for {1..2} { display x; } data; param n 4;").x0 == [4]


def test_defined_variables_and_the_sense(load):
    model = load("var x {i in 1..2} := i; var y {i in 1..2} = x[i]^2; var s = y[1] + y[2]; maximize f: -s*x[1];")
    assert (model.n, start_value(model), model.gradient(model.x0).tolist()) == (2, -5, [-7, -4])
    assert start_value(load("var x := 2; minimize f: x; minimize g: x^2; objective g;")) == 4


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("var x {i in 1..2} >= -i <= Infinity;", [-1, -2], [INF, INF]),
        ("var x in interval [1, 2];", [1], [2]),
        ("var x {1..2}; subject to c {i in 1..2}: -1 <= x[i] <= i;", [-1, -1], [1, 2]),
        ("var x {1..3} >= 0; s.t. a: x[1] = 2; b: 4 - 2*x[2] >= 0; subj to c: x[3] >= -5;", [2, 0, 0], [2, 2, INF]),
        ("var x; var y; c: x + y <= 1; d: 3 >= y/2; drop c;", [-INF, -INF], [INF, 6]),
    ],
)
def test_bounds(load, text, lower, upper):
    assert [side.tolist() for side in load(f"{text} minimize f: 0;").bounds] == [lower, upper]


def test_conversion_keeps_sums_and_params():
    text = "param n := 3; var x {i in 1..n} >= 0 := 1/i; minimize f: sum {i in 2..n: i mod 2 = 0} (x[i] - x[i-1])**2;"
    assert format_model(parse_ampl(Source(text))).splitlines() == [
        "param n = 3",
        "var x[i in 1..n] in [0, inf] = 1/i",
        "minimize sum((x[i] - x[i - 1])^2 for i in 2..n if i mod 2 == 0)",
    ]


def test_params_can_be_overridden_unless_their_values_were_used_up(tmp_path):
    text = "param n; param a := 2; param p {i in 1..2} := if i = 1 then a else a*p[1];"
    text += "var x {1..n} := p[2]; minimize f: 0;"
    assert load_ampl(tmp_path, text, params={"n": 3}).x0.tolist() == [4, 4, 4]
    with pytest.raises(ModelError, match="'a'"):
        load_ampl(tmp_path, text, params={"n": 3, "a": 5})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("c: x[1] >= 0 complements x[2] >= 0;", "complementarity"),
        ("var y integer;", "integer"),
        ("var y binary;", "binary"),
        ("minimize g: x[1];", "second objective"),
        ("function erf;", "user-defined function"),
        ("include other.mod;", "another file"),
        ("data other.dat;", "another file"),
        ("let x[1] := Uniform(0, 1);", "random"),
        ("let x[1] := <<0; -1, 1>> 3;", "piecewise-linear"),
        ("let x[1] := x[2].lb;", "suffix"),
        ("let x[1] := sine(1);", "did you mean 'sin'"),
        ("let x[1] := xx[2];", "did you mean 'x'"),
        ("let x[1, 2] := 0;", "1 subscript"),
        ("let x[1] := 2 x[2];", "'*'"),
        ("let x[1] := (2;", "never closed"),
        ("let x[1] := 1e999;", "overflow"),
        ("var y {i in 1..2} = if i > 1 then y[1]; let x[1] := y[2];", "recursive"),
        ("param p := p + 1; let x[1] := p;", "by itself"),
        ("for {i in 1..2} { solve; }", "'solve' inside"),
        ("solve; var y;", "second problem"),
        ("repeat { }", "has not ended"),
        ("for {i in 1..1e12} let x[1] := i;", "limit"),
        ("break;", "inside a loop"),
        ("parm n := 1;", "did you mean 'param'"),
        ("param n := 1\nparam m;", "';' is missing"),
        ("display x\nvar y;", "';' is missing"),
        ("/* open", "never closed"),
        ("param x;", "already declared"),
        ("param n > 0 integer; data; param n := 1.5;", "restriction"),
        ("param n := 1; check: n > 1;", "fails"),
        ("param n := 1; data; param n := 2;", "defined in the model"),
        ("param p {1..2}; data; param p := 1 5 3 6;", "p[3] is outside"),
        ("param p {1..2}; data; param p := 1 5 1 6;", "twice"),
        ("param p {1..2}; data; param p := 1 5 2;", "expected a value"),
        ("param p {1..2}; let {i in 1..2} x[i] := p[i]; data; param p := 1 5;", "p[2] has no value"),
        ("var y {i in 1..3: i != 2}; let x[1] := y[2];", "y[2] is outside"),
        ("set S; data; set S := 1..3;", "no ranges"),
        ("set S := " + "{1} union " * 50_000 + "{2};", "nesting"),
        ("set S; let x[1] := sum {i in S} i;", "S has no value"),
        ("var y {0..1 by 0.5};", "whole numbers"),
        ("let x[1] := " + "(" * 50_000, "nesting"),
    ],
    ids=lambda value: value[:40],
)
def test_refusals_name_the_construct_and_its_line(tmp_path, line, words):
    with pytest.raises(ModelError) as caught:
        load_ampl(tmp_path, f"var x {{1..2}}; minimize f: x[1]^2 + x[2]^2;\n{line}")
    assert words in caught.value.message
    assert caught.value.line == 2


@pytest.mark.parametrize(
    ("constant", "value"),
    [("trunc(4.35, 2)", 4.35), ("trunc(-1.15, 2)", -1.15), ("trunc(1299, -2)", 1200), ("trunc(0.29, 2)", 0.29),
     ("round(1.115, 2)", 1.11), ("round(1250.5, -2)", 1300), ("trunc(1e300, 30)", 1e300), ("1 div 0.1", 10)],
)  # fmt: skip
def test_rounding_goes_by_decimal_digits(tmp_path, constant, value):
    (path := tmp_path / "m.mod").write_text(f"var x; minimize f: x + ({constant});")
    assert symopt.load(path).value([0.0]) == value
