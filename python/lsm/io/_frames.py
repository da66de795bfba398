"""Writing tables, a part at a time, as CSV or Parquet."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsm._inputs.crs import parse_crs
from lsm._inputs.wording import listed
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm.io._blocks import GridStream
from lsm.io._spelling import plain, to_number
from lsm.io._time_axis import axis_labels, time_dimensions

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

_ROWS_AT_ONCE = 2**16


def grid_frames(grid: GridStream, dtype: str) -> Iterator[pd.DataFrame]:
    """A row for each cell and time, in reading order: from north to south, and from west to east."""
    over = [grid.row_name, *(name for name in grid.names if name != grid.row_name)]
    # A line reads from its start, which is the last block to arrive; it is small enough to hold.
    is_line = len(over) == 1
    direction = 1 if is_line else -1
    times = {
        name: np.array(axis_labels(grid.first[name])) for name in time_dimensions(grid.first, grid.variables)
    }
    over += times
    for rows, block in reversed(list(grid.blocks())) if is_line else grid.blocks():
        axes = [grid.axes[over[0]][rows][::direction], *((grid.axes | times)[name] for name in over[1:])]
        mesh = dict(zip(over, np.meshgrid(*axes, indexing="ij"), strict=True))
        columns = [(name, mesh[name].ravel()) for name in (*grid.names, *times)]
        columns += [(name, band[::direction].astype(dtype).ravel()) for name, band in grid.bands(block, over)]
        frame = pd.DataFrame({i: values for i, (_, values) in enumerate(columns)})
        yield frame.set_axis([name for name, _ in columns], axis=1)


def write_csv(frames: Iterable[pd.DataFrame], stream: SupportsWrite[str], separator: str) -> None:
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    for number, frame in enumerate(frames):
        if number == 0:
            writer.writerow(_inert(name) for name in _column_names(frame))
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            writer.writerows(zip(*(_cells(column) for _, column in part.items()), strict=True))


def write_parquet(frames: Iterable[pd.DataFrame], file: Path, crs: object) -> None:
    arrow, parquet = require("pyarrow", "writing Parquet"), require("pyarrow.parquet", "writing Parquet")
    # Where pandas looks for a frame's attrs.
    metadata = (
        {"PANDAS_ATTRS": json.dumps({"crs": crs if isinstance(crs, str) else parse_crs(crs).to_wkt()})}
        if crs
        else {}
    )
    tables = (
        arrow.table(
            [_arrow_column(arrow, c) for _, c in frame.items()], _column_names(frame), metadata=metadata
        )
        for frame in frames
    )
    first = next(tables)
    with file.open("wb") as sink, parquet.ParquetWriter(sink, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _column_names(frame: pd.DataFrame) -> list[str]:
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise LsmError(
            f"the table has several columns named {listed(names[names.duplicated()])}; rename them"
        )
    return list(names)


def _arrow_column(arrow: Any, column: pd.Series[Any]) -> Any:
    try:
        return arrow.array(column, from_pandas=True)
    except (arrow.ArrowInvalid, arrow.ArrowTypeError):
        return arrow.array(column.astype("string"), from_pandas=True)


def _cells(column: pd.Series[Any]) -> Any:
    if column.dtype == np.float32:
        cells = column.to_numpy().astype(str).astype(object)
    elif column.dtype.kind in "iufb":
        cells = column.to_numpy(dtype=object, copy=True)
    else:
        cells = np.array([_inert(str(cell)) for cell in column], dtype=object)
    cells[column.isna().to_numpy()] = ""
    return cells.tolist()


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    # Before Python 3.13 the csv module leaves a lone carriage return unquoted, which would start a row.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    bare = plain(text)
    is_formula = bare.startswith(("=", "+", "-", "@")) and to_number(bare, ".") is None
    return f"'{text}" if is_formula else text
