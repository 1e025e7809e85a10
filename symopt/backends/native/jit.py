"""From IR text to callable machine code, through llvmlite."""

from __future__ import annotations

import ctypes
import re
import sys
import threading
from collections import OrderedDict
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from symopt.backends.native.driver import driver_ir
from symopt.backends.native.kernels import Kernel, kernel_ir

_MAX_CACHED_KERNELS, _MAX_CACHED_MODULES = 4096, 256


class Compiled(NamedTuple):
    address: int
    owner: Any  # the code lives as long as this does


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
    return 8 if "+avx512f" in _host()[1] else 4


@cache
def _link(function: str) -> None:
    """Make a function of the C library known as c_<name>. LLVM would abort on a name that it cannot find."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    llvm.add_symbol(f"c_{function}", ctypes.cast(getattr(library, function), ctypes.c_void_p).value)


def _engine(ir: str) -> Any:
    cpu, features = _host()
    for function in set(re.findall(r"@c_(\w+)", ir)):
        _link(function)
    machine = llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(ir), machine)
    engine.finalize_object()
    return engine


@lru_cache(maxsize=_MAX_CACHED_MODULES)
def functions_in(ir: str, *names: str) -> list[Compiled]:
    with _lock:
        engine = _engine(ir)
        return [Compiled(engine.get_function_address(name), engine) for name in names]


@cache
def driver() -> Any:
    engine = _engine(driver_ir(vector_width()))
    word, pointer = ctypes.c_int64, ctypes.c_void_p
    run: Any = ctypes.CFUNCTYPE(word, pointer, ctypes.py_object, word, pointer, word)(
        engine.get_function_address("run")
    )
    run.owner = engine
    return run


_kernels: OrderedDict[Kernel, Compiled] = OrderedDict()
_lock = threading.Lock()


def compiled(kernels: Sequence[Kernel]) -> list[Compiled]:
    """Machine code for each kernel. The new ones are compiled together, which shares LLVM's fixed costs."""
    with _lock:
        if new := [kernel for kernel in dict.fromkeys(kernels) if kernel not in _kernels]:
            declarations: set[str] = set()
            functions = [kernel_ir(f"kernel{k}", kernel, declarations) for k, kernel in enumerate(new)]
            engine = _engine("\n".join([*functions, *sorted(declarations)]))
            for k, kernel in enumerate(new):
                _kernels[kernel] = Compiled(engine.get_function_address(f"kernel{k}"), engine)
        found = [_kernels[kernel] for kernel in kernels]
        while len(_kernels) > _MAX_CACHED_KERNELS:
            _kernels.popitem(last=False)
        return found
