"""Columns of classes, such as soil types. A class is known by its text, whatever type its cells have."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.names import folded
from lsm._inputs.wording import listed, quoted
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices

#: The code of a class that the fit never saw.
UNSEEN = -1
#: Text with more different numbers than this among its words is a column of numbers with faulty cells.
_MOST_NUMBERED = 12
_NUMERAL = re.compile(r"[<>≤≥]?=? ?[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_TRUTHS = {"true": "1", "false": "0"}


def is_categorical(cells: Any) -> bool:
    """Whether the column's type says so, in pandas, polars or Arrow."""
    kind = cells.type if hasattr(type(cells), "null_count") and hasattr(cells, "type") else None
    kind = getattr(cells, "dtype", kind)
    kind = getattr(kind, "pyarrow_dtype", kind)
    return type(kind).__name__ in ("CategoricalDtype", "Categorical", "Enum", "DictionaryType")


def as_array(cells: Any) -> NDArray[Any]:
    """The cells, with no number turned into text and no mask lost."""
    if np.ma.isMaskedArray(cells):
        filled = np.ma.getdata(cells).astype(object)
        filled[np.ma.getmaskarray(cells)] = None
        return np.asarray(filled)
    if hasattr(cells, "cast") and hasattr(getattr(cells, "type", None), "value_type"):
        # NumPy would give the nulls of Arrow's dictionary one of its values.
        cells = cells.cast(cells.type.value_type) if is_categorical(cells) else cells
    return np.asarray(cells, dtype=object if isinstance(cells, list | tuple) else None)


def label_of(cell: Any) -> str:
    """A class's text, which is empty for a missing value. The numbers 3 and 3.0 are one class."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and float(cell).is_integer():
        return str(int(float(cell)) if isinstance(cell, float | np.floating) else cell)
    return unicodedata.normalize("NFC", str(cell)).strip()


def _number(label: str) -> float | None:
    try:
        number = float(label)
    except ValueError:
        return None
    return number if np.isfinite(number) and "_" not in label else None


def are_numbers(labels: Sequence[str]) -> bool:
    return all(_number(label) is not None for label in labels)


def _loosely(label: str) -> str:
    """The same for spellings that differ only in case, width, underscores or a stop, or are one number."""
    number, text = _number(label), folded(label.replace("_", " ")).removesuffix(".")
    return _TRUTHS.get(text, text) if number is None else label_of(number)


def are_names(labels: Sequence[str]) -> bool:
    """Whether there are classes, and no number could stand for any of them."""
    return bool(labels) and all(_number(_loosely(label)) is None for label in labels)


def _distinct(what: str, cells: Any) -> tuple[Indices, list[Any]]:
    """The different cells, and each row's position among them, which is -1 where it is missing."""
    import pandas as pd

    if isinstance(own := getattr(cells, "array", cells), pd.Categorical):
        used = own.remove_unused_categories()
        return np.asarray(used.codes, np.int64), list(used.categories)
    array = as_array(cells)
    try:
        positions, distinct = pd.factorize(array.ravel())
    except TypeError as error:
        raise LsmError(f"{what} must hold a number or a class's name in each row: {error}") from None
    return np.asarray(positions, np.int64).reshape(array.shape), list(distinct)


def holds_classes(what: str, cells: Any) -> bool:
    """Whether the column is categorical, or is text other than numbers."""
    if is_categorical(cells):
        return True
    array = as_array(cells)
    if array.dtype.kind not in "OUST" or not any(isinstance(cell, str | bytes) for cell in array.flat):
        return False
    labels = [label for cell in _distinct(what, array)[1] if (label := label_of(cell))]
    words = sorted(label for label in labels if _number(label) is None and label.lower() != "nan")
    if not words or all(word.lower().lstrip("+-") in ("inf", "infinity") for word in words):
        return False
    numerals = [label for label in labels if _NUMERAL.fullmatch(label)]
    if 2 * len(numerals) > len(labels) and (
        len(numerals) > _MOST_NUMBERED or not all(map(str.isdecimal, numerals))
    ):
        raise LsmError(
            f"{what} looks like numbers, but has the text {listed(words, 3)}; correct those cells or make "
            'them NaN, or if it holds classes, convert it with astype("category")'
        )
    return True


def without_blanks(cells: Any) -> Any:
    """A column of numbers, with None for text that is empty."""
    kind = getattr(getattr(cells, "dtype", None), "kind", "O")
    if kind not in "OUST" or (array := as_array(cells)).dtype.kind not in "OUST":
        return cells
    plain = array.astype(object)
    plain.flat[[i for i, cell in enumerate(plain.flat) if isinstance(cell, str) and not cell.strip()]] = None
    return plain


def find_classes(what: str, cells: Any) -> tuple[tuple[str, ...], Floats]:
    """The classes in an order that is not that of the rows, and each row's code, with NaN where missing."""
    positions, distinct = _distinct(what, cells)
    texts = [label_of(cell) for cell in distinct]
    labels = sorted(set(texts) - {""})
    if are_numbers(labels):
        labels.sort(key=float)
    codes = {label: float(code) for code, label in enumerate(labels)}
    found = np.array([*(codes.get(text, np.nan) for text in texts), np.nan])
    return tuple(labels), np.asarray(found[positions])


def class_codes(what: str, cells: Any, labels: Sequence[str], *, warns: bool = True) -> Floats:
    """Each cell's position in `labels`, with `UNSEEN` for another class and NaN where missing."""
    positions, distinct = _distinct(what, cells)
    texts, keys = [label_of(cell) for cell in distinct], [_loosely(label) for label in labels]
    exact, loose = {label: code for code, label in enumerate(labels)}, dict[str, int]()
    for code, key in enumerate(keys):
        loose[key] = UNSEEN if key in loose else code
    codes = [exact.get(text, loose.get(_loosely(text), UNSEEN)) if text else np.nan for text in texts]
    unseen = sorted({text for text, code in zip(texts, codes, strict=True) if code == UNSEEN})
    if unseen and are_numbers(unseen) and are_names(labels):
        raise LsmError(
            f"{what} has numbers, such as {unseen[0]}, but the data's classes are {listed(labels, 8)}; "
            f"give the classes by those names, or on a grid, a pair such as (numbers, {{1: {labels[0]!r}}})"
        )
    found = np.asarray(np.array([*codes, np.nan], np.float64)[positions])
    if unseen and warns:
        warn(
            f"{what} has {listed(unseen, 8)}, but the data's classes are {listed(labels, 8)}. Those places "
            "are predicted without their class; if it is one of the data's, spell it as they do"
        )
    return found


def doubt_about_classes(labels: Sequence[str], rows: int) -> str | None:
    """Why these classes of that many rows may not be meant, with the cure."""
    if len(labels) > max(rows / 2, _MOST_NUMBERED):
        return (
            f"{len(labels):,} different classes in {rows:,} rows look like the rows' names, from which "
            "nothing can be learnt; leave the column out"
        )
    for first, second, *_ in alike_spellings(labels):
        return f"{quoted(first)} and {quoted(second)} are two classes; if they are one, spell it one way"
    return None


def alike_spellings(labels: Sequence[str]) -> list[list[str]]:
    """The groups of labels that seem to be one class."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        # Short codes, as on geological maps, may well differ only in case.
        if len(key := _loosely(label)) > 2 and _number(label) is None:
            groups.setdefault(key, []).append(label)
    return [group for group in groups.values() if len(group) > 1]
