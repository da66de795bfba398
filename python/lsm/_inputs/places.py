"""Places that cannot be meant: strays among the data, targets far from them, and units that do not agree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lsm._inputs.crs import WGS84, can_be_degrees, is_geographic, registered, reproject, wrap_longitudes
from lsm._inputs.names import find_pair
from lsm._inputs.wording import Origin, listed_rows, point_text
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices

# The IUGG's mean radius, as in the crate.
EARTH_RADIUS_KM = 6371.0088
#: Targets are far at this many diagonals of the data's box from it, or at one if a usual mistake explains it.
FAR = 5.0
#: Rows are strays if they lie this many times as far from the data's centre as all the others do.
_STRAY, _EXPLAINED_STRAY = 20.0, 4.0
#: Fewer places have no extent to speak of.
_FEWEST = 10
#: A first look at a large table takes about this many rows.
_GLANCE = 1000
# The international foot, in metres.
_FOOT = 0.3048
#: Degrees on the plane get a warning once a degree of longitude is this much shorter than one of latitude.
_DISTORTION = 0.9


def embedded(points: Floats, geometry: str) -> Floats:
    """Points between which distances are straight lines: on the sphere, in 3-D and in kilometres."""
    if geometry != "sphere":
        return points
    lon, lat = np.radians(points).T
    along_equator = EARTH_RADIUS_KM * np.cos(lat)
    return np.column_stack(
        [along_equator * np.cos(lon), along_equator * np.sin(lon), EARTH_RADIUS_KM * np.sin(lat)]
    )


def glance(points: Floats) -> Floats:
    """Some rows from all through the table, none with a missing coordinate."""
    some = points[:: len(points) // _GLANCE + 1]
    return some[np.isfinite(some).all(axis=1)]


class Extent:
    """The box around some places."""

    def __init__(self, places: Floats, geometry: str) -> None:
        self._places, self._geometry = places, geometry
        corners = embedded(places, geometry)
        self._low, self._high = corners.min(axis=0), corners.max(axis=0)
        self.diagonal = float(np.hypot.reduce(self._high - self._low))

    def __str__(self) -> str:
        return f"from {point_text(self._places.min(axis=0))} to {point_text(self._places.max(axis=0))}"

    def gaps(self, points: Floats) -> Floats:
        """How far each point lies outside, in diagonals."""
        with np.errstate(all="ignore"):
            inner = embedded(points, self._geometry)
            outside = np.maximum(np.maximum(self._low - inner, inner - self._high), 0)
            return np.asarray(np.hypot.reduce(outside, axis=1) / self.diagonal)

    def gap(self, points: Floats) -> float:
        """The gap that over half of the points reach."""
        return float(np.sort(self.gaps(points))[(len(points) - 1) // 2])

    def mistake(self, points: Floats) -> str | None:
        """The usual mistake that would explain why the points lie elsewhere."""
        for cause, repaired in self._repairs(points):
            if self.gap(repaired) < 0.1:
                return cause
        if self._geometry == "plane" and points.shape[1] > 1:
            if can_be_degrees(points) and np.abs(self._places[:, :2]).max() > 1e4 and points.any():
                return "they look like degrees"
            if can_be_degrees(self._places) and np.abs(points[:, :2]).min() > 1e4:
                return "they look projected, while the data look like degrees"
        return None

    def _repairs(self, points: Floats) -> Iterator[tuple[str, Floats]]:
        if points.shape[1] > 1:
            yield "their two coordinates seem exchanged", points[:, [1, 0, *range(2, points.shape[1])]]
        # Around the origin, a sign or a factor would explain any place.
        if self.gap(np.zeros((1, points.shape[1]))) < 0.5:
            return
        for signs in 1 - 2 * np.eye(points.shape[1]):
            yield "a coordinate seems to have the wrong sign", points * signs
        if self._geometry == "plane":
            for factor, units in ((1000, ("kilometres", "metres")), (_FOOT, ("feet", "metres"))):
                yield "they seem to be in {}, and the data in {}".format(*units), points * factor
                yield "they seem to be in {1}, and the data in {0}".format(*units), points / factor


def far_from_data(points: Floats, data: Floats, geometry: str, *, limit: float = FAR) -> str | None:
    """Why most of the points cannot be meant as targets, if that is so."""
    some = glance(points)
    if not len(some) or len(data) < _FEWEST or (geometry == "sphere" and (np.abs(some[:, 1]) > 90).any()):
        return None
    if Extent(glance(data), geometry).gap(some) <= 1:
        return None
    extent = Extent(data, geometry)
    gap, cause = extent.gap(some), extent.mistake(some)
    if not extent.diagonal or not gap > (1 if cause and limit == FAR else limit):
        return None
    middle = point_text(some[np.argsort(extent.gaps(some))[len(some) // 2]])
    return f"far from all the data: around {middle}, while the data lie {extent}" + (
        f", and {cause}" if cause else ""
    )


def check_targets(
    points: Floats, data: Floats, geometry: str, what: str, cure: str, *, names_rows: bool = True
) -> None:
    """Warn if most of the targets are far from the data, or some of them lie at a far (0, 0)."""
    if finding := far_from_data(points, data, geometry):
        warn(f"{what} lie {finding}. The predictions there are only the trend; {cure}")
    elif points.shape[1] > 1 and len(data) >= _FEWEST and len(zeros := _at_origin(points)):
        extent = Extent(data, geometry)
        if extent.diagonal and extent.gap(points[zeros]) > FAR:
            rows = f" ({listed_rows(zeros.tolist())})" * names_rows
            warn(
                f"{len(zeros):,} of {what} lie at (0, 0){rows}, far from all the data, as a GPS without a "
                "fix gives; make those coordinates missing values"
            )


def _at_origin(points: Floats) -> Indices:
    rows = np.flatnonzero(points[:, 0] == 0)
    return np.asarray(rows[points[rows, 1] == 0])


def check_strays(origin: Origin, places: Floats, rows: Indices, geometry: str) -> None:
    """Warn of rows at a far (0, 0), and of a few rows that lie very far from all the others."""
    places = places[:, :2]
    if len(places) < _FEWEST or places.shape[1] < 2:
        return
    zeros = _at_origin(places)
    if 0 < len(zeros) <= len(places) - _FEWEST:
        others = np.delete(places, zeros, axis=0)
        extent = Extent(others, geometry)
        # On the globe (0, 0) is open sea, so less of a gap is telling.
        if extent.diagonal and extent.gap(places[zeros]) > (0.25 if geometry == "sphere" else 1):
            cause = "a GPS without a fix gives (0, 0)"
            _report_strays(origin, places[zeros], rows[zeros], extent, cause)
            places, rows = others, np.delete(rows, zeros)
    if _check_two_groups(origin, places, rows, geometry):
        return
    # Most tables are hardly wider than their bulk, and need no closer look.
    bulk = np.diff(np.quantile(glance(places), [0.15, 0.85], axis=0), axis=0)[0]
    if all(np.ptp(axis) <= 1.7 * width for axis, width in zip(places.T, bulk, strict=True)):
        return
    points = embedded(places, geometry)
    distances = np.hypot.reduce(points - np.median(glance(points), axis=0), axis=1)
    first = len(places) - len(places) // 10 - 1
    outer = np.sort(np.partition(distances, first)[first:])
    for jump in np.flatnonzero((outer[1:] > _EXPLAINED_STRAY * outer[:-1]) & (outer[:-1] > 0)):
        is_stray = distances > outer[jump]
        extent = Extent(places[~is_stray], geometry)
        mistake = extent.mistake(glance(places[is_stray]))
        if mistake or outer[jump + 1] > _STRAY * outer[jump]:
            _report_strays(origin, places[is_stray], rows[is_stray], extent, mistake)
            return


def _check_two_groups(origin: Origin, places: Floats, rows: Indices, geometry: str) -> bool:
    """Warn of two far groups that a usual mistake would make one, as when surveys are joined."""
    some = glance(places)
    axis = int(np.ptp(some, axis=0).argmax())
    along = np.sort(some[:, axis])
    widest = int(np.diff(along).argmax())
    gap, below = along[widest + 1] - along[widest], widest + 1
    if not gap > _STRAY * (np.ptp(along) - gap) / 2 or min(below, len(some) - below) <= len(some) // 10:
        return False
    is_below = places[:, axis] < along[widest] + gap / 2
    is_stray = is_below if 2 * below <= len(some) else ~is_below
    if (~is_stray).sum() < _FEWEST:
        return False
    extent, strays = Extent(places[~is_stray], geometry), glance(places[is_stray])
    # Two real clusters may lie on either side of the origin, or one of them on it.
    for group in (strays, places[~is_stray]):
        if not Extent(group, geometry).gap(np.zeros((1, 2))) > 1:
            return False
    if extent.gap(-strays) < 1 or any(extent.gap(strays * signs) < 1 for signs in ([1, -1], [-1, 1])):
        return False
    if mistake := extent.mistake(strays):
        _report_strays(origin, places[is_stray], rows[is_stray], extent, mistake)
    return bool(mistake)


def _report_strays(origin: Origin, strays: Floats, rows: Indices, extent: Extent, cause: str | None) -> None:
    numbers = sorted(rows.tolist())
    origin.caution(
        f"{point_text(strays[0])} is far from the other places, which lie {extent}"
        f"{f', and {cause}' if cause else ''}. The fit and the map stretch to take in "
        f"{origin.naming(numbers)}; correct the coordinates, or {origin.leaving_out(numbers)}"
    )


def share_in_area(places: Floats, crs: object, margin: float = 0.5) -> float:
    """The share of the places within `margin` degrees of the area for which the CRS is meant."""
    parsed = registered(crs)
    if parsed.area_of_use is None:
        return 1.0
    west, south, east, north = parsed.area_of_use.bounds
    try:
        lon, lat = reproject(places[:, 0], places[:, 1], crs, parsed.geodetic_crs)
    except LsmError:
        return 1.0
    width = east - west if east > west else east - west + 360
    is_inside = wrap_longitudes(lon, west - margin) <= west + width + margin
    return float(np.mean(is_inside & (lat >= south - margin) & (lat <= north + margin)))


def check_area(origin: Origin, places: Floats, names: Sequence[str], crs: str | None) -> None:
    """Warn if the places would lie in their CRS's area only if exchanged, or if read as degrees."""
    some = glance(places[:, :2])
    if crs in (None, WGS84) or some.shape[1] < 2 or not len(some) or share_in_area(some, crs) > 0.5:
        return
    parsed = registered(crs)
    outside = f"{point_text(some[0])} lies outside the area of the CRS {parsed.name}"
    lon, lat = np.median(some, axis=0)
    west, south, east, north = parsed.area_of_use.bounds
    if not is_geographic(crs) and can_be_degrees(some) and west <= lon <= east and south <= lat <= north:
        origin.caution(
            f"{outside}, and looks like degrees; state the CRS that the coordinates are in, such as {WGS84}"
        )
    elif share_in_area(some[:, ::-1], crs) > 0.5:
        origin.caution(
            f"{outside}, and inside it if {names[0]!r} and {names[1]!r} are exchanged; "
            f"check the CRS, or {origin.exchanging(list(names[:2]))}"
        )


