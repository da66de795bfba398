"""The estimators that fit one covariance and then krige with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lsm._core import kriging as core
from lsm._core.cokriging import Copredictor
from lsm._core.job import require_memory
from lsm._distributions.base import Distribution, Normal
from lsm._distributions.transforms import FittedBoxCox
from lsm._estimators.base import Estimator
from lsm._estimators.coefficients import coefficient_table
from lsm._estimators.summary import Lines
from lsm._fitting.box_cox import fit_transform
from lsm._inputs.data import Data, Places
from lsm._methods.base import Fit, Plan
from lsm._methods.flat import diagonal
from lsm._models.box_cox import BoxCox
from lsm._models.field import ParameterField, as_field
from lsm._models.model import Model
from lsm._models.simulation import conditional
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

_Self = TypeVar("_Self", bound="CovarianceEstimator")


class EngineEstimator(Estimator):
    """Predicts with a native predictor of the transformed values, which is built when it is needed."""

    _plan: Plan
    _native: core.Predictor | Copredictor | None

    def _build(self, quiet: bool) -> core.Predictor | Copredictor:
        raise NotImplementedError

    @property
    def _predictor(self) -> Any:
        native = self._native
        if native is None:
            native = self._native = self._build(quiet=True)
        return native

    def _adopt(self, data: Data) -> None:
        self._native = None

    def __getstate__(self) -> dict[str, Any]:
        # The factorisation is larger than the data, and follows from them.
        state: dict[str, Any] = super().__getstate__()
        return state | {"_native": None} if "_native" in state else state

    def _normal(self, forecast: tuple[Floats, Floats, Floats], include_noise: bool) -> Normal:
        mean, variance, noise = map(self._data.shaped, forecast)
        return Normal(mean, np.sqrt(variance + noise if include_noise else variance))

    def _mean(self, places: Places) -> Floats:
        if not self._transform.is_identity:
            return super()._mean(places)
        return self._data.shaped(self._predictor.predict_mean(places.to_core()))

    def _trend(self, places: Places) -> Floats:
        return self._data.shaped(self._transform.inverse(self._predictor.predict_trend(places.to_core())))


class CovarianceEstimator(EngineEstimator):
    """Subclasses give `_fit_covariance`; the kriging engine does the rest."""

    model: Model | None
    method: Any
    #: This and the plan are those of the transformed values.
    _covariance: Model | ParameterField
    _notes: Lines

    def _method(self) -> Any:
        """What `method` stands for, which may be an object with settings of its own."""
        return self.method

    def set_params(self: _Self, **params: Any) -> _Self:
        """Set settings. `method__name` also reaches a method that was given by its short name."""
        if any(name.startswith("method__") for name in params):
            self.method = params.pop("method", self.method)
            self.method = self._method()
        super().set_params(**params)
        return self

    def _fit_covariance(self, data: Data, plan: Plan) -> Fit:
        raise NotImplementedError

    def _profiled_model(self) -> tuple[Model | None, bool]:
        """The stationary model with which to fit a transform's λ, and whether by restricted likelihood."""
        return None, True

    def _fit(self, data: Data) -> None:
        plan = self._checked_plan(self.trend)
        if plan.neighbors == "all":
            # Now, and not after a long fit.
            cure = 'use neighbors="auto", or a count such as 32'
            require_memory(12.0 * len(data) ** 2, f"kriging from {len(data)} points at once", cure)
        setting = self._transform_setting
        if isinstance(setting, BoxCox) and setting.bias == "taylor":
            if plan.trend in ("linear", "quadratic", "local") or data.covariates.shape[1]:
                raise LsmError("bias='taylor' needs a constant trend and no covariates; use bias='exact'")
            plan = replace(plan, trend="constant") if plan.trend == "auto" else plan
        if setting is not None:
            self._transform, attributes = fit_transform(setting, data, plan, *self._profiled_model())
            self.__dict__.update(attributes)
        plan = replace(plan, trend=self._transform.trend(plan.trend))
        fit = self._fit_covariance(self._transform.apply(data), plan)
        self._covariance, self._plan, self._notes = fit.covariance, fit.plan, fit.notes
        if fit.plan.trend == "local" and fit.plan.radius is None:
            self._plan = replace(fit.plan, radius=_local_radius(data))
        self.__dict__.update(fit.attributes)
        self._native = self._build(quiet=False)

    def _build(self, quiet: bool) -> core.Predictor:
        observations = self._transform.apply(self._data).to_core()
        return core.Predictor(self._covariance._to_core(), observations, self._plan.to_core(), quiet)

    @property
    def _field(self) -> ParameterField:
        return as_field(self._covariance, self._data.geometry, self._data.dimension)

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        targets = self._transform.check(places).to_core()
        return self._in_data_units(lambda predictor: predictor.predict(targets), targets, include_noise)

    def _in_data_units(
        self,
        krige: Callable[[core.Predictor], tuple[Floats, Floats, Floats]],
        targets: core.Targets | None,
        include_noise: bool,
    ) -> Distribution:
        """The forecast that `krige` makes at `targets`, or at the data."""
        transform, forecast = self._transform, krige(self._predictor)
        normal = self._normal(forecast, include_noise)
        if not isinstance(transform, FittedBoxCox) or transform.bias != "taylor":
            return transform.distribution(normal)
        # Lagrange's multiplier is what the unknown mean adds to the variance, over the mean's weight.
        ones = replace(
            self._data,
            values=self._data.values * 0 + 1,
            error_variance=transform.apply(self._data).error_variance,
        )
        settings = replace(self._plan, trend=0.0).to_core()
        weight, variance, _ = krige(
            core.Predictor(self._covariance._to_core(), ones.to_core(), settings, True)
        )
        multiplier = (forecast[1] - variance) / np.where(np.abs(1 - weight) < 1e-7, np.inf, 1 - weight)
        trend = self._predictor.predict_trend(targets or self._data.places.to_core())
        return transform.corrected(normal, self._data.shaped(trend), self._data.shaped(multiplier))

    def _leave_one_out(self) -> Distribution | None:
        return self._in_data_units(core.Predictor.leave_one_out, None, True)

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self._field.parameters(coordinates, structure=structure)

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        fields = conditional(self._predictor, places, count, seed, include_noise)
        return self._data.shaped(self._transform.inverse(fields))

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The trend's `estimate` and `standard_error` for each term, in the data's own units.

        With a 2-D `y` the index has a first level for its columns. The standard error is NaN where
        each neighbourhood estimates the trend anew; the estimate is then by ordinary least squares.
        """
        data = self._fitted()
        with self._running():
            found = self._predictor.coefficients()
        if found is None:
            raise AttributeError("a local trend has no coefficients; use predict_trend")
        return coefficient_table(data, found, self._transform, self._column_kind)

    def _describe_trend(self) -> Lines:
        trend, covariates = self._plan.trend, self._data.columns.covariate_names
        text = {"auto": "constant", "local": f"local means within {self._plan.radius or 0:.4g}"}.get(
            str(trend), str(trend)
        )
        if not isinstance(trend, str):
            text = f"known mean {self._transform.inverse(np.array(trend)):.6g}"
        lines = [*self._transform.describe(), ("Trend", ", plus ".join([text, *covariates]))]
        if covariates and self._data.labels is None:
            table = self.coefficients_
            for name in covariates:
                if name not in table.index:
                    lines.append((f"  {name}", "dropped: constant, or it follows from the other terms"))
                    continue
                estimate, error = table.loc[[name]].to_numpy()[0]
                lines.append(
                    (f"  {name}", f"{estimate:.4g}" + ("" if np.isnan(error) else f" ± {error:.2g}"))
                )
        return lines


def _local_radius(data: Data) -> float:
    """For a method with no bandwidth of its own: a seventh of the data's diagonal."""
    return diagonal(data) / 7 or 1.0
