"""Finds the coordinates and the covariates in a table, at the fit and again at each prediction."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice, Floats, Table

_VERTICAL = {"z", "depth"}
_LATITUDE = {"lat", "latitude"}


class _Source:
    """A table's columns by position, converted only when they are asked for."""

    def __init__(self, table: Table, argument: str) -> None:
        self.argument = argument
        self.crs: Any = None
        self.names: list[str] | None = None
        #: How many leading columns come from a point geometry.
        self.from_geometry = 0
        self.is_flat = False
        # One of SciPy's sparse matrices is a dict.
        if isinstance(table, dict) and not hasattr(table, "toarray"):
            self.names, self._columns = [str(name) for name in table], list(table.values())
        elif hasattr(table, "geom_type"):
            self._read_points(table)
        elif hasattr(table, "columns") and hasattr(table, "dtypes"):
            is_pandas = hasattr(table, "iloc")
            self._columns = [table.iloc[:, i] if is_pandas else table[:, i] for i in range(table.shape[1])]
            if any(isinstance(name, str) for name in table.columns):
                self.names = [str(name) for name in table.columns]
        else:
            array = finite_or_missing(argument, table)
            if array.ndim not in (1, 2):
                raise LsmError(f"{argument} must have a row for each place, not shape {array.shape}")
            self.is_flat = array.ndim == 1
            self._columns = [array] if self.is_flat else list(array.T)

    def _read_points(self, table: Table) -> None:
        shapes = table.geometry
        if not (shapes.isna() | shapes.is_empty | (shapes.geom_type == "Point")).all():
            raise LsmError(f"{self.argument} must hold points; for other shapes pass their .centroid")
        axes = "xyz" if shapes.has_z.any() and shapes.z.nunique() > 1 else "xy"
        others = [
            name for name in getattr(table, "columns", []) if name != shapes.name and name not in set(axes)
        ]
        self.names = [*axes, *map(str, others)]
        self._columns = [getattr(shapes, axis) for axis in axes] + [table[name] for name in others]
        self.from_geometry, self.crs = len(axes), table.crs

    def __len__(self) -> int:
        return len(self._columns)

    def find(self, setting: str, choice: ColumnChoice) -> list[int]:
        if choice is None:
            return []
        if isinstance(choice, slice):
            try:
                return list(range(len(self))[choice])
            except (TypeError, ValueError):
                raise LsmError(f"{setting} takes a slice of positions, not {choice!r}") from None
        positions = []
        for column in choice if np.iterable(choice) and not isinstance(choice, str) else [choice]:
            if isinstance(column, numbers.Integral) and -len(self) <= int(column) < len(self):
                positions.append(int(column) % len(self))
            elif isinstance(column, str) and self.names is not None and self.names.count(column) == 1:
                positions.append(self.names.index(column))
            else:
                held = f"the columns {self.names}" if self.names else f"{len(self)} unnamed columns"
                raise LsmError(f"{setting} needs one column {column!r}, but {self.argument} has {held}")
        return positions

    def take(self, positions: list[int]) -> Floats:
        def label(position: int) -> str:
            return f"{self.argument}'s column {self.names[position] if self.names else position!r}"

        columns = [finite_or_missing(label(position), self._columns[position]) for position in positions]
        if any(column.shape != (len(columns[0]),) if column.ndim else True for column in columns):
            raise LsmError(f"{self.argument}'s columns must all be flat and of one length")
        return np.column_stack(columns)


