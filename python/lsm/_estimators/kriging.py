"""Stationary kriging."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from lsm._estimators.engine import CovarianceEstimator
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Plan
from lsm._methods.flat import flat_fit
from lsm._models.box_cox import BoxCox
from lsm._models.model import Model, optional_model
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import ColumnChoice


class Kriging(CovarianceEstimator):
    """Kriging with one covariance for the whole map. It needs no setting.

    Parameters
    ----------
    model
        What it leaves open is fitted. With `None` the structures are chosen too.
    method
        `"variogram"` fits to sample variograms, takes the likeliest fit, and sets a free nugget and
        the overall variance so that the stated uncertainty is honest. `"reml"` and `"ml"` maximise the
        restricted or the plain likelihood.
    trend
        `"constant"` (ordinary kriging, and what `"auto"` means here), `"linear"` or `"quadratic"`
        (universal), `"local"`, or a known mean (simple). `"auto"` drops covariates that the data
        cannot determine.
    coordinates, covariates
        Columns of `X`, by name, by position or as a slice. By default those that are not covariates
        are the coordinates. Covariates join the trend (external drift).
    transform
        `BoxCox()` for skewed, positive values.
    geometry
        `"plane"`, or `"sphere"` for longitude and latitude in degrees, with scales in kilometres.
        `"auto"` is the plane unless `X` is a GeoDataFrame with a geographic CRS.
    neighbors
        `"all"`, the number of nearest points to use, or `"auto"`: all up to 2,000, then 64.
    exact
        Return the datum itself, with no variance, at a target on a data site.
    n_jobs
        Threads; all cores by default.
    progress
        Whether long work shows a bar; `"auto"` does on a terminal or in a notebook.
    random_state
        Seeds the samples that a fit to many points takes.

    Attributes
    ----------
    model_
        The fitted model.
    log_likelihood_, aic_, bic_
        After a fit by likelihood.
    lmbda_, lmbda_profile_
        With a transform: its power and, if that was fitted, rows of a power and its log-likelihood.
    """

    model_: Model

    def __init__(
        self,
        model: Model | None = None,
        method: str = "variogram",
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

    def _fit_covariance(self, data: Data, plan: Plan) -> Fit:
        check_choice("method", self.method, ["variogram", "reml", "ml"])
        model = optional_model(self.model)
        is_complete = model is not None and model._is_complete
        fit = (None if is_complete else flat_fit(data, plan)) or self._fit_model(data, model, plan)
        return replace(fit, attributes=fit.attributes | {"model_": fit.covariance})

    def _profiled_model(self) -> tuple[Model | None, bool]:
        return optional_model(self.model), self.method != "ml"

    def _fit_model(self, data: Data, model: Model | None, plan: Plan) -> Fit:
        if self.method != "variogram":
            from lsm._methods.likelihood import fit_stationary

            return fit_stationary(data, model, plan, restricted=self.method == "reml")
        if model is not None and model._is_complete:
            return Fit(model, plan)
        from lsm._fitting.automatic import choose_model

        residuals, errors = plan.residuals(data), data.error_variance
        chosen = choose_model(
            data.coordinates, residuals, model, data.geometry, error_variance=errors, seed=plan.seed
        )
        return Fit(
            chosen, plan, notes=[("Method", "fits to sample variograms, chosen and scaled by likelihood")]
        )

    def _describe(self) -> Lines:
        return [("Model", repr(self.model_)), *self._describe_trend(), *self._notes]
