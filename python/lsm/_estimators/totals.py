"""Totals over zones, as a method of every estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lsm._core import defaults, totals as core
from lsm._estimators.fitted import FittedModel
from lsm._grids.grid import Grid, bounds_east_first, corners_of, in_column_order
from lsm._grids.scattered import covariates_at
from lsm._grids.times import covariates_by_time
from lsm._inputs.crs import can_be_degrees, is_geographic
from lsm._inputs.data import Data, Places
from lsm._inputs.names import named_as_degrees
from lsm._inputs.places import EARTH_RADIUS_KM, Extent, glance
from lsm._inputs.screening import already_screened
from lsm._runtime.checks import flag, floats, is_number, seed, whole_number
from lsm._runtime.errors import LsmError, quietly, warn
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

# The zones' points are made, and given their covariates, about this many at a time.
_POINTS_AT_ONCE = 2**19
_MOST_POINTS = 10**9
# A zone is outside the data if most of it lies this share of their diagonal beyond their box.
_OUTSIDE = 0.1
_ENDS = ("", "_lower", "_upper")


class TotalsMixin:
    """Gives an estimator its `totals`."""

    _model: FittedModel
    _column_kind: ClassVar[str]
    _keeps_gaps: ClassVar[bool]

    @property
    def _orders_by_name(self) -> bool:
        raise NotImplementedError

    def _fitted(self) -> Data:
        raise NotImplementedError

    def _running(self) -> AbstractContextManager[None]:
        raise NotImplementedError

    def totals(
        self,
        zones: Any = None,
        thresholds: float | Sequence[float] | None = None,
        *,
        level: float = defaults.LEVEL,
        covariates: Mapping[Any, Any] | None = None,
        times: Any = None,
        bounds: Sequence[float] | None = None,
        spacing: float | Sequence[float] | None = None,
        include_noise: bool = True,
        n: int = core.FIELDS,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """The mean and the total in each zone, and the part of it above each threshold, with intervals.

        The estimates are sums of the map, and the intervals come from conditional simulation.

        Parameters
        ----------
        zones
            Polygons: a GeoDataFrame, a GeoSeries, a file's name, a list, or a mapping from names. They may
            overlap, and have holes or several parts. In 3-D each reaches from the bottom of `bounds` to its
            top. A list may also hold boxes, written as `bounds` is. `None` is the whole map.
        thresholds
            One value or several, in the data's units. Several give a grade-tonnage curve.
        level
            The probability of the intervals.
        covariates
            As in `grid`. An array lies on the grid of `spacing` and `bounds`.
        times
            For a fit with `time`, one time or several. Each gets its own rows.
        bounds
            `(xmin, ymin, xmax, ymax)` of the whole map, by default the data's. If given, zones are cut to it.
        spacing
            Gives each zone at least one point for each cell of this size. By default the number of points
            follows from that of the observations.
        include_noise
            Whether the nugget is variation on the ground, which counts in the area above a threshold and
            under a transform changes the mean. `False` takes it as measurement error, and sums the surface.
        n
            The number of simulated fields.
        random_state
            Seeds the fields. `None` draws afresh.

        Returns
        -------
        DataFrame
            A row for each zone and threshold, indexed as the zones are. It has `area`, `mean` and `total`,
            and with thresholds `threshold`, `area_above` and `mean_above`. Each estimate also has `_lower`
            and `_upper` columns. `area` is a volume in 3-D, and on the sphere in square kilometres.

        Examples
        --------
        >>> import lsm
        >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
        >>> fit.totals([(0, 1), (1, 3)], thresholds=2.5)[["area", "total", "area_above"]].round(1)
              area  total  area_above
        zone
        0      1.0    1.5         0.0
        1      2.0    5.9         1.4
        """
        from lsm.io._zones import Zones

        data, model = self._fitted(), self._model
        if (part := model.native_part(data.select(slice(0)).places)) is None:
            raise LsmError(
                f"a {type(self).__name__} cannot simulate zones as a whole, which totals needs; "
                "fit an AutoKriging, an Lsm or a Kriging"
            )
        if not is_number(level):
            raise LsmError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
        limits = _read_thresholds(thresholds)
        settings = (limits, float(level), whole_number("n", n), flag("include_noise", include_noise))
        if self._orders_by_name and data.geometry == "plane":
            bounds = bounds_east_first(bounds, data.coordinates, data.columns)
            covariates = in_column_order(covariates, data.columns)
        box = corners_of(data.coordinates, data.geometry, bounds)
        with already_screened():
            grid = Grid.over(data.coordinates, data.columns, spacing, bounds)
        moments, shown_times = _at_times(grid, times, covariates)
        given = Zones.of([box.ravel()] if zones is None else zones)
        if (box[0] == box[1])[slice(None) if zones is None else data.columns.map_order[2:]].any():
            raise LsmError("the data do not spread along one coordinate, so the map has no area; give bounds")
        shapes = given.to_core(data.columns, data.coordinates, box, bounds is not None)
        areas = np.array([shape.area for shape in shapes])
        counts = np.array(core.point_counts(part[0], areas.tolist()))
        if spacing is not None:
            counts = np.maximum(counts, _cells_in(areas, grid))

        found = np.empty((len(shapes), len(moments), data.values.shape[1], 7 + 6 * len(limits)))
        order, first_seed = np.argsort(data.columns.map_order), seed(random_state)
        outside = _Outside(data)
        with self._running(), quietly() as messages:
            for number, rows in enumerate(_batches(shapes, counts)):
                points = [shapes[row].points(int(counts[row]))[:, order] for row in rows]
                outside.look_at(rows, points)
                own_seed = (first_seed + number) % 2**64
                for moment, sources in enumerate(moments):
                    places, sizes = _with_covariates(points, areas[rows], grid, sources, self._keeps_gaps)
                    native, places, offsets = model.native_part(places) or part
                    found[rows, moment] = core.totals(
                        native, places.to_core(), offsets, sizes, *settings, own_seed
                    )
        for message in dict.fromkeys(messages):
            warn(message)
        _warn_of_zones(given.index, areas, found[:, :, 0, 0].min(axis=1), outside, is_whole=zones is None)
        _warn_of_degrees(data)
        return _table(found, given.index, shown_times, limits, data, self._column_kind, float(level))


def _read_thresholds(thresholds: Any) -> list[float]:
    values = np.atleast_1d(floats("thresholds", () if thresholds is None else thresholds))
    if values.ndim > 1 or not np.isfinite(values).all():
        raise LsmError(f"thresholds must be a finite number or a list of them, not {thresholds!r:.60}")
    return list(values.tolist())


def _at_times(grid: Grid, times: Any, covariates: Any) -> tuple[list[Any], pd.Index[Any] | None]:
    """The covariates at each time, and the times as users know them."""
    if (found := covariates_by_time(grid, times, covariates)) is None:
        return [covariates], None
    name, role, wanted, sources = found
    return sources, role.shown(wanted.ravel()).rename(name)


def _cells_in(areas: Floats, grid: Grid) -> Any:
    cell = np.prod(grid.spacing)
    if grid.columns.geometry == "sphere":
        cell *= np.radians(EARTH_RADIUS_KM) ** 2 * np.cos(np.radians(grid.axes[1].clip(-90, 90))).mean()
    if not (cells := areas / cell).sum() <= _MOST_POINTS:
        raise LsmError(
            f"this spacing gives {cells.sum():.3g} points in all, past the limit of {_MOST_POINTS:.0e}; "
            "use a larger spacing"
        )
    return np.round(cells).astype(np.int64)


def _batches(shapes: list[core.Zone], counts: Any) -> Iterator[list[int]]:
    """The zones' rows, by place, so that the order in which they came changes no result."""
    places = [(*shape.points(1).ravel(), shape.area) for shape in shapes]
    rows, size = list[int](), 0
    for row in sorted(range(len(shapes)), key=places.__getitem__):
        if rows and size + counts[row] > _POINTS_AT_ONCE:
            yield rows
            rows, size = [], 0
        rows.append(row)
        size += counts[row]
    yield rows


