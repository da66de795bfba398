"""Converting a column to numbers, without guessing in silence."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.classes import label_of
from lsm._inputs.codes import equals_code
from lsm._inputs.wording import option, quoted
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm.io._source import Options, Source
from lsm.io._spelling import LIMIT, MISSING, is_number, is_word, plain, tidy, to_number

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAME = {".": "point", ",": "comma"}
_DECIMAL_COMMA = "Numbers have a decimal comma."


class NumberReader:
    """Converts the columns of one source, which can settle each other's decimal mark."""

    def __init__(self, source: Source) -> None:
        self.source = source
        spellings = [plain(str(code)) for code in source.options.missing_codes]
        self._codes = numeric_codes(source.options)
        self._words = {text for text in spellings if _either_way(text) is None}
        self._missing = MISSING | self._words
        #: With `censored="model"`, for a value column that has limits: -1 below its number, 1 above, else 0.
        self.censoring: dict[str, NDArray[np.int8]] = {}

    def texts(self, cells: NDArray[Any], lacking: Collection[str] = ()) -> list[str]:
        """Cells as tidy text, which is empty where missing. "None" is a class, unless it is `lacking`."""
        missing = (MISSING - {"none"}) | self._words | set(lacking)
        texts = [" ".join(tidy(label_of(cell)).split()) for cell in cells.tolist()]
        return [
            ""
            if plain(text) in missing or (self._codes and _either_way(plain(text)) in self._codes)
            else text
            for text in texts
        ]

    def looks_numeric(self, name: str) -> bool:
        """Whether a column holds at least as many numbers as words."""
        cells = self.source.columns[name]
        if cells.dtype != object:
            return cells.dtype.kind != "b"
        sample = cells[:: max(len(cells) // 200, 1)]
        words = sum(is_word(cell) and plain(cell) not in self._missing for cell in sample)
        return bool(sum(map(is_number, sample)) >= words)

    def convert(self, name: str, use: str | None = None) -> Floats:
        """A column's numbers, with NaN where one is missing.

        `use` is "value" for a fit's only value, or "covariate". It decides what `censored="model"` does.
        """
        cells = self.source.columns[name]
        values = self.convert_plain(cells)
        if values is None:
            values = self._convert_spelled(name, cells, use)
        for code in self._codes:
            matches = equals_code(values, code)
            if matches.any():
                values[matches] = np.nan
                count = f" ({_cells(int(matches.sum()))})" if self.source.is_whole else ""
                self.source.notes.append(f"In {quoted(name)}, {code:.10g} means missing{count}.")
        if np.isinf(values).any():
            raise self._refusal(name, int(np.isinf(values).argmax()))
        return values

    def convert_plain(self, cells: NDArray[Any]) -> Floats | None:
        """The quick way, for a column of empty cells and bare numbers whose decimal mark is unambiguous."""
        if cells.dtype != object:
            return cells.astype(np.float64)
        try:
            joined = "".join(cells)
            mark = "," if "," in joined else "."
            # Python reads 1_000 as a number, but in a table that is a label.
            if "_" in joined or (mark == "," and "." in joined):
                return None
            texts = cells if mark == "." else np.array([cell.replace(",", ".") for cell in cells], object)
            values = np.where((texts == "") | (texts == "NA"), "nan", texts).astype(np.float64)
        except (TypeError, ValueError):
            return None
        if np.isinf(values).any() or (mark in joined and not self._is_surely_decimal(mark, cells)):
            return None
        if mark == ",":
            self._note_once(_DECIMAL_COMMA)
        return values

    def _is_surely_decimal(self, mark: str, cells: NDArray[Any]) -> bool:
        if self.source.options.decimal:
            return mark == self.source.options.decimal
        if _marks_shown(cells[:200]):
            return True
        if self._marks_in_file:
            return self._marks_in_file == {mark}
        return mark == "." and self.source.separator in (",", " ")

    def _convert_spelled(self, name: str, cells: NDArray[Any], use: str | None) -> Floats:
        values = np.full(len(cells), np.nan)
        texts, limits = {}, {}
        for i, cell in enumerate(cells):
            if not isinstance(cell, str):
                values[i] = cell
            elif (text := plain(cell)) in self._missing:
                continue
            elif limit := LIMIT.fullmatch(text):
                limits[i], texts[i] = limit[1], limit[2]
            else:
                texts[i] = text
        mark = self.source.options.decimal or self._decimal_mark(name, texts)
        for i, text in texts.items():
            number = to_number(text, mark)
            if number is None:
                raise self._refusal(name, i, mark)
            values[i] = number
        if mark == "," and any("," in text for text in texts.values()):
            self._note_once(_DECIMAL_COMMA)
        if any(_OTHER_MARK[mark] in text for text in texts.values()):
            self._note_once(f"A {_MARK_NAME[_OTHER_MARK[mark]]} in a number separates thousands.")
        if limits:
            self._apply_limits(name, values, limits, use)
        return values

    def _decimal_mark(self, name: str, texts: dict[int, str]) -> str:
        """The mark that the column shows, or else the one that the rest of the file shows."""
        shown = [mark for mark in map(_mark_shown, list(texts.values())[:2000]) if mark]
        shown = shown or [mark for mark in map(_mark_shown, texts.values()) if mark]
        if shown:
            return max(".,", key=shown.count)
        first = next((i for i, t in texts.items() if to_number(t, ".") != to_number(t, ",")), None)
        if first is None:
            return "."
        text, row = texts[first], self.source.rows[first]
        written = "," if "," in text else "."
        marks = self._marks_in_file
        ambiguity = f"{quoted(text)} could be {to_number(text, '.'):g} or {to_number(text, ','):g}"
        if marks == {written} or (written == "." and "," not in marks and self.source.separator != ";"):
            if not marks and self.source.separator == "\t" and any(t.isdigit() for t in texts.values()):
                self._caution_mark(name, row, ambiguity, text, ".")
            return written
        if len(marks) == 1:
            (mark,) = marks
            self._caution_mark(name, row, ambiguity, text, mark)
            return mark
        raise self.source.error(
            f"{ambiguity}; name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}",
            row=row,
            column=name,
        )

    def _caution_mark(self, name: str, row: int, ambiguity: str, text: str, mark: str) -> None:
        self.source.caution(
            f"{ambiguity}, and was read as {to_number(text, mark):g} because the file seems to use a decimal "
            f"{_MARK_NAME[mark]}; {option('decimal', mark)} confirms that",
            row=row,
            column=name,
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        columns = [cells for name, cells in self.source.columns.items() if self.looks_numeric(name)]
        return set().union(*(_marks_shown(cells[:2000]) for cells in columns))

    def _apply_limits(self, name: str, values: Floats, limits: dict[int, str], use: str | None) -> None:
        rule, first = self.source.options.censored, next(iter(limits))
        if rule == "model" and use == "value":
            self.censoring[name] = np.zeros(len(values), np.int8)
            self.censoring[name][list(limits)] = [-1 if sign in "<≤" else 1 for sign in limits.values()]
            self.source.note(
                f"In {quoted(name)}, values beyond a limit ({_cells(len(limits))}) are censored: the fit "
                "knows only on which side of the limit they lie."
            )
            return
        if rule == "model" and use == "covariate":
            rule = "half"
            self.source.caution(
                f"only the value can be modelled as censored, so this covariate's limits "
                f"({_cells(len(limits))}) were taken as half the limit for <, and the limit for >",
                row=self.source.rows[first],
                column=name,
            )
        if rule in (None, "model"):
            modelling = ", or 'model' for a method that takes censored values" * (use == "value")
            raise self.source.error(
                f"{quoted(self.source.columns[name][first])} is a limit, not a measurement "
                f"({_cells(len(limits))} like it in all); give {option('censored', 'half')} to use half of a "
                "detection limit, 'limit' to use the limit itself, or 'drop' to treat it as missing"
                + modelling,
                row=self.source.rows[first],
                column=name,
            )
        for i, sign in limits.items():
            if rule == "drop":
                values[i] = np.nan
            elif rule == "half" and sign in "<≤":
                values[i] /= 2
        outcome = {"half": "half the limit for <, the limit for >", "limit": "the limit", "drop": "missing"}
        self.source.notes.append(
            f"In {quoted(name)}, values beyond a limit ({_cells(len(limits))}) were taken as "
            f"{outcome[str(rule)]}."
        )

    def _refusal(self, name: str, index: int, mark: str = ".") -> LsmError:
        cell, row = str(self.source.columns[name][index]).strip(), self.source.rows[index]
        if _mark_shown(plain(cell)) == _OTHER_MARK[mark]:
            problem = (
                f"does not fit the decimal {_MARK_NAME[mark]} of this column; correct the cell, or give "
                f"{option('decimal', _OTHER_MARK[mark])}"
            )
        elif re.fullmatch(r"\([\d.,' ]+\)|[\d.,' ]+-", plain(cell)):
            problem = "is not a plain number; write a negative one with its minus sign in front"
        elif re.search(r"\d ?[°º]|\d ?[NSEW]$", cell):
            problem = "is not a plain number; write angles as decimal degrees, negative to the south and west"
        else:
            problem = (
                f"is not a finite number; correct the cell, or give {option('missing', cell[:60])} "
                "if it means that there is no value"
            )
        return self.source.error(f"{quoted(cell)} {problem}", row=row, column=name)

    def _note_once(self, note: str) -> None:
        if note not in self.source.notes:
            self.source.notes.append(note)


def numeric_codes(options: Options) -> list[float]:
    """Those of the codes for a missing value that are numbers."""
    codes = (_either_way(plain(str(code))) for code in options.missing_codes)
    return list(dict.fromkeys(code for code in codes if code is not None))


def _either_way(text: str) -> float | None:
    number = to_number(text, ".")
    return to_number(text, ",") if number is None else number


def _mark_shown(text: str) -> str | None:
    """The decimal mark under which alone the text is a number: 1,5 and 1.234.567 show a comma."""
    point, comma = to_number(text, ".") is not None, to_number(text, ",") is not None
    return None if point == comma else "." if point else ","


def _marks_shown(cells: NDArray[Any]) -> set[str]:
    return {mark for cell in cells if isinstance(cell, str) and (mark := _mark_shown(plain(cell)))}


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"
