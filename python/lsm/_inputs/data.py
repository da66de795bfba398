"""Checked observations and targets, as every method receives them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._core import kriging as core
from lsm._inputs.codes import find_codes, may_hold_codes
from lsm._inputs.columns import Columns, assign_roles
from lsm._inputs.crs import is_geographic
from lsm._inputs.places import check_degrees_on_plane, check_targets
from lsm._inputs.roles import read_censoring, without_unused_classes
from lsm._inputs.screening import Measurements, is_screened, screen
from lsm._inputs.tables import KEEPS_CODES, TableColumns, column_labels, settled
from lsm._inputs.wording import Origin
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table

# Fits square the squared values, which for smaller ones would round to zero.
_SMALLEST_VALUES = 1e-60
# A target's covariate is warned of if it lies beyond the data's by so many times their range.
_FAR_RANGES = 10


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
    #: -1 where the truth lies below the value, 1 where above, and else 0. `None` if no row was marked.
    censoring: NDArray[np.int8] | None = None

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

    @property
    def row_wise(self) -> dict[str, Any]:
        """The arrays that have an entry for each row, by name."""
        names = ("coordinates", "values", "covariates", "error_variance", "rows", "censoring")
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def shaped(self, array: Floats) -> Floats:
        """Drop the last axis, that of the columns, if `y` was flat."""
        return array[..., 0] if self.labels is None else array

    def select(self, index: Any) -> Data:
        """Some of the rows, by a mask or by rising positions."""
        return replace(self, **{name: array[index] for name, array in self.row_wise.items()})

    def read_targets(self, table: Table) -> tuple[Floats, Floats]:
        """The coordinates and the covariates of places to predict at, with NaN where missing."""
        if is_screened():
            return self.columns.read(table, warns=False)
        points, covariates = self.columns.read(table, data=self.coordinates)
        cure = "give them in the data's units, CRS and order of coordinates"
        check_targets(points, self.coordinates, self.geometry, "the places in X", cure)
        with_codes = set()
        for i in may_hold_codes(covariates) if len(covariates) else ():
            if self.columns.roles[i].kind == "class" or self.columns.roles[i].dates:
                continue
            # Beside the data's own values, a code stands out even in a single row.
            known = self.covariates[:: len(self) // 1000 + 1, i]
            for code in find_codes(np.append(known, covariates[:, i]), unlisted=False):
                if code.value not in known and (
                    rows := np.flatnonzero(covariates[:, i] == code.value).tolist()
                ):
                    with_codes.add(int(i))
                    Origin().report_code(
                        code.finding, code.typed, True, rows, self.columns.covariate_names[i]
                    )
        self._warn_of_far_covariates(covariates, with_codes)
        return points, covariates

    def _warn_of_far_covariates(self, covariates: Floats, explained: set[int]) -> None:
        for i, (name, role) in enumerate(zip(self.columns.covariate_names, self.columns.roles, strict=True)):
            if role.kind != "number" or i in explained:
                continue
            low, high = np.fmin.reduce(self.covariates[:, i]), np.fmax.reduce(self.covariates[:, i])
            beyond = np.maximum(low - covariates[:, i], covariates[:, i] - high)
            if low < high and (far := np.sum(beyond > _FAR_RANGES * (high - low))):
                warn(
                    f"at {far:,} of the targets the covariate {name!r} lies far outside the data's "
                    f"{low:.4g} to {high:.4g}, so its effect there is a guess; check its units"
                )

    def canonical_order(self) -> Indices:
        """The crate's order, with gaps last in their column, and with censoring to break the last ties."""
        data = self
        if (gaps := np.isnan(self.covariates)).any():
            last = np.nextafter(np.fmax.reduce(self.covariates, axis=0, initial=0.0), np.inf)
            data = replace(self, covariates=np.where(gaps, last, self.covariates))
        if self.censoring is None:
            return data.to_core().canonical_order()
        first = np.argsort(self.censoring, kind="stable")
        return np.asarray(first[data.select(first).to_core().canonical_order()], np.int64)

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
    time: ColumnChoice = None,
    exposure: ColumnChoice = None,
    trials: ColumnChoice = None,
    below_limit: Table = None,
    above_limit: Table = None,
    takes_classes: bool = False,
    keeps_gaps: bool = False,
    sphere_by_names: bool = False,
) -> Data:
    """Check and convert what a user passed, dropping rows with a missing value.

    With `takes_classes`, covariates of text or of a categorical type are classes. With `keeps_gaps`, a row
    that lacks a covariate is kept, with NaN. With `sphere_by_names`, `geometry="auto"` takes columns that are
    named as longitude and latitude to be on the sphere.
    """
    source = TableColumns(X, "X")
    columns, places, extra = assign_roles(
        X,
        source,
        coordinates,
        covariates,
        geometry,
        {"time": time, "exposure": exposure, "trials": trials},
        takes_classes=takes_classes,
        sphere_by_names=sphere_by_names,
    )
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
        censoring=read_censoring(below_limit, above_limit, values),
    )
    missing = ~columns.complete(places, extra, keeps_gaps) | np.isnan(errors) | np.isnan(values).all(axis=1)
    if missing.all():
        raise LsmError(
            f"there is nothing to fit: none of the {len(places)} rows of X and y is free of missing values"
        )
    data = data.select(~missing)
    if missing.any():
        roles, codes = without_unused_classes(columns.roles, data.covariates)
        data = replace(data, columns=replace(columns, roles=roles), covariates=codes)
    if data.censoring is not None and not data.censoring.any():
        data = replace(data, censoring=None)
    for label, column in zip(labels or (), data.values.T, strict=False):
        if np.isnan(column).all():
            raise LsmError(f"y's column {label!r} has no values; leave it out")
    order = data.canonical_order()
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
        roles=columns.roles,
        censoring=data.censoring,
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


def _cure_for_text(y: Table) -> str | None:
    """For a column with a laboratory's limits, or with nothing but words."""
    cells = y if getattr(y, "ndim", 0) == 1 or isinstance(y, list | tuple) else ()
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    if any(text.startswith(tuple("<>≤≥")) for text in texts):
        return (
            "give each limit as a number and mark its row in below_limit or above_limit, as "
            'lsm.io.read_samples(..., censored="model") does'
        )
    if len(texts) > 1 and not any(text[:1].isdigit() for text in texts):
        return "if the words are classes, use KrigingClassifier"
    return None


def _read_values(y: Table, count: int) -> tuple[Floats, tuple[Any, ...] | None]:
    if y is None:
        raise LsmError("lsm requires y to be passed, but the target y is None")
    try:
        values = finite_or_missing("y", y)
    except LsmError as error:
        if (cure := _cure_for_text(y)) is None:
            raise
        raise type(error)(f"{error}; {cure}") from None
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
