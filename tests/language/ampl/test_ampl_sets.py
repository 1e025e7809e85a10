"""Random set expressions, lowered to ranges, filters and tables, against Python's own sets."""

import itertools
import random

import pytest

from tests.language.grammar_support import load_ampl

PRELUDE = "param n := 6; set D; set E {1..3}; set F {k in 1..3} := {m in k..n: m != 2*k}; set G := 2..n by 2;"
DATA = "data; set D := 7 -1 3 4; set E[1] := 2 5; set E[2] := ; set E[3] := 1 2 8;"
NAMED = {
    "D": lambda i: {7, -1, 3, 4},
    "G": lambda i: {2, 4, 6},
    "E[i]": lambda i: [{2, 5}, set(), {1, 2, 8}][i - 1],
    "F[i]": lambda i: set(range(i, 7)) - {2 * i},
    "{}": lambda i: set(),
    "{1, 5, 3}": lambda i: {1, 3, 5},
    "{i, i + 2}": lambda i: {i, i + 2},
    "(1..n)": lambda i: set(range(1, 7)),
    "(i..n - i)": lambda i: set(range(i, 7 - i)),
    "(-i..2*i)": lambda i: set(range(-i, 2 * i + 1)),
    "(n..i by -2)": lambda i: set(range(6, i - 1, -2)),
    "(i..n*3/4)": lambda i: set(range(i, 5)),
}
OPERATIONS = {
    "union": set.union,
    "diff": set.difference,
    "inter": set.intersection,
    "symdiff": set.symmetric_difference,
}


def random_set(rng, depth):
    """The text of a set that may depend on i, and the function of i that it means."""
    if depth == 0:
        return rng.choice(list(NAMED.items()))
    text, members = random_set(rng, depth - 1)
    other_text, other = random_set(rng, rng.randrange(depth))
    k = f"k{depth}"
    forms = [
        (
            f"{{{k} in {text}: {k} mod 2 != -1 and {k} != i}}",
            lambda i: {m for m in members(i) if (m > 0 or m % 2 == 0) and m != i},
        ),
        (f"{{{k} in {text}: {k} + 1 in {other_text}}}", lambda i: {m for m in members(i) if m + 1 in other(i)}),
        (f"(setof {{{k} in {text}}} abs({k} - 2))", lambda i: {abs(m - 2) for m in members(i)}),
        (f"(if i = 2 then {text} else {other_text})", lambda i: members(i) if i == 2 else other(i)),
    ]
    for name, operation in OPERATIONS.items():
        forms.append((f"({text} {name} {other_text})", lambda i, operation=operation: operation(members(i), other(i))))
    return rng.choice(forms)


@pytest.mark.parametrize("seed", range(60))
def test_sums_tests_and_declarations_agree(tmp_path, seed):
    text, members = random_set(random.Random(seed), 1 + seed % 3)
    model = load_ampl(
        tmp_path,
        f"""{PRELUDE}
        var total {{i in 1..3}} := sum {{j in {text}}} 2^j + 1000*card({text});
        var tested {{i in 1..3}} := sum {{j in -4..9}} if j in {text} then 2^j;
        var declared {{i in 1..3, j in {text}}} := 100*i + j;
        minimize f: 0; {DATA}""",
    )
    sets = [sorted(members(i)) for i in (1, 2, 3)]
    tested = [sum(2.0**j for j in one) for one in sets]
    totals = [value + 1000 * len(one) for value, one in zip(tested, sets)]
    declared = [[100 * i + j for j in one] for i, one in enumerate(sets, 1)]
    assert model.x0.tolist() == list(itertools.chain(totals, tested, *declared)), text
