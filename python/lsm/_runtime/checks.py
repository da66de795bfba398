"""Checks of single arguments."""

from __future__ import annotations

import math
import numbers
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats


class _NotNumbersError(LsmError, TypeError):
    """scikit-learn expects a TypeError for objects among the numbers."""


def is_number(value: object) -> bool:
    """Whether it is a real number that a float can stand for."""
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real)


def file_name(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise LsmError(f"path must be the name of a file, not a {type(path).__name__}")
    if "\0" in str(path):
        raise LsmError(f"path {str(path)!r} holds a null character, which no file's name can")
    return Path(os.path.expanduser(path))


def whole_number(name: str, value: Any, *, low: int = 1, high: int = 2**31) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        raise LsmError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise LsmError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise LsmError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def seed(random_state: Any) -> int:
    """A seed from a whole number or a NumPy generator, or a fresh one from `None`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return whole_number("random_state", random_state, low=0, high=2**64 - 1)


def floats(name: str, values: Any) -> Floats:
    """A new float array, with NaN for every kind of missing value."""
    if hasattr(values, "toarray"):
        raise LsmError(f"{name} is a sparse matrix, which lsm does not take; pass {name}.toarray()")
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "cmM":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        refusal = _NotNumbersError if isinstance(error, TypeError) else LsmError
        raise refusal(f"{name} must hold numbers only, in rows of one length: {error}") from None
    kind = "Complex data" if array.dtype.kind == "c" else "Dates and times are"
    raise LsmError(f"{name} must hold real numbers. {kind} not supported; convert them first")


def finite_or_missing(name: str, values: Any) -> Floats:
    """As `floats`, but infinities are refused."""
    array = floats(name, values)
    infinite = np.isinf(array)
    if infinite.any():
        row = np.argwhere(np.atleast_1d(infinite))[0][0]
        raise LsmError(
            f"{name} has {infinite.sum()} infinite values, the first in row {row}; "
            "correct them, or mark them as missing with NaN"
        )
    return array
