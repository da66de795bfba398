"""Regular grids of cell centres."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lsm._core.job import require_memory
from lsm._inputs.class_maps import class_source, unwrapped
from lsm._inputs.codes import find_codes
from lsm._inputs.columns import Columns
from lsm._inputs.crs import reproject, shortest_span, wrap_longitudes
from lsm._inputs.places import FAR, far_from_data, glance
from lsm._inputs.rasters import Raster, is_data_array, open_cells
from lsm._inputs.roles import ABSENT_SIZE
from lsm._inputs.screening import is_screened
from lsm._inputs.wording import listed, point_text
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import xarray as xr

# Cells along the longest side when no spacing is given, by dimension.
_DEFAULT_CELLS = {1: 500, 2: 200, 3: 40}
_MOST_CELLS = 10**10
#: Bounds around the data get a warning if most cells are this many of the data's diagonals away.
_VAST = 50.0
#: Bounds are in the order of X's columns if this many times as much of them then lies in the data's box.
_FAR_BETTER = 2.0
#: A raster that covers less of the grid than this is taken to be in other units.
_LEAST_COVER = 1e-3


@dataclass(frozen=True)
class Grid:
    """Cell centres along each coordinate. Arrays on it have the axes reversed: (y, x)."""

    axes: tuple[Floats, ...]
    spacing: tuple[float, ...]
    #: Those of the data.
    columns: Columns
    #: What the axes are instead, where the cells lie in another CRS than the data do.
    frame: Columns | None = None
    #: Which cells are wanted, in the grid's shape. `None` for all.
    mask: NDArray[np.bool_] | None = None
    #: For block kriging, the box around each centre and the points along its sides, as `predict` takes them.
    block: tuple[Any, ...] = ()

    @classmethod
    def over(
        cls,
        coordinates: Floats,
        columns: Columns,
        spacing: float | Sequence[float] | None,
        bounds: Sequence[float] | None,
        what: str = "the bounds",
    ) -> Grid:
        """Cells that cover `bounds`, or else the places, starting from the low corner.

        `what` names the bounds in a warning.
        """
        dimension = coordinates.shape[1]
        if bounds is None:
            low, high = _extent(coordinates, columns.geometry)
        else:
            low, high = _checked_bounds(*_read_bounds(bounds, dimension), coordinates, columns, what)
        steps = floats(
            "spacing",
            _round_step(float(max(high - low)) / _DEFAULT_CELLS[dimension]) if spacing is None else spacing,
        )
        if steps.shape not in ((), (dimension,)) or not (np.isfinite(steps) & (steps > 0)).all():
            raise LsmError(f"spacing must be a positive number, or one for each coordinate, not {spacing!r}")
        steps = np.broadcast_to(steps, dimension)
        with np.errstate(over="ignore"):
            counts = np.maximum(np.ceil((high - low) / steps - 1e-6), 1)
            if counts.prod() > _MOST_CELLS or counts.max() > 10**7:
                raise LsmError(
                    f"this spacing gives {counts.prod():.3g} cells, past the limit of {_MOST_CELLS:.0e} "
                    "in all and 1e+07 along a side; use a larger spacing or smaller bounds"
                )
        if (high > low).any() and (steps > 1.001 * (high - low))[:2].all() and not is_screened():
            unit = "degrees" if columns.geometry == "sphere" else "the coordinates' units"
            warn(
                f"the spacing, {steps[0]:g}, is wider than the whole map, {max((high - low)[:2]):.4g}, "
                f"which therefore gets one cell; give the spacing in {unit}, such as "
                f"{_round_step(max((high - low)[:2]) / 100):g}"
            )
        low = np.where(high > low, low, low - steps / 2)
        axes = [low[axis] + steps[axis] * (np.arange(counts[axis]) + 0.5) for axis in range(dimension)]
        if columns.geometry == "sphere" and high[-1] <= 90 < axes[-1][-1] and len(axes[-1]) > 1:
            axes[-1] = axes[-1][:-1]
        if columns.geometry == "sphere" and np.abs(axes[-1]).min() > 90:
            culprit = "the spacing" if -90 <= low[-1] <= 90 else what
            raise LsmError(f"every cell would lie past latitude 90; on the sphere, give {culprit} in degrees")
        return cls(tuple(axes), tuple(steps.tolist()), columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def dims(self) -> tuple[str, ...]:
        return (self.frame or self.columns).coordinate_names[::-1]

    def of_blocks(self, block: Any, block_points: int) -> Grid:
        """`True` stands for the cells themselves."""
        if isinstance(block, bool | np.bool_):
            if block and self.frame is not None:
                raise LsmError("the cells are in another CRS, so give block as sides in the data's units")
            block = self.spacing if block else None
        return replace(self, block=() if block is None else (block, block_points))

    def part(self, *slices: slice) -> Grid:
        """Some of the cells, by a slice of each leading array axis."""
        chosen = [*slices, *[slice(None)] * (len(self.axes) - len(slices))][::-1]
        axes = tuple(axis[each] for axis, each in zip(self.axes, chosen, strict=True))
        return replace(self, axes=axes, mask=None if self.mask is None else self.mask[slices])

    def points(self, outputs: int = 2) -> Floats:
        """A row for each cell, in the data's CRS. `outputs` is the numbers for each, for the memory check."""
        cells = math.prod(self.shape)
        require_memory(8.0 * cells * (14 + 3 * outputs), f"a grid of {cells:,} cells", "use a larger spacing")
        mesh = np.meshgrid(*reversed(self.axes), indexing="ij", copy=False)
        points = np.stack(mesh[::-1], axis=-1).reshape(-1, len(self.axes))
        if self.frame is None:
            return points
        crs = self.columns.map_crs or self.frame.crs
        points[:, 0], points[:, 1] = reproject(points[:, 0], points[:, 1], self.frame.crs, crs)
        return points[:, np.argsort(self.columns.map_order)]

    def masked(self, points: Floats) -> Floats:
        """The cells' `points`, with NaN outside the mask."""
        return points if self.mask is None else np.where(self.mask.reshape(-1, 1), points, np.nan)

    def corners(self) -> Floats:
        """The low and the high corner of a box around the centres, in the data's CRS."""
        if self.frame is None:
            return np.array([(axis[0], axis[-1]) for axis in self.axes]).T
        points = self.points()
        return np.array([np.fmin.reduce(points), np.fmax.reduce(points)])

    def outline(self, most: int = 33) -> Floats:
        """Cell centres from all over the grid, its corners among them, east first."""
        axes = [axis[np.unique(np.linspace(0, len(axis) - 1, most).astype(int))] for axis in self.axes]
        return replace(self, axes=tuple(axes), mask=None).points()[:, self.columns.map_order]

    def covariate_sources(self, given: Mapping[Any, Any] | None) -> dict[str, Any]:
        """What was given for each of the covariates, in their order. A file or a DataArray is opened."""
        given, columns, sources = {} if given is None else given, self.columns, dict[str, Any]()
        for name, position, role in zip(
            columns.covariate_names, columns.covariates, columns.roles, strict=True
        ):
            if not hasattr(given, "keys") or (name not in given and position not in given):
                if role.is_size:
                    sources[name] = ABSENT_SIZE
                    continue
                key = name if columns.names else position
                raise LsmError(
                    f"the trend needs its covariate on the grid: pass covariates={{{key!r}: values}}"
                )
            source, legend = unwrapped(role, name, given[name if name in given else position])
            sources[name] = source
            if is_data_array(source) and self._is_cell_for_cell(name, source):
                sources[name] = (
                    source.transpose(*self.dims) if set(source.dims) == set(self.dims) else source
                ).data
            elif is_data_array(source) or isinstance(source, str | os.PathLike):
                sources[name] = self.open_raster(name, source)
                self.check_cover(sources[name], self._cure)
            if role.kind == "class":
                sources[name] = class_source(role, name, source, sources[name], legend, self.sample)
            elif role.kind != "time" and isinstance(sources[name], np.ndarray) and not is_screened():
                _check_array(name, floats(f"covariate {name!r}", sources[name]).ravel())
        return sources

    def _is_cell_for_cell(self, name: str, array: xr.DataArray) -> bool:
        """Whether a DataArray has no coordinates, and a value for each cell or one for all."""
        if set(array.dims) <= set(array.coords) or not any(
            array.sizes[d] > 1 for d in set(array.dims) - set(array.coords)
        ):
            return array.ndim == 0
        shape = array.transpose(*self.dims).shape if set(array.dims) == set(self.dims) else array.shape
        if shape == self.shape:
            return True
        # xarray counts such a dimension from 0, which serves places that are pixels.
        for dimension, axis in zip(self.dims, self.axes[::-1], strict=True):
            if (
                dimension in array.dims
                and dimension not in array.coords
                and not -0.5 <= axis[0] <= axis[-1] <= array.sizes[dimension] - 0.5
            ):
                raise LsmError(
                    f"covariate {name!r} has no coordinates along {dimension!r}, and shape {shape} where "
                    f"the grid has {self.shape}; give it its cells' centres with assign_coords"
                )
        return False

    def open_raster(self, name: str, source: Any) -> Raster:
        names = [self.columns.coordinate_names[axis] for axis in self.columns.map_order]
        raster = Raster(open_cells(source, covariate=name, dimensions=names))
        raster.has_options = False
        if len(raster.cells.shape) > len(names):
            raise LsmError(f"the raster for {name!r} needs points with two coordinates")
        if not is_data_array(source):
            raster.warn_of_unstated_crs(self.columns.map_crs)
        return raster

    @property
    def _cure(self) -> str:
        if self.columns.map_crs is None:
            return "convert it to the data's units and CRS"
        return "check its extent, and that it states its CRS"

    def check_cover(self, raster: Raster, cure: str) -> None:
        """Warn of a raster that lies elsewhere."""
        positions = raster.positions(self.outline(), self.columns.map_crs)
        low, high = np.fmin.reduce(positions, axis=1), np.fmax.reduce(positions, axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            overlap = np.minimum(high, raster.cells.shape) - np.maximum(low, 0)
            share = np.where(high > low, overlap / (high - low), 1).prod()
        if not (overlap >= 0).all() or share < _LEAST_COVER:
            corners = np.array([(axis[0], axis[-1]) for axis in self.axes]).T
            warn(
                f"{raster.cells.name} lies outside {'nearly all of ' * bool((overlap >= 0).all())}the grid, "
                f"which runs from {point_text(corners[0])} to {point_text(corners[1])}, and the cells that "
                f"it misses get no prediction; {cure}"
            )

    def sample(self, raster: Raster, points: Floats) -> Floats:
        return raster.sample(points[:, self.columns.map_order], self.columns.map_crs)

    def shaped(self, name: str, array: Any) -> Any:
        """A covariate's one number, or its number for each cell in the grid's shape."""
        # The axes of an array may follow X's columns, if its shape shows that.
        order = np.argsort(self.columns.coordinates)
        if array.shape != self.shape and array.shape == tuple(len(self.axes[axis]) for axis in order[::-1]):
            return array.transpose(np.argsort(order[::-1])[::-1].tolist())
        if array.shape not in ((), self.shape, (math.prod(self.shape),)):
            raise LsmError(f"covariate {name!r} has shape {array.shape} but the grid has shape {self.shape}")
        return array.reshape(self.shape) if array.shape else array

    def covariates(self, given: Mapping[Any, Any] | None, points: Floats) -> Floats:
        """Cells by covariates, from a number, an array, a DataArray, a file or a function for each."""
        values = np.empty((len(points), len(self.columns.covariates)))
        for index, (name, source) in enumerate(self.covariate_sources(given).items()):
            if isinstance(source, Raster):
                source = self.sample(source, points)
            role = self.columns.roles[index]
            array = role.read(f"covariate {name!r}", source(points) if callable(source) else source)
            values[:, index] = self.shaped(name, array).ravel()
        return values

    def dataset(
        self, variables: Mapping[str, Floats], labels: Sequence[Any] | None = None, label_dim: str = "column"
    ) -> xr.Dataset:
        """Lay out arrays with a row for each cell, and a column for each of any `labels`."""
        import xarray as xr

        coordinates: dict[str, Any] = dict(zip(self.dims, self.axes[::-1], strict=True))
        if labels is not None:
            coordinates[label_dim] = list(labels)
        shape = tuple(len(values) for values in coordinates.values())
        own = self.frame or self.columns
        attributes: dict[str, Any] = {"geometry": own.geometry}
        attributes["spacing"] = self.spacing[0] if len(set(self.spacing)) == 1 else list(self.spacing)
        if own.crs is not None:
            attributes["crs"] = own.crs
        arrays = {name: (tuple(coordinates), values.reshape(shape)) for name, values in variables.items()}
        dataset = xr.Dataset(arrays, coords=coordinates, attrs=attributes)
        for index, axis in zip(own.map_order, "XYZ", strict=False):
            dataset[own.coordinate_names[index]].attrs["axis"] = axis
        return dataset


def in_column_order(given: Mapping[Any, Any] | None, columns: Columns) -> Mapping[Any, Any] | None:
    """The covariates, with each function getting its points in the order of X's columns."""
    order = np.argsort(columns.coordinates).tolist()
    if not isinstance(given, Mapping) or order == sorted(order):
        return given
    return {key: partial(_reordered, each, order) if callable(each) else each for key, each in given.items()}


def _reordered(function: Callable[[Floats], Any], order: list[int], points: Floats) -> Any:
    return function(points[:, order])


def _check_array(name: str, values: Floats) -> None:
    for code in find_codes(values):
        warn(f"covariate {name!r}: {code.finding}, but was read as a value; make it NaN if it is one")


def _read_bounds(bounds: Sequence[float], dimension: int) -> tuple[Floats, Floats]:
    corners = floats("bounds", bounds)
    if (
        corners.shape != (2 * dimension,)
        or not np.isfinite(corners).all()
        or (corners[:dimension] >= corners[dimension:]).any()
    ):
        names = [f"{axis}{end}" for end in ("min", "max") for axis in "xyz"[:dimension]]
        raise LsmError(f"bounds must be ({', '.join(names)}) with each min below its max, not {bounds!r}")
    return corners[:dimension], corners[dimension:]


def corners_of(coordinates: Floats, geometry: str, bounds: Sequence[float] | None) -> Floats:
    """The low and the high corner of the map: `bounds`, or else the places' extent."""
    return np.array(
        _extent(coordinates, geometry) if bounds is None else _read_bounds(bounds, coordinates.shape[1])
    )


def _checked_bounds(
    low: Floats, high: Floats, data: Floats, columns: Columns, what: str
) -> tuple[Floats, Floats]:
    """The bounds, after a warning if they lie far from the data or dwarf them."""
    if is_screened():
        return low, high
    middle = np.median(glance(data), axis=0)
    if columns.geometry == "sphere":
        middle[0] = wrap_longitudes(middle[:1], low[0])[0]
    holds_data = bool(((low <= middle) & (middle <= high)).all())
    steps = np.array(list(itertools.product(np.linspace(0.1, 0.9, 5), repeat=len(low))))
    finding = far_from_data(
        low + steps * (high - low), data, columns.geometry, limit=_VAST if holds_data else FAR
    )
    if finding is None:
        return low, high
    warn(
        f"{what} lie {'mostly ' * holds_data}{finding}. The map there is only the trend; use the data's "
        "units and CRS, east first"
    )
    return low, high


def bounds_east_first(
    bounds: Sequence[float] | None, data: Floats, columns: Columns
) -> Sequence[float] | None:
    """Bounds may follow X's columns where those are not east first, if the data show that."""
    order = np.argsort(np.argsort(columns.coordinates))
    if bounds is None or (order == np.arange(len(order))).all():
        return bounds
    low, high = _read_bounds(bounds, len(order))
    if not _overlap(low[order], high[order], data) > _FAR_BETTER * _overlap(low, high, data):
        return bounds
    warn(
        "the bounds were taken in the order of X's columns, in which they suit the data far better; to have "
        f"them east first, put the columns in the order {listed(columns.coordinate_names)}"
    )
    return [*low[order], *high[order]]


def _overlap(low: Floats, high: Floats, data: Floats) -> float:
    """How much of a box lies in the data's: the product of the shares along the axes where they spread."""
    first, last = data.min(axis=0), data.max(axis=0)
    shared = np.maximum(np.minimum(high, last) - np.maximum(low, first), 0)
    return float((shared / (high - low))[last > first].prod())


def _extent(coordinates: Floats, geometry: str) -> tuple[Floats, Floats]:
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    if geometry == "sphere":
        low[0], high[0] = shortest_span(coordinates[:, 0], coordinates[:, 0])
    return low, high


def _round_step(step: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    if step == 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(step))
    return power * min((1, 2, 2.5, 5, 10), key=lambda factor: abs(math.log(factor * power / step)))
