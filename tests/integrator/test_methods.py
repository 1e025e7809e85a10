"""The two Runge-Kutta methods: their order, their choice, and the translation that runs them."""

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symopt
from symopt.integrator import banded, dormand_prince, implicit, passes, radau
from symopt.integrator.integration import Steps
from symopt.jit.subset import zero_jets
from symopt.jit.translate import module_ir, translated
from symopt.runtime.limits import allowing

# Nonlinear, and dependent on the time, so that every condition of order counts. The solution is exp(a*sin(t)).
WAVE = "var a = 1; state y(0) = 1; ode y'(t) = a*cos(t)*y^2*exp(-a*sin(t)); minimize y(2)"


def solution_of(model, x):
    objective = model._compiled.objective
    (stage,) = [stage for stage in objective.code.plan.inner if stage.tolerance]
    return stage.solution(objective.swept_for_values(np.array(x, float)))


def errors_with_equal_steps(count, is_implicit):
    """Those of the value and of its first and second derivatives."""
    integration = solution_of(symopt.loads(WAVE), [1])._integration
    table, ends, _, _, scales = integration.steps
    record = np.column_stack([np.arange(count) / count, np.full(count, 1 / count), np.full(count, 40 * is_implicit)])
    integration.steps = Steps(table, count * (ends > 0), record.ravel(), is_implicit, scales)
    value = integration._replayed(np.ones((1, 1)), False).outputs[0, 0]
    found = [value, *integration.adjoints(np.ones(1), np.ones((1, 1)))[0]]
    return np.abs(found - np.exp(np.sin(2)) * np.sin(2) ** np.arange(3))


@pytest.mark.parametrize(("is_implicit", "order", "count"), [(False, 8, 12), (True, 9, 5)])
def test_the_order_of_the_values_and_of_their_derivatives(is_implicit, order, count):
    coarse, fine = (errors_with_equal_steps(own, is_implicit) for own in (count, 2 * count))
    assert np.log2(coarse / fine) == pytest.approx([order] * 3, abs=0.75)


def test_the_coefficients_are_those_of_the_quadratures():
    for power in range(8):
        assert dormand_prince.WEIGHTS @ dormand_prince.NODES**power == pytest.approx(1 / (power + 1))
    legendre = np.polynomial.Legendre([0, 0, 0, 0, -1, 1], domain=[0, 1])
    assert legendre(radau.NODES) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10, 1e-12])
@pytest.mark.parametrize("stiffness", [0, 1e7])
def test_the_error_follows_the_tolerance(tolerance, stiffness):
    text = WAVE.replace("; minimize", f" - {stiffness}*(y - exp(a*sin(t))); minimize")
    value, (slope,) = symopt.loads(f"{text}; option ode_tol = {tolerance}").value_and_gradient([1])
    assert value == pytest.approx(np.exp(np.sin(2)), rel=10 * tolerance)
    assert slope == pytest.approx(np.sin(2) * np.exp(np.sin(2)), rel=1000 * tolerance)


def test_the_method_follows_the_stiffness_both_ways():
    text = "var k; state y(0) = 0; ode y'(t) = (if 1 < t < 2 then k else 1)*(cos(t) - y); minimize y(3)"
    model = symopt.loads(text)
    mild, stiff = (solution_of(model, [k]).steps.record[2::3] > 0 for k in (1, 1e8))
    assert not mild.any() and stiff.any() and not stiff[0] and not stiff[-1] and len(stiff) < 3 * len(mild)


def test_within_a_solve_nearby_points_share_their_steps_and_far_ones_do_not():
    model = symopt.loads("var w; state q(0) = 1, v(0) = 0; ode q'(t) = v, v'(t) = -w^2*q; minimize q(20)")
    with allowing(np.inf):
        first, near, far = (solution_of(model, [w]) for w in (3, 3.03, 6))
    assert np.array_equal(first.steps.record, near.steps.record) and len(far.steps.record) > len(near.steps.record)
    assert near.values == pytest.approx(np.cos(20 * 3.03), abs=1e-8)


@settings(max_examples=30)
@given(size=st.integers(1, 9), band=st.integers(0, 8), seed=st.integers(0, 1000))
def test_banded_systems_are_solved(size, band, seed):
    random, band = np.random.default_rng(seed), min(band, size - 1)
    matrix, storage = np.triu(np.tril(random.normal(size=(size, size)), band), -band), np.zeros(size * (3 * band + 1))
    rows, columns = matrix.nonzero()
    storage[3 * band * rows + columns + band] = matrix[rows, columns]
    (sides,), pivots, given_sides = zero_jets(size), np.zeros(2 * size, int), random.normal(size=(size, 8))
    sides[:] = given_sides
    banded.factor(storage, pivots, size, band)
    banded.solve(storage, pivots, sides, size, band)
    assert matrix @ sides == pytest.approx(given_sides, abs=1e-13 * np.abs(sides).max() * size)


def test_the_translation_is_valid_and_optimising_it_changes_no_digit():
    modules = [(passes.forward, passes.backward), (implicit.implicit_step,)]
    for functions in modules:
        llvm.parse_assembly(module_ir(*functions)).verify()
    translated.cache_clear()
    text = WAVE.replace("; minimize", " - 1e5*t^4*(y - exp(a*sin(t))); minimize")
    before = symopt.loads(text).hessian([1.1])
    for functions in modules:
        translated(*functions)[0].module.charge(np.inf)
    assert symopt.loads(text).hessian([1.1]) == before
