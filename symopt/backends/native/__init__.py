"""The native back end: kernels printed as LLVM IR, and one compiled driver that feeds them strips of operands.

What must run in sequence is printed whole instead: `nests.py` does that for loops, and `translate.py` for Python.
"""

from symopt.backends.loops import Backend
from symopt.backends.native.nests import jets, scan
from symopt.backends.native.routine import prepare
from symopt.backends.native.translate import translated

BACKEND = Backend(prepare, scan, jets, translated)

__all__ = ["BACKEND", "prepare"]
