"""Joins the predictions of overlapping tiles into their mixture."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lsm._distributions.base import Deferred, Distribution, Pieced
from lsm._runtime.typing import Floats, Indices

# Enough halvings to bring a quantile to within 1e-12 of the gap between the tiles' own.
_HALVINGS = 40
_CLOSE = 1e-10


class Share(NamedTuple):
    """One tile's prediction for some rows, and its weight at each."""

    rows: Indices
    weights: Floats
    predictive: Distribution


def blend(shape: tuple[int, ...], shares: Sequence[Share]) -> Distribution:
    """The prediction for all rows. A tile's share is left as it is if no other tile has any of its rows."""
    tiles = np.zeros(shape[0], dtype=np.int64)
    for share in shares:
        tiles[share.rows] += 1
    pieces = [(share.rows, share.predictive) for share in shares if (tiles[share.rows] == 1).all()]
    if mixed := [share for share in shares if (tiles[share.rows] > 1).any()]:
        rows = np.unique(np.concatenate([share.rows for share in mixed]))
        within = [share._replace(rows=np.searchsorted(rows, share.rows)) for share in mixed]
        pieces.append((rows, Mixture((len(rows), *shape[1:]), within)))
    return Pieced(shape, pieces)


class Mixture(Deferred):
    """Each tile's prediction with the probability of its weight.

    Neighbouring tiles share their data, and so their errors: blending must not narrow the distribution. The
    variance is the weighted mean of the tiles' variances, plus the variance of their means.
    """

    def __init__(self, shape: tuple[int, ...], shares: Sequence[Share]) -> None:
        total = np.zeros(shape[0])
        for share in shares:
            total[share.rows] += share.weights
        column = (-1,) + (1,) * (len(shape) - 1)
        self._shape = shape
        self._shares = [
            share._replace(weights=(share.weights / total[share.rows]).reshape(column)) for share in shares
        ]

    def _average(self, evaluate: Callable[[Distribution, Indices], Floats]) -> Floats:
        total = np.zeros(self._shape)
        for rows, weights, predictive in self._shares:
            total[rows] += weights * evaluate(predictive, rows)
        return total

    def _find_moments(self) -> tuple[Floats, Floats]:
        mean, std = self._average(lambda predictive, _: predictive.mean), np.zeros(self._shape)
        for rows, weights, predictive in self._shares:
            apart = predictive.mean - np.where(np.isinf(mean[rows]), 0.0, mean[rows])
            std[rows] = np.hypot(std[rows], np.sqrt(weights) * np.hypot(predictive.std, apart))
        return mean, std

    def _cdf(self, values: Floats) -> Floats:
        return np.minimum(self._average(lambda predictive, rows: predictive._cdf(values[rows])), 1.0)

    def _exceedance(self, values: Floats) -> Floats:
        return np.minimum(self._average(lambda predictive, rows: predictive._exceedance(values[rows])), 1.0)

    def _pdf(self, values: Floats) -> Floats:
        return self._average(lambda predictive, rows: predictive._pdf(values[rows]))

    def _bracket(self, probability: float) -> tuple[Floats, Floats]:
        """The lowest and the highest of the tiles' quantiles."""
        low, high = np.full(self._shape, np.inf), np.full(self._shape, -np.inf)
        for rows, _, predictive in self._shares:
            own = predictive._quantile(probability)
            low[rows], high[rows] = np.minimum(low[rows], own), np.maximum(high[rows], own)
        return low, high

    def _quantile(self, probability: float) -> Floats:
        low, high = self._bracket(probability)
        if probability in (0, 1):
            return high if probability else low
        # A transformed distribution may have no upper end, so halve on a scale that reaches infinity.
        base = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        unit = np.where(
            np.isfinite(low) & np.isfinite(high), np.abs(np.nan_to_num(high) - base), np.abs(base)
        )
        unit = np.where(unit > 0, unit, 1.0)
        start, end = (np.arctan((each - base) / unit) for each in (low, high))
        for _ in range(_HALVINGS):
            middle = (start + end) / 2
            values = base + unit * np.tan(middle)
            is_enough = self._cdf(values) >= probability
            start, end = np.where(is_enough, start, middle), np.where(is_enough, middle, end)
            high = np.where(is_enough & (low < high), values, high)
        # Halving only comes close to a value with a mass of its own, such as a count or a limit.
        whole = np.round(high)
        with np.errstate(invalid="ignore"):
            is_close = np.abs(high - whole) <= _CLOSE * unit
        for exact in (np.where(is_close & (whole <= high), whole, high), low):
            high = np.where(self._cdf(exact) >= probability, np.minimum(exact, high), high)
        return high

    def _crps(self, values: Floats) -> Floats:
        """The tiles' mean score, less the integral of the variance between their distribution functions."""
        from scipy.special import ndtr

        levels = ndtr(np.linspace(0.125, 4, 32)).tolist()
        nodes = [
            *(self._bracket(1 - level)[0] for level in reversed(levels)),
            *self._between_medians(),
            *(self._bracket(level)[1] for level in levels),
        ]
        score = self._average(lambda predictive, rows: predictive._crps(values[rows]))
        with np.errstate(invalid="ignore"):
            for start, end in pairwise(nodes):
                area = (end - start) * self._disagreement((start + end) / 2)
                score -= np.where(np.isfinite(area), area, 0.0)
        return score

    def _between_medians(self) -> list[Floats]:
        low, high = self._bracket(0.5)
        return [low, *((1 - step) * low + step * high for step in np.arange(1, 16) / 16), high]

    def _disagreement(self, values: Floats) -> Floats:
        mean, square = np.zeros((2, *self._shape))
        for rows, weights, predictive in self._shares:
            below = predictive._cdf(values[rows])
            mean[rows] += weights * below
            square[rows] += weights * below**2
        return np.asarray(square - mean**2)
