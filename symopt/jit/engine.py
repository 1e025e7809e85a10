"""From IR text to machine code, through llvmlite."""

from __future__ import annotations

import ctypes
import math
import re
import sys
import time
from functools import cache, lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

_MAX_CACHED_MODULES = 256
_WINDOWS_NAMES = {"sched_yield": ("kernel32", "SwitchToThread")}
_OPTIMISING = 2  # times as long as compiling without


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def has_avx512() -> bool:
    return "+avx512f" in _host()[1]


@cache
def _link(function: str) -> None:
    """Make a function of the C library known as c_<name>. LLVM would abort on a name that it cannot find."""
    library, name = (
        _WINDOWS_NAMES.get(function, ("ucrtbase", function)) if sys.platform == "win32" else (None, function)
    )
    llvm.add_symbol(f"c_{function}", ctypes.cast(getattr(ctypes.CDLL(library), name), ctypes.c_void_p).value)


def engine_for(ir: str, is_optimised: bool = True) -> Any:
    cpu, features = _host()
    for function in set(re.findall(r"@c_(\w+)", ir)):
        _link(function)
    machine = llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=int(is_optimised), jit=True)
    parsed = llvm.parse_assembly(ir)
    if is_optimised and re.search("alloca (<|double)", ir):  # only translated Python keeps reals on the stack
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


class Module:
    """Whole functions. Unless it is optimised at once, it is first compiled in a third of the time, and again when it
    has run for as long as that takes. Both forms do the same arithmetic."""

    def __init__(self, ir: str, is_optimised: bool) -> None:
        began = time.perf_counter()
        self._ir, self._engines = ir, [engine_for(ir, is_optimised)]  # another thread may still be in the first
        self._credit = math.inf if is_optimised else _OPTIMISING * (time.perf_counter() - began)
        self._addresses: dict[str, int] = {}

    def address(self, name: str) -> int:
        if (found := self._addresses.get(name)) is None:
            found = self._addresses[name] = self._engines[-1].get_function_address(name)
        return found

    def charge(self, seconds: float) -> None:
        self._credit -= seconds
        if self._credit < 0:
            self._credit = math.inf
            self._engines.append(engine_for(self._ir))
            self._addresses = {}


class Function(NamedTuple):
    module: Module
    name: str
    kept: Any = None  # what the code points into

    @property
    def address(self) -> int:
        return self.module.address(self.name)


module = lru_cache(maxsize=_MAX_CACHED_MODULES)(Module)
