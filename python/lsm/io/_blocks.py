"""A grid as the writers see it: blocks of rows, each a stack of named bands."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lsm._inputs.crs import WGS84, crs_text
from lsm._inputs.labelled import horizontal_dimensions, is_in_degrees, labelled_crs
from lsm._inputs.places import check_area
from lsm._inputs.wording import Origin, listed
from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm.io._time_axis import axis_labels

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 4 * 10**9


@dataclass(frozen=True, eq=False)
class GridBlocks:
    """A grid that is computed while it is written, and so is never held whole.

    Parameters
    ----------
    axes
        The ascending cell centres along x, then y, then z, under the names of their dimensions.
    compute
        Given `start` and `stop`, returns the Dataset for `y[start:stop]` (in 1-D, `x[start:stop]`).
        It is called once for each block, from north to south.
    block_cells
        About how many cells to ask for at a time.

    Examples
    --------
    >>> import lsm
    >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
    >>> def compute(start, stop):
    ...     return fit.grid(1, bounds=(start, stop))
    >>> blocks = lsm.io.GridBlocks({"x": [0.5, 1.5, 2.5]}, compute, block_cells=2)
    >>> lsm.io.write_grid(blocks, "line.csv")
    """

    axes: Mapping[str, ArrayLike]
    compute: Callable[[int, int], xr.Dataset]
    _: KW_ONLY
    block_cells: int = 2**18

    def __post_init__(self) -> None:
        if not isinstance(self.axes, Mapping) or not callable(self.compute):
            raise LsmError("axes must map each dimension's name to its cells, and compute must be a function")
        whole_number("block_cells", self.block_cells, high=2**63)


def spatial_dimensions(grid: xr.Dataset) -> list[str]:
    """The names of x, y and z, as far as the grid has them."""
    if not hasattr(grid, "data_vars"):
        raise LsmError(f"grid must be an xarray.Dataset, not a {type(grid).__name__}")
    marked = {grid[name].attrs.get("axis"): str(name) for name in grid.dims if name in grid.coords}
    if "X" in marked and ("Y" in marked or not horizontal_dimensions(grid, grid.dims)):
        return [marked[axis] for axis in "XYZ" if axis in marked]
    widest = max(grid.data_vars.values(), key=lambda variable: variable.ndim, default=None)
    dimensions = [] if widest is None else [name for name in widest.dims if name in grid.coords]
    names = [name for name in dimensions if grid[name].dtype.kind == "f"]
    if horizontal := horizontal_dimensions(grid, dimensions):
        names = [*(name for name in names if name not in horizontal), *horizontal[::-1]]
    names = names or [name for name in dimensions if grid[name].dtype.kind in "iu"]
    if not 1 <= len(names) <= 3:
        raise LsmError(
            f"grid must have variables on 1 to 3 spatial dimensions with coordinates, but has "
            f"{listed(grid.dims) or 'none'}; mark them by setting their attribute 'axis' to X, Y and Z"
        )
    return [str(name) for name in reversed(names)]


def grid_crs(grid: xr.Dataset, names: list[str]) -> str | None:
    """The CRS that a grid states, or that the sphere or CF's units of degrees imply."""
    units = grid[names[1]].attrs.get("units", "") if len(names) > 1 else ""
    in_degrees = grid.attrs.get("geometry") == "sphere" or (units and is_in_degrees(grid, names[1]))
    return labelled_crs(grid) or (WGS84 if in_degrees else None)


