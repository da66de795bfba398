"""Any estimator, tile by tile."""

from __future__ import annotations

import math
import numbers
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from sklearn.base import clone

from lsm._distributions.base import Distribution
from lsm._estimators.base import Estimator
from lsm._estimators.lattice_settings import PERIODIC
from lsm._estimators.summary import Lines
from lsm._grids.lazy import BlockPredictor
from lsm._inputs.data import Data, Places
from lsm._runtime.checks import positive_number, seed, whole_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices, Table
from lsm._tiled.blending import Share, blend
from lsm._tiled.layout import Layout
from lsm._tiled.lazy_grid import by_tiles
from lsm._tiled.parts import Parts, from_memory, from_partitions, is_partitioned
from lsm._tiled.planning import plan
from lsm._tiled.runners import Runner, choose_runner
from lsm._tiled.tile import Tile, fit_tile, some_of
from lsm._validation.scores import CrossValidation

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsm.io import Samples

_WARNINGS_SHOWN = 5


class Tiled(Estimator):
    """Fits an estimator to overlapping tiles, and blends their forecasts with smooth weights.

    It runs on the active Dask client, where the fitted tiles then stay, or else in this process.
    The columns, the geometry, the trend and all else about the model are `estimator`'s settings.

    Parameters
    ----------
    estimator
        Any other of lsm's estimators. Each tile gets a copy.
    tile_size
        About the longest side that a tile may have before its overlap, in the coordinates' units, or
        in kilometres on the sphere. Where points are scarce, tiles are larger.
    tile_points
        About the most points that a tile may have before its overlap. It bounds the memory of one fit.
    n_jobs
        Threads; by default all cores. A Dask worker uses as many as it has itself.
    progress
        Whether long work shows a bar; `"auto"` does on a terminal or in a notebook.

    Attributes
    ----------
    tiles_
        A row for each tile: the `points` that it was fitted to, and the ends of their coordinates.
    """

    tiles_: pd.DataFrame
    _layout: Layout
    _runner: Runner
    _handles: list[Any]
    #: The rows that were fitted. Of large partitioned data, `_data` is only a sample.
    _count: int
    _attributes: dict[str, str]

    def __init__(
        self,
        estimator: Estimator,
        tile_size: float | None = None,
        *,
        tile_points: int = 2_500_000,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.tile_size = tile_size
        self.tile_points = tile_points
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Table, y: Table, *, error_variance: Table = None) -> Tiled:
        """Fit to the values `y` at the places `X`. If it fails or is stopped, nothing changes.

        Parameters
        ----------
        X
            Whatever `estimator` takes, a Dask DataFrame, or the path of a Parquet file or folder.
        y
            With the last two, the name of a column of `X`, a list of names, or a Dask Series or
            DataFrame with `X`'s partitions.
        error_variance
            The known variance of each row's measurement error: one number, or given as `y` is.
        """
        self._limits()
        if not is_partitioned(X):
            return super().fit(X, y, error_variance=error_variance)
        with self._running():
            parts = from_partitions(choose_runner(fits_in_memory=False), self._inner(), X, y, error_variance)
            fitted = self._holding(parts.data)
            fitted._fit_parts(parts)
        return self._become(fitted)

    def _inner(self) -> Estimator:
        if not isinstance(self.estimator, Estimator) or isinstance(self.estimator, Tiled):
            raise LsmError(
                f"estimator must be another of lsm's estimators, such as lsm.Lsm(), not {self.estimator!r}"
            )
        return self.estimator

    def _limits(self) -> tuple[float, int]:
        size = math.inf if self.tile_size is None else positive_number("tile_size", self.tile_size)
        return size, whole_number("tile_points", self.tile_points, low=40, high=2**62)

    @property
    def _column_kind(self) -> str:  # type: ignore[override]
        return self.estimator._column_kind

    def _read(self, X: Table, y: Table, error_variance: Table) -> Data:
        return self._inner()._read(X, y, error_variance)

    def _fit(self, data: Data) -> None:
        self._fit_parts(from_memory(choose_runner(fits_in_memory=True), data))

    def _fit_parts(self, parts: Parts) -> None:
        estimator, (size, points) = clone(self._inner()), self._limits()
        settings = estimator.get_params(deep=False)
        if not isinstance(settings["random_state"], numbers.Integral):
            # A tile that is lost with its worker must come out the same again.
            estimator.set_params(random_state=seed(settings["random_state"]))
        kind = "ring" if settings["geometry"] in PERIODIC else parts.data.geometry
        self._layout, counts = plan(parts.ask, kind, parts.count, size, points)
        self._runner, self._count = parts.runner, parts.count
        fit = partial(fit_tile, estimator, parts.data.select(slice(0)), len(self._layout) == 1)
        pieces = parts.cut(self._layout, counts)
        self._handles = [parts.runner.hold(fit, *pieces.pop(0)) for _ in counts]
        try:
            self._take_stock()
        except BaseException:
            self._handles.clear()
            raise

    def _take_stock(self) -> None:
        import pandas as pd

        found = self._runner.results([(Tile.describe, each) for each in self._handles], "fitting tiles")
        self.tiles_ = pd.DataFrame([each["row"] for each in found]).rename_axis("tile")
        self._attributes = {name: text for each in found for name, text in each["attributes"].items()}
        messages = Counter(message for each in found for message in each["warnings"])
        for message, count in messages.most_common(_WARNINGS_SHOWN):
            warn(message if len(found) == 1 else f"in {count} of {len(found)} tiles: {message}")
        if len(messages) > _WARNINGS_SHOWN:
            warn(f"the tiles gave {len(messages) - _WARNINGS_SHOWN} more warnings, which are not shown")

    def _adopting(self, data: Data) -> Tiled:
        other = type(self).__new__(type(self))
        without = methodcaller("without", np.setdiff1d(self._data.rows, data.rows))
        handles = [self._runner.hold(without, handle) for handle in self._handles]
        other.__dict__ = vars(self) | {"_data": data, "_count": len(data), "_handles": handles}
        return other

    def _groups(self, coordinates: Floats, row_bytes: int | None) -> Iterator[tuple[int, list[Any]]]:
        """For each call to a tile, the rows and weights of its own places and of those that it shares.

        Only the shared ones need blending. With no `row_bytes` there is one call to each tile.
        """
        found, tiles = list(self._layout.weights(coordinates)), np.zeros(len(coordinates), dtype=np.int64)
        for _, rows, _ in found:
            tiles[rows] += 1
        step = len(coordinates) if row_bytes is None else self._runner.batch(len(coordinates), row_bytes)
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
                self._handles[tile],
            )
            for tile, groups in work
        ]
        return _paired(work, self._runner.results(calls, "predicting" if len(places) > 10**5 else ""))

    def _shape(self, count: int) -> tuple[int, ...]:
        return (count,) if self._data.labels is None else (count, len(self._data.labels))

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        shares = [Share(*each) for each in self._at(places, "forecasts", include_noise)]
        return blend(self._shape(len(places)), shares)

    def _average(self, places: Places, method: str) -> Floats:
        found, total = self._at(places, method), np.zeros(len(places))
        for rows, weights, _ in found:
            total[rows] += weights
        average = np.zeros(self._shape(len(places)))
        for rows, weights, values in found:
            average[rows] += (weights / total[rows] * values.T).T
        return average

    def _mean(self, places: Places) -> Floats:
        return self._average(places, "means")

    def _trend(self, places: Places) -> Floats:
        return self._average(places, "trends")

    def _leave_one_out(self) -> Distribution | None:
        data = self._data
        work = list(self._groups(data.coordinates, None))
        calls = [
            (methodcaller("left_out", [data.rows[rows] for rows, _ in groups]), self._handles[tile])
            for tile, groups in work
        ]
        found = self._runner.results(calls, "leaving one out")
        if any(each is None for each in found):
            return None
        return blend(self._shape(len(data)), [Share(*each) for each in _paired(work, found)])

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        """Those of the tile that counts most, since neighbouring tiles may have chosen different families."""
        import pandas as pd

        known = np.flatnonzero(~np.isnan(coordinates).any(axis=1))
        chosen, best = np.zeros(len(coordinates), dtype=np.int64), np.zeros(len(known))
        for tile, rows, weights in self._layout.weights(coordinates[known]):
            chosen[known[rows[weights > best[rows]]]] = tile
            best[rows] = np.maximum(best[rows], weights)
        rows_of = {tile: np.flatnonzero(chosen == tile) for tile in np.unique(chosen).tolist() or [0]}
        tables = self._runner.results(
            [
                (methodcaller("parameters", coordinates[rows], structure), self._handles[tile])
                for tile, rows in rows_of.items()
            ]
        )
        indexed = [table.set_axis(rows) for table, rows in zip(tables, rows_of.values(), strict=True)]
        return pd.DataFrame(pd.concat(indexed).sort_index().reset_index(drop=True))

    def simulate(
        self, X: Table, n: int = 1, *, include_noise: bool = False, random_state: Any = None
    ) -> NoReturn:
        """Always an error: the tiles' draws would not agree where they meet."""
        raise LsmError(
            "Tiled cannot simulate, since the tiles' draws would not agree where they meet; "
            "fit its estimator to the points of one region, and simulate from that"
        )

    def cross_validate(self, cv: Any = None, *, refit: bool = False, groups: Table = None) -> CrossValidation:
        """Predict each observation from the others, and score the forecasts.

        The options are those of `Kriging.cross_validate`. Partitioned data of more than 100,000 values
        take none: each of a sample of about that many is then left out in turn.
        """
        if cv is not None or refit:
            self._require_all_points("cross-validation with cv or refit", "call cross_validate()")
        return super().cross_validate(cv, refit=refit, groups=groups)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        grid: xr.Dataset | None = None,
        samples: Samples | None = None,
        cv: Any = None,
        title: str | None = None,
    ) -> None:
        """As `Kriging.report`, unless the data were partitioned and have more than 100,000 values."""
        self._require_all_points("a report", "fit a sample of the rows for it")
        super().report(path, grid=grid, samples=samples, cv=cv, title=title)

    def _block_predictor(self, include_noise: bool) -> BlockPredictor:
        tiles = [self._runner.delayed(handle) for handle in self._handles]
        columns = () if self._data.labels is None else (len(self._data.labels),)
        return by_tiles(self._layout, tiles, columns, include_noise)

    def _require_all_points(self, what: str, cure: str) -> None:
        if len(self._fitted()) < self._count:
            raise LsmError(f"{what} needs all {self._count:,} points in one process; {cure}")

    def _row_counts(self) -> tuple[int, int]:
        return self._count, self._data.given_rows

    def _grid_attributes(self) -> dict[str, str]:
        return dict(self._attributes)

    def _describe(self) -> Lines:
        points = self.tiles_["points"]
        sizes = " to ".join(dict.fromkeys(f"{end:,}" for end in (points.min(), points.max())))
        return [
            ("Estimator", " ".join(repr(self.estimator).split())),
            ("Tiles", f"{len(points):,} of {sizes} points, counting the overlap"),
        ]

    def _each_tile(self, function: Callable[[Tile], Any]) -> list[Any]:
        return self._runner.results([(function, handle) for handle in self._handles])

    def __getstate__(self) -> dict[str, Any]:
        # A copy must outlive the cluster or the temporary files, so it takes the tiles with it.
        state: dict[str, Any] = super().__getstate__()
        if "_handles" not in state:
            return state
        return state | {"_runner": Runner(), "_handles": self._each_tile(replace)}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, Estimator):
            tags.target_tags = self.estimator.__sklearn_tags__().target_tags
        return tags


def _paired(work: list[tuple[int, list[Any]]], results: list[Any]) -> list[tuple[Indices, Floats, Any]]:
    return [
        (rows, weights, result)
        for (_, groups), found in zip(work, results, strict=True)
        for (rows, weights), result in zip(groups, found, strict=True)
    ]
