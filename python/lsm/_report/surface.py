"""The predictions that a report draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lsm._errors import LsmError
from lsm._typing import Floats

if TYPE_CHECKING:
    import xarray as xr

    from lsm._estimators.base import Estimator

# A picture has fewer pixels than this along a side, and shows no more dots than this.
_MOST_CELLS_ACROSS, MOST_DOTS = 600, 20_000


@dataclass(frozen=True)
class Surface:
    """`mean` and `std` have a row for each of `points`, and a column for each of `y`'s."""

    points: Floats
    mean: Floats
    std: Floats
    #: The cell centres along x and any y, if the points are a grid.
    axes: tuple[Floats, ...] | None
    #: What a reader must know of these places.
    remark: str = ""

    @classmethod
    def of(cls, fit: Estimator, grid: xr.Dataset | None) -> Surface:
        if grid is None and fit._data.columns.covariates:
            return cls.at_points(fit, None)
        return cls.on_grid(fit, fit.grid() if grid is None else grid)

    @classmethod
    def on_grid(cls, fit: Estimator, grid: xr.Dataset) -> Surface:
        names, columns, remark = fit._data.columns.coordinate_names, fit._data.values.shape[1], ""
        if not {"mean", "std"} <= set(getattr(grid, "data_vars", ())) or not set(names) <= set(grid.dims):
            raise LsmError(f"grid must come from this estimator's grid(), with mean and std over {names}")
        grid = grid.isel({name: slice(None, None, grid.sizes[name] // _MOST_CELLS_ACROSS + 1) for name in names})
        if len(names) == 3:
            grid = grid.isel({names[2]: [grid.sizes[names[2]] // 2]})
            remark = f"The maps show the level where {names[2]} is {grid[names[2]].item():.6g}."
        axes = tuple(grid[name].to_numpy() for name in names)
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, len(names))
        mean, std = (
            grid[name].transpose(*names[::-1], ...).to_numpy().reshape(len(points), -1) for name in ("mean", "std")
        )
        if mean.shape[1] != columns:
            raise LsmError(f"grid has {mean.shape[1]} layers, but the estimator was fitted to {columns}")
        return cls(points, mean, std, axes[:2], remark)

    @classmethod
    def at_points(cls, fit: Estimator, table: Floats | None) -> Surface:
        """At the rows of a table like the fitted one, or else at the data's own places."""
        data = fit._data
        where = "the measured places" if table is None else "the given points"
        points, covariates = (data.coordinates, data.covariates) if table is None else data.columns.read(table)
        rows = slice(None, None, len(points) // MOST_DOTS + 1)
        forecast = fit._forecast(*fit._places(points[rows], covariates[rows]), True)
        mean, std = (each.reshape(len(each), data.values.shape[1]) for each in (forecast.mean, forecast.std))
        remark = (
            f"The prediction needs {' and '.join(data.columns.covariate_names)}, which was not given for "
            f"the whole area, so it is shown at {where} only."
        )
        return cls(points[rows], mean, std, None, remark)

    def __post_init__(self) -> None:
        if not np.isfinite(self.mean).any(axis=0).all():
            raise LsmError("the report has no map to show: no place has a prediction")
