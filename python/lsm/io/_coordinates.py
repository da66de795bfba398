"""Finding columns by name, and deciding what the coordinates are."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lsm._runtime.typing import Floats
from lsm.io._crs import WGS84, is_geographic, parse_crs, same_crs
from lsm.io._source import Source, listed, option, quoted
from lsm.io._spelling import axis_of, folded, without_unit

_NAME_THEM = "name them with --x and --y (in Python, x= and y=)"


def matching_columns(source: Source, wanted: str) -> list[str]:
    """The columns of that exact name, or else in any letter case, or else but for a unit in brackets."""
    if wanted in source.columns:
        return [wanted]
    key = folded(wanted)
    names = source.columns
    return [n for n in names if folded(n) == key] or [n for n in names if without_unit(n) == key]


def find_column(source: Source, wanted: str, role: str) -> str:
    matches = matching_columns(source, str(wanted))
    if len(matches) > 1:
        raise source.error(f"{role} {quoted(wanted)} could be any of {listed(matches)}; give one in full")
    if not matches:
        raise source.error(
            f"there is no column {quoted(wanted)} for {role}; the columns are {listed(source.columns)}"
        )
    return matches[0]


def find_coordinates(
    source: Source, given: Sequence[str | None], taken: Collection[str], degrees: bool | None
) -> list[str]:
    """The columns for x, y and z: those `given`, and the rest by their usual names.

    `degrees` says whether longitude and latitude are expected, which settles a file with both kinds.
    """
    x, y, z = (
        None if name is None else find_column(source, name, role)
        for name, role in zip(given, "xyz", strict=True)
    )
    free = [name for name in source.columns if name not in taken and name not in (x, y, z)]
    if x is None and y is None:
        found = list(source.coordinates) or _usual_pair(source, free, degrees)
    elif x is not None and y is not None:
        found = [x, y]
    else:
        found = _complete_pair(source, free, x, y)
    for axis, name in enumerate(found):
        if len(found) == 2 and axis_of(name) == ("degrees", 1 - axis):
            raise source.error(
                f"{quoted(name)} was given as {'xy'[axis]}, but x is the longitude and y the latitude; "
                "exchange --x and --y"
            )
    if z is not None and len(found) == 1:
        raise source.error(f"z needs two other coordinates; {_NAME_THEM}")
    return found if z is None else [*found, z]


def _named(names: Sequence[str], axis: int, kind: str | None = None) -> list[str]:
    return [n for n in names if (usual := axis_of(n)) and usual[1] == axis and kind in (None, usual[0])]


def _usual_pair(source: Source, free: Sequence[str], degrees: bool | None) -> list[str]:
    pairs = {
        kind: (_named(free, 0, kind), _named(free, 1, kind))
        for kind in ("degrees", "compass", "letters", "initials")
    }
    pairs = {kind: pair for kind, pair in pairs.items() if all(pair)}
    if len(pairs) > 1:
        # Beside other coordinates, N is more likely nitrogen.
        pairs.pop("initials", None)
    if degrees is not None:
        pairs = {kind: pair for kind, pair in pairs.items() if (kind == "degrees") == degrees} or pairs
    candidates = [name for pair in pairs.values() for names in pair for name in names]
    if len(candidates) > 2:
        raise source.error(f"the coordinates could be any of {listed(candidates)}; {_NAME_THEM}")
    if candidates:
        return candidates
    if len(free) == 1 and _named(free, 0, "letters"):
        return list(free)
    raise source.error(f"no coordinates were found among the columns {listed(source.columns)}; {_NAME_THEM}")


def _complete_pair(source: Source, free: Sequence[str], x: str | None, y: str | None) -> list[str]:
    usual = axis_of(x or y or "")
    partners = _named(free, int(y is None), usual[0] if usual else None)
    if len(partners) == 1:
        return [x or partners[0], y or partners[0]]
    if x is not None and not partners:
        return [x]
    raise source.error(f"only one coordinate was given, and the other is not evident; {_NAME_THEM}")


def named_as_degrees(names: Sequence[str]) -> bool:
    return [axis_of(name) for name in names[:2]] == [("degrees", 0), ("degrees", 1)]


def settle_crs(source: Source, coordinates: Mapping[str, Floats], given: object) -> str | None:
    """The CRS of the coordinates: the one given, or the file's, or WGS 84 for longitude and latitude."""
    names = list(coordinates)
    in_degrees = named_as_degrees(names)
    from_geometry = tuple(names[:2]) == source.coordinates
    # A layer's CRS describes its geometry, and says nothing of other columns.
    own = source.crs if from_geometry or not source.coordinates else None
    if given is None:
        if own is None and in_degrees:
            source.notes.append("No CRS was given, so longitude and latitude are taken to be WGS 84.")
            return WGS84
        return own
    crs = parse_crs(given)
    if in_degrees and not crs.is_geographic and not (np.abs(coordinates[names[1]]) > 90).any():
        raise source.error(
            f"{listed(names[:2])} are longitude and latitude, but the CRS given, {crs.name}, is projected; "
            "--crs (in Python, crs=) describes the file's coordinates, so leave it out"
        )
    if own is not None and not same_crs(own, crs):
        source.caution(f"the file's own CRS, {parse_crs(own).name}, was replaced by {crs.name}")
    return str(crs.to_wkt())


def settle_geometry(source: Source, coordinates: Mapping[str, Floats], crs: object) -> str:
    """The sphere for a geographic CRS, after checking that the coordinates can be degrees."""
    if crs is None or not is_geographic(crs):
        return "plane"
    if len(coordinates) != 2:
        raise source.error(
            f"longitude and latitude are two coordinates, but there are {len(coordinates)}; "
            "use a depth or height as a covariate, or project the points"
        )
    for axis, (name, values) in reversed(list(enumerate(coordinates.items()))):
        check_degrees(source, name, values, axis)
    return "sphere"


def check_degrees(source: Source, name: str, values: Floats, axis: int) -> None:
    # Tracks that cross the date line are often continued past 360.
    kind, limit = ("latitude", 90) if axis else ("longitude", 720)
    beyond = np.abs(values) > limit
    if beyond.any():
        first = int(beyond.argmax())
        raise source.error(
            f"{values[first]:.10g} cannot be a {kind}, which lies within ±{limit}; correct the cell or leave "
            f"it out with {option('skip_rows', [int(source.rows[first])])}, exchange the columns' names if "
            "they are swapped, or give the --crs of projected coordinates",
            row=source.rows[first],
            column=name,
        )
