"""The large workloads: model, data, peers, and the accuracy that every solver must reach.

The objectives here are plain numpy, so that neither symopt nor a peer judges its own answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.benchmarks import objectives, peers

MODELS = Path(__file__).parents[2] / "problems" / "large"
VALUE_TOLERANCE = 1e-8
GRADIENT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Workload:
    name: str
    make_params: Callable[[], dict]  # for symopt.load(path, params=...) and for the peers
    peers: dict[str, Callable[[dict], np.ndarray]]  # each gives the free unknowns, flat, in symopt's order
    has_one_minimum: bool = True
    is_in_mean: bool = True

    @property
    def path(self):
        return MODELS / f"{self.name}.opt"

    def value(self, x, params):
        return float(getattr(objectives, self.name)(np, params).function(np.asarray(x), *objectives.data(params)))

    def is_accurate(self, x, params, best):
        """Whether `x` is as good as `best`, the least value that any solver found (absolutely, where that is below 1).

        Among the many minima of the cluster, any point with a small gradient will do.
        """
        if not self.has_one_minimum:
            return bool(np.abs(objectives.cluster_gradient(np.asarray(x))).max() < GRADIENT_TOLERANCE)
        return abs(self.value(x, params) - best) <= VALUE_TOLERANCE * max(1, abs(best))


def logistic_data(rows=100_000):
    """Columns whose scales span two decades, and labels drawn from the logistic model itself."""
    generator = np.random.default_rng(0)
    matrix = generator.standard_normal((rows, 100)) * np.logspace(0, -2, 100)
    margins = matrix @ generator.standard_normal(100) + generator.logistic(size=rows)
    return {"A": matrix, "y": np.where(margins > 0, 1.0, -1.0)}


def peaks_data(points=1_000_000):
    t = np.linspace(0, 250, points)
    curve = objectives.spectrum(np, t, 99, 0.011, 100, 67, 23, 72, 179, 18)
    return {"t": t, "y": curve + np.random.default_rng(0).normal(scale=2.5, size=points)}


WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("chain", lambda: {"n": 1_000_000}, peers.CHAIN),
        Workload("membrane", lambda: {"m": 200}, peers.MEMBRANE),
        Workload("solid", lambda: {"m": 40}, peers.SOLID),
        Workload("logistic", logistic_data, peers.LOGISTIC),
        Workload("cluster", lambda: {"side": 6}, peers.CLUSTER, has_one_minimum=False),
        Workload("peaks", peaks_data, peers.PEAKS),
        # Two Gauss-Newton steps happen to solve this one exactly.
        Workload("valleys", lambda: {"n": 100_000}, peers.VALLEYS, is_in_mean=False),
    )
}
