"""Settings of methods and step rules: checked when they are made, and readable from text."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
import re
import types
import typing
from typing import Any, Literal

from symopt.errors import ModelError, did_you_mean

_CALL = re.compile(r"\s*([\w-]+)\s*(?:\((.*)\))?\s*", re.DOTALL)
_SETTING = re.compile(r"\s*([\w-]+)\s*=\s*([\"']?)([^\s\"'=()]+)\2\s*")
_WORDS = {"true": True, "false": False, "none": None}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", type(None): "none"}


@dataclasses.dataclass(frozen=True)
class Settings:
    """Checks each field against its annotation, and then the ranges that a subclass states in `_validate`."""

    def __post_init__(self) -> None:
        owner: Any = type(self)
        for name, kind in _field_types(owner).items():
            if not _fits(getattr(self, name), kind):
                self._require(False, name, _describe(kind))
        self._validate()

    def _validate(self) -> None:
        """Most settings need no more than their type."""

    def _require(self, holds: bool, setting: str, expected: str) -> None:
        if not holds:
            raise ModelError(f"{type(self).__name__}: {setting} must be {expected}, not {getattr(self, setting)!r}")


@functools.cache
def _field_types(owner: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(owner)
    return {field.name: hints[field.name] for field in dataclasses.fields(owner)}


def _is_union(kind: Any) -> bool:
    return typing.get_origin(kind) in (typing.Union, types.UnionType)


def _fits(value: object, kind: Any) -> bool:
    if _is_union(kind):
        return any(_fits(value, option) for option in typing.get_args(kind))
    if typing.get_origin(kind) is Literal:
        return isinstance(value, str) and value in typing.get_args(kind)
    if kind is int:
        return isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if kind is float:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    return isinstance(value, kind)


def _describe(kind: Any) -> str:
    if _is_union(kind):
        return " or ".join(map(_describe, typing.get_args(kind)))
    if typing.get_origin(kind) is Literal:
        return "one of " + ", ".join(typing.get_args(kind))
    return _KINDS[kind]


def parse_call(text: str) -> tuple[str, dict[str, object]]:
    """The name and the settings in a text such as `lbfgs(memory=20)`."""
    call = _CALL.fullmatch(text)
    if call is None:
        raise ModelError(f"cannot read {text!r}; write a name, or a name with settings such as 'lbfgs(memory=20)'")
    settings: dict[str, object] = {}
    for part in filter(str.strip, (call[2] or "").split(",")):
        setting = _SETTING.fullmatch(part)
        if setting is None:
            raise ModelError(f"cannot read {part.strip()!r} in {text!r}; write each setting as name=value")
        name = setting[1].lower().replace("-", "_")
        if name in settings:
            raise ModelError(f"the setting '{name}' is given twice in {text!r}")
        settings[name] = _parse_value(setting[3].lower())
    return call[1].lower().replace("_", "-"), settings


def _parse_value(text: str) -> object:
    try:
        number = float(text)
    except ValueError:
        return _WORDS.get(text, text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def with_settings(name: str, default: Any, settings: dict[str, object]) -> Any:
    """A copy of the dataclass `default` with some of its fields replaced."""
    known = [field.name for field in dataclasses.fields(default)] if dataclasses.is_dataclass(default) else []
    for setting in settings:
        if setting not in known:
            offer = f"its settings are {', '.join(known)}" if known else "it has none"
            raise ModelError(f"'{name}' has no setting '{setting}' ({offer}){did_you_mean(setting, known)}")
    return dataclasses.replace(default, **settings) if settings else default
