"""Formulas in LaTeX. They need amsmath and nothing else."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import ClassVar

from symopt.export.notation import Notation
from symopt.ir.nodes import ONE, Node
from symopt.ir.printer import AND, ATOM, COMPARISON, OR, POWER, PRODUCT, SIGNED, SUM, Written

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LETTERS = {name: f"\\{name}" for name in _GREEK.split()}
_LETTERS |= {
    unicodedata.lookup(
        f"greek {'capital' if name.istitle() else 'small'} letter {name.replace('mbda', 'mda')}"
    ): command
    for name, command in _LETTERS.items()
}
_COMMANDS = {name: f"\\{name}" for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")}
_COMMANDS |= {"asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "gamma": r"\Gamma", "lgamma": r"\log\Gamma"}
_COMMANDS |= {"log2": r"\log_2", "log10": r"\log_{10}", "digamma": r"\psi", "polygamma1": r"\psi'"}
_COMMANDS |= {f"bessel{kind}{order}": f"{kind.upper()}_{order}" for kind in "ji" for order in range(4)}
_ENCLOSED = {
    "sqrt": (r"\sqrt{", "}"),
    "cbrt": (r"\sqrt[3]{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
    "ceil": (r"\left\lceil ", r"\right\rceil"),
}


class Latex(Notation):
    infix: ClassVar[dict[str, tuple[str, int]]] = {
        "or": (r" \text{ or } ", OR),
        "and": (r" \text{ and } ", AND),
        "lt": (" < ", COMPARISON),
        "le": (r" \le ", COMPARISON),
        "eq": (" = ", COMPARISON),
        "ne": (r" \ne ", COMPARISON),
        "mul": (r" \, ", PRODUCT),
        "div": ("/", PRODUCT),
        "floordiv": (r" \mathbin{\mathrm{div}} ", PRODUCT),
        "mod": (r" \bmod ", PRODUCT),
    }
    pi, infinity, negation = r"\pi", r"\infty", r"\text{not } "

    relations = (r"\le", r"\ge", "=")

    def filter(self, condition: Node) -> str:
        return self(condition)

    def jump(self, state: str) -> str:
        return rf"\Delta {state}"

    def decimal(self, text: str) -> Written:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return text, ATOM
        return (
            (f"10^{{{int(exponent)}}}", POWER)
            if digits == "1"
            else (rf"{digits} \cdot 10^{{{int(exponent)}}}", PRODUCT)
        )

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)"

    def name(self, name: str) -> str:
        if name in _LETTERS or (len(name) == 1 and name.isalpha()):
            return _LETTERS.get(name, name)
        escaped = (c if c.isalnum() else r"\_" for c in name)
        return r"\mathit{" + "".join(f"{{{_LETTERS[c]}}}" if c in _LETTERS else c for c in escaped) + "}"

    def subscripted(self, name: str, subscripts: Sequence[str]) -> str:
        if subscripts:
            return f"{self.name(name)}_{{{', '.join(subscripts)}}}"
        numbered = re.fullmatch(r"([^\W\d_]+)([0-9]+)", name)
        is_letter = numbered and (len(numbered[1]) == 1 or numbered[1] in _LETTERS)
        return self.subscripted(numbered[1], [numbered[2]]) if numbered and is_letter else self.name(name)

    def derivative(self, of: str, by: Sequence[str]) -> Written:
        below = rf"\partial {by[0]}^2" if by[1:] == by[:1] else r" \, ".join(rf"\partial {part}" for part in by)
        return self.fraction(rf"\partial{'^2' * (len(by) > 1)} {of}", below), POWER

    def operation(self, node: Node) -> Written:
        left, right = node.args
        if node.op == "div":
            return self.fraction(self(left), self(right)), POWER
        if node.op != "mul":
            return super().operation(node)
        # A sum's sign reaches to the right, and side by side, `a mod b c` and `2 3` would be misread.
        is_open = left.op in ("reduce", "mod", "floordiv") or (left.op == "mul" and left.args[1].op == "reduce")
        first, second = self(left, ATOM if is_open else SIGNED), self(right, PRODUCT + (right.op != "reduce"))
        joint = r" \cdot " if re.match(r"\d|\\frac\{\d", second) else self.infix["mul"][0]
        return first + joint + second, SIGNED if first.startswith("-") else PRODUCT

    def power(self, base: Node, exponent: Node) -> Written:
        return f"{self(base, ATOM)}^{{{self(exponent)}}}", POWER

    def choice(self, condition: Node, then: Node, otherwise: Node) -> Written:
        rows = rf"{self(then)} & \text{{if }} {self(condition)} \\ {self(otherwise)} & \text{{otherwise}}"
        return rf"\left\{{\begin{{array}}{{ll}} {rows} \end{{array}}\right\}}", ATOM

    def call(self, name: str, args: Sequence[Node]) -> Written:
        inside = ", ".join(map(self, args))
        if name in _ENCLOSED:
            return inside.join(_ENCLOSED[name]), ATOM
        return _COMMANDS.get(name, rf"\operatorname{{{name}}}".replace("_", r"\_")) + self.bracketed(inside), POWER

    def reduction(self, kind: str, body: Node, overs: Sequence[Node], condition: Node | None) -> Written:
        signs = []
        for over in overs:
            index, start, stop, step = over.args
            is_plain = step is ONE and kind in ("sum", "prod")
            below = f"{self(index)} = {self(start)}" if is_plain else self.ranging(*over.args)
            if condition and over is overs[-1]:
                below = rf"\substack{{{below} \\ {self(condition)}}}"
            signs.append(rf"\{kind}_{{{below}}}" + f"^{{{self(stop)}}}" * is_plain)
        return " ".join([*signs, self(body, PRODUCT)]), PRODUCT

    def ranging(self, index: Node, start: Node, stop: Node, step: Node) -> str:
        second = "" if step is ONE else f" {self(start + step, SUM)},"
        return rf"{self(index)} = {self(start, SUM)},{second} \ldots, {self(stop, SUM)}"
