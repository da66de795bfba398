"""How single cells and column names are spelled."""

from __future__ import annotations

import re
import unicodedata

MISSING = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "missing", "nodata", "no data", "<na>",
    "-", "--", "---", "—", ".", "..", "...", "?", "*", "\\n", "k.a.",
    "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!",
})  # fmt: skip

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\u202a\u202c"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Not NFKC, which would turn 10² into 102.
_PLAIN = (
    _INVISIBLE
    | _FULL_WIDTH
    | dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), ord(" "))
    | dict.fromkeys(map(ord, "−–‐‑"), ord("-"))
    | {ord("’"): ord("'")}
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
LIMIT = re.compile(r"([<>≤≥])=? ?(.+)")


def tidy(text: str) -> str:
    """Text without stray spaces or invisible marks, and with its accents composed."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def plain(text: str) -> str:
    """Text in lower case, with the typographic forms of digits, signs and spaces made ordinary."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip(" \t\r\n\0").lower()


def to_number(text: str, decimal: str) -> float | None:
    """The value of `plain` text under one decimal mark, or None if it is no number under it."""
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def is_number(cell: object) -> bool:
    """Whether a cell is a number in some spelling, or a limit such as <0.5."""
    if not isinstance(cell, str):
        return True
    text = plain(cell).lstrip("<>≤≥= ")
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_word(cell: object) -> bool:
    return isinstance(cell, str) and plain(cell) not in MISSING and not is_number(cell)
