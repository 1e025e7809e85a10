"""Makes lark's parser for a grammar. Deriving its tables takes longer than solving a small model, so they are stored
beside the grammar, and used if the grammar and the version of lark are those that they came from.
`python -m symopt.language.parse_tables` stores them anew.
"""

from __future__ import annotations

import hashlib
import io
import json
import pickle
import re
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Transformer

_OPTIONS: dict[str, Any] = {"parser": "lalr", "lexer": "basic", "keep_all_tokens": True}
_COMMENT_OR_LITERAL = re.compile(r'//.*|"(.+?)"')


def grammar_path(file_name: str) -> Path:
    package = Path(__file__).parent.parent
    return (package if (package / "grammar").is_dir() else package.parent) / "grammar" / file_name


def lark_parser(path: Path, transformer: Transformer) -> Lark:
    return stored_parser(path, transformer) or derived_parser(path, transformer)


def derived_parser(path: Path, transformer: Transformer) -> Lark:
    return Lark(path.read_text(encoding="utf-8"), transformer=transformer, **_OPTIONS)


def stored_parser(path: Path, transformer: Transformer) -> Lark | None:
    """None if the stored tables do not serve. The transformer must survive pickling."""
    try:
        stored = json.loads(path.with_suffix(".json").read_bytes(), object_hook=lambda d: _decoded(d, transformer))
        if (stored["lark"], stored["checksum"]) != (lark.__version__, checksum(path)):
            return None
        return Lark.load(io.BytesIO(pickle.dumps(stored["saved"])))
    except Exception:  # lark does not say what a damaged table raises
        return None


def store(path: Path) -> None:
    """`Lark.save` writes a pickle, which could hide code. Its content is stored as JSON, without being interpreted."""
    saved = io.BytesIO()
    derived_parser(path, Transformer()).save(saved)
    stored = {"lark": lark.__version__, "checksum": checksum(path), "saved": _encoded(pickle.loads(saved.getvalue()))}
    written = re.sub(r',(?="saved"|\[\d+,\{"(?!\$tuple))', ",\n", json.dumps(stored, separators=(",", ":")))
    path.with_suffix(".json").write_text(written + "\n", encoding="utf-8")


def checksum(path: Path) -> str:
    return hashlib.sha256(f"{_OPTIONS}{path.read_text(encoding='utf-8')}".encode()).hexdigest()


def terminal_names(path: Path, parser: Lark) -> dict[str, str]:
    """The names that lark gives to the grammar's keywords and symbols, by their spellings."""
    spellings = _COMMENT_OR_LITERAL.findall(path.read_text(encoding="utf-8"))
    return {token.value: token.type for token in parser.lex(" ".join(spellings))}


def _encoded(value: Any) -> Any:
    """Tag what JSON lacks: tuples, keys that are not text, and the place of the transformer."""
    if isinstance(value, Transformer):
        return {"$transformer": None}
    if isinstance(value, tuple):
        return {"$tuple": _encoded(list(value))}
    if isinstance(value, list):
        return list(map(_encoded, value))
    if not isinstance(value, dict):
        return value
    if all(isinstance(key, str) for key in value):
        return {key: _encoded(item) for key, item in value.items()}
    return {"$items": [_encoded(list(pair)) for pair in value.items()]}


def _decoded(value: dict[str, Any], transformer: Transformer) -> Any:
    if "$tuple" in value:
        return tuple(value["$tuple"])
    if "$items" in value:
        return dict(value["$items"])
    return transformer if "$transformer" in value else value


if __name__ == "__main__":
    for grammar in grammar_path("").glob("*.lark"):
        if stored_parser(grammar, Transformer()) is None:  # lark numbers the states differently in each run
            store(grammar)
