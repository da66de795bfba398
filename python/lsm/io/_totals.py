"""Writing totals beside their zones' own columns, as a table or a GeoPackage."""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lsm._inputs.paths import PathLike
from lsm._runtime.atomic import atomic_write, check_destination
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm.io._write import TABLE_FORMATS, check_output, write_table
from lsm.io._zones import Zones, read_zones

# A GeoPackage keeps these names for columns of its own.
_RESERVED = ("fid", "geom", "geometry")


def write_totals(table: pd.DataFrame, path: PathLike, zones: Any = None) -> None:
    """Write a result of `totals` as .csv, .tsv or .parquet, or with the polygons as a GeoPackage (.gpkg).

    Each row starts with its zone's label, and the zone's own columns if `zones` has any. One of those that is
    named like a result gets `zone_` before its name.

    Parameters
    ----------
    table
        A result of an estimator's `totals`, or some of its rows.
    path
        The file's name, whose ending gives the format, or `"-"` to print CSV.
    zones
        The zones that `totals` was given. A GeoPackage needs them.

    Examples
    --------
    >>> import geopandas
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> parks = geopandas.GeoSeries.from_xy([180_000], [331_500], crs=28992).buffer(300)
    >>> table = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"]).totals(parks, n=100)
    >>> lsm.io.write_totals(table, "parks.gpkg", parks)
    """
    if not isinstance(table, pd.DataFrame) or "total" not in table:
        raise LsmError(f"table must be a result of an estimator's totals, not this {type(table).__name__}")
    is_layer = check_totals_output(path) == "GeoPackage"
    if is_layer and zones is None:
        raise LsmError("a GeoPackage holds polygons; pass the zones too, or write a .csv file")
    zones = read_zones(zones) if isinstance(zones, str | os.PathLike) else zones
    own = table.index.to_frame(index=False).rename(columns={0: "zone"} if table.index.nlevels == 1 else {})
    if zones is not None:
        given = Zones.of(zones)
        rows = _rows_of(table.index, given.index)
        if isinstance(zones, pd.DataFrame):
            columns = pd.DataFrame(zones.drop(columns=zones.geometry.name)).iloc[rows]
            own = pd.concat([own, columns.reset_index(drop=True)], axis=1)
    own = own.set_axis(_names_apart(own.columns, [*table.columns, *(_RESERVED if is_layer else ())]), axis=1)
    joined = pd.concat([own, table.reset_index(drop=True)], axis=1)
    if is_layer:
        _write_layer(joined, [given.shapes[row] for row in rows], given.crs or table.attrs.get("crs"), path)
    else:
        write_table(joined, path)


def check_totals_output(path: PathLike) -> str:
    """The format for `path`, after checking all that can be checked before any long work."""
    suffix = file_name(path).suffix.lower()
    if suffix == ".gpkg":
        require("geopandas", "writing a GeoPackage")
        check_destination(path)
        return "GeoPackage"
    if suffix not in TABLE_FORMATS and os.fspath(path) != "-":
        raise LsmError(
            f"cannot write totals to {os.fspath(path)}; "
            f"end the name in one of {', '.join(TABLE_FORMATS)}, .gpkg"
        )
    return check_output(path, grid=False)


def _rows_of(labels: pd.Index[Any], index: pd.Index[Any]) -> list[int]:
    """Each row's zone: by position in a whole result, where labels may repeat, and else by label."""
    whole = np.arange(len(index)).repeat(len(labels) // len(index))
    if index[whole].equals(labels):
        return list(whole)
    if not index.is_unique or ((rows := index.get_indexer(labels)) < 0).any():
        raise LsmError("table's rows do not match the labels of zones; pass the zones that totals was given")
    return list(rows)


def _names_apart(names: Any, taken: list[Any]) -> list[str]:
    """A GeoPackage does not tell upper case from lower."""
    used, found = {str(name).casefold() for name in taken}, []
    for name in map(str, names):
        while name.casefold() in used:
            name = f"zone_{name}"
        used.add(name.casefold())
        found.append(name)
    return found


def _write_layer(table: pd.DataFrame, shapes: list[Any], crs: object, path: PathLike) -> None:
    geopandas, shapely = (require(name, "writing a GeoPackage") for name in ("geopandas", "shapely"))
    if any(isinstance(shape, np.ndarray) and len(shape) != 4 for shape in shapes):
        raise LsmError("a GeoPackage holds polygons, not intervals or boxes in 3-D; write a .csv file")
    shapes = [shapely.box(*shape) if isinstance(shape, np.ndarray) else shape for shape in shapes]
    layer, content = geopandas.GeoDataFrame(table, geometry=shapes, crs=crs), io.BytesIO()
    # In memory, because GDAL goes by a file's ending and the temporary one has another.
    with warnings.catch_warnings():
        # Zones in local coordinates have no CRS to write.
        warnings.filterwarnings("ignore", "'crs' was not provided")
        layer.to_file(content, driver="GPKG", layer="totals", engine="pyogrio")
    with atomic_write(path) as temporary:
        temporary.write_bytes(content.getvalue())
