"""The regions outside which a grid's cells become nodata."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats
from lsm.io._blocks import spatial_dimensions
from lsm.io._crs import crs_text, is_geographic, parse_crs, reproject, same_crs, wrap_longitudes
from lsm.io._formats import read_layer
from lsm.io._source import Options, PathLike, Source, existing_file

if TYPE_CHECKING:
    import xarray as xr

_EARTH_RADIUS_KM = 6371.0088


class PolygonMask:
    """The area that a file's polygons cover, with their edges and without their holes.

    `crs` is that of the points to be tested, and the polygons are converted to it. None means the file's.
    """

    def __init__(self, path: PathLike, *, crs: object = None, layer: str | None = None) -> None:
        shapely, crs = require("shapely", "a polygon mask"), crs_text(crs)
        source = Source(existing_file(path), Options(sheet=layer))
        frame = read_layer(source, "Polygon", "layer")
        # Twice, because a repaired polygon may be a collection that holds multipolygons.
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(frame.geometry.to_numpy())))
        parts = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
        if not len(parts):
            raise source.error("there are no polygons to serve as a mask")
        own = frame.crs.to_wkt() if frame.crs else None
        if own and is_geographic(own) and np.abs(shapely.total_bounds(parts)[1::2]).max() > 90.001:
            # GeoJSON without a CRS counts as WGS 84, whatever its numbers.
            own = None
        if crs is not None and own is None:
            source.caution(
                f"no usable CRS is stated, so that of the points is assumed, {parse_crs(crs).name}"
            )
        elif crs is not None and not same_crs(own, crs):
            parts = _reproject_polygons(source, parts, own, crs)
        self._area = shapely.union_all(parts)
        shapely.prepare(self._area)
        self._in_degrees = bool(crs or own) and is_geographic(crs or own)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        west, south, east, north = self._area.bounds
        return west, south, east, north

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Which rows of `points` lie in the area, by their first two columns."""
        table = _as_points(points, (2, 3))
        x = wrap_longitudes(table[:, 0], self.bounds[0]) if self._in_degrees else table[:, 0]
        return np.asarray(require("shapely", "a polygon mask").intersects_xy(self._area, x, table[:, 1]))


class NearData:
    """Everywhere within `distance` of one of `points`; on the sphere, in kilometres."""

    def __init__(self, points: ArrayLike, distance: float, *, geometry: str = "plane") -> None:
        from scipy.spatial import KDTree

        check_choice("geometry", geometry, ["plane", "sphere"])
        if not is_number(distance) or not distance > 0:
            raise LsmError(f"distance must be positive; got {distance!r}")
        self._on_sphere = geometry == "sphere"
        table = _as_points(points, (2,) if self._on_sphere else (1, 2, 3))
        self._columns = table.shape[1]
        self._tree = KDTree(self._embedded(table[np.isfinite(table).all(axis=1)]))
        reach = 2 * np.sin(min(distance / _EARTH_RADIUS_KM, np.pi) / 2) if self._on_sphere else distance
        # The search leaves out its bound, and a point at exactly `distance` is near.
        self._reach = reach * (1 + 1e-12)

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Which rows of `points` are near the data."""
        table = _as_points(points, (self._columns,))
        near: NDArray[np.bool_] = np.isfinite(table).all(axis=1).reshape(-1)
        distances, _ = self._tree.query(self._embedded(table[near]), distance_upper_bound=self._reach)
        near[near.copy()] = np.isfinite(distances)
        return near

    def _embedded(self, points: Floats) -> Floats:
        if not self._on_sphere:
            return points
        lon, lat = np.radians(points).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def mask_grid(grid: xr.Dataset, *regions: PolygonMask | NearData) -> xr.Dataset:
    """A copy of a grid with NaN in the cells whose centre lies outside any of the regions."""
    import xarray as xr

    names = spatial_dimensions(grid)[::-1]
    mesh = np.meshgrid(*(grid[name].to_numpy() for name in names), indexing="ij")
    centres = np.column_stack([axis.ravel() for axis in mesh[::-1]])
    keep = np.ones(len(centres), dtype=bool)
    for region in regions:
        if not hasattr(region, "contains"):
            raise LsmError(f"each region must be a PolygonMask or NearData, not a {type(region).__name__}")
        keep[keep.copy()] = region.contains(centres[keep])
    kept = xr.DataArray(keep.reshape(mesh[0].shape), dims=names)
    return grid.assign(
        {name: v.where(kept) for name, v in grid.data_vars.items() if set(names) <= set(v.dims)}
    )


def _as_points(points: ArrayLike, columns: Sequence[int]) -> Floats:
    table = floats("points", points)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] not in columns:
        raise LsmError(f"points must have {' or '.join(map(str, columns))} columns; got shape {table.shape}")
    return table


def _reproject_polygons(source: Source, parts: Any, own: object, crs: object) -> Any:
    shapely = require("shapely", "a polygon mask")
    west, south, east, north = shapely.total_bounds(parts)
    # A straight edge bends in another projection, so long ones get more vertices.
    parts = shapely.segmentize(parts, max(east - west, north - south) / 500)
    vertices = shapely.get_coordinates(parts)
    x, y = reproject(vertices[:, 0], vertices[:, 1], own, crs)
    if np.isnan(x).any():
        raise source.error(f"the polygons reach beyond where {parse_crs(crs).name} is defined; clip them")
    if is_geographic(crs):
        # Keeps an outline in one piece across the date line.
        x = np.unwrap(x, period=360)
    return shapely.make_valid(shapely.set_coordinates(shapely.force_2d(parts), np.column_stack([x, y])))
