"""The part of space and time that the command is to map, and the covariates there."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lsm._cli.inputs import Layout, covariate_sources, with_legends
from lsm._cli.times import wanted_times
from lsm._estimators.view import FitView
from lsm._grids.grid import Grid
from lsm._grids.like import grid_like
from lsm._grids.times import at_times
from lsm._inputs.class_maps import ClassCodes, raster_legend, split_legend
from lsm._inputs.columns import Columns
from lsm._inputs.legends import legend_attributes
from lsm._inputs.names import find_pair, folded, without_unit
from lsm._inputs.rasters import Raster
from lsm._inputs.roles import ABSENT_SIZE, Encoded, Role
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats
from lsm.io import NearData, PolygonMask
from lsm.io._masks import check_convertible
from lsm.io._rasters import open_raster
from lsm.io._source import Options
from lsm.io._time_axis import LOCAL_ZONE

if TYPE_CHECKING:
    import xarray as xr

#: Takes a table like the fitted one, and gives named results with a row for each of its rows.
Layers: TypeAlias = Callable[[Floats], dict[str, Floats]]

#: The layer of a classifier that holds a position among its classes.
LIKELIEST = "likeliest"
_MEANINGS = {"mean": "{}", "std": "standard deviation of {}", LIKELIEST: "likeliest class of {}"}


class Region:
    def __init__(self, options: Namespace, layout: Layout) -> None:
        columns, places = _east_first(layout.columns, layout.places)
        self.layout, self.columns, self.places, self.crs = layout, columns, places, columns.map_crs
        #: Those of --times.
        self.times = wanted_times(options, layout)
        self.raster_files = _raster_files(options, columns)
        reading = Options(missing=options.missing or (), keep_codes=bool(options.keep_codes))
        self.rasters: dict[str, Raster] = {}
        self.legends: dict[str, Any] = {}
        for name, source in self.raster_files.items():
            (path, legend), role = (
                split_legend(name, source),
                columns.roles[columns.covariate_names.index(name)],
            )
            self.rasters[name] = open_raster(path, reading, self.crs, covariate=name)
            if role.kind == "class":
                self.rasters[name] = self.rasters[name].of_classes()
                self.legends[name] = raster_legend(self.rasters[name], name, legend, role.labels)
            elif legend is not None:
                raise LsmError(f"the covariate {name!r} is a number in the model, so it takes no --legend")
        self.use_roles(columns.roles)
        self._like = getattr(options, "like", None)
        self._bounds, self._what = getattr(options, "bounds", None), "the --bounds"
        if self._like is not None and (self._bounds or options.spacing) is not None:
            raise LsmError(
                "--like sets the cells, so it takes no --spacing or --bounds; give one or the other"
            )
        self._masks: list[PolygonMask | NearData] = []
        if getattr(options, "mask", None) is not None:
            if places.shape[1] == 1:
                raise LsmError("--mask needs two coordinates, and these points lie on a line")
            polygons = PolygonMask(options.mask, crs=self.crs, layer=options.layer)
            check_convertible(polygons, places, self.crs)
            self._masks.append(polygons)
            if self._bounds is None and places.shape[1] == 2:
                self._bounds, self._what = polygons.bounds, "the polygons of --mask"
        elif "mask" in options and options.layer is not None:
            raise LsmError("--layer names a layer of the --mask; for the table's layer use --sheet")
        if getattr(options, "max_distance", None) is not None:
            self._masks.append(NearData(places, options.max_distance, geometry=columns.geometry))

    def use_roles(self, roles: tuple[Role, ...]) -> None:
        """A fit to a table in parts may know more classes than the sample that was read before it."""
        self.columns = replace(self.columns, roles=roles)
        known = dict(zip(self.columns.covariate_names, roles, strict=True))
        self._codes = {name: ClassCodes(known[name], name, legend) for name, legend in self.legends.items()}

    @property
    def lacking(self) -> list[str]:
        """The covariates that have no raster."""
        return [name for name in self.columns.trend_names if name not in self.rasters]

    @property
    def is_default(self) -> bool:
        return self._bounds is None and not self._masks and self._like is None

    @property
    def time_role(self) -> Role:
        return next(role for role in self.columns.roles if role.kind == "time")

    def grid(self, spacing: Any = None, *, for_a_picture: bool = False) -> Grid:
        """A picture's grid has the default spacing and the data's CRS, whatever --like says."""
        if self._like is None or for_a_picture:
            grid = Grid.over(self.places, self.columns, spacing, self._bounds, self._what)
        else:
            grid = grid_like(self._like, self.places, self.columns)
        for raster in self.rasters.values():
            grid.check_cover(raster, "check its extent, and give the data's CRS with --crs")
        return grid

    def table(self, points: Floats, covariates: Floats | None = None, times: Floats | None = None) -> Floats:
        """Places laid out as the fitted table was, with NaN outside the masks: all of them at each time."""
        wanted, columns = np.isfinite(points).all(axis=1).reshape(-1), self.columns
        for mask in self._masks:
            wanted[wanted.copy()] = mask.contains(points[wanted])
        if covariates is None:
            covariates = np.full((len(points), len(columns.covariates)), ABSENT_SIZE)
            for index, name in enumerate(columns.trend_names if wanted.any() else ()):
                values = self.rasters[name].sample(points[wanted], self.crs)
                covariates[wanted, index] = self._codes[name](values) if name in self._codes else values
            if columns.trend_names:
                # Some methods do without a covariate, but a cell that no raster covers is off the map.
                wanted &= ~np.isnan(covariates[:, : len(columns.trend_names)]).all(axis=1)
        table = np.full((len(points), columns.width), np.nan)
        table[:, columns.covariates] = covariates
        table[:, columns.coordinates] = np.where(wanted[:, None], points, np.nan)
        if times is not None and (time := columns.index_of("time")) is not None:
            table = np.tile(table, (len(times), 1))
            table[:, columns.covariates[time]] = times.repeat(len(points))
        return table.view(Encoded)

    def dataset(self, fit: Any, grid: Grid, layers: Layers, times: Floats | None) -> xr.Dataset:
        view, steps = FitView(fit), 1 if times is None else len(times)
        points = grid.masked(grid.points(2 * steps * values_per_place(fit)))
        results = {
            name: np.split(found, steps) for name, found in layers(self.table(points, None, times)).items()
        }
        labels = None if LIKELIEST in results else view.data.labels
        maps = (
            grid.dataset({name: found[step] for name, found in results.items()}, labels, view.column_kind)
            for step in range(steps)
        )
        when = None if times is None else times.view(Encoded)
        dataset = at_times(grid, when, None, lambda _: next(maps), is_lazy=False)
        if times is not None and self.time_role.zone is not None:
            dataset[self.columns.name_of("time")].attrs[LOCAL_ZONE] = self.time_role.zone
        for name, variable in dataset.data_vars.items():
            variable.attrs["long_name"] = _MEANINGS.get(str(name), "{}: {}").format(view.data.name, name)
        if LIKELIEST in results:
            dataset[LIKELIEST].attrs |= legend_attributes(fit.classes_)
        return dataset.assign_attrs(view.grid_attributes)


def values_per_place(fit: Any) -> int:
    return len(fit.classes_) if hasattr(fit, "classes_") else int(FitView(fit).data.values.shape[1])


def _east_first(columns: Columns, places: Floats) -> tuple[Columns, Floats]:
    """A model that was saved in Python may list its latitude first. One from --x y --y x means that."""
    pair = find_pair(columns.coordinate_names)
    order = list(range(places.shape[1])) if pair is None or pair.kind == "letters" else columns.map_order
    if order != columns.map_order:
        first, second = columns.coordinate_names[:2]
        warn(
            f"the model's first coordinate, {first!r}, is taken to run east; if {second!r} does, fit again "
            "with that one first"
        )
    coordinates = tuple(columns.coordinates[axis] for axis in order)
    return replace(columns, coordinates=coordinates, is_east_first=True), places[:, order]


def _raster_files(options: Namespace, columns: Columns) -> dict[str, Any]:
    """Each raster under its covariate's own name, whatever case or unit was typed."""
    rasters, known = {}, columns.trend_names
    for typed, path in with_legends(options, covariate_sources(options)[1]).items():
        alike = [name for name in known if folded(typed) in (folded(name), without_unit(name))]
        if not alike:
            raise LsmError(f"the model has no covariate {typed!r}; it has {', '.join(known) or 'none'}")
        if len(columns.coordinates) == 1:
            raise LsmError(f"the raster for {typed!r} needs points with two coordinates")
        rasters[typed if typed in known else alike[0]] = path
    return rasters