@dataclass(frozen=True)
class Columns:
    """Where the coordinates and the covariates were in the table that was fitted."""

    coordinates: tuple[int, ...]
    covariates: tuple[int, ...]
    width: int
    names: tuple[str, ...] | None
    geometry: str
    #: As well-known text.
    crs: str | None

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        if self.names is not None:
            return tuple(self.names[position] for position in self.coordinates)
        return ("lon", "lat") if self.geometry == "sphere" else ("x", "y", "z")[: len(self.coordinates)]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(self.names[i] if self.names else f"column {i}" for i in self.covariates)

    def read(self, table: Table, argument: str = "X") -> tuple[Floats, Floats]:
        """The coordinates and the covariates of other places, with NaN where missing."""
        used = [*self.coordinates, *self.covariates]
        dimension = len(self.coordinates)
        if isinstance(table, list | tuple | np.ndarray) and len(table) == 0:
            return np.empty((0, dimension)), np.empty((0, len(self.covariates)))
        if self.crs is not None and getattr(table, "crs", None) is not None:
            try:
                table = table.to_crs(self.crs)
            except RuntimeError as error:
                raise LsmError(f"{argument} cannot be converted to the data's CRS: {error}") from error
        source = _Source(table, argument)
        if source.from_geometry >= dimension:
            names = self.covariate_names if self.names else ()
            positions = [*range(dimension), *source.find("the fitted trend", names)]
        elif source.names is not None and self.names is not None:
            positions = source.find("the fitted model", self.coordinate_names + self.covariate_names)
        elif len(source) == self.width:
            positions = used
        else:
            positions = list(range(len(source)))
        if len(positions) != len(used):
            wanted = ", ".join(self.coordinate_names + self.covariate_names)
            cure = ". Reshape your data to have a row for each place" if source.is_flat else ""
            raise LsmError(
                f"{argument} has {len(positions)} features, but lsm is expecting {len(used)} features "
                f"as input: {wanted}{cure}"
            )
        values = source.take(positions)
        return values[:, :dimension], values[:, dimension:]

    def read_coordinates(self, table: Table, argument: str = "X") -> Floats:
        """As `read`, for a table that need not have the covariates."""
        return Columns(self.coordinates, (), self.width, self.names, self.geometry, self.crs).read(
            table, argument
        )[0]


def find_columns(
    table: Table,
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    argument: str = "X",
) -> tuple[Columns, Floats, Floats]:
    """The layout of `table`, its coordinates and its covariates, with NaN where missing."""
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    source = _Source(table, argument)
    if not len(source):
        # In the words that scikit-learn's checks look for.
        raise LsmError(
            f"{argument} has 0 feature(s) (shape=({len(table)}, 0)) while a minimum of 1 is required; "
            "give it the coordinates"
        )
    if geometry == "auto":
        geometry = "sphere" if source.crs is not None and source.crs.is_geographic else "plane"
    extra = source.find("covariates", covariates)
    axes = source.find("coordinates", coordinates) or _default_coordinates(source, extra, geometry)
    if not 1 <= len(axes) <= 3 or len(set(axes)) < len(axes):
        raise LsmError(
            f"{argument} gives {len(axes)} coordinates, and lsm takes 1 to 3 different ones; "
            "pick the columns with coordinates= and covariates="
        )
    if geometry == "sphere" and source.names and source.names[axes[0]].strip().lower() in _LATITUDE:
        axes.reverse()
    names = None if source.names is None else tuple(source.names)
    crs = None if source.crs is None else source.crs.to_wkt()
    values = source.take(axes + extra)
    columns = Columns(tuple(axes), tuple(extra), len(source), names, geometry, crs)
    return columns, values[:, : len(axes)], values[:, len(axes) :]


def _default_coordinates(source: _Source, covariates: list[int], geometry: str) -> list[int]:
    axes = [position for position in range(source.from_geometry or len(source)) if position not in covariates]
    if source.from_geometry:
        return axes[:2] if geometry == "sphere" else axes
    if len(axes) == 3 and source.names and source.names[axes[2]].strip().lower() not in _VERTICAL:
        names = [source.names[axis] for axis in axes]
        raise LsmError(
            f"is {source.argument}'s column {names[2]!r} a coordinate or a covariate? "
            f"Pass coordinates={names} or covariates={names[2]!r}"
        )
    return axes


def read_points(table: Table, geometry: str = "auto", argument: str = "X") -> tuple[Columns, Floats]:
    """A table of coordinates alone, none of them missing."""
    columns, coordinates, _ = find_columns(table, geometry=geometry, argument=argument)
    if np.isnan(coordinates).any():
        raise LsmError(f"{argument} has missing coordinates; drop those rows")
    return columns, coordinates
