"""What the readers share: their options, a file's raw cells, and the wording of messages."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lsm._runtime.checks import file_name, flag, is_number
from lsm._runtime.errors import LsmError, check_choice, warn

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read a table; `read_table` describes each."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    missing: str | float | Sequence[str | float] = ()
    censored: str | None = None
    keep_codes: bool = False

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.censored is not None:
            check_choice("censored", self.censored, ["half", "limit", "drop"])
        for name in ("sheet", "encoding", "separator"):
            if not isinstance(getattr(self, name), str | None):
                raise LsmError(f"{name} must be text, not {getattr(self, name)!r}")
        if not isinstance(self.skip_rows, Collection) or not all(map(_is_row, self.skip_rows)):
            raise LsmError(f"skip_rows must list row numbers, such as [2, 7]; got {self.skip_rows!r}")
        if self.header_row is not None and not _is_row(self.header_row):
            raise LsmError(f"header_row counts from 1, or is 0 for no header; got {self.header_row!r}")
        if not all(isinstance(code, str) or is_number(code) for code in self.missing_codes):
            raise LsmError(f"missing must be a word or a number, or a list of them; got {self.missing!r}")
        flag("keep_codes", self.keep_codes)

    @property
    def missing_codes(self) -> list[Any]:
        is_single = isinstance(self.missing, str) or not np.iterable(self.missing)
        return [self.missing] if is_single else list(self.missing)  # type: ignore[arg-type]


def _is_row(number: object) -> bool:
    return isinstance(number, Integral) and 0 <= int(number) < 2**63


@dataclass
class Source:
    """A file's columns before any is converted to numbers, and what was found out on the way."""

    path: Path
    options: Options
    format: str = ""
    separator: str | None = None
    crs: str | None = None
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    #: Each row's number in the file, from 1, as a spreadsheet shows it.
    rows: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    #: The columns made from a layer's geometry.
    coordinates: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    def error(self, message: str, *, row: int | None = None, column: str | None = None) -> LsmError:
        return LsmError(f"{self._place(row, column)}: {message}")

    def caution(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        """Record a reading that could be wrong, and warn of it."""
        self.notes.append(f"{self._place(row, column)}: {message}.")
        warn(f"{self._place(row, column)}: {message}")

    def _place(self, row: int | None, column: str | None) -> str:
        place = self.path.name if row is None else f"{self.path.name}, row {row}"
        return place if column is None else f"{place}, column {quoted(column)}"


def existing_file(path: PathLike) -> Path:
    """Check that `path` is a local file, since GDAL and pandas would also fetch an address."""
    file = file_name(path)
    if os.path.isdir(file):
        raise LsmError(f"{file} is a folder; give the name of a file")
    if not os.path.exists(file):
        raise LsmError(f"there is no file {os.fspath(path)}; check its name and folder")
    return file.absolute()


def option(name: str, value: object) -> str:
    """Spell an option for both the command and Python."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{flag} (in Python, {name}=True)"
    typed = str(value[0] if isinstance(value, list) else value)
    if not typed.replace(".", "").replace(",", "").replace("+", "").replace("-", "").isalnum():
        typed = repr(typed)
    return f"{flag}{'=' if typed.startswith('-') else ' '}{typed} (in Python, {name}={value!r})"


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], limit: int = 20) -> str:
    shown = [quoted(item) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def listed_rows(numbers: Collection[object]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers, 8)}"


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
