"""On simulated data, 95% intervals and bands cover the truth about that often, and a right model draws few warnings.

Run as a module, this prints the shares for many more data sets.
"""

import numpy as np
import pytest
from scipy import stats

import symopt

T = np.linspace(0.5, 12, 20)
TRUTH, NEW = {"a": 40, "k": 0.25}, np.array([1.0, 6.0, 13.0])
# The right side, and how observations scatter about a mean.
KINDS = {
    "plain": ("mu", lambda random, mean: random.normal(mean, 2)),
    "error bars": ("normal(mu, 2)", lambda random, mean: random.normal(mean, 2)),
    "poisson": ("poisson(mu)", lambda random, mean: random.poisson(mean)),
    "gamma": ("gamma(9, 9/mu)", lambda random, mean: random.gamma(9, mean / 9)),
}


def shares(kind, count):
    (law, observe), random = KINDS[kind], np.random.default_rng(0)
    text = f"param t, y; var a, k; let mu = a*exp(-k*t); fit y ~ {law}"
    model, means = symopt.loads(text, {"t": T, "y": 1 + 0 * T}), [40 * np.exp(-0.25 * t) for t in (T, NEW)]
    hits = {"interval": [], "confidence": [], "prediction": [], "no warning": []}
    for number in range(count):
        result = model.with_params(y=observe(random, means[0])).solve(x0=TRUTH if number % 20 else None)
        name, row = list(TRUTH)[number % 2], number % 3
        low, high = result.intervals(names=name)[name]
        hits["interval"].append(low <= TRUTH[name] <= high)
        for band_kind, truth in (("confidence", means[1][row]), ("prediction", observe(random, means[1][row]))):
            band = result.predict({"t": NEW[row]}, kind=band_kind)
            hits[band_kind].append(band.lower <= truth <= band.upper)
        hits["no warning"].append(not result.warnings)
    return {name: np.mean(own) for name, own in hits.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_coverage(kind):
    count = 200
    found, (least, most) = shares(kind, count), np.divide(stats.binom.interval(0.999, count, 0.95), count)
    assert least <= found["interval"] <= most and least <= found["confidence"] <= most
    assert least <= found["prediction"] <= (1 if kind == "poisson" else most)  # whole numbers can only cover more
    assert found["no warning"] >= 0.96


if __name__ == "__main__":
    for name in KINDS:
        print(name, {key: f"{share:.1%}" for key, share in shares(name, 2000).items()})