def _with_covariates(
    points: list[Floats], areas: Floats, grid: Grid, covariates: Mapping[Any, Any] | None, keeps_gaps: bool
) -> tuple[Places, list[tuple[float, int]]]:
    """The points that have their covariates, and the area and the number of those in each zone."""
    coordinates, counts = np.concatenate(points), np.array([len(each) for each in points])
    values = covariates_at(grid, covariates, coordinates)
    known = grid.columns.complete(coordinates, values, keeps_gaps)
    kept = np.bincount(np.arange(len(points)).repeat(counts)[known], minlength=len(points))
    sizes = zip((areas * (kept / np.maximum(counts, 1))).tolist(), kept.tolist(), strict=True)
    return Places(coordinates[known], values[known], grid.columns.geometry), list(sizes)


class _Outside:
    """Gathers the zones that lie mostly outside the data."""

    def __init__(self, data: Data) -> None:
        self.extent = Extent(data.coordinates, data.geometry)
        self.rows: list[int] = []
        self.cause: str | None = None

    def look_at(self, rows: list[int], points: list[Floats]) -> None:
        for row, own in zip(rows, map(glance, points), strict=True):
            if len(own) and self.extent.diagonal and (gap := self.extent.gap(own)) > _OUTSIDE:
                self.rows.append(row)
                if gap > 1 and len(self.rows) == 1:
                    self.cause = self.extent.mistake(own)


