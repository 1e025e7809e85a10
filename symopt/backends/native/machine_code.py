"""The driver and the kernels as machine code, each compiled once."""

from __future__ import annotations

import ctypes
import threading
from collections import OrderedDict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from symopt.backends.native.driver import driver_ir
from symopt.backends.native.kernels import AVX512_WIDTH, Kernel, kernel_ir
from symopt.jit.engine import engine_for, has_avx512

_MAX_CACHED_KERNELS = 4096


class Compiled(NamedTuple):
    address: int
    owner: Any  # the code lives as long as this does
    is_optimised: bool


@cache
def vector_width() -> int:
    return AVX512_WIDTH if has_avx512() else 4


@cache
def driver() -> Any:
    engine = engine_for(driver_ir(vector_width()))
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
            engine = engine_for("\n".join([*functions, *sorted(declarations)]), is_optimised)
            for k, kernel in enumerate(new):
                _kernels[kernel] = Compiled(engine.get_function_address(f"kernel{k}"), engine, is_optimised)
        found = [_kernels[kernel] for kernel in kernels]
        while len(_kernels) > _MAX_CACHED_KERNELS:
            _kernels.popitem(last=False)
        return found
