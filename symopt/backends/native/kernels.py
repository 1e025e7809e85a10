"""Printing a kernel: `i1 kernel(double **operands, i64 count)`, over one strip of points. Inputs come first.

The guards that make 0·∞ zero in the chain rule can be half of a kernel, and are seldom needed. One that is printed
without them returns true if a result is NaN, and must then be replaced.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from symopt.backends.native import vector_math
from symopt.backends.primitives import expanded
from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import CONDITIONS, Node, postorder
from symopt.jit.code import VectorCode

AVX512_WIDTH = 8
STRIP = 256  # points at a time: the operands and results of a strip stay in the L1 cache
PITCH = STRIP + 8  # doubles between two strips in memory; off a power of two, so that they use different cache sets


class Kernel(NamedTuple):
    inputs: tuple[Node, ...]
    uniform: tuple[bool, ...]  # which inputs have one value along a strip
    results: tuple[Node, ...]
    summed: tuple[bool, ...]  # which results are added up along a strip
    width: int
    is_guarded: bool = True


def kernel_ir(name: str, kernel: Kernel, declarations: set[str]) -> str:
    code = VectorCode(declarations, kernel.width, kernel.width == AVX512_WIDTH)
    results = expanded(kernel.results, native=True)
    order = postorder(results)
    printer = NodePrinter(code, set() if kernel.is_guarded else _needing_no_guard(order))
    pointers = {node: code.load("ptr", "%operands", k) for k, node in enumerate(kernel.inputs)}
    targets = [code.load("ptr", "%operands", len(kernel.inputs) + k) for k in range(len(results))]
    moving = {node for node, uniform in zip(kernel.inputs, kernel.uniform) if not uniform}
    for node in order:
        if node in moving or not moving.isdisjoint(node.args):
            moving.add(node)
        elif node.op == "input":
            printer.values[node] = code.broadcast("double", code.load("double", pointers[node]))
        else:
            printer.emit(node)

    # A hand-made loop, because the running sums are carried round it.
    sums = {k: f"%sum{k}" for k, summed in enumerate(kernel.summed) if summed}
    limit, before = code.broadcast("i64", "%count"), code.label
    code.do("br label %body")
    code.begin("body")
    code.do(f"%at = phi i64 [0, %{before}], [%at.next, %latch]")
    first_lanes = ", ".join(f"i64 {k}" for k in range(code.width))
    code.do(f"%lanes = phi {code.words} [<{first_lanes}>, %{before}], [%lanes.next, %latch]")
    for total in sums.values():
        code.do(f"{total} = phi {code.reals} [zeroinitializer, %{before}], [{total}.next, %latch]")
    code.do(f"%failed = phi {code.flags} [zeroinitializer, %{before}], [%failed.next, %latch]")
    live = code.bitwise("icmp slt", "%lanes", limit)
    outputs: dict[Node, list[int]] = {}
    for k, result in enumerate(results):
        outputs.setdefault(result, []).append(k)
    for node in order:
        if node in moving and node.op == "input":
            printer.values[node] = code.load(code.reals, pointers[node], "%at")
        elif node in moving:
            printer.emit(node)
        for k in outputs.get(node, ()):
            if k in sums:
                code.do(f"{sums[k]}.next = fadd {code.reals} {sums[k]}, {code.select(live, printer.values[node], 0.0)}")
            else:
                code.store(code.reals, printer.values[node], targets[k], "%at")
    watched = [printer.values[result] for k, result in enumerate(results) if k not in sums and printer.unguarded]
    failed = code.let(f"and {code.flags} {live}, {_any_nan(code, watched)}")
    code.do(f"%failed.next = or {code.flags} %failed, {failed}")
    code.do("br label %latch")
    code.begin("latch")
    code.do(f"%at.next = add i64 %at, {code.width}")
    code.do(f"%lanes.next = add {code.words} %lanes, splat (i64 {code.width})")
    code.do(f"br i1 {code.integer('icmp slt', '%at.next', '%count')}, label %body, label %done")
    code.begin("done")
    for k, total in sums.items():  # the driver adds up the lanes
        code.store(code.reals, f"{total}.next", targets[k])
    watched = [f"{total}.next" for total in sums.values() if printer.unguarded]
    failed = code.let(f"or {code.flags} %failed.next, {_any_nan(code, watched)}")
    code.do(f"ret i1 {code.any(failed) if printer.unguarded else 'false'}")
    return code.function(f"i1 @{name}(ptr %operands, i64 %count)")


def _needing_no_guard(order: list[Node]) -> set[Node]:
    """The strong products whose NaN would reach a result if it mattered. A comparison would hide it."""
    compared = postorder(node for node in order if node.op in CONDITIONS)
    return {node for node in order if node.op == "strong"}.difference(compared)


def _any_nan(code: VectorCode, values: list[str]) -> str:
    found = "zeroinitializer"
    for k in range(0, len(values), 2):
        found = code.let(
            f"or {code.flags} {found}, {code.op('fcmp uno', values[k], values[min(k + 1, len(values) - 1)])}"
        )
    return found


class NodePrinter:
    def __init__(self, code: VectorCode, unguarded: Collection[Node] = ()) -> None:
        self.code, self.unguarded = code, unguarded
        self.values: dict[Node, str] = {}
        self._angles: dict[str, tuple[str, str]] = {}

    def emit(self, node: Node) -> None:
        self.values[node] = self.code.real(node.value) if node.op == "const" else self._computed(node)

    def _computed(self, node: Node) -> str:
        code, args, native = self.code, [self.values[arg] for arg in node.args], FUNCTIONS[node.op].native
        match native:
            case "vector" if code.width > 1:
                if node.op not in ("sin", "cos"):
                    return getattr(vector_math, node.op)(code, *args)
                if args[0] not in self._angles:
                    self._angles[args[0]] = vector_math.sin_and_cos(code, *args)
                return self._angles[args[0]][node.op == "cos"]
            case None | "vector" | "tgamma":
                return code.lanewise("tgamma" if native == "tgamma" else node.op, *args)
            case "select":
                return code.select(*args)
            case "and" | "or":
                return code.let(f"{native} {code.flags} {args[0]}, {args[1]}")
            case "not":
                return code.let(f"xor {code.flags} {args[0]}, splat (i1 true)")
            case "strong":
                return code.op("fmul", *args) if node in self.unguarded else self._strong(args)
        return code.intrinsic(native, *args) if native.startswith("llvm.") else code.op(native, *args)

    def _strong(self, args: list[str]) -> str:
        product = self.code.op("fmul", *args)
        for factor in args:
            product = self.code.select(self.code.op("fcmp une", factor, 0.0), product, 0.0)
        return product
