"""The grid of an existing raster: its cells, its CRS and its mask."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._core.job import require_memory
from lsm._grids.grid import Grid
from lsm._inputs.columns import Columns
from lsm._inputs.crs import WGS84, can_be_degrees, is_geographic, same_crs
from lsm._inputs.labelled import labelled_crs
from lsm._inputs.names import named_as_degrees
from lsm._inputs.places import check_targets
from lsm._inputs.raster_cells import Cells
from lsm._inputs.rasters import Raster, is_data_array, open_cells
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats

# The mask is read in strips of about this many cells.
_STRIP_CELLS = 2**22
# Centres may stray from even spacing by this share of a cell, as single-precision ones do.
_UNEVEN = 0.05


def grid_like(like: Any, coordinates: Floats, columns: Columns) -> Grid:
    """`like` is a file, a DataArray or a Dataset. `coordinates` and `columns` are the data's."""
    cells, stated_spacing = _opened(like, columns)
    if len(cells.shape) != len(columns.coordinates):
        raise LsmError(
            f"like has {len(cells.shape)} dimensions, and the data have {len(columns.coordinates)}; "
            f"give a DataArray along {columns.coordinate_names}, or use spacing and bounds"
        )
    centres, steps = cells.centres()
    steps = [
        _step(cells.name, axis, step or stated_spacing) for axis, step in zip(centres, steps, strict=True)
    ]
    flipped = [axis for axis, each in enumerate(centres) if each[-1] < each[0]]
    mask = np.flip(_mask(cells), tuple(flipped))
    columns, frame = _frames(cells, coordinates, columns)
    order = np.argsort(columns.map_order) if frame is None else np.arange(len(centres))
    grid = Grid(
        tuple(np.sort(centres[axis]) for axis in order),
        tuple(steps[axis] for axis in order),
        columns,
        frame=frame,
        mask=None if mask.all() else mask.transpose(order[::-1]),
    )
    if not mask.any():
        raise LsmError(
            f"every cell of {cells.name} is nodata, so there is nothing to predict; give it values"
        )
    places = grid.outline()[:, np.argsort(columns.map_order)]
    cure = "check that the raster and the data each state their CRS"
    check_targets(places, coordinates, columns.geometry, f"the cells of {cells.name}", cure, names_rows=False)
    return grid


def _opened(like: Any, columns: Columns) -> tuple[Cells, float]:
    """The cells, and the spacing that a Dataset states, or 0."""
    spacing = 0.0
    if hasattr(like, "data_vars"):
        if not like.data_vars:
            raise LsmError("like is a Dataset with no variables; give one with values where cells are wanted")
        stated = np.ravel(like.attrs.get("spacing", []))
        spacing = float(stated[0]) if stated.size == 1 and stated.dtype.kind in "if" else 0.0
        widest = max(like.data_vars.values(), key=lambda variable: variable.ndim)
        like = widest.assign_attrs(crs=labelled_crs(like))
    names = [columns.coordinate_names[axis] for axis in columns.map_order]
    if is_data_array(like):
        # Of several bands, times or variables, the first gives the mask.
        if set(names) <= set(like.dims):
            like = like.isel({each: 0 for each in like.dims if each not in names})
        elif "band" in like.dims:
            like = like.isel(band=0)
    elif not isinstance(like, str | os.PathLike):
        raise LsmError(
            f"like must be a raster's file name, a DataArray or a Dataset, not a {type(like).__name__}"
        )
    return open_cells(like, dimensions=names, covariate=None if is_data_array(like) else "mean"), spacing


def _step(name: str, centres: Floats, stated: float) -> float:
    if len(centres) == 1:
        if not stated > 0:
            raise LsmError(
                f"{name} has one cell along an axis, whose size is unknown; use spacing and bounds"
            )
        return stated
    even = np.linspace(centres[0], centres[-1], len(centres))
    step = abs(float(centres[-1] - centres[0])) / (len(centres) - 1)
    if np.abs(centres - even).max() > _UNEVEN * step:
        raise LsmError(
            f"the cells of {name} are uneven, and a grid's are even; give their centres to predict"
        )
    return step


def _mask(cells: Cells) -> NDArray[np.bool_]:
    """Which cells have a value, with the first axis running east."""
    count = math.prod(cells.shape)
    require_memory(float(count), f"the mask of {count:,} cells", "use a coarser raster")
    mask, rows = np.empty(cells.shape, bool), max(_STRIP_CELLS * cells.shape[-1] // count, 1)
    codes = [code for code in Raster(cells).survey.codes if code.is_certain]
    for start in range(0, cells.shape[-1], rows):
        strip = slice(start, min(start + rows, cells.shape[-1]))
        values = cells.read([*(slice(0, length) for length in cells.shape[:-1]), strip])
        mask[..., strip] = ~np.isnan(values) & ~np.isin(values, [code.value for code in codes])
    for code in codes:
        warn(f"{cells.name}: {code.finding}, and its cells were left out; mark it as nodata in the raster")
    return mask


def _frames(cells: Cells, coordinates: Floats, columns: Columns) -> tuple[Columns, Columns | None]:
    """The data's columns with their CRS, and the cells' own if those are in another."""
    if len(cells.shape) == 1:
        return columns, None
    own, crs = cells.crs or (WGS84 if cells.in_degrees else None), columns.map_crs
    if crs is None and own is not None:
        in_degrees = can_be_degrees(coordinates[:, columns.map_order])
        if is_geographic(own) and not in_degrees:
            raise LsmError(
                f"{cells.name} is in longitude and latitude, but the data are not, and have no CRS to "
                "convert it to; fit to a GeoDataFrame with the data's CRS, or reproject the raster"
            )
        is_named = in_degrees and named_as_degrees(columns.coordinate_names) and not is_geographic(own)
        crs = WGS84 if is_named else cells.crs
        # A CRS would otherwise say that the first coordinate runs east.
        if replace(columns, crs=crs).map_order != columns.map_order:
            return replace(columns, crs=None), _frame(columns, crs, "plane")
        columns = replace(columns, crs=crs)
    if own is None or crs is None or same_crs(own, crs) or (cells.crs is None and is_geographic(crs)):
        return columns, None
    return columns, _frame(columns, own, columns.geometry if is_geographic(own) else "plane")


def _frame(columns: Columns, crs: str | None, geometry: str) -> Columns:
    pair = ("lon", "lat") if crs and is_geographic(crs) else ("x", "y")
    names = (*pair, *(columns.coordinate_names[axis] for axis in columns.map_order[2:]))
    return Columns(tuple(range(len(names))), (), len(names), names, geometry, crs, is_east_first=True)
