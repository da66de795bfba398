"""Any table in memory as a list of columns: arrays, dicts, pandas, polars, Arrow and GeoDataFrames."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lsm._inputs.crs import stated_crs
from lsm._inputs.roles import Encoded
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table

#: Keys of a frame's `attrs`, by which `read_samples` tells a fit what was settled when the file was read.
EAST_FIRST, KEEPS_CODES = "lsm_coordinates", "lsm_keep_codes"


def is_layer(table: Table) -> bool:
    # Of the type, since a frame's columns are also its attributes.
    return hasattr(type(table), "geom_type")


def settled(table: Table, key: str) -> Any:
    attributes = getattr(table, "attrs", None)
    return attributes.get(key) if isinstance(attributes, dict) else None


def column_labels(table: Table) -> list[Any] | None:
    labels = table.column_names if hasattr(type(table), "column_names") else getattr(table, "columns", None)
    return None if labels is None else list(labels)


class TableColumns:
    """A table's columns by position, converted only when they are asked for.

    A layer's points become the leading columns x and y, and z if that varies or `needs_height`.
    """

    def __init__(self, table: Table, argument: str, *, needs_height: bool = False) -> None:
        self.argument = argument
        self.crs: str | None = None
        self.names: list[str] | None = None
        #: How many leading columns come from a point geometry.
        self.from_geometry = 0
        self.is_flat = self.is_arrow = False
        self._index = getattr(table, "index", None) if hasattr(table, "iloc") else None
        # One of SciPy's sparse matrices is a dict.
        if isinstance(table, dict) and not hasattr(table, "toarray"):
            self.names, self._columns = [str(name) for name in table], list(table.values())
        elif isinstance(table, Encoded):
            self._columns = list(table.T)
        elif is_layer(table):
            self._read_points(table, needs_height)
        elif hasattr(type(table), "column_names") and hasattr(table, "columns"):
            self.names, self._columns = list(table.column_names), list(table.columns)
            self.is_arrow = True
        elif isinstance(table, np.ndarray) and table.dtype.names:
            self.names, self._columns = list(table.dtype.names), [table[name] for name in table.dtype.names]
        elif hasattr(type(table), "collect"):
            raise LsmError(f"{argument} is a lazy frame; pass {argument}.collect()")
        elif hasattr(table, "columns") and hasattr(table, "dtypes") and getattr(table, "ndim", 2) == 2:
            is_pandas = hasattr(table, "iloc")
            self._columns = [table.iloc[:, i] if is_pandas else table[:, i] for i in range(table.shape[1])]
            if any(isinstance(name, str) for name in table.columns):
                self.names = [str(name) for name in table.columns]
        else:
            array = _numbers_or_cells(argument, table)
            if array.ndim not in (1, 2):
                raise LsmError(f"{argument} must have a row for each place, not shape {array.shape}")
            self.is_flat = array.ndim == 1
            self._columns = [array] if self.is_flat else list(array.T)

    def _read_points(self, table: Table, needs_height: bool) -> None:
        shapes = table.geometry
        if not (shapes.isna() | shapes.is_empty | (shapes.geom_type == "Point")).all():
            raise LsmError(f"{self.argument} must hold points; for other shapes pass their .centroid")
        attributes = [name for name in getattr(table, "columns", []) if name != shapes.name]
        has_height = shapes.has_z.any() and (
            shapes.z.nunique() > 1 or (needs_height and "z" not in attributes)
        )
        axes = ["x", "y", "z"][: 2 + bool(has_height)]
        others = [name for name in attributes if name not in axes]
        self.names = [*axes, *map(str, others)]
        self._columns = [getattr(shapes, axis) for axis in axes] + [table[name] for name in others]
        self.from_geometry, self.crs = len(axes), stated_crs(table.crs)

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

    def label(self, position: int) -> str:
        return f"{self.argument}'s column {self.names[position] if self.names else position!r}"

    def cells(self, position: int) -> Any:
        return self._columns[position]

    def take(self, positions: list[int], converted: Sequence[Floats] = ()) -> Floats:
        """Those columns as numbers, followed by any that are `converted` already."""
        columns = [finite_or_missing(self.label(position), self._columns[position]) for position in positions]
        columns += converted
        if any(column.shape != (len(columns[0]),) if column.ndim else True for column in columns):
            raise LsmError(f"{self.argument}'s columns must all be flat and of one length")
        return np.column_stack(columns)

    def others(self, used: Collection[int], count: int, rows: Indices) -> dict[str, Any]:
        """Those rows of the named columns that are not `used`, and of a frame's named index levels."""
        named = {
            name: self._columns[i]
            for i, name in enumerate(self.names or ())
            if i not in used and i >= 2 * bool(self.from_geometry)
        }
        if self._index is not None:
            for level, name in enumerate(self._index.names):
                if name is not None or self._index.dtype.kind == "M":
                    named.setdefault(str(name or "index"), self._index.get_level_values(level))
        arrays = {name: np.asarray(column) for name, column in named.items() if _is_column(column, count)}
        return {name: array if len(rows) == count else array[rows] for name, array in arrays.items()}


def _numbers_or_cells(argument: str, table: Table) -> Any:
    """An array of floats, or of objects if some of its columns hold text or dates."""
    try:
        return finite_or_missing(argument, table)
    except LsmError:
        if not isinstance(table, np.ndarray | list | tuple):
            raise
        try:
            cells = np.asarray(table, dtype=object)
        except ValueError:
            cells = np.empty(0, object)
        if cells.ndim != 2 or not any(isinstance(cell, str | datetime.date) for cell in cells.flat):
            raise
        return cells


def _is_column(column: Any, count: int) -> bool:
    is_flat_list = isinstance(column, list) and all(map(np.isscalar, column))
    return (is_flat_list or (hasattr(column, "__array__") and hasattr(column, "__len__"))) and len(
        column
    ) == count
