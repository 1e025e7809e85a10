"""Recurrences and differential equations beside CasADi, SciPy and JAX, from the statement to the optimum."""

import importlib
import tracemalloc

import numpy as np

from tests.benchmarks import dynamics_peers, peers
from tests.benchmarks.timing import best_of_each, import_symopt, in_fresh_process, print_table, seconds
from tests.fitting.outside import CASES, evolving_models

ROUNDS = 3
GARCH = """
param r
var mu = 0, omega = 0.1, alpha = 0.1, beta = 0.8
let h[i in 1..len(r)] = if i == 1 then omega/(1 - alpha - beta) else omega + alpha*(r[i-1] - mu)^2 + beta*h[i-1]
minimize sum(log(2*pi*h) + (r - mu)^2/h)/2
"""


def import_for_dynamics():
    """This compiles nothing of the integrator."""
    import_symopt()
    for name in ("compiler.dynamics_lowering", "data.reader", "backends.native.nests", "jit.translate"):
        importlib.import_module(f"symopt.{name}")


def by_symopt(name):
    import symopt

    return symopt.load(CASES / "dynamics" / f"{name}.opt").solve().fun


def by_peer(solve):
    return lambda name: solve(name, np.genfromtxt(CASES / "dynamics" / f"{name}.csv", delimiter=",", names=True))


def import_peers():
    import casadi
    import scipy.integrate
    import scipy.optimize  # noqa: F401

    casadi.has_nlpsol("ipopt"), casadi.has_integrator("cvodes")


TOOLS = {
    "symopt": (import_for_dynamics, by_symopt),
    "CasADi": (import_peers, by_peer(dynamics_peers.by_casadi)),
    "SciPy": (import_peers, by_peer(dynamics_peers.by_scipy)),
}


def timed(tool, names):
    """The seconds and the value of each, in turn."""
    (prepare, solve), values = TOOLS[tool], []
    prepare()
    with np.errstate(all="ignore"):
        return [(seconds(lambda name=name: values.append(solve(name))), values[-1]) for name in names]


def main():
    if not (known := {name: own["objective"] for name, (_, own) in evolving_models().items()}):
        return
    rounds = [{tool: in_fresh_process(timed, tool, list(known)) for tool in TOOLS} for _ in range(ROUNDS)]
    best = {tool: [min(own) for own in zip(*(found[tool] for found in rounds))] for tool in TOOLS}
    solved = {
        tool: [f <= least + 1e-6 * abs(least) for (_, f), least in zip(best[tool], known.values())] for tool in TOOLS
    }
    rows = [
        [name, *(f"{best[tool][k][0]:.3f}" + " (not solved)" * (not solved[tool][k]) for tool in TOOLS)]
        for k, name in enumerate(known)
    ]
    alone = [
        sum(min(in_fresh_process(timed, tool, [name]) for _ in range(2))[0][0] for name in known)
        for tool in list(TOOLS)[:2]
    ]
    rows.append(["all, in one process", *(sum(time for time, _ in best[tool]) for tool in TOOLS)])
    rows.append(["all, each in its own", *alone, ""])
    rows.append(["solved", *(sum(solved[tool]) for tool in TOOLS)])
    print_table("Models that evolve, in seconds", ["model", *TOOLS], rows)


def returns(steps):
    return np.random.default_rng(0).standard_normal(steps)


def first_gradient(steps):
    """The seconds to load the model and compile its gradient, and the most memory in one."""
    import symopt

    import_for_dynamics()
    r, models = returns(steps), []
    compiling = seconds(lambda: models.append(symopt.loads(GARCH, {"r": r})))
    model = models[0]
    compiling += seconds(lambda: model._compiled.objective.code.sweeps.gradient)
    tracemalloc.start()
    model.value_and_gradient(model.x0)
    return compiling, tracemalloc.get_traced_memory()[1]


def gradients(steps):
    import symopt

    jax = peers._jax()
    jnp, r = jax.numpy, returns(steps)

    def likelihood(x, r):
        squares, first = (r - x[0]) ** 2, x[1] / (1 - x[2] - x[3])
        h = jax.lax.scan(lambda h, square: (x[1] + x[2] * square + x[3] * h, h), first, squares)[1]
        return jnp.sum(jnp.log(2 * np.pi * h) + squares / h) / 2

    model, by_scan, on_device = (
        symopt.loads(GARCH, {"r": r}),
        jax.jit(jax.value_and_grad(likelihood)),
        jax.device_put(r),
    )
    x = model.x0
    np.testing.assert_allclose(model.value_and_gradient(x)[1], by_scan(x, on_device)[1], 1e-8)
    calls = {"ours": lambda: model.value_and_gradient(x), "JAX": lambda: jax.block_until_ready(by_scan(x, on_device))}
    return list(best_of_each(calls).values())


def growth():
    rows = []
    for steps in (100, 10_000, 1_000_000, 10_000_000):
        compiling, memory = min(in_fresh_process(first_gradient, steps) for _ in range(5))
        ours, theirs = in_fresh_process(gradients, steps)
        rows.append([f"{steps:,}", 1e3 * compiling, 1e3 * ours, 1e3 * theirs, theirs / ours, memory / steps])
    print_table("GARCH", ["steps", "compile ms", "gradient ms", "JAX ms", "lead", "bytes a step"], rows)
