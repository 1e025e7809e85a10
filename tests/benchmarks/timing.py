"""Timers, fresh processes and tables for the benchmarks."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def best_of_each(functions, rounds=5, calls=5):
    """The least time of each function. They take turns, so that a busy spell of the machine falls on all alike."""
    times = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            times[name] = min(times[name], *(seconds(function) for _ in range(calls)))
            time.sleep(0.05)  # lets a peer's idle threads stop spinning
    return times


def in_fresh_process(function, *args):
    """So that nothing is compiled or cached beforehand."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def import_symopt():
    """The counterpart of `peers.import_libraries`: load the libraries, and compile one trivial function."""
    import qdldl  # noqa: F401
    import scipy.sparse.csgraph  # noqa: F401

    import symopt

    symopt.loads("var x[1..100]; minimize sum(x*x + x)").solve()


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
