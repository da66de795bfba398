"""Checked observations and targets, as every method receives them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsm._core import kriging as core
from lsm._inputs.codes import find_codes, may_hold_codes
from lsm._inputs.columns import Columns, assign_roles
from lsm._inputs.crs import is_geographic
from lsm._inputs.places import check_degrees_on_plane, check_targets
from lsm._inputs.screening import Measurements, is_screened, screen
from lsm._inputs.tables import KEEPS_CODES, TableColumns, column_labels, settled
from lsm._inputs.wording import Origin
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table

# Fits square the squared values, which for smaller ones would round to zero.
_SMALLEST_VALUES = 1e-60


@dataclass(frozen=True)
class Places:
    """Targets with nothing missing."""

    coordinates: Floats
    covariates: Floats
    geometry: str
    #: The sides of a box to average over, and the points to take along each.
    block: tuple[list[float], int] | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def to_core(self) -> core.Targets:
        return core.Targets(self.coordinates, self.geometry, self.covariates, self.block)


@dataclass(frozen=True)
class Data:
    """Observations sorted by their coordinates, so that no result depends on the rows' order."""

    coordinates: Floats
    #: Places by columns, even for a flat `y`. NaN marks a missing value, and no row has only those.
    values: Floats
    covariates: Floats
    error_variance: Floats
    #: Each row's position in the caller's table.
    rows: Indices
    columns: Columns
    #: The labels of a 2-D `y`'s columns; `None` for a flat `y`.
    labels: tuple[Any, ...] | None
    name: str
    given_rows: int

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def geometry(self) -> str:
        return self.columns.geometry

    @property
    def dimension(self) -> int:
        return int(self.coordinates.shape[1])

    @property
    def places(self) -> Places:
        return Places(self.coordinates, self.covariates, self.geometry)

    def shaped(self, array: Floats) -> Floats:
        """Drop the last axis, that of the columns, if `y` was flat."""
        return array[..., 0] if self.labels is None else array

    def select(self, index: Any) -> Data:
        """Some of the rows, by a mask or by rising positions."""
        names = ("coordinates", "values", "covariates", "error_variance", "rows")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def read_targets(self, table: Table) -> tuple[Floats, Floats]:
        """The coordinates and the covariates of places to predict at, with NaN where missing."""
        if is_screened():
            return self.columns.read(table)
        points, covariates = self.columns.read(table, data=self.coordinates)
        cure = "give them in the data's units, CRS and order of coordinates"
        check_targets(points, self.coordinates, self.geometry, "the places in X", cure)
        for i in may_hold_codes(covariates) if len(covariates) else ():
            # Beside the data's own values, a code stands out even in a single row.
            known = self.covariates[:: len(self) // 1000 + 1, i]
            for code in find_codes(np.append(known, covariates[:, i]), unlisted=False):
                if code.value not in known and (
                    rows := np.flatnonzero(covariates[:, i] == code.value).tolist()
                ):
                    Origin().report_code(
                        code.finding, code.typed, True, rows, self.columns.covariate_names[i]
                    )
        return points, covariates

    def to_core(self) -> core.Observations:
        return core.Observations(
            self.coordinates, self.geometry, self.values, self.covariates, self.error_variance
        )


def read_data(
    X: Table,
    y: Table,
    *,
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    error_variance: Table = None,
) -> Data:
    """Check and convert what a user passed, dropping rows with a missing value."""
    source = TableColumns(X, "X")
    columns, places, extra = assign_roles(X, source, coordinates, covariates, geometry)
    values, labels = _read_values(y, len(places))
    if coordinates is None and source.from_geometry == places.shape[1] == 3 and _are_heights(values, places):
        columns, places = replace(columns, coordinates=columns.coordinates[:2]), places[:, :2]
    errors = finite_or_missing("error_variance", 0.0 if error_variance is None else error_variance)
    if errors.shape not in ((), (len(places),)):
        raise LsmError(
            f"error_variance must be one number or one for each of X's {len(places)} rows, "
            f"not shape {errors.shape}"
        )
    name = getattr(y, "name", None) if labels is None else None
    data = Data(
        coordinates=places,
        values=values,
        covariates=extra,
        error_variance=np.broadcast_to(errors, len(places)),
        rows=np.arange(len(places), dtype=np.int64),
        columns=columns,
        labels=labels,
        name=str(name) if name else "value",
        given_rows=len(places),
    )
    missing = np.isnan(places).any(axis=1) | np.isnan(extra).any(axis=1) | np.isnan(errors)
    missing |= np.isnan(values).all(axis=1)
    if missing.all():
        raise LsmError(
            f"there is nothing to fit: none of the {len(places)} rows of X and y is free of missing values"
        )
    data = data.select(~missing)
    for label, column in zip(labels or (), data.values.T, strict=False):
        if np.isnan(column).all():
            raise LsmError(f"y's column {label!r} has no values; leave it out")
    order = data.to_core().canonical_order()
    if missing.any():
        warn(f"{missing.sum()} of {len(places)} rows have a missing value and were dropped")
    if not is_screened():
        others = source.others({*columns.coordinates, *columns.covariates}, len(places), data.rows)
        screen_data(data, geometry, others, keeps_codes=bool(settled(y, KEEPS_CODES)))
    return data.select(order)


def screen_data(data: Data, geometry: str, others: Mapping[str, Any], *, keeps_codes: bool = False) -> None:
    """The guards, for data in memory. `geometry` is the setting, and `others` are the unused columns."""
    columns, origin = data.columns, Origin()
    origin.keeps_codes, names = keeps_codes, columns.coordinate_names
    table = Measurements(
        coordinates=data.coordinates,
        covariates=data.covariates,
        values=data.values,
        coordinate_names=names,
        covariate_names=columns.covariate_names,
        value_names=[data.name] if data.labels is None else [str(label) for label in data.labels],
        others=others,
        rows=data.rows,
        geometry=data.geometry,
        crs=columns.crs,
    )
    screen(table, origin)
    if (
        geometry == "auto"
        and data.geometry == "plane"
        and (columns.crs is None or is_geographic(columns.crs))
    ):
        check_degrees_on_plane(data.coordinates, names)


def _are_heights(values: Floats, places: Floats) -> bool:
    """Whether the values are the points' own z, which is then no coordinate."""
    return values.shape[1] == 1 and np.allclose(values[:, 0], places[:, 2], rtol=1e-6, atol=0, equal_nan=True)


def _read_values(y: Table, count: int) -> tuple[Floats, tuple[Any, ...] | None]:
    if y is None:
        raise LsmError("lsm requires y to be passed, but the target y is None")
    values = finite_or_missing("y", y)
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise LsmError(f"y must have a value, or a row of values, for each place, not shape {values.shape}")
    if len(values) != count:
        raise LsmError(f"X has {count} rows but y has {len(values)}; they must have the same length")
    if 0 < (largest := np.nanmax(np.abs(values), initial=0.0)) < _SMALLEST_VALUES:
        raise LsmError(
            f"y's largest value is {largest:.3g} in size, and must be at least {_SMALLEST_VALUES:g}; "
            "give it in smaller units"
        )
    if values.ndim == 1:
        return values[:, None], None
    labels = column_labels(y) or range(values.shape[1])
    return values, tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
