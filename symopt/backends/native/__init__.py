"""The native back end: kernels printed as LLVM IR, and one compiled driver that feeds them strips of operands.

What must run in sequence is printed whole instead: `nests.py` does that for loops, and `jit/translate.py` for Python.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from symopt.backends.loops import Backend
from symopt.backends.native.routine import prepare


def _lazy(module: str, name: str) -> Callable[..., Any]:
    """Only a model that evolves needs these, and others should not wait for their import."""
    return lambda *arguments: getattr(import_module(module), name)(*arguments)


_NESTS = f"{__name__}.nests"
BACKEND = Backend(prepare, _lazy(_NESTS, "scan"), _lazy(_NESTS, "jets"), _lazy("symopt.jit.translate", "translated"))

__all__ = ["BACKEND", "prepare"]
