"""Opening a file of any supported format as raw columns."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from lsm._inputs.crs import stated_crs
from lsm._inputs.names import folded
from lsm._inputs.paths import PathLike, existing_file, plainly_named
from lsm._inputs.times import zone_name
from lsm._inputs.wording import listed, listed_rows, one_line, option
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm.io._decode import decode, read_bytes
from lsm.io._layout import SAMPLE_ROWS, Row, lay_out, unique_names
from lsm.io._source import Options, Source
from lsm.io._spelling import is_number, tidy
from lsm.io._text import read_text

_LAYERS = {
    ".gpkg": "GeoPackage",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "shapefile",
    ".fgb": "FlatGeobuf",
}
_TABLES = (".csv", ".tsv", ".tab", ".xyz", ".dat", ".gslib", ".xlsx", ".xls", ".ods", ".parquet")
_DESCRIPTION = re.compile(r"read.?me|licen[cs]e|citation|metadata|\.(pdf|md|xml|html?|docx?)$", re.IGNORECASE)
_HIDDEN_ROW = re.compile(rb"""<(\w+:)?row\s[^>]*hidden=["'](1|true)""")
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def open_source(path: PathLike, options: Options) -> Source:
    source = Source(existing_file(path), options)
    if layer_format := _LAYERS.get(source.path.suffix.lower()):
        source.format = layer_format
        _take_points(source, read_layer(source, "Point", "sheet"))
    elif (data := _unzipped(source, read_bytes(source))) is None:
        source.format = "zipped layer"
        _take_points(source, read_layer(source, "Point", "sheet"))
    # Content decides, because exports are often named .xls or .csv whatever they hold.
    elif data.startswith(b"PAR1") and b"\0" in data[:1000]:
        _read_parquet(source, data)
    elif data.startswith((_ZIP, _OLD_EXCEL)):
        _read_workbook(source, data)
    else:
        read_text(source, decode(source, data))
    if len(options.skip_rows):
        source.notes.append(f"Rows left out on request: {listed(options.skip_rows)}.")
    return source


@contextmanager
def _opening(source: Source, kind: str) -> Iterator[None]:
    """Turn the many ways in which a library fails on a damaged file into one error."""
    try:
        yield
    except (LsmError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"cannot be read as {kind} ({one_line(error)}); export it again") from error


def _pick(source: Source, names: list[str], wanted: str, kind: str) -> str:
    matches = [name for name in names if name == wanted] or [n for n in names if folded(n) == folded(wanted)]
    if not matches:
        raise source.error(f"there is no {kind} {wanted!r}; there are {listed(names)}")
    return matches[0]


def _unzipped(source: Source, data: bytes) -> bytes | None:
    """The table in a zip file, or None if that holds a GIS layer. Workbooks and other data pass through."""
    if not data.startswith(_ZIP):
        return data
    with _opening(source, "a zip file or a workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # macOS adds a hidden twin of each file.
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(names):
            return data
        endings = {name: PurePosixPath(name).suffix.lower() for name in names}
        tables = [name for name in names if endings[name] in _TABLES]
        wanted = source.options.sheet
        # A .json file beside a table is its description.
        has_layer = any(
            ending in _LAYERS and (ending != ".json" or not tables) for ending in endings.values()
        )
        if wanted not in names and (has_layer or any(".gdb/" in name for name in names)):
            return None
        tables = tables or [name for name in names if not _DESCRIPTION.search(name)]
        if wanted is not None and (len(tables) > 1 or wanted in names):
            tables, source.options = (
                [_pick(source, names, wanted, "file")],
                replace(source.options, sheet=None),
            )
        if not tables:
            raise source.error(f"there is no table among {listed(names) or 'its files'}")
        if len(tables) > 1:
            raise source.error(
                f"choose among the tables {listed(tables)}, as in {option('sheet', tables[0])}"
            )
        source.notes.append(f"The table is {tables[0]!r}.")
        source.member = tables[0]
        return archive.read(tables[0])


def _read_workbook(source: Source, data: bytes) -> None:
    source.format = "Excel"
    if not data.startswith(_OLD_EXCEL):
        require("openpyxl", "reading Excel files")
    with _opening(source, "a workbook"), warnings.catch_warnings():
        # openpyxl remarks on styles and extensions, which do not touch the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            book = pd.ExcelFile(io.BytesIO(data))
        except ImportError as error:
            raise source.error(f"save this workbook as .xlsx or CSV, or else: {one_line(error)}") from error
        with book:
            names = [str(name) for name in book.sheet_names]
            if source.options.sheet is not None:
                tables = [_pick(source, names, source.options.sheet, "sheet")]
            elif len(names) > 1:
                tables = [n for n in names if _has_numbers(_sheet_rows(book, n, SAMPLE_ROWS))] or names[:1]
            else:
                tables = names
            rows = _sheet_rows(book, tables[0], None)
    if len(tables) > 1:
        source.caution(
            f"the sheets {listed(tables)} all hold tables, and the first was read; "
            f"choose another with {option('sheet', tables[1])}"
        )
    source.notes.append(f"The sheet is {tables[0]!r}.")
    lay_out(source, rows)
    if hidden := sorted(_hidden_rows(source, data, tables[0]) & set(source.rows.tolist())):
        source.caution(
            f"hidden or filtered rows were read too ({listed_rows(hidden)}); "
            f"unhide them if they are data, and else {source.leaving_out(hidden)}"
        )


def _hidden_rows(source: Source, data: bytes, sheet: str) -> set[int]:
    if not data.startswith(_ZIP):
        return set()
    with (
        _opening(source, "a workbook"),
        warnings.catch_warnings(),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        # Only openpyxl's slow mode knows which rows are hidden.
        if not any(_HIDDEN_ROW.search(archive.read(name)) for name in sheets):
            return set()
        warnings.filterwarnings("ignore", module="openpyxl")
        book = require("openpyxl", "reading Excel files").load_workbook(io.BytesIO(data))
    return {number for number, row in book[sheet].row_dimensions.items() if row.hidden}


def _sheet_rows(book: pd.ExcelFile, name: str, limit: int | None) -> list[Row]:
    frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=limit)
    return [tuple(map(_cell, row)) for row in frame.to_numpy().tolist()]


def _has_numbers(rows: list[Row]) -> bool:
    return any(sum(map(is_number, row)) >= 2 for row in rows)


def _cell(value: Any) -> Any:
    """A number or text. Dates and truth values become text, so that they never pass for measurements."""
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and np.isnan(value)):
        return ""
    return value if type(value) in (int, float) else str(value)


