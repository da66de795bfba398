"""How well predictions match what was observed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lsm._core import defaults, distribution as core
from lsm._distributions.base import Distribution
from lsm._distributions.native import normal
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Indices, Table

# The limit of fitted values too. Sums of squares stay far from overflow.
_LARGEST_VALUE = 1e60


@dataclass(frozen=True, repr=False, kw_only=True)
class Scores(Mapping[str, float]):
    """Averages over the targets, as attributes or as a mapping.

    Examples
    --------
    >>> import lsm
    >>> found = lsm.scores([1, 2], ([1, 3], [1, 1]))
    >>> found.mae, found["coverage"]
    (0.5, 1.0)
    """

    #: The root of the mean squared error.
    rmse: float
    #: The mean absolute error.
    mae: float
    #: The mean of prediction less observation.
    bias: float
    #: The continuous ranked probability score, in the data's units. Smaller is better.
    crps: float
    #: The share of observations inside their interval.
    coverage: float
    #: The intervals' mean length.
    interval_length: float

    def __getitem__(self, name: str) -> float:
        return float(vars(self)[name])

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))

    def __repr__(self) -> str:
        return f"Scores({', '.join(f'{name}={value:.4g}' for name, value in self.items())})"


def scores(
    truth: Table, forecast: Distribution | tuple[Table, Table], *, level: float = defaults.LEVEL
) -> Scores:
    """Score predictive distributions against observations, leaving out entries where either is missing.

    Parameters
    ----------
    truth
        The observed values.
    forecast
        A result of `predict_distribution`, or a pair `(mean, std)` for normal distributions.
    level
        The probability of the prediction intervals.

    Returns
    -------
    Scores
        The errors, the CRPS, and the intervals' coverage and length.

    Examples
    --------
    >>> import lsm
    >>> lsm.scores([1, 2, 6], ([1, 3, 3], [1, 1, 1]))
    Scores(rmse=1.826, mae=1.333, bias=-0.6667, crps=1.091, coverage=0.6667, interval_length=3.92)
    """
    if isinstance(forecast, tuple) and len(forecast) == 2:
        mean, std = finite_or_missing("the mean", forecast[0]), finite_or_missing("the std", forecast[1])
        if mean.shape != std.shape or (std < 0).any():
            raise LsmError("forecast's mean and std must have one shape, and std must not be negative")
        forecast = normal(np.where(np.isnan(std), np.nan, mean), std)
    if not isinstance(forecast, Distribution):
        raise LsmError("forecast must come from predict_distribution, or be a pair (mean, std)")
    observed, mean = finite_or_missing("truth", truth), forecast.mean
    if observed.shape != mean.shape:
        raise LsmError(f"truth has shape {observed.shape} but forecast has shape {mean.shape}")
    low, high = forecast.interval(level)
    found = core.score(*map(np.ravel, (observed, mean, low, high, forecast._crps(observed))))
    return Scores(**{field.name: getattr(found, field.name) for field in fields(Scores)})


def r_squared(y: Table, predicted: Floats, sample_weight: Table) -> float:
    """The mean over the columns, each without its missing values."""
    from sklearn.metrics import r2_score

    observed = finite_or_missing("y", y)
    if observed.shape[:1] != predicted.shape[:1] or observed.size != predicted.size or observed.ndim > 2:
        raise LsmError(f"y has shape {observed.shape} but the predictions have shape {predicted.shape}")
    if (np.abs(observed) > _LARGEST_VALUE).any():
        raise LsmError(f"y has values beyond ±{_LARGEST_VALUE:g}; rescale them")
    weights = (
        np.ones(len(observed)) if sample_weight is None else finite_or_missing("sample_weight", sample_weight)
    )
    if weights.shape != (len(observed),) or not (weights >= 0).all():
        raise LsmError("sample_weight must have a number for each row of y, none missing or negative")
    found = [
        r2_score(truth[known], mean[known], sample_weight=weights[known] / weights[known].max())
        for truth, mean in zip(np.c_[observed].T, np.c_[predicted].T, strict=True)
        if (known := ~np.isnan(truth + mean) & (weights > 0)).sum() > 1
    ]
    if not found:
        warn("R² takes at least two places with both an observation and a prediction, so it is NaN")
    return float(np.mean(found or np.nan))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CrossValidation:
    """Each held-out observation beside its predictive distribution, in the order of the fitted table.

    `pandas.DataFrame(result)` gives a row for each held-out value: its `row`, its coordinates, with a 2-D `y`
    its `column`, and `observed`, `mean`, `std`, and the `lower` and `upper` end of the 95 % interval.

    Examples
    --------
    >>> import lsm
    >>> fit = lsm.Kriging(lsm.Exponential(sill=1, scale=2)).fit([[0], [1], [3]], [1.0, 2.0, 4.0])
    >>> result = fit.cross_validate()
    >>> (result.observed - result.mean).round(2)
    array([-1.39, -0.04,  2.32])
    >>> import pandas as pd
    >>> list(pd.DataFrame(result))
    ['row', 'x', 'observed', 'mean', 'std', 'lower', 'upper']
    """

    #: Positions in the fitted table. One appears as often as it was held out.
    rows: Indices
    #: The places of those rows.
    coordinates: Floats
    #: The values that were held out.
    observed: Floats
    #: Their predictive distributions.
    distribution: Distribution
    #: How well the two match.
    scores: Scores
    _coordinate_names: tuple[str, ...] = ("x", "y", "z")
    _labels: tuple[Any, ...] | None = None

    @property
    def mean(self) -> Floats:
        """The prediction of each held-out value."""
        return self.distribution.mean

    @property
    def std(self) -> Floats:
        """Its standard deviation."""
        return self.distribution.std

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """A record for each held-out value, from which pandas and Polars build a table."""
        observed = self.observed.reshape(len(self.rows), -1)
        rows, columns = np.nonzero(~np.isnan(observed))
        lower, upper = self.distribution.interval()
        results = {"observed": observed, "mean": self.mean, "std": self.std, "lower": lower, "upper": upper}
        table = {"row": self.rows[rows].tolist()}
        for name, axis in zip(self._coordinate_names, self.coordinates.T, strict=False):
            table[f"{name}_coordinate" if name in (*table, "column", *results) else name] = axis[
                rows
            ].tolist()
        if self.observed.ndim > 1:
            table["column"] = [self._labels[each] if self._labels else each for each in columns.tolist()]
        table |= {
            name: each.reshape(observed.shape)[rows, columns].tolist() for name, each in results.items()
        }
        return (dict(zip(table, record, strict=True)) for record in zip(*table.values(), strict=True))

    def __repr__(self) -> str:
        return f"<cross-validation of {len(self.rows)} rows: {self.scores!r}>"
