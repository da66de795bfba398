"""Zones as users give them, and as the crate takes them: valid polygons in the data's CRS, east first."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsm._core.totals import Zone
from lsm._inputs.columns import Columns
from lsm._inputs.crs import (
    WGS84,
    can_be_degrees,
    is_geographic,
    is_local_layer,
    parse_crs,
    reproject,
    same_crs,
    stated_crs,
)
from lsm._inputs.names import named_as_degrees
from lsm._inputs.paths import PathLike, existing_file
from lsm._inputs.wording import Origin, listed
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats
from lsm.io._formats import read_layer
from lsm.io._globe import as_meant, joined, polygons_in
from lsm.io._source import Options, Source

# A straight edge bends in another projection, so a zone's longer side is cut into this many pieces first.
_PIECES = 100
_KINDS = "a GeoDataFrame, a GeoSeries, a list of polygons, the name of a file, or None for the whole map"


def read_zones(path: PathLike, layer: str | None = None) -> Any:
    """A file's layer of polygons, as a GeoDataFrame."""
    return read_layer(Source(existing_file(path), Options(sheet=layer)), "Polygon", "layer")


def named_zones(labels: Any) -> str:
    labels = pd.Index(labels).tolist()
    return f"zone{'s' * (len(labels) > 1)} {listed(labels, 8)}"


@dataclass(frozen=True)
class Zones:
    """Each shape is a shapely geometry, the corners of a box as in `bounds`, or `None`."""

    shapes: list[Any]
    index: pd.Index[Any]
    crs: str | None = None

    @classmethod
    def of(cls, given: Any) -> Zones:
        if isinstance(given, str | os.PathLike):
            given = read_zones(given)
        if isinstance(given, pd.DataFrame):
            if not hasattr(given, "crs") or not hasattr(given, "geometry"):
                raise LsmError(f"zones is a table with no geometry; give {_KINDS}")
            given = given.geometry
        if isinstance(given, pd.Series):
            items, index = list(given), given.index
        elif hasattr(given, "geom_type") and not hasattr(given, "__getitem__"):
            items, index = [given], pd.RangeIndex(1)
        elif isinstance(given, Mapping):
            items, index = list(given.values()), pd.Index(list(given), tupleize_cols=False)
        elif np.iterable(given):
            items = list(given)
            index = pd.RangeIndex(len(items))
        else:
            raise LsmError(f"zones must be {_KINDS}, not a {type(given).__name__}")
        if not items:
            raise LsmError("zones is empty; give at least one polygon, or None for the whole map")
        shapes = [_shape(item, label) for item, label in zip(items, index, strict=True)]
        index = index.rename("zone") if list(index.names) == [None] else index
        return cls(shapes, index, stated_crs(getattr(given, "crs", None)))

    def to_core(self, columns: Columns, places: Floats, box: Floats, clips: bool) -> list[Zone]:
        """`box` is the map's two corners. It bounds the zones vertically, or if it `clips`, wholly."""
        order = columns.map_order
        places, box = places[:, order], box[:, order]
        drawn = [row for row, shape in enumerate(self.shapes) if hasattr(shape, "geom_type")]
        if drawn and len(order) == 1:
            raise LsmError("the data lie on a line, so a zone is no polygon; give a list of pairs (min, max)")
        polygons = dict(zip(drawn, self._polygons(drawn, columns, places) if drawn else [], strict=True))
        vertical = (float(box[0, 2]), float(box[1, 2])) if len(order) == 3 else None
        zones = []
        for row, shape in enumerate(self.shapes):
            if shape is None:
                zones.append(Zone.between(box[0].tolist(), box[0].tolist(), columns.geometry))
            elif row in polygons:
                parts = _clipped(polygons[row], box, columns.geometry) if clips else polygons[row]
                zones.append(Zone.polygons(_rings(parts, columns.geometry), columns.geometry, vertical))
            elif len(shape) == 2 * len(order):
                corners = shape.reshape(2, -1)[:, order]
                low, high = np.clip(corners, *box) if clips else corners
                zones.append(Zone.between(low.tolist(), high.tolist(), columns.geometry))
            else:
                raise LsmError(
                    f"{named_zones(self.index[[row]])} has {len(shape)} numbers, but a box in these "
                    f"coordinates has {2 * len(order)}, as in bounds"
                )
        return zones

    def _polygons(self, rows: list[int], columns: Columns, places: Floats) -> list[Any]:
        """For each of these zones, polygons that do not overlap."""
        shapely = _shapely()
        shapes = shapely.force_2d([self.shapes[row] for row in rows])
        own, crs = self._systems(shapely.total_bounds(shapes).reshape(2, 2), columns, places)
        in_degrees = columns.geometry == "sphere" if own is None else is_geographic(own)
        converts = own is not None and crs is not None and not same_crs(own, crs)
        found, repaired = [], []
        for row, shape in zip(rows, shapes, strict=True):
            if not np.isfinite(shapely.get_coordinates(shape)).all():
                raise LsmError(
                    f"{named_zones(self.index[[row]])} has a vertex that is not finite; correct it"
                )
            # Across the date line a sound polygon may look as if it crossed itself.
            if not shape.is_valid and not (in_degrees and np.ptp(shape.bounds[::2]) > 180):
                repaired.append(row)
            parts = polygons_in(shape)
            parts = [as_meant(Origin(), part) for part in parts] if in_degrees else shapely.make_valid(parts)
            parts = polygons_in(parts)
            if converts and len(parts):
                parts = self._converted(row, parts, own, crs)
            found.append(polygons_in(shapely.union_all(parts)) if len(parts) > 1 else parts)
        if repaired:
            warn(
                f"the outline of {named_zones(self.index[repaired])} crosses itself or is otherwise invalid, "
                "and was repaired; check the area, or correct the polygon"
            )
        return found

    def _systems(self, corners: Floats, columns: Columns, places: Floats) -> tuple[str | None, str | None]:
        """The zones' CRS and the data's, as far as they are known."""
        own, crs = self.crs, columns.map_crs
        if own is not None and is_geographic(own) and np.abs(corners[:, 1]).max() > 90.001:
            # GeoJSON without a CRS counts as WGS 84, whatever its numbers.
            own = None
        if own is None and columns.geometry == "sphere" and not can_be_degrees(corners * (1 - 2e-5)):
            raise LsmError(
                "the data are longitudes and latitudes, but zones are not, and have no CRS to convert them "
                "from; state it with zones.set_crs(...)"
            )
        if own is None or crs is not None:
            return own, crs
        if can_be_degrees(places):
            return (own, WGS84) if named_as_degrees(columns.coordinate_names) else (None, None)
        if is_geographic(own) and not is_local_layer(corners, places):
            raise LsmError(
                "zones are in longitude and latitude, but the data are not, and have no CRS to convert them "
                "to; pass zones.to_crs(...) with the data's CRS"
            )
        return None, None

    def _converted(self, row: int, parts: Any, own: object, crs: object) -> Any:
        shapely = _shapely()
        side = np.ptp(shapely.total_bounds(parts).reshape(2, 2), axis=0).max()
        parts = shapely.segmentize(parts, side / _PIECES)
        east, north = shapely.get_coordinates(parts).T
        vertices = np.column_stack(reproject(east, north, own, crs))
        if np.isnan(vertices).any():
            raise LsmError(
                f"{named_zones(self.index[[row]])} reaches beyond where {parse_crs(crs).name} is defined; "
                "clip it, or check the zones' CRS"
            )
        parts = shapely.set_coordinates(parts, vertices)
        return polygons_in(
            [joined(part) for part in parts] if is_geographic(crs) else shapely.make_valid(parts)
        )


