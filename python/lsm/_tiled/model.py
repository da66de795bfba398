"""A fitted `Tiled`: its layout, and a handle to each fitted tile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from lsm._distributions.base import Distribution
from lsm._estimators.base import Estimator
from lsm._estimators.fitted import FittedModel
from lsm._inputs.data import Data, Places
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices
from lsm._storage.document import write_data
from lsm._storage.values import pack_array, require, unpack_array
from lsm._tiled.blending import Share, blend
from lsm._tiled.layout import Layout, Space
from lsm._tiled.runners import Runner
from lsm._tiled.tile import Tile, some_of

if TYPE_CHECKING:
    import pandas as pd

_WARNINGS_SHOWN = 5
# The saved file's keys, each with the attribute of `Layout` that it holds.
_STORED_ARRAYS = {"low": "low", "high": "high", "reach": "overlap", "band": "band"}

CANNOT_SIMULATE = (
    "Tiled cannot simulate, since the tiles' draws would not agree where they meet; "
    "fit its estimator to the points of one region, and simulate from that"
)


@dataclass(frozen=True, eq=False)
class TiledModel(FittedModel):
    """Of large partitioned data, `data` is only a sample."""

    layout: Layout
    runner: Runner
    handles: list[Any]
    #: The rows that were fitted.
    count: int
    #: For each tile, its number of points and the ends of their coordinates.
    extents: list[dict[str, float]]
    attributes: dict[str, str]

    @classmethod
    def gathered(
        cls, data: Data, layout: Layout, runner: Runner, handles: list[Any], count: int
    ) -> TiledModel:
        """Waits for the tiles, and passes on their warnings."""
        found = runner.results([(Tile.describe, each) for each in handles], "fitting tiles")
        messages = Counter(message for each in found for message in each["warnings"])
        for message, tiles in messages.most_common(_WARNINGS_SHOWN):
            warn(message if len(found) == 1 else f"in {tiles} of {len(found)} tiles: {message}")
        if len(messages) > _WARNINGS_SHOWN:
            warn(f"the tiles gave {len(messages) - _WARNINGS_SHOWN} more warnings, which are not shown")
        attributes = {name: text for each in found for name, text in each["attributes"].items()}
        return cls(data, layout, runner, handles, count, [each["row"] for each in found], attributes)

    @property
    def row_count(self) -> int:
        return self.count

    @property
    def grid_attributes(self) -> dict[str, str]:
        return dict(self.attributes)

    def with_data(self, data: Data) -> TiledModel:
        without = methodcaller("without", np.setdiff1d(self.data.rows, data.rows))
        handles = [self.runner.hold(without, handle) for handle in self.handles]
        return replace(self, data=data, count=len(data), handles=handles)

    def _groups(self, coordinates: Floats, row_bytes: int | None) -> Iterator[tuple[int, list[Any]]]:
        """For each call to a tile, the rows and weights of its own places and of those that it shares.

        Only the shared ones need blending. With no `row_bytes` there is one call to each tile.
        """
        found, tiles = list(self.layout.weights(coordinates)), np.zeros(len(coordinates), dtype=np.int64)
        for _, rows, _ in found:
            tiles[rows] += 1
        step = len(coordinates) if row_bytes is None else self.runner.batch(len(coordinates), row_bytes)
        for tile, all_rows, all_weights in found:
            for start in range(0, len(all_rows), step):
                rows, weights = all_rows[start : start + step], all_weights[start : start + step]
                masks = (tiles[rows] == 1, tiles[rows] > 1)
                yield tile, [(rows[mask], weights[mask]) for mask in masks if mask.any()]

    def _at(self, places: Places, method: str, *options: Any) -> list[tuple[Indices, Floats, Any]]:
        """The rows, the weights and the results of a method of `Tile`, from each tile that counts."""
        width = places.coordinates.shape[1] + places.covariates.shape[1]
        work = list(self._groups(places.coordinates, 8 * width))
        calls = [
            (
                methodcaller(method, [some_of(places, rows) for rows, _ in groups], *options),
                self.handles[tile],
            )
            for tile, groups in work
        ]
        return _paired(work, self.runner.results(calls, "predicting" if len(places) > 10**5 else ""))

    def _shape(self, count: int) -> tuple[int, ...]:
        return (count,) if self.data.labels is None else (count, len(self.data.labels))

    def distribution(self, places: Places, include_noise: bool) -> Distribution:
        shares = [Share(*each) for each in self._at(places, "distributions", include_noise)]
        return blend(self._shape(len(places)), shares)

    def _average(self, places: Places, method: str) -> Floats:
        found, total = self._at(places, method), np.zeros(len(places))
        for rows, weights, _ in found:
            total[rows] += weights
        average = np.zeros(self._shape(len(places)))
        for rows, weights, values in found:
            average[rows] += (weights / total[rows] * values.T).T
        return average

    def mean(self, places: Places) -> Floats:
        return self._average(places, "means")

    def trend(self, places: Places) -> Floats:
        return self._average(places, "trends")

    def leave_one_out(self) -> Distribution | None:
        data = self.data
        work = list(self._groups(data.coordinates, None))
        calls = [
            (methodcaller("left_out", [data.rows[rows] for rows, _ in groups]), self.handles[tile])
            for tile, groups in work
        ]
        found = self.runner.results(calls, "leaving one out")
        if any(each is None for each in found):
            return None
        return blend(self._shape(len(data)), [Share(*each) for each in _paired(work, found)])

    def parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        """Those of the tile that counts most, since neighbouring tiles may have chosen different families."""
        import pandas as pd

        known = np.flatnonzero(~np.isnan(coordinates).any(axis=1))
        chosen, best = np.zeros(len(coordinates), dtype=np.int64), np.zeros(len(known))
        for tile, rows, weights in self.layout.weights(coordinates[known]):
            chosen[known[rows[weights > best[rows]]]] = tile
            best[rows] = np.maximum(best[rows], weights)
        rows_of = {tile: np.flatnonzero(chosen == tile) for tile in np.unique(chosen).tolist() or [0]}
        tables = self.runner.results(
            [
                (methodcaller("parameters", coordinates[rows], structure), self.handles[tile])
                for tile, rows in rows_of.items()
            ]
        )
        indexed = [table.set_axis(rows) for table, rows in zip(tables, rows_of.values(), strict=True)]
        return pd.DataFrame(pd.concat(indexed).sort_index().reset_index(drop=True))

    def simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> NoReturn:
        raise LsmError(CANNOT_SIMULATE)

    def _each_tile(self, function: Callable[[Tile], Any]) -> list[Any]:
        return self.runner.results([(function, handle) for handle in self.handles])

    def __getstate__(self) -> dict[str, Any]:
        # A copy must outlive the cluster or the temporary files, so it takes the tiles with it.
        return vars(self) | {"runner": Runner(), "handles": self._each_tile(replace)}

    def stored(self) -> dict[str, Any]:
        """Each tile is a whole document of its own."""
        tiled = {
            "space": self.layout.space.kind,
            "center": list(self.layout.space.center),
            **{key: pack_array(getattr(self.layout, name)) for key, name in _STORED_ARRAYS.items()},
            "count": self.count,
            "tiles": self._each_tile(Tile.document),
        }
        errors = self.data.error_variance if self.data.error_variance.any() else None
        return write_data(self.data, errors) | {
            "predictor": {"tiled": tiled},
            "fit_report": None,
            "results": {},
            "notes": [],
        }

    @classmethod
    def restored(cls, data: Data, stored: dict[str, Any], tiles: list[Estimator]) -> TiledModel:
        require({_form(each._data) for each in tiles} == {_form(data)}, "the tiles do not match their table")
        (longitude, latitude), count = map(float, stored["center"]), stored["count"]
        space = Space(stored["space"], (longitude, latitude))
        kinds = ["sphere"] if data.geometry == "sphere" else ["plane", "ring"]
        require(space.kind in kinds and np.isfinite(space.center).all(), "the tiles are in another space")
        low, high, overlap, band = (unpack_array(stored[name]).astype(np.float64) for name in _STORED_ARRAYS)
        layout, shape = (
            Layout(space, low, high, overlap, band),
            (len(tiles), space.embed(data.coordinates).shape[1]),
        )
        require(
            low.shape == high.shape == shape
            and overlap.shape == band.shape == (2, *shape)
            and ((low < high) & (band > 0) & (band <= overlap) & np.isfinite(overlap)).all()
            and layout.fills_space(),
            "the tiles do not fill their space",
        )
        require(
            type(count) is int and len(data) <= count <= data.given_rows,
            "the count of rows does not match the table",
        )
        return cls.gathered(data, layout, Runner(), list(map(Tile, tiles)), count)


def _form(data: Data) -> tuple[Any, ...]:
    return data.geometry, data.dimension, data.covariates.shape[1], data.values.shape[1], data.labels is None


def _paired(work: list[tuple[int, list[Any]]], results: list[Any]) -> list[tuple[Indices, Floats, Any]]:
    return [
        (rows, weights, result)
        for (_, groups), found in zip(work, results, strict=True)
        for (rows, weights), result in zip(groups, found, strict=True)
    ]
