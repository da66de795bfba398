"""The regions outside which a grid's cells become nodata."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsm._inputs.crs import (
    WGS84,
    can_be_degrees,
    crs_text,
    is_geographic,
    is_local_layer,
    parse_crs,
    reproject,
    same_crs,
    stated_crs,
    wrap_longitudes,
)
from lsm._inputs.names import find_pair
from lsm._inputs.paths import PathLike, existing_file
from lsm._inputs.places import EARTH_RADIUS_KM, FAR, Extent, embedded, glance
from lsm._inputs.tables import EAST_FIRST, column_labels, settled
from lsm._inputs.wording import point_text
from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats
from lsm.io._blocks import grid_crs, spatial_dimensions
from lsm.io._formats import read_layer
from lsm.io._globe import as_meant, gathered, joined, polygons_in
from lsm.io._source import Options, Source

if TYPE_CHECKING:
    import xarray as xr


class PolygonMask:
    """The area that a file's polygons cover, with their edges and without their holes.

    Parameters
    ----------
    path
        A GeoPackage, a shapefile or another file that GDAL reads.
    crs
        That of the points to be tested. `None` means the file's.
    layer
        The layer's name, if the file has several.

    Examples
    --------
    >>> import geopandas
    >>> import lsm
    >>> geopandas.GeoSeries.from_xy([180_000], [331_000], crs=28992).buffer(500).to_file("park.gpkg")
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> grid = lsm.io.mask_grid(fit.grid(100), lsm.io.PolygonMask("park.gpkg"))
    """

    def __init__(self, path: PathLike, *, crs: object = None, layer: str | None = None) -> None:
        shapely, crs = require("shapely", "a polygon mask"), crs_text(crs)
        source = Source(existing_file(path), Options(sheet=layer))
        frame = read_layer(source, "Polygon", "layer")
        drawn = shapely.force_2d(frame.geometry.to_numpy())
        parts = polygons_in(shapely.make_valid(drawn))
        if not len(parts):
            raise source.error("there are no polygons to serve as a mask")
        own = stated_crs(frame.crs)
        if own and is_geographic(own) and np.abs(shapely.total_bounds(parts)[1::2]).max() > 90.001:
            # GeoJSON without a CRS counts as WGS 84, whatever its numbers.
            own = None
        if own and is_geographic(own):
            parts = polygons_in([as_meant(source, polygon) for polygon in polygons_in(drawn)])
        if crs is not None and own is None:
            source.caution(
                f"no usable CRS is stated, so that of the points is assumed, {parse_crs(crs).name}"
            )
        self._bounds: tuple[float, ...] | None = None
        self._name, self._crs = source.path.name, crs or own
        self._in_degrees = self._crs is not None and is_geographic(self._crs)
        # A projection tears polygons that lie far from its centre, so they are kept in degrees instead.
        self._frame: object = self._crs
        if crs is not None and own is not None and not same_crs(own, crs):
            parts = _densified(parts)
            if not self._in_degrees:
                self._frame = own if is_geographic(own) else _unprojected(own)
                x, y = _converted_vertices(source, parts, own, crs, every=False)
                self._bounds = tuple(float(end(axis)) for end in (np.nanmin, np.nanmax) for axis in (x, y))
            if not same_crs(own, self._frame):
                vertices = np.column_stack(_converted_vertices(source, parts, own, self._frame, every=True))
                parts = polygons_in([joined(part) for part in shapely.set_coordinates(parts, vertices)])
        self._wraps = self._frame is not None and is_geographic(self._frame)
        self._area = shapely.union_all(gathered(parts) if self._wraps else parts)
        shapely.prepare(self._area)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north. Across the date line, east is past 180."""
        west, south, east, north = self._bounds or self._area.bounds
        return west, south, east, north

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Which points lie in the area.

        Parameters
        ----------
        points
            A row for each point, of which the first two columns count.

        Returns
        -------
        array of bool
            One for each row.

        Examples
        --------
        >>> import geopandas
        >>> import lsm
        >>> geopandas.GeoSeries.from_xy([0], [0], crs=28992).buffer(5).to_file("disc.gpkg")
        >>> lsm.io.PolygonMask("disc.gpkg").contains([[3, 3], [4, 4]])
        array([ True, False])
        """
        table = _as_points(points, (2, 3))
        x, y = table[:, 0], table[:, 1]
        if self._frame is not self._crs:
            x, y = reproject(x, y, self._crs, self._frame)
        covers, (west, _, east, _) = require("shapely", "a polygon mask").intersects_xy, self._area.bounds
        x = wrap_longitudes(x, west) if self._wraps else x
        inside = np.asarray(covers(self._area, x, y))
        return inside | covers(self._area, x + 360, y) if self._wraps and east >= west + 360 else inside


class NearData:
    """The area near some points, as a region for `mask_grid`.

    Parameters
    ----------
    points
        A row of coordinates for each point.
    distance
        How far from the nearest point the area extends; on the sphere, in kilometres.
    geometry
        `"plane"` or `"sphere"`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> grid = lsm.io.mask_grid(fit.grid(100), lsm.io.NearData(soil[["x", "y"]], 200))
    """

    def __init__(self, points: ArrayLike, distance: float, *, geometry: str = "plane") -> None:
        from scipy.spatial import KDTree

        check_choice("geometry", geometry, ["plane", "sphere"])
        if not is_number(distance) or not distance > 0:
            raise LsmError(f"distance must be positive; got {distance!r}")
        self._geometry, on_sphere = geometry, geometry == "sphere"
        table = _as_points(points, (2,) if on_sphere else (1, 2, 3))
        self._columns = table.shape[1]
        self._points = glance(table)
        self._tree = KDTree(embedded(table[np.isfinite(table).all(axis=1)], geometry))
        chord = 2 * EARTH_RADIUS_KM * np.sin(min(distance / EARTH_RADIUS_KM, np.pi) / 2)
        # The search leaves out its bound, and a point at exactly `distance` is near.
        self._bound = (chord if on_sphere else distance) * (1 + 1e-12)

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Which points are near the data.

        Parameters
        ----------
        points
            A row of coordinates for each point.

        Returns
        -------
        array of bool
            One for each row.

        Examples
        --------
        >>> import lsm
        >>> lsm.io.NearData([[0, 0]], 5).contains([[3, 3], [4, 4]])
        array([ True, False])
        """
        table = _as_points(points, (self._columns,))
        near: NDArray[np.bool_] = np.isfinite(table).all(axis=1).reshape(-1)
        distances, _ = self._tree.query(
            embedded(table[near], self._geometry), distance_upper_bound=self._bound
        )
        near[near.copy()] = np.isfinite(distances)
        return near


