"""Sampling a raster at points, in the same way whether it is a file or a DataArray."""

from __future__ import annotations

import copy
import itertools
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsm._inputs.codes import Code, equals_code, find_codes
from lsm._inputs.crs import WGS84, is_geographic, parse_crs, reproject, same_crs, wrap_longitudes
from lsm._inputs.paths import existing_file
from lsm._inputs.raster_cells import Cells, array_cells, file_cells
from lsm._inputs.wording import option
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices

#: A raster is read in tiles of about this many cells, and only where there are points.
_TILE_CELLS = 2**20
#: A larger raster is surveyed in this many windows along each axis, which together hold a quarter of a tile.
_WINDOWS = 4
#: A point this close to the outer edge, in cells, is on it.
_EDGE = 1e-6
#: Up to this many whole numbers are classes on one sign of it, and up to the second number on two.
_FEW_CLASSES, _MOST_CLASSES = 32, 256
_LAST_BYTE = 255.0


@dataclass(frozen=True)
class Survey:
    """What cells from all over a raster show. Every part of it is then read by the same rules."""

    values: Floats
    codes: list[Code]
    has_classes: bool

    @classmethod
    def of(cls, windows: Sequence[Floats]) -> Survey:
        values = np.concatenate([window[np.isfinite(window)] for window in windows])
        codes = find_codes(values)
        voids = [code.value for code in codes if code.is_certain]
        has_classes = _look_like_classes([np.where(np.isin(each, voids), np.nan, each) for each in windows])
        if has_classes:
            # The gaps between classes mean nothing, but the last number of a byte is seldom one.
            codes, others = (
                [code for code in codes if code.is_certain],
                np.unique(values[values != _LAST_BYTE]),
            )
            if len(others) > 1 and others[-1] < _LAST_BYTE / 2 and (values == _LAST_BYTE).any():
                codes.append(Code(_LAST_BYTE, False, others[0], others[-1]))
        return cls(values, codes, has_classes)


def survey_windows(shape: Sequence[int]) -> list[tuple[slice, ...]]:
    if math.prod(shape) <= _TILE_CELLS:
        return [tuple(slice(0, length) for length in shape)]
    side = int((_TILE_CELLS / 4) ** (1 / len(shape))) // _WINDOWS
    slices = [
        [slice(0, length)]
        if length <= _WINDOWS * side
        else [
            slice(start, start + side)
            for start in np.linspace(0, length - side, _WINDOWS).astype(int).tolist()
        ]
        for length in shape
    ]
    return list(itertools.product(*slices))


def _look_like_classes(windows: Sequence[Floats]) -> bool:
    """Few whole numbers that lie in patches, or that jump between neighbours as no rounded surface does."""
    values = np.concatenate([window[np.isfinite(window)] for window in windows])
    if (values != np.round(values)).any():
        return False
    levels = np.unique(values)
    if not 2 <= len(levels) <= min(_MOST_CLASSES, len(values) / 4):
        return False
    ranks = [np.where(np.isfinite(window), np.searchsorted(levels, window), np.nan) for window in windows]
    steps = [
        np.abs(np.concatenate([np.diff(r, axis=axis).ravel() for r in ranks]))
        for axis in range(ranks[0].ndim)
    ]
    steps = [known for step in steps if (known := step[~np.isnan(step)]).size]
    if (
        len(levels) == 2
        or not steps
        or not (changes := np.concatenate([step[step > 0] for step in steps])).size
    ):
        return len(levels) <= _FEW_CLASSES
    is_patchy = all(np.mean(step == 0) >= 0.5 for step in steps)
    # Two classes drawn at random are a third of their number apart.
    jumps = np.mean(changes > 1) >= 0.2 and changes.mean() >= len(levels) / 3 / 2
    return bool(is_patchy or jumps) if len(levels) <= _FEW_CLASSES else bool(is_patchy and jumps)


