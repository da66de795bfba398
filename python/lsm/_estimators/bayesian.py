"""Kriging under the Bayesian transformed Gaussian model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import bayes as core
from lsm._core.kriging import Predictor
from lsm._distributions.base import Distribution
from lsm._distributions.mixtures import StudentMixture
from lsm._distributions.transforms import MEDIAN_NOTE, FittedBoxCox
from lsm._estimators.base import Estimator
from lsm._estimators.exact import exact_forecast, exact_values
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data, Places
from lsm._models.box_cox import BoxCox, check_transform
from lsm._models.families import Matern, model_from_core
from lsm._models.field import ParameterField, as_field
from lsm._models.model import Model, Nugget, check_model
from lsm._models.parameters import Free
from lsm._models.simulation import conditional
from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.jobs import running
from lsm._runtime.typing import ColumnChoice, Floats

if TYPE_CHECKING:
    import pandas as pd

# A forecast holds this many pairs of a target and a draw at a time, at 16 bytes each.
_MOST_HELD = 20_000_000

# A user's prior is kept as this many quantiles.
_PRIOR_QUANTILES = 1025


class BayesianKriging(Estimator):
    """Kriging of positive, skewed values, with intervals that allow for the parameters being unknown.

    A Box-Cox transform of the values is a Gaussian field, whose power, trend, variance and correlation
    are all integrated out (De Oliveira, Kedem and Short 1997). The forecast may have no mean, so
    `predict` and a grid's `mean` give the **median**, and `std` is half the width of the 68.3 % interval.

    It takes up to 3,000 points and one column of values; for more use `Lsm(transform=BoxCox())`. The
    keyword settings not listed here are those of `Kriging`.

    Parameters
    ----------
    model
        Any families with a covariance; by default `Matern(nu=Free(low=0.3, high=5)) + Nugget()`. A number
        is fixed, and `Free(low=, high=)` bounds a prior. Scales and shapes are uniform in their logarithms,
        scales from 1/300 to twice the data's diagonal. `scale=None` is isotropic. Sills and the nugget count
        only relative to the first sill, which is 1 unless given; an open one has a uniform share,
        `nugget / (nugget + first sill)`.
    transform
        A `BoxCox`, for its shift, and to fix λ or bound its uniform prior: by default 0 to 2.
    priors
        Priors in place of the defaults, by the names of `posterior_`'s columns. Each is a frozen SciPy
        distribution, or an array of draws from the prior.
    draws
        Of the correlation's parameters. Each takes one factorisation, and serves two values of λ. More
        are added, up to three times as many in all, until the effective sample size is half this.
    trend
        `"constant"` (what `"auto"` means), `"linear"`, `"quadratic"`, or a known median.
    neighbors
        `"auto"` or `"all"`, which mean the same: the posterior is that of all the points.

    Attributes
    ----------
    effective_sample_size_
        How many independent draws of the correlation the weighted ones are worth.
    lmbda_, model_
        λ's posterior median, and the covariance of the transformed values at the posterior's medians.
    """

    effective_sample_size_: float
    lmbda_: float
    model_: Model
    # Plain data, from which the native model is made as needed.
    _spec: dict[str, Any]
    _settings: dict[str, Any]
    _draws: dict[str, Any]
    _exact: bool = False

    def __init__(
        self,
        model: Model | None = None,
        *,
        transform: BoxCox | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 400,
        trend: str | float = "auto",
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        geometry: str = "auto",
        neighbors: str | int = "auto",
        exact: bool = False,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.transform = transform
        self.priors = priors
        self.draws = draws
        self.trend = trend
        self.coordinates = coordinates
        self.covariates = covariates
        self.geometry = geometry
        self.neighbors = neighbors
        self.exact = exact
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def _fit(self, data: Data) -> None:
        model = Matern(nu=Free(low=0.3, high=5)) + Nugget() if self.model is None else check_model(self.model)
        box_cox = BoxCox() if self._transform_setting is None else check_transform(self.transform)
        if box_cox.bias != "exact":
            raise LsmError("BayesianKriging predicts the median, which needs no correction; leave bias out")
        plan = self._global_plan(self.trend)
        self._spec, self._exact = model._to_spec(), plan.exact
        self._settings = {name: plan.to_core()[name] for name in ("trend", "drop_undetermined")} | {
            "lambda": box_cox._range(),
            "shift": box_cox._checked_shift(data.values, plan.trend),
            "priors": _prior_quantiles(self.priors),
            "draws": whole_number("draws", self.draws, high=100_000),
            "seed": plan.seed,
        }
        if "lmbda" in self._settings["priors"] and box_cox.lmbda is not None:
            raise LsmError("both priors and transform say what lmbda is; give it in one of them")
        native = self._native()
        if merged := len(data) - len(self._distinct()):
            warn(f"{merged} rows repeat a site and were averaged, since the model has no Nugget")
        if np.ptp(data.values) == 0:
            warn("y is constant, so every interval has no width")
        self._draws = native.sample()
        self.effective_sample_size_ = self._draws["effective_sample_size"]
        medians = [_quantiles(column, self._weights, [0.5])[0] for column in self._columns().values()]
        self.lmbda_ = float(medians[0])
        # The variance depends on the rest, so it comes from a posterior that holds them at their medians.
        correlation = model_from_core(native.correlation(medians[1:]))
        held = self._settings | {"lambda": (self.lmbda_, self.lmbda_), "priors": {}}
        at_medians = core.BayesianModel(correlation._to_spec(), self._distinct().to_core(), held).sample()
        self.model_ = correlation._scaled(
            at_medians["variances"][0][0] * native.center() ** (2 * self.lmbda_)
        )

    def _distinct(self) -> Data:
        """The data, with repeated sites averaged if there is no nugget to tell them apart."""
        data = self._data
        starts = np.flatnonzero(np.r_[True, np.diff(data.coordinates, axis=0).any(axis=1)])
        if len(starts) == len(data) or self._spec["nugget"] != {"Fixed": 0.0}:
            return data
        counts = np.diff(np.r_[starts, len(data)])[:, None]
        values, covariates = (
            np.add.reduceat(part, starts) / counts for part in (data.values, data.covariates)
        )
        return replace(data.select(starts), values=values, covariates=covariates)

    def _native(self) -> core.BayesianModel:
        return core.BayesianModel(self._spec, self._distinct().to_core(), self._settings)

    @property
    def _weights(self) -> Floats:
        return np.ravel(self._draws["weights"])

    def _columns(self) -> dict[str, Floats]:
        lambdas = np.array(self._draws["lambdas"])
        parameters = np.repeat(self._draws["parameters"], lambdas.shape[1], axis=0)
        return {"lmbda": lambdas.ravel()} | dict(zip(self._draws["names"], parameters.T, strict=True))

    @property
    def posterior_(self) -> pd.DataFrame:
        """A table of the draws: `lmbda`, the correlation's open parameters, and `weight`."""
        import pandas as pd

        self._fitted()
        return pd.DataFrame(self._columns() | {"weight": self._weights})

    def posterior_summary(self) -> pd.DataFrame:
        """A row for λ and each open parameter: `mean`, `std`, `median`, and `low` and `high` for 95 %."""
        import pandas as pd

        self._fitted()
        rows, weights = {}, self._weights
        for name, values in self._columns().items():
            mean = weights @ values
            spread = np.sqrt(weights @ (values - mean) ** 2)
            rows[name] = [mean, spread, *_quantiles(values, weights, [0.5, 0.025, 0.975])]
        return pd.DataFrame(rows, index=["mean", "std", "median", "low", "high"]).T

    def _adopt(self, data: Data) -> None:
        """Each forecast weighs the draws anew by the data at hand."""

    def _forecasts(self, count: int, run: int, build: Any) -> Distribution:
        shape = (count,) if self._data.labels is None else (count, 1)
        return StudentMixture(shape, run, build, partial(running, self.n_jobs, self.progress))

    def _predict(self, places: Places, quantity: str) -> Distribution:
        # On a copy, so that a later fit changes no forecast.
        build = partial(_predict_run, self._adopting(self._data), places, quantity)
        return self._forecasts(len(places), _MOST_HELD // len(self._weights), build)

    def _distribution(self, places: Places, include_noise: bool) -> Distribution:
        forecast = self._predict(places, "Observation" if include_noise else "Surface")
        return exact_forecast(forecast, self._data, places) if self._exact else forecast

    def _mean(self, places: Places) -> Floats:
        return self._distribution(places, True).quantile(0.5)

    def _trend(self, places: Places) -> Floats:
        return self._predict(places, "Trend").quantile(0.5)

    def _leave_one_out(self) -> Distribution | None:
        count = len(self._data)
        if len(self._distinct()) < count:
            return None
        return self._forecasts(count, count, partial(_leave_each_out, self._adopting(self._data)))

    @property
    def _field(self) -> ParameterField:
        return as_field(self.model_, self._data.geometry, self._data.dimension)

    def _parameters(self, coordinates: Floats, structure: int) -> pd.DataFrame:
        return self._field.parameters(coordinates, structure=structure)

    def _simulate(self, places: Places, count: int, seed: int, include_noise: bool) -> Floats:
        """Each field has its own draw of the parameters."""
        rng, native, data = np.random.default_rng(seed), self._native(), self._distinct()
        freedom, width = native.degrees_of_freedom(), len(self._draws["lambdas"][0])
        chosen = rng.choice(len(self._weights), size=count, p=self._weights)
        settings = {name: self._settings[name] for name in ("trend", "drop_undetermined")}
        if isinstance(settings["trend"], dict):
            # The known mean is the transform's centre.
            settings["trend"] = {"Known": 0.0}
        fields = np.empty((count, len(places), 1))
        for index in np.unique(chosen).tolist():
            (draw, column), rows = divmod(index, width), np.flatnonzero(chosen == index)
            transform = FittedBoxCox(
                self._draws["lambdas"][draw][column], self._settings["shift"], native.center()
            )
            correlation = native.correlation(self._draws["parameters"][draw])
            predictor = Predictor(
                correlation, transform.apply(data).to_core(), settings | {"neighbors": "All"}, True
            )
            mean = predictor.predict_mean(places.to_core())
            errors = conditional(predictor, places, len(rows), int(rng.integers(2**63)), include_noise) - mean
            variances = self._draws["variances"][draw][column] * freedom / rng.chisquare(freedom, len(rows))
            fields[rows] = transform.inverse(
                mean + transform.unit * np.sqrt(variances)[:, None, None] * errors
            )
        fields = self._data.shaped(fields)
        return exact_values(fields, self._data, places) if self._exact else fields

    def _describe(self) -> Lines:
        trend = self._settings["trend"]
        text = trend.lower() if isinstance(trend, str) else f"known median {trend['Known']:.6g}"
        shift = self._settings["shift"]
        lines = [
            ("Model", f"{self.model_!r} for the transformed values, at the posterior's medians"),
            ("Trend", ", plus ".join([text, *self._data.columns.covariate_names])),
            ("Transform", "Box-Cox" + (f" after a shift of {shift:.6g}" if shift else "")),
            ("Posterior", f"effective sample size {self.effective_sample_size_:.0f}"),
        ]
        for name, row in self.posterior_summary().iterrows():
            text = "{median:.4g}, and from {low:.4g} to {high:.4g} with probability 95 %"
            lines.append(
                (f"  {name}", (text if row["low"] < row["high"] else "{median:.4g}").format_map(row))
            )
        return [*lines, ("Prediction", MEDIAN_NOTE["comment"])]

    def _grid_attributes(self) -> dict[str, str]:
        return dict(MEDIAN_NOTE)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.positive_only = False, True
        return tags


def _predict_run(fit: BayesianKriging, places: Places, quantity: str, rows: slice) -> core.Mixture:
    run = replace(places, coordinates=places.coordinates[rows], covariates=places.covariates[rows])
    return fit._native().predict(fit._draws, run.to_core(), quantity)


def _leave_each_out(fit: BayesianKriging, rows: slice) -> core.Mixture:
    return fit._native().leave_one_out(fit._draws)


def _quantiles(values: Floats, weights: Floats, probabilities: list[float]) -> Floats:
    order = np.argsort(values, kind="stable")
    return np.asarray(np.interp(probabilities, np.cumsum(weights[order]) - weights[order] / 2, values[order]))


def _prior_quantiles(priors: Any) -> dict[str, list[float]]:
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise LsmError(
            f"priors must be a dict such as {{'scale': scipy.stats.gamma(2, scale=100)}}, not {priors!r}"
        )
    levels, found = np.linspace(0, 1, _PRIOR_QUANTILES), {}
    for name, prior in priors.items():
        if hasattr(prior, "ppf"):
            # An endless tail stops a quarter of a step from its end.
            found[str(name)] = prior.ppf(np.clip(levels, levels[1] / 4, 1 - levels[1] / 4)).tolist()
            continue
        sample = floats(f"the prior of {name}, unless it is a frozen SciPy distribution,", prior)
        if sample.ndim != 1 or len(sample) < 2 or not np.isfinite(sample).all():
            raise LsmError(
                f"the prior of {name} must be a frozen SciPy distribution, or a list of finite draws"
            )
        found[str(name)] = np.quantile(sample, levels).tolist()
    return found