def _shapely() -> Any:
    return require("shapely", "totals over polygons")


def _shape(item: Any, label: Any) -> Any:
    if item is None or getattr(item, "is_empty", False) is True:
        return None
    if isinstance(getattr(item, "geom_type", None), str):
        if not len(polygons_in(item)):
            raise LsmError(f"{named_zones([label])} is a {item.geom_type}, which has no area; give a polygon")
        return item
    try:
        numbers = floats("zones", item)
    except LsmError:
        numbers = np.empty(0)
    if np.isfinite(numbers).all():
        if numbers.shape in ((2,), (4,), (6,)) and (np.diff(numbers.reshape(2, -1), axis=0) >= 0).all():
            return numbers
        if numbers.ndim == 2 and numbers.shape[1] == 2 and len(numbers) >= 3:
            return _shapely().polygons(numbers)
    raise LsmError(
        f"{named_zones([label])} must be a shapely polygon, a list of its vertices, or a box such as "
        f"(xmin, ymin, xmax, ymax), not {item!r:.60}; put even a single zone in a list"
    )


def _clipped(parts: Any, box: Floats, geometry: str) -> Any:
    shapely, (west, south), (east, north) = _shapely(), box[0, :2], box[1, :2]
    turns = [-360, 0, 360] if geometry == "sphere" else [0]
    frame = shapely.union_all([shapely.box(west + turn, south, east + turn, north) for turn in turns])
    return polygons_in(shapely.intersection(parts, frame))


def _rings(parts: Any, geometry: str) -> list[list[Floats]]:
    shapely, limit = _shapely(), [np.inf, 90 if geometry == "sphere" else np.inf]
    return [
        [
            np.clip(shapely.get_coordinates(ring), np.negative(limit), limit)
            for ring in shapely.get_rings(part)
        ]
        for part in parts
    ]
