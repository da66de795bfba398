"""Kriging with a locally stationary model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import lsm
from lsm._estimators.comparison import against_stationary
from lsm._estimators.engine import CovarianceEstimator
from lsm._estimators.summary import Lines, Summary
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Method, Plan
from lsm._methods.flat import flat_fit
from lsm._models.box_cox import BoxCox, check_transform
from lsm._models.field import ParameterField, as_field
from lsm._models.model import Model, optional_model
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice

METHODS = {
    "joint": "JointLikelihood",
    "kernel-variogram": "KernelVariogram",
    "local-likelihood": "LocalLikelihood",
}

# A summary looks at the parameters at about this many of the data's places.
_DESCRIBED_PLACES = 2000


class Lsm(CovarianceEstimator):
    """Kriging with a covariance whose range, direction and variance change over space.

    It needs no setting. The keyword settings are those of `Kriging`, but here `trend="auto"` lets
    the method choose.

    Parameters
    ----------
    model
        The family, and any parameter to fix or to bound. By default the method chooses.
    method
        `JointLikelihood()` (the default), `KernelVariogram()` or `LocalLikelihood()`; their short
        names `"joint"`, `"kernel-variogram"` and `"local-likelihood"`; or a ready `ParameterField`,
        whose open sill or nugget is fitted by restricted likelihood.

    Attributes
    ----------
    field_
        The fitted `ParameterField`. Each method adds attributes of its own.
    """

    field_: ParameterField

    def __init__(
        self,
        model: Model | None = None,
        method: Method | ParameterField | str | None = None,
        *,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        transform: BoxCox | None = None,
        geometry: str = "auto",
        neighbors: str | int = "auto",
        exact: bool = False,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.method = method
        self.trend = trend
        self.coordinates = coordinates
        self.covariates = covariates
        self.transform = transform
        self.geometry = geometry
        self.neighbors = neighbors
        self.exact = exact
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def _method(self) -> Method | ParameterField:
        if isinstance(self.method, Method | ParameterField):
            return self.method
        name = "joint" if self.method is None else self.method
        check_choice("method, unless it is a method object or a ParameterField,", name, METHODS)
        method: Method = getattr(lsm, METHODS[name])()
        return method

    def _read(self, X: Any, y: Any, error_variance: Any) -> Data:
        data = super()._read(X, y, error_variance)
        if isinstance(self.method, ParameterField) and self.geometry == "auto":
            return replace(data, columns=replace(data.columns, geometry=self.method.geometry))
        return data

    def _profiled_model(self) -> tuple[Model | None, bool]:
        has_sill = isinstance(self.method, ParameterField) and "sill" not in self.method._open
        if has_sill and check_transform(self.transform)._is_open:
            raise LsmError("the field's sill is that of one transform, so give its power: BoxCox(lmbda=...)")
        return optional_model(self.model), True

    def _fit_covariance(self, data: Data, plan: Plan) -> Fit:
        method, model = self._method(), optional_model(self.model)
        if isinstance(method, Method):
            fit = flat_fit(data, plan) or method._fit(data, model, plan)
        elif model is not None:
            raise LsmError(
                "a ParameterField is the whole covariance, so it takes no model; add them: field + model"
            )
        elif method._open:
            from lsm._methods.likelihood import fit_open_field

            fit = flat_fit(data, plan) or fit_open_field(data, method, plan)
        else:
            fit = Fit(method, plan, notes=[("Method", "a given parameter field")])
        field = as_field(fit.covariance, data.geometry, data.dimension)
        return replace(fit, covariance=field, attributes=fit.attributes | {"field_": field})

    def summary(self) -> Summary:
        """The data, how far the fitted field is from stationary, and what that gains out of sample.

        The comparison refits this estimator and a stationary one up to five times each.
        """
        own = super().summary()
        with self._running():
            return Summary(own._title, [*own.lines, ("Against stationary", against_stationary(self))])

    def _describe(self) -> Lines:
        places = self._data.coordinates[:: len(self._data) // _DESCRIBED_PLACES + 1]
        lines = [("Model", repr(self.field_).strip("<>")), *self._describe_trend(), *self._notes]
        if not self.field_._native.families:
            return lines
        table = self.field_.parameters(places)
        scales = table.filter(like="scale").to_numpy()
        quantities = {"Local std": np.sqrt(table["sill"]), "Local scale": np.exp(np.log(scales).mean(axis=1))}
        if self._data.dimension > 1:
            quantities["Elongation"] = scales[:, 0] / scales[:, -1]
        quantities["Noise std"] = np.sqrt(table["nugget"])
        return lines + [(label, _spread(values)) for label, values in quantities.items()]


def _spread(values: Any) -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if high <= 1.005 * low:
        return f"{_rounded(middle)} everywhere"
    factor = f", a factor of {high / low:.2f}" if low > 0 else ""
    ends = f"from {_rounded(low)} to {_rounded(high)}"
    return f"typically {_rounded(middle)}; {ends} at nine places in ten{factor}"


def _rounded(value: float) -> str:
    """Three digits, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):,g}"
