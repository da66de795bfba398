"""The guards that all measurements meet, whether they come from a file, a frame or partitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.classes import doubt_about_classes
from lsm._inputs.codes import check_codes, may_hold_codes
from lsm._inputs.places import check_area, check_strays, check_value_as_coordinate
from lsm._inputs.pooling import check_directions, check_pooling
from lsm._inputs.roles import Role
from lsm._inputs.times import packed_dates
from lsm._inputs.wording import Origin
from lsm._runtime.typing import Floats, Indices

_IS_SCREENED = ContextVar("is_screened", default=False)
#: Of many columns of values, only the first few are checked by name, or reported for their codes.
_MOST_COLUMNS = 5


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """A table's complete rows, with each column in its role."""

    coordinates: Floats
    covariates: Floats
    values: Floats
    coordinate_names: Sequence[str]
    covariate_names: Sequence[str]
    value_names: Sequence[str]
    #: The columns that have no role.
    others: Mapping[str, Any]
    #: The rows' numbers, as their origin counts them.
    rows: Indices
    geometry: str
    crs: str | None
    #: One for each of the covariates.
    roles: Sequence[Role]
    censoring: NDArray[np.int8] | None = None
    #: The values are numbers, or the codes of classes.
    value_role: Role = field(default_factory=Role)


def screen(table: Measurements, origin: Origin) -> None:
    """Warn of what would make the map wrong. A file's origin refuses a code for a missing value."""
    # Places on lines or in clusters repeat their extremes, and so do times and numbers of trials.
    has_codes = _check_codes(origin, table, table.coordinates, table.coordinate_names, unlisted=False)
    for is_covariate in (True, False):
        chosen = [
            i
            for i, role in enumerate(table.roles)
            if role.is_covariate == is_covariate and role.kind != "class" and not role.dates
        ]
        names = [table.covariate_names[i] for i in chosen]
        _check_codes(origin, table, table.covariates[:, chosen], names, unlisted=is_covariate)
    # A limit is repeated by its nature.
    measured = (
        table.values if table.censoring is None else np.where(table.censoring[:, None], np.nan, table.values)
    )
    if table.value_role.kind != "class":
        _check_codes(origin, table, measured, table.value_names, unlisted=True)
    elif doubt := doubt_about_classes(table.value_role.labels, len(measured)):
        origin.caution(doubt, column=table.value_names[0])
    for name, role, column in zip(table.covariate_names, table.roles, table.covariates.T, strict=True):
        if doubt := _doubt(role, column):
            origin.caution(doubt, column=name)
    kinds = [role.kind for role in table.roles]
    with np.errstate(all="ignore"):
        if not has_codes:
            check_strays(origin, table.coordinates, table.rows, table.geometry)
        check_area(origin, table.coordinates, table.coordinate_names, table.crs)
        check_value_as_coordinate(origin, table.coordinates, table.coordinate_names, table.values)
        keys = table.covariates[:, [kind in ("class", "time") for kind in kinds]]
        check_pooling(
            origin, table.coordinates, table.values, table.others, table.geometry, keys, "time" in kinds
        )
        for name, column in zip(table.value_names[:_MOST_COLUMNS], table.values.T, strict=False):
            check_directions(origin, name, column)


def _check_codes(
    origin: Origin, table: Measurements, columns: Floats, names: Sequence[str], *, unlisted: bool
) -> bool:
    reported = 0
    for i in may_hold_codes(columns):
        if reported < _MOST_COLUMNS:
            reported += check_codes(origin, names[i], columns[:, i], table.rows, unlisted=unlisted)
    return reported > 0


def _doubt(role: Role, column: Floats) -> str | None:
    if np.isnan(column).all():
        return "every cell is empty, so nothing can be learnt from it; leave it out"
    if role.kind == "class":
        return doubt_about_classes(role.labels, len(column))
    if role.kind == "time" and not role.dates and (spelling := packed_dates(column)):
        return (
            f"numbers such as {column[0]:.0f} look like dates, but were taken as they are, so that time "
            f"jumps at the turn of a year; convert them with pandas.to_datetime(..., format={spelling!r})"
        )
    return None


@contextmanager
def already_screened() -> Iterator[None]:
    """Within the block, data and targets are not screened: the caller has done that, in its own words."""
    token = _IS_SCREENED.set(True)
    try:
        yield
    finally:
        _IS_SCREENED.reset(token)


def is_screened() -> bool:
    return _IS_SCREENED.get()
