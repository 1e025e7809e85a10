"""What one cell holds: a number under either decimal mark, a gap, a unit, or a number gone wrong."""

from __future__ import annotations

import re


class StoredNumber(str):
    """A spreadsheet cell that holds a true number, to which no decimal mark applies."""


class UncomputedFormula(str):
    """A spreadsheet cell whose formula has no saved value."""


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two before the last three are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])(?:(?:\d{{3}}(?P=group))*|(?:\d\d(?P=group))+)\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?", re.ASCII)


OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: _number_pattern(mark, other) for mark, other in OTHER_MARK.items()}
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_INFINITE = re.compile(r"[-+]?inf(?:inity)?")
_RESPELLED = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("EDd", "e")
    | dict.fromkeys("\u200b\u200e\u200f", "")
    | {"’": "'", "I": "i", "N": "n", "F": "f"}
    | dict(zip("０１２３４５６７８９．，＋", "0123456789.,+"))
)
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|NV\b|WERT!)"
GAPS = ("", "nan", "NaN", "NA", "N/A", "#N/A")  # the usual missing cells; others, like "none", may be labels
_MISSING = re.compile(rf"|[-–—.?*]{{1,2}}|[-+]?nan|n[/.]?[ad]\.?|<na>|null|none|missing|{SPREADSHEET_ERROR}", re.I)
_UNIT_NAME = (
    r"(?:[fpnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|M|Hz|N|Pa|J|W|C|V|F|Ω|[Oo]hm|S|T|H|[lL]|eV|bar|rad|B|Wh|cal|Bq|Gy|Da)"
    r"|°[CF]?|%|‰|Å|h|d|(?i:sec|second|min|minute|hr|hour|day|week|year|yr|deg[CF]?|degree|count|volt|amp|met(?:er|re)"
    r"|gram|kelvin|celsius|unit|ppm|ppb|rpm|psi|atm|torr|ft|in|lb|a\.?u\.?|usd|eur)s?)(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
_UNIT = re.compile(rf"\[[^\d].*\]|\([^\d].*\)|[\[(]?(?:1/)?{_UNIT_NAME}(?:[/*· ]{_UNIT_NAME})*[\])]?")
_AMOUNT = r"[\d.,' ]*\d[\d.,' ]*(?:[eE][-+]?\d+)?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_MONTH = r"(?i:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d{{4}}-\d\d|(?:\d\d?[-. ]+)?{_MONTH}[- ]+(?:\d\d?,? )?\d{{2,4}}"
# Values in a notation that is not read: what each looks like, and what to do.
_NOTATIONS = [
    (rf"\([$€£¥]?{_AMOUNT}\)", "a negative number in brackets", "write it with a minus sign in front"),
    (rf"{_AMOUNT}[-−]", "a negative number with its sign at the end", "write the sign in front"),
    (rf"(?:{_DATE})(?:[T ]{_CLOCK}\S*)?", "a date", "a column holds either numbers or dates, such as 2024-01-31"),
    (_CLOCK, "a time", "a column holds either numbers or times, such as 23:59:30"),
    (rf"[-+−]?{_AMOUNT}%", "a percentage", "write it without the % sign"),
    (rf"[-+−]?(?:[$€£¥][-−]?{_AMOUNT}|{_AMOUNT}[$€£¥])", "an amount of money", "write it without the currency sign"),
]
# Letters O and l stand for digits in scanned and mistyped tables.
_STARTS_AS_NUMBER = re.compile(r"[^\w]{0,2}\d|[Ol][.,]\d")


def read_number(cell: str, mark: str) -> float | None:
    """The value of `cell` where `mark` is the decimal mark, or None."""
    if type(cell) is StoredNumber or (mark == "." and _PLAIN.fullmatch(cell)):
        return float(cell)
    cell = _respell(cell)
    if found := _NUMBER[mark].fullmatch(cell):
        return float(cell.replace(found["group"] or " ", "").replace(mark, "."))
    return float(cell) if _INFINITE.fullmatch(cell) else None


def _respell(cell: str) -> str:
    """In ASCII, and without the `'1.5` or `="1.5"` that keeps a spreadsheet from reformatting a number."""
    return cell.translate(_RESPELLED).removeprefix("=").strip("'\" ")


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell)) or read_number(cell, ".") is not None or read_number(cell, ",") is not None


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if `cell` is a number under only one."""
    point, comma = read_number(cell, "."), read_number(cell, ",")
    if (point is None) == (comma is None):
        return None
    return "." if comma is None else ","


def is_ambiguous(cell: str) -> bool:
    """Whether `cell`, like 1,234, has a different value under each decimal mark."""
    point, comma = read_number(cell, "."), read_number(cell, ",")
    return point is not None and comma is not None and point != comma


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def other_notation(cell: str) -> tuple[str, str] | None:
    """What `cell` looks like and how to write it, if it is a value that leaving out its row would lose."""
    if isinstance(cell, UncomputedFormula):
        return "a formula that was never calculated", "open the file in a spreadsheet, and save it"
    found = (notation[1:] for notation in _NOTATIONS if len(cell) <= 40 and re.fullmatch(notation[0], cell))
    return next(found, None)


def is_unit(cell: str) -> bool:
    if len(cell) > 40 or (is_missing(cell.strip("()[]")) and cell not in ("[-]", "(-)", "nA", "[nA]", "(nA)")):
        return False
    return _UNIT.fullmatch(cell) is not None


def resembles_data(cell: str) -> bool:
    """Whether `cell` is a number, a damaged number or a word for a missing one, rather than a heading or prose."""
    if not cell or is_number(cell) or is_missing(cell):
        return bool(cell)
    return bool(_STARTS_AS_NUMBER.match(cell)) and sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell))
