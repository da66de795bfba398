"""Kriging with a locally stationary model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sklearn.base import clone

from lsm._core import estimators as core, fitted
from lsm._estimators.comparison import against_stationary
from lsm._estimators.criteria import ScoredFieldEstimator
from lsm._estimators.fitted import Covariance
from lsm._estimators.responses import ResponseEstimator
from lsm._estimators.summary import Lines, Summary
from lsm._estimators.variation import VaryingEstimator, describe_variation
from lsm._fitting.base import Method
from lsm._fitting.joint import JointLikelihood
from lsm._fitting.kernel_variogram import KernelVariogram
from lsm._fitting.local_likelihood import LocalLikelihood
from lsm._inputs.data import Data
from lsm._models.box_cox import ValueTransform
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._models.neighborhood import Neighborhood
from lsm._models.space_time import SpaceTimeModel, either_spec
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import ColumnChoice, Table

if TYPE_CHECKING:
    pass

_METHODS = {
    "joint": JointLikelihood,
    "kernel-variogram": KernelVariogram,
    "local-likelihood": LocalLikelihood,
}


class Lsm(VaryingEstimator, ScoredFieldEstimator, ResponseEstimator):
    """Kriging with a covariance whose range, direction and variance change over space.

    This is non-stationary, or locally stationary, kriging. It needs no setting.

    Parameters
    ----------
    model
        The family, and any parameter to fix or to bound. By default the method chooses.
    method
        `JointLikelihood()` (the default), `KernelVariogram()` or `LocalLikelihood()`; their short
        names `"joint"`, `"kernel-variogram"` and `"local-likelihood"`; or a ready `ParameterField`,
        whose open sill or nugget is fitted by restricted likelihood.
    trend
        As in `Kriging`, but here `"auto"` lets the method choose.
    time
        As in `Kriging`. The joint part's variance, scales and noise then vary over space, and standard errors
        follow how rough the data are nearby.
    exposure, trials, response
        As in `Kriging`. Counts and censored values need the default method, or a ready field.
    coordinates, covariates, transform, geometry, neighbors, exact, n_jobs, progress, random_state
        As in `Kriging`.

    Examples
    --------
    >>> import lsm
    >>> rain = lsm.datasets.swiss_rainfall().query("observed == 1")
    >>> fit = lsm.Lsm().fit(rain[["x", "y"]], rain["rainfall"])
    >>> mean, std = fit.predict([[0, 0], [50, 20]], return_std=True)
    >>> list(fit.parameters([[0, 0]]).columns[:4])
    ['sill', 'scale_major', 'scale_minor', 'angle']
    """

    _takes_classes = True

    def __init__(
        self,
        model: Model | SpaceTimeModel | None = None,
        method: Method | ParameterField | str | None = None,
        *,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        time: ColumnChoice = None,
        exposure: ColumnChoice = None,
        trials: ColumnChoice = None,
        response: str = "auto",
        transform: ValueTransform | None = None,
        geometry: str = "auto",
        neighbors: str | int | Neighborhood = "auto",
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
        self.time = time
        self.exposure = exposure
        self.trials = trials
        self.response = response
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
        check_choice("method, unless it is a method object or a ParameterField,", name, _METHODS)
        method: Method = _METHODS[name]()
        return method

    def _read(self, X: Any, y: Any, error_variance: Any, **limits: Table) -> Data:
        data = super()._read(X, y, error_variance, **limits)
        if isinstance(self.method, ParameterField) and self.geometry == "auto":
            return replace(data, columns=replace(data.columns, geometry=self.method.geometry))
        return data

    def _to_core(self, data: Data) -> core.Estimator:
        method = self._method()
        if isinstance(method, Method):
            native = method._to_core(data)
        else:
            native = core.Method.given(
                method._native, method._open.get("sill", 1.0), method._open.get("nugget", 0.0)
            )
        options = self._options(self.trend, self._transform_setting)
        return core.Estimator.lsm(options, *either_spec(self.model), native, self._response())

    def _covariance_of(self, native: fitted.FittedModel, data: Data) -> Covariance:
        found, given = super()._covariance_of(native, data), self.method
        if not (isinstance(given, ParameterField) and isinstance(found, ParameterField)):
            return found
        if not given._open:
            return given
        # A field that holds a function is pickled as the steps that made it.
        variances = given._recipe and found._native.variances_over(given._native)
        return given._with_variances(*variances) if variances else found

    @property
    def model_(self) -> SpaceTimeModel:
        """With a time: the stationary model, about which the joint part varies as `field_` says."""
        return self._covariance("model_", SpaceTimeModel)

    @property
    def strength_(self) -> dict[str, float]:
        """With `JointLikelihood`: the prior standard deviation for each kind of parameter."""
        return self._prior_std()

    @property
    def radius_(self) -> float | None:
        """With `LocalLikelihood`: the radius as given or chosen, or `None` if none was needed."""
        self._found("radius_", self._native.smoothing if self._native.bandwidth is None else None)
        return self._native.radius

    def summary(self) -> Summary:
        """The data, how far the fitted field is from stationary, and what that gains out of sample.

        The comparison refits this estimator and a stationary one up to five times each.

        Returns
        -------
        Summary
            Text, which shows as a table in a notebook.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()[::3]
        >>> summary = lsm.Lsm().fit(soil[["x", "y"]], soil["zinc"]).summary()
        >>> summary.lines[0]
        ('Data', 'zinc at 52 places in 2-D (x, y)')
        """
        own = super().summary()
        model = self.model if isinstance(self._method(), JointLikelihood) else None
        twin = clone(self).set_params(model=model, method=JointLikelihood(strength=0))
        with self._running():
            comparison = against_stationary(self._model, self._fit_model, twin._fit_model)
        return Summary(own._title, [*own.lines, ("Against stationary", comparison)])

    def _describe(self) -> Lines:
        return super()._describe() + describe_variation(self.field_, self._data)
