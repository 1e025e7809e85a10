"""lark's LALR tables for the grammars. Deriving one takes longer than solving a small model, so each is stored beside
its grammar. `python -m symopt.language.parse_tables` stores them anew; until then, a changed grammar is read by lark.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypedDict


class Rule(TypedDict):
    origin: str
    size: int
    name: str  # of what it builds; that of a repetition begins with "_"
    passes_on: bool  # a lone child is left as it is
    repetitions: list[int]  # the children that are lists, to be spliced in


class ParseTable(TypedDict):
    checksum: int  # of the grammar
    terminals: dict[str, str]  # by their spellings
    last_state: int  # the first is 0
    rules: list[Rule]
    states: list[dict[str, int]]  # by symbol, the next state, or ~k to reduce by rule k


def grammar_path(file_name: str) -> Path:
    package = Path(__file__).parent.parent
    return (package if (package / "grammar").is_dir() else package.parent) / "grammar" / file_name


def parse_table(path: Path) -> ParseTable:
    text, stored = path.read_text(encoding="utf-8"), path.with_suffix(".json")
    table = json.loads(stored.read_bytes()) if stored.is_file() else None
    return table if table and table["checksum"] == zlib.crc32(text.encode()) else derived_table(text)


def lark_parser(text: str) -> Any:
    from lark import Lark
    from lark.lexer import Lexer

    class NoLexer(Lexer):
        """Tokens come from our own scanners."""

        def __init__(self, configuration: object) -> None:
            pass

        def lex(self, *state: Any) -> Iterator[Any]:
            return iter(())

    return Lark(text, parser="lalr", lexer=NoLexer, keep_all_tokens=True)


def derived_table(text: str) -> ParseTable:
    """lark's table is not public, so pyproject.toml caps its version. Its numbering varies, and is replaced here."""
    lark = lark_parser(text)
    table = lark.parse_interactive().parser_state.parse_conf
    order, rules, states = [table.start_state], list[Any](), []
    for state in order:
        states.append(row := dict[str, int]())
        for symbol, (_, to) in sorted(table.states[state].items()):
            known = order if isinstance(to, int) else rules
            known += [to] * (to not in known)
            row[str(symbol)] = known.index(to) if known is order else ~known.index(to)
    return ParseTable(
        checksum=zlib.crc32(text.encode()),
        terminals=dict(sorted((terminal.pattern.value, terminal.name) for terminal in lark.terminals)),
        last_state=order.index(table.end_state),
        rules=list(map(_described, rules)),
        states=states,
    )


def _described(rule: Any) -> Rule:
    return Rule(
        origin=str(rule.origin.name),
        size=len(rule.expansion),
        name=str(rule.alias or rule.origin.name),
        passes_on=bool(rule.options.expand1 and not rule.alias),
        repetitions=[k for k, symbol in enumerate(rule.expansion) if not symbol.is_term and symbol.name[0] == "_"],
    )


if __name__ == "__main__":
    for grammar in grammar_path("").glob("*.lark"):
        written = json.dumps(derived_table(grammar.read_text(encoding="utf-8")), separators=(",", ":"))
        grammar.with_suffix(".json").write_text(written.replace("},{", "},\n{") + "\n", encoding="utf-8")
