"""The forecasts of the Bayesian model."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from lsm._core.bayes import Mixture
from lsm._distributions.base import Skewed
from lsm._runtime.typing import Floats

# The probabilities one standard deviation below and above a normal's mean.
_ONE_SIGMA = (0.15865525393145707, 0.8413447460685429)


class StudentMixture(Skewed):
    """Mixtures of transformed Student distributions. They may have no mean, so `mean` is the median, and
    `std` half the width of the 68.3 % interval.

    `build` makes the native mixture for a run of targets. It is large, so only the latest is kept.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        run: int,
        build: Callable[[slice], Mixture],
        running: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._shape, self._build, self._running = shape, build, running
        self._runs = [slice(start, start + run) for start in range(0, shape[0], run)]
        self._latest: dict[int, Mixture] = {}
        if self._runs:
            # So that bad targets fail at once.
            self._mixture(self._runs[0])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def _mixture(self, rows: slice) -> Mixture:
        if rows.start not in self._latest:
            self._latest = {}
            self._latest = {rows.start: self._build(rows)}
        return self._latest[rows.start]

    def _evaluate(self, work: Callable[[Mixture, slice], Floats], *width: int) -> Floats:
        found = np.empty((self._shape[0], *width))
        with self._running():
            for rows in sorted(self._runs, key=lambda rows: rows.start not in self._latest):
                found[rows] = work(self._mixture(rows), rows)
        return found

    def _quantiles(self, probabilities: list[float]) -> Floats:
        found = self._evaluate(lambda mixture, _: mixture.quantiles(probabilities), len(probabilities))
        return np.ascontiguousarray(found.T).reshape(len(probabilities), *self._shape)

    def _each(self, function: Callable[[Mixture, Floats], Floats], values: Floats) -> Floats:
        flat = values.flatten()
        return self._evaluate(lambda mixture, rows: function(mixture, flat[rows])).reshape(self._shape)

    def _find_moments(self) -> tuple[Floats, Floats]:
        median, low, high = self._quantiles([0.5, *_ONE_SIGMA])
        # Infinite where the interval has no upper end.
        return median, (high - np.where(np.isinf(low), 0.0, low)) / 2

    @property
    def median(self) -> Floats:
        return self.mean

    def _quantile(self, probability: float) -> Floats:
        return np.asarray(self._quantiles([probability])[0])

    def _cdf(self, values: Floats) -> Floats:
        return self._each(Mixture.cdf, values)

    def _exceedance(self, values: Floats) -> Floats:
        return self._each(Mixture.exceedance, values)

    def _pdf(self, values: Floats) -> Floats:
        return self._each(Mixture.pdf, values)

    def _crps(self, values: Floats) -> Floats:
        return self._each(Mixture.crps, values)
