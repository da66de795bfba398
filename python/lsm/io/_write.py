"""Writing grids and tables in the format that the file's name asks for."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

import pandas as pd

from lsm._inputs.crs import crs_text
from lsm._inputs.paths import PathLike
from lsm._runtime.atomic import atomic_write, check_destination
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.extras import require
from lsm.io._ascii_grid import write_ascii_grid
from lsm.io._blocks import GridBlocks, GridStream
from lsm.io._frames import grid_frames, write_csv, write_parquet
from lsm.io._geotiff import remove_stale_side_files, write_geotiff
from lsm.io._legends import write_side_file
from lsm.io._netcdf import write_netcdf
from lsm.io._png import write_png
from lsm.io._vtk import write_vtk

if TYPE_CHECKING:
    import xarray as xr

TABLE_FORMATS = {".csv": "CSV", ".tsv": "TSV", ".parquet": "Parquet"}
_GRID_FORMATS = {
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".nc": "netCDF",
    ".asc": "ESRI ASCII",
    ".vtk": "VTK",
    ".png": "PNG",
    **TABLE_FORMATS,
}
_PACKAGES = {"GeoTIFF": "rasterio", "netCDF": "netCDF4", "Parquet": "pyarrow"}


def write_grid(
    grid: xr.Dataset | GridBlocks, path: PathLike, *, crs: object = None, dtype: str = "float64"
) -> None:
    """Write a grid as GeoTIFF (.tif), CF netCDF (.nc), ESRI ASCII (.asc), .vtk, .csv, .tsv, .parquet or .png.

    An earlier file stays whole until the new one is complete. The path "-" prints CSV. ESRI ASCII holds one
    band, so beside `map.asc` with the mean go `map_std.asc`, and for each a `.prj` with any CRS.

    Parameters
    ----------
    grid
        A Dataset as an estimator's `grid` returns it, or GridBlocks. NaN becomes nodata.
    path
        The file's name, whose ending gives the format.
    crs
        The CRS that the grid's coordinates are in; by default its `attrs["crs"]`.
    dtype
        "float64" or "float32", for the values.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> lsm.io.write_grid(fit.grid(100), "zinc.tif", crs="EPSG:28992")
    """
    check_choice("dtype", dtype, ["float64", "float32"])
    kind = check_output(path, grid=True)
    cells = GridStream(grid, crs)
    if kind in TABLE_FORMATS.values():
        _write_frames(grid_frames(cells, dtype), path, kind, cells.crs)
        return
    if kind == "ESRI ASCII":
        write_ascii_grid(cells, file_name(path), dtype)
        return
    with atomic_write(path) as temporary:
        if kind == "PNG":
            write_png(cells, temporary)
        else:
            {"GeoTIFF": write_geotiff, "netCDF": write_netcdf, "VTK": write_vtk}[kind](
                cells, temporary, dtype
            )
    if kind == "GeoTIFF":
        remove_stale_side_files(file_name(path))
        write_side_file(cells, file_name(path))


def write_table(table: pd.DataFrame, path: PathLike | TextIO, *, crs: object = None) -> None:
    """Write a table's columns as .csv, .tsv or .parquet.

    In CSV and TSV, text that a spreadsheet would run as a formula gets an apostrophe before it.

    Parameters
    ----------
    table
        A DataFrame.
    path
        The file's name, a stream for CSV, or `"-"` to print CSV.
    crs
        The CRS that Parquet records. By default the table's `attrs["crs"]`.

    Examples
    --------
    >>> import lsm
    >>> lsm.io.write_table(lsm.datasets.meuse()[["x", "y", "zinc"]].head(2), "-")
    x,y,zinc
    181072,333611,1022
    181025,333558,1141
    """
    if not isinstance(table, pd.DataFrame):
        raise LsmError(f"table must be a pandas DataFrame, not a {type(table).__name__}")
    if not len(table.columns):
        raise LsmError("table has no columns, so there is nothing to write")
    if isinstance(path, str | os.PathLike):
        _write_frames([table], path, check_output(path, grid=False), crs_text(crs) or table.attrs.get("crs"))
    elif hasattr(path, "write"):
        write_csv([table], path, ",")
    else:
        raise LsmError(f"path must be the name of a file, or a stream, not a {type(path).__name__}")


def check_output(path: PathLike, *, grid: bool) -> str:
    """The format for `path`, after checking all that can be checked before any long work."""
    suffix = file_name(path).suffix.lower()
    if os.fspath(path) == "-":
        return "CSV"
    formats = _GRID_FORMATS if grid else TABLE_FORMATS
    kind = formats.get(suffix)
    if kind is None:
        raise LsmError(
            f"cannot write a {'grid' if grid else 'table of points'} to {os.fspath(path)}; "
            f"end the name in one of {', '.join(formats)}"
        )
    if kind in _PACKAGES:
        require(_PACKAGES[kind], f"writing {kind}")
    check_destination(path)
    return kind


def _write_frames(frames: Iterable[pd.DataFrame], path: PathLike, kind: str, crs: object) -> None:
    if os.fspath(path) == "-":
        write_csv(frames, sys.stdout, ",")
        return
    with atomic_write(path) as temporary:
        if kind == "Parquet":
            write_parquet(frames, temporary, crs)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                write_csv(frames, stream, "\t" if kind == "TSV" else ",")
