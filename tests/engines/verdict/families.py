"""Random problems with no constraints, whose truth is known by construction."""

import itertools
from functools import partial

import numpy as np
from scipy import sparse

from tests.engines.verdict.cases import Case, is_at, model_of


def _least_on_simplex(matrix):
    """min dᵀMd over d ≥ 0 with Σd = 1, from the stationary points of every face."""
    least, n = np.inf, len(matrix)
    for face in (list(face) for size in range(1, n + 1) for face in itertools.combinations(range(n), size)):
        part, ones = matrix[np.ix_(face, face)], np.ones((len(face), 1))
        system = np.block([[part, ones], [ones.T, 0]])
        d = np.linalg.lstsq(system, np.eye(len(system))[-1])[0][:-1]
        if (d >= -1e-12).all() and d.sum() > 0.5:
            least = min(least, d @ part @ d / d.sum() ** 2)
    return least


def degenerate_box(random):
    """Whole-numbered sparse quadratics, whose slopes often cancel exactly on the box's faces."""
    n, width = int(random.choice([2, 3, 5, 7])), float(random.choice([1, 5, 10]))
    upper = np.triu(random.integers(-2, 3, (n, n)) * (random.random((n, n)) < 0.4), int(random.random() < 0.6))
    hessian, linear = upper + upper.T, width * random.integers(-3, 3, n)
    text = f"var x[1..{n}] in [0, {width}]; minimize sum(Q[i, j]*x[i]*x[j] for i in 1..{n}, j in 1..{n}) + dot(c, x)"

    def fault(result):
        x = result.x
        slope, inward = hessian @ x + linear, (x == 0) * 1.0 - (x == width)
        is_level = np.abs(slope) < 1e-7
        if not (is_level | (slope * inward > 0)).all():
            return "the slope is not 0"
        # The critical cone is spanned by the inward directions, and both directions of each variable off the bounds.
        rays = [s * np.eye(n)[k] for k in np.flatnonzero(is_level) for s in ([inward[k]] if inward[k] else [1, -1])]
        if rays and len(rays) < 10 and _least_on_simplex(np.array(rays) @ hessian @ np.array(rays).T) < -1e-9:
            return "there is a way down"
        is_definite = not rays or np.linalg.eigvalsh(hessian[np.ix_(is_level, is_level)])[0] > 1e-9
        return "the Hessian is not definite" if result.status == "optimal" and not is_definite else None

    start = random.integers(0, 2, n) * float(random.choice([1, width]))
    return Case(text, {"Q": upper, "c": linear}, start, "minimum", fault)


_CONVEX = ("sum(r^2)", "sum(cosh(r))", "sum(sqrt(1 + r^2))", "sum(exp(r) - r)")


def _composed(random, matrix, **truth):
    (m, n), kind = matrix.shape, random.integers(len(_CONVEX))
    text = f"var x[1..{n}]; let r = A @ x - b; minimize {_CONVEX[kind]}"
    params = {"A": matrix, "b": matrix @ random.normal(size=n)}
    return Case(text, params, random.normal(size=n), "minimum", is_at(m * bool(kind), **truth))


def exactly_singular(random):
    """A convex function of fewer combinations than there are variables."""
    n = int(random.choice([2, 4, 12]))
    rank = random.integers(1, n)
    matrix = random.integers(-2, 3, (n + 2, rank)) @ random.integers(-2, 3, (rank, n)) / 8
    return _composed(random, matrix * 2.0 ** random.integers(-3, 2, n), strict=False)


def nearly_singular(random):
    """Hessians of condition up to 10¹⁴."""
    n = int(random.choice([2, 4, 12]))
    left, right = (np.linalg.qr(random.normal(size=(rows, n)))[0] for rows in (n + 2, n))
    return _composed(random, left * np.logspace(0, -random.uniform(2, 7), n) @ right)


_REDUNDANT = ("a*exp(b*t + c)", "a*c*exp(b*t)", "a*exp((b + c/1000)*t)", "a/c*exp(b*t)", "exp(a + c + b*t)")


