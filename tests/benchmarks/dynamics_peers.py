"""The 14 outside models that evolve, for CasADi and for SciPy. Integrators have rtol = 1e-8, optimisers their defaults.

Each is a function of the table and of `xp`, which has the few operations that numpy and CasADi spell differently.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

INF = np.inf
TOLERANCES = {"rtol": 1e-8, "atol": 1e-10}


class Ode(NamedTuple):
    """`rates(y, p, on)` is given 1 until the time `off`. `residuals(at, p)` reads a state's samples as at(k, times)."""

    start: list
    lower: Any
    initial: Callable
    rates: Callable
    times: np.ndarray
    residuals: Callable
    begin: float = 0.0
    off: float = INF


class Recurrence(NamedTuple):
    """`step(state, row, p)` gives the next state and a term: a residual, or with `is_squares` false a summand."""

    start: list
    bounds: tuple
    initial: Callable
    rows: Callable
    step: Callable
    is_squares: bool = True


def _columns(d, time, *names):
    return lambda at, p: [d[name] - at(k, d[time]) for k, name in enumerate(names) if name]


def _by_element(d, element, name, first=0):
    groups = [(int(k), d[element] == k) for k in np.unique(d[element])]
    return lambda at, p: [d[name][rows] - at(first + k - 1, d["time"][rows]) for k, rows in groups]


def school(d, xp):
    def rates(y, p, on):
        return [-p[0] * y[0] * y[1] / 763, p[0] * y[0] * y[1] / 763 - p[1] * y[1]]

    return Ode([1, 0.5], 0, lambda p: [762, 1], rates, d["day"], _columns(d, "day", None, "cases"))


def gasoil(d, xp):
    def rates(y, p, on):
        return [-(p[0] + p[2]) * y[0] ** 2, p[0] * y[0] ** 2 - p[1] * y[1]]

    return Ode([1, 1, 1], 0, lambda p: [1, 0], rates, d["time"], _columns(d, "time", "oil", "gasoline"))


def lynxhare(d, xp):
    def rates(y, p, on):
        return [p[0] * y[0] - p[1] * y[0] * y[1], p[3] * y[0] * y[1] - p[2] * y[1]]

    residuals = _columns(d, "year", "hare", "lynx")
    return Ode([0.5, 0.02, 1, 0.02, 30, 4], 0, lambda p: [p[4], p[5]], rates, d["year"], residuals, 1900.0)


def pinene(d, xp):
    def rates(y, k, on):
        a, c, exchange = y[0], y[2], k[3] * y[2] - k[4] * y[4]
        return [-(k[0] + k[1]) * a, k[0] * a, k[1] * a - k[2] * c - exchange, k[2] * c, exchange]

    residuals = _columns(d, "time", "pinene", "dipentene", "alloocimene", "pyronene", "dimer")
    return Ode([1e-4] * 5, 0, lambda p: [100, 0, 0, 0, 0], rates, d["time"], residuals)


def robertson(d, xp):
    def rates(y, p, on):
        slow, fast = 10 ** p[0] * y[0] - 10 ** p[2] * y[1] * y[2], 10 ** p[1] * y[1] ** 2
        return [-slow, slow - fast, fast]

    def residuals(at, p):
        return [weight * own for weight, own in zip((1, 3e4, 1), _columns(d, "time", "a", "b", "c")(at, p))]

    return Ode([-2, 7, 3], -INF, lambda p: [1, 0, 0], rates, d["time"], residuals)


def infusion(d, xp):
    def rates(y, p, on):
        return [71.99 * on - (p[1] + p[2]) * y[0] + p[3] * y[1], p[2] * y[0] - p[3] * y[1]]

    def residuals(at, p):
        return [np.log(d["conc"]) - xp.log(at(0, d["time"]) / p[0])]

    return Ode([10, 0.2, 0.1, 0.1], [0.1, 0, 0, 0], lambda p: [0, 0], rates, d["time"], residuals, off=20.0)


