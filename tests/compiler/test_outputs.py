"""Named vector outputs, against the same rows compiled one at a time as objectives."""

import numpy as np
import pytest
from scipy import sparse

import symopt
from symopt.compiler.outputs import CompiledOutputs
from symopt.compiler.program import Program
from symopt.ir.nodes import ONE, const, make
from symopt.ir.problem import Output
from symopt.linalg import LowRank

ROWS = {
    "bands": "let a[i in 1..n-1] = x[i]^2*x[i+1] - i; let b = sum(x); let c = x[1]*exp(x[n]); let d = 3",
    "listed": "let a[i in 1..n] = sin(x[i])*x[1 + (7*i) mod n]; let b = x[2]^3; let c = x[3]^3; let d = x[4]^3",
    "inner sums": "let a[i in 1..n-2] = sum(x[j]^2 for j in i..i+2)^2; let b = x[1]; let c = x[1]^2; let d = x[2]",
    "dense row": "let a[i in 1..n] = x[i]^3; let b = sum(x^2)^2; let c = logsumexp(x); let d = x[1]*x[2]",
    "dense column": "let a[i in 1..n] = x[i]*mean(x^2); let b = x[1]; let c = x[2]; let d = prod(x[i] for i in 1..3)",
    "matrix": "let y = A @ x; let a[i in 1..n] = y[i]*x[i]^2; let b = y[1]^2; let c = x[1]; let d = x[2]",
}


def load(rows, n, objective, backend="auto", **params):
    text = f"param n = {n}, A = [[0]], w = [0]; var x[1..n]; fix x[5] = 0.5\n{ROWS[rows]}\nminimize {objective}"
    matrix = sparse.diags_array([1.0, -2.0], offsets=[0, 1], shape=(n, n), format="csr")
    return symopt.loads(text, {"A": matrix, **params}, backend=backend)


def outputs_of(model, backend="auto"):
    """The `let`s a, b, c and d."""
    problem, outputs = model._compiled.problem, []
    for let in map(problem.arrays.get, "abcd"):
        clauses = tuple(make("over", (index, ONE, const(let.size), ONE)) for index in let.indices)
        outputs.append(Output(let.name, let.body, clauses))
    program = Program(problem, problem.constants, backend, outputs)
    return CompiledOutputs(program.code, problem.constants, program.plan.data)


def filled(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("n", [6, 400])
@pytest.mark.parametrize("rows", ROWS)
def test_any_weighted_sum_has_the_derivatives_of_that_objective(rows, n, backend):
    outputs, random = outputs_of(load(rows, n, "x[1]"), backend), np.random.default_rng(0)
    m = outputs.rows["a"].stop
    assert outputs.rows == {"a": slice(0, m), "b": slice(m, m + 1), "c": slice(m + 1, m + 2), "d": slice(m + 2, m + 3)}
    for _ in range(2):
        x, v, w = random.uniform(0.5, 1.5, n - 1), random.normal(size=n - 1), random.normal(size=m + 3)
        total = load(rows, n, f"sum(w[i]*a[i] for i in 1..{m}) + w[{m + 1}]*b + w[{m + 2}]*c + w[{m + 3}]*d", w=w)
        assert w @ outputs.values(x) == pytest.approx(total.value(x))
        assert np.allclose(outputs.gradient(x, w), total.gradient(x))
        assert np.allclose(w @ outputs.jacobian(x), total.gradient(x))
        assert np.allclose(outputs.hessian(x, w).dense(), filled(total.hessian(x)))
        assert np.allclose(outputs.hessian_operator(x, w)(v), total.hessp(x, v))


@pytest.mark.parametrize("rows", ROWS)
def test_the_patterns_do_not_depend_on_the_point_or_the_weights(rows):
    outputs, n = outputs_of(load(rows, 1000, "x[1]")), 999
    m = outputs.rows["d"].stop
    at_zero, elsewhere = (outputs.jacobian(x) for x in (np.zeros(n), np.linspace(1, 2, n)))
    assert sparse.issparse(at_zero) == sparse.issparse(elsewhere) == (rows != "dense column")
    if sparse.issparse(at_zero):
        assert np.array_equal(at_zero.indptr, elsewhere.indptr) and np.array_equal(at_zero.indices, elsewhere.indices)
        assert elsewhere.nnz < 6 * n
    first, second = outputs.hessian(np.zeros(n), np.zeros(m)), outputs.hessian(np.linspace(1, 2, n), np.ones(m))
    assert type(first) is type(second)
    first, second = (part.sparse if isinstance(part, LowRank) else part for part in (first, second))
    assert first.pattern is second.pattern if hasattr(first, "pattern") else first.width == second.width


def test_a_new_matrix_brings_its_own_pattern():
    n = 500
    model = load("matrix", n, "sum(a)")
    x, wider = np.linspace(1, 2, n - 1), sparse.diags_array([1.0, 3.0], offsets=[0, 9], shape=(n, n), format="csr")
    model.hessian(x)
    changed = model.with_params(A=wider)
    assert changed._compiled.objective.program is model._compiled.objective.program
    assert np.allclose(changed.hessian(x) @ x, changed.hessp(x, x))


def test_rows_of_one_shape_share_a_kernel_at_any_size():
    few, many = (outputs_of(load("bands", n, "x[1]")).code.plan.stages for n in (100, 10**6))
    assert [stage.kernel for stage in few] == [stage.kernel for stage in many]
