"""Sampling a raster at points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lsm._inputs.crs import crs_text
from lsm._inputs.paths import PathLike
from lsm._inputs.rasters import Raster, is_data_array, open_cells
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats
from lsm.io._numbers import numeric_codes
from lsm.io._source import Options

if TYPE_CHECKING:
    import xarray as xr


def sample_raster(
    path: PathLike | xr.DataArray,
    x: ArrayLike,
    y: ArrayLike,
    *,
    crs: object = None,
    band: int | str | None = None,
    method: str = "auto",
    missing: float | Sequence[float] = (),
    keep_codes: bool = False,
) -> Floats:
    """A raster's values at points, with NaN outside it and in its nodata cells.

    Parameters
    ----------
    path
        A GeoTIFF or another file that GDAL reads, a netCDF file, or a DataArray.
    x, y
        The points, east first. They are broadcast together, and the result has their shape.
    crs
        The points' CRS, from which they are converted to the raster's. None means the raster's.
    band
        The band's number from 1, or its name; in netCDF, the variable's name. By default the first band.
    method
        "bilinear" or "nearest". "auto" is "nearest" for a raster of classes, and else "bilinear".
    missing
        Numbers that mean "no value", besides the raster's own nodata.
    keep_codes
        Take numbers such as -32768 at face value. By default they are missing values, with a warning.

    Returns
    -------
    numpy.ndarray
        A value for each point.

    Examples
    --------
    >>> import xarray
    >>> import lsm
    >>> raster = xarray.DataArray([[0.5, 1.5], [2.5, 3.5]], {"y": [0, 10], "x": [0, 10]})
    >>> lsm.io.sample_raster(raster, [5, 99], [5, 5])
    array([ 2., nan])
    """
    check_choice("method", method, ["auto", "bilinear", "nearest"])
    east, north, crs = floats("x", x), floats("y", y), crs_text(crs)
    try:
        east, north = np.broadcast_arrays(east, north)
    except ValueError:
        raise LsmError(
            f"x has shape {east.shape} but y has {north.shape}; give both for each point"
        ) from None
    raster = open_raster(path, Options(missing=missing, keep_codes=keep_codes), crs, band=band, method=method)
    return raster.sample(np.column_stack([east.ravel(), north.ravel()]), crs).reshape(east.shape)


def open_raster(
    source: PathLike | xr.DataArray,
    options: Options,
    crs: object,
    *,
    band: int | str | None = None,
    covariate: str | None = None,
    method: str = "auto",
) -> Raster:
    """A raster for points in `crs`, to which a table's `missing` and `keep_codes` apply too."""
    cells = open_cells(source, band=band, covariate=covariate)
    raster = Raster(cells, method=method, missing=numeric_codes(options), keep_codes=options.keep_codes)
    if not is_data_array(source):
        raster.warn_of_unstated_crs(crs)
    return raster