def redundant_fit(random):
    """Three parameters for a curve that has two, with noise, and times that may be far from 0."""
    t = np.arange(6.0) + random.choice([0, 10, 100, 1000])
    rate = random.uniform(0.05, 0.3)
    y = random.uniform(1, 500) * np.exp(rate * (t - t[0])) * (1 + 0.03 * random.normal(size=6))
    best = model_of("var a, b; minimize sum((y - a*exp(b*t))^2)", {"t": t - t[0], "y": y}).solve(x0=[y[0], rate]).fun
    text = f"var a, b, c; minimize sum((y - {random.choice(_REDUNDANT)})^2)"
    start = np.array([1, 0, 1]) * random.uniform(0.5, 2, 3)
    return Case(text, {"t": t, "y": y}, start, "minimum", is_at(best, 1e-7, strict=False), unshifted=("a", "c"))


def curve_of_minima(random):
    """A ring or a parabola, far from the origin or near it."""
    curve = random.choice(["(x - p)^2 + (y - q)^2 - 1", "y - q - (x - p)^2"])
    outer, least = [("({})^2", 0), ("cosh({})", 1), ("3 + ({})^2", 3)][random.integers(3)]
    centre = random.normal(size=2) * random.choice([0, 1, 100, 1e4, 1e8])
    text, params = f"var x, y; minimize {outer.format(curve)}", {"p": centre[0], "q": centre[1]}
    return Case(text, params, centre + 0.8 * random.normal(size=2), "minimum", is_at(least, strict=False))


_COUPLINGS = {
    "dense": (30, "sum((x[i] - x[j])^2 for i in 5..n, j in 5..n)/n"),
    "banded": (300, "sum((x[i] - x[i+1])^2 for i in 5..n-1)"),
    "sparse": (300, "sum((x[i] - x[5 + (i*i) mod (n - 4)])^2 for i in 5..n)"),
    "low-rank": (300, "sum(x)^2"),
    "large low-rank": (1200, "sum(x)^2"),
}


def tiny_pivot(random, form):
    """The start is level, and one diagonal entry is tiny. It is a saddle unless the Hessian there is definite."""
    n, coupling = _COUPLINGS[form]
    corner = np.triu(random.integers(-4, 5, (4, 4)), 1) + np.diag(random.integers(1, 5, 4)).astype(float)
    corner[(k := random.integers(4)), k] = random.choice([-1, 1]) * 10.0 ** -random.uniform(8, 20)
    text = f"""param n = {n}; var x[1..{n}]
    minimize sum(Q[i, j]*x[i]*x[j] for i in 1..4, j in 1..4) + 1000*sum(x[i]^2 for i in 5..n) + {coupling} + sum(x^4)"""
    model = model_of(text, {"Q": corner})
    assert form.endswith(model.structure.hessian)

    def fault(result):
        hessian = model.hessian(result.x)
        hessian = hessian.toarray() if sparse.issparse(hessian) else hessian
        schur = hessian[:4, :4] - hessian[:4, 4:] @ np.linalg.solve(hessian[4:, 4:], hessian[4:, :4])
        return "it is a saddle" if np.linalg.eigvalsh(schur)[0] < -1e-7 or np.abs(result.jac).max() > 1e-6 else None

    return Case(text, {"Q": corner}, np.zeros(n), "minimum", fault)


def separable_classes(random):
    """Logistic or probit regression in which a line parts all the classes, or one group has only one of them."""
    t, group = random.normal(size=12), np.arange(12) < 3
    y = np.where(t > np.median(t), 1, -1) if random.random() < 0.5 else np.where(group, 1, random.choice([-1, 1], 12))
    loss = random.choice(["log(1 + exp(-m))", "-log((1 + erf(m/sqrt(2)))/2)"])
    text = f"var a, b, c; let m = y*(a + b*t + c*z); minimize sum({loss})"
    return Case(text, {"t": t * 10.0 ** random.integers(-2, 3), "y": y, "z": 1.0 * group}, np.zeros(3), "unbounded")


def separable_class_of_three(random):
    """One class is parted from two that overlap. Adding a number to all three scores changes nothing."""
    n, d = [(30, 2), (200, 40)][int(random.random() < 0.03)]
    features, classes = random.normal(size=(n, d)), random.integers(1, 3, n)
    features[:, 0], classes[features[:, 1] > np.quantile(features[:, 1], 0.8)] = 1, 0
    text = f"""var W[1..{d}, 1..3]; let z[i in 1..{n}, k in 1..3] = sum(X[i, j]*W[j, k] for j in 1..{d})
    minimize sum(log(sum(exp(z[i, k]) for k in 1..3)) - sum(Y[i, k]*z[i, k] for k in 1..3) for i in 1..{n})"""
    return Case(text, {"X": features, "Y": np.eye(3)[classes]}, np.zeros(3 * d), "unbounded")


