"""Lays out the tiles from counts that each part of the data gives, so no one process sees all the points.

The counts are exact, so the layout does not depend on the order of the rows or on how they are partitioned.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lsm._inputs.data import Data
from lsm._runtime.typing import Floats, Indices
from lsm._tiled.layout import Layout, Space, within

#: Calls a function on every part, wherever it is held, and returns the results.
Ask: TypeAlias = Callable[[Callable[[Data], Any]], list[Any]]

# The bins of the histograms, along each axis, from which cuts are chosen.
_BINS = 256
# A tile may pass its limits by this share, or a cut that is a little off would cost one more tile.
_SLACK = 0.05
# No cut leaves fewer points than this on one side.
_FEWEST_POINTS = 50
# A tile reaches out until it has this many different places, and values in each column.
_FEWEST_PLACES = 20
# A crowded tile's overlap shrinks no further than this share of its usual size.
_LEAST_OVERLAP = 1e-6
# How far from the middle of a side a cut may lie, as a share of it.
_OFF_CENTER = 0.2
# Lengths are skewed by an irrational share, so that on gridded data no rounding decides a point's side.
_SKEW = math.sqrt(2) / 1000


@dataclass(frozen=True)
class _Cell:
    """The box from `low` to `high`, with `count` points that lie from `least` to `most`."""

    low: Floats
    high: Floats
    least: Floats
    most: Floats
    count: int


@dataclass(frozen=True)
class _Limits:
    size: float
    points: int

    @property
    def fewest(self) -> int:
        return min(_FEWEST_POINTS, self.points // 4)

    def pieces(self, cell: _Cell) -> tuple[int, int]:
        """How many tiles the cell's length asks for, and how many its points do."""
        length = float((cell.most - cell.least).max())
        if length == 0 or cell.count < 2 * self.fewest:
            return 1, 1
        by_size = math.ceil(min(length / self.size, 1e9) - _SLACK)
        return by_size, math.ceil(cell.count / self.points - _SLACK)


def plan(ask: Ask, kind: str, count: int, size: float, points: int) -> tuple[Layout, Indices]:
    """The layout, and how many points each tile takes from each part."""
    space = Space(kind)
    least, most = _bounds(ask, space)
    if kind == "sphere":
        east, north, up = (least + most) / 2
        # Data from all round the globe have no middle.
        if math.hypot(east, north, up) > (most - least).max() / 8:
            center = np.degrees([math.atan2(east, up), math.atan2(north, math.hypot(east, up))])
            space = Space(kind, (float(center[0]), float(center[1])))
            least, most = _bounds(ask, space)
    endless = np.full(len(least), np.inf)
    cells = _divide(ask, space, _Cell(-endless, endless, least, most, count), _Limits(size, points))
    low, high = np.array([cell.low for cell in cells]), np.array([cell.high for cell in cells])
    overlap = np.array(2 * [[_overlap(cell.count) * _sides(cell) for cell in cells]])
    # Twice what evenly spread points would add to a full tile.
    spare = 2 * points * ((1 + 2 * _overlap(points)) ** 2 - 1)
    most_points = np.array([cell.count + spare for cell in cells])
    return _settle_overlap(ask, Layout(space, low, high, overlap, overlap / 2), most_points)


def _overlap(count: int) -> float:
    """How far a tile reaches past each face, as a share of its side: on a map, about 32 points."""
    return min(max(32 / math.sqrt(count), 0.05), 0.5) * (1 - _SKEW)


def _sides(cell: _Cell) -> Floats:
    start = np.where(np.isinf(cell.low), cell.least, cell.low)
    end = np.where(np.isinf(cell.high), cell.most, cell.high)
    return np.where(end > start, end - start, 1.0)


def _bounds(ask: Ask, space: Space) -> tuple[Floats, Floats]:
    corners = np.concatenate(ask(partial(_corners, space)))
    return corners.min(axis=0), corners.max(axis=0)


def _corners(space: Space, part: Data) -> Floats:
    axes = space.embed(part.coordinates).T
    return np.array([[axis.min() for axis in axes], [axis.max() for axis in axes]])


def _divide(ask: Ask, space: Space, whole: _Cell, limits: _Limits) -> list[_Cell]:
    """Cut cells in two across their longest side until all are small enough, with one pass for each level."""
    done, cells = [], [whole]
    while True:
        done += [cell for cell in cells if max(limits.pieces(cell)) <= 1]
        cells = [cell for cell in cells if max(limits.pieces(cell)) > 1]
        if not cells:
            return sorted(done, key=lambda cell: tuple(cell.low))
        found = ask(partial(_histograms, space, cells))
        cells = [
            piece
            for index, cell in enumerate(cells)
            for piece in _cut(cell, [each[index] for each in found if index in each], limits)
        ]


def _longest_axis(cell: _Cell) -> int:
    lengths = cell.most - cell.least
    return int(np.argmax(lengths >= (1 - _SKEW) * lengths.max()))


