"""The predictions that a report draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lsm._core.model import cartesian
from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import xarray as xr

# A picture has fewer pixels than this along a side, and shows no more dots than this.
_MOST_CELLS_ACROSS, MOST_DOTS = 600, 20_000
# With fewer places, their spacing says too little about where the surveyed area ends.
_FEWEST_TO_OUTLINE = 20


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
    def of(cls, fit: FitView, grid: xr.Dataset | None) -> Surface:
        if grid is None and fit.data.columns.covariates:
            return cls.at_points(fit, None)
        return (
            cls.on_grid(fit, fit.estimator.grid()).near_data(fit.data)
            if grid is None
            else cls.on_grid(fit, grid)
        )

    def near_data(self, data: Data) -> Surface:
        """Without the empty corners of a map, where extrapolation would take over the colour scale."""
        from scipy.spatial import KDTree

        if data.dimension != 2 or len(data) < _FEWEST_TO_OUTLINE:
            return self
        sites = np.unique(cartesian(data.coordinates, data.geometry), axis=0)
        tree, some = KDTree(sites), sites[:: len(sites) // MOST_DOTS + 1]
        gap = np.quantile(tree.query(some, k=[min(4, len(sites))])[0], 0.9)
        radius = float(f"{max(1.2 * gap, 0.05 * np.linalg.norm(np.ptp(sites, axis=0))):.2g}")
        far = (
            tree.query(cartesian(self.points, data.geometry), k=[1], distance_upper_bound=radius)[0] > radius
        )
        if not 0.01 < np.mean(far) < 0.99:
            return self
        unit = " km" if data.geometry == "sphere" else ""
        remark = f"Places more than {radius:,.10g}{unit} from any measurement are not shown."
        mean, std = (np.where(far, np.nan, each) for each in (self.mean, self.std))
        return replace(self, mean=mean, std=std, remark=remark)

    @classmethod
    def on_grid(cls, fit: FitView, grid: xr.Dataset) -> Surface:
        names, columns, remark = fit.data.columns.coordinate_names, fit.data.values.shape[1], ""
        if not {"mean", "std"} <= set(getattr(grid, "data_vars", ())) or not set(names) <= set(grid.dims):
            raise LsmError(f"grid must come from this estimator's grid(), with mean and std over {names}")
        grid = grid.isel(
            {name: slice(None, None, grid.sizes[name] // _MOST_CELLS_ACROSS + 1) for name in names}
        )
        if len(names) == 3:
            grid = grid.isel({names[2]: [grid.sizes[names[2]] // 2]})
            remark = f"The maps show the level where {names[2]} is {grid[names[2]].item():.6g}."
        axes = tuple(grid[name].to_numpy() for name in names)
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, len(names))
        mean, std = (
            grid[name].transpose(*names[::-1], ...).to_numpy().reshape(len(points), -1)
            for name in ("mean", "std")
        )
        if mean.shape[1] != columns:
            raise LsmError(f"grid has {mean.shape[1]} layers, but the estimator was fitted to {columns}")
        return cls(points, mean, std, axes[:2], remark)

    @classmethod
    def at_points(cls, fit: FitView, table: Floats | None) -> Surface:
        """At the rows of a table like the fitted one, or else at the data's own places."""
        data = fit.data
        where = "the measured places" if table is None else "the given points"
        points, covariates = (
            (data.coordinates, data.covariates) if table is None else data.columns.read(table)
        )
        rows = slice(None, None, len(points) // MOST_DOTS + 1)
        found = fit.distribution(points[rows], covariates[rows])
        mean, std = (each.reshape(len(each), data.values.shape[1]) for each in (found.mean, found.std))
        remark = (
            f"The prediction needs {' and '.join(data.columns.covariate_names)}, which was not given for "
            f"the whole area, so it is shown at {where} only."
        )
        return cls(points[rows], mean, std, None, remark)

    def __post_init__(self) -> None:
        if not np.isfinite(self.mean).any(axis=0).all():
            raise LsmError("the report has no map to show: no place has a prediction")
