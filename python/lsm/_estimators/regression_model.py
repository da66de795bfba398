"""A fitted `RegressionKriging`: a regressor for each column of values, and the kriging of their residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from lsm._core import fitted as core
from lsm._distributions.base import Distribution
from lsm._estimators.base import Estimator
from lsm._estimators.fitted import FittedModel
from lsm._inputs.data import Data, Places
from lsm._inputs.places import embedded
from lsm._inputs.wording import one_line
from lsm._runtime.errors import LsmError
from lsm._runtime.jobs import report
from lsm._runtime.typing import Floats, Indices


@dataclass(frozen=True, eq=False)
class Features:
    """Makes the table that the regressor sees."""

    data: Data
    with_coordinates: bool
    encodes_classes: bool
    #: For each covariate, what stands in for a missing number.
    fillers: Floats

    @classmethod
    def of(cls, data: Data, regressor: Any, with_coordinates: bool, encodes_classes: bool) -> Features:
        fillers = np.full(data.covariates.shape[1], np.nan)
        if not (hasattr(regressor, "__sklearn_tags__") and get_tags(regressor).input_tags.allow_nan):
            known = [column[~np.isnan(column)] for column in data.covariates.T]
            fillers = np.array([np.median(column) if len(column) else 0.0 for column in known])
        return cls(data.select(slice(0)), with_coordinates, encodes_classes, fillers)

    def __call__(self, places: Places) -> Any:
        import pandas as pd

        columns, table = self.data.columns, dict[str, Any]()
        if self.with_coordinates:
            # Longitudes jump at their seam, and the three axes of the globe do not.
            names = columns.coordinate_names if places.geometry == "plane" else ("axis 1", "axis 2", "axis 3")
            table |= zip(names, embedded(places.coordinates, places.geometry).T, strict=True)
        for name, role, values, filler in zip(
            columns.covariate_names, columns.roles, places.covariates.T, self.fillers, strict=True
        ):
            if role.kind != "class":
                table[name] = np.where(np.isnan(values), filler, values)
            elif self.encodes_classes:
                table |= {f"{name}={label}": 1.0 * (values == code) for code, label in enumerate(role.labels)}
            else:
                table[name] = role.shown(values).array
        frame = pd.DataFrame(table)
        return frame.to_numpy() if columns.names is None and self.encodes_classes else frame


def fit_regressor(regressor: Any, features: Features, data: Data, column: int) -> Any:
    known = data.select(~np.isnan(data.values[:, column]))
    try:
        return clone(regressor).fit(features(known.places), known.values[:, column])
    except (TypeError, ValueError) as error:
        raise LsmError(
            f"the regressor failed on {len(known):,} rows ({one_line(error)}); change its settings"
        ) from error


def regress(regressor: Any, features: Features, places: Places) -> Floats:
    if not len(places):
        return np.empty(0)
    found = np.asarray(regressor.predict(features(places)), np.float64).reshape(len(places))
    if not np.isfinite(found).all():
        raise LsmError("the regressor predicts NaN or infinity at some places; change its settings")
    return found


def out_of_fold(
    regressor: Any, features: Features, data: Data, folds: list[tuple[Indices, Indices]]
) -> Floats:
    """Each value as predicted by a regressor that has not seen it."""
    predicted: Floats = np.full(data.values.shape, np.nan)
    for done, (train, test) in enumerate(folds):
        report("fitting the regressor", done, len(folds))
        for column in range(data.values.shape[1]):
            fitted = fit_regressor(regressor, features, data.select(train), column)
            predicted[test, column] = regress(fitted, features, data.select(test).places)
    return predicted


def residual_data(data: Data, predicted: Floats) -> Data:
    """The residuals, with the time if there is one, and no covariate."""
    columns, first = data.columns, len(data.columns.trend_names)
    return replace(
        data,
        values=data.values - predicted,
        covariates=data.covariates[:, first:],
        columns=replace(columns, covariates=columns.covariates[first:], roles=columns.roles[first:]),
    )


@dataclass(frozen=True, eq=False)
class RegressionModel(FittedModel):
    features: Features
    regressors: tuple[Any, ...]
    #: For each value of `data`, the prediction of a regressor that had not seen it.
    held_out: Floats
    #: Fitted to the values less `held_out`.
    kriging: Estimator

    @property
    def _residuals(self) -> FittedModel:
        return self.kriging._model

    def _regressed(self, places: Places) -> Floats:
        return self.data.shaped(
            np.column_stack([regress(each, self.features, places) for each in self.regressors])
        )

    def _bare(self, places: Places) -> Places:
        return replace(places, covariates=places.covariates[:, len(self.data.columns.trend_names) :])

    def distribution(self, places: Places, include_noise: bool) -> Distribution:
        return Shifted(
            self._residuals.distribution(self._bare(places), include_noise), self._regressed(places)
        )

    def moments(self, places: Places, include_noise: bool) -> tuple[Floats, Floats]:
        mean, std = self._residuals.moments(self._bare(places), include_noise)
        return mean + self._regressed(places), std

    def mean(self, places: Places) -> Floats:
        return self._residuals.mean(self._bare(places)) + self._regressed(places)

    def trend(self, places: Places) -> Floats:
        return self._residuals.trend(self._bare(places)) + self._regressed(places)

    def simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        return self._residuals.simulate(self._bare(places), count, seed, include_noise) + self._regressed(
            places
        )

    def leave_one_out(self) -> Distribution | None:
        found = self._residuals.leave_one_out()
        return None if found is None else Shifted(found, self.data.shaped(self.held_out))

    def with_data(self, data: Data) -> RegressionModel:
        """The regressors are fitted again, since they would remember the other rows."""
        held_out = self.held_out[np.isin(self.data.rows, data.rows)]
        return replace(
            self,
            data=data,
            regressors=tuple(
                fit_regressor(each, self.features, data, i) for i, each in enumerate(self.regressors)
            ),
            held_out=held_out,
            kriging=self.kriging._with_model(self._residuals.with_data(residual_data(data, held_out))),
        )

    def native_part(self, places: Places) -> tuple[core.FittedModel, Places, Floats] | None:
        if (part := self._residuals.native_part(self._bare(places))) is None:
            return None
        return part[0], part[1], np.column_stack([self._regressed(places)])

    def unprepared(self) -> RegressionModel:
        return replace(self, kriging=self.kriging._with_model(self._residuals.unprepared()))

    def stored(self) -> NoReturn:
        raise LsmError(
            "a RegressionKriging cannot be saved, since a file holds only plain data and its regressor is a "
            "Python object; use pickle"
        )

    @property
    def grid_attributes(self) -> dict[str, str]:
        return self._residuals.grid_attributes


class Shifted(Distribution):
    """Another distribution, moved by `offset`."""

    def __init__(self, other: Distribution, offset: Floats) -> None:
        self._other, self._offset = other, offset

    @property
    def mean(self) -> Floats:
        return self._other.mean + self._offset

    @property
    def std(self) -> Floats:
        return self._other.std

    def _quantile(self, probability: float) -> Floats:
        return self._other._quantile(probability) + self._offset

    def _quantiles(self, probabilities: list[float]) -> Floats:
        return self._other._quantiles(probabilities) + self._offset

    def _cdf(self, values: Floats) -> Floats:
        return self._other._cdf(values - self._offset)

    def _exceedance(self, values: Floats) -> Floats:
        return self._other._exceedance(values - self._offset)

    def _pdf(self, values: Floats) -> Floats:
        return self._other._pdf(values - self._offset)

    def _crps(self, values: Floats) -> Floats:
        return self._other._crps(values - self._offset)
