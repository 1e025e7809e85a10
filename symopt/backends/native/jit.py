"""From IR text to callable machine code, through llvmlite."""

from __future__ import annotations

import ctypes
import math
import re
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from symopt.backends.native.driver import driver_ir
from symopt.backends.native.kernels import AVX512_WIDTH, Kernel, kernel_ir

_MAX_CACHED_KERNELS, _MAX_CACHED_MODULES = 4096, 256
_WINDOWS_NAMES = {"sched_yield": ("kernel32", "SwitchToThread")}
_OPTIMISING = 2  # times as long as compiling without


class Compiled(NamedTuple):
    address: int
    owner: Any  # the code lives as long as this does
    is_optimised: bool


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


@cache
def vector_width() -> int:
    return AVX512_WIDTH if "+avx512f" in _host()[1] else 4


@cache
def _link(function: str) -> None:
    """Make a function of the C library known as c_<name>. LLVM would abort on a name that it cannot find."""
    library, name = (
        _WINDOWS_NAMES.get(function, ("ucrtbase", function)) if sys.platform == "win32" else (None, function)
    )
    llvm.add_symbol(f"c_{function}", ctypes.cast(getattr(ctypes.CDLL(library), name), ctypes.c_void_p).value)


def _engine(ir: str, is_optimised: bool = True) -> Any:
    cpu, features = _host()
    for function in set(re.findall(r"@c_(\w+)", ir)):
        _link(function)
    machine = llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=int(is_optimised), jit=True)
    parsed = llvm.parse_assembly(ir)
    if is_optimised and "alloca <" in ir:  # only translated Python keeps vectors on the stack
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
        self._ir, self._engines = ir, [_engine(ir, is_optimised)]  # another thread may still be in the first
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
            self._engines.append(_engine(self._ir))
            self._addresses = {}


class Function(NamedTuple):
    module: Module
    name: str
    kept: Any = None  # what the code points into

    @property
    def address(self) -> int:
        return self.module.address(self.name)


module = lru_cache(maxsize=_MAX_CACHED_MODULES)(Module)


@cache
def driver() -> Any:
    engine = _engine(driver_ir(vector_width()))
    word, pointer = ctypes.c_int64, ctypes.c_void_p
    prototype = ctypes.CFUNCTYPE(word, pointer, word, word, ctypes.py_object, pointer, pointer, word, word)
    run: Any = prototype(engine.get_function_address("run"))
    run.owner = engine
    return run


_kernels: OrderedDict[Kernel, Compiled] = OrderedDict()
_lock = threading.Lock()


def compiled(kernels: Sequence[Kernel], is_optimised: bool) -> list[Compiled]:
    """Machine code for each kernel. The new ones are compiled together, which shares LLVM's fixed costs."""
    with _lock:
        known = {kernel: _kernels.get(kernel) for kernel in kernels}
        if new := [kernel for kernel, code in known.items() if code is None or code.is_optimised < is_optimised]:
            declarations: set[str] = set()
            functions = [kernel_ir(f"kernel{k}", kernel, declarations) for k, kernel in enumerate(new)]
            engine = _engine("\n".join([*functions, *sorted(declarations)]), is_optimised)
            for k, kernel in enumerate(new):
                _kernels[kernel] = Compiled(engine.get_function_address(f"kernel{k}"), engine, is_optimised)
        found = [_kernels[kernel] for kernel in kernels]
        while len(_kernels) > _MAX_CACHED_KERNELS:
            _kernels.popitem(last=False)
        return found
