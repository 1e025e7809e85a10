"""The time to load a million rows, beside numpy.loadtxt's on the plain file.

python -m tests.benchmarks.table_loading
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from tests.data.table_support import read_file

ROWS = 1_000_000
REPEATS = 5


def forms(plain):
    """Each form of the table, with the options that it needs."""
    lines = plain.splitlines()
    gaps = (line.split(",")[0] + "," if number % 100 == 50 else line for number, line in enumerate(lines))
    return {
        "comma": (plain, {}),
        "whitespace": (plain.replace(",", " "), {}),
        "semicolon, decimal comma, CRLF": (plain.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), {}),
        "quoted, with a text column": ("".join('"a","' + line.replace(",", '","') + '"\n' for line in lines), {}),
        "1% of rows dropped": ("\n".join(gaps), {"drop_missing": True}),
    }


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        plain, other = Path(folder, "plain.csv"), Path(folder, "other.csv")
        table = np.random.default_rng(0).normal(scale=100, size=(ROWS, 2))
        np.savetxt(plain, table, fmt="%.10g", delimiter=",", header="t,y", comments="")
        print(f"{'form':32} {'symopt':>8} {'loadtxt':>8} {'ratio':>6}")
        for name, (text, options) in forms(plain.read_text()).items():
            other.write_bytes(text.encode())
            runs = [
                (seconds(read_file, other, **options), seconds(np.loadtxt, plain, delimiter=",", skiprows=1))
                for _ in range(REPEATS)
            ]
            ours, theirs = np.min(runs, axis=0)
            print(f"{name:32} {ours:7.3f}s {theirs:7.3f}s {ours / theirs:6.2f}")


if __name__ == "__main__":
    main()
