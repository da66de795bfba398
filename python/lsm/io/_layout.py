"""Finding the table among a sheet's rows: its header, and the titles, units and totals around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from lsm._inputs.names import axis_of
from lsm._inputs.wording import listed, listed_rows, option, quoted
from lsm.io._source import Source
from lsm.io._spelling import is_number, is_word, plain, tidy

#: Cells are text, or numbers where the format knows them as such. An empty cell is "".
Row: TypeAlias = tuple[Any, ...]

#: The header is looked for among this many rows.
SAMPLE_ROWS = 500

_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[%‰°-].{0,2}|[a-zµμ]{1,4} ?/ ?[a-z]{1,3}[23²³]?|units?|pp[mbt]|[kcm]?m|ft|[km]?g|deg\w*"
)
_SUMMARY_WORDS = (
    "total|totals|subtotal|grand total|sum|summe|gesamt|mean|average|avg|mittelwert|median|min|max|minimum|"
    "maximum|count|std|stdev|std dev|standard deviation|variance"
)
_SUMMARY = frozenset(
    spell(word) + end
    for word in _SUMMARY_WORDS.split("|")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
)


def lay_out(source: Source, rows: list[Row]) -> None:
    """Fill the source's columns from all the rows of a sheet or text file."""
    given = source.options.header_row
    if given is not None and given > len(rows):
        raise source.error(f"header_row is {given}, but the file has {len(rows)} rows")
    skipped = set(source.options.skip_rows)
    sample = {n: row for n, row in enumerate(rows[:SAMPLE_ROWS], 1) if n not in skipped and _filled(row)}
    if not sample and not given:
        raise source.error("the file is empty")
    numeric = _numeric_columns(list(sample.values()))
    header_row = _find_header(source, sample, numeric) if given is None else given
    if header_row:
        header, start = _uncommented(source, rows[header_row - 1]), header_row
        below = next((n for n in sample if n > header_row), None)
        if below is not None and _is_units(sample[below]):
            source.notes.append(f"Row {below} holds units and was passed over.")
            start = below
    else:
        first = next((n for n, row in sample.items() if _numbers_in(row, numeric)), min(sample))
        start, width = first - 1, len(sample[first])
        is_xyz = width == 3 and ".xyz" in (source.member or source.path.name).lower()
        header = ("x", "y", "z") if is_xyz else ("",) * width
        source.notes.append(
            "There is no header, so the columns are " + ("x, y, z." if is_xyz else "numbered.")
        )
    if above := [n for n in sample if n < (header_row or start + 1)]:
        source.notes.append(f"Passed over above the table: {listed_rows(above)}.")
    fill_columns(source, header, rows[start:], first_row=start + 1)


def fill_columns(source: Source, header: Row, body: list[Row], *, first_row: int) -> None:
    """Fill the source's columns from the rows under a header."""
    width = len(header)
    skipped = set(source.options.skip_rows)
    end = _end_of_data(source, body, first_row, width)
    numbers, kept, comments, longer = [], [], [], []
    for number, row in enumerate(body[:end], first_row):
        if number in skipped:
            continue
        # The first test is all that an ordinary row pays for.
        if len(row) != width or row[0] == header[0] or str(row[0]).lstrip()[:1] in "#":
            if not _filled(row):
                continue
            is_comment = str(row[0]).lstrip().startswith("#") and is_word(row[0])
            if row == header or (is_comment and (len(row) != width or not any(map(is_number, row)))):
                comments.append(number)
                continue
            if len(row) > width:
                longer.append(number)
            row = _fit_to_header(source, row, header, number)
        numbers.append(number)
        kept.append(row)
    if comments:
        source.notes.append(f"Passed over as comments or repeats of the header: {listed_rows(comments)}.")
    if not kept:
        raise source.error("there are no rows of data under the header")
    if source.separator == "," and 0 < len(longer) < len(kept):
        source.caution(
            "this row ends in more commas than others; check that no decimal comma has shifted its cells",
            row=longer[0],
        )
    cells = np.array(kept, dtype=object)
    source.rows = np.array(numbers, dtype=np.int64)
    used = [i for i in range(width) if _filled(header[i : i + 1]) or any(str(c).strip() for c in cells[:, i])]
    names = unique_names(source, [_name(header[i]) or str(i + 1) for i in used])
    source.columns = {name: cells[:, i] for name, i in zip(names, used, strict=True)}
    _warn_of_summaries(source)


def unique_names(source: Source, names: Sequence[str]) -> list[str]:
    """Number the columns that share a name, so that asking for the bare name is ambiguous."""
    counts, result = Counter(names), list[str]()
    for name in names:
        unique, copy = name, 0
        while counts[unique] > (unique == name) or unique in result:
            copy += 1
            unique = f"{name} ({copy})"
        result.append(unique)
    if renamed := [new for new, old in zip(result, names, strict=True) if new != old]:
        source.caution(f"columns that share a name were numbered: {listed(renamed)}")
    return result


