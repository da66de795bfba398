"""Regular grids of cell centres."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core.job import require_memory
from lsm._inputs.columns import Columns
from lsm._runtime.checks import finite_or_missing, floats
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import xarray as xr

# Cells along the longest side when no spacing is given, by dimension.
_DEFAULT_CELLS = {1: 500, 2: 200, 3: 40}
_MOST_CELLS = 10**10


@dataclass(frozen=True)
class Grid:
    """Cell centres along each coordinate. Arrays on it have the axes reversed: (y, x)."""

    axes: tuple[Floats, ...]
    spacing: tuple[float, ...]
    columns: Columns

    @classmethod
    def over(
        cls,
        coordinates: Floats,
        columns: Columns,
        spacing: float | Sequence[float] | None,
        bounds: Sequence[float] | None,
    ) -> Grid:
        """Cells that cover `bounds`, or else the places, starting from the low corner."""
        dimension = coordinates.shape[1]
        low, high = (
            _extent(coordinates, columns.geometry) if bounds is None else _read_bounds(bounds, dimension)
        )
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
        low = np.where(high > low, low, low - steps / 2)
        axes = [low[axis] + steps[axis] * (np.arange(counts[axis]) + 0.5) for axis in range(dimension)]
        if columns.geometry == "sphere" and high[-1] <= 90 < axes[-1][-1] and len(axes[-1]) > 1:
            axes[-1] = axes[-1][:-1]
        return cls(tuple(axes), tuple(steps.tolist()), columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def dims(self) -> tuple[str, ...]:
        return self.columns.coordinate_names[::-1]

    def part(self, *slices: slice) -> Grid:
        """Some of the cells, by a slice of each leading array axis."""
        chosen = [*slices, *[slice(None)] * (len(self.axes) - len(slices))][::-1]
        return Grid(
            tuple(axis[each] for axis, each in zip(self.axes, chosen, strict=True)),
            self.spacing,
            self.columns,
        )

    def points(self, outputs: int = 2) -> Floats:
        """A row for each cell. `outputs` is how many numbers each cell will get, for the memory check."""
        cells = math.prod(self.shape)
        require_memory(8.0 * cells * (14 + 3 * outputs), f"a grid of {cells:,} cells", "use a larger spacing")
        mesh = np.meshgrid(*reversed(self.axes), indexing="ij", copy=False)
        return np.stack(mesh[::-1], axis=-1).reshape(-1, len(self.axes))

    def covariate_sources(self, given: Mapping[Any, Any] | None) -> dict[str, Any]:
        """What was given for each of the covariates, in their order and under their names."""
        given, columns, sources = {} if given is None else given, self.columns, {}
        for name, position in zip(columns.covariate_names, columns.covariates, strict=True):
            if not hasattr(given, "keys") or (name not in given and position not in given):
                key = name if columns.names else position
                raise LsmError(
                    f"the trend needs its covariate on the grid: pass covariates={{{key!r}: values}}"
                )
            source = sources[name] = given[name if name in given else position]
            if hasattr(source, "interp") and set(source.dims) != set(self.dims):
                raise LsmError(
                    f"covariate {name!r} has dimensions {source.dims} but the grid has {self.dims}"
                )
        return sources

    def shaped(self, name: str, array: Any) -> Any:
        """A covariate's one number, or its number for each cell in the grid's shape."""
        if array.shape not in ((), self.shape, (math.prod(self.shape),)):
            raise LsmError(f"covariate {name!r} has shape {array.shape} but the grid has shape {self.shape}")
        return array.reshape(self.shape) if array.shape else array

    def covariates(self, given: Mapping[Any, Any] | None, points: Floats) -> Floats:
        """Cells by covariates, from a number, an array, a DataArray or a function for each."""
        values = np.empty((len(points), len(self.columns.covariates)))
        for index, (name, source) in enumerate(self.covariate_sources(given).items()):
            if hasattr(source, "interp"):
                source = source.interp(dict(zip(self.dims, self.axes[::-1], strict=True))).transpose(
                    *self.dims
                )
            array = finite_or_missing(f"covariate {name!r}", source(points) if callable(source) else source)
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
        attributes: dict[str, Any] = {"geometry": self.columns.geometry}
        attributes["spacing"] = self.spacing[0] if len(set(self.spacing)) == 1 else list(self.spacing)
        if self.columns.crs is not None:
            attributes["crs"] = self.columns.crs
        arrays = {name: (tuple(coordinates), values.reshape(shape)) for name, values in variables.items()}
        dataset = xr.Dataset(arrays, coords=coordinates, attrs=attributes)
        for name, axis in zip(self.columns.coordinate_names, "XYZ", strict=False):
            dataset[name].attrs["axis"] = axis
        return dataset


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


def _extent(coordinates: Floats, geometry: str) -> tuple[Floats, Floats]:
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    if geometry == "sphere" and high[0] - low[0] > 180:
        # Data that straddle the longitudes' seam get the short way round.
        longitudes = np.unique(coordinates[:, 0] % 360)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        if 360 - gaps.max() < high[0] - low[0] - 10:
            low[0] = longitudes[(gaps.argmax() + 1) % len(gaps)]
            high[0] = low[0] + 360 - gaps.max()
    return low, high


def _round_step(step: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    if step == 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(step))
    return power * min((1, 2, 2.5, 5, 10), key=lambda factor: abs(math.log(factor * power / step)))
