"""Finding columns by name, and deciding what the coordinates are."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lsm._inputs.crs import WGS84, calls_northing_x, can_be_degrees, is_geographic, parse_crs, same_crs
from lsm._inputs.names import KINDS, axis_of, find_pair, folded, without_unit
from lsm._inputs.places import glance, share_in_area
from lsm._inputs.wording import listed, option, quoted
from lsm._runtime.typing import Floats
from lsm.io._source import Source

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


def _named(names: Sequence[str], axis: int, kind: str | None = None, *, described: bool = False) -> list[str]:
    axes = {name: axis_of(name, described=described) for name in names}
    return [name for name, usual in axes.items() if usual and usual[1] == axis and kind in (None, usual[0])]


def _usual_pair(source: Source, free: Sequence[str], degrees: bool | None) -> list[str]:
    for described in (False, True):
        found = {kind: [_named(free, axis, kind, described=described) for axis in (0, 1)] for kind in KINDS}
        pairs = {kind: pair for kind, pair in found.items() if all(pair)}
        if pairs.keys() - {"initials"}:
            break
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
    if not partners and usual is None and (usual := axis_of(x or y or "", described=True)):
        partners = _named(free, int(y is None), usual[0], described=True)
    if len(partners) == 1:
        return [x or partners[0], y or partners[0]]
    if x is not None and not partners:
        return [x]
    raise source.error(f"only one coordinate was given, and the other is not evident; {_NAME_THEM}")


def _are_degrees(coordinates: Mapping[str, Floats]) -> bool:
    """By usual names whatever the numbers, so that a wrong one is refused; by longer names if they fit."""
    names = list(coordinates)[:2]
    if [axis_of(name) for name in names] == [("degrees", 0), ("degrees", 1)]:
        return True
    return find_pair(names) == ("degrees", 0, 1) and can_be_degrees(_points(coordinates))


def _points(coordinates: Mapping[str, Floats]) -> Floats:
    return np.column_stack(list(coordinates.values())[:2])


def settle_crs(source: Source, coordinates: Mapping[str, Floats], given: object, geometry: str) -> str | None:
    """The CRS of the coordinates: the one given, or the file's, or WGS 84 for longitude and latitude."""
    names = list(coordinates)
    in_degrees = _are_degrees(coordinates)
    from_geometry = tuple(names[:2]) == source.coordinates
    # A layer's CRS describes its geometry, and says nothing of other columns.
    own = source.crs if from_geometry or not source.coordinates else None
    if given is None:
        if geometry == "plane" and not can_be_degrees(_points(coordinates)):
            return None if own is None or is_geographic(own) else own
        if own is None and (in_degrees or geometry == "sphere"):
            source.notes.append("No CRS was given, so longitude and latitude are taken to be WGS 84.")
            return WGS84
        return own
    crs = parse_crs(given)
    if (
        in_degrees
        and geometry != "plane"
        and not crs.is_geographic
        and not (np.abs(coordinates[names[1]]) > 90).any()
    ):
        raise source.error(
            f"{listed(names[:2])} are longitude and latitude, but the CRS given, {crs.name}, is projected; "
            "--crs (in Python, crs=) describes the file's coordinates, so leave it out"
        )
    if own is not None and not same_crs(own, crs):
        source.caution(f"the file's own CRS, {parse_crs(own).name}, was replaced by {crs.name}")
    return str(crs.to_wkt())


def east_first(source: Source, coordinates: dict[str, Floats], crs: str | None) -> dict[str, Floats]:
    """Columns that were found as x and y, exchanged if the CRS's X is the northing and the places agree.

    Surveyors follow the CRS's letters, and GIS programs always write the easting as X.
    """
    names = list(coordinates)
    if crs in (None, WGS84) or source.coordinates or find_pair(names[:2]) != ("letters", 0, 1):
        return coordinates
    if not calls_northing_x(crs) or not len(some := glance(_points(coordinates))):
        return coordinates
    as_named, exchanged = share_in_area(some, crs), share_in_area(some[:, ::-1], crs)
    fact = f"X is the northing in {parse_crs(crs).name}"
    if exchanged > 0.5 >= as_named:
        source.note(f"{fact}, so {quoted(names[1])} runs east.")
        return {name: coordinates[name] for name in [names[1], names[0], *names[2:]]}
    if exchanged > 0.5:
        source.caution(
            f"{fact}, but {quoted(names[0])} was taken to run east, as a GIS writes it, and both fit that "
            f"CRS's area; {source.exchanging(names[:2])} if it runs north, and else "
            f"{source.exchanging(names[1::-1])}"
        )
    return coordinates


def settle_geometry(source: Source, coordinates: Mapping[str, Floats], crs: object, geometry: str) -> str:
    """The sphere if asked for or if the CRS is geographic, once the coordinates prove to be degrees."""
    if geometry == "plane" or (geometry == "auto" and (crs is None or not is_geographic(crs))):
        return "plane"
    if len(coordinates) != 2:
        raise source.error(
            f"longitude and latitude are two coordinates, but there are {len(coordinates)}; use a depth or "
            f"height as a covariate, project the points, or give {option('geometry', 'plane')}"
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
            f"{values[first]:.10g} cannot be a {kind}, which lies within ±{limit}; correct the cell or "
            f"{source.leaving_out(source.rows[[first]].tolist())}, exchange the columns' names if they are "
            f"swapped, or give the --crs of projected coordinates, or {option('geometry', 'plane')} for a "
            "local grid",
            row=source.rows[first],
            column=name,
        )
