"""How long one attempt goes on before the next has its turn."""

import math
from types import SimpleNamespace

import pytest

from symopt.engines.strategy.constrained.auto import _for_a_turn


@pytest.mark.parametrize(
    ("lengths", "taken"),
    [([1.0] * 25 + [math.nan] * 3, 28), ([1.0] * 99, 40), ([0.01] * 25, 20), ([math.nan] * 25, 20)],
    ids=["long steps and the finish", "long steps for ever", "short steps", "no line search"],
)
def test_a_turn_is_extended_only_for_long_steps(lengths, taken):
    nlp = SimpleNamespace(assembler=SimpleNamespace(penalty_factorisations=0))
    assert len(list(_for_a_turn(nlp, (SimpleNamespace(length=length) for length in lengths), 20))) == taken
