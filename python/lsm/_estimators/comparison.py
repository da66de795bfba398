"""Whether letting the parameters vary pays, out of sample."""

from __future__ import annotations

import math

import numpy as np

from lsm._estimators.fitted import FittedModel
from lsm._estimators.validation import Fitter, cross_validate
from lsm._runtime.errors import LsmError

# Each fold refits two estimators, so there are only the usual five.
_FOLDS = 5
# Folds are taken until they hold out this many rows.
_ENOUGH_HELD_OUT = 500
_FEWEST_ROWS, _MOST_ROWS = 20, 200_000


def against_stationary(model: FittedModel, fit: Fitter, fit_stationary: Fitter) -> str:
    """Refit the estimator and its stationary twin without some rows, and compare them on those."""
    data = model.data
    if not _FEWEST_ROWS <= len(data) <= _MOST_ROWS:
        return f"compared only for {_FEWEST_ROWS} to {_MOST_ROWS:,} rows; use cross_validate(refit=True)"
    fold = np.random.default_rng(0).permutation(len(data)) % _FOLDS
    count = min(_FOLDS, math.ceil(_ENOUGH_HELD_OUT * _FOLDS / len(data)))
    splits = [(data.rows[fold != index], data.rows[fold == index]) for index in range(count)]
    try:
        ours, theirs = (cross_validate(model, splits, None, each) for each in (fit, fit_stationary))
    except LsmError as error:
        return f"not possible: {error}"
    if theirs.scores.crps == 0:
        return "both predict every held-out value exactly"
    losses = [
        result.distribution._crps(result.observed).reshape(len(result.rows), -1) for result in (theirs, ours)
    ]
    differences = losses[0] - losses[1]
    gains = 100 * np.nanmean(differences[~np.isnan(differences).all(axis=1)], axis=1) / theirs.scores.crps
    return (
        f"CRPS {ours.scores.crps:.4g} against {theirs.scores.crps:.4g}, {abs(gains.mean()):.1f} % "
        f"{'better' if gains.mean() >= 0 else 'worse'} (± {gains.std() / math.sqrt(len(gains)):.1f}); "
        f"RMSE {ours.scores.rmse:.4g} against {theirs.scores.rmse:.4g}; "
        f"on {len(gains):,} rows held out of both fits"
    )
