"""Where the command predicts: on a grid or at points. Both are checked before any fit."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from lsm._cli.console import Console, counting
from lsm._cli.inputs import covariate_sources, read_points
from lsm._cli.parser import TABLE_OPTIONS, flag
from lsm._estimators.base import Estimator
from lsm._estimators.view import FitView
from lsm._grids.grid import Grid
from lsm._inputs.columns import Columns
from lsm._inputs.names import find_pair, folded, without_unit
from lsm._inputs.places import check_targets
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats
from lsm.io import GridBlocks, NearData, PolygonMask, write_grid, write_table
from lsm.io._blocks import MAX_CELLS
from lsm.io._masks import check_convertible
from lsm.io._rasters import open_raster
from lsm.io._source import Options
from lsm.io._write import check_output

if TYPE_CHECKING:
    import xarray as xr

#: Takes a table like the fitted one, and gives named results with a row for each of its rows.
Layers: TypeAlias = Callable[[Floats], dict[str, Floats]]

# Values that are computed and written at a time: 4 MB of doubles.
_VALUES_PER_BLOCK = 2**19
_MEANINGS = {"mean": "{}", "std": "standard deviation of {}"}


class Region:
    """The part of space that is wanted, and the covariates there."""

    def __init__(self, options: Namespace, columns: Columns, places: Floats) -> None:
        columns, places = _east_first(columns, places)
        self.columns, self.places, self.crs = columns, places, columns.map_crs
        self.raster_files = _raster_files(options, columns)
        reading = Options(missing=options.missing or (), keep_codes=bool(options.keep_codes))
        self.rasters = {
            name: open_raster(path, reading, self.crs, covariate=name)
            for name, path in self.raster_files.items()
        }
        self._bounds, self._what = getattr(options, "bounds", None), "the --bounds"
        self._masks: list[PolygonMask | NearData] = []
        if getattr(options, "mask", None) is not None:
            if places.shape[1] == 1:
                raise LsmError("--mask needs two coordinates, and these points lie on a line")
            polygons = PolygonMask(options.mask, crs=self.crs, layer=options.layer)
            check_convertible(polygons, places, self.crs)
            self._masks.append(polygons)
            if self._bounds is None and places.shape[1] == 2:
                self._bounds, self._what = polygons.bounds, "the polygons of --mask"
        elif getattr(options, "layer", None) is not None:
            raise LsmError("--layer names a layer of the --mask; for the table's layer use --sheet")
        if getattr(options, "max_distance", None) is not None:
            self._masks.append(NearData(places, options.max_distance, geometry=columns.geometry))

    @property
    def lacking(self) -> list[str]:
        """The covariates that have no raster."""
        return [name for name in self.columns.covariate_names if name not in self.rasters]

    @property
    def is_default(self) -> bool:
        return self._bounds is None and not self._masks

    def grid(self, spacing: Any = None) -> Grid:
        grid = Grid.over(self.places, self.columns, spacing, self._bounds, self._what)
        for raster in self.rasters.values():
            grid.check_cover(raster, "check its extent, and give the data's CRS with --crs")
        return grid

    def table(self, points: Floats, covariates: Floats | None = None) -> Floats:
        """Places laid out as the fitted table was, with NaN outside the masks."""
        wanted = np.isfinite(points).all(axis=1).reshape(-1)
        for mask in self._masks:
            wanted[wanted.copy()] = mask.contains(points[wanted])
        table = np.full((len(points), self.columns.width), np.nan)
        table[np.flatnonzero(wanted)[:, None], self.columns.coordinates] = points[wanted]
        if covariates is not None:
            table[:, self.columns.covariates] = covariates
        elif wanted.any():
            for name, position in zip(self.columns.covariate_names, self.columns.covariates, strict=True):
                table[wanted, position] = self.rasters[name].sample(points[wanted], self.crs)
        return table

    def dataset(self, fit: Estimator, grid: Grid, layers: Layers) -> xr.Dataset:
        data = FitView(fit).data
        results = layers(self.table(grid.points(2 * data.values.shape[1])))
        dataset = grid.dataset(results, data.labels, FitView(fit).column_kind)
        for name, variable in dataset.data_vars.items():
            variable.attrs["long_name"] = _MEANINGS.get(str(name), f"{{}}: {name}").format(data.name)
        return dataset.assign_attrs(FitView(fit).grid_attributes)


class OnGrid:
    def __init__(self, options: Namespace, region: Region) -> None:
        self.region, self._out, self._quiet = region, options.out, options.quiet
        self._dtype = "float32" if options.float32 else "float64"
        for name in TABLE_OPTIONS:
            if getattr(options, f"at_{name}") is not None:
                raise LsmError(f"{flag(f'at_{name}')} says how to read the points; name their file with --at")
        if self._out is None:
            if not getattr(options, "report", None):
                raise LsmError("say where the result goes, as in --out map.tif")
            return
        if check_output(self._out, grid=True) == "GeoTIFF":
            if len(region.columns.coordinates) == 1:
                raise LsmError(
                    "GeoTIFF needs two coordinates, and these points lie on a line; use .csv or .nc"
                )
            if region.crs is None:
                warn("the raster has no CRS, so a GIS cannot place it; give one with --crs")
        for name in region.lacking:
            raise LsmError(
                f"a grid needs the covariate {name!r} everywhere; give a raster, as in "
                f"--covariate {name}=raster.tif, or points that have it with --at"
            )
        self._grid = region.grid(options.spacing)
        if (cells := math.prod(self._grid.shape)) > MAX_CELLS:
            raise LsmError(
                f"this spacing gives {cells:.3g} cells, past the limit of {MAX_CELLS:.0e}; use a larger one"
            )

    def write(self, fit: Estimator, layers: Layers, *, whole: bool = False) -> dict[str, Any]:
        """Block by block, unless the `whole` grid must come from one call."""
        if self._out is None:
            return {}
        grid, filled = self._grid, 0
        cells, names = math.prod(grid.shape), grid.columns.coordinate_names
        block_cells = cells if whole else _VALUES_PER_BLOCK // (2 * FitView(fit).data.values.shape[1]) + 1

        def rows(start: int, stop: int) -> xr.Dataset:
            nonlocal filled
            part = grid.part(*[slice(None)] * (len(names) == 3), slice(start, stop))
            block = self.region.dataset(fit, part, layers)
            first = next(iter(block.data_vars.values())).to_numpy()
            filled += int((~np.isnan(first.reshape(math.prod(part.shape), -1))).any(axis=1).sum())
            if start == 0 and not filled:
                raise LsmError(
                    "every cell is nodata; check that --bounds, --mask, --max-distance and the rasters "
                    "overlap, and that --crs is right"
                )
            advance(math.prod(part.shape))
            return block

        with counting("mapping", cells, shown=cells > block_cells and not self._quiet) as advance:
            blocks = GridBlocks(dict(zip(names, grid.axes, strict=True)), rows, block_cells=block_cells)
            write_grid(blocks, self._out, crs=self.region.crs, dtype=self._dtype)
        ends = [
            float(axis[end] + sign * step / 2)
            for end, sign in ((0, -1), (-1, 1))
            for axis, step in zip(grid.axes, grid.spacing, strict=True)
        ]
        return {
            "grid": {"shape": grid.shape, "spacing": grid.spacing, "bounds": ends, "nodata": cells - filled}
        }


class AtPoints:
    def __init__(self, options: Namespace, region: Region, console: Console, *, saved: bool) -> None:
        for name in ("spacing", "bounds", "float32"):
            if getattr(options, name) not in (None, False):
                raise LsmError(f"{flag(name)} is for a grid, and --at gives points; use one or the other")
        self.region, self._out = region, options.out
        if self._out is None and not options.json:
            self._out = "-"
        if self._out is not None:
            check_output(self._out, grid=False)
        self._targets = read_points(options, region.columns, region.raster_files, saved=saved)
        for note in self._targets.notes:
            console.note(note)
        values, dimension = self._targets.X.to_numpy(), len(region.columns.coordinates)
        points = values[:, :dimension]
        cure = "correct them or, if they are in another CRS, give it with --at-crs and the data's with --crs"
        check_targets(
            points, region.places, region.columns.geometry, "the points of --at", cure, names_rows=False
        )
        self.table = region.table(points, values[:, dimension:])
        if np.isfinite(points).any() and np.isnan(self.table[:, region.columns.coordinates]).all():
            warn("no point of --at gets a prediction; check that --mask and --max-distance take them in")

    def write(self, fit: Estimator, layers: Layers, *, whole: bool = True) -> dict[str, Any]:
        added = {}
        for name, values in layers(self.table).items():
            if (labels := FitView(fit).data.labels) is None:
                added[name] = values
            else:
                added |= {f"{name}_{label}": each for label, each in zip(labels, values.T, strict=True)}
        given = self._targets.table
        if clashes := [name for name in given.columns if name in added]:
            warn(f"the points' own {', '.join(clashes)} will end in _input")
            given = given.rename(columns={name: f"{name}_input" for name in clashes})
        table = pd.concat([given, pd.DataFrame(added, index=given.index)], axis=1)
        if self._out is None:
            rows = table.astype(object).where(table.notna(), None).to_dict("records")
            return {"points": len(table), "predictions": rows}
        table.attrs = given.attrs
        write_table(table, self._out)
        return {"points": len(table)}


def destination(
    options: Namespace, columns: Columns, places: Floats, console: Console, *, saved: bool
) -> OnGrid | AtPoints:
    region = Region(options, columns, places)
    return OnGrid(options, region) if options.at is None else AtPoints(options, region, console, saved=saved)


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


def _raster_files(options: Namespace, columns: Columns) -> dict[str, str]:
    """Each raster under its covariate's own name, whatever case or unit was typed."""
    rasters, known = {}, columns.covariate_names
    for typed, path in covariate_sources(options)[1].items():
        alike = [name for name in known if folded(typed) in (folded(name), without_unit(name))]
        if not alike:
            raise LsmError(f"the model has no covariate {typed!r}; it has {', '.join(known) or 'none'}")
        if len(columns.coordinates) == 1:
            raise LsmError(f"the raster for {typed!r} needs points with two coordinates")
        rasters[typed if typed in known else alike[0]] = path
    return rasters
