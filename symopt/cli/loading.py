"""From the command line's arguments to a model and its start."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np

from symopt.data.text import clean_source, decode_source, read_bytes, read_source
from symopt.errors import ModelError, Source
from symopt.language import syntax
from symopt.language.check.builtins import CONSTANTS
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.namespace import Namespace
from symopt.language.opt.expression_model import free_names
from symopt.language.opt.parser import parse_expression
from symopt.pipeline.compiled import CompiledModel, unknown_parameter
from symopt.pipeline.inputs import constraint_statements
from symopt.pipeline.loading import constraint_texts, from_expression, from_source
from symopt.report.records import saved_result
from symopt.runtime import limits
from symopt.runtime.recursion import with_deep_stack

MODEL_SUFFIXES = (".opt", ".mod")
_DECLARATION = re.compile(r"(?:^|[;\n])\s*(?:var|param|data|let|fit)\s+[\w\"]", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d\b")
_SENSE = re.compile(r"\s*(min|max)imi[sz]e\b", re.IGNORECASE)


def load_model(
    files: Sequence[str],
    expression: str | None,
    constraints: Sequence[str],
    values: Sequence[str],
    data: Path | None,
    start: Sequence[str] = (),
    backend: str = "auto",
) -> tuple[CompiledModel, dict[str, Any] | None]:
    """The model, and the starts that were given for it."""
    if constraints and not files and expression is None:
        expression = "0"
    if bool(files) == (expression is not None):
        raise click.UsageError("Give a model file, or - for standard input, or -e EXPRESSION; and only one of them.")
    data = data_file(files, data)
    params, x0 = parameters(values), given_starts(start)
    if expression is not None and not _DECLARATION.search(expression):
        if data is not None:
            raise ModelError("--data needs a model with a `data` statement")
        return _expression_model(expression, constraints, params, x0, backend), x0 or None
    source = read_model(files[0]) if expression is None else clean_source(expression, "<expression>")
    path = Path(files[0] if files else "-")
    return from_source(source, _is_ampl(path, source), path.parent, params, data, backend, constraints), x0 or None


def parameters(values: Sequence[str]) -> dict[str, Any]:
    return dict(pair for text in values for pair in assignments("--set", text))


def _is_ampl(path: Path, source: Source) -> bool:
    """By the file's ending, or else by AMPL's `minimize name:` outside a comment."""
    if (suffix := path.suffix.lower()) in MODEL_SUFFIXES:
        return suffix == ".mod"
    return re.search(r"\b(?:min|max)imize\s+\w+\s*:", re.sub("#.*", "", source.text)) is not None


def data_file(files: Sequence[str], data: Path | None) -> Path | None:
    if len(files) + (data is not None) > 2:
        raise click.UsageError("Give one model and at most one data file.")
    if len(files) == 2 and Path(files[1]).suffix.lower() in MODEL_SUFFIXES:
        raise click.UsageError(f"'{files[1]}' is a second model; this command takes one.")
    return Path(files[1]) if len(files) == 2 else data


def read_model(name: str) -> Source:
    if name != "-":
        return read_source(Path(name))
    if sys.stdin is None:
        raise ModelError("there is no standard input to read the model from")
    return decode_source(sys.stdin.buffer.read(limits.MAX_MODEL_BYTES + 1), "<stdin>")


def files_read(model: CompiledModel) -> Iterator[Path]:
    inputs = model.inputs
    yield from (Path(source.name) for source in (inputs.source, inputs.ampl_data) if source)
    if inputs.language in ("opt", "fit"):
        yield from (inputs.path_of(s) for s in inputs.statements() if isinstance(s, syntax.Data))


def _expression_model(
    text: str, constraints: Sequence[str], params: dict[str, Any], x0: dict[str, Any], backend: str
) -> CompiledModel:
    """Every free name that is not set is a variable, with the shape of its start."""
    sense: Literal["minimize", "maximize"] = "minimize"
    if keyword := _SENSE.match(text):
        sense, text = "maximize" if keyword[1].lower() == "max" else "minimize", text[keyword.end() :].lstrip()
    rows = constraint_statements(constraint_texts(constraints))
    free = free_names(parse_expression(clean_source(text, "<expression>")), *rows)
    if unknown := [name for name in params if name not in free]:
        raise unknown_parameter(unknown[0], free)
    variables = {
        name: x0.get(name, 0.0) for name in free if name not in params and (name in x0 or name not in CONSTANTS)
    }
    return from_expression(text, sense, variables, params, None, backend, constraints)


class _Starts(dict[str, Any]):
    multipliers: Any = None  # of a saved result


def given_starts(texts: Sequence[str]) -> dict[str, Any]:
    """Later ones win, so `--start result.json --start x=1` changes one variable of a saved result."""
    starts = _Starts()
    for text in texts:
        if os.path.exists(text) or ("=" not in text and text.lower().endswith(".json")):
            record = saved_result(read_bytes(Path(text), limits.MAX_TABLE_BYTES), text)
            given, starts.multipliers = record["variables"], record.get("multipliers")
        else:
            given = dict(assignments("--start", text))
        for name, value in given.items():
            starts.pop(name, None)
            starts[name] = value
    return starts


def named_parts(flag: str, text: str) -> Iterator[tuple[str, str]]:
    for part in split_list(text) or [text]:
        name, *rest = _split(part, "=")
        if not (name and (value := "=".join(rest))):
            raise ModelError(f"{flag} takes NAME=VALUE{' or a result file' * (flag == '--start')}, not '{text}'")
        yield name, value


def assignments(flag: str, text: str) -> Iterator[tuple[str, Any]]:
    """The shell takes the quotes off a date, which is then no subtraction."""
    for name, value in named_parts(flag, text):
        yield name, value if _ISO_DATE.match(value) else constant(value, f"{flag} {name}")


def split_list(text: str) -> list[str]:
    return list(filter(None, _split(text, ",")))


def _split(text: str, mark: str) -> list[str]:
    """The parts between those marks that are outside all brackets and quotes."""
    parts, depth = [""], 0
    for piece in re.split(r"""("[^"]*"|'[^']*'|[][(),=])""", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


@with_deep_stack
def constant(text: str, role: str) -> Any:
    """A number or an array in the model's own notation, such as `10^6`, `pi/2` or `[1, 2]`; or a date in quotes."""
    expression, names = parse_expression(clean_source(text, role)), Namespace(())
    if isinstance(expression, syntax.Text):
        return expression.text
    with np.errstate(all="ignore"):
        return names.constants[names.stored(ExpressionChecker(names).value(expression), expression.span)]
