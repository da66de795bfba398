"""Where the command predicts: on a grid or at points. Both are checked before any fit."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from lsm._cli.console import Console, counting
from lsm._cli.inputs import Layout, read_points
from lsm._cli.parser import TABLE_OPTIONS, flag
from lsm._cli.region import LIKELIEST, Layers, Region, values_per_place
from lsm._cli.times import default_times
from lsm._estimators.view import FitView
from lsm._inputs.places import check_targets
from lsm._inputs.roles import ABSENT_SIZE
from lsm._inputs.times import time_text
from lsm._runtime.errors import LsmError, quietly, warn
from lsm._runtime.typing import Floats
from lsm.io import GridBlocks, write_grid, write_table
from lsm.io._blocks import MAX_CELLS
from lsm.io._write import check_output

if TYPE_CHECKING:
    import xarray as xr

# Values that are computed and written at a time: 4 MB of doubles.
_VALUES_PER_BLOCK = 2**19
_TOO_FEW = re.compile(r"([\d,]+) of [\d,]+( targets have too few points.*)", re.DOTALL)


class OnGrid:
    def __init__(self, options: Namespace, region: Region) -> None:
        self.region, self._out, self._quiet = region, options.out, options.quiet
        self._dtype = "float32" if options.float32 else "float64"
        for name in (*TABLE_OPTIONS, "time"):
            if getattr(options, f"at_{name}") is not None:
                raise LsmError(f"{flag(f'at_{name}')} says how to read the points; name their file with --at")
        if self._out is None:
            if not getattr(options, "report", None):
                raise LsmError("say where the result goes, as in --out map.tif")
            return
        kind = check_output(self._out, grid=True)
        if kind in ("GeoTIFF", "ESRI ASCII") and len(region.columns.coordinates) == 1:
            raise LsmError(f"{kind} needs two coordinates, and these points lie on a line; use .csv or .nc")
        for name in region.lacking:
            raise LsmError(
                f"a grid needs the covariate {name!r} everywhere; give a raster, as in "
                f"--covariate {name}=raster.tif, or points that have it with --at"
            )
        self._grid = region.grid(options.spacing)
        self._times = default_times(region.layout) if region.times is None else region.times
        self._crs = (self._grid.frame or self._grid.columns).map_crs
        if kind == "GeoTIFF" and self._crs is None:
            warn("the raster has no CRS, so a GIS cannot place it; give one with --crs")
        self._steps = 1 if self._times is None else len(self._times)
        if (cells := math.prod(self._grid.shape) * self._steps) > MAX_CELLS:
            raise LsmError(
                f"this spacing gives {cells:.3g} cells, past the limit of {MAX_CELLS:.0e}; use a larger one"
            )

    @property
    def is_of_rates(self) -> bool:
        return any(role.is_size for role in self.region.columns.roles)

    def cell(self) -> Any:
        """The sides of a cell, for --block."""
        return self._grid.of_blocks(True, 0).block[0] if self._out else None

    def write(self, fit: Any, layers: Layers, *, whole: bool = False) -> dict[str, Any]:
        """Block by block, unless the `whole` grid must come from one call."""
        if self._out is None:
            return {}
        grid, filled = self._grid, 0
        cells, names = math.prod(grid.shape), grid.dims[::-1]
        block_cells = cells if whole else _VALUES_PER_BLOCK // (2 * values_per_place(fit) * self._steps) + 1

        def rows(start: int, stop: int) -> xr.Dataset:
            nonlocal filled
            part = grid.part(*[slice(None)] * (len(names) == 3), slice(start, stop))
            block = self.region.dataset(fit, part, layers, self._times)
            first = next(iter(block.data_vars.values())).transpose(*part.dims, ...).to_numpy()
            filled += int((~np.isnan(first.reshape(math.prod(part.shape), -1))).any(axis=1).sum())
            if start == 0 and not filled:
                raise LsmError(
                    "every cell is nodata; check that --bounds, --mask, --max-distance and the rasters "
                    "overlap, and that --crs is right"
                )
            advance(math.prod(part.shape))
            return block

        is_shown = cells > block_cells and not self._quiet
        with counting("mapping", cells, shown=is_shown) as advance, _one_count_of_gaps():
            blocks = GridBlocks(dict(zip(names, grid.axes, strict=True)), rows, block_cells=block_cells)
            write_grid(blocks, self._out, crs=self._crs, dtype=self._dtype)
        ends = [
            float(axis[end] + sign * step / 2)
            for end, sign in ((0, -1), (-1, 1))
            for axis, step in zip(grid.axes, grid.spacing, strict=True)
        ]
        described = {"shape": grid.shape, "spacing": grid.spacing, "bounds": ends, "nodata": cells - filled}
        return {"grid": described, **_described_times(self.region, self._times)}


@contextmanager
def _one_count_of_gaps() -> Iterator[None]:
    """Each block counts its own targets that have too few points. This gives their sum."""
    messages: list[str] = []
    try:
        with quietly() as messages:
            yield
    finally:
        counts = [found for message in messages if (found := _TOO_FEW.fullmatch(message))]
        for message in messages:
            if not _TOO_FEW.fullmatch(message):
                warn(message)
        if counts:
            warn(f"{sum(int(each[1].replace(',', '')) for each in counts):,}{counts[0][2]}")


def _described_times(region: Region, times: Floats | None) -> dict[str, Any]:
    if times is None:
        return {}
    return {"times": time_text(region.time_role.shown(times)) if region.time_role.dates else times}


class AtPoints:
    def __init__(
        self, options: Namespace, region: Region, console: Console, *, saved: bool, keep_gaps: bool
    ) -> None:
        for name in ("spacing", "bounds", "like", "float32"):
            if getattr(options, name) not in (None, False):
                raise LsmError(f"{flag(name)} is for a grid, and --at gives points; use one or the other")
        self.region, self._out = region, options.out
        if self._out is None and not options.json:
            self._out = "-"
        if self._out is not None:
            check_output(self._out, grid=False)
        self._targets = read_points(
            options, region.columns, region.raster_files, saved=saved, keep_gaps=keep_gaps
        )
        for note in self._targets.notes:
            console.note(note)
        points = self._points = self._targets.X.iloc[:, : len(region.columns.coordinates)].to_numpy()
        cure = "correct them or, if they are in another CRS, give it with --at-crs and the data's with --crs"
        check_targets(
            points, region.places, region.columns.geometry, "the points of --at", cure, names_rows=False
        )
        with quietly():
            table = self.table
        if np.isfinite(points).any() and np.isnan(table[:, region.columns.coordinates]).all():
            warn("no point of --at gets a prediction; check that --mask and --max-distance take them in")

    @property
    def table(self) -> Floats:
        """The points, laid out as the fitted table was."""
        columns, X = self.region.columns, self._targets.X
        covariates = np.full((len(X), len(columns.covariates)), ABSENT_SIZE)
        for index, (name, role) in enumerate(zip(columns.covariate_names, columns.roles, strict=True)):
            if name in X:
                covariates[:, index] = role.read(f"the column {name!r} of --at", X[name])
        return self.region.table(self._points, covariates, self.region.times)

    @property
    def is_of_rates(self) -> bool:
        """Whether the model is of counts, and the points lack their exposure or trials."""
        names = map(self.region.columns.name_of, ("exposure", "trials"))
        return any(name is not None and name not in self._targets.X for name in names)

    def cell(self) -> NoReturn:
        raise LsmError("--at gives points, which have no cell; give --block a size")

    def write(self, fit: Any, layers: Layers, *, whole: bool = True) -> dict[str, Any]:
        added, given, times = dict[str, Any](), self._targets.table, self.region.times
        if times is not None:
            (shown,) = _described_times(self.region, times).values()
            added[str(self.region.columns.name_of("time"))] = np.repeat(shown, len(given))
            given = given.iloc[np.tile(np.arange(len(given)), len(times))].reset_index(drop=True)
        for name, values in layers(self.table).items():
            if name == LIKELIEST:
                added[name] = np.array([*fit.classes_, None], object)[
                    np.nan_to_num(values, nan=-1).astype(int)
                ]
            elif values.ndim == 1 or (labels := FitView(fit).data.labels) is None:
                added[name] = values
            else:
                added |= {f"{name}_{label}": each for label, each in zip(labels, values.T, strict=True)}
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
    options: Namespace, layout: Layout, console: Console, *, saved: bool, keep_gaps: bool
) -> OnGrid | AtPoints:
    region = Region(options, layout)
    if options.at is None:
        return OnGrid(options, region)
    return AtPoints(options, region, console, saved=saved, keep_gaps=keep_gaps)
