"""One small model for each of many sets of data, beside a loop over `curve_fit`."""

import time

import numpy as np

from tests.benchmarks.timing import import_symopt, in_fresh_process, print_table

SETS, START = 10_000, [4.0, 5.0, 1.0, 0.5]
T = np.linspace(0, 10, 64)
TEXT = "param t; param y; var h = 4, c = 5, w = 1, b = 0.5; fit y ~ b + h*exp(-((t - c)/w)^2/2)"


def peak(t, h, c, w, b):
    return b + h * np.exp(-(((t - c) / w) ** 2) / 2)


def data(count=SETS):
    generator = np.random.default_rng(0)
    truths = generator.uniform([2, 4, 0.6, 0], [6, 6, 1.5, 1], (count, 4))
    return peak(T, *truths.T[..., np.newaxis]) + generator.normal(0, 0.2, (count, len(T)))


def _as_arrays(y):
    import symopt

    results = symopt.loads(TEXT, {"t": T, "y": y[0]}).solve_each({"y": y})
    errors = results.stderr
    return np.transpose([[results[name] for name in "hcwb"], [errors[name] for name in "hcwb"]], (2, 0, 1))


def _as_lists(y):
    import symopt

    results = symopt.loads(TEXT, {"t": T, "y": y[0]}).solve_each([{"y": row} for row in y])
    return [(result.x, list(result.stderr.values())) for result in results]


def _by_curve_fit(y):
    from scipy.optimize import curve_fit

    return [(x, np.sqrt(covariance.diagonal())) for x, covariance in (curve_fit(peak, T, row, START) for row in y)]


def _timed(solver):
    import scipy.optimize  # noqa: F401

    import_symopt()
    y, began = data(), time.perf_counter()
    found = solver(y)
    return time.perf_counter() - began, np.abs(found)  # a width may have either sign


def main():
    solvers = {"curve_fit": _by_curve_fit, "an array in, arrays out": _as_arrays, "a list in, a list out": _as_lists}
    runs = [{name: in_fresh_process(_timed, solver) for name, solver in solvers.items()} for _ in range(3)]
    theirs, *ours = (min(run[name][0] for run in runs) for name in solvers)
    for _, found in runs[0].values():
        assert np.allclose(found, runs[0]["curve_fit"][1], rtol=1e-3, atol=1e-4)
    rows = [[name, took, theirs, theirs / took] for name, took in zip(list(solvers)[1:], ours)]
    print_table(f"{SETS:,} fits with standard errors, s", ["solve_each", "symopt", "curve_fit", "lead"], rows)
