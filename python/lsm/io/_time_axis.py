"""A grid's dimension of time, as each format holds it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsm._inputs.times import time_text

if TYPE_CHECKING:
    import xarray as xr

#: The attribute of an axis in UTC that names the zone in which to write its labels.
LOCAL_ZONE = "local_time_zone"
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def time_dimensions(grid: xr.Dataset, variables: list[str]) -> list[str]:
    """Those that are marked as time, and that all the variables have."""
    marked = [str(name) for name in grid.dims if name in grid.coords and grid[name].attrs.get("axis") == "T"]
    return [name for name in marked if all(name in grid[each].dims for each in variables)]


def axis_labels(axis: xr.DataArray) -> list[Any]:
    """A dimension's labels, with dates in ISO 8601."""
    if axis.dtype.kind != "M":
        return list(axis.to_numpy().tolist())
    moments = pd.DatetimeIndex(axis.to_numpy())
    if axis.attrs.get("time_zone") == "UTC":
        moments = moments.tz_localize("UTC").tz_convert(axis.attrs.get(LOCAL_ZONE, "UTC"))
    return list(time_text(moments))


def cf_times(moments: NDArray[Any]) -> tuple[NDArray[np.float64], dict[str, str]]:
    """The numbers and the attributes of a CF time axis, in the longest unit that keeps them whole."""
    seconds = (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    unit = next((name for name, length in _SECONDS.items() if not (seconds % length).any()), "seconds")
    return seconds / _SECONDS[unit], {
        "units": f"{unit} since 1970-01-01 00:00:00",
        "calendar": "proleptic_gregorian",
    }
