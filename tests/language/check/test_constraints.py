"""Constraints as they are written in .opt and in AMPL."""

import numpy as np
import pytest

import symopt
from symopt import ModelError

HEAD = "param A = [[1, 2, 3], [0, 1, 0]]\nvar x[1..3], y\nminimize y\n"
POINT = np.array([1.0, 2, 4, 8])
INF = np.inf


@pytest.mark.parametrize(
    ("line", "values", "lower", "upper"),
    [
        ("sum(x) == 1", [7], [1], [1]),
        ("sum(x) = 1", [7], [1], [1]),
        ("2 >= y^2", [64], [-INF], [2]),
        ("y <= x[1] + 3", [4], [-INF], [0]),
        ("-1 <= A @ x <= [5, 6]", [17, 2], [-1, -1], [5, 6]),
        ("3 >= y >= 1", [8], [1], [3]),
        ("x[1] <= x[2] <= y", [-1, -6], [-INF] * 2, [0, 0]),
        ("order[i in 1..2]: x[i] <= x[i+1]", [-1, -2], [-INF] * 2, [0, 0]),
        ("x[i] + x[j] >= i for i in 1..3, j in i+1..3", [3, 5, 6], [1, 1, 2], [INF] * 3),
        ("x[i] >= 0 for i in 1..3 if i != 2", [1, 4], [0, 0], [INF] * 2),
        ("y >= 0, x[1] <= 1", [8, 1], [0, -INF], [INF, 1]),
    ],
)
def test_rows_and_limits(line, values, lower, upper):
    model = symopt.loads(f"{HEAD}subject to {line}")
    assert [list(part) for part in (model.constraints(POINT), *model.constraint_bounds)] == [values, lower, upper]


@pytest.mark.parametrize(
    ("line", "column", "words"),
    [
        ("y < 1", 14, "'<='"),
        ("y > 1", 14, "'>='"),
        ("y != 1", 14, "'<=' or '>='"),
        ("y + 1", 12, "compares two sides"),
        ("3 <= y <= 2", 12, "no value"),
        ("z <= 1", 12, "'z'"),
        ("x <= [1, 2]", 12, "3"),
        ("x[i+1] <= 1 for i in 1..3", 14, "4"),
        ("y: y <= 1", 12, "'y'"),
    ],
)
def test_a_slip_is_shown_at_its_place(line, column, words):
    with pytest.raises(ModelError) as caught:
        symopt.loads(f"{HEAD}subject to {line}")
    assert (caught.value.line, caught.value.column) == (4, column) and words in caught.value.message


def test_results_have_the_declared_shapes():
    text = """
    var u[1..2, 0..2]
    subject to total: sum(u) == 12
    minimize sum(u^2)
    subject to cap: u <= 5
    subject to steps[i in 1..2, j in 1..2]: u[i,j] - u[i,j-1] >= 1
    subject to u[1,0] >= -9
    """
    result = symopt.loads(text).solve()
    shapes = {"total": (), "cap": (2, 3), "steps": (2, 2), "c4": ()}
    assert {name: np.shape(value) for name, value in result.constraints.items()} == shapes
    assert {name: np.shape(value) for name, value in result.multipliers.items()} == shapes | {"u": (2, 3)}
    assert result.x == pytest.approx([1, 2, 3] * 2) and result.multipliers["total"] == pytest.approx(4)


def test_the_new_words_are_still_names():
    assert symopt.loads("param to = 2\nvar subject\nminimize (subject - to)^2").solve().x == pytest.approx([2])


def test_a_start_outside_a_constraints_domain_is_explained():
    with pytest.raises(ModelError, match=r"3:12: the constraint c1 is not finite.*x - 1 is -1"):
        symopt.loads("var x\nminimize x^2\nsubject to log(x - 1) >= 0").solve()


def test_ampl_constraints_keep_their_names_and_convert(tmp_path):
    path = tmp_path / "model.mod"
    path.write_text("""
        var x {1..3} := 1;
        maximize f: x[1] + x[2] + x[3];
        subject to ball: sum {i in 1..3} x[i]^2 <= 6;
        s.t. order {i in 1..2: i > 1}: 1 <= x[i+1] - x[i] <= 5;
        tie: x[1] = x[2];
        s.t. unused: x[1] <= 0;
        drop unused;
    """)
    model = symopt.load(path)
    result = model.solve()
    assert result.x == pytest.approx([1, 1, 2]) and list(result.constraints) == ["ball", "order", "tie"]
    assert result.multipliers["ball"] == pytest.approx(3 / 8)


def test_ampl_constraints_that_are_all_bounds_stay_bounds(tmp_path):
    (path := tmp_path / "model.mod").write_text("var x; minimize f: x^2; s.t. low: 2*x >= 1;")
    model = symopt.load(path)
    assert (model.m, model.bounds[0][0], model.solve().fun) == (0, 0.5, 0.25)
