"""Random problems with constraints, whose truth is known by construction."""

import numpy as np

from tests.engines.verdict.cases import Case, is_at


def _decades(random, least, most):
    return 10.0 ** random.uniform(least, most)


def _turned(random, n):
    return np.linalg.qr(random.normal(size=(n, n)))[0]


def _valley(random, rows, truth, **params):
    """A convex quadratic that falls for ever along a valley, where r is constant and v grows. The data are small whole
    numbers, so that the valley is exact."""
    n = int(random.choice([2, 3, 5]))
    along = np.append(random.integers(-3, 4, n - 1), 1)
    across = (np.eye(n - 1) + np.triu(random.integers(-1, 2, (n - 1, n - 1)), 1)) @ np.c_[np.eye(n - 1), -along[:-1]]
    text = f"var x[1..{n}]; let r = A @ x; let v = dot(d, x); minimize sum(r^2) - s*v; subject to {rows}"
    params |= {"A": across, "d": along, "s": _decades(random, -2, 2)}
    return Case(text, params, random.normal(size=n) * random.choice([0, 1, 10]), truth)


def valley_in_an_empty_set(random):
    return _valley(random, "r[1] >= c + gap, r[1] <= c", "infeasible", c=random.normal(), gap=_decades(random, -2, 1))


def endless_valley(random):
    return _valley(
        random, random.choice(["r[1] >= c", "r[1] == c", "r[1]^2 <= 1 + c^2"]), "unbounded", c=random.normal()
    )


def valley_with_a_far_end(random):
    end, c = _decades(random, 0, 7), random.uniform(0.5, 2)
    case = _valley(random, "r[1] >= c, v <= end", "minimum", c=c, end=end)
    return case._replace(fault=is_at(c * c - case.params["s"] * end, 1e-8))


def far_side_of_a_ball(random):
    """A linear objective on a compact set."""
    n, radius = int(random.choice([2, 4])), _decades(random, 0, 9)
    slope, centre = (
        random.normal(size=n) * _decades(random, -3, 2),
        random.normal(size=n) * random.choice([0, 1, radius]),
    )
    text = f"var x[1..{n}]; minimize dot(c, x); subject to sum((x - m)^2) {random.choice(['<=', '=='])} R^2"
    least = slope @ centre - radius * np.linalg.norm(slope)
    return Case(text, {"c": slope, "m": centre, "R": radius}, random.normal(size=n), "minimum", is_at(least, 1e-7))


def product(random):
    """The least of a·x + b·y on a hyperbola is 2√(abc)."""
    a, b, c = _decades(random, -4, 2), _decades(random, -1, 1), _decades(random, -2, 3)
    row = random.choice(["x*y >= c", "x*y == c", "c/x <= y", "log(x) + log(y) >= log(c)"])
    text = f"var x in [0, inf], y in [0, inf]; minimize a*x + b*y; subject to {row}"
    start = 10.0 ** random.uniform(-1, 1, 2)
    return Case(text, {"a": a, "b": b, "c": c}, start, "minimum", is_at(2 * np.sqrt(a * b * c), 1e-7))


def plateau(random):
    """A well on a line or a parabola, and a start from which it can hardly be felt, if at all."""
    well = random.choice(["-exp(-u)", "-1/(1 + u)^4", "tanh(u) - 1"])
    row = random.choice(["y == x", "y - q == (x - p)^2/50", "y >= x"])
    text = f"var x, y; let u = (x - p)^2 + (y - q)^2; minimize c + {well}; subject to {row}"
    p, c = random.normal() * random.choice([1, 10]), random.choice([0, 5])
    start = p + random.choice([-1, 1]) * random.uniform(1, 40) + random.normal(size=2)
    return Case(text, {"p": p, "q": p, "c": c}, start, "minimum", is_at(c - 1))


_SINKING = ("exp(-x)", "1/x", "1/x^2", "1 - tanh(x)", "-log(x)", "1/sqrt(x)")


def asymptote_of_a_row(random):
    curve = random.choice(_SINKING)
    objective, row = [("y", f"y >= {curve}"), ("y", f"y == {curve}"), (f"{curve} + (y - x)^2", "y >= x + 1")][
        random.integers(3)
    ]
    text = f"var x in [0.1, inf], y; minimize c + s*({objective}); subject to {row}"
    params = {"c": random.choice([0, 1, 100]), "s": _decades(random, -1, 1)}
    return Case(text, params, random.uniform(0.5, 3, 2), "unbounded")


def inflection_on_a_curve(random):
    """The objective falls all along the curve, down to a bound, but is level at x = p."""
    row = random.choice(["y == (x - p)^3", "y >= (x - p)^3", "y == (x - p)^5"])
    p = random.integers(-20, 21) / 2
    text = f"var x in [p - 2, inf], y; minimize y; subject to {row}"
    start = np.array([p + random.choice([0, 0.5, 1, 3]), random.normal()])
    return Case(text, {"p": p}, start, "minimum", is_at(-32 if "5" in row else -8))


def saddle_on_a_sphere(random):
    """Every eigenvector is stationary, and only the lowest is a minimum. The start is on another."""
    n = int(random.choice([2, 3, 5]))
    vectors, values = _turned(random, n) if random.random() < 0.5 else np.eye(n), np.cumsum(random.uniform(0.1, 2, n))
    centre = random.integers(-5, 6, n) * random.choice([0, 1])
    text = f"var x[1..{n}]; let u = x - m; minimize dot(u, Q @ u); subject to sum(u^2) {random.choice(['==', '>='])} 1"
    params = {"Q": vectors * values @ vectors.T, "m": centre}
    return Case(text, params, centre + vectors[:, random.integers(1, n)], "minimum", is_at(values[0]))


def _two_sets(random, gap):
    """A unit ball, and a ball or a half-space that is `gap` from it in the direction d. The objective is dot(d, x)."""
    n = int(random.choice([2, 3]))
    other = random.choice(["sum((u - (2 + gap)*d)^2) <= 1", "dot(d, u) >= 1 + gap"])
    text = f"var x[1..{n}]; let u = x - m; minimize dot(d, u); subject to sum(u^2) <= 1, {other}"
    params = {"d": _turned(random, n)[0], "m": random.normal(size=n) * random.choice([0, 1, 10]), "gap": gap}
    return Case(text, params, 3 * random.normal(size=n), "infeasible" if gap > 0 else "minimum", is_at(1 + gap, 1e-8))


def barely_empty(random):
    return _two_sets(random, _decades(random, -7, -2))


def barely_not_empty(random):
    return _two_sets(random, -_decades(random, -7, -2))


_VALLEYS = valley_in_an_empty_set, endless_valley, valley_with_a_far_end
_CURVES = product, plateau, asymptote_of_a_row, inflection_on_a_curve, saddle_on_a_sphere
CONSTRAINED = {
    family.__name__: family for family in (*_VALLEYS, far_side_of_a_ball, *_CURVES, barely_empty, barely_not_empty)
}
