"""The empirical variogram by distance and time lag."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import kriging, space_time as core
from lsm._inputs.data import Data
from lsm._models.space_time import SpaceTimeModel, space_time_from_core
from lsm._runtime.checks import seed, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats, Indices
from lsm._variograms.reading import optional_length, pair_limit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpaceTimeVariogram:
    """An empirical variogram in tables of time lags by distances.

    The first row holds the pairs of one time, and the first column those of one place. A class with no pair
    is NaN.

    Attributes
    ----------
    distance, time_lag : array (time lags, distances)
        The means over each class's pairs.
    gamma, pairs : array (time lags, distances)
        The semivariance and its count of pairs.
    variance : float
        The data's variance, after any trend is removed.
    dimension, geometry
        The number of coordinates, and `"plane"` or `"sphere"`.
    in_days : bool
        Whether the times were dates, so that the lags are days.
    share : float
        The share of the pairs that was used.

    Examples
    --------
    >>> import lsm
    >>> X = [[0, 0], [1, 0], [0, 1], [1, 1]]
    >>> lsm.variogram(X, [1, 2, 4, 7], time=1, cutoff=1, n_lags=1).gamma
    array([[ nan,  2.5],
           [ 8.5, 10. ]])
    """

    distance: Floats
    time_lag: Floats
    gamma: Floats
    pairs: Indices
    variance: float
    dimension: int
    geometry: str
    in_days: bool
    share: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each class that holds a pair."""
        import pandas as pd

        names = ("time_lag", "distance", "gamma", "pairs")
        return pd.DataFrame({name: getattr(self, name)[self.pairs > 0] for name in names})

    def fit(self, model: SpaceTimeModel | None = None) -> SpaceTimeModel:
        """Fit a model by weighted least squares. A class counts by its pairs over its squared semivariance.

        Parameters
        ----------
        model
            A `SumMetric`, `ProductSum` or `Separable`, whose open parameters are fitted. By default
            `SumMetric()`.

        Returns
        -------
        SumMetric, ProductSum or Separable
            The model with every parameter set, for `Kriging`.

        Examples
        --------
        >>> import numpy as np
        >>> import lsm
        >>> X = np.random.default_rng(0).integers(10, size=(300, 3))
        >>> sample = lsm.variogram(X, np.sin(X / 3).sum(axis=1), time=2)
        >>> type(sample.fit(lsm.ProductSum())).__name__
        'ProductSum'
        """
        if not isinstance(model, SpaceTimeModel | None):
            raise LsmError(f"model must be a SumMetric, a ProductSum or a Separable, not {model!r}")
        classes = self.table[["distance", "time_lag", "gamma", "pairs"]].to_numpy(float).tolist()
        spec = None if model is None else model._to_spec()
        with running():
            return space_time_from_core(core.fit_variogram(classes, self.geometry, self.dimension, spec))

    def __repr__(self) -> str:
        sampled = f", from a sample of {100 * self.share:.3g} % of the pairs" if self.share < 1 else ""
        return f"<SpaceTimeVariogram: {len(self.gamma)} time lags × {self.gamma.shape[1]} distances{sampled}>"


def space_time_variogram(
    data: Data,
    *,
    trend: str,
    cutoff: Any,
    n_lags: Any,
    time_cutoff: Any,
    n_time_lags: Any,
    max_pairs: Any,
    random_state: Any,
    spatial: dict[str, bool],
) -> SpaceTimeVariogram:
    """`lsm.variogram` with a time. `spatial` tells which of the settings that need no time were given."""
    if given := [name for name, is_given in spatial.items() if is_given]:
        raise LsmError(f"{given[0]} does not go with a time; leave one of them out")
    if data.values.shape[1] > 1:
        raise LsmError("with a time, y must be one column; give a row for each place and time")
    check_choice("trend", trend, ["constant", "linear", "quadratic"])
    index = data.columns.index_of("time")
    assert index is not None
    others = np.delete(data.covariates, index, axis=1)
    observations: kriging.Observations = replace(data, covariates=others).to_core()
    found = core.Variogram(
        data.coordinates,
        data.geometry,
        data.covariates[:, [index]],
        observations.residuals(trend),
        cutoff=optional_length("cutoff", cutoff),
        n_lags=whole_number("n_lags", n_lags),
        time_cutoff=optional_length("time_cutoff", time_cutoff),
        n_time_lags=whole_number("n_time_lags", n_time_lags),
        max_pairs=pair_limit(max_pairs),
        seed=seed(random_state),
    )
    distance, time_lag, gamma, pairs = found.tables()
    return SpaceTimeVariogram(
        distance=distance,
        time_lag=time_lag,
        gamma=gamma,
        pairs=pairs.astype(np.int64),
        variance=found.variance,
        dimension=data.dimension,
        geometry=data.geometry,
        in_days=data.columns.roles[index].dates,
        share=found.share,
    )