def mask_grid(grid: xr.Dataset, *regions: PolygonMask | NearData) -> xr.Dataset:
    """Keep the cells of a grid whose centres lie in all of some regions.

    Parameters
    ----------
    grid
        A result of an estimator's `grid()`.
    *regions
        Each a `PolygonMask` or a `NearData`.

    Returns
    -------
    xarray.Dataset
        A copy with NaN in the other cells.

    Examples
    --------
    >>> import lsm
    >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
    >>> lsm.io.mask_grid(fit.grid(1), lsm.io.NearData([[0]], 1))["mean"].notnull().values
    array([ True, False, False])
    """
    import xarray as xr

    names = spatial_dimensions(grid)[::-1]
    mesh = np.meshgrid(*(grid[name].to_numpy() for name in names), indexing="ij")
    centres = np.column_stack([axis.ravel() for axis in mesh[::-1]])
    keep = np.ones(len(centres), dtype=bool)
    for region in regions:
        if not hasattr(region, "contains"):
            raise LsmError(f"each region must be a PolygonMask or NearData, not a {type(region).__name__}")
        points = centres
        if isinstance(region, PolygonMask):
            points = _for_polygons(region, centres, grid_crs(grid, names[::-1]))
        elif isinstance(region, NearData):
            points = _for_near_data(region, centres)
        keep[keep.copy()] = region.contains(points[keep])
    kept = xr.DataArray(keep.reshape(mesh[0].shape), dims=names)
    return grid.assign(
        {name: v.where(kept) for name, v in grid.data_vars.items() if set(names) <= set(v.dims)}
    )


