"""The automatic estimator."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from lsm._core import estimators as core
from lsm._estimators.native import NativeEstimator
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data
from lsm._models.field import ParameterField
from lsm._runtime.checks import is_number, seed
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import ColumnChoice

if TYPE_CHECKING:
    import pandas as pd


class AutoKriging(NativeEstimator):
    """The most accurate map that lsm can make, with no settings.

    It averages non-stationary kriging, of the values and of their logarithms, with quantile forests. The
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
        return self._covariance("field_", ParameterField)

    @property
    def strength_(self) -> dict[str, float]:
        """As in `Lsm`, for the leading field."""
        return self._prior_std()

    @property
    def coefficients_(self) -> pd.DataFrame:
        """As in `Lsm`, for the leading field's trend in the coordinates."""
        return self._coefficients(self._fitted().labels)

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
        >>> X = soil[["x", "y", "dist", "soil"]]
        >>> fit = lsm.AutoKriging(covariates=["dist", "soil"]).fit(X, soil["zinc"])
        >>> fit.covariate_importance().index[0]
        'dist'
        """
        import pandas as pd

        with self._running():
            found = dict(self._native.covariate_importance())
        return pd.Series(found, dtype=float, name="importance").sort_values(ascending=False, kind="stable")

    def _describe(self) -> Lines:
        lines = self._native.notes
        if names := self._data.columns.trend_names:
            lines = [("Covariates", ", ".join(names)), *lines]
        return lines
