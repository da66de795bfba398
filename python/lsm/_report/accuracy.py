"""Cross-validation of the fit beside stationary kriging, on the same folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsm._estimators.kriging import Kriging
from lsm._estimators.view import FitView, stationary_kriging
from lsm._inputs.data import Data
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Indices
from lsm._validation.scores import CrossValidation, Scores, scores

# More maps than this do not fit on a screen.
_MOST_SHOWN = 6
# The number of folds, by the most rows that get it. Larger data hold out one tenth, once.
_FOLDS = {1000: 10, 5000: 5}
_MOST_HELD_OUT = 5000

Splits = list[tuple[Indices, Indices]]


@dataclass(frozen=True)
class Performance:
    """One method's predictions of the held-out values, in one column or in all."""

    result: CrossValidation
    column: int | None
    scores: Scores
    #: For each held-out value, its row and its own score.
    rows: Indices
    crps: Floats

    @classmethod
    def of(cls, found: CrossValidation, column: int | None = None) -> Performance:
        observed, distribution = found.observed, found.distribution
        if column is not None:
            observed = np.where(np.arange(observed.shape[1]) == column, observed, np.nan)
        known = ~np.isnan(observed) & ~np.isnan(found.mean)
        crps = distribution._crps(np.where(known, observed, found.mean))[known]
        return cls(found, column, scores(observed, distribution), found.rows[np.nonzero(known)[0]], crps)


@dataclass(frozen=True)
class Comparison:
    name: str
    ours: Performance
    #: `None` if the fit is stationary kriging itself, or if that could not be fitted.
    stationary: Performance | None
    #: The error of guessing the average everywhere.
    spread: float

    def advantage(self) -> tuple[float, bool]:
        """By what share our CRPS is below stationary kriging's, and whether that is more than chance."""
        if self.stationary is None or not self.stationary.scores.crps > 0:
            return 0.0, False
        # The values of one site are not independent, so they count as one.
        sites = np.unique(self.ours.rows, return_inverse=True)[1]
        gains = np.bincount(sites, self.stationary.crps - self.ours.crps)
        share = 1 - self.ours.scores.crps / self.stationary.scores.crps
        return share, bool(abs(gains.mean()) > 2 * gains.std() / np.sqrt(len(gains)) and abs(share) >= 0.005)


@dataclass(frozen=True)
class Checks:
    #: How the rows were held out or, with no comparisons, why they could not be.
    scheme: str
    comparisons: list[Comparison]
    #: Stationary kriging on all rows, for each part of the data that `parts` gives.
    stationary: list[Kriging | None]
    remark: str = ""


def shown_columns(data: Data) -> list[int]:
    count = data.values.shape[1]
    return list(range(count)) if count <= _MOST_SHOWN else [0, count // 2, count - 1]


def column_name(data: Data, column: int) -> str:
    if data.labels is None:
        return data.name
    label = data.labels[column]
    return label if isinstance(label, str) else f"column {label}"


def parts(fit: FitView) -> list[tuple[int | None, Data]]:
    """The data in parts of one unit each: the whole, or else each shown variable with its column."""
    data = fit.data
    if fit.name != "Cokriging" or data.labels is None:
        return [(None, fit.plain_data())]
    return [
        (column, replace(fit.plain_data(column), name=column_name(data, column)))
        for column in shown_columns(data)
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
    splits, scheme = _splits(fit, cv)
    try:
        found = fit.estimator.cross_validate(splits, refit=True)
    except LsmError as error:
        return Checks(f"The map could not be checked by cross-validation: {error}.", [], stationary)
    comparisons = []
    for (column, data), plain in zip(pieces, stationary, strict=True):
        other = None
        try:
            if plain is not None and itself is None:
                other = Performance.of(plain.cross_validate(splits, refit=True))
        except LsmError as error:
            remark = f"Stationary kriging could not be checked for comparison: {error}."
        spread = float(np.sqrt(np.nanmean((data.values - np.nanmean(data.values, axis=0)) ** 2)))
        comparisons.append(Comparison(data.name, Performance.of(found, column), other, spread))
    return Checks(scheme, comparisons, stationary, remark)


def _splits(fit: FitView, cv: Any) -> tuple[Splits, str]:
    """Rows of the caller's table, so that every method gets the same ones."""
    count = len(fit.data)
    if cv is None:
        cv = next((min(folds, count) for most, folds in _FOLDS.items() if count <= most), None)
    if cv is None:
        held = min(count // 10, _MOST_HELD_OUT)
        test, train = np.split(np.random.default_rng(0).permutation(fit.data.rows), [held])
        return [(train, test)], (
            f"{held:,} of the places, chosen at random, were hidden. Everything was fitted again to the "
            "rest, and the hidden values were predicted."
        )
    splits = [] if count < 2 else fit.folds(cv)
    return splits, (
        f"The places were split into {len(splits)} groups. Each group in turn was hidden, everything was "
        "fitted again to the rest, and the hidden values were predicted."
    )