def _histograms(space: Space, cells: list[_Cell], part: Data) -> dict[int, tuple[Indices, Floats, Floats]]:
    """For each cell that has points here: their count and their bounds in each slice of its longest side."""
    points, found = space.embed(part.coordinates), {}
    boxes = np.array([cell.least for cell in cells]), np.array([cell.most for cell in cells])
    for index, (cell, rows) in enumerate(zip(cells, within(points, *boxes), strict=True)):
        if not len(rows):
            continue
        own, axis = points[rows].T, _longest_axis(cell)
        share = (own[axis] - cell.least[axis]) / (cell.most[axis] - cell.least[axis])
        bins = (share * (_BINS - 1) + 0.5 - _SKEW).astype(np.int64)
        least, most = np.full((len(own), _BINS), np.inf), np.full((len(own), _BINS), -np.inf)
        for values, lowest, highest in zip(own, least, most, strict=True):
            np.minimum.at(lowest, bins, values)
            np.maximum.at(highest, bins, values)
        found[index] = np.bincount(bins, minlength=_BINS), least.T, most.T
    return found


def _cut(cell: _Cell, histograms: list[tuple[Indices, Floats, Floats]], limits: _Limits) -> list[_Cell]:
    counts = np.sum([each[0] for each in histograms], axis=0)
    least = np.min([each[1] for each in histograms], axis=0)
    most = np.max([each[2] for each in histograms], axis=0)

    def of(bins: slice) -> _Cell:
        return _Cell(cell.low, cell.high, least[bins].min(0), most[bins].max(0), int(counts[bins].sum()))

    before = np.cumsum(counts)[:-1]
    allowed = np.flatnonzero(np.minimum(before, counts.sum() - before) >= limits.fewest)
    if not len(allowed):
        # All but a few strays are in one slice. Look closer at it; the strays join whichever tile they meet.
        crowded = int(counts.argmax())
        return [of(slice(crowded, crowded + 1))]
    by_size, by_points = limits.pieces(cell)
    positions = (allowed + 0.5) / (_BINS - 1)
    pieces, shares = (by_size, positions) if by_size > 1 else (by_points, before[allowed] / cell.count)
    # Even shares of clustered points would make slivers, so staying near the middle comes first.
    off_center = np.maximum(np.abs(positions - 0.5) - _OFF_CENTER, 0)
    edge = 1 + int(allowed[np.lexsort([np.abs(shares - pieces // 2 / pieces), off_center])[0]])
    first, second, axis = of(slice(edge)), of(slice(edge, None)), _longest_axis(cell)
    high, low = cell.high.copy(), cell.low.copy()
    high[axis] = low[axis] = first.most[axis] / 2 + second.least[axis] / 2
    return [replace(first, high=high), replace(second, low=low)]


class _Survey(NamedTuple):
    """What one part has for each tile."""

    points: Indices
    #: Tiles by the columns of `y`.
    values: Indices
    #: The points past each face, shaped as the overlap is.
    outside: Indices
    #: Some of the different places.
    places: list[set[tuple[float, ...]]]


def _settle_overlap(ask: Ask, layout: Layout, most_points: Floats) -> tuple[Layout, Indices]:
    """Draw in a face that would swallow a cluster, and stretch a tile that has too little to fit."""
    count, *values = np.sum(ask(_totals), axis=0)
    scales, was_stretched = np.ones(layout.overlap.shape), np.zeros(len(layout), dtype=bool)
    while True:
        trial = replace(layout, overlap=layout.overlap * scales, band=layout.band * np.minimum(scales, 1))
        found: list[_Survey] = ask(partial(_survey, trial))
        points, known, outside = (np.sum(each, axis=0) for each in list(zip(*found, strict=True))[:3])
        places = np.array(
            [len(set().union(*sets)) for sets in zip(*(each.places for each in found), strict=True)]
        )
        is_thin = (places < _FEWEST_PLACES) | (known < np.minimum(values, _FEWEST_PLACES)).any(axis=1)
        is_thin &= points < count
        was_stretched |= is_thin
        is_crowded = (points > most_points) & ~was_stretched
        is_drawn_in = is_crowded[:, None] & (outside == outside.max(axis=(0, 2), keepdims=True))
        is_drawn_in &= scales > _LEAST_OVERLAP
        if not (is_thin.any() or is_drawn_in.any()):
            return trial, np.transpose([each.points for each in found])
        scales[:, is_thin] *= 2
        scales[is_drawn_in] /= 2


def _totals(part: Data) -> list[int]:
    return [len(part), *(~np.isnan(part.values)).sum(axis=0)]


def _survey(layout: Layout, part: Data) -> _Survey:
    points, is_known = layout.space.embed(part.coordinates), ~np.isnan(part.values)
    shapes = (len(layout), (len(layout), is_known.shape[1]), layout.overlap.shape)
    counts, values, outside = (np.zeros(shape, dtype=np.int64) for shape in shapes)
    places = []
    for tile, rows in enumerate(within(points, *layout.widened(layout.overlap))):
        own = points[rows]
        counts[tile], values[tile] = len(rows), is_known[rows].sum(axis=0)
        outside[:, tile] = (own < layout.low[tile]).sum(axis=0), (own > layout.high[tile]).sum(axis=0)
        some = np.unique(own[: 10 * _FEWEST_PLACES], axis=0)
        if len(some) < _FEWEST_PLACES:
            some = np.unique(own, axis=0)
        places.append(set(map(tuple, some[:_FEWEST_PLACES].tolist())))
    return _Survey(counts, values, outside, places)