class GridStream:
    """One pass over a Dataset or GridBlocks, with the checks that all formats share."""

    def __init__(self, grid: xr.Dataset | GridBlocks, crs: object) -> None:
        self._blocks = grid if isinstance(grid, GridBlocks) else _slices_of(grid)
        self.axes = {name: floats(f"the axis {name!r}", axis) for name, axis in self._blocks.axes.items()}
        self.names = list(self.axes)
        if not 1 <= len(self.axes) <= 3:
            raise LsmError(f"a grid has 1 to 3 axes; got {len(self.axes)}")
        cells = math.prod(axis.size for axis in self.axes.values())
        if cells > MAX_CELLS:
            raise LsmError(
                f"the grid has {cells:.3g} cells, and the limit is {MAX_CELLS:.0e}; use a wider spacing"
            )
        for name, axis in self.axes.items():
            if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
                raise LsmError(f"the grid's axis {name!r} must be one or more finite, ascending numbers")
        self.row_name = self.names[min(1, len(self.names) - 1)]
        self._rows = len(self.axes[self.row_name])
        self._step = max(1, self._blocks.block_cells * self._rows // cells)
        #: The northernmost block, which shows what all of them hold.
        self.first = self._block(max(self._rows - self._step, 0), self._rows)
        self.variables = [
            str(name) for name, v in self.first.data_vars.items() if set(self.names) <= set(v.dims)
        ]
        if not self.variables or not all(self.first.sizes.values()):
            raise LsmError(f"the grid has no values on the dimensions {listed(self.names)}")
        self.attrs = self.first.attrs
        self.crs = crs_text(crs) or grid_crs(self.first, self.names)
        if crs is not None and len(self.names) > 1:
            centre = np.array([[np.median(self.axes[name]) for name in self.names[:2]]])
            check_area(Origin(), centre, self.names, self.crs)

    def blocks(self) -> Iterator[tuple[slice, xr.Dataset]]:
        """Each block and its rows, from north to south."""
        for stop in range(self._rows, 0, -self._step):
            start = max(stop - self._step, 0)
            yield slice(start, stop), self.first if stop == self._rows else self._block(start, stop)

    def bands(self, block: xr.Dataset, over: list[str]) -> Iterator[tuple[str, Floats]]:
        """Each variable at each label of its other dimensions, as an array with the axes `over`."""
        for name in self.variables:
            variable = block[name].transpose(..., *over)
            others = variable.dims[: variable.ndim - len(over)]
            labels = [[_label(str(d), value) for value in axis_labels(block[d])] for d in others]
            values = np.asarray(variable, dtype=np.float64)
            for index in np.ndindex(values.shape[: len(others)]):
                yield (
                    "_".join([name, *(label[i] for label, i in zip(labels, index, strict=True))]),
                    values[index],
                )

    def spacing(self, name: str) -> float:
        """The size of the cells along an axis, which must be even."""
        axis = self.axes[name]
        if len(axis) == 1:
            stated = np.ravel(self.attrs.get("spacing", []))
            if not stated.size:
                raise LsmError(f"the grid has one cell along {name!r}, so set its attrs['spacing']")
            return float(stated[min(self.names.index(name), stated.size - 1)])
        step = float(axis[-1] - axis[0]) / (len(axis) - 1)
        if np.abs(axis - axis[0] - step * np.arange(len(axis))).max() > 1e-3 * step:
            raise LsmError(f"the grid's cells are uneven along {name!r}; write it as netCDF, CSV or Parquet")
        return step

    def _block(self, start: int, stop: int) -> xr.Dataset:
        block = self._blocks.compute(start, stop)
        for name, axis in self.axes.items():
            wanted = axis[start:stop] if name == self.row_name else axis
            slack = 1e-3 * np.diff(axis).min() if len(axis) > 1 else np.inf
            if block.sizes.get(name) != len(wanted) or (
                name in block.coords and np.abs(block[name].to_numpy() - wanted).max() > slack
            ):
                raise LsmError(
                    f"compute({start}, {stop}) returned other cells along {name!r} than were asked for"
                )
        return block


def _slices_of(grid: xr.Dataset) -> GridBlocks:
    names = spatial_dimensions(grid)
    descending = [name for name in names if (np.diff(grid[name]) < 0).all()]
    ordered = grid.isel(dict.fromkeys(descending, slice(None, None, -1)))
    rows = names[min(1, len(names) - 1)]
    axes = {name: ordered[name].to_numpy() for name in names}
    return GridBlocks(axes, lambda start, stop: ordered.isel({rows: slice(start, stop)}))


def _label(dimension: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{dimension}_{value:.12g}" if isinstance(value, float) else f"{dimension}_{value}"
