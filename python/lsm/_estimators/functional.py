"""Kriging of whole curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core.model import cartesian
from lsm._distributions.base import Normal
from lsm._estimators.arguments import as_labels, quadrature_of
from lsm._estimators.engine import CovarianceEstimator
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data, Places
from lsm._methods.base import Fit, Plan
from lsm._methods.flat import flat_fit
from lsm._methods.kernel_variogram import KernelVariogram
from lsm._models.box_cox import BoxCox
from lsm._models.field import ParameterField, as_field
from lsm._models.model import Model, optional_model
from lsm._models.simulation import conditional
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import ColumnChoice, Floats, Table

# Each pattern of gaps has a system of its own. All sites are cheap while the systems hold this many numbers.
_CHEAP_ENTRIES = 3e7
_NEIGHBORS = 64

_COMPARED_SITES = 1000
_FEWEST_DIFFERENCES = 20


class FunctionalKriging(CovarianceEstimator):
    """Kriging of whole curves, such as a time series at each station. It needs no setting.

    `y` has a row for each site and a column for each value of the argument, with NaN in the gaps.
    One model is fitted to the trace variogram, and its weights combine whole curves; in a gap the
    other sites' weights are found anew. The kriging variance is that of the mean squared error over
    a curve, and `std` shares it out between the arguments by `relative_variance_`.

    The settings that are not listed are those of `Kriging`. Each argument has a trend of its own,
    and one `transform` serves them all.

    Parameters
    ----------
    model
        What it leaves open is fitted. With `None` the structures are chosen too.
    method
        `"variogram"` (the default) for one model everywhere. `KernelVariogram()`, or its short name
        `"kernel-variogram"`, for a locally stationary one.
    arguments
        The argument at each column, as numbers or dates, which need not be evenly spaced. By default
        the columns' labels if they are such, and otherwise even steps.

    Attributes
    ----------
    model_ or field_
        The fitted model, or with `KernelVariogram` the `ParameterField`.
    quadrature_
        Each column's share of the argument's axis. They sum to one.
    relative_variance_
        Each column's mean squared difference between near sites, over their weighted mean.
    """

    model_: Model
    field_: ParameterField
    quadrature_: Floats
    relative_variance_: Floats
    _column_kind = "argument"

    def __init__(
        self,
        model: Model | None = None,
        method: KernelVariogram | str | None = None,
        *,
        arguments: Table = None,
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
        self.arguments = arguments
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

    def _method(self) -> KernelVariogram | None:
        if self.method is None or isinstance(self.method, KernelVariogram):
            return self.method
        check_choice(
            "method, unless it is a KernelVariogram,", self.method, ["variogram", "kernel-variogram"]
        )
        return None if self.method == "variogram" else KernelVariogram()

    def _read(self, X: Table, y: Table, error_variance: Table) -> Data:
        data = super()._read(X, y, error_variance)
        if self.arguments is None:
            return data
        if np.shape(self.arguments) != data.values.shape[1:]:
            raise LsmError(
                f"arguments needs a value for each of y's {data.values.shape[1]} columns, "
                f"not shape {np.shape(self.arguments)}"
            )
        # Columns with no names of their own are labelled by the argument.
        is_bare = data.labels is not None and not hasattr(y, "columns")
        return replace(data, labels=as_labels(self.arguments)) if is_bare else data

    def _fit_covariance(self, data: Data, plan: Plan) -> Fit:
        method, model = self._method(), optional_model(self.model)
        quadrature = quadrature_of(self.arguments, data.labels or (0,))
        if plan.neighbors == "auto" and _gap_patterns(data) * len(data) ** 2 > _CHEAP_ENTRIES:
            plan = replace(plan, neighbors=_NEIGHBORS)
        shares = _relative_variance(_near_differences(data, plan), quadrature)
        if method is not None:
            fit = flat_fit(data, plan) or method._fit(
                _evened(data, plan, shares), model, plan, quadrature * shares
            )
            fit = replace(fit, covariance=as_field(fit.covariance, data.geometry, data.dimension))
        elif model is not None and model._is_complete:
            fit = Fit(model, plan)
        else:
            fit = flat_fit(data, plan) or _fit_trace(data, model, plan, quadrature)
        attributes = {
            "model_" if method is None else "field_": fit.covariance,
            "quadrature_": quadrature,
            "relative_variance_": shares,
        }
        return replace(fit, attributes=fit.attributes | attributes)

    def _normal(self, forecast: tuple[Floats, Floats, Floats], include_noise: bool) -> Normal:
        mean, variance, noise = forecast
        shares = self.relative_variance_
        return super()._normal((mean, shares * variance, shares * noise), include_noise)

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        """The engine's errors are independent between columns; these are mixed to vary as the curves do."""
        if self._data.values.shape[1] == 1:
            return super()._simulate(places, count, seed, include_noise)
        fields = conditional(self._predictor, places, count, seed, include_noise)
        mean, variance, noise = self._predictor.predict(places.to_core())
        std = np.sqrt(variance + noise if include_noise else variance)
        differences = np.nan_to_num(_near_differences(self._transform.apply(self._data), self._plan))
        is_known = std <= 1e-6 * np.abs(differences).max(initial=0.0)
        # Where the data leave no error to standardise, fresh numbers keep the other columns' variance.
        errors = (fields - mean) / np.where(is_known, 1.0, std)
        errors[:, is_known] = np.random.default_rng(seed).normal(size=(count, is_known.sum()))
        lengths = np.linalg.norm(differences, axis=0)
        _, sizes, axes = np.linalg.svd(differences / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
        mixed = np.where(lengths > 0, (errors @ axes.T * sizes) @ axes, errors)
        return self._transform.inverse(mean + mixed * std * np.sqrt(self.relative_variance_))

    def _describe(self) -> Lines:
        gaps = np.isnan(self._data.values).mean()
        lines = [("Gaps", f"{100 * gaps:.2g} % of the values")] if gaps else []
        return [*lines, ("Model", repr(self._covariance).strip("<>")), *self._describe_trend(), *self._notes]


def _fit_trace(data: Data, model: Model | None, plan: Plan, quadrature: Floats) -> Fit:
    from lsm._fitting.automatic import choose_model

    # As replicates these have the weighted trace variogram.
    scaled = _residuals(data, plan) * np.sqrt(quadrature * len(quadrature))
    errors = data.error_variance
    chosen = choose_model(
        data.coordinates, scaled, model, data.geometry, error_variance=errors, seed=plan.seed
    )
    return Fit(chosen, plan, notes=[("Method", "fits to trace variograms, chosen and scaled by likelihood")])


def _evened(data: Data, plan: Plan, shares: Floats) -> Data:
    """Columns of one variance, so that none passes for outliers. Weights times `shares` keep the trace."""
    center = 0.0 if isinstance(plan.trend, str) else plan.trend
    return replace(data, values=center + (data.values - center) / np.sqrt(np.where(shares > 0, shares, 1.0)))


def _residuals(data: Data, plan: Plan) -> Floats:
    """With exact zeros in a column that its trend explains wholly."""
    residuals = (replace(plan, trend="constant") if plan.trend == "local" else plan).residuals(data)
    varies = np.nanmax(np.abs(residuals), axis=0) > 1e-13 * np.nanmax(np.abs(data.values), axis=0)
    return np.asarray(residuals * varies)


def _near_differences(data: Data, plan: Plan) -> Floats:
    """Differences between the detrended curves of near sites, which vary as kriging's errors do."""
    from scipy.spatial import KDTree

    places, residuals = cartesian(data.coordinates, data.geometry), _residuals(data, plan)
    sites = np.arange(0, len(data), len(data) // _COMPARED_SITES + 1)
    ranks = range(1, min(len(data), 9) + 1)
    distances, others = map(np.asarray, KDTree(places).query(places[sites], ranks))
    # The four nearest with their ties, so that on a grid no rounding decides.
    is_near = (distances <= 1.0001 * distances[:, :5][:, -1:]) & (others != sites[:, None])
    return np.asarray(residuals[sites[np.nonzero(is_near)[0]]] - residuals[others[is_near]])


def _relative_variance(differences: Floats, quadrature: Floats) -> Floats:
    """A column with too few differences to tell gets 1."""
    counts = (~np.isnan(differences)).sum(axis=0)
    variances, is_told = (
        np.nansum(differences**2, axis=0) / np.maximum(counts, 1),
        counts >= _FEWEST_DIFFERENCES,
    )
    if not variances[is_told].any():
        return np.ones(len(quadrature))
    return np.where(is_told, variances / np.average(variances[is_told], weights=quadrature[is_told]), 1.0)


def _gap_patterns(data: Data) -> int:
    return len({column.tobytes() for column in np.isnan(data.values).T})
