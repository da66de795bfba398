"""The guards that all measurements meet, whether they come from a file, a frame or partitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsm._inputs.codes import check_codes, may_hold_codes
from lsm._inputs.places import check_area, check_strays, check_value_as_coordinate
from lsm._inputs.pooling import check_directions, check_pooling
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


def screen(table: Measurements, origin: Origin) -> None:
    """Warn of what would make the map wrong. A file's origin refuses a code for a missing value."""
    has_codes = []
    for columns, names, unlisted in (
        # Places on lines or in clusters repeat their extremes.
        (table.coordinates, table.coordinate_names, False),
        (table.covariates, table.covariate_names, True),
        (table.values, table.value_names, True),
    ):
        reported = 0
        for i in may_hold_codes(columns):
            if reported < _MOST_COLUMNS:
                reported += check_codes(origin, names[i], columns[:, i], table.rows, unlisted=unlisted)
        has_codes.append(reported > 0)
    with np.errstate(all="ignore"):
        if not has_codes[0]:
            check_strays(origin, table.coordinates, table.rows, table.geometry)
        check_area(origin, table.coordinates, table.coordinate_names, table.crs)
        check_value_as_coordinate(origin, table.coordinates, table.coordinate_names, table.values)
        check_pooling(origin, table.coordinates, table.values, table.others, table.geometry)
        for name, column in zip(table.value_names[:_MOST_COLUMNS], table.values.T, strict=False):
            check_directions(origin, name, column)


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
