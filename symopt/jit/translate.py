"""Translating functions in the subset of Python that `jit/subset.py` describes into machine code."""

from __future__ import annotations

import ast
import ctypes
import dataclasses
import inspect
import math
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from symopt.jit import engine
from symopt.jit.code import Code, VectorCode
from symopt.jit.subset import LANES, largest

_JET = f"<{LANES} x double>"
_NUMBERS = {"bool": "i1", "int": "i64", "float": "double", "Jet": _JET, "None": "void"}  # each holds those before it
_ELEMENTS = {"Ints": "int", "Reals": "float", "Jets": "Jet"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Mod: "srem", ast.FloorDiv: "sdiv"}
_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double, "None": None}
_MAX_UNROLLED = 8
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class _Value(NamedTuple):
    kind: str  # as it would be annotated
    text: str

    @property
    def typed(self) -> str:
        return f"{_type(self.kind)} {self.text}"


def _type(kind: str) -> str:
    return _NUMBERS.get(kind, "ptr")


def _double(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


@cache
def _definitions(module: str) -> dict[str, ast.FunctionDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


class Translated(engine.Function):
    """Python can call it if it takes one dataclass and gives an `int`. The fields' new values are copied back."""

    def __call__(self, record: Any) -> int:
        layout, names, kinds = _layout(record.__class__)
        fields = [getattr(record, name) for name in names]
        words = ctypes.create_string_buffer(layout.size)
        layout.pack_into(words, 0, *[kind(field) for kind, field in zip(kinds, fields)])
        began = time.perf_counter()
        result = _PROTOTYPE(self.address)(words)
        seconds = time.perf_counter() - began
        for name, kind, value in zip(names, kinds, layout.unpack(words)):
            if kind is int or kind is float:
                setattr(record, name, value)
        for function in (self, *(field for field in fields if isinstance(field, engine.Function))):
            function.module.charge(seconds)
        return result


@cache
def _layout(record: Any) -> tuple[struct.Struct, list[str], list[Any]]:
    """A word for each field: a number, an array object, or the address of a function."""
    words: dict[Any, Any] = {"int": int, "float": float} | dict.fromkeys(_ELEMENTS, id)
    kinds = [words.get(field.type, lambda own: own.address if own else 0) for field in dataclasses.fields(record)]
    codes = "".join("d" if kind is float else "q" for kind in kinds)
    return struct.Struct(codes), [field.name for field in dataclasses.fields(record)], kinds


@cache
def translated(*functions: Callable[..., Any]) -> list[Translated]:
    module = engine.Module(module_ir(*functions), is_optimised=False)
    return [Translated(module, function.__name__) for function in functions]


def callable_for(function: Callable[..., Any]) -> Any:
    """Optimised at once, for a function of numbers and arrays."""
    *kinds, result = function.__annotations__.values()
    code, given = Code(set()), [f"{_type(kind)} %given{k}" for k, kind in enumerate(kinds)]
    passed = [f"ptr {code.data_of(f'%given{k}')}" if kind in _ELEMENTS else given[k] for k, kind in enumerate(kinds)]
    call = f"call {_type(result)} @{function.__name__}({', '.join(passed)})"
    code.do(f"{call}\nret void" if result == "None" else f"ret {_type(result)} {code.let(call)}")
    ir = "\n".join([module_ir(function), code.function(f"{_type(result)} @entry({', '.join(given)})")])
    compiled = engine.Function(engine.Module(ir, is_optimised=True), "entry")
    native: Any = ctypes.CFUNCTYPE(*(_C_TYPES.get(kind, ctypes.py_object) for kind in (result, *kinds)))(
        compiled.address
    )
    native.owner = compiled
    arrays = [(k, np.dtype(_ELEMENTS[kind])) for k, kind in enumerate(kinds) if kind in _ELEMENTS]

    def checked(*arguments: Any) -> Any:
        for k, element in arrays:
            if not (arguments[k].dtype == element and arguments[k].flags.c_contiguous):
                raise TypeError(f"argument {k} of {function.__name__} is no contiguous array of {element}")
        return native(*arguments)

    return checked


def module_ir(*functions: Callable[..., Any]) -> str:
    """These functions, and all that they call."""
    declarations, waiting, texts = set[str](), list(functions), []
    for function in waiting:
        texts.append(_Function(function, declarations, waiting).text())
    return "\n".join([*texts, *sorted(declarations)])


class _Function:
    """A name that is assigned once is a register, and any other lives on the stack."""

    def __init__(self, function: Callable[..., Any], declarations: set[str], called: list[Any]) -> None:
        self._node, self._globals = _definitions(function.__module__)[function.__name__], function.__globals__
        self._kinds, self._called = function.__annotations__, called
        self._code, self._prologue = VectorCode(declarations, LANES), VectorCode(declarations, LANES)
        self._prologue.fresh = self._code.fresh  # type: ignore[method-assign]
        self._names = {name: _Value(kind, f"%{name}.given") for name, kind in self._kinds.items() if name != "return"}
        counts = Counter(filter(None, map(_assigned_name, ast.walk(self._node))))
        self._changing = {name for name, count in counts.items() if count > 1}
        self._arrays: dict[str, _Value] = {}

    def text(self) -> str:
        parameters, result = ", ".join(value.typed for value in self._names.values()), _type(self._kinds["return"])
        self._block(self._node.body)
        self._code.do("ret void" if result == "void" else "unreachable")
        self._code.lines[:1] = self._prologue.lines
        return self._code.function(f"{result} @{self._node.name}({parameters})")

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        code = self._code
        match node:
            case ast.Expr(ast.Constant()):
                pass
            case ast.Expr(call):
                self._value(call)
            case ast.Assign([target], value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, op, value):
                self._assign(target, self._value(ast.BinOp(target, op, value)))
            case ast.Return(value):
                code.do(f"ret {self._as(self._kinds['return'], self._value(value)).typed if value else 'void'}")
                code.begin(code.fresh())
            case ast.If(test, body, otherwise):
                with code.when(condition := self._truth(test)):
                    self._block(body)
                if otherwise:
                    with code.unless(condition):
                        self._block(otherwise)
            case ast.While(test, body):
                with code.repeated(lambda: self._truth(test)):
                    self._block(body)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body):
                start, stop = ["0", *(self._value(limit).text for limit in limits)][-2:]
                self._for(name, start, stop, body)
            case _:
                raise self._outside(node)

    def _for(self, name: str, start: str, stop: str, body: list[ast.stmt]) -> None:
        is_innermost = not any(isinstance(own, ast.For | ast.Call) for line in body for own in ast.walk(line))
        if is_innermost and start.isdigit() and stop.isdigit() and int(stop) - int(start) <= _MAX_UNROLLED:
            for index in range(int(start), int(stop)):
                self._names[name] = _Value("int", str(index))
                self._block(body)
            return
        with self._code.loop(start, stop) as counter:
            self._names[name] = _Value("int", counter)
            self._block(body)

    def _assign(self, target: ast.expr, value: _Value) -> None:
        if isinstance(target, ast.Name) and target.id not in self._changing:
            self._names[target.id] = value
            return
        if isinstance(target, ast.Name) and target.id not in self._names:
            self._names[target.id] = _Value(value.kind, self._prologue.let(f"alloca {_type(value.kind)}"))
        kind, address = self._place(target)
        self._code.store(_type(kind), self._as(kind, value).text, address)

    def _place(self, node: ast.expr) -> _Value:
        """The address of a variable, a field or an element, with the kind of what lies there."""
        match node:
            case ast.Name(name):
                return self._names[name]
            case ast.Attribute(ast.Name(name), attribute):
                fields = dataclasses.fields(self._globals[self._names[name].kind])
                number = [field.name for field in fields].index(attribute)
                return _Value(str(fields[number].type), self._prologue.offset(self._names[name].text, number))
            case ast.Subscript(array, ast.Tuple([row, lane])):
                return _Value("float", self._code.offset(self._element(array, row).text, self._value(lane).text))
            case ast.Subscript(array, ast.Slice(ast.expr() as first, ast.expr())):
                return _Value("Jet", self._element(array, first).text)
            case ast.Subscript(array, index):
                return self._element(array, index)
        raise self._outside(node)

    def _element(self, array: ast.expr, index: ast.expr) -> _Value:
        whole, at = self._value(array), self._value(index)
        kind = _ELEMENTS[whole.kind]
        return _Value(kind, self._code.let(f"getelementptr {_type(kind)}, {whole.typed}, {at.typed}"))

    def _loaded(self, node: ast.expr) -> _Value:
        kind, address = self._place(node)
        if isinstance(node, ast.Attribute) and kind in _ELEMENTS:
            if node.attr not in self._arrays:
                self._arrays[node.attr] = _Value(kind, self._prologue.data_of(self._prologue.load("ptr", address)))
            return self._arrays[node.attr]
        return _Value(kind, self._code.load(_type(kind), address))

    def _global(self, node: ast.expr) -> Any:
        """What a name or an attribute stands for outside the function; None if it is a local one."""
        if isinstance(node, ast.Attribute):
            return None if (owner := self._global(node.value)) is None else getattr(owner, node.attr)
        if not isinstance(node, ast.Name) or node.id in self._names:
            return None
        return {"abs": abs, "min": min, "max": max}.get(node.id) or self._globals[node.id]

    def _constant(self, value: Any, name: str) -> _Value:
        if isinstance(value, np.ndarray):
            numbers = ", ".join(f"double {_double(number)}" for number in value.ravel())
            self._code.declarations.add(f"@{name} = private constant [{value.size} x double] [{numbers}]")
            return _Value("Reals" if value.ndim == 1 else "Jets", f"@{name}")
        if isinstance(value, bool):
            return _Value("bool", str(value).lower())
        return _Value("int", str(int(value))) if isinstance(value, int) else _Value("float", _double(value))

    def _value(self, node: ast.expr) -> _Value:
        code = self._code
        if (known := node.value if isinstance(node, ast.Constant) else self._global(node)) is not None:
            return self._constant(known, f"{self._globals['__name__']}.{getattr(node, 'id', '')}")
        match node:
            case ast.Name(name) if name not in self._changing:
                return self._names[name]
            case ast.Subscript(array, ast.Slice(ast.expr() as first, None)):
                kind, address = self._element(array, first)
                return _Value(next(whole for whole, part in _ELEMENTS.items() if part == kind), address)
            case ast.Subscript(ast.Name(name) as jet, lane) if self._names.get(name, ("",))[0] == "Jet":
                return _Value("float", code.let(f"extractelement {self._value(jet).typed}, {self._value(lane).typed}"))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                return self._loaded(node)
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, ast.BinOp(a, ast.Mult(), b)):
                return self._with_product(self._value(left), isinstance(op, ast.Sub), self._value(a), self._value(b))
            case ast.BinOp(left, op, right):
                return self._arithmetic(_ARITHMETIC[type(op)], self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self._arithmetic("sub", _Value("int", "0"), self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return _Value("bool", code.let(f"xor i1 {self._truth(operand)}, true"))
            case ast.Compare(left, [op], [right]):
                return self._compared(_ORDERS[type(op)], self._value(left), self._value(right))
            case ast.BoolOp(op, operands):
                joint = "and" if isinstance(op, ast.And) else "or"
                return _Value("bool", reduce(lambda a, b: code.let(f"{joint} i1 {a}, {b}"), map(self._truth, operands)))
            case ast.IfExp(test, then, otherwise):
                return self._chosen(self._truth(test), self._value(then), self._value(otherwise))
            case ast.Call(function, arguments):
                return self._call(function, list(map(self._value, arguments)))
        raise self._outside(node)

    def _truth(self, node: ast.expr) -> str:
        value = self._value(node)
        return value.text if value.kind == "bool" else self._compared("ne", value, _Value("int", "0")).text

    def _as(self, kind: str, value: _Value) -> _Value:
        if value.kind == kind:
            return value
        if (value.kind, kind) == ("bool", "int"):
            return _Value(kind, self._code.let(f"zext {value.typed} to i64"))
        if (value.kind, kind) == ("int", "float"):
            return _Value(kind, self._code.let(f"sitofp {value.typed} to double"))
        if kind == "Jet":
            return _Value(kind, self._code.broadcast("double", self._as("float", value).text))
        raise TypeError(f"{self._node.name} uses {value.kind} for {kind}")

    def _alike(self, *values: _Value, least: str = "int") -> list[_Value]:
        kinds = [least, *(value.kind for value in values)]
        kind = max(kinds, key=list(_NUMBERS).index) if values[0].kind in _NUMBERS else values[0].kind
        return [self._as(kind, value) for value in values]

    def _arithmetic(self, op: str, a: _Value, b: _Value) -> _Value:
        a, b = self._alike(a, b, least="float" if op == "div" else "int")
        return _Value(a.kind, self._code.let(f"{op if a.kind == 'int' else f'f{op}'} {a.typed}, {b.text}"))

    def _with_product(self, total: _Value, is_subtracted: bool, a: _Value, b: _Value) -> _Value:
        """For jets, in one instruction where the machine has it."""
        if "Jet" not in (a.kind, b.kind):
            return self._arithmetic("sub" if is_subtracted else "add", total, self._arithmetic("mul", a, b))
        total, a, b = self._alike(total, a, b)
        return _Value(
            "Jet", self._code.fma(self._code.op("fneg", a.text) if is_subtracted else a.text, b.text, total.text)
        )

    def _compared(self, order: str, a: _Value, b: _Value) -> _Value:
        a, b = self._alike(a, b)
        is_whole, is_equality = a.kind == "int", order in ("eq", "ne")
        test = (
            f"icmp {'' if is_equality else 's'}{order}" if is_whole else f"fcmp {'u' if order == 'ne' else 'o'}{order}"
        )
        return _Value("bool", self._code.let(f"{test} {a.typed}, {b.text}"))

    def _chosen(self, condition: str, a: _Value, b: _Value) -> _Value:
        a, b = self._alike(a, b)
        return _Value(a.kind, self._code.let(f"select i1 {condition}, {a.typed}, {b.typed}"))

    def _call(self, node: ast.expr, arguments: list[_Value]) -> _Value:
        code, function, first = self._code, self._global(node), arguments[0]
        if function is min or function is max:
            return self._chosen(
                self._compared("lt" if function is min else "gt", *arguments[::-1]).text, *arguments[::-1]
            )
        if function is abs or function is np.fmax:
            arguments, name = self._alike(*arguments, least="float"), "llvm.fabs" if function is abs else "llvm.maxnum"
            own = _type(kind := arguments[0].kind)
            suffix = f"v{LANES}f64" if kind == "Jet" else "f64"
            return _Value(kind, code.call(own, f"{name}.{suffix}", *((own, a.text) for a in arguments)))
        if function is largest:
            return _Value("float", code.call("double", f"llvm.vector.reduce.fmax.v{LANES}f64", (_JET, first.text)))
        if function is math.isfinite:
            return self._compared("eq", self._arithmetic("sub", first, first), _Value("int", "0"))
        if function is math.floor:
            whole = code.call("double", "llvm.floor.f64", ("double", first.text))
            return _Value("int", code.let(f"fptosi double {whole} to i64"))
        if getattr(function, "__module__", None) == "math":
            doubles = (("double", self._as("float", own).text) for own in arguments)
            return _Value("float", code.call("double", f"c_{function.__name__}", *doubles))
        if function is None:
            result, name = "None", self._value(node).text
        else:
            *kinds, result = function.__annotations__.values()
            arguments, name = list(map(self._as, kinds, arguments)), f"@{function.__name__}"
            self._called += [function] * (function not in self._called)
        call = f"call {_type(result)} {name}({', '.join(own.typed for own in arguments)})"
        if result != "None":
            return _Value(result, code.let(call))
        code.do(call)
        return _Value(result, "")

    def _outside(self, node: ast.AST) -> SyntaxError:
        return SyntaxError(f"{self._node.name} cannot be translated at `{ast.unparse(node)}`")


def _assigned_name(node: ast.AST) -> str | None:
    match node:
        case ast.Assign([ast.Name(name)]) | ast.AugAssign(ast.Name(name)):
            return name
    return None