class Raster:
    """Cells, and the rules by which their values are taken. Each warning comes once."""

    def __init__(
        self, cells: Cells, *, method: str = "auto", missing: Sequence[float] = (), keep_codes: bool = False
    ) -> None:
        self.cells, self._method, self._missing, self._keep_codes = cells, method, missing, keep_codes
        self._told: set[object] = set()
        #: Whether the caller has `missing` and `keep_codes` to offer.
        self.has_options = True

    @cached_property
    def survey(self) -> Survey:
        if self._whole is not None:
            return Survey.of([self._whole])
        return Survey.of([self._read(window) for window in survey_windows(self.cells.shape)])

    @cached_property
    def _whole(self) -> Floats | None:
        return (
            self._read(survey_windows(self.cells.shape)[0])
            if math.prod(self.cells.shape) <= _TILE_CELLS
            else None
        )

    @property
    def has_classes(self) -> bool:
        if self._method != "auto":
            return self._method == "nearest"
        return self.cells.has_classes or (self.cells.scale == 1 and self.survey.has_classes)

    def of_classes(self) -> Raster:
        """The same raster, whose cells are never interpolated."""
        other = copy.copy(self)
        other._method = "nearest"
        return other

    def _read(self, window: Sequence[slice]) -> Floats:
        cells = self.cells.read(window)
        for code in self._missing:
            cells[equals_code(cells, code)] = np.nan
        return cells

    def _warn(self, key: object, message: str) -> None:
        if key not in self._told:
            self._told.add(key)
            warn(message)

    def frame(self, crs: object) -> tuple[object, bool]:
        """The CRS to which points in `crs` must be converted, if any, and whether it is in degrees."""
        own = self.cells.crs
        if own is None and self.cells.in_degrees and crs is not None and not is_geographic(crs):
            own = WGS84
        in_degrees = is_geographic(own or crs) if own or crs else self.cells.in_degrees
        return None if crs is None or own is None or same_crs(own, crs) else own, in_degrees and len(
            self.cells.shape
        ) > 1

    def positions(self, points: Floats, crs: object) -> Floats:
        """For each axis, where the points lie in cells."""
        points, (target, in_degrees) = points[:, : len(self.cells.shape)].copy(), self.frame(crs)
        if target is not None:
            points[:, 0], points[:, 1] = reproject(points[:, 0], points[:, 1], crs, target)
        with np.errstate(invalid="ignore"):
            if in_degrees:
                west, east = self.cells.edges
                # The seam goes opposite the raster, so that points just west of it stay west.
                points[:, 0] = wrap_longitudes(points[:, 0], (west + east) / 2 - 180)
            return self.cells.positions(points)

    def sample(self, points: Floats, crs: object) -> Floats:
        """Values at points, east first and in `crs`. Outside the raster and in its nodata cells, NaN."""
        position, shape = self.positions(points, crs), np.array(self.cells.shape)[:, None]
        inside = ((position >= -_EDGE) & (position <= shape + _EDGE)).all(axis=0)
        values, position = np.full(len(points), np.nan), position[:, inside]
        if not position.size:
            return values
        nearest = np.clip(position.astype(np.int64), 0, shape - 1)
        if self.has_classes:
            values[inside] = self._without_codes(self._at(nearest))
        else:
            values[inside] = self._interpolated(position - 0.5, nearest, self._goes_round(crs))
        return np.asarray(values * self.cells.scale + self.cells.offset)

    def _goes_round(self, crs: object) -> bool:
        west, east = self.cells.edges
        return self.frame(crs)[1] and abs(east - west - 360) < 0.01 * 360 / self.cells.shape[0]

    def _interpolated(self, position: Floats, nearest: Indices, goes_round: bool) -> Floats:
        """Multilinear among the neighbouring cells that have a value, if the point's own cell has one."""
        shape, fraction = np.array(self.cells.shape)[:, None], position - nearest
        other = nearest + np.sign(fraction).astype(np.int64)
        if goes_round:
            other[0] %= shape[0]
        other, share = np.clip(other, 0, shape - 1), np.abs(fraction)
        corners = np.array(list(itertools.product([False, True], repeat=len(shape))))[:, :, None]
        indices = np.concatenate([np.where(corner, other, nearest) for corner in corners], axis=1)
        cells = self._without_codes(self._at(indices)).reshape(len(corners), -1)
        known = np.isfinite(cells)
        weights = known * np.array([np.where(corner, share, 1 - share).prod(axis=0) for corner in corners])
        total = (weights * np.where(known, cells, 0)).sum(axis=0)
        return np.where(known[0], total / np.maximum(weights.sum(axis=0), 1e-300), np.nan)

    def _at(self, indices: Indices) -> Floats:
        if self._whole is not None:
            return np.asarray(self._whole[tuple(indices)])
        # Many points close together, as a grid's are, need no sorting into tiles.
        if np.prod(np.ptp(indices, axis=1) + 1.0) <= max(_TILE_CELLS, 4 * indices.shape[1]):
            return self._in_one_window(indices)
        values, side = np.empty(indices.shape[1]), round(_TILE_CELLS ** (1 / len(indices)))
        tile = np.ravel_multi_index(
            tuple(indices // side), [length // side + 1 for length in self.cells.shape]
        )
        order = np.argsort(tile, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
            values[members] = self._in_one_window(indices[:, members])
        return values

    def _in_one_window(self, indices: Indices) -> Floats:
        low, high = indices.min(axis=1), indices.max(axis=1) + 1
        cells = self._read(list(map(slice, low.tolist(), high.tolist())))
        return np.asarray(cells[tuple(indices - low[:, None])])

    def _without_codes(self, values: Floats) -> Floats:
        """Voids that the raster does not mark as nodata."""
        if self._keep_codes:
            return values
        codes, surveyed = self.survey.codes, self.survey.values
        beyond = (values < surveyed.min(initial=np.inf)) | (values > surveyed.max(initial=-np.inf))
        if beyond.any():
            # A cell is read once for each point near it, which must not count as a repeat.
            codes = codes + [
                each for each in find_codes(np.append(surveyed, np.unique(values[beyond]))) if each.is_certain
            ]
        for code in codes:
            if (found := values == code.value).any():
                if code.is_certain:
                    values[found] = np.nan
                outcome = "and was taken as one" if code.is_certain else "but was read as a value"
                self._warn(code.value, f"{self.cells.name}: {code.finding}, {outcome}; {self._cure(code)}")
        return values

    def _cure(self, code: Code) -> str:
        if self.has_options:
            return f"give {option('missing', code.typed)} if it is, or {option('keep_codes', True)} if not"
        return "make it nodata if it is, and else give a function that uses sample_raster(keep_codes=True)"

    def warn_of_unstated_crs(self, crs: object) -> None:
        """For a file, which is expected to have one."""
        if crs is not None and self.cells.crs is None and not self.cells.in_degrees:
            name = parse_crs(crs).name
            self._warn(
                "crs", f"{self.cells.name} has no CRS, and is taken to be in that of the points, {name}"
            )


def is_data_array(source: Any) -> bool:
    return hasattr(source, "interp") and hasattr(source, "dims") and not hasattr(source, "data_vars")


def split_band(path: Any) -> tuple[Any, int | str | None]:
    """The file and the band in a name such as climate.nc:rain or bands.tif:2."""
    text = str(file_name(path))
    for cut in range(len(text)) if not os.path.exists(text) else ():
        if text[cut] == ":" and os.path.isfile(text[:cut]):
            band = text[cut + 1 :]
            return text[:cut], int(band) if band.isdecimal() else band
    return path, None


def open_cells(
    source: Any,
    *,
    band: int | str | None = None,
    covariate: str | None = None,
    dimensions: Sequence[Hashable] | None = None,
) -> Cells:
    """A file or a DataArray. Of several bands, one that is named like the `covariate` serves."""
    if is_data_array(source):
        if band is not None:
            raise LsmError("band is for a file; choose a DataArray's map with .sel or .isel")
        return array_cells(
            "the raster" if covariate is None else f"covariate {covariate!r}", source, dimensions
        )
    path, named = split_band(source)
    return file_cells(existing_file(path), named if band is None else band, covariate)