def _name(cell: object) -> str:
    return " ".join(tidy(str(cell)).split())


def _filled(row: Row) -> int:
    return sum(not isinstance(cell, str) or bool(tidy(cell)) for cell in row)


def _numbers_in(row: Row, columns: Sequence[int]) -> int:
    return sum(is_number(row[i]) for i in columns if i < len(row))


def _numeric_columns(rows: list[Row]) -> list[int]:
    votes: Counter[int] = Counter()
    for row in [row for row in rows if any(map(is_number, row))][-50:]:
        for i, cell in enumerate(row):
            votes[i] += 1 if is_number(cell) else -is_word(cell)
    return [i for i, vote in votes.items() if vote > 0]


def _uncommented(source: Source, row: Row) -> Row:
    """A header without the # that NumPy and gnuplot put before it."""
    if not row or not str(row[0]).startswith("#"):
        return row
    name = row[0].lstrip("# ")
    if name:
        return (name, *row[1:])
    return row[1:] if source.separator == " " else row


def _find_header(source: Source, sample: dict[int, Row], numeric: list[int]) -> int:
    """The number of the row that best puts words over the columns of numbers, or 0 if none does."""
    width = Counter(map(len, list(sample.values())[-50:])).most_common(1)[0][0]

    def merit(number: int) -> tuple[bool, bool, int, int]:
        row = _uncommented(source, sample[number])
        words = [row[i] for i in numeric if i < len(row) and is_word(row[i])]
        axes = {axis[1] for axis in map(axis_of, words) if axis}
        named = len(words) >= min(2, len(numeric)) or bool(axes)
        fits = len(row) >= width >= _filled(row)
        return named and fits and len(axes) == 2, named, len(words), -abs(_filled(row) - width)

    merits = {number: merit(number) for number in sample}
    best = max(merits, key=merits.__getitem__)
    if not merits[best][1]:
        return 0
    # Of two header rows the lower names the columns and the upper groups them.
    while numeric and merits.get(best + 1) == merits[best] and not _is_units(sample[best + 1]):
        best += 1
    for number, row in sample.items():
        if number < best and len(row) == width and _numbers_in(row, numeric) >= max(2, len(numeric)):
            raise source.error(
                f"there are numbers above what looks like the header, row {best}; "
                f"say which row it is with {option('header_row', best)}, or 0 if there is none",
                row=number,
            )
    return best


def _is_units(row: Row) -> bool:
    cells = [plain(cell) for cell in row if is_word(cell)]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return not any(map(is_number, row)) and 2 * units >= len(cells) > 0


def _end_of_data(source: Source, body: list[Row], first_row: int, width: int) -> int:
    """Where the data end, and totals or footnotes begin."""
    # A word that recurs is a class, as in total and dissolved zinc.
    uses = Counter(cell for row in body[-SAMPLE_ROWS:] for cell in row)
    for end in range(len(body), 0, -1):
        row, number = body[end - 1], first_row + end - 1
        cells = [cell for cell in row if _filled((cell,))]
        if not cells or number in source.options.skip_rows:
            continue
        is_note = len(cells) == 1 or (len(row) != width and not any(map(is_number, cells)))
        if is_word(cells[0]) and tidy(cells[0]) in _SUMMARY and uses[cells[0]] == 1:
            source.caution(f"the row headed {quoted(cells[0])} was left out as a summary", row=number)
        elif is_word(cells[0]) and is_note and width > 1:
            source.caution(f"{quoted(cells[0])} was left out as a note under the table", row=number)
        else:
            return end
    return 0


def _warn_of_summaries(source: Source) -> None:
    """Point out rows that may be subtotals, though they could also be data."""
    for name, cells in source.columns.items():
        if not _SUMMARY.isdisjoint(cells):
            found = [i for i, cell in enumerate(cells) if cell in _SUMMARY]
            if len(found) <= len(cells) / 3:
                row = int(source.rows[found[0]])
                source.caution(
                    f"{quoted(cells[found[0]])} may mark a summary, but its row was read as data; "
                    f"{option('skip_rows', [row])} leaves it out",
                    row=row,
                    column=name,
                )


def _fit_to_header(source: Source, row: Row, header: Row, number: int) -> Row:
    """Add or remove empty cells at the end of a row, where that cannot hide a shift of its cells."""
    width = len(header)
    if not _filled(row[width:]) and not _filled(header[len(row) :]):
        return (row + ("",) * width)[:width]
    if len(row) < width:
        cause = "write NA or leave an empty cell where a value is missing"
    elif source.separator == ",":
        cause = "put quotation marks around cells that hold a comma, such as numbers with a decimal comma"
    else:
        cause = "put quotation marks around cells that hold the separator"
    raise source.error(
        f"there are {len(row)} cells, but {width} columns; {cause}, "
        f"or leave the row out with {option('skip_rows', [number])}",
        row=number,
    )
