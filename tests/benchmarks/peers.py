"""The large workloads in JAX with SciPy, in CasADi with Ipopt, and in SciPy by hand.

Each peer goes from the statement to the solution, compilation included. Its tolerance is about the loosest that
reaches the accuracy asked for in workloads.py. Call `import_libraries` first to keep imports out of the timing.
"""

from functools import partial

import numpy as np

from tests.benchmarks import objectives

LBFGS, TRUST_NCG, IPOPT, BY_HAND = "JAX + L-BFGS-B", "JAX + trust-ncg", "CasADi + Ipopt", "SciPy by hand"
_UNLIMITED = 100_000


def import_libraries():
    """Load everything that a peer needs, with JAX's runtime and the Ipopt plug-in."""
    import casadi
    import scipy.optimize
    import scipy.special  # noqa: F401

    _jax().jit(lambda x: x + 1)(1.0).block_until_ready()
    casadi.has_nlpsol("ipopt")


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _jax_callables(objective, params):
    """The value with the gradient, the Hessian-vector product (compiled only if called), and the start."""
    jax = _jax()
    function, start = objective(jax.numpy, params)
    data = jax.device_put(objectives.data(params))
    value_and_grad = jax.jit(jax.value_and_grad(function))

    @jax.jit
    def product(x, v, *data):
        return jax.jvp(lambda point: jax.grad(function)(point, *data), (x,), (v,))[1]

    def value_and_gradient(x):
        value, gradient = value_and_grad(x, *data)
        return float(value), np.asarray(gradient)

    return value_and_gradient, lambda x, v: np.asarray(product(x, v, *data)), start


def jax_lbfgs(objective, params, *, ftol=0.0, gtol=0.0):
    from scipy.optimize import minimize

    function, _, start = _jax_callables(objective, params)
    options = {"ftol": ftol, "gtol": gtol, "maxiter": _UNLIMITED, "maxfun": _UNLIMITED}
    return minimize(function, start, jac=True, method="L-BFGS-B", options=options).x


def jax_trust_ncg(objective, params, *, gtol):
    from scipy.optimize import minimize

    function, hessp, start = _jax_callables(objective, params)
    options = {"gtol": gtol, "maxiter": _UNLIMITED}
    return minimize(function, start, jac=True, hessp=hessp, method="trust-ncg", options=options).x


def casadi_ipopt(objective, expression, params, *, tol):
    import casadi

    start = objective(np, params).start
    x = casadi.MX.sym("x", len(start))
    # Ipopt's other tests of convergence are switched off, so that `tol` alone decides.
    settings = {"tol": tol, "dual_inf_tol": 1e20, "print_level": 0, "sb": "yes"}
    problem = {"x": x, "f": expression(casadi, x, params)}
    solver = casadi.nlpsol("solver", "ipopt", problem, {"ipopt": settings, "print_time": False})
    return solver(x0=start)["x"].full().ravel()


def casadi_chain(casadi, x, params):
    left, right = x[:-1], x[1:]
    return casadi.sumsqr((left - 2) ** 2) + casadi.sumsqr((left - 2) * right) + casadi.sumsqr(right + 1)


def casadi_valleys(casadi, x, params):
    n, odd, even = params["n"], x[0::2], x[1::2]
    return casadi.dot(casadi.DM(10 + 990 * np.arange(1, n, 2) / n), (even - odd**2) ** 2) + casadi.sumsqr(1 - odd)


def casadi_membrane(casadi, x, params):
    m = params["m"]
    # CasADi stores by columns, so this is the transposed grid.
    u = casadi.MX(casadi.DM(objectives.membrane_frame(m).T))
    u[1:m, 1:m] = casadi.reshape(x, m - 1, m - 1)
    rise2 = (u[1:, 1:] - u[:-1, 1:]) ** 2 + (u[1:, 1:] - u[1:, :-1]) ** 2
    return casadi.sum1(casadi.vec(casadi.sqrt(1 + rise2 * m**2))) / m**2


def logistic_by_hand(params, *, gtol):
    from scipy.optimize import minimize
    from scipy.special import expit

    matrix, y = params["A"], params["y"]

    def value_and_gradient(w):
        margins = y * (matrix @ w)
        return np.logaddexp(0, -margins).sum() + w @ w / 2, w - (y * expit(-margins)) @ matrix

    def hessian(w):
        chance = expit(matrix @ w)
        weighted = matrix * np.sqrt(chance * (1 - chance))[:, None]
        return weighted.T @ weighted + np.eye(len(w))  # numpy sees the symmetry, and does half the work

    start = np.zeros(matrix.shape[1])
    return minimize(value_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options={"gtol": gtol}).x


def peaks_by_hand(params, *, ftol):
    from scipy.optimize import curve_fit

    def jacobian(t, a, k, *peaks):
        rows = np.empty((8, len(t)))
        rows[0] = np.exp(-k * t)
        rows[1] = -a * t * rows[0]
        for first, (height, centre, width) in ((2, peaks[:3]), (5, peaks[3:])):
            z = (t - centre) / width
            rows[first] = np.exp(-z * z)
            rows[first + 1] = 2 * height / width * z * rows[first]
            rows[first + 2] = z * rows[first + 1]
        return rows

    curve, start = partial(objectives.spectrum, np), objectives.peaks(np, params).start
    return curve_fit(curve, params["t"], params["y"], start, jac=jacobian, col_deriv=True, ftol=ftol)[0]


CHAIN = {
    LBFGS: partial(jax_lbfgs, objectives.chain, ftol=1e-6),
    TRUST_NCG: partial(jax_trust_ncg, objectives.chain, gtol=1e-1),
    IPOPT: partial(casadi_ipopt, objectives.chain, casadi_chain, tol=1e-2),
}
VALLEYS = {
    LBFGS: partial(jax_lbfgs, objectives.valleys, gtol=1e-6),
    TRUST_NCG: partial(jax_trust_ncg, objectives.valleys, gtol=1e-4),
    IPOPT: partial(casadi_ipopt, objectives.valleys, casadi_valleys, tol=1e-4),
}
MEMBRANE = {
    LBFGS: partial(jax_lbfgs, objectives.membrane, ftol=2e-11),
    TRUST_NCG: partial(jax_trust_ncg, objectives.membrane, gtol=1e-4),
    IPOPT: partial(casadi_ipopt, objectives.membrane, casadi_membrane, tol=1e-4),
}
SOLID = {
    LBFGS: partial(jax_lbfgs, objectives.solid, ftol=1e-9),
    TRUST_NCG: partial(jax_trust_ncg, objectives.solid, gtol=1e-3),
}
LOGISTIC = {
    LBFGS: partial(jax_lbfgs, objectives.logistic, ftol=1e-10),
    TRUST_NCG: partial(jax_trust_ncg, objectives.logistic, gtol=1e-1),
    BY_HAND: partial(logistic_by_hand, gtol=1),
}
CLUSTER = {
    LBFGS: partial(jax_lbfgs, objectives.cluster, gtol=1e-4),
    TRUST_NCG: partial(jax_trust_ncg, objectives.cluster, gtol=1e-3),
}
PEAKS = {
    LBFGS: partial(jax_lbfgs, objectives.peaks, ftol=1e-13),
    TRUST_NCG: partial(jax_trust_ncg, objectives.peaks, gtol=1e2),
    BY_HAND: partial(peaks_by_hand, ftol=1e-2),
}
