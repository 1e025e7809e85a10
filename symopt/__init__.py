"""symopt: from a written objective to its minimum."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from symopt.api import fit, load, loads, maximize, minimize
    from symopt.engines.state import Status
    from symopt.errors import ModelError
    from symopt.model import Model
    from symopt.result import Result

__all__ = ["Model", "ModelError", "Result", "Status", "fit", "load", "loads", "maximize", "minimize"]
__version__ = "0.1.0"

# Loaded on first use, so that `symopt --help` need not wait for numpy.
_HOMES = {"Model": "model", "ModelError": "errors", "Result": "result", "Status": "engines.state"}
_SUBMODULES = ("diagnosis", "methods", "plots", "quadratic")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"symopt.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'symopt' has no attribute '{name}'")
    globals()[name] = found = getattr(importlib.import_module(f"symopt.{_HOMES.get(name, 'api')}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
