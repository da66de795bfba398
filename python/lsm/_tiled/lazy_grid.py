"""Grids that Dask computes block by block."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lsm._distributions.base import Normal
from lsm._estimators.base import Estimator
from lsm._grids.grid import Grid
from lsm._runtime.checks import finite_or_missing, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats
from lsm._tiled.blending import Mixture, Share
from lsm._tiled.estimator import Tiled
from lsm._tiled.layout import Layout
from lsm._tiled.runners import unique
from lsm._tiled.tile import Tile, some_of

if TYPE_CHECKING:
    import xarray as xr

#: Takes a block's cells and their delayed covariates, and gives the delayed stack of its mean and std.
_Predict: TypeAlias = Callable[[Grid, Any], Any]

_AUTOMATIC_VALUES = 2**18
_MOST_BLOCKS = 100_000


def lazy_grid(
    fit: Estimator, grid: Grid, covariates: Mapping[Any, Any] | None, include_noise: bool, chunks: Any
) -> xr.Dataset:
    arrays, data = require("dask.array", "grid(chunks=...)"), fit._data
    sides = _block_sides(grid, chunks, data.values.shape[1])
    sources = {name: _source(grid, name, each) for name, each in grid.covariate_sources(covariates).items()}
    predict = _by_tiles(fit, include_noise) if isinstance(fit, Tiled) else _by_one_model(fit, include_noise)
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
    dataset = grid.dataset({"mean": mean, "std": std}, data.labels, fit._column_kind)
    return fit._labelled(dataset)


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
    if hasattr(source, "interp"):
        return lambda part, _: _window(source, part)
    if callable(source):
        function = _shared(source, "covariate")
        return lambda *_: function
    is_lazy = hasattr(source, "dask")
    array = grid.shaped(name, source if is_lazy else finite_or_missing(f"covariate {name!r}", source))
    return lambda _, slices: array[slices] if array.shape else array


def _window(source: xr.DataArray, part: Grid) -> xr.DataArray:
    """The values from which the block's cells are interpolated."""
    for name, cells in zip(part.dims, part.axes[::-1], strict=True):
        known = source[name].to_numpy()
        order = np.argsort(known)
        start, stop = np.searchsorted(known[order], cells[[0, -1]])
        source = source.isel({name: np.sort(order[max(start - 2, 0) : stop + 2])})
    return source


def _shared(value: Any, name: str) -> Any:
    """One node of the graph, which Dask sends to each worker once however many tasks use it."""
    from dask.delayed import delayed

    return delayed(value, name=unique(name), traverse=False)


def _task(function: Callable[..., Any], *fixed: Any) -> Any:
    from dask.delayed import delayed

    # Dask would take apart and rebuild the dataclasses among a task's own arguments.
    return delayed(partial(function, *fixed), name=function.__name__.strip("_"), pure=False)


def _by_one_model(fit: Estimator, include_noise: bool) -> _Predict:
    # A copy, so that a later fit changes no grid.
    model = _shared(copy.copy(fit), "model")
    return lambda part, covariates: _task(_predict_block, part, include_noise)(covariates, model)


def _predict_block(part: Grid, include_noise: bool, covariates: dict[str, Any], fit: Estimator) -> Floats:
    with running(progress=False):
        dataset = fit._on_grid(part, covariates, include_noise)
    return np.stack([dataset["mean"], dataset["std"]])


def _by_tiles(fit: Tiled, include_noise: bool) -> _Predict:
    """A task for each tile that a block meets, so that the tiles stay where they are."""
    layout, tiles = fit._layout, [fit._runner.delayed(handle) for handle in fit._handles]
    columns = () if fit._data.labels is None else (len(fit._data.labels),)

    def predict(part: Grid, covariates: Any) -> Any:
        corners = np.array([(axis[0], axis[-1]) for axis in part.axes]).T
        shares = [
            _task(_predict_share, part, layout.only([index]), include_noise)(covariates, tiles[index])
            for index in layout.touching(*corners)
        ]
        return _task(_blend_block, part.shape, columns)(*shares)

    return predict


def _predict_share(
    part: Grid, own: Layout, include_noise: bool, covariates: dict[str, Any], tile: Tile
) -> list[Share]:
    with running(progress=False):
        points = part.points(2 * tile.fit._data.values.shape[1])
        places, known, _ = tile.fit._places(points, part.covariates(covariates, points))
        shares = []
        for _, rows, weights in own.weights(places.coordinates):
            (forecast,) = tile.forecasts([some_of(places, rows)], include_noise)
            shares.append(Share(known[rows], weights, Normal(forecast.mean, forecast.std)))
    return shares


def _blend_block(shape: tuple[int, ...], columns: tuple[int, ...], *found: list[Share]) -> Floats:
    shares = [share for each in found for share in each]
    mixture = Mixture((int(np.prod(shape)), *columns), shares)
    stack = np.full((2, *mixture.mean.shape), np.nan)
    for share in shares:
        stack[:, share.rows] = mixture.mean[share.rows], mixture.std[share.rows]
    return stack.reshape(2, *shape, *columns)
