"""The constrained workloads from statement to solution, beside CasADi (MX) with Ipopt at its defaults."""

import time
from pathlib import Path

import numpy as np

from tests.benchmarks.growth import peak_megabytes
from tests.benchmarks.timing import import_symopt, in_fresh_process, print_table

_FOLDER = Path(__file__).parents[2] / "problems" / "large"
_ROUNDS = 3
_LONG = 10  # seconds, above which a peer is run only once


def _links(casadi, n=100_000):
    x = casadi.MX.sym("x", n)
    before, middle, after = x[:-2], x[1:-1], x[2:]
    f = 100 * casadi.sumsqr(x[:-1] ** 2 - x[1:]) + casadi.sumsqr(x[:-1] - 1)
    waves = casadi.sin(middle - after) * casadi.sin(middle + after)
    g = 3 * middle**3 + 4 * middle + 2 * after + waves - before * casadi.exp(before - middle) - 8
    return {"x": x, "f": f, "g": g}, {"x0": np.where(np.arange(n) % 2, 1, -1.2)}


def _rocket(casadi, n=3200):
    x, share, ones = casadi.MX.sym("x", 4 * n + 5), np.arange(n + 1) / n, np.ones(n + 1)
    step, (height, speed, mass, thrust) = x[0], casadi.vertsplit(x[1:], n + 1)
    acceleration = (thrust - 310 * speed**2 * casadi.exp(-500 * (height - 1))) / mass - 1 / height**2
    rates = ((height, speed), (speed, acceleration), (mass, -2 * thrust))
    rows = [state[1:] - state[:-1] - step * (rate[1:] + rate[:-1]) / 2 for state, rate in rates]
    g = casadi.vertcat(*rows, height[0] - 1, speed[0], mass[0] - 1, mass[n] - 0.6)
    return {"x": x, "f": -height[n], "g": g}, {
        "x0": np.r_[1 / n, ones, share * (1 - share), 1 - 0.4 * share, 1.75 * ones],
        "lbx": np.r_[0, np.repeat([1, 0, 0.6, 0], n + 1)],
        "ubx": np.r_[np.inf, np.repeat([np.inf, np.inf, 1, 3.5], n + 1)],
    }


def _plate(casadi, m=120):
    x, h = casadi.MX.sym("x", 2 * m * m), 1 / (m + 1)
    y, u = (casadi.reshape(part, m, m) for part in casadi.vertsplit(x, m * m))
    framed, arch = casadi.MX.zeros(m + 2, m + 2), np.arange(1, m + 1) * h * (np.arange(1, m + 1) * h - 1)
    framed[1:-1, 1:-1] = y
    around = framed[:-2, 1:-1] + framed[2:, 1:-1] + framed[1:-1, :-2] + framed[1:-1, 2:]
    f = h**2 / 2 * (casadi.sumsqr(y - 1 - 2 * np.add.outer(arch, arch)) + 0.001 * casadi.sumsqr(u))
    g = casadi.vec(4 * y - around - h**2 * (y - y**3 + u))
    pairs = {"x0": (0, 3), "lbx": (-np.inf, 1.5), "ubx": (0.185, 4.5)}
    return {"x": x, "f": f, "g": g}, {name: np.repeat(pair, m * m) for name, pair in pairs.items()}


def _electrons(casadi, n=150):
    x, (first, second) = casadi.MX.sym("x", 3 * n), np.triu_indices(n, 1)
    p, k = casadi.reshape(x, 3, n), np.arange(1, 4)
    f = casadi.sum2(1 / casadi.sqrt(casadi.sum1((p[:, first.tolist()] - p[:, second.tolist()]) ** 2)))
    start = np.sin(np.outer(np.arange(1, n + 1), k * k) + k) / 1.2
    return {"x": x, "f": f, "g": casadi.sum1(p**2).T - 1}, {"x0": start.ravel()}


_PEERS = {"links": _links, "rocket": _rocket, "plate": _plate, "electrons": _electrons}


def _by_ipopt(name):
    import casadi

    casadi.has_nlpsol("ipopt")
    began = time.perf_counter()
    problem, given = _PEERS[name](casadi)
    solver = casadi.nlpsol("solver", "ipopt", problem, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False})
    f = float(solver(lbg=0, ubg=0, **given)["f"])
    assert solver.stats()["success"]
    return time.perf_counter() - began, abs(f)


def _by_symopt(name, params=None):
    import feral  # noqa: F401

    import symopt

    import_symopt()
    symopt.loads("var x; minimize x; subject to x^2 <= 1").solve()
    before, began = peak_megabytes(), time.perf_counter()
    result = symopt.load(_FOLDER / f"{name}.opt", params).solve()
    assert result.success, result.message
    return time.perf_counter() - began, result.fun, peak_megabytes() - before


def main(names=tuple(_PEERS)):
    rows = []
    for name in names:
        ours, theirs = [], []
        for _ in range(_ROUNDS):
            ours.append(in_fresh_process(_by_symopt, name))
            if not theirs or theirs[0][0] < _LONG:
                theirs.append(in_fresh_process(_by_ipopt, name))
        (took, f, _), (peer_took, peer_f) = min(ours), min(theirs)
        rows.append([name, took, peer_took, peer_took / took, f"{f:.9g}", f"{peer_f:.9g}"])
    header = ["workload", "symopt", "CasADi + Ipopt", "lead", "our objective", "Ipopt's"]
    print_table("Seconds to solution under constraints", header, rows)


def growth():
    runs = [min(in_fresh_process(_by_symopt, "links", {"n": n}) for _ in range(2)) for n in (10**5, 10**6)]
    rows = [[label, took, round(added)] for label, (took, _, added) in zip(("10⁵", "10⁶"), runs)]
    rows.append(["ratio", runs[1][0] / runs[0][0], runs[1][2] / runs[0][2]])
    print_table("links at two sizes", ["n", "statement to solution, s", "memory added, MB"], rows)
