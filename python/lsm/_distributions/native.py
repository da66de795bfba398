"""Predictive distributions that the crate evaluates: normal, transformed normal, and Bayesian mixtures."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lsm._core import distribution as core
from lsm._distributions.base import Deferred, Distribution, Selected
from lsm._runtime.jobs import current_settings, running
from lsm._runtime.typing import Floats, Indices


class NativeDistribution(Deferred):
    """The native targets by columns, in the caller's `shape`."""

    def __init__(self, native: core.Distribution, shape: tuple[int, ...]) -> None:
        self._native, self._shape = native, shape
        # A Bayesian mixture does its work later, and should then keep to the estimator's threads.
        self._settings = current_settings()

    def _find_moments(self) -> tuple[Floats, Floats]:
        with running(*self._settings):
            found = self._native.moments()
        return found.mean.reshape(self._shape), found.std.reshape(self._shape)

    def _quantiles(self, probabilities: list[float]) -> Floats:
        with running(*self._settings):
            return self._native.quantiles(probabilities).reshape(len(probabilities), *self._shape)

    def _quantile(self, probability: float) -> Floats:
        return np.asarray(self._quantiles([probability])[0])

    def _evaluate(self, function: Callable[[Floats], Floats], values: Floats) -> Floats:
        with running(*self._settings):
            return function(np.reshape(values, self._native.shape)).reshape(self._shape)

    def _cdf(self, values: Floats) -> Floats:
        return self._evaluate(self._native.cdf, values)

    def _exceedance(self, values: Floats) -> Floats:
        return self._evaluate(self._native.exceedance, values)

    def _pdf(self, values: Floats) -> Floats:
        return self._evaluate(self._native.pdf, values)

    def _crps(self, values: Floats) -> Floats:
        return self._evaluate(self._native.crps, values)


def normal(mean: Floats, std: Floats) -> Distribution:
    """A standard deviation of zero puts all the probability on the mean."""
    return NativeDistribution(core.Distribution.normal(mean.reshape(-1, 1), std.reshape(-1, 1)), mean.shape)


def select(distribution: Distribution, rows: Indices) -> Distribution:
    """Some rows. Normal distributions leave the other rows behind."""
    if isinstance(distribution, NativeDistribution) and distribution._native.is_normal:
        return normal(distribution.mean[rows], distribution.std[rows])
    return Selected(distribution, rows)
