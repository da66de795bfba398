"""Kriging under the Bayesian transformed Gaussian model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import defaults, estimators as core, fitted
from lsm._estimators.fitted import MEDIAN_NOTE
from lsm._estimators.native import NativeEstimator
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data
from lsm._models.box_cox import ValueTransform
from lsm._models.model import Model, optional_spec
from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import ColumnChoice

if TYPE_CHECKING:
    import pandas as pd

# A user's prior is kept as this many quantiles.
_PRIOR_QUANTILES = 1025


class BayesianKriging(NativeEstimator):
    """Kriging of positive, skewed values, with intervals that allow for the parameters being unknown.

    A Box-Cox transform of the values is a Gaussian field, whose power, trend, variance and correlation are
    all integrated out (De Oliveira, Kedem and Short 1997). The predictive distribution may have no mean, so
    `predict` and a grid's `mean` give the **median**, and `std` is half the width of the 68.3 % interval.

    It takes up to 3,000 points and one column of values; for more use `Lsm(transform=BoxCox())`.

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
    coordinates, covariates, geometry, exact, n_jobs, progress, random_state
        As in `Kriging`.
    neighbors
        `"auto"` or `"all"`, which mean the same: the posterior is that of all the points.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()[::4]
    >>> fit = lsm.BayesianKriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> low, high = fit.predict_distribution([[180_000, 331_000]]).interval(0.9)
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        transform: ValueTransform | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = defaults.DRAWS,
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

    def _to_core(self, data: Data) -> core.Estimator:
        return core.Estimator.bayesian(
            self._options(self.trend, self._transform_setting),
            optional_spec(self.model),
            _prior_quantiles(self.priors),
            whole_number("draws", self.draws, high=100_000),
        )

    def _plain_settings(self) -> dict[str, Any]:
        # A prior may be given as draws from it, and its evenly spaced quantiles are such.
        return super()._plain_settings() | ({} if self.priors is None else {"priors": self._posterior.priors})

    @property
    def _posterior(self) -> fitted.Posterior:
        return self._found("posterior_", self._native.posterior)

    @property
    def effective_sample_size_(self) -> float:
        """How many independent draws of the correlation the weighted ones are worth."""
        return self._posterior.effective_sample_size

    @property
    def lmbda_(self) -> float:
        """λ's posterior median."""
        return self._posterior.quantiles(0.5)[0]

    @property
    def model_(self) -> Model:
        """The covariance of the transformed values at the posterior's medians."""
        return self._covariance("model_", Model)

    @property
    def posterior_(self) -> pd.DataFrame:
        """A table of the draws: `lmbda`, the correlation's open parameters, and `weight`."""
        import pandas as pd

        posterior = self._posterior
        return pd.DataFrame(posterior.table(), columns=["lmbda", *posterior.names, "weight"])

    def posterior_summary(self) -> pd.DataFrame:
        """The posterior of λ and of each open parameter.

        Returns
        -------
        DataFrame
            A row for each: `mean`, `std`, `median`, and `low` and `high` for 95 %.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()[::4]
        >>> list(lsm.BayesianKriging().fit(soil[["x", "y"]], soil["zinc"]).posterior_summary().index)
        ['lmbda', 'scale', 'nu', 'nugget_share']
        """
        import pandas as pd

        draws, quantiles = self.posterior_, self._posterior.quantiles
        weights, values = draws.pop("weight").to_numpy(), draws.to_numpy()
        mean = weights @ values
        columns = {"mean": mean, "std": np.sqrt(weights @ (values - mean) ** 2), "median": quantiles(0.5)}
        return pd.DataFrame(
            columns | {"low": quantiles(0.025), "high": quantiles(0.975)}, index=draws.columns
        )

    def _describe(self) -> Lines:
        resolved, shift = self._found("trend", self._native.resolved), self._posterior.shift
        text = resolved.trend if isinstance(resolved.trend, str) else f"known median {resolved.trend:.6g}"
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
        return [*lines, ("Prediction", MEDIAN_NOTE)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.positive_only = False, True
        return tags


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