def _read_parquet(source: Source, data: bytes) -> None:
    source.format = "Parquet"
    parquet = require("pyarrow.parquet", "reading Parquet")
    with _opening(source, "Parquet"):
        if b"geo" in (parquet.read_schema(io.BytesIO(data)).metadata or {}):
            _take_points(source, require("geopandas", "reading GeoParquet").read_parquet(io.BytesIO(data)))
            return
        frame = pd.read_parquet(io.BytesIO(data))
    source.crs = frame.attrs.get("crs")
    take_frame(source, frame.reset_index() if any(frame.index.names) else frame)


def read_layer(source: Source, shape: str, option_name: str) -> Any:
    """The GeoDataFrame of the layer asked for, or else of the only one that can hold `shape`s."""
    geopandas = require("geopandas", "reading GIS layers")
    with _opening(source, "a GIS layer"), plainly_named(source.path) as path:
        layers = geopandas.list_layers(path).dropna()
        names = list(layers["name"])
        if not names:
            raise source.error("there is no layer with geometry; export the table as CSV instead")
        if source.options.sheet is not None:
            names = [_pick(source, names, source.options.sheet, "layer")]
        else:
            names = (
                list(layers["name"][layers["geometry_type"].str.contains(f"{shape}|Unknown")]) or names[:1]
            )
        if len(names) > 1:
            raise source.error(
                f"choose among the layers {listed(names)}, as in {option(option_name, names[0])}"
            )
        encoding = {"encoding": source.options.encoding} if source.options.encoding else {}
        return geopandas.read_file(path, layer=names[0], **encoding)


def _take_points(source: Source, layer: Any) -> None:
    shapely = require("shapely", "reading GIS layers")
    shapes = layer.geometry.to_numpy()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    wrong = present & (shapely.get_num_coordinates(shapes) != 1)
    if wrong.any():
        first = int(wrong.argmax())
        raise source.error(
            f"the feature is a {shapes[first].geom_type}, not a single point; convert the layer to points",
            row=first + 1,
        )
    positions = np.full((len(shapes), 3), np.nan)
    positions[present] = shapely.get_coordinates(shapes[present], include_z=True)
    frame = pd.DataFrame(layer.drop(columns=layer.geometry.name)).rename(columns=lambda name: tidy(str(name)))
    source.crs = stated_crs(layer.crs)
    source.coordinates = ("lon", "lat") if source.crs and layer.crs.is_geographic else ("x", "y")
    # Attributes of these names may be out of date, or in another CRS.
    frame = frame.rename(columns={name: f"{name}_attribute" for name in source.coordinates})
    names = list(source.coordinates)
    if not np.isnan(positions[:, 2]).all():
        names.append("z_geometry" if "z" in frame else "z")
    for axis, name in enumerate(names):
        frame.insert(axis, name, positions[:, axis], allow_duplicates=True)
    take_frame(source, frame)


def take_frame(source: Source, frame: pd.DataFrame) -> None:
    rows = np.arange(1, len(frame) + 1, dtype=np.int64)
    kept = ~np.isin(rows, source.options.skip_rows)
    if not kept.any():
        raise source.error("there are no rows of data")
    source.rows = rows[kept]
    for i, name in enumerate(unique_names(source, [tidy(str(name)) for name in frame.columns])):
        column = frame.iloc[kept, i]
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            source.zones[name] = zone_name(column.dtype.tz)
        if column.dtype.kind in "iufb" and not column.hasnans:
            source.columns[name] = column.to_numpy()
        elif column.dtype.kind in "iuf":
            source.columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            source.columns[name] = np.array([_cell(value) for value in column.astype(object)], dtype=object)