def marine(d, xp):
    def rates(y, p, on):
        growth = p[:7] * y[:7]
        return [xp.join([0, growth]) - xp.join([growth, 0]) - p[7:15] * y]

    residuals = _by_element(d, "stage", "count")
    return Ode(
        [0.1] * 15 + list(d["count"][:8]), [0] * 15 + [-INF] * 8, lambda p: [p[15:]], rates, d["time"], residuals
    )


def theoph(d, xp):
    def rates(y, p, on):
        return [-p[:12] * y[:12], p[:12] * y[:12] / p[24:] - p[12:24] * y[12:]]

    start, lower, initial = np.repeat([1, 0.1, 0.5], 12), np.repeat([0, 0, 0.01], 12), [d["dose"][10::11], np.zeros(12)]
    return Ode(list(start), lower, lambda p: initial, rates, d["time"], _by_element(d, "subject", "conc", 12))


def diffusion(d, xp):
    def rates(u, p, on):
        return [p[0] * (xp.join([p[2], u[:-1]]) - 2 * u + xp.join([u[1:], u[-1]])) * 2500 - p[1] * u**2]

    return Ode([0.2, 0.5, 1], 0, lambda p: [np.zeros(50)], rates, d["time"], _by_element(d, "node", "conc"))


def arma(d, xp):
    def step(e, row, p):
        return [own := row[0] - p[0] - p[1] * (row[1] - p[0]) - p[2] * e[0]], [own]

    bounds = [-INF, -1, -1], [INF, 1, 1]
    return Recurrence([575, 0.1, 0.1], bounds, lambda p: [0], lambda p: [d["level"][1:], d["level"][:-1]], step)


def garch(d, xp):
    def initial(p):
        return [p[1] + (p[2] + p[3]) * xp.total((d["r"] - p[0]) ** 2) / len(d["r"])]

    def step(h, row, p):
        square = (row[0] - p[0]) ** 2
        return [p[1] + p[2] * square + p[3] * h[0]], [(xp.log(2 * np.pi * h[0]) + square / h[0]) / 2]

    return Recurrence([0, 0.1, 0.1, 0.8], ([-INF, 0, 0, 0], [INF, INF, 1, 1]), initial, lambda p: [d["r"]], step, False)


def nile(d, xp):
    def step(state, row, p):
        v, f = row[0] - state[0], state[1] + p[0]
        return [state[0] + state[1] / f * v, state[1] * p[0] / f + p[1]], [(xp.log(2 * np.pi * f) + v**2 / f) / 2]

    flow = d["flow"]
    return Recurrence([1e4, 1e4], (0, INF), lambda p: [flow[0], p[0] + p[1]], lambda p: [flow[1:]], step, False)


def holtwinters(d, xp):
    y = d["passengers"]
    first, second = y[:12].mean(), y[12:24].mean()

    def step(state, row, p):
        forecast, season = state[0] + state[1], state[2]
        level = p[0] * row[0] / season + (1 - p[0]) * forecast
        trend = p[1] * (level - state[0]) + (1 - p[1]) * state[1]
        return [level, trend, state[3:], p[2] * row[0] / level + (1 - p[2]) * season], [row[0] - forecast * season]

    initial = [first, (second - first) / 12, y[:12] / first]
    return Recurrence([0.3, 0.1, 0.1], (0, 1), lambda p: initial, lambda p: [y[12:]], step)


def heating(d, xp):
    def step(state, row, p):
        air, wall, u, outside = state[0], state[1], row[0], row[1]
        new = air + 0.08 * u * (60 - air) + 0.25 * (wall - air) + 0.06 * (outside - air)
        return [new, wall + 0.05 * (air - wall) + 0.01 * (outside - wall)], [new - row[2], 2 * u]

    target = np.where((d["hour"] >= 7) & (d["hour"] <= 21), 21.0, 16.0)
    return Recurrence([0.5] * len(target), (0.05, 1), lambda p: [16, 14], lambda p: [p, d["outside"], target], step)


