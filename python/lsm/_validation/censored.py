"""Scores of a fit's own rows, some of which may be censored."""

from __future__ import annotations

from dataclasses import fields

from lsm._core import distribution as core
from lsm._distributions.base import Distribution
from lsm._inputs.data import Data
from lsm._validation.scores import Scores, scores


def scores_of(data: Data, predicted: Distribution) -> Scores:
    """Values beyond a detection limit count as equal to it, in the predictions too."""
    if data.censoring is None:
        return scores(data.shaped(data.values), predicted)
    levels = core.scored_levels()
    quantiles = predicted.quantile(levels).reshape(len(levels), -1).T
    found = core.censored_score(data.values[:, 0], data.censoring, quantiles)
    return Scores(**{field.name: getattr(found, field.name) for field in fields(Scores)})
