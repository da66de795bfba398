"""Any estimator, tile by tile."""

from __future__ import annotations

import math
import numbers
import os
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from sklearn.base import clone

from lsm._estimators.base import Estimator
from lsm._estimators.lattice_settings import PERIODIC
from lsm._estimators.summary import Lines
from lsm._grids.lazy import BlockPredictor
from lsm._inputs.data import Data
from lsm._models.neighborhood import Neighborhood
from lsm._runtime.checks import positive_number, seed, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table
from lsm._tiled.lazy_grid import by_tiles
from lsm._tiled.model import CANNOT_SIMULATE, TiledModel
from lsm._tiled.partitions import from_partitions, is_partitioned
from lsm._tiled.parts import Parts, from_memory
from lsm._tiled.planning import plan
from lsm._tiled.runners import choose_runner
from lsm._tiled.tile import fit_tile
from lsm._validation.scores import CrossValidation

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsm.io import Samples


class Tiled(Estimator):
    """Fits an estimator to overlapping tiles, and blends their predictions with smooth weights.

    It runs on the active Dask client, where the fitted tiles then stay, or else in this process. The columns,
    the geometry, the trend and all else about the model are `estimator`'s settings.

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

    Examples
    --------
    >>> import lsm
    >>> rain = lsm.datasets.swiss_rainfall()
    >>> fit = lsm.Tiled(lsm.Kriging(), tile_points=250).fit(rain[["x", "y"]], rain["rainfall"])
    >>> len(fit.tiles_)
    2
    """

    _model: TiledModel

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

    def fit(
        self,
        X: Table,
        y: Table,
        *,
        error_variance: Table = None,
        below_limit: Table = None,
        above_limit: Table = None,
    ) -> Tiled:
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
        below_limit, above_limit
            Which values are censored, as in `Kriging.fit`, and given as `y` is.

        Returns
        -------
        self
            The estimator, fitted.

        Examples
        --------
        >>> import lsm
        >>> lsm.datasets.swiss_rainfall().to_parquet("rain.parquet")
        >>> fit = lsm.Tiled(lsm.Kriging(coordinates=["x", "y"])).fit("rain.parquet", "rainfall")
        """
        self._limits()
        beside = {"error_variance": error_variance, "below_limit": below_limit, "above_limit": above_limit}
        if not is_partitioned(X):
            return super().fit(X, y, **beside)
        with self._running():
            parts = from_partitions(choose_runner(fits_in_memory=False), self._inner(), X, y, beside)
            self._model = self._fit_parts(parts)
        return self

    @property
    def tiles_(self) -> pd.DataFrame:
        """A row for each tile: the `points` that it was fitted to, and the ends of their coordinates."""
        import pandas as pd

        self._fitted()
        return pd.DataFrame(self._model.extents).rename_axis("tile")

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

    @property
    def _orders_by_name(self) -> bool:
        return self._inner()._orders_by_name

    @property
    def _leaves_gaps(self) -> bool:
        return isinstance(getattr(self._inner(), "neighbors", None), Neighborhood)

    @property
    def _keeps_gaps(self) -> bool:  # type: ignore[override]
        return self._inner()._keeps_gaps

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        return self._inner()._read(X, y, error_variance, **limits)

    def _fit_model(self, data: Data) -> TiledModel:
        return self._fit_parts(from_memory(choose_runner(fits_in_memory=True), data))

    def _fit_parts(self, parts: Parts) -> TiledModel:
        estimator, (size, points) = clone(self._inner()), self._limits()
        settings = estimator.get_params(deep=False)
        if not isinstance(settings["random_state"], numbers.Integral):
            # A tile that is lost with its worker must come out the same again.
            estimator.set_params(random_state=seed(settings["random_state"]))
        kind = "ring" if settings.get("geometry") in PERIODIC else parts.data.geometry
        layout, counts = plan(parts.ask, kind, parts.count, size, points)
        ends = float(np.nanmin(parts.data.values)), float(np.nanmax(parts.data.values))
        fit = partial(fit_tile, estimator, parts.data.select(slice(0)), ends, len(layout) == 1)
        pieces = parts.cut(layout, counts)
        handles = [parts.runner.hold(fit, *pieces.pop(0)) for _ in counts]
        try:
            return TiledModel.gathered(parts.data, layout, parts.runner, handles, parts.count)
        except BaseException:
            handles.clear()
            raise

    def _block_predictor(self, include_noise: bool) -> BlockPredictor:
        model = self._model
        tiles = [model.runner.delayed(handle) for handle in model.handles]
        columns = () if model.data.labels is None else (len(model.data.labels),)
        return by_tiles(model.layout, tiles, columns, include_noise)

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self._model.parameters(coordinates, structure)

    def _plain_settings(self) -> dict[str, Any]:
        # Each tile has the estimator's settings.
        return {"estimator": None}

    def simulate(
        self, X: Table, n: int = 1, *, include_noise: bool = False, random_state: Any = None
    ) -> NoReturn:
        """Always an error: the tiles' draws would not agree where they meet.

        Parameters
        ----------
        X, n, include_noise, random_state
            Those of `Kriging.simulate`.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Tiled(lsm.Kriging()).fit(soil[["x", "y"]], soil["zinc"])
        >>> try:
        ...     fit.simulate([[180_000, 331_000]])
        ... except lsm.LsmError:
        ...     print("refused")
        refused
        """
        raise LsmError(CANNOT_SIMULATE)

    def cross_validate(self, cv: Any = None, *, refit: bool = False, groups: Table = None) -> CrossValidation:
        """Predict each observation from the others, and score the predictions.

        Parameters
        ----------
        cv, refit, groups
            As in `Kriging.cross_validate`. Partitioned data of more than 100,000 values take none of them:
            each of a sample of about that many is then left out in turn.

        Returns
        -------
        CrossValidation
            The held-out values, their predictive distributions and the scores.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> len(lsm.Tiled(lsm.Kriging()).fit(soil[["x", "y"]], soil["zinc"]).cross_validate().rows)
        155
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
        """Write a report, unless the data were partitioned and have more than 100,000 values.

        Parameters
        ----------
        path, grid, samples, cv, title
            As in `Kriging.report`.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> fit = lsm.Tiled(lsm.Kriging()).fit(soil[["x", "y"]], soil["zinc"])
        >>> fit.report("zinc.html", grid=fit.grid(100), cv=3)
        """
        self._require_all_points("a report", "fit a sample of the rows for it")
        super().report(path, grid=grid, samples=samples, cv=cv, title=title)

    def _require_all_points(self, what: str, cure: str) -> None:
        if len(self._fitted()) < self._model.count:
            raise LsmError(f"{what} needs all {self._model.count:,} points in one process; {cure}")

    def _describe(self) -> Lines:
        points = self.tiles_["points"]
        sizes = " to ".join(dict.fromkeys(f"{end:,}" for end in (points.min(), points.max())))
        return [
            ("Estimator", " ".join(repr(self.estimator).split())),
            ("Tiles", f"{len(points):,} of {sizes} points, counting the overlap"),
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, Estimator):
            tags.target_tags = self.estimator.__sklearn_tags__().target_tags
        return tags
