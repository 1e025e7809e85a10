"""Writing LLVM IR as text. It is already in its final form, so compiling it needs no optimisation pass."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


class Code:
    """The body of one function. Values are the strings that name them."""

    def __init__(self, declarations: set[str]) -> None:
        self.declarations = declarations
        self.lines = ["entry:"]
        self.label = "entry"
        self._count = 0

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def let(self, instruction: str) -> str:
        name = "%" + self.fresh()
        self.lines.append(f"{name} = {instruction}")
        return name

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def integer(self, op: str, a: str | int, b: str | int) -> str:
        return self.let(f"{op} i64 {a}, {b}")

    def smaller(self, a: str | int, b: str | int) -> str:
        return self.select_of("i64", self.integer("icmp slt", a, b), a, b)

    def select_of(self, kind: str, condition: str, a: str | int, b: str | int) -> str:
        return self.let(f"select i1 {condition}, {kind} {a}, {kind} {b}")

    def offset(self, pointer: str, words: str | int) -> str:
        return self.let(f"getelementptr i64, ptr {pointer}, i64 {words}")

    def load(self, kind: str, pointer: str, words: str | int = 0) -> str:
        return self.let(f"load {kind}, ptr {self.offset(pointer, words) if words else pointer}, align 8")

    def data_of(self, array: str) -> str:
        """The elements of a numpy array. In it, as in a tuple, the pointers follow the fixed header."""
        return self.load("ptr", array, object.__basicsize__ // 8)

    def length_of(self, array: str) -> str:
        """A numpy array's pointer to its elements is followed by its rank, and by a pointer to its shape."""
        return self.load("i64", self.load("ptr", array, object.__basicsize__ // 8 + 2))

    def member(self, items: str, number: str | int) -> str:
        """Of a tuple."""
        return self.load("ptr", items, self.integer("add", number, tuple.__basicsize__ // 8))

    def buffer(self, buffers: str, number: str | int) -> str:
        """The elements of one of a tuple of numpy arrays."""
        return self.data_of(self.member(buffers, number))

    def store(self, kind: str, value: str | int, pointer: str, words: str | int = 0) -> None:
        self.do(f"store {kind} {value}, ptr {self.offset(pointer, words) if words else pointer}, align 8")

    def call(self, kind: str, function: str, *args: tuple[str, str | int]) -> str:
        self.declarations.add(f"declare {kind} @{function}({', '.join(arg_kind for arg_kind, _ in args)})")
        return self.let(f"call {kind} @{function}({', '.join(f'{k} {v}' for k, v in args)})")

    @contextmanager
    def loop(self, start: str | int, stop: str | int, step: str | int = 1) -> Iterator[str]:
        head, body, latch, done, index = (self.fresh() for _ in range(5))
        before = self.label
        self.do(f"br label %{head}")
        self.begin(head)
        self.do(f"%{index} = phi i64 [{start}, %{before}], [%{index}.next, %{latch}]")
        self.do(f"br i1 {self.integer('icmp slt', '%' + index, stop)}, label %{body}, label %{done}")
        self.begin(body)
        yield "%" + index
        self.do(f"br label %{latch}")
        self.begin(latch)
        self.do(f"%{index}.next = add i64 %{index}, {step}")
        self.do(f"br label %{head}")
        self.begin(done)

    @contextmanager
    def when(self, condition: str, then_return: str | None = None) -> Iterator[None]:
        taken, after = self.fresh(), self.fresh()
        self.do(f"br i1 {condition}, label %{taken}, label %{after}")
        self.begin(taken)
        yield
        self.do(f"ret {then_return}" if then_return else f"br label %{after}")
        self.begin(after)

    @contextmanager
    def repeated(self, condition: Callable[[], str]) -> Iterator[None]:
        self.do(f"br label %{(head := self.fresh())}")
        self.begin(head)
        with self.when(condition()):
            yield
            self.do(f"br label %{head}")
            self.begin(self.fresh())

    def wait_until(self, counter: str, least: str) -> None:
        """For other threads to count that far. They may need this one's core to do so."""

        def is_short() -> str:
            return self.integer("icmp slt", self.let(f"load atomic i64, ptr {counter} acquire, align 8"), least)

        with self.repeated(is_short):
            self.call("i32", "c_sched_yield")

    def unless(self, condition: str) -> AbstractContextManager[None]:
        return self.when(self.let(f"xor i1 {condition}, true"))

    def function(self, signature: str) -> str:
        return "\n".join([f"define {signature} nounwind {{", *self.lines, "}"])


class VectorCode(Code):
    """Arithmetic on `width` doubles at once. An operand may be a Python number."""

    def __init__(self, declarations: set[str], width: int, has_avx512: bool = False) -> None:
        super().__init__(declarations)
        self.has_avx512 = has_avx512  # and `width` is its own
        self.use_width(width)

    def use_width(self, width: int) -> None:
        self.width = width
        self.reals, self.words, self.flags = (f"<{width} x {kind}>" for kind in ("double", "i64", "i1"))

    def real(self, value: str | float) -> str:
        return value if isinstance(value, str) else f"splat (double 0x{struct.pack('>d', value).hex()})"

    def op(self, instruction: str, *args: str | float) -> str:
        return self.let(f"{instruction} {self.reals} {', '.join(map(self.real, args))}")

    def bitwise(self, instruction: str, a: str, b: str | int) -> str:
        return self.let(f"{instruction} {self.words} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}")

    def bits(self, value: str) -> str:
        return self.let(f"bitcast {self.reals} {value} to {self.words}")

    def from_bits(self, value: str) -> str:
        return self.let(f"bitcast {self.words} {value} to {self.reals}")

    def select(self, condition: str, a: str | float, b: str | float) -> str:
        return self.let(f"select {self.flags} {condition}, {self.reals} {self.real(a)}, {self.reals} {self.real(b)}")

    def intrinsic(self, name: str, *args: str | float) -> str:
        return self.call(self.reals, f"{name}.v{self.width}f64", *((self.reals, self.real(arg)) for arg in args))

    def fma(self, a: str | float, b: str | float, c: str | float) -> str:
        return self.intrinsic("llvm.fmuladd", a, b, c)

    def any(self, flags: str) -> str:
        return self.call("i1", f"llvm.vector.reduce.or.v{self.width}i1", (self.flags, flags))

    def broadcast(self, kind: str, scalar: str) -> str:
        vector = f"<{self.width} x {kind}>"
        first = self.let(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self.let(f"shufflevector {vector} {first}, {vector} poison, <{self.width} x i32> zeroinitializer")

    def lanewise(self, function: str, *args: str | float) -> str:
        """A function of the C library, one lane at a time."""
        result = "poison"
        for lane in range(self.width):
            scalars = [("double", self.let(f"extractelement {self.reals} {self.real(a)}, i32 {lane}")) for a in args]
            value = self.call("double", f"c_{function}", *scalars)
            result = self.let(f"insertelement {self.reals} {result}, double {value}, i32 {lane}")
        return result
