"""On random constraints, both back ends give the values and derivatives of the unrolled reference."""

import functools
import random

import numpy as np
import pytest

import symopt
from tests.compiler import jets
from tests.compiler.jets import Unsuitable
from tests.compiler.random_models import Builder
from tests.compiler.terms import call, elements
from tests.compiler.test_random_models import BACKENDS, assert_close

CASES = [*(("small", seed) for seed in range(24)), *(("large", seed) for seed in range(4))]


class ConstraintBuilder(Builder):
    def build(self, depth):
        """The objective and the rows, each as its value, gradient and Hessian."""
        self._declare_variables()
        objective, self.sign = self.term({}, depth), self.random.choice([1, -1])
        self.lines.append(f"{'minimize' if self.sign > 0 else 'maximize'} {objective.text}")
        rows = [row for _ in range(3) for row in self._constraint(depth)]
        return objective.at({}), rows

    def _constraint(self, depth):
        kind = self.choose(scalar=1, whole_array=1, family=3)
        if kind == "scalar":
            left, right = self.term({}, depth), self.term({}, 1)
            self.lines.append(f"subject to {left.text} - {right.text} == 1")
            return [call("-", left, right).at({})]
        if kind == "whole_array":
            vector = self.term({}, depth, self.length)
            self.lines.append(f"subject to -1 <= {vector.text} <= 2")
            return elements(vector, self.length, {})
        domain, scope = self.domain({}, self._axes({}))
        body = self.term(scope, depth)
        self.lines.append(f"subject to {body.text} <= 0 {domain.text}")
        return [body.at(at) for at in domain.at({})]


@functools.cache
def case_for(kind, seed):
    generator = random.Random(f"constraints {kind} {seed}")
    while True:
        builder = ConstraintBuilder(generator, kind)
        try:
            objective, rows = builder.build(2)
        except (Unsuitable, OverflowError, ZeroDivisionError):
            continue
        if sum(row.hessian.any() for row in rows) >= (50 if kind == "large" else 2):
            return builder, objective, rows


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_derivatives_equal_the_reference(kind, seed, backend):
    builder, objective, rows = case_for(kind, seed)
    print(text := "\n".join(builder.lines))  # pytest shows it if the test fails
    model, x = symopt.loads(text, params=builder.params, backend=backend), np.array(builder.point)
    multipliers = np.random.default_rng(0).normal(size=len(rows))
    assert model.m == len(rows)
    model.constraints(-x), model.jacobian(-x), model.hessian(-x, -multipliers)  # so that anything stale shows
    assert_close(model.constraints(x), np.array([row.value for row in rows], float), "values")
    assert_close(model.jacobian(x), np.array([row.dense(len(x))[1] for row in rows]), "Jacobian")
    lagrangian = jets.combination([1, *-multipliers], [objective, *rows])
    assert_close(model.hessian(x, multipliers), lagrangian.dense(len(x))[2], "the Lagrangian's Hessian")
