"""Stationary kriging."""

from __future__ import annotations

from typing import Any

from lsm._core import defaults, estimators as core
from lsm._estimators.responses import ResponseEstimator
from lsm._inputs.data import Data
from lsm._models.box_cox import ValueTransform
from lsm._models.coregionalization import Coregionalization
from lsm._models.model import Model
from lsm._models.neighborhood import Neighborhood
from lsm._models.space_time import SpaceTimeModel, either_spec
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import ColumnChoice


class Kriging(ResponseEstimator):
    """Kriging with one covariance for the whole map. It needs no setting.

    Parameters
    ----------
    model
        What it leaves open is fitted. With `None` the structures are chosen too. A variogram's `fit`
        gives one, but that of several variables is for `Cokriging`.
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
    time
        The column of `X` that holds numbers or dates, for kriging in space and time. `model` is then a
        `SumMetric`, a `ProductSum` or a `Separable`, or else the joint part of the default `SumMetric`. The
        default method fits it to rows that are held out at new places, in gaps and at later dates.
    exposure, trials
        The column of `X` that holds what each count was gathered over, or how many trials it is out of.
    response
        `"gaussian"`; `"poisson"` or `"negative-binomial"` for counts; or `"binomial"` for successes out of
        trials. `"auto"` is Poisson with `exposure`, binomial with `trials`, and else Gaussian.
    transform
        `BoxCox()` or `NormalScore()`, for skewed values.
    geometry
        `"plane"`, or `"sphere"` for longitude and latitude in degrees, with scales in kilometres.
        `"auto"` is the plane unless `X` is a GeoDataFrame with a geographic CRS.
    neighbors
        `"all"`, the number of nearest points to use, or `"auto"`: all up to 2,000, then 64, with
        the coefficients of any drift from all the data. A `Neighborhood` adds a search radius and sectors.
    exact
        Return the datum itself, with no variance, at a target on a data site.
    n_jobs
        Threads; all cores by default.
    progress
        Whether long work shows a bar; `"auto"` does on a terminal or in a notebook.
    random_state
        Seeds the samples that a fit to many points takes.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> model = lsm.Spherical() + lsm.Nugget()
    >>> fit = lsm.Kriging(model, covariates=["dist"]).fit(soil[["x", "y", "dist"]], soil["zinc"])
    >>> fit.predict(lsm.datasets.meuse_grid()).shape
    (3103,)
    """

    _takes_classes = True

    def __init__(
        self,
        model: Model | SpaceTimeModel | Coregionalization | None = None,
        method: str = defaults.KRIGING_METHOD,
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

    def _to_core(self, data: Data) -> core.Estimator:
        check_choice("method", self.method, ["variogram", "reml", "ml"])
        options = self._options(self.trend, self._transform_setting)
        return core.Estimator.kriging(options, *either_spec(self.model), self.method, self._response())

    @property
    def model_(self) -> Any:
        """The fitted `Model`, or with a time the `SumMetric`, `ProductSum` or `Separable`."""
        has_time = self._fitted().columns.index_of("time") is not None
        return self._covariance("model_", SpaceTimeModel if has_time else Model)

    @property
    def log_likelihood_(self) -> float:
        """After a fit by likelihood: its logarithm, restricted or plain."""
        return self._found("log_likelihood_", self._native.likelihood).log_likelihood

    @property
    def aic_(self) -> float:
        """After a fit by likelihood: Akaike's information criterion."""
        return self._found("aic_", self._native.likelihood).aic

    @property
    def bic_(self) -> float:
        """After a fit by likelihood: the Bayesian information criterion."""
        return self._found("bic_", self._native.likelihood).bic
