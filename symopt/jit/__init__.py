"""Making machine code: from LLVM IR as text, or from a small subset of Python."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def native_obstacle() -> str | None:
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError):
        return "needs llvmlite, which is not installed or cannot be loaded"
    try:
        llvm.check_jit_execution()  # LLVM itself would go on, and jump into memory that it could not make executable
    except OSError:
        return "needs executable memory, which this system denies"
    return None


@cache
def natively(function: Function) -> Function | None:
    """A function in the subset of Python, whose arrays must be contiguous; None where there can be no machine code."""
    if native_obstacle():
        return None
    from symopt.jit.translate import callable_for

    return callable_for(function)
