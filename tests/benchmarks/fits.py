"""Fits with no starts, beside the same fits from a good start. Each is timed in a fresh process, with compilation."""

import statistics

import numpy as np

from tests.benchmarks.timing import import_symopt, in_fresh_process, print_table, seconds
from tests.fitting.outside import nist_fits, real_fits

ROWS = 1_000_000
PEAK = "{a}*exp(-(t - {m})^2/(2*{w}^2))"
THREE_PEAKS = " + ".join(PEAK.format(a=f"a{k}", m=f"m{k}", w=f"w{k}") for k in range(3))
# The right side of each, with the true values. A good start is these, 2% off, but with the frequencies exact.
LARGE = {
    "decay": ("b + a*exp(-k*t)", {"b": 1, "a": 3, "k": 0.06}),
    "two decays": ("a*exp(-t/p) + b*exp(-t/q)", {"a": 3, "p": 4, "b": 1, "q": 40}),
    "logistic": ("b + a/(1 + exp((m - t)/w))", {"b": 1, "a": 3, "m": 40, "w": 6}),
    "narrow peak": ("b + " + PEAK.format(a="a", m="m", w="w"), {"b": 1, "a": 3, "m": 13, "w": 0.3}),
    "three peaks": (THREE_PEAKS, {"a0": 3, "m0": 20, "w0": 3, "a1": 1, "m1": 32, "w1": 5, "a2": 2, "m2": 70, "w2": 2}),
    "damped wave": ("a*exp(-k*t)*sin(omega*t + p)", {"a": 3, "k": 0.02, "omega": 7.3, "p": 1}),
    "two waves": (
        "a*sin(omega*t + p) + b*sin(omega2*t + q)",
        {"a": 3, "omega": 7.3, "p": 1, "b": 0.5, "omega2": 190, "q": 2},
    ),
    "counts": ("poisson(b + a*exp(-k*t))", {"b": 5, "a": 30, "k": 0.06}),
}


def import_for_fits():
    import scipy.fft  # noqa: F401

    import symopt

    import_symopt()
    symopt.fit("y ~ a/(b + t)", {"t": [1, 2, 3], "y": [3, 2, 1.6]})


def time_model(text, x0):
    import symopt

    import_for_fits()
    results = []
    return seconds(lambda: results.append(symopt.loads(text).solve(x0=x0))), results[0].x


def time_large(name, has_start):
    import symopt

    (formula, truth), random = LARGE[name], np.random.default_rng(0)
    t = np.linspace(0, 100, ROWS)
    curve = formula.removeprefix("poisson").replace("^", "**")
    mean = eval(curve, {"exp": np.exp, "sin": np.sin, "t": t, **truth})
    data = {"t": t, "y": random.poisson(mean) if "poisson" in formula else random.normal(mean, 0.3)}
    x0 = {key: value * (1 if key.startswith("omega") else 1.02) for key, value in truth.items()} if has_start else None
    import_for_fits()
    results = []
    return seconds(lambda: results.append(symopt.fit(f"y ~ {formula}", data, x0))), results[0].fun


def main():
    times, ratios = {}, []
    for name, (text, _) in (real_fits() | nist_fits()).items():
        times[name], x = in_fresh_process(time_model, text, None)
        ratios.append(times[name] / in_fresh_process(time_model, text, x)[0])
    if times:
        slowest = max(times, key=times.get)
        row = [len(times), statistics.median(times.values()), times[slowest], slowest, statistics.median(ratios)]
        print_table("Fits with no starts", ["fits", "median s", "most s", "which", "times that from the answer"], [row])


def large():
    rows = []
    for name in LARGE:
        runs = [[in_fresh_process(time_large, name, has_start) for has_start in (True, False)] for _ in range(3)]
        (good, least), (searched, found) = (min(own) for own in zip(*runs))
        rows.append([name, good, searched, searched / good, "yes" if found <= least + 1e-9 * abs(least) else "NO"])
    print_table("A million rows", ["fit", "good start s", "no start s", "ratio", "same optimum"], rows)
