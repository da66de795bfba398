"""Grids that Dask computes block by block."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lsm._grids.grid import Grid
from lsm._inputs.data import Data
from lsm._inputs.raster_cells import ArrayCells
from lsm._inputs.rasters import Raster, Survey, survey_windows
from lsm._inputs.roles import Encoded
from lsm._inputs.screening import already_screened
from lsm._runtime.checks import finite_or_missing, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import xarray as xr

#: Takes a block's cells and their delayed covariates, and gives the delayed stack of its mean and std.
BlockPredictor: TypeAlias = Callable[[Grid, Any], Any]
#: Takes the cells, their covariates and `include_noise`.
_OnGrid: TypeAlias = Callable[[Grid, Mapping[Any, Any], bool], "xr.Dataset"]

# The size of a block with chunks="auto": 512 by 512 cells of one column.
_AUTOMATIC_VALUES = 2**18
# Each block is a task, and Dask's scheduler slows down with very many.
_MOST_BLOCKS = 100_000


def lazy_layers(
    grid: Grid,
    data: Data,
    covariates: Mapping[Any, Any] | None,
    chunks: Any,
    make_predictor: Callable[[], BlockPredictor],
) -> dict[str, Any]:
    """`mean` and `std` as Dask arrays. `make_predictor` is called once Dask is known to be installed."""
    arrays = require("dask.array", "grid(chunks=...)")
    sides = _block_sides(grid, chunks, data.values.shape[1])
    sources = {name: _source(grid, name, each) for name, each in grid.covariate_sources(covariates).items()}
    predict = make_predictor()
    columns = () if data.labels is None else (len(data.labels),)

    def blocks(*slices: slice) -> Any:
        if len(slices) < len(sides):
            side, length = sides[len(slices)], grid.shape[len(slices)]
            pieces = [blocks(*slices, slice(start, start + side)) for start in range(0, length, side)]
            return arrays.concatenate(pieces, axis=1 + len(slices))
        part = grid.part(*slices)
        own = {name: cut(part, slices) for name, cut in sources.items()}
        shape = (2, *part.shape, *columns)
        return arrays.from_delayed(predict(part, own), shape, meta=np.empty((0,) * len(shape)))

    mean, std = blocks()
    return {"mean": mean, "std": std}


def _block_sides(grid: Grid, chunks: Any, columns: int) -> list[int]:
    """A dimension that is left out, or given as -1, is not cut."""
    if isinstance(chunks, str) and chunks == "auto":
        chunks = max(round((_AUTOMATIC_VALUES / columns) ** (1 / len(grid.dims))), 1)
    given = chunks if isinstance(chunks, Mapping) else dict.fromkeys(grid.dims, chunks)
    if unknown := [name for name in given if name not in grid.dims]:
        raise LsmError(f"chunks names {unknown[0]!r}, but the grid can be cut only along {grid.dims}")
    label = "chunks, unless it is 'auto' or a mapping from dimensions,"
    sides = [
        length if np.array_equal(given.get(name, -1), -1) else whole_number(label, given[name])
        for name, length in zip(grid.dims, grid.shape, strict=True)
    ]
    if (count := np.ceil(np.divide(grid.shape, sides)).prod()) > _MOST_BLOCKS:
        raise LsmError(
            f"chunks gives {count:,.0f} blocks, past the limit of {_MOST_BLOCKS:,}; use larger ones"
        )
    return sides


def _source(grid: Grid, name: str, source: Any) -> Callable[[Grid, tuple[slice, ...]], Any]:
    """The way to a covariate's part for one block, so that no task carries more of it than it needs."""
    if isinstance(source, Raster):
        return _by_windows(grid, source)
    if callable(source):
        function = _shared(source, "covariate")
        return lambda *_: function
    is_ready = hasattr(source, "dask") or isinstance(source, Encoded)
    array = grid.shaped(name, source if is_ready else finite_or_missing(f"covariate {name!r}", source))
    return lambda _, slices: array[slices] if array.shape else array


def _by_windows(grid: Grid, raster: Raster) -> Callable[[Grid, tuple[slice, ...]], Any]:
    cells, crs = raster.cells, grid.columns.map_crs
    target, in_degrees = raster.frame(crs)
    # A file is read where it is needed. In another CRS, a block's corners do not bound its window.
    if not isinstance(cells, ArrayCells) or target is not None or grid.frame is not None:
        whole = _shared(raster, "covariate")
        return lambda part, _: task(_sample_raster, part)(whole)
    reopen = partial(ArrayCells, cells.name, dimensions=cells.dimensions)
    survey = task(_survey, reopen)(*map(cells.part, survey_windows(cells.shape)))

    def cut(part: Grid, _: tuple[slice, ...]) -> Any:
        positions = np.clip(raster.positions(part.outline(), crs).T, 0, cells.shape).astype(int)
        window = list(map(slice, np.maximum(positions.min(axis=0) - 2, 0), positions.max(axis=0) + 3))
        # A block may lie on both sides of the longitudes' seam.
        array = cells.part([slice(None), *window[1:]] if in_degrees else window)
        return task(_sample_window, part, reopen)(array, survey)

    return cut


def _survey(reopen: Callable[[Any], ArrayCells], *windows: xr.DataArray) -> Survey:
    return Survey.of([reopen(each).read([slice(None)] * each.ndim) for each in windows])


def _sample_window(
    part: Grid, reopen: Callable[[Any], ArrayCells], window: xr.DataArray, survey: Survey
) -> Floats:
    raster = Raster(reopen(window))
    raster.survey, raster.has_options = survey, False
    return _sample_raster(part, raster)


def _sample_raster(part: Grid, raster: Raster) -> Floats:
    return part.sample(raster, part.points())


def _shared(value: Any, name: str) -> Any:
    """One node of the graph, which Dask sends to each worker once however many tasks use it."""
    from dask.delayed import delayed

    return delayed(value, name=unique(name), traverse=False)


def task(function: Callable[..., Any], *fixed: Any) -> Any:
    from dask.delayed import delayed

    # Dask would take apart and rebuild the dataclasses among a task's own arguments.
    return delayed(partial(function, *fixed), name=function.__name__.strip("_"), pure=False)


def by_one_model(on_grid: _OnGrid, include_noise: bool) -> BlockPredictor:
    """A task for each block. `on_grid` is the model's way to predict a grid, and carries the model."""
    model = _shared(on_grid, "model")
    return lambda part, covariates: task(_predict_block, part, include_noise)(covariates, model)


def _predict_block(part: Grid, include_noise: bool, covariates: dict[str, Any], on_grid: _OnGrid) -> Floats:
    with running(progress=False), already_screened():
        dataset = on_grid(part, covariates, include_noise)
    return np.stack([dataset["mean"], dataset["std"]])


def unique(name: str) -> str:
    """A key for Dask, which would otherwise hash every argument."""
    return f"{name}-{uuid.uuid4().hex}"
