"""One value and gradient against JAX and numpy, and one sparse Hessian against CasADi."""

from statistics import geometric_mean

import numpy as np

import symopt
from tests.benchmarks import peers
from tests.benchmarks.timing import best_of_each, print_table
from tests.benchmarks.workloads import WORKLOADS

N = 1_000_000
WINDOW = 10

# Each sum as .opt text, and for an array library.
SUMS = {
    "Rosenbrock": (
        "sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)",
        lambda xp, x: xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
    ),
    "quartic chain": (
        "sum((x[i] - 2)^4 + (x[i]*x[i+1] - 2*x[i+1])^2 + (x[i+1] + 1)^2 for i in 1..n-1)",
        lambda xp, x: xp.sum((x[:-1] - 2) ** 4 + (x[:-1] * x[1:] - 2 * x[1:]) ** 2 + (x[1:] + 1) ** 2),
    ),
    "exp and cos": (
        "sum(exp(x[i]*x[i+1]) + cos(x[i] - 2*x[i+1]) for i in 1..n-1)",
        lambda xp, x: xp.sum(xp.exp(x[:-1] * x[1:]) + xp.cos(x[:-1] - 2 * x[1:])),
    ),
    "log of a sum": (
        "log(sum(exp(x[i] - x[i+1]) for i in 1..n-1)) + sum(x)^2/n",
        lambda xp, x: xp.log(xp.sum(xp.exp(x[:-1] - x[1:]))) + xp.sum(x) ** 2 / N,
    ),
    "nested windows": (
        "sum(log(1 + sum(x[j]^2 for j in i..i+w-1)) for i in 1..n-w+1)",
        lambda xp, x: xp.sum(xp.log(1 + sum(x[k : N - WINDOW + 1 + k] ** 2 for k in range(WINDOW)))),
    ),
    "square of a sum": ("(sum(x^2) - 1)^2 + sum(x^2)", lambda xp, x: (xp.sum(x**2) - 1) ** 2 + xp.sum(x**2)),
    "kurtosis": (
        "sum((x - mean(x))^4)/sum((x - mean(x))^2)^2",
        lambda xp, x: xp.sum((x - xp.mean(x)) ** 4) / xp.sum((x - xp.mean(x)) ** 2) ** 2,
    ),
    "Rayleigh quotient": (
        "sum((x[i+1] - x[i])^2 for i in 1..n-1)/dot(x, x)",
        lambda xp, x: xp.sum((x[1:] - x[:-1]) ** 2) / (x @ x),
    ),
}


def _model(name, backend):
    return symopt.loads(f"param n = {N}, w = {WINDOW}; var x[1..n]; minimize {SUMS[name][0]}", backend=backend)


def _agree(ours, theirs):
    assert np.isclose(ours[0], theirs[0], rtol=1e-10) and np.allclose(ours[1], theirs[1], rtol=1e-9, atol=1e-9)


def _against_jax(name, x):
    jax = peers._jax()
    model, on_device = _model(name, "native"), jax.device_put(x)
    compiled = jax.jit(jax.value_and_grad(lambda x: SUMS[name][1](jax.numpy, x)))
    _agree(model.value_and_gradient(x), compiled(on_device))
    runs = {"ours": lambda: model.value_and_gradient(x), "jax": lambda: jax.block_until_ready(compiled(on_device))}
    times = best_of_each(runs | {"copy": x.copy})
    return [name, *(1e3 * times[key] for key in ("ours", "jax", "copy")), times["jax"] / times["ours"]]


def _chain_by_hand(x):
    left, right = x[:-1] - 2, x[1:]
    link = left * right
    gradient = np.zeros(len(x))
    gradient[:-1] += 4 * left**3 + 2 * link * right
    gradient[1:] += 2 * link * left + 2 * (right + 1)
    return np.sum(left**4 + link**2 + (right + 1) ** 2), gradient


def _chain_by_products(x):
    """The same, as someone who knows that numpy's `**3` and `**4` call pow would write it."""
    left, right = x[:-1] - 2, x[1:]
    link, square, shifted = left * right, left * left, right + 1
    gradient = np.zeros(len(x))
    gradient[:-1] += 4 * square * left + 2 * link * right
    gradient[1:] += 2 * (link * left + shifted)
    return np.sum(square * square + link * link + shifted * shifted), gradient


def gradients():
    x = np.random.default_rng(0).uniform(-1, 1, N)
    rows = [_against_jax(name, x) for name in SUMS]
    rows.append(["geometric mean", "", "", "", geometric_mean(row[-1] for row in rows)])
    print_table("Value and gradient at n = 10⁶, ms", ["sum", "symopt", "JAX", "read x, write g", "JAX / symopt"], rows)
    model, rows = _model("quartic chain", "numpy"), []
    for name, by_hand in (("with powers, as written", _chain_by_hand), ("with products", _chain_by_products)):
        _agree(model.value_and_gradient(x), by_hand(x))
        times = best_of_each({"ours": lambda: model.value_and_gradient(x), "theirs": lambda f=by_hand: f(x)}, 3, 3)
        rows.append([name, 1e3 * times["ours"], 1e3 * times["theirs"], times["theirs"] / times["ours"]])
    print_table("The numpy back end on the quartic chain, ms", ["whole-array numpy", "symopt", "numpy", "ratio"], rows)


def _against_casadi(name, expression):
    """CasADi fills its own buffer with one triangle, from whichever of MX and SX is the faster."""
    import casadi

    params = WORKLOADS[name].make_params()
    model = symopt.load(WORKLOADS[name].path, params)
    x, symbol = model.x0 + np.random.default_rng(0).uniform(0, 0.01, model.n), casadi.MX.sym("x", model.n)
    triangle = casadi.triu(casadi.hessian(expression(casadi, symbol, params), symbol)[0])
    function, runs, kept = casadi.Function("H", [symbol], [triangle]), {}, []
    for kind, variant in (("MX", function), ("SX", function.expand())):
        (buffer, runs[kind]), entries = variant.buffer(), np.zeros(triangle.nnz())
        buffer.set_arg(0, memoryview(x))
        buffer.set_res(0, memoryview(entries))
        kept += [variant, buffer, entries]
    stored = model._compiled.objective.hessian
    times = best_of_each(runs | {"stored": lambda: stored(x), "csr": lambda: model.hessian(x)}, 3, 3)
    whole = model.hessian(x)
    assert np.isclose((np.abs(whole.data).sum() + np.abs(whole.diagonal()).sum()) / 2, np.abs(entries).sum())
    theirs = min(times["MX"], times["SX"])
    return [
        name,
        1e3 * times["stored"],
        1e3 * times["csr"],
        1e3 * theirs,
        theirs / times["stored"],
        theirs / times["csr"],
    ]


def hessians():
    sparse = {"chain": peers.casadi_chain, "valleys": peers.casadi_valleys, "membrane": peers.casadi_membrane}
    header = ["workload", "symopt, one triangle", "symopt, whole CSR", "CasADi, one triangle", "ratio", "ratio to CSR"]
    print_table("Sparse Hessian, ms", header, [_against_casadi(*item) for item in sparse.items()])