def overlapping_atoms(random):
    """A Lennard-Jones cluster, whose first steps are apt to throw atoms out of reach of the others."""
    square = "sum((p[i, k] - p[j, k])^2 for k in 1..3)"
    text = f"var p[1..5, 1..3]; minimize 4*sum({square}^-6 - {square}^-3 for i in 1..5, j in i+1..5)"

    def fault(result):
        return "it has come apart" if np.ptp(result.x.reshape(5, 3), axis=0).max() > 5 else None

    return Case(text, {}, random.normal(size=15) * random.choice([0.03, 0.3, 1]), "minimum", fault)


def underdispersed_counts(random):
    """The negative binomial's likelihood rises for ever, towards Poisson's."""
    while (y := random.binomial(random.integers(4, 30), 0.6, 12)).var() > 0.9 * y.mean():
        pass
    size = random.choice(["r", "exp(r)"])
    text = f"""var mu, r; let k = {size}
    minimize -sum(lgamma(y + k) - lgamma(k) - lgamma(y + 1) + y*log(mu/(mu + k)) + k*log(k/(mu + k)))"""
    return Case(text, {"y": y}, random.uniform(0.5, 3, 2), "unbounded")


_SATURATING = ("a*t/(b + t)", "a*(1 - exp(-t/b))", "a*tanh(t/b)", "a*log(1 + t/b)", "a*atan(t/b)")


def saturating_fit(random):
    """A concave curve fits convex data best in its limit, the straight line."""
    t = np.arange(1.0, 9) * 10.0 ** random.integers(-2, 3)
    y = random.uniform(1, 100) * (t / t[-1]) ** random.uniform(1.05, 1.5)
    text = f"var a in [0, inf], b in [0, inf]; minimize sum((y - {random.choice(_SATURATING)})^2)"
    return Case(text, {"t": t, "y": y}, np.array([y[-1], t[-1]]) * random.uniform(0.3, 3, 2), "unbounded")


_ASYMPTOTES = ("exp(-x)", "1/(1 + x^2)", "-atan(x)", "-tanh(x)", "erfc(x)", "sqrt(x^2 + 1) - x", "-x/sqrt(1 + x^2)")


def asymptote(random):
    """One variable slides away while another has a plain minimum, which may move with it."""
    text = f"var x, y; minimize c + s*({random.choice(_ASYMPTOTES)}) + (y - 1 - k*x)^2"
    params = {"c": random.choice([0, 1, 1000]), "s": 10.0 ** random.uniform(-2, 2), "k": random.choice([0, 0, 0.5])}
    return Case(text, params, random.uniform(0.5, 2, 2), "unbounded")


def distant_minimum(random):
    """What looks like a saturating fit on its way to the limit, but has a minimum far out."""
    t, b = np.arange(1.0, 9), 10.0 ** random.uniform(1, 4)
    curve = random.choice(_SATURATING[:2])
    y = b * t / (b + t) if curve == _SATURATING[0] else -b * np.expm1(-t / b)

    def fault(result):
        return None if np.allclose(result.x, b, rtol=1e-3) else f"the minimum is at {b}"

    text = f"var a, b; minimize sum((y - {curve})^2)"
    return Case(text, {"t": t, "y": y}, random.uniform(1, 5, 2), "minimum", fault)


def steep_valley(random):
    """Hessians of condition up to 10²⁰, in which the curvature along the valley's floor is lost."""
    wall = random.choice(["x - 1 - 0.7*(y - 1)", "y - exp(x - 1)", "x^2 + y^2 - 2"])
    text = f"var x, y; minimize (K*({wall}))^2 + (x - 1)^2 + (y - 1)^2"
    weight = 10.0 ** random.uniform(8.5, 10)
    return Case(text, {"K": weight}, random.uniform(0, 2, 2), "minimum", is_at(0, (1e-12 * weight) ** 2))


_SINGULAR = exactly_singular, nearly_singular, redundant_fit, curve_of_minima, steep_valley
_WITH_A_MINIMUM = degenerate_box, *_SINGULAR, distant_minimum
_WITH_NONE = separable_classes, separable_class_of_three, underdispersed_counts, saturating_fit, asymptote
FAMILIES = {family.__name__: family for family in (*_WITH_A_MINIMUM, overlapping_atoms, *_WITH_NONE)}
FAMILIES |= {f"tiny pivot, {form}": partial(tiny_pivot, form=form) for form in _COUPLINGS}
