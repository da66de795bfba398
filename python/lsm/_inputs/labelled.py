"""What an xarray object says of its axes and its CRS, by the CF conventions or by usual names."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from lsm._inputs.crs import crs_text, parse_crs, stated_crs
from lsm._inputs.names import axis_of, find_pair
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require

_STANDARD_NAMES = (
    ("longitude", "grid_longitude", "projection_x_coordinate"),
    ("latitude", "grid_latitude", "projection_y_coordinate"),
)
#: CF's spellings of degrees_east and degrees_north.
_DEGREES = tuple(
    {f"degree{plural}{joint}{way}" for plural in ("", "s") for joint in ("", "_") for way in ways}
    for ways in (("east", "e"), ("north", "n"))
)


def _attribute(labelled: Any, dimension: Hashable, name: str) -> str:
    return str(labelled[dimension].attrs.get(name, "")).strip().lower()


def horizontal_dimensions(labelled: Any, among: Iterable[Hashable]) -> tuple[Hashable, Hashable] | None:
    """The dimensions that run east and north, by their attributes or else by their names."""
    dimensions = list(among)
    east, north = (
        [
            each
            for each in dimensions
            if _attribute(labelled, each, "axis") == "xy"[axis]
            or _attribute(labelled, each, "standard_name") in _STANDARD_NAMES[axis]
            or _attribute(labelled, each, "units") in _DEGREES[axis]
        ]
        for axis in (0, 1)
    )
    if len(east) == len(north) == 1 and east != north:
        return east[0], north[0]
    pair = find_pair([str(each) for each in dimensions])
    return None if pair is None else (dimensions[pair.east], dimensions[pair.north])


def is_in_degrees(labelled: Any, north: Hashable) -> bool:
    """Whether that dimension is a latitude."""
    is_called_so = (
        _attribute(labelled, north, "units") in _DEGREES[1]
        or _attribute(labelled, north, "standard_name") == "latitude"
        or axis_of(str(north), described=True) == ("degrees", 1)
    )
    return is_called_so and bool(abs(labelled[north]).max() <= 90.001)


def labelled_crs(labelled: Any) -> str | None:
    """The attribute `crs`, or else the grid mapping of a DataArray or of a Dataset's variables."""
    if (own := labelled.attrs.get("crs")) is not None:
        try:
            return crs_text(own)
        except LsmError:
            # Other programs put a variable's name or a remark there.
            pass
    arrays = list(labelled.data_vars.values()) if hasattr(labelled, "data_vars") else [labelled]
    held = labelled.variables if hasattr(labelled, "data_vars") else labelled.coords
    names = [each.attrs.get("grid_mapping") or each.encoding.get("grid_mapping") for each in arrays]
    # Arithmetic drops the attribute, and keeps the mapping.
    for name in [*(str(name).split(":")[0].strip() for name in names if name), "spatial_ref", "crs"]:
        if name in held and (crs := _mapped_crs(held[name].attrs)):
            return crs
    return next((_mapped_crs(each.attrs) for each in arrays if "crs_wkt" in each.attrs), None)


def _mapped_crs(mapping: dict[str, Any]) -> str | None:
    if text := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        return stated_crs(parse_crs(text))
    if "grid_mapping_name" not in mapping:
        return None
    pyproj = require("pyproj", "a grid mapping")
    try:
        return stated_crs(pyproj.CRS.from_cf(mapping))
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return None
