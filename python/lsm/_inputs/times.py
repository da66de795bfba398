"""Columns of times. Numbers stay as they are, and dates become days since 1970-01-01 UTC."""

from __future__ import annotations

import datetime
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.classes import as_array, without_blanks
from lsm._inputs.wording import one_line, quoted
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

_MICROSECONDS_A_DAY = 86_400e6
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:?\d\d(:?\d\d(\.\d+)?)?)? ?(?P<zone>Z|[+-]\d\d(:?\d\d)?)?)?)?")


class Times(NamedTuple):
    #: NaN where missing. Dates with no zone are counted as if they were in UTC.
    values: Floats
    dates: bool = False
    zone: str | None = None


def read_times(what: str, cells: Any) -> Times:
    """Numbers, durations (in days), dates, date-times with or without a zone, or ISO 8601 text."""
    import pandas as pd

    if isinstance(getattr(cells, "dtype", None), pd.DatetimeTZDtype):
        index = pd.DatetimeIndex(cells)
        return Times(_days(index.tz_convert(None).to_numpy()), True, zone_name(index.tz))
    array = as_array(cells)
    if array.dtype.kind == "M":
        # polars and Arrow hand NumPy the times in UTC.
        zone = getattr(getattr(cells, "dtype", None), "time_zone", None)
        return Times(_days(array), True, zone or getattr(getattr(cells, "type", None), "tz", None))
    if array.dtype.kind == "m":
        return Times(_days(array))
    if array.dtype.kind not in "OUST":
        return Times(finite_or_missing(what, array))
    array = without_blanks(array)
    try:
        positions, distinct = pd.factorize(array.ravel())
    except TypeError as error:
        raise LsmError(f"{what} must hold a number or a date in each row: {error}") from None
    found = _read_objects(what, list(distinct))
    return found._replace(values=np.append(found.values, np.nan)[positions].reshape(array.shape))


def _read_objects(what: str, cells: list[Any]) -> Times:
    import pandas as pd

    if cells and all(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in cells):
        return Times(_days(pd.to_timedelta(cells).to_numpy()))
    if all(map(_is_number, cells)):
        return Times(finite_or_missing(what, cells))
    stamps = [_stamp(what, cell) for cell in cells]
    zones = {None if stamp.tzinfo is None else zone_name(stamp.tzinfo) for stamp in stamps}
    if None in zones and len(zones) > 1:
        naive, zoned = (next(s for s in stamps if (s.tzinfo is None) == lacks) for lacks in (True, False))
        raise LsmError(
            f"{what} has times with a zone, such as {zoned}, and without one, such as {naive}; "
            "give a zone for all or for none"
        )
    moments = np.array([stamp.to_datetime64().astype("M8[us]") for stamp in stamps])
    # Offsets that change with the season name no zone.
    return Times(_days(moments), True, zones.pop() if len(zones) == 1 else "UTC")


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return not isinstance(cell, np.datetime64)


def _stamp(what: str, cell: Any) -> pd.Timestamp:
    import pandas as pd

    if isinstance(cell, pd.Period):
        return cell.start_time
    if isinstance(cell, str) and _ISO.fullmatch(cell.strip()):
        try:
            return pd.Timestamp(cell.strip())
        except ValueError as error:
            raise LsmError(f"{what} has {quoted(cell)}, which is no date; correct it") from error
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    if _is_number(cell):
        raise LsmError(f"{what} has the number {cell} among its dates; give only dates, or only numbers")
    raise LsmError(
        f"{what} has {quoted(cell)}, which is neither a number nor a date such as 2024-01-31 or "
        "2024-01-31T14:30+01:00; convert the column with pandas.to_datetime(..., format=...)"
    )


def _days(moments: NDArray[Any]) -> Floats:
    """By way of microseconds, so that a moment gives the same number in every type."""
    counts = moments.astype(f"{moments.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(moments), np.nan, counts / _MICROSECONDS_A_DAY)


def zone_name(zone: Any) -> str:
    """A name that pandas takes back, such as Europe/Paris or UTC+01:00."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    # dateutil knows a zone only by its file.
    return str(getattr(zone, "_filename", "UTC")).rpartition("zoneinfo/")[2]


def as_dates(days: Floats, zone: str | None) -> pd.DatetimeIndex:
    """The moments, to the millisecond, in their zone."""
    import pandas as pd

    known = ~np.isnan(days)
    moments = (
        np.round(np.where(known, days, 0) * (_MICROSECONDS_A_DAY / 1000)).astype(np.int64).astype("M8[ms]")
    )
    index = pd.DatetimeIndex(np.where(known, moments, np.datetime64("NaT", "ms")))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def time_text(times: pd.Index[Any]) -> list[str]:
    """Numbers, or dates in ISO 8601 with no clock time if all are at midnight."""
    import pandas as pd

    if not isinstance(times, pd.DatetimeIndex):
        return [f"{each:.12g}" for each in times]
    are_days = bool((times.tz_localize(None) == times.tz_localize(None).normalize()).all())
    return [each.date().isoformat() if are_days else each.isoformat() for each in times]


def times_like(what: str, cells: Any, dates: bool, zone: str | None) -> Floats:
    """Times on the scale of the data's. Those with no zone are taken to be in the data's zone."""
    found = read_times(what, cells)
    if np.isnan(found.values).all():
        return found.values
    if found.dates != dates:
        given, wanted = ("dates", "numbers") if found.dates else ("numbers", "dates")
        raise LsmError(f"{what} has {given}, but the data's times are {wanted}; give {wanted} here too")
    if found.zone is not None and zone is None:
        raise LsmError(
            f"{what} is in the time zone {found.zone}, but the data's times have no zone; give the data's "
            "clock times with no zone, as .dt.tz_convert(zone).dt.tz_localize(None) does"
        )
    if zone is None or found.zone is not None:
        return found.values
    try:
        local = as_dates(found.values.ravel(), None).tz_localize(zone)
    except Exception as error:
        # The error's class depends on the version of pandas.
        raise LsmError(
            f"{what} has no time zone, and cannot be put in the data's, {zone} ({one_line(error)}); "
            "give these times with their zone"
        ) from error
    return _days(local.tz_convert(None).to_numpy()).reshape(found.values.shape)


def packed_dates(values: Floats) -> str | None:
    """The format, if the numbers are dates with their digits run together, such as 20240131."""
    known = values[~np.isnan(values)]
    if not len(known) or (known != np.round(known)).any():
        return None
    for spelling, months, days in (("%Y%m%d", known // 100, known % 100), ("%Y%m", known, np.ones(1))):
        is_month = (months >= 1800_00) & (months < 2200_00) & (months % 100 >= 1) & (months % 100 <= 12)
        if is_month.all() and ((days >= 1) & (days <= 31)).all():
            return spelling
    return None
