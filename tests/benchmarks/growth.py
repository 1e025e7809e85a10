"""How the chain's costs grow with n."""

import resource
import sys
import time

from tests.benchmarks.timing import import_symopt, in_fresh_process, print_table, seconds
from tests.benchmarks.workloads import WORKLOADS

SIZES = (100, 1_000_000, 10_000_000)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _load(n):
    import symopt

    return symopt.load(WORKLOADS["chain"].path, {"n": n})


def _compiling(n):
    """Loading, then deriving and compiling the value, gradient, Hessian and H·v; none of them is run."""
    import_symopt()
    began = time.perf_counter()
    code = _load(n)._compiled.objective.code
    parts = code.sweeps.value, code.sweeps.gradient, code.sweeps.hessian_product, code.hessian.routine
    assert all(parts)
    return time.perf_counter() - began


def _solving(n):
    import_symopt()
    before, results = peak_megabytes(), []
    took = seconds(lambda: results.append(_load(n).solve()))
    assert results[0].success
    return took, peak_megabytes() - before, peak_megabytes()


def main():
    rows = []
    for n in SIZES:
        compiling = min(in_fresh_process(_compiling, n) for _ in range(3))
        rows.append([f"{n:,}", compiling, *min(in_fresh_process(_solving, n) for _ in range(3))])
    rows.append(["10⁷ against 10⁶", *(large / small for large, small in zip(rows[2][1:], rows[1][1:]))])
    rows = [[round(cell) if isinstance(cell, float) and cell > 100 else cell for cell in row] for row in rows]
    header = ["n", "derive and compile, s", "statement to solution, s", "memory added, MB", "peak of the process, MB"]
    print_table("The chain at three sizes", header, rows)
