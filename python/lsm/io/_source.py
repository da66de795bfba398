"""What the readers share: their options, a file's raw cells, and the wording of messages."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.names import named_as_degrees
from lsm._inputs.wording import Origin, option, quoted
from lsm._runtime.checks import flag, is_number
from lsm._runtime.errors import LsmError, check_choice
from lsm.io._dates import ORDERS

#: More rows than this are not spelled out as an option.
_MOST_SKIPPED = 40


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
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.censored is not None:
            check_choice("censored", self.censored, ["model", "half", "limit", "drop"])
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ORDERS)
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
class Source(Origin):
    """A file's columns before any is converted to numbers, and what was found out on the way."""

    path: Path
    options: Options
    format: str = ""
    #: The table's name within a zip file.
    member: str = ""
    separator: str | None = None
    crs: str | None = None
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    #: Each row's number in the file, from 1, as a spreadsheet shows it.
    rows: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    #: The columns made from a layer's geometry.
    coordinates: tuple[str, ...] = ()
    #: The time zones of typed columns, whose cells as text show only an offset.
    zones: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: False for a sample of a larger table, whose row numbers are not the file's.
    is_whole: bool = True

    def __post_init__(self) -> None:
        self.keeps_codes = self.options.keep_codes

    def caution(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        self.note(f"{self._placed(message, row, column)}.")
        super().caution(message, row=row, column=column)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def naming(self, rows: Collection[int]) -> str:
        return super().naming(rows) if self.is_whole else "some rows"

    def report_code(self, finding: str, code: float, is_certain: bool, rows: list[int], column: str) -> None:
        cure = f"give {option('missing', code)} if it is, or {option('keep_codes', True)} if not"
        if is_certain:
            raise self.error(f"{finding}; {cure}", row=rows[0], column=column)
        self.caution(f"{finding} ({self.naming(rows)}), but was read as a measurement; {cure}", column=column)

    def leaving_out(self, rows: Collection[int]) -> str:
        them = "it" if len(rows) == 1 and self.is_whole else "them"
        if len(rows) > _MOST_SKIPPED or not self.is_whole:
            return f"delete {them} from the table"
        return f"leave {them} out with {option('skip_rows', [int(row) for row in rows])}"

    def third_coordinate(self, column: str) -> str:
        return f"map in three dimensions with {option('z', column)}"

    def as_time(self, column: str) -> str:
        return f"map in space and time with {option('time', column)}"

    def two_coordinates(self, names: list[str]) -> str:
        return "leave out --z (in Python, z=)"

    def exchanging(self, names: list[str]) -> str:
        if named_as_degrees(names):
            return "exchange the columns' names"
        return f"give {option('x', names[1])} {option('y', names[0])}"

    def _placed(self, message: str, row: int | None, column: str | None) -> str:
        place = self.path.name if row is None or not self.is_whole else f"{self.path.name}, row {row}"
        return f"{place}: {message}" if column is None else f"{place}, column {quoted(column)}: {message}"
