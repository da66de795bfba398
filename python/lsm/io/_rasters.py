"""Sampling a raster at points."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats
from lsm.io._crs import crs_text, is_geographic, parse_crs, reproject, wrap_longitudes
from lsm.io._source import PathLike, existing_file, listed, one_line

#: A raster is read in squares of this many cells a side, and only where there are points.
_TILE = 1024
#: A point this close to the outer edge, in cells, is on it.
_EDGE = 1e-6


def sample_raster(
    path: PathLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    crs: object = None,
    band: int | str | None = None,
    method: str = "bilinear",
) -> Floats:
    """A raster's values at points, with NaN outside it and in its nodata cells.

    Parameters
    ----------
    x, y
        The points, east first. They are broadcast together, and the result has their shape.
    crs
        The points' CRS, from which they are converted to the raster's. None means the raster's.
    band
        The band's number from 1, or its name. By default the first.
    method
        "bilinear", or "nearest" for classes.
    """
    check_choice("method", method, ["bilinear", "nearest"])
    rasterio = require("rasterio", "reading rasters")
    file = existing_file(path)
    east, north, crs = floats("x", x), floats("y", y), crs_text(crs)
    try:
        east, north = np.broadcast_arrays(east, north)
    except ValueError:
        raise LsmError(
            f"x has shape {east.shape} but y has {north.shape}; give both for each point"
        ) from None
    try:
        with rasterio.open(file) as raster:
            if raster.transform.is_identity:
                raise rasterio.errors.NotGeoreferencedWarning
            index = _band_index(raster, file.name, band)
            column, row = _cell_positions(raster, file.name, east.ravel(), north.ravel(), crs)
            values = _sample(raster, index, column, row, method)
            scale, offset = float(raster.scales[index - 1]), float(raster.offsets[index - 1])
    except rasterio.errors.NotGeoreferencedWarning:
        raise LsmError(
            f"{file.name} does not say where its cells lie; export it as a GeoTIFF with one variable"
        ) from None
    except rasterio.errors.RasterioError as error:
        cause = one_line(error.__cause__ or error)
        raise LsmError(f"{file.name} cannot be read as a raster ({cause}); export it as GeoTIFF") from error
    return (values * scale + offset).reshape(east.shape)


def _band_index(raster: Any, name: str, band: int | str | None) -> int:
    bands = [description or number for number, description in enumerate(raster.descriptions, 1)]
    if band is None and raster.count > 1:
        warn(f"{name} has the bands {listed(bands)}, and the first was used")
    if isinstance(band, str) and band in bands:
        return bands.index(band) + 1
    index = 1 if band is None else band
    if not isinstance(index, Integral) or not 1 <= index <= raster.count:
        raise LsmError(f"{name} has no band {band!r}; its bands are {listed(bands)}")
    return int(index)


def _cell_positions(raster: Any, name: str, x: Floats, y: Floats, crs: object) -> tuple[Floats, Floats]:
    """The points' distances from the raster's first corner, in columns and rows."""
    own = raster.crs.to_wkt() if raster.crs else None
    if crs is not None and own is not None:
        x, y = reproject(x, y, crs, own)
    elif crs is not None:
        warn(f"{name} has no CRS, and is taken to be in that of the points, {parse_crs(crs).name}")
    t = raster.transform
    with np.errstate(invalid="ignore"):
        if (own or crs) and is_geographic(own or crs):
            x = wrap_longitudes(x, min(raster.bounds.left, raster.bounds.right) - _EDGE * abs(t.a))
        dx, dy = x - t.c, y - t.f
        return (t.e * dx - t.b * dy) / t.determinant, (t.a * dy - t.d * dx) / t.determinant


def _sample(raster: Any, band: int, column: Floats, row: Floats, method: str) -> Floats:
    values = np.full(len(column), np.nan)
    position = np.array([row, column])
    shape = np.array(raster.shape)[:, None]
    inside = np.flatnonzero(((position >= -_EDGE) & (position <= shape + _EDGE)).all(axis=0))
    if not inside.size:
        return values
    position = position[:, inside]
    cell = np.clip(position.astype(np.int64), 0, shape - 1)
    tile = (cell[0] // _TILE) * raster.width + cell[1] // _TILE
    order = np.argsort(tile, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        low = np.maximum(cell[:, members].min(axis=1) - 1, 0)
        high = np.minimum(cell[:, members].max(axis=1) + 2, raster.shape)
        window = tuple(zip(low.tolist(), high.tolist(), strict=True))
        cells = raster.read(band, window=window, masked=True).astype(np.float64).filled(np.nan)
        nearest = cells[tuple(cell[:, members] - low[:, None])]
        if method == "bilinear":
            blended = _blend(cells, position[:, members] - low[:, None])
            nearest = np.where(np.isfinite(nearest), blended, np.nan)
        values[inside[members]] = nearest
    return values


def _blend(cells: Floats, position: Floats) -> Floats:
    """Bilinear interpolation among those of the four nearest cells that have a value."""
    from scipy.ndimage import map_coordinates

    valid = np.isfinite(cells)
    total, weight = (
        map_coordinates(layer, position - 0.5, order=1, mode="nearest")
        for layer in (np.where(valid, cells, 0.0), valid.astype(np.float64))
    )
    return np.asarray(total / np.maximum(weight, 1e-300), dtype=np.float64)
