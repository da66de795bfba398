"""One fitted tile, and the work that is done where it is held."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from sklearn.base import clone

from lsm._distributions.base import Distribution
from lsm._distributions.native import select
from lsm._estimators.auto import AutoKriging
from lsm._estimators.base import Estimator
from lsm._estimators.fitted import FittedModel
from lsm._inputs.data import Data, Places
from lsm._runtime.errors import LsmError, quietly
from lsm._runtime.typing import Floats, Indices
from lsm._tiled.parts import join

if TYPE_CHECKING:
    import pandas as pd

# Up to here a predictor is a dense factor, far larger than its data and quick to make again.
_MOST_REBUILT = 5000
# What a predictor adds for each point, roughly.
_PREDICTOR_BYTES = 150


@dataclass(frozen=True)
class Tile:
    fit: Estimator
    warnings: tuple[str, ...] = ()

    def __sizeof__(self) -> int:
        """Dask goes by this in placing tasks and in spilling to disk."""
        data = self.fit._data
        return data.coordinates.nbytes + data.values.nbytes + _PREDICTOR_BYTES * len(data)

    def _at_work(self) -> FittedModel:
        model = self.fit._model
        return model if len(model.data) > _MOST_REBUILT else model.unprepared()

    def describe(self) -> dict[str, Any]:
        data = self.fit._data
        row: dict[str, float] = {"points": len(data)}
        for name, axis in zip(data.columns.coordinate_names, data.coordinates.T, strict=True):
            row |= {f"{name}_min": float(axis.min()), f"{name}_max": float(axis.max())}
        return {"row": row, "warnings": self.warnings, "attributes": self.fit._model.grid_attributes}

    def distributions(self, groups: list[Places], include_noise: bool) -> list[Distribution]:
        model = self._at_work()
        predictives = [model.distribution(places, include_noise) for places in groups]
        for predictive in predictives:
            # Some distributions find their moments on first use, which should happen on this worker.
            _ = predictive.mean
        return predictives

    def means(self, groups: list[Places]) -> list[Floats]:
        return list(map(self._at_work().mean, groups))

    def trends(self, groups: list[Places]) -> list[Floats]:
        return list(map(self._at_work().trend, groups))

    def parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self.fit._parameters(coordinates, structure)

    def left_out(self, groups: list[Indices]) -> list[Distribution] | None:
        """Leave-one-out predictions for groups of rows of the caller's table."""
        if (predictive := self._at_work().leave_one_out()) is None:
            return None
        own = self.fit._data.rows
        order = np.argsort(own)
        return [select(predictive, order[np.searchsorted(own, rows, sorter=order)]) for rows in groups]

    def without(self, rows: Indices) -> Tile:
        """With the same parameters, and without these rows of the caller's table."""
        data = self.fit._data.select(~np.isin(self.fit._data.rows, rows))
        if not len(data):
            raise LsmError("a fold of cv holds out all the points of a tile; pass refit=True")
        return Tile(self.fit._with_model(self.fit._model.with_data(data)))

    def document(self) -> dict[str, Any]:
        return self.fit._document()


def some_of(places: Places, rows: Indices) -> Places:
    return replace(places, coordinates=places.coordinates[rows], covariates=places.covariates[rows])


def _fit_within(estimator: Estimator, data: Data, ends: tuple[float, float]) -> FittedModel:
    """A tile must not find limits in its own values that other tiles' values pass."""
    if not isinstance(estimator, AutoKriging) or not isinstance(estimator.limits, str):
        return estimator._fit_model(data)
    if ends[0] < 0 and estimator.limits == "auto":
        return cast(FittedModel, clone(estimator).set_params(limits=None)._fit_model(data))
    model = estimator._fit_model(data)
    low, high = estimator._with_model(model).limits_
    if high is None or ends[1] <= high:
        return model
    return cast(FittedModel, clone(estimator).set_params(limits=(low, None))._fit_model(data))


def fit_tile(
    estimator: Estimator, template: Data, ends: tuple[float, float], is_only: bool, *pieces: Data
) -> Tile:
    """`ends` are the lowest and the highest value in all the tiles."""
    data = join(template, pieces)
    if data.censoring is not None and not data.censoring.any():
        data = replace(data, censoring=None)
    try:
        with quietly() as messages:
            data = data.select(data.canonical_order())
            model = _fit_within(estimator, data, ends)
    except LsmError as error:
        if is_only:
            raise
        middle = ", ".join(f"{each:.6g}" for each in np.median(data.coordinates, axis=0))
        raise LsmError(f"in the tile of {len(data):,} points around ({middle}): {error}") from None
    # The factorisation is made again when it is first needed, after the other fits are done.
    return Tile(estimator._with_model(model.unprepared()), tuple(dict.fromkeys(messages)))
