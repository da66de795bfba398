"""Splitting text into cells: delimited files and GSLIB.

The csv module does the splitting, because pandas pads short rows in silence and loses row numbers.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from itertools import groupby

from lsm.io._layout import SAMPLE_ROWS, Row, fill_columns, lay_out
from lsm.io._source import Source
from lsm.io._spelling import is_number, is_word

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}
_BY_NAME = {name: mark for mark, name in _SEPARATORS.items()} | {"\\t": "\t", "space": " "}


def read_text(source: Source, text: str) -> None:
    lines = text.split("\n")
    if source.options.separator is None and source.options.header_row is None and _read_gslib(source, lines):
        return
    declared = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    given = source.options.separator or (declared[1] if declared else None)
    separator = _BY_NAME.get(given, given) if given else _find_separator(lines)
    if len(separator) != 1 or separator in '"\n\r':
        raise source.error(f"separator must be one character, 'tab' or 'whitespace'; got {given!r}")
    source.separator = separator
    source.format = f"{_SEPARATORS.get(separator, repr(separator))}-separated text"
    rows = _split_strictly(source, lines, separator)
    if _is_from_r(lines, rows, separator):
        rows[0] = ("", *rows[0])
    lay_out(source, rows)


def _is_from_r(lines: list[str], rows: list[Row], separator: str) -> bool:
    """R's write.table starts each row with a quoted label, for which the header has no name."""
    return (
        separator in " \t"
        and all(line.startswith('"') for line in lines if line)
        and all(map(is_word, rows[0]))
        and {len(row) for row in rows[1:] if row} == {len(rows[0]) + 1}
        and any(row[-1] for row in rows[1:] if row)
    )


def _split(lines: Iterable[str], separator: str, *, strict: bool = False) -> Iterable[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line.replace("\0", "") + "\n" for line in lines)
    return map(tuple, csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict))


def _split_strictly(source: Source, lines: list[str], separator: str) -> list[Row]:
    if separator != " ":
        space_after_quote = re.compile(f'" +(?={re.escape(separator)}|$)')
        lines = [space_after_quote.sub('"', line) if '" ' in line else line for line in lines]
    rows: list[Row] = []
    unclosed = "a quotation mark opens a cell and does not close it; remove the mark or add its partner"
    try:
        rows.extend(_split(lines, separator, strict=True))
    except csv.Error as error:
        problem = "a cell is too long to be part of a table, or " if "limit" in str(error) else ""
        raise source.error(problem + unclosed, row=len(rows) + 1) from error
    if len(rows) < len(lines):
        # Two stray marks make one valid cell out of the rows between them.
        for number, row in enumerate(rows, 1):
            for cell in row:
                if "\n" in cell and cell.count(separator) >= len(row) - 1 > 0:
                    pieces = cell.replace("\n", separator).split(separator)
                    if sum(map(is_number, pieces)) >= 2:
                        raise source.error(unclosed, row=number)
    return rows


def _find_separator(lines: list[str]) -> str:
    """The separator that sets the most numbers apart."""
    sample = [line[:10_000] for line in lines[:SAMPLE_ROWS] if line.strip()]
    sample = [line for line in sample if not line.startswith("#")] or sample
    numbers, run, even = {}, {}, {}
    for separator in _SEPARATORS:
        rows = [row for line in sample for row in _split([line], separator)]
        numbers[separator] = sum(is_number(cell) for row in rows[-100:] if len(row) > 1 for cell in row)
        runs = [len(list(group)) for size, group in groupby(map(len, rows)) if size > 1]
        run[separator], even[separator] = max(runs, default=0), len(runs) == 1
    best = max("\t;|,", key=lambda separator: (numbers[separator], run[separator]))
    # Names hold spaces too, so whitespace must give more rows of one length, and tidy tabs come first.
    tidy_tabs = best == "\t" and even[best] and run[best] > len(sample) / 2
    if numbers[" "] >= numbers[best] and run[" "] > run[best] and not tidy_tabs:
        return " "
    return best if run[best] else ","


def _read_gslib(source: Source, lines: list[str]) -> bool:
    """Read a title, a count of columns, a name on each line, and numbers. False if it is not that."""
    head = lines[1].split() if len(lines) > 3 else []
    if not head or not re.fullmatch("[0-9]{1,4}", head[0]):
        return False
    count = int(head[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    first = next((line.split() for line in lines[2 + count :] if line.strip()), [])
    if not first or not names or not all(is_word(name) and is_word(name.split()[0]) for name in names):
        return False
    if not all(map(is_number, first)) and len(first) != count:
        return False
    source.format, source.separator = "GSLIB", " "
    # Fortran writes double precision as 1.5D+03.
    body = [tuple(re.sub(r"(?<=[\d.])[dD](?=[+-]\d)", "e", line).split()) for line in lines[2 + count :]]
    fill_columns(source, tuple(names), body, first_row=3 + count)
    return True
