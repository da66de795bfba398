"""Cross-validation of the fit beside stationary kriging, on the same folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsm._distributions.base import Distribution, Selected
from lsm._estimators.kriging import Kriging
from lsm._estimators.view import FitView, stationary_kriging
from lsm._inputs.data import Data
from lsm._report import quantity
from lsm._report.splits import Splits, split
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Indices
from lsm._validation.censored import scores_of
from lsm._validation.scores import CrossValidation, Scores

# Values pile up at an end of their range if this share of them lies there.
_PILED_UP = 0.1
# Censored values have scores only as a set, so their scatter comes from so many batches of places.
_BATCHES = 20


class _Censored(Selected):
    """Puts all that lies beyond a censored row's limit on the limit, as the measurement does."""

    def __init__(self, whole: Distribution, held: Data) -> None:
        super().__init__(whole, slice(None))
        self._limits, self._sides = held.values[:, 0], np.asarray(held.censoring)
        self._known: dict[float, Floats] = {}

    def _quantile(self, probability: float) -> Floats:
        # Every batch asks for the same ones.
        if probability not in self._known:
            self._known[probability] = super()._quantile(probability)
        return self._known[probability]

    def _cdf(self, values: Floats) -> Floats:
        is_below, is_above = (
            (self._sides < 0) & (values < self._limits),
            (self._sides > 0) & (values >= self._limits),
        )
        return np.where(is_below, 0.0, np.where(is_above, 1.0, super()._cdf(values)))


@dataclass(frozen=True)
class Performance:
    """One method's predictions of the held-out values, in one column or in all."""

    #: The held-out rows that count, and their predictions.
    held: Data
    result: CrossValidation
    #: The CRPS summed over each unit that may be taken as independent of the others.
    crps: Floats
    #: The standard error of the coverage, if the intervals are right.
    coverage_error: float

    @property
    def scores(self) -> Scores:
        return self.result.scores

    @classmethod
    def of(
        cls, found: CrossValidation, data: Data, column: int | None, counts: NDArray[np.bool_]
    ) -> Performance:
        """`data` are the part that is scored, and `counts` marks the rows of `found` to take."""
        taken = np.flatnonzero(counts)
        positions = positions_in(data, found.rows[taken])
        held, units = (
            data.select(positions),
            np.unique(quantity.sites(data)[positions], return_inverse=True)[1],
        )
        predicted: Distribution = Selected(found.distribution, taken if column is None else (taken, column))
        if held.censoring is not None:
            predicted = _Censored(predicted, held)
        observed = held.shaped(held.values)
        scores, error = scores_of(held, predicted), np.sqrt(0.95 * 0.05 / len(held))
        if held.censoring is None:
            each = predicted._crps(np.where(np.isnan(observed), predicted.mean, observed))
            crps = np.bincount(units, np.nansum(np.c_[np.where(np.isnan(observed), 0, each)], axis=1))
        else:
            batches = (np.flatnonzero(units % _BATCHES == at) for at in range(min(_BATCHES, units.max() + 1)))
            crps = np.array(
                [len(at) * scores_of(held.select(at), Selected(predicted, at)).crps for at in batches]
            )
        if quantity.times(data) is not None:
            # A station's misses come together.
            low, high = predicted.interval()
            misses = ((observed < low) | (observed > high)).astype(float)
            error = max(error, np.linalg.norm(np.bincount(units, misses - misses.mean())) / len(held))
        result = CrossValidation(
            rows=held.rows,
            coordinates=held.coordinates,
            observed=observed,
            distribution=predicted,
            scores=scores,
        )
        return cls(held, result, np.asarray(crps, float), float(error))


