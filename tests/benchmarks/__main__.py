"""python -m tests.benchmarks [SECTION ...]: symopt beside its peers, in the same run. Needs the `bench` extra."""

import argparse
import importlib

SECTIONS = {
    "solutions": ("solutions", "main"),
    "gradients": ("derivatives", "gradients"),
    "hessians": ("derivatives", "hessians"),
    "overheads": ("overheads", "main"),
    "growth": ("growth", "main"),
    "constrained": ("constrained", "main"),
    "constrained-growth": ("constrained", "growth"),
    "fits": ("fits", "main"),
    "large-fits": ("fits", "large"),
    "many-fits": ("many_fits", "main"),
    "dynamics": ("dynamics", "main"),
    "recurrence-growth": ("dynamics", "growth"),
    "methods": ("methods_against_scipy", "main"),
    "tables": ("table_loading", "main"),
}

if __name__ == "__main__":
    from tests.benchmarks.timing import in_fresh_process

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section '{unknown[0]}'")
    for name in chosen:
        module, function = SECTIONS[name]
        in_fresh_process(getattr(importlib.import_module(f"tests.benchmarks.{module}"), function))
