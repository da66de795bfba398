"""Reading a whole table as a DataFrame."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsm._inputs.codes import check_codes
from lsm._inputs.names import axis_of
from lsm._inputs.paths import PathLike
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats
from lsm.io._coordinates import check_degrees
from lsm.io._formats import open_source
from lsm.io._numbers import NumberReader
from lsm.io._source import Options
from lsm.io._spelling import MISSING, plain, tidy

#: Leading zeros, or more digits than a float holds, mark a label.
_LABEL = re.compile(r"^ *(0\d+|\d{16,}) *$", re.MULTILINE)


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] = (),
    missing: str | float | Sequence[str | float] = (),
    censored: str | None = None,
    keep_codes: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, whitespace-separated text, GSLIB, Excel, Parquet or a layer of points, zipped or not.

    Every option is detected unless given. A column of numbers with an unclear cell stays text, and
    a warning names the cell; `read_samples` raises an error instead, for the columns it uses.

    Parameters
    ----------
    path
        The file's name.
    sheet
        The workbook's sheet, the GIS file's layer, or the table in a zip file.
    encoding
        The text's encoding, such as "cp1251".
    separator
        One character, "tab" or "whitespace".
    decimal
        "." or ",". The other mark then separates thousands.
    header_row
        The row of column names, counted from 1, or 0 if there is none.
    skip_rows
        Rows to leave out, counted from 1 as in messages.
    missing
        Further words or numbers that mean "no value", such as -9999.
    censored
        What a cell such as <0.5 becomes: "half" the limit, the "limit", or missing ("drop").
    keep_codes
        Take numbers such as -9999 at face value.

    Returns
    -------
    pandas.DataFrame
        `attrs["notes"]` lists what was detected, and `attrs["crs"]` is the file's CRS, if any.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.jura().to_csv("jura.csv", sep=";", decimal=",", index=False)
    >>> lsm.io.read_table("jura.csv")[["x", "y", "Cd"]].head(2)
           x      y     Cd
    0  2.386  3.077  1.740
    1  2.544  1.972  1.335
    """
    if censored == "model":
        raise LsmError('censored="model" is for read_samples; here use "half", "limit" or "drop"')
    options = Options(
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header_row=header_row,
        skip_rows=skip_rows,
        missing=missing,
        censored=censored,
        keep_codes=keep_codes,
    )
    source = open_source(path, options)
    reader = NumberReader(source)
    columns = {}
    for name, cells in source.columns.items():
        is_numeric = reader.looks_numeric(name) and (axis_of(name) or not _holds_labels(cells))
        columns[name] = _numbers_or_text(reader, name) if is_numeric else _as_text(cells)
    frame = pd.DataFrame(columns)
    frame.attrs["notes"] = source.notes
    if source.crs:
        frame.attrs["crs"] = source.crs
    return frame


def echo_table(reader: NumberReader, converted: Mapping[str, Floats]) -> pd.DataFrame:
    """All columns, to be written back: those not `converted` are numbers only if plainly so."""
    columns = {}
    for name, cells in reader.source.columns.items():
        values = converted.get(name)
        if values is None and cells.dtype == object and not _holds_labels(cells):
            values = reader.convert_plain(cells)
        columns[name] = _as_text(cells) if values is None else _narrowed(values, cells)
    return pd.DataFrame(columns)


def _numbers_or_text(reader: NumberReader, name: str) -> NDArray[Any]:
    source = reader.source
    column = None
    try:
        values = reader.convert(name)
        column = _narrowed(values, source.columns[name])
        check_codes(source, name, values, source.rows, unlisted=not axis_of(name, described=True))
        if (axis := axis_of(name)) and axis[0] == "degrees":
            check_degrees(source, name, values, axis[1])
    except LsmError as error:
        message = f"{error}. The column was left as {'text' if column is None else 'it is'}"
        source.notes.append(f"{message}.")
        warn(message)
    return _as_text(source.columns[name]) if column is None else column


def _holds_labels(cells: NDArray[Any]) -> bool:
    return cells.dtype == object and bool(_LABEL.search("\n".join(map(str, cells))))


def _narrowed(values: Floats, cells: NDArray[Any]) -> NDArray[Any]:
    """Whole numbers as integers, unless the file itself has types."""
    if cells.dtype != object:
        return cells if cells.dtype.kind in "iu" and not np.isnan(values).any() else values
    is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if is_whole else values


def _as_text(cells: NDArray[Any]) -> NDArray[Any]:
    if cells.dtype != object:
        return cells
    return np.array([None if plain(str(c)) in MISSING else tidy(str(c)) for c in cells], dtype=object)
