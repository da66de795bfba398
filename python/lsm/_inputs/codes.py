"""Numbers that stand for a missing value, such as -9999, found by how far they lie from the others."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.wording import Origin
from lsm._runtime.typing import Floats, Indices

_NINES = [-99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_DOUBLES = np.array([*_NINES, *(-code for code in _NINES if code > 0), -999.25, -8888, -32767, -32768])
_LISTED = np.unique(np.append(_DOUBLES, _DOUBLES.astype(np.float32)))
#: GSLIB marks missing values with 1e21, and netCDF and GIS programs with larger numbers still.
_HUGE = 1e20
_INTEGER_ENDS = (2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1, -(2**31), 1 - 2**31)
#: A repeated extreme is suspect if its gap to the other values is this many times their range. It takes the
#: second number if the extreme occurs only twice, or the other values are few.
_FAR, _VERY_FAR = 3.0, 9.0
#: Fewer different values may be classes, whose gaps mean nothing.
_FEWEST_OTHERS = 5
#: A table may have several codes at one end, such as -9999, -8888 and -7777.
_MOST_CODES = 3


class Code(NamedTuple):
    value: float
    #: Whether it is a customary code. Another repeated extreme could be a real measurement.
    is_certain: bool
    #: The range of the other values.
    low: float
    high: float

    @property
    def typed(self) -> float:
        return _as_typed(self.value)

    @property
    def finding(self) -> str:
        return (
            f"{self.typed} looks like a code for a missing value, as the other values run from "
            f"{self.low:g} to {self.high:g}"
        )


def equals_code(values: Any, code: float) -> Any:
    """Which values are the code, also if either was rounded to single precision."""
    if not np.isfinite(code) or (float(code).is_integer() and abs(code) < 1e7):
        return values == code
    return abs(values - code) <= 1e-7 * abs(code)


def find_codes(values: Floats, *, unlisted: bool = True) -> list[Code]:
    """The listed codes that stand apart and, if `unlisted`, any repeated extreme far from all the others."""
    values = values[np.isfinite(values)]
    codes = _listed_codes(values)
    if codes:
        values = values[~np.isin(values, [code.value for code in codes])]
    return codes + (_repeated_extremes(values) if unlisted and values.size else [])


def _is_listed(values: Floats) -> NDArray[np.bool_]:
    # Most values are smaller than any code, and np.isin is slow even for a few.
    found = np.abs(values) >= np.abs(_LISTED).min()
    large = values[found]
    nearest = _LISTED[np.minimum(np.searchsorted(_LISTED, large), len(_LISTED) - 1)]
    found[found] = (nearest == large) | (np.abs(large) >= _HUGE)
    return np.asarray(found)


def _listed_codes(values: Floats) -> list[Code]:
    suspect = _is_listed(values)
    if suspect.all() or not suspect.any():
        return []
    rest, candidates = values[~suspect], np.unique(values[suspect])
    low, high, is_huge = float(rest.min()), float(rest.max()), np.abs(candidates) >= _HUGE
    with np.errstate(over="ignore"):
        gap = np.maximum(low - candidates, candidates - high)
        far = (gap > (high - low) * np.where(is_huge, 1e6, 1)) & (rest.size >= 3)
    evident = ~is_huge & ((candidates < min(2 * low, 0)) | ((candidates < low) & (candidates <= -9999)))
    return [Code(code, True, low, high) for code in candidates[far | evident][:100].tolist()]


def _repeated_ends(values: Floats) -> list[tuple[float, int]]:
    """The lowest values and their counts, as far as each is repeated."""
    ends: list[tuple[float, int]] = []
    while values.size and len(ends) < _MOST_CODES:
        is_lowest = values == (lowest := float(values.min()))
        if (count := int(is_lowest.sum())) < 2:
            break
        ends.append((lowest, count))
        values = values[~is_lowest]
    return ends


def _repeated_extremes(values: Floats) -> list[Code]:
    lows, highs = _repeated_ends(values), [(-value, count) for value, count in _repeated_ends(-values)]
    if not lows and not highs:
        return []
    # Codes at one end hide those at the other, so both ends are tried together, most codes first.
    trials = [(below, above) for below in range(len(lows) + 1) for above in range(len(highs) + 1)]
    for below, above in sorted(trials[1:], key=sum, reverse=True):
        ends, rest = lows[:below] + highs[:above], values
        rest = rest[rest > lows[below - 1][0]] if below else rest
        rest = rest[rest < highs[above - 1][0]] if above else rest
        if not rest.size:
            continue
        low, high = float(rest.min()), float(rest.max())
        if not all(_stands_apart(value, count, low, high, _FAR) for value, count in ends):
            continue
        distinct = len(np.unique(rest))
        is_very_far = all(_stands_apart(value, count, low, high, _VERY_FAR) for value, count in ends)
        if distinct >= (_FEWEST_OTHERS if is_very_far else 2 * _FEWEST_OTHERS):
            return [Code(value, _is_customary(value), low, high) for value, _ in ends]
    return []


def _stands_apart(value: float, count: int, low: float, high: float, far: float) -> bool:
    gap, span = max(low - value, value - high), high - low
    if _is_customary(value):
        return gap > span or value < min(2 * low, 0)
    # -9 or -77 among amounts, which cannot be negative. Any other negative number must also stand apart.
    is_repdigit = value <= -9 and len(set(f"{-value:.6g}".replace(".", ""))) == 1
    is_no_amount = low >= 0 and (is_repdigit or (value < 0 and gap > span))
    # Two equal outliers may be one sample that was entered twice.
    return (is_no_amount and count > 2) or gap > span * (far if count > 2 else _VERY_FAR)


def _is_customary(value: float) -> bool:
    """Three or more nines, or an end of an integer type."""
    return value in _INTEGER_ENDS or bool(re.fullmatch(r"-?9{3,}(\.9+)?", str(_as_typed(value))))


def _as_typed(code: float) -> float:
    """A code in its shortest form, even if it was stored in single precision."""
    if code.is_integer() and abs(code) < 2**53:
        return int(code)
    is_single = abs(code) <= float(np.finfo(np.float32).max) and float(np.float32(code)) == code
    return float(str(np.float32(code))) if is_single else code


def check_codes(origin: Origin, name: str, values: Floats, rows: Indices, *, unlisted: bool = True) -> bool:
    """Report a column's codes, and say whether it has any."""
    codes = [] if origin.keeps_codes else find_codes(values, unlisted=unlisted)
    for code in codes[: 2 * _MOST_CODES]:
        origin.report_code(
            code.finding, code.typed, code.is_certain, rows[values == code.value].tolist(), name
        )
    return bool(codes)


def may_hold_codes(columns: Floats) -> Indices:
    """The columns worth a search, found at once since there may be thousands."""
    # NumPy reduces a tall table far faster in this order.
    columns, found = np.asfortranarray(columns), np.zeros(columns.shape[1], dtype=bool)
    for end in (np.fmin.reduce(columns, axis=0), np.fmax.reduce(columns, axis=0)):
        found |= _is_listed(end) | (np.count_nonzero(columns == end, axis=0) > 1)
    return np.flatnonzero(found)