def check_convertible(mask: PolygonMask, places: Floats, crs: str | None) -> None:
    """Refuse a mask in degrees for data that are not, and have no CRS."""
    corners = np.reshape(mask.bounds, (2, 2))
    if crs is None and mask._in_degrees and not (can_be_degrees(places) or is_local_layer(corners, places)):
        raise LsmError(
            f"{mask._name} is in longitude and latitude, but the data are not, and have no CRS to convert "
            "it to; give the data's with --crs"
        )


def _for_polygons(mask: PolygonMask, centres: Floats, crs: str | None) -> Floats:
    """The centres in the mask's CRS, or with a warning if they cannot be and the mask lies elsewhere."""
    if centres.shape[1] < 2 or not len(centres):
        return centres
    if crs is not None and mask._crs is not None:
        return np.column_stack(reproject(centres[:, 0], centres[:, 1], crs, mask._crs))
    corners = np.reshape(mask.bounds, (2, 2))
    if mask._in_degrees and (can_be_degrees(centres) or is_local_layer(corners, centres)):
        return centres
    own = np.array([centres[:, :2].min(axis=0), centres[:, :2].max(axis=0)])
    gap = np.hypot(*np.maximum(np.maximum(corners[0] - own[1], own[0] - corners[1]), 0))
    if mask._in_degrees or gap > FAR * max(
        np.hypot(*np.ptp(corners, axis=0)), np.hypot(*np.ptp(own, axis=0))
    ):
        warn(
            f"{mask._name} lies around {point_text(corners.mean(axis=0))} and the grid around "
            f"{point_text(own.mean(axis=0))}, so they are in different CRSs; give PolygonMask the grid's, "
            "as crs="
        )
    return centres


def _for_near_data(near: NearData, centres: Floats) -> Floats:
    """The centres as the points have their axes, with a warning if a usual mistake keeps the two apart."""
    if centres.shape[1] != near._columns or len(near._points) < 2 or not len(centres):
        return centres
    extent, some = Extent(near._points, near._geometry), glance(centres)
    # One block of a larger grid may well lie far from the points, so distance alone says nothing.
    if not extent.diagonal or extent.gaps(some).min() <= 1 or not (cause := extent.mistake(some)):
        return centres
    exchanged = [1, 0, *range(2, near._columns)]
    if near._columns > 1 and extent.gap(some[:, exchanged]) <= 1:
        warn(
            "NearData's points were taken as north first, since only then do they meet the grid; "
            "give them east first"
        )
        return centres[:, exchanged]
    warn(
        f"the grid's cells lie far from NearData's points, which lie {extent}, and {cause}; "
        "give both in one CRS"
    )
    return centres


def _as_points(points: ArrayLike, columns: Sequence[int]) -> Floats:
    table = floats("points", points)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] not in columns:
        raise LsmError(f"points must have {' or '.join(map(str, columns))} columns; got shape {table.shape}")
    if table.shape[1] > 1 and not isinstance(points, np.ndarray) and (labels := column_labels(points)):
        names = [str(label) for label in labels]
        if (pair := find_pair(names)) and names[:2] != settled(points, EAST_FIRST):
            return table[:, [*pair[1:], *(axis for axis in range(len(names)) if axis not in pair[1:])]]
    return table


def _unprojected(crs: str) -> object:
    """Longitude and latitude on a projection's own datum, unless that counts in grads."""
    geodetic = parse_crs(crs).geodetic_crs
    return geodetic if geodetic and geodetic.axis_info[0].unit_name == "degree" else WGS84


def _densified(parts: Any) -> Any:
    """A straight edge bends in another projection, so long ones get more vertices."""
    shapely = require("shapely", "a polygon mask")
    west, south, east, north = shapely.bounds(parts).T
    whole = max(east.max() - west.min(), north.max() - south.min())
    return shapely.segmentize(
        parts, np.clip(np.maximum(east - west, north - south) / 100, whole / 1e5, whole / 500)
    )


def _converted_vertices(
    source: Source, parts: Any, own: object, crs: object, *, every: bool
) -> tuple[Floats, Floats]:
    """NaN where `crs` is not defined. Some vertex, or `every` one, must lie where it is."""
    vertices = require("shapely", "a polygon mask").get_coordinates(parts)
    x, y = reproject(vertices[:, 0], vertices[:, 1], own, crs)
    if np.isnan(x).any() if every else np.isnan(x).all():
        raise source.error(f"the polygons reach beyond where {parse_crs(crs).name} is defined; clip them")
    return x, y