def _warn_of_zones(
    index: pd.Index[Any], areas: Floats, covered: Floats, outside: _Outside, *, is_whole: bool
) -> None:
    from lsm.io._zones import named_zones

    def name(rows: Any) -> str:
        return "the map" if is_whole else named_zones(index[rows])

    if (areas == 0).any():
        warn(
            f"there is no area in {name(areas == 0)}, and so no estimate; check the outlines, and any bounds"
        )
    if outside.rows:
        warn(
            f"most of {name(sorted(outside.rows))} lies outside the data, which lie {outside.extent}"
            f"{f', and {outside.cause}' if outside.cause else ''}. The estimates there are extrapolated; "
            "check that both have the same units and CRS"
        )
    # The whole map ends where its covariates do.
    lacking = (covered < areas) & ((covered == 0) | (not is_whole))
    if lacking.any():
        warn(
            f"up to {100 * (1 - covered[lacking] / areas[lacking]).max():.3g} % of {name(lacking)} has no "
            "prediction, for want of a covariate or of points in the neighbourhood; the area and the "
            "estimates leave that part out"
        )


def _warn_of_degrees(data: Data) -> None:
    columns = data.columns
    if data.geometry == "sphere" or data.dimension != 2:
        return
    is_named = named_as_degrees(columns.coordinate_names) and can_be_degrees(
        data.coordinates[:, columns.map_order]
    )
    if is_named if columns.crs is None else is_geographic(columns.crs):
        warn(
            "longitude and latitude were fitted as plane coordinates, so the areas are in square degrees; "
            'fit with geometry="sphere" for square kilometres'
        )


def _table(
    found: Floats,
    index: pd.Index[Any],
    times: pd.Index[Any] | None,
    thresholds: list[float],
    data: Data,
    column_kind: str,
    level: float,
) -> pd.DataFrame:
    import pandas as pd

    zones, moments, columns, width = found.shape
    repeats, found = max(len(thresholds), 1), found.reshape(-1, width)
    table: dict[str, Any] = {}
    if data.labels is not None:
        labels = pd.Index(list(data.labels), tupleize_cols=False)
        table[column_kind] = labels[np.tile(np.arange(columns), zones * moments).repeat(repeats)].to_numpy()
    names = ["area", *(name + end for name in ("mean", "total") for end in _ENDS)]
    table |= zip(names, found[:, :7].repeat(repeats, axis=0).T, strict=True)
    if thresholds:
        table["threshold"] = np.tile(thresholds, len(found))
        names = [name + end for name in ("area_above", "mean_above") for end in _ENDS]
        table |= zip(names, found[:, 7:].reshape(-1, 6).T, strict=True)
    frame = pd.DataFrame(table, index=index.repeat(moments * columns * repeats))
    if times is not None:
        name = "time" if times.name in frame else times.name
        frame.insert(0, name, times[np.tile(np.arange(moments), zones).repeat(columns * repeats)])
    extent = "area (km²)" if data.geometry == "sphere" else ("length", "area", "volume")[data.dimension - 1]
    frame.attrs = {"name": data.name, "extent": extent, "level": level, "crs": data.columns.map_crs}
    return frame