def check_degrees_on_plane(places: Floats, names: Sequence[str]) -> None:
    """Warn if longitude and latitude are taken as plane coordinates where that distorts distances."""
    pair = find_pair(names)
    if pair is None or pair.kind != "degrees" or not can_be_degrees(degrees := places[:, pair[1:]]):
        return
    latitude = float(np.abs(degrees[:, 1]).max())
    if (shrinking := np.cos(np.radians(latitude))) < _DISTORTION:
        effect = f"at latitude {latitude:.0f} a degree east is only {shrinking:.2f} of a degree north"
    elif np.diff(np.unique(degrees[:, 0]), prepend=degrees[:, 0].min()).max() > 180:
        effect = "the places on either side of the longitudes' seam are far apart there"
    else:
        return
    cure = 'pass geometry="sphere" for distances in kilometres' if len(names) == 2 else "project them"
    warn(
        f"{names[pair.east]!r} and {names[pair.north]!r} are taken as plane coordinates, but {effect}; "
        f'{cure}, or pass geometry="plane" to keep degrees'
    )


def check_value_as_coordinate(origin: Origin, places: Floats, names: Sequence[str], values: Floats) -> None:
    """Warn if the third coordinate is the value again, in whatever units."""
    if places.shape[1] < 3 or values.shape[1] != 1:
        return
    pair = find_pair(names)
    third = 2 if pair is None else 3 - pair.east - pair.north
    heights, own = glance(np.column_stack([places[:, third], values])).T
    # A few levels that each have one value are a layered field.
    if len(np.unique(heights)) < _FEWEST:
        return
    steps = np.diff(own[np.argsort(heights)])
    if np.ptp(own) > 0 and ((steps >= 0).all() or (steps <= 0).all()):
        origin.caution(
            f"the value follows from the coordinate {names[third]!r} alone, so the fit predicts it from "
            f"itself; for a map of it, {origin.two_coordinates([n for n in names if n != names[third]])}"
        )