MODELS = {
    own.__name__: own
    for own in (
        arma,
        diffusion,
        garch,
        gasoil,
        heating,
        holtwinters,
        infusion,
        lynxhare,
        marine,
        nile,
        pinene,
        robertson,
        school,
        theoph,
    )
}


def _pieces(model):
    """`on` and the times of each smooth piece, and a function from times to their places among them all."""
    grid = np.unique([model.begin, *model.times, *[model.off] * (model.off < INF)])
    pieces = [(1, grid[grid <= model.off]), (0, grid[grid >= model.off])]
    return pieces[: 1 + (model.off < INF)], lambda times: np.searchsorted(grid, times)


def by_casadi(name, data):
    """The least value."""
    import casadi as ca
    from scipy.optimize import least_squares

    def join(parts):
        return ca.vertcat(*parts)

    model = MODELS[name](data, SimpleNamespace(log=ca.log, join=join, total=ca.sum1))
    x, p = ca.MX.sym("x", len(model.start)), ca.SX.sym("p", len(model.start))
    initial = join(model.initial(x))
    y = ca.SX.sym("y", initial.numel())
    if isinstance(model, Ode):
        (pieces, places), bounds, states = _pieces(model), (model.lower, INF), initial
        options = {"reltol": TOLERANCES["rtol"], "abstol": TOLERANCES["atol"]}
        for on, times in pieces:
            system = {"x": y, "p": p, "ode": join(model.rates(y, p, on))}
            integrate = ca.integrator("states", "cvodes", system, times[0], times[1:], options)
            states = ca.horzcat(states, integrate(x0=states[:, -1], p=x)["xf"])
        terms = join(model.residuals(lambda k, times: states[k, places(times)].T, x))
    else:
        rows, bounds = ca.horzcat(*model.rows(x)).T, model.bounds
        row = ca.SX.sym("row", rows.shape[0])
        step = ca.Function("step", [y, row, p], list(map(join, model.step(y, row, p))))
        terms = ca.vec(step.mapaccum(rows.shape[1])(initial, rows, x)[1])
        if not model.is_squares:
            quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
            solver = ca.nlpsol("solver", "ipopt", {"x": x, "f": ca.sum1(terms)}, quiet)
            return float(solver(x0=model.start, lbx=bounds[0], ubx=bounds[1])["f"])
    residuals, jacobian = (ca.Function("part", [x], [own]) for own in (terms, ca.jacobian(terms, x)))
    found = least_squares(lambda v: residuals(v).full().ravel(), model.start, lambda v: jacobian(v).full(), bounds)
    return 2 * found.cost


def by_scipy(name, data):
    """LSODA or a loop, with finite differences."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import Bounds, least_squares, minimize

    model = MODELS[name](data, SimpleNamespace(log=np.log, join=np.hstack, total=np.sum))

    def integrated(p):
        (pieces, places), states = _pieces(model), np.hstack(model.initial(p))[:, np.newaxis]
        for on, times in pieces:
            arguments = times[[0, -1]], states[:, -1], "LSODA", times[1:]
            found = solve_ivp(lambda t, y, on=on: np.hstack(model.rates(y, p, on)), *arguments, **TOLERANCES)
            states = np.hstack([states, found.y])
        return np.hstack(model.residuals(lambda k, times: states[k, places(times)], p))

    def looped(p):
        state, terms = np.hstack(model.initial(p)), []
        for row in zip(*model.rows(p)):
            state, own = model.step(state, row, p)
            state = np.hstack(state) if len(state) > 2 else state
            terms += own
        return np.array(terms)

    if isinstance(model, Ode):
        return 2 * least_squares(integrated, model.start, bounds=(model.lower, INF)).cost
    if model.is_squares:
        return 2 * least_squares(looped, model.start, bounds=model.bounds).cost
    return minimize(lambda p: looped(p).sum(), model.start, method="L-BFGS-B", bounds=Bounds(*model.bounds)).fun
