"""One number of a model: fixed, fitted, or fitted within bounds."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from lsm._runtime.checks import is_number
from lsm._runtime.errors import LsmError


@dataclass(frozen=True, repr=False)
class Free:
    """A parameter to be fitted. The fit chooses whichever of the start and the bounds are not given.

    Parameters
    ----------
    start
        Where the search begins.
    low, high
        The bounds of the search.

    Examples
    --------
    >>> import lsm
    >>> lsm.Spherical(scale=lsm.Free(300, high=1000))
    Spherical(scale=Free(300, high=1000))
    """

    start: float | None = None
    _: KW_ONLY
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        given = [value for value in (self.low, self.start, self.high) if value is not None]
        if not all(is_number(value) and not math.isnan(value) for value in given):
            raise LsmError(f"Free takes numbers, not {given}")
        if given != sorted(given) or (self.start is not None and math.isinf(self.start)):
            raise LsmError(f"Free needs low <= start <= high and a finite start, not {self!r}")

    def __repr__(self) -> str:
        parts = [] if self.start is None else [f"{self.start:.6g}"]
        parts += [
            f"{name}={value:.6g}" for name in ("low", "high") if (value := getattr(self, name)) is not None
        ]
        return f"Free({', '.join(parts)})"


Parameter: TypeAlias = float | Free | None


def parameter(name: str, value: Any) -> Parameter:
    """`value` as a parameter, whose range the crate checks."""
    if value is None or isinstance(value, Free):
        return value
    if not is_number(value):
        raise LsmError(f"{name} must be a number, Free(...) or None, not {value!r}")
    return float(value)


def checked(name: str, value: Any, low: float, high: float, wording: str) -> Parameter:
    """`value` as a parameter whose fixed value or start lies from `low` to `high`."""
    number = value.start if isinstance(value, Free) else value
    if number is not None and not (is_number(number) and low <= number <= high):
        raise LsmError(f"{name} must be {wording}, None or Free(...), not {value!r}")
    if isinstance(value, Free) and ((value.low or 0) > high or (value.high is not None and value.high < low)):
        raise LsmError(f"{name} must be {wording}, which {value!r} rules out")
    return value if value is None or isinstance(value, Free) else float(value)


def show(value: Parameter | tuple[Parameter, ...]) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
