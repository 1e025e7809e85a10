"""Expressions as short text in the .opt notation, for messages."""

from __future__ import annotations

from symopt.ir.nodes import Node

_INFIX = {
    "or": (" or ", 1),
    "and": (" and ", 2),
    "lt": (" < ", 4),
    "le": (" <= ", 4),
    "eq": (" == ", 4),
    "ne": (" != ", 4),
    "add": (" + ", 5),
    "sub": (" - ", 5),
    "mul": ("*", 6),
    "strong": ("*", 6),
    "div": ("/", 6),
    "floordiv": (" div ", 6),
    "mod": (" mod ", 6),
}
_SIGNED, _POWER, _ATOM = 7, 8, 9
_MAX_DEPTH = 6


def as_text(node: Node, context: int = 0, depth: int = 0) -> str:
    """Parts deeper than a reader would follow become `...`."""
    if depth > _MAX_DEPTH and node.size > 5:
        return "..."
    text, precedence = _written(node, depth + 1)
    return f"({text})" if precedence < context else text


def _written(node: Node, depth: int) -> tuple[str, int]:
    def part(k: int, context: int = 0) -> str:
        return as_text(node.args[k], context, depth)

    if node.op in _INFIX:
        sign, level = _INFIX[node.op]
        return part(0, level) + sign + part(1, level + 1), level
    every = ", ".join(part(k) for k in range(len(node.args))) if node.op not in ("reduce", "select") else ""
    match node.op:
        case "const" | "count":
            return f"{node.value:.12g}", _SIGNED if node.value < 0 else _ATOM
        case "index":
            return node.value.name, _ATOM
        case "element":
            return node.value.name + (f"[{every}]" if node.args else ""), _ATOM
        case "neg":
            return "-" + part(0, _POWER), _SIGNED
        case "not":
            return "not " + part(0, 3), 3
        case "pow":
            return f"{part(0, _ATOM)}^{part(1, _SIGNED)}", _POWER
        case "power":
            return f"{part(0, _ATOM)}^{node.value:.12g}", _POWER
        case "select":
            return f"if {part(0)} then {part(1)} else {part(2)}", 0
        case "reduce":
            return f"{node.value}({part(0)} for ...)", _ATOM
    return f"{node.op}({every})", _ATOM
