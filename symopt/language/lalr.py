"""What the two grammars share: tokens, lark's LALR automaton fed one token at a time, and the limit on nesting."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from symopt.errors import ModelError, Span
from symopt.language.parse_tables import Rule, grammar_path, parse_table
from symopt.runtime import limits

END_OF_TEXT = "$END"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token:
    """`type` names a terminal of the grammar. `text` is the plain spelling, whatever look-alike `span` covers."""

    __slots__ = ("span", "text", "type")

    def __init__(self, terminal: str, text: str, span: Span) -> None:
        self.type = terminal
        self.text = text
        self.span = span


class Rejected(Exception):
    """The grammar cannot take the token. The front end turns this into a ModelError in its own words."""


class _Reduce(NamedTuple):
    size: int
    rule: str
    build: Callable[[list[Any]], Any] | None  # None where the rule only passes its one child on


class Grammar:
    """The LALR table of a grammar file, with a builder whose methods are called as their rules are completed.

    The builder must keep no state: one Grammar serves every thread.
    """

    def __init__(self, file_name: str, builder: Any) -> None:
        table = parse_table(grammar_path(file_name))
        reductions = [_Reduce(rule["size"], rule["origin"], _building(rule, builder)) for rule in table["rules"]]
        self.terminals, self.last_state = table["terminals"], table["last_state"]
        self.actions: list[dict[str, Any]] = [
            {symbol: to if to >= 0 else reductions[~to] for symbol, to in row.items()} for row in table["states"]
        ]


def _building(rule: Rule, builder: Any) -> Callable[[list[Any]], Any] | None:
    repetitions = rule["repetitions"]
    if rule["passes_on"] and rule["size"] == 1 and not repetitions:
        return None
    build = (lambda children: children) if rule["name"][0] == "_" else getattr(builder, rule["name"])

    def spliced(children: list[Any]) -> Any:
        flat = children[0] if repetitions[0] == 0 else children[:1]  # extended in place, or the time is quadratic
        for k in range(1, len(children)):
            flat += children[k] if k in repetitions else [children[k]]
        return build(flat)

    return spliced if repetitions else build


class Automaton:
    """One parse in progress. lark's own loop hashes a rule object at each step, and takes three times as long."""

    def __init__(self, grammar: Grammar) -> None:
        self._grammar = grammar
        self._actions = grammar.actions
        self._states = [0]
        self._values: list[Any] = []
        self._open: list[tuple[int, Token]] = []

    def feed(self, token: Token) -> None:
        actions, states, values, terminal = self._actions, self._states, self._values, token.type
        action = actions[states[-1]].get(terminal)
        while type(action) is _Reduce:
            size, rule, build = action
            if build is None:
                states[-1] = state = actions[states[-2]][rule]
            else:
                first = len(values) - size
                values[first:] = (build(values[first:]),)
                state = actions[states[first]][rule]
                states[first + 1 :] = (state,)
            action = actions[state].get(terminal)
        if action is None:
            raise Rejected
        states.append(action)
        values.append(token)

    def finish(self, end: Token) -> Any:
        """Take the end of the text, and return what the builder made of the whole."""
        try:
            self.feed(end)
        except Rejected:  # the end is never shifted
            if self._states[-1] != self._grammar.last_state:
                raise
        return self._values[-1]

    def takes(self, terminal: str) -> bool:
        """Whether the terminal may come next. At the end of an operand this errs towards yes, as LALR tables do."""
        return terminal in self._actions[self._states[-1]]

    def expects(self, spelling: str) -> bool:
        """Whether the keyword, symbol or terminal can really come next. Slow, so for error messages only."""
        terminal = self._grammar.terminals.get(spelling, spelling)
        states = list(self._states)
        while type(action := self._actions[states[-1]].get(terminal)) is _Reduce:
            del states[len(states) - action.size :]
            states.append(self._actions[states[-1]][action.rule])
        return action is not None or states[-1] == self._grammar.last_state

    def pending(self) -> list[str]:
        """The keywords and symbols of the rules that are begun and not complete, outermost first."""
        return [value.text for value in self._values if isinstance(value, Token)]

    def note_nesting(self, token: Token) -> None:
        """Count the token just fed as opening a level, which lasts until its rule is complete."""
        stack, opened = self._values, self._open
        while opened and (opened[-1][0] >= len(stack) or stack[opened[-1][0]] is not opened[-1][1]):
            opened.pop()
        opened.append((len(stack) - 1, token))
        if len(opened) > limits.MAX_NESTING:
            raise too_deep(token.span)


def too_deep(span: Span) -> ModelError:
    return ModelError(f"nesting is deeper than the limit of {limits.MAX_NESTING:,} levels", span)


def track_bracket(token: Token, opened: list[Token]) -> None:
    """Keep `opened` as the stack of unclosed brackets, given the next bracket of the text."""
    if token.text in _CLOSERS:
        opened.append(token)
        if len(opened) > limits.MAX_NESTING:
            raise too_deep(token.span)
    elif not opened:
        raise ModelError(f"this '{token.text}' has no opening bracket", token.span)
    elif _CLOSERS[opened[-1].text] != token.text:
        raise unclosed(opened[-1], f": '{token.text}' comes where '{_CLOSERS[opened[-1].text]}' should")
    else:
        opened.pop()


def unclosed(opener: Token, detail: str = "") -> ModelError:
    return ModelError(f"this '{opener.text}' is never closed{detail}", opener.span)


def number_value(text: str, span: Span) -> float:
    value = float(text)
    if math.isinf(value):
        raise ModelError("this number overflows: the largest is about 1.8e308", span)
    return value


def cover(first: Any, last: Any) -> Span:
    """The span from one token or node to another."""
    start = first.span
    return Span(start.source, start.start, last.span.end)


def widen(node: Any, first: Any, last: Any) -> Any:
    """Stretch a node over its brackets, so that quoted text is balanced. The node is new, and nobody else holds it."""
    object.__setattr__(node, "span", cover(first, last))
    return node


def comma_list(children: Sequence[Any]) -> list[Any]:
    """Build `items: item | items "," item` in linear time."""
    if len(children) == 1:
        return [children[0]]
    items: list[Any] = children[0]
    items.append(children[-1])
    return items