@dataclass(frozen=True)
class Comparison:
    name: str
    ours: Performance
    #: `None` if the fit is stationary kriging itself, or if that could not be fitted.
    stationary: Performance | None
    #: The error of guessing the average everywhere, or for counts the average rate.
    spread: float
    #: How many held-out rows got no prediction.
    unpredicted: int
    #: Whether many values are tied, so that an interval that holds its ends holds more than it states.
    has_ties: bool

    def advantage(self) -> tuple[float, bool]:
        """By what share our CRPS is below stationary kriging's, and whether that is more than chance."""
        if self.stationary is None or not self.stationary.scores.crps > 0:
            return 0.0, False
        gains = self.stationary.crps - self.ours.crps
        share = 1 - self.ours.scores.crps / self.stationary.scores.crps
        is_clear = len(gains) > 1 and np.sign(share) * gains.mean() > 2 * gains.std(ddof=1) / np.sqrt(
            len(gains)
        )
        return share, bool(is_clear and abs(share) >= 0.005)


@dataclass(frozen=True)
class Checks:
    splits: Splits
    comparisons: list[Comparison]
    #: Stationary kriging on all rows, for each part of the data that `parts` gives.
    stationary: list[Kriging | None]
    #: With no comparisons, why there are none.
    remark: str = ""


def positions_in(data: Data, rows: Indices) -> Indices:
    """Where rows of the caller's table are in `data`, or -1."""
    lookup = np.full(data.given_rows, -1)
    lookup[data.rows] = np.arange(len(data))
    return lookup[rows]


def parts(fit: FitView) -> list[tuple[int | None, Data]]:
    """The data in parts of one unit each: the whole, or else each shown variable with its column."""
    data = fit.data
    if fit.name != "Cokriging" or data.labels is None:
        return [(None, quantity.without_empty_cells(fit.plain_data()))]
    return [
        (column, replace(fit.plain_data(column), name=quantity.column_name(data, column)))
        for column in quantity.shown_columns(data)
    ]


def check(fit: FitView, cv: Any) -> Checks:
    pieces, remark = parts(fit), ""
    itself = fit.estimator if isinstance(fit.estimator, Kriging) and not fit.is_transformed else None
    stationary: list[Kriging | None] = []
    for _, data in pieces:
        try:
            stationary.append(stationary_kriging(data) if itself is None else itself)
        except LsmError as error:
            stationary.append(None)
            remark = f"Stationary kriging could not be fitted for comparison: {error}."
    splits = split(fit, cv)
    try:
        found = fit.estimator.cross_validate(splits.pairs, refit=True)
    except LsmError as error:
        return Checks(splits, [], stationary, unchecked(error))
    comparisons = []
    for (column, data), plain in zip(pieces, stationary, strict=True):
        is_measured = positions_in(data, found.rows) >= 0
        mean = found.mean if column is None else found.mean[:, column]
        counts = is_measured & ~np.isnan(np.c_[mean]).all(axis=1)
        if not counts.any():
            return Checks(splits, [], stationary, unchecked("no hidden measurement got a prediction"))
        ours, other = Performance.of(found, data, column, counts), None
        try:
            if plain is not None and itself is None:
                theirs = plain.cross_validate(splits.pairs, refit=True)
                other = Performance.of(theirs, data, None, counts[is_measured])
        except LsmError as error:
            remark = f"Stationary kriging could not be checked for comparison: {error}."
        spread = _spread(data, ours.held)
        has_ties = quantity.is_of_counts(fit) or data.censoring is not None or _piles_up(data.values)
        comparisons.append(
            Comparison(data.name, ours, other, spread, (is_measured & ~counts).sum(), has_ties)
        )
    return Checks(splits, comparisons, stationary, remark)


def unchecked(reason: object) -> str:
    return f"The map could not be checked by cross-validation: {reason}."


def _spread(data: Data, held: Data) -> float:
    """On the rows that were scored."""
    average = np.nanmean(data.values, axis=0) / quantity.sizes(data).mean()
    return float(np.sqrt(np.nanmean((held.values - average * quantity.sizes(held)) ** 2)))


def _piles_up(values: Floats) -> bool:
    shares = (np.mean(values == end) for end in (np.nanmin(values), np.nanmax(values)))
    return any(max(_PILED_UP, 2 / len(values)) < share < 1 for share in shares)
