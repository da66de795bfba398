"""Writing a grid as netCDF-4, by the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from lsm._inputs.crs import parse_crs
from lsm._inputs.wording import one_line
from lsm._runtime.extras import require
from lsm.io._blocks import GridStream
from lsm.io._geotiff import write_failure
from lsm.io._time_axis import cf_times

# Cells in a netCDF chunk: half a megabyte of doubles.
_CHUNK_CELLS = 2**16


def write_netcdf(grid: GridStream, file: Path, dtype: str) -> None:
    netcdf = require("netCDF4", "writing netCDF")
    spatial = grid.names[::-1]
    # CF puts the spatial dimensions last.
    order = {name: grid.first[name].transpose(..., *spatial).dims for name in grid.variables}
    dimensions = list(dict.fromkeys(d for dims in order.values() for d in dims))
    names = _legal_names([*dimensions, *grid.variables])
    with _failing_as_os_error(file):
        out = netcdf.Dataset(file, "w")
    try:
        with _failing_as_os_error(file):
            out.setncatts({**_plain_attributes(grid.attrs), "Conventions": "CF-1.8"})
            for dimension in dimensions:
                _write_axis(out, grid, dimension, names[dimension])
            mapping = _write_crs(out, grid, names)
            for name, dims in order.items():
                labels = " ".join(names[each] for each in dims if out[names[each]].ndim > 1)
                attributes = mapping | ({"coordinates": labels} if labels else {})
                _create_variable(out, grid, name, dims, names, dtype).setncatts(attributes)
        for rows, block in grid.blocks():
            with _failing_as_os_error(file):
                for name, dims in order.items():
                    where = tuple(rows if d == grid.row_name else slice(None) for d in dims)
                    out[names[name]][where] = block[name].transpose(*dims).to_numpy()
    except BaseException:
        with suppress(RuntimeError, OSError):
            out.close()
        raise
    with _failing_as_os_error(file):
        out.close()


@contextmanager
def _failing_as_os_error(file: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise write_failure(file, one_line(error)) from error


def _legal_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Names that netCDF accepts; the originals are kept as `long_name`."""
    legal: dict[Hashable, str] = {}
    for name in names:
        candidate = re.sub(r"\W", "_", str(name))[:60] or "_"
        while candidate == "crs" or candidate in legal.values():
            candidate += "_"
        legal[name] = candidate
    return legal


def _plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in attrs.items()
        if re.fullmatch(r"[A-Za-z]\w*", str(name))
        and name not in ("crs", "crs_wkt", "coordinates", "grid_mapping")
        and (isinstance(value, str) or (np.ndim(value) <= 1 and np.asarray(value).dtype.kind in "iuf"))
    }


def _write_axis(out: Any, grid: GridStream, dimension: Hashable, name: str) -> None:
    labels = grid.axes[str(dimension)] if dimension in grid.axes else grid.first[dimension].to_numpy()
    out.createDimension(name, len(labels))
    labels, of_time = cf_times(labels) if labels.dtype.kind == "M" else (labels, {})
    if labels.dtype.kind in "iuf":
        # CF 1.8 has no 64-bit or unsigned integers.
        is_small = labels.dtype.kind != "f" and (np.abs(labels) < 2**31).all()
        variable = out.createVariable(name, "i4" if is_small else labels.dtype, (name,))
        variable[:] = labels
    else:
        # A coordinate variable must be numeric, so labels are an auxiliary one: an array of characters
        # (CF 1.8, section 6.1). Under the dimension's name, xarray still selects by them.
        texts = np.array([str(label).encode() for label in labels], dtype="S")
        length = out.createDimension(f"{name}_label_length", texts.itemsize)
        variable = out.createVariable(name, "S1", (name, length.name))
        variable[:] = texts.view("S1").reshape(len(texts), -1)
        variable.setncattr("_Encoding", "utf-8")
    variable.setncatts(
        {"long_name": str(dimension), **_plain_attributes(grid.first[dimension].attrs), **of_time}
    )
    if dimension in grid.axes:
        variable.axis = "XYZ"[grid.names.index(str(dimension))]
        if variable.axis == "Z" and "positive" not in variable.ncattrs():
            is_down = "depth" in str(dimension).lower() and labels.mean() > 0
            variable.positive = "down" if is_down else "up"


def _write_crs(out: Any, grid: GridStream, names: Mapping[Hashable, str]) -> dict[str, str]:
    """Describe the CRS, and return the attributes that tie a variable to it."""
    if not grid.crs or len(grid.names) < 2:
        return {}
    crs = parse_crs(grid.crs)
    out.createVariable("crs", "i4").setncatts(crs.to_cf())
    if crs.is_geographic and crs.is_derived:
        described = [("grid_longitude", "degrees"), ("grid_latitude", "degrees")]
    elif crs.is_geographic:
        described = [("longitude", "degrees_east"), ("latitude", "degrees_north")]
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        unit = {1: "m", 1000: "km"}.get(metres, f"{metres:.15g} m")
        described = [("projection_x_coordinate", unit), ("projection_y_coordinate", unit)]
    for name, (standard_name, units) in zip(grid.names[:2], described, strict=True):
        out[names[name]].setncatts({"standard_name": standard_name, "units": units})
    # xarray drops the mapping from a selection of variables, and keeps their attributes.
    return {"grid_mapping": "crs", "crs_wkt": crs.to_wkt()}


def _create_variable(
    out: Any,
    grid: GridStream,
    name: str,
    dims: tuple[Hashable, ...],
    names: Mapping[Hashable, str],
    dtype: str,
) -> Any:
    width = min(len(grid.axes[grid.names[0]]), _CHUNK_CELLS)
    height = min(grid.first.sizes[grid.row_name], _CHUNK_CELLS // width)
    chunks = {grid.row_name: height, grid.names[0]: width}
    variable = out.createVariable(
        names[name],
        dtype,
        [names[d] for d in dims],
        fill_value=np.nan,
        compression="zlib",
        complevel=1,
        chunksizes=[chunks.get(str(d), 1) for d in dims],
    )
    variable.setncatts({"long_name": name, **_plain_attributes(grid.first[name].attrs)})
    return variable
