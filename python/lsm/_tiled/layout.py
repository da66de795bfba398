"""Where the tiles lie, and how much each counts at a place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lsm._core.model import cartesian
from lsm._runtime.typing import Floats, Indices


@dataclass(frozen=True)
class Space:
    """Axes along which tiles are boxes. A sphere or a ring is set in a flat space, so it has no seam."""

    #: "plane", "sphere", or "ring" if the first coordinate is an angle in degrees.
    kind: str
    #: On the sphere, the longitude and latitude at which the axes point east, north and up.
    center: tuple[float, float] = (0.0, 0.0)

    def embed(self, coordinates: Floats) -> Floats:
        if self.kind == "plane":
            return coordinates
        if self.kind == "ring":
            angle = np.radians(coordinates[:, 0])
            return np.column_stack([np.degrees(np.cos(angle)), np.degrees(np.sin(angle)), coordinates[:, 1:]])
        (cos_lon, cos_lat), (sin_lon, sin_lat) = (f(np.radians(self.center)) for f in (np.cos, np.sin))
        x, y, z = cartesian(np.ascontiguousarray(coordinates), "sphere").T
        outward = x * cos_lon + y * sin_lon
        return np.column_stack(
            [y * cos_lon - x * sin_lon, z * cos_lat - outward * sin_lat, z * sin_lat + outward * cos_lat]
        )

    def box_around(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """A box that holds every place whose coordinates lie between `low` and `high`."""
        if self.kind == "plane":
            return low, high
        middle = self.embed((low + high)[None] / 2)[0]
        degree = np.radians(np.linalg.norm(middle)) if self.kind == "sphere" else 1.0
        radius = degree * np.linalg.norm(high - low) / 2
        return middle - radius, middle + radius


@dataclass(frozen=True, eq=False)
class Layout:
    """Boxes that fill the space, since the outer ones have no end."""

    space: Space
    #: Tiles by axes.
    low: Floats
    high: Floats
    #: A tile is fitted to the points up to this far past each face: the low and the high, by tiles, by axes.
    overlap: Floats
    #: Its weight falls from 1 to 0 within this distance on either side of a face.
    band: Floats

    def __len__(self) -> int:
        return len(self.low)

    def members(self, coordinates: Floats) -> Iterator[Indices]:
        """For each tile, the rows that it is fitted to."""
        return within(self.space.embed(coordinates), *self.widened(self.overlap))

    def widened(self, margins: Floats) -> tuple[Floats, Floats]:
        return self.low - margins[0], self.high + margins[1]

    def only(self, tiles: list[int] | Indices) -> Layout:
        return Layout(
            self.space, self.low[tiles], self.high[tiles], self.overlap[:, tiles], self.band[:, tiles]
        )

    def weights(self, coordinates: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """Each tile that counts at any of the places, the rows where it does, and its weights there.

        They are still to be divided by their sum at each place, which is never zero (Shepard 1968).
        """
        points = self.space.embed(coordinates)
        for tile, rows in enumerate(within(points, *self.widened(self.band))):
            near, (below, above) = points[rows], self.band[:, tile]
            with np.errstate(over="ignore"):
                ramps = _ramp((near - self.low[tile]) / below) * _ramp((self.high[tile] - near) / above)
            weights = ramps.prod(axis=1)
            if weights.any():
                yield tile, rows[weights > 0], weights[weights > 0]

    def fills_space(self) -> bool:
        """Whether the boxes' volumes add up, once each axis is measured by the ranks of its faces."""
        volumes, whole = np.ones(len(self)), 1.0
        for low, high in zip(self.low.T, self.high.T, strict=True):
            faces = np.unique([-np.inf, *low, *high, np.inf])
            volumes *= np.searchsorted(faces, high) - np.searchsorted(faces, low)
            whole *= len(faces) - 1
        return bool(volumes.sum() == whole)

    def touching(self, low: Floats, high: Floats) -> list[int]:
        """The tiles that may count somewhere between these corners."""
        (low, high), (start, end) = self.space.box_around(low, high), self.widened(self.band)
        meets = (start <= high) & (low <= end)
        return [int(tile) for tile in np.flatnonzero(meets.all(axis=1))]


def within(points: Floats, lows: Floats, highs: Floats) -> Iterator[Indices]:
    """For each box, the rising rows of the points in it or on it."""
    # Sorting pays only if it spares many boxes a look at every point.
    order = np.argsort(points[:, 0]) if len(lows) > 8 else None
    along = None if order is None else points[order, 0]
    for low, high in zip(lows, highs, strict=True):
        if order is None or along is None:
            yield np.flatnonzero(_is_inside(points, low, high))
        else:
            slab = order[np.searchsorted(along, low[0]) : np.searchsorted(along, high[0], side="right")]
            yield np.sort(slab[_is_inside(points[slab], low, high)])


def _is_inside(points: Floats, low: Floats, high: Floats) -> np.typing.NDArray[np.bool_]:
    inside = np.ones(len(points), dtype=bool)
    for axis, start, end in zip(points.T, low, high, strict=True):
        inside &= (start <= axis) & (axis <= end)
    return inside


def _ramp(position: Floats) -> Floats:
    """From 0 at −1 to 1 at 1, with no slope at either end."""
    rise = np.clip((position + 1) / 2, 0, 1)
    return np.asarray(rise * rise * (3 - 2 * rise))
