"""From statement to solution, with derivation and compilation, against every peer."""

import time
from statistics import geometric_mean

from tests.benchmarks import peers
from tests.benchmarks.timing import import_symopt, in_fresh_process, print_table
from tests.benchmarks.workloads import WORKLOADS

OURS = "symopt"
_ROUNDS = 3
_HOPELESS = 2.0  # a peer this many times slower than the best one is not run again


def _solved(name, solver):
    workload = WORKLOADS[name]
    params = workload.make_params()
    import_symopt() if solver == OURS else peers.import_libraries()
    began = time.perf_counter()
    if solver == OURS:
        import symopt

        result = symopt.load(workload.path, params).solve()
        assert result.success, result.message
        x = result.x
    else:
        x = workload.peers[solver](params)
    return time.perf_counter() - began, x


def _times(name):
    workload, times, points = WORKLOADS[name], {}, {}
    for _ in range(_ROUNDS):
        fastest = min((t for solver, t in times.items() if solver != OURS), default=float("inf"))
        for solver in (OURS, *workload.peers):
            if solver == OURS or times.get(solver, 0) <= _HOPELESS * fastest:
                took, points[solver] = in_fresh_process(_solved, name, solver)
                times[solver] = min(took, times.get(solver, took))
    params = workload.make_params()
    best = min(workload.value(x, params) for x in points.values())
    for solver, x in points.items():
        if not workload.is_accurate(x, params, best):
            assert solver != OURS, f"symopt is not accurate on {name}"
            print(f"{solver} stopped short of the accuracy on {name}; its time counts all the same.")
    return times


def main():
    solvers, rows, ratios = [peers.LBFGS, peers.TRUST_NCG, peers.IPOPT, peers.BY_HAND], [], []
    for name, workload in WORKLOADS.items():
        times = _times(name)
        ratio = min(t for solver, t in times.items() if solver != OURS) / times[OURS]
        ratios += [ratio] * workload.is_in_mean
        label = name if workload.is_in_mean else f"{name}, not in the mean"
        rows.append([label, times[OURS], *(times.get(solver, "") for solver in solvers), ratio])
    rows.append(["geometric mean", *[""] * (len(solvers) + 1), geometric_mean(ratios)])
    print_table("Seconds to solution", ["workload", OURS, *solvers, "fastest peer / symopt"], rows)
