"""The likelihood of a fitted parameter field, and the stationary model to set beside it."""

from __future__ import annotations

import math

from lsm._core.fitted import InformationCriteria
from lsm._estimators.kriging import Kriging
from lsm._estimators.native import FieldEstimator
from lsm._models.families import Exponential, Matern
from lsm._models.model import Model, Nugget, optional_model
from lsm._runtime.errors import quietly


class ScoredFieldEstimator(FieldEstimator):
    """An estimator whose field has a likelihood."""

    def _criteria(self, name: str) -> InformationCriteria:
        with self._running():
            found = self._native.information_criteria()
        if found is None:
            raise AttributeError(
                f"this fit has no {name}, since a local trend has no likelihood of all the data; "
                'use trend="constant" or "linear"'
            )
        return found

    @property
    def log_likelihood_(self) -> float:
        """The restricted log-likelihood of the data, after any transform, under the fitted field.

        It is computed when read: exactly up to 2,000 points, and beyond from each one's 30 neighbours.
        """
        return self._criteria("log_likelihood_").log_likelihood

    @property
    def aic_(self) -> float:
        """Akaike's information criterion: lower is better, among fits with one trend and transform.

        It counts the trend's coefficients, and each anchor's own parameters or the joint fit's effective
        number of them.
        """
        aic = self._criteria("aic_").aic
        return self._found("aic_", None if math.isnan(aic) else aic)


def stationary_twin(fit: FieldEstimator) -> Kriging:
    """The fit's model, trend and transform with one ellipse for the whole map, by restricted likelihood."""
    family = Matern if "nu" in fit.anchor_fits_ else Exponential
    model: Model = optional_model(fit.model) or family() + Nugget()
    resolved, transform = fit._found("trend", fit._native.resolved), fit._transform_setting
    if resolved.known_means is not None:
        trend: str | float = resolved.known_means[0]
    else:
        trend = resolved.trend if resolved.trend in ("linear", "quadratic") else "constant"
    if transform is not None:
        transform = type(transform)(**transform.get_params() | {"lmbda": fit.lmbda_})
    twin = Kriging(model, "reml", trend=trend, transform=transform)
    # The fit has given its warnings about these data.
    with fit._running(), quietly():
        return twin._with_model(twin._fit_model(fit._data))
