"""Polygons in longitude and latitude, across the date line and round a pole."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsm._inputs.crs import shortest_span
from lsm._inputs.wording import Origin
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats

#: A polygon that goes the long way round is suspect if it is this many times as wide as it is high.
_STRETCHED = 10.0


def _shapely() -> Any:
    return require("shapely", "a polygon mask")


def polygons_in(shapes: Any) -> Any:
    shapely = _shapely()
    # Twice, because a repaired polygon may be a collection that holds multipolygons.
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]


def _turned(shape: Any, degrees: float) -> Any:
    return (
        _shapely().transform(shape, lambda vertices: vertices + np.array([degrees, 0])) if degrees else shape
    )


def _enclosed(ring: Floats) -> Any:
    """The area within a ring whose edges all go the short way round."""
    shapely = _shapely()
    x, y = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if abs(x[-1] - x[0]) < 180:
        return shapely.union_all(polygons_in(shapely.make_valid(shapely.polygons(np.column_stack([x, y])))))
    # The ring goes round the globe, and so encloses the nearer pole. Five turns of it leave no seam.
    pole = np.copysign(90, np.average(y[1:] + y[:-1], weights=np.diff(x)))
    turns = np.sign(x[-1] - x[0]) * 360 * np.arange(-2, 3)
    x, y = np.add.outer(turns, x[:-1]).ravel(), np.tile(y[:-1], len(turns))
    cap = shapely.polygons(np.column_stack([np.append(x, [x[-1], x[0]]), np.append(y, [pole, pole])]))
    return shapely.union_all(
        polygons_in(shapely.make_valid(cap).intersection(shapely.box(-180, -90, 180, 90)))
    )


def joined(polygon: Any) -> Any:
    """The polygon in one piece, with longitudes that run on across their seam."""
    shapely = _shapely()
    if np.ptp(polygon.bounds[::2]) <= 180:
        return shapely.make_valid(polygon)
    area, *holes = (_enclosed(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
    for hole in holes:
        for degrees in (-360, 0, 360):
            area = area.difference(_turned(hole, degrees))
    return area


def as_meant(origin: Origin, polygon: Any) -> Any:
    """A polygon from a file in degrees, where an edge from 178 to -178 runs the long way by the standards.

    It is joined across the date line instead if that way it would be a thin band round the globe.
    """
    shapely = _shapely()
    west, south, east, north = polygon.bounds
    x = shapely.get_coordinates(polygon.exterior)[:, 0]
    jumps = np.abs(np.diff(x))
    # An edge from -180 to 180 belongs to a band or a cap that was drawn as such.
    if ((jumps > 180) & (jumps < 359.999)).any() or (jumps.max() > 180 and not polygon.is_valid):
        unwrapped, height = np.unwrap(x, period=360), north - south
        is_cap = abs(unwrapped[-1] - unwrapped[0]) > 180
        is_band = east - west > _STRETCHED * height and (east - west) * np.ptp(unwrapped) > height**2
        if is_band and (not is_cap or len(x) > 8) and not (joined_up := joined(polygon)).is_empty:
            if polygon.is_valid and len(x) <= 8:
                origin.caution(
                    "a polygon was taken to cross the date line; split it at 180 to confirm that, or add "
                    "vertices along its long edges if it goes round the globe"
                )
            return joined_up
    return shapely.make_valid(polygon)


def gathered(parts: Any) -> Any:
    """The polygons, each moved by whole turns so that together they span the fewest longitudes."""
    west, _, east, _ = _shapely().bounds(parts).T
    start, _ = shortest_span(west, east)
    turns = np.floor((west - start) / 360 + 1e-12)
    return [_turned(part, -360 * turn) for part, turn in zip(parts, turns.tolist(), strict=True)]
