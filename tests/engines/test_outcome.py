"""The one way to compare two endings, and the table of what to try next."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from symopt.engines.outcome import Outcome, is_better
from symopt.engines.state import Duals, Point, Status, Step
from symopt.engines.strategy.constrained.attempts import kept
from symopt.engines.strategy.schedule import Next, follow


def ended(status, f, violation=0.0, **more):
    nothing = np.zeros(1)
    duals = Duals(nothing, nothing, nothing, nothing, violation, violation, nothing > 0)
    return Outcome(Point(nothing, f, nothing), Status(status), "", duals, **more)


def test_endings_are_in_a_strict_order():
    best_first = [
        ended("unbounded", 5, least=-1e50),
        ended("stalled", 0.5),
        ended("optimal", 1 + 1e-12),
        ended("stationary", 1),
        ended("stalled", 1 - 1e-12),
        ended("infeasible", 0, violation=3, is_global=True),
        ended("infeasible", 0, violation=2),
        ended("stalled", -9, violation=0.1),
        ended("stalled", -99, violation=1),
    ]
    for better, worse in itertools.combinations(best_first, 2):
        assert is_better(better, worse) and not is_better(worse, better)
    assert not any(is_better(own, own) for own in best_first)


def test_a_gain_within_the_errors_is_none():
    assert not is_better(ended("optimal", 0.9, error=0.06), ended("optimal", 1, error=0.06))


def test_a_success_names_a_failure_that_came_lower():
    outcome = kept(SimpleNamespace(sign=-1), ended("optimal", 2), ended("stalled", 1.5))
    assert outcome.status == "optimal" and "only local: another attempt stalled at -1.5" in outcome.message


@pytest.mark.parametrize(
    ("role", "status", "f", "is_taken"),
    [
        ("goes on", "stalled", 3, True),
        ("rival", "stalled", 1, True),
        ("rival", "optimal", 3, False),
        ("second opinion", "stalled", 1, False),
        ("second opinion", "optimal", 1, True),
    ],
)
def test_an_attempt_is_seen_only_if_it_is_taken(role, status, f, is_taken):
    run, first, second = SimpleNamespace(method="first"), ended("stationary", 2), ended(status, f)

    def attempt(setting, outcome):
        run.method = "second"
        yield Step(second.point)
        return second

    def whole():
        assert (yield from follow([Next(lambda *_: True, attempt, role)], run, None, first)) is [first, second][
            is_taken
        ]

    assert len(list(whole())) == is_taken and run.method == ["first", "second"][is_taken]
