"""The automatic estimator."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import estimators as core
from lsm._estimators.kriging import Kriging
from lsm._estimators.summary import Lines
from lsm._estimators.variation import VaryingEstimator, describe_variation
from lsm._inputs.data import Data
from lsm._models.field import ParameterField
from lsm._models.model import Nugget
from lsm._runtime.checks import is_number, seed
from lsm._runtime.errors import LsmError, quietly
from lsm._runtime.typing import ColumnChoice

if TYPE_CHECKING:
    import pandas as pd

# The coefficients are fitted to the trend at about this many rows.
_SUMMARIZED_ROWS = 1000


class AutoKriging(VaryingEstimator):
    """The most accurate map that lsm can make, with no settings.

    It averages non-stationary kriging, under the transform that suits the values, with quantile forests.
    The
    weights come from rows that are held out as far from the rest as the map's cells lie from the data.

    Parameters
    ----------
    coordinates
        Columns of `X`, by name or position. By default all that have no other role.
    covariates
        Columns of `X` that may help to predict: numbers or classes, with empty cells or without. Useless
        ones do little harm.
    time, exposure, trials
        As in `Kriging`.
    limits
        The lowest and the highest possible value, with `None` for an open end, or `None` for no limits.
        `"auto"` keeps values that are never negative so, and takes those that come within a tenth of 1 or
        of 100, and never pass it, for shares or percentages.
    geometry
        `"plane"` or `"sphere"`. `"auto"` takes columns named as longitude and latitude, or a geographic CRS,
        to mean the sphere.
    n_jobs, progress, random_state
        As in `Kriging`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.AutoKriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> mean, std = fit.predict([[180_000, 331_000]], return_std=True)
    >>> list(fit.members_.columns)
    ['member', 'weight', 'crps']
    """

    # What `Lsm` takes as settings is fixed here. Scripts read these from models that the command saved.
    model = method = None
    trend = neighbors = "auto"
    exact = False

    _takes_classes = _keeps_gaps = _sphere_by_names = True

    def __init__(
        self,
        *,
        coordinates: ColumnChoice = None,
        covariates: ColumnChoice = None,
        time: ColumnChoice = None,
        exposure: ColumnChoice = None,
        trials: ColumnChoice = None,
        limits: tuple[float | None, float | None] | str | None = "auto",
        geometry: str = "auto",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.coordinates = coordinates
        self.covariates = covariates
        self.time = time
        self.exposure = exposure
        self.trials = trials
        self.limits = limits
        self.geometry = geometry
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def _to_core(self, data: Data) -> core.Estimator:
        if self.limits is None or (isinstance(self.limits, str) and self.limits == "auto"):
            return core.Estimator.auto(self.limits is not None, None, seed(self.random_state))
        ends: list[Any] = list(self.limits) if isinstance(self.limits, tuple | list) else []
        if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
            raise LsmError(f'limits must be "auto", None or a pair such as (0, 100), not {self.limits!r}')
        low, high = (
            float(wide if end is None else end) for end, wide in zip(ends, (-math.inf, math.inf), strict=True)
        )
        return core.Estimator.auto(False, (low, high), seed(self.random_state))

    @property
    def members_(self) -> pd.DataFrame:
        """A row for each `member`, with its `weight` and its own `crps` on the held-out rows."""
        import pandas as pd

        rows = [(each.name, each.weight, each.crps) for each in self._native.members]
        table = pd.DataFrame(rows or [("field", 1.0, None)], columns=["member", "weight", "crps"])
        return table.astype({"crps": float})

    @property
    def limits_(self) -> tuple[float | None, float | None]:
        """The lowest and the highest value that were taken to be possible."""
        low, high = self._native.limits
        return low, high

    @property
    def field_(self) -> ParameterField:
        """The leading field's covariance: that of its transformed values, less the covariates' effects."""
        self._fitted()
        return self._found("field_", self._model.field)

    @property
    def strength_(self) -> dict[str, float]:
        """As in `Lsm`, for the leading field."""
        return self._prior_std()

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The linear trend that comes nearest to `predict_trend` at the data, as a table like `Lsm`'s.

        The trend itself may bend, so this is only a summary, and has no standard errors.
        """
        data = self._fitted()
        if data.labels is not None:
            return self._coefficients(data.labels)
        width, columns = len(data.columns.trend_names), data.columns
        data = data.select(slice(None, None, len(data) // _SUMMARIZED_ROWS + 1))
        with self._running(), quietly():
            trend, covariates = self._model.trend(data.places)[:, None], data.covariates[:, :width]
            # An empty number counts as the mean, and an empty class as an unseen one.
            typical = [
                -1 if role.labels else np.ma.masked_invalid(column).mean() or 0
                for role, column in zip(columns.roles, covariates.T, strict=False)
            ]
            plain = replace(
                data,
                values=trend,
                covariates=np.where(np.isnan(covariates), typical, covariates),
                columns=replace(columns, covariates=columns.covariates[:width], roles=columns.roles[:width]),
                censoring=None,
            )
            try:
                model = Kriging(Nugget(1), trend="linear")._fit_model(plain)
            except LsmError:
                # Only the automatic trend drops terms that follow from the others.
                model = Kriging(Nugget(1))._fit_model(plain)
        return Kriging()._with_model(model).coefficients_.assign(standard_error=np.nan)

    def covariate_importance(self) -> pd.Series[float]:
        """Which covariates matter: the share by which the held-out CRPS grows when each is shuffled.

        Covariates that say the same thing share their importance.

        Returns
        -------
        Series
            A number for each covariate, the largest first.

        Examples
        --------
        >>> import lsm
        >>> soil = lsm.datasets.meuse()
        >>> X = soil[["x", "y", "dist", "elev"]]
        >>> fit = lsm.AutoKriging(covariates=["dist", "elev"]).fit(X, soil["zinc"])
        >>> fit.covariate_importance().index[0]
        'dist'
        """
        import pandas as pd

        with self._running():
            found = dict(self._native.covariate_importance())
        return pd.Series(found, dtype=float, name="importance").sort_values(ascending=False, kind="stable")

    def _describe(self) -> Lines:
        names = self._data.columns.trend_names
        lines = [("Method", "an average of non-stationary kriging and quantile forests"), *self._native.notes]
        lines.append(("Model", repr(self._model.covariance).strip("<>") + ", for the field"))
        lines.append(
            ("Trend", ", plus the effects of ".join(["linear", ", ".join(names)][: 1 + bool(names)]))
        )
        if names and self._data.labels is None:
            slopes = self.coefficients_["estimate"]
            lines += [(f"  {name}", f"{slopes[name]:.4g} on average") for name in names if name in slopes]
        return lines + describe_variation(self.field_, self._data)
