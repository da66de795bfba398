"""The Box-Cox transform as a setting."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from lsm._models.parameters import Free, Parameter
from lsm._runtime.checks import is_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats

# From the logarithm to the square. Below 0 the back-transformed mean is infinite.
_DEFAULT_RANGE = (0.0, 2.0)
# The fifth power of the largest value that lsm takes, 1e60, is still finite.
_LARGEST_POWER = 5.0
_LARGEST_SHIFT = 1e60

# A common rule of thumb for "strongly skewed", and the fewest values whose skewness means much.
_STRONG_SKEWNESS = 1.0
_FEWEST_FOR_SKEWNESS = 20


class BoxCox(BaseEstimator):
    """Krige `((y + shift)**lmbda − 1) / lmbda`. With `lmbda=0`, the logarithm, it is lognormal kriging.

    Pass it as `transform=`. Every result comes back in the data's units, and none is below `−shift`.

    Parameters
    ----------
    lmbda
        The power, from −5 to 5. `None` fits it from 0 to 2 by likelihood, jointly with a stationary
        covariance, and `Free(low=, high=)` within other bounds. Below 0 the prediction has no mean, so
        `mean` is the median and `std` half the width of the 68.3 % interval.
    shift
        Added to the values first, to make them positive.
    bias
        How the mean is corrected for the transform's curvature. `"exact"` takes the mean and standard
        deviation of the predictive distribution. `"taylor"` expands them to second order, as gstat
        does, and needs a constant trend. Quantiles are the same under both.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging(transform=lsm.BoxCox(0)).fit(soil[["x", "y"]], soil["zinc"])
    >>> fit.predict_distribution([[180_000, 331_000]]).quantile(0)
    array([0.])
    """

    def __init__(self, lmbda: Parameter = None, shift: float = 0.0, *, bias: str = "exact") -> None:
        self.lmbda = lmbda
        self.shift = shift
        self.bias = bias

    def _range(self) -> tuple[float, float]:
        given: Any = Free() if self.lmbda is None else self.lmbda
        low = high = given
        if isinstance(given, Free):
            # If the user's one bound lies beyond the other's default, that default moves past it.
            low, high = given.low, given.high
            if low is None:
                low = _DEFAULT_RANGE[0] if high is None or high > _DEFAULT_RANGE[0] else high - 2
            if high is None:
                high = _DEFAULT_RANGE[1] if low < _DEFAULT_RANGE[1] else low + 2
        if not (is_number(low) and -_LARGEST_POWER <= low <= high <= _LARGEST_POWER):
            raise LsmError(
                f"lmbda must be None, or a number or Free(low=, high=) from −{_LARGEST_POWER:g} to "
                f"{_LARGEST_POWER:g}, not {self.lmbda!r}"
            )
        return float(low), float(high)

    @property
    def _is_open(self) -> bool:
        low, high = self._range()
        return low < high

    def _checked_shift(self, values: Floats, trend: str | float) -> float:
        if not is_number(self.shift) or not abs(self.shift) <= _LARGEST_SHIFT:
            raise LsmError(f"shift must be a number within ±{_LARGEST_SHIFT:g}, not {self.shift!r}")
        known = values[~np.isnan(values)]
        zeros, negatives = np.sum(known + self.shift == 0), np.sum(known + self.shift < 0)
        if zeros or negatives:
            counts = [(zeros, "zero"), (negatives, "negative value")]
            found = " and ".join(f"{count:,} {kind}{'s' * int(count > 1)}" for count, kind in counts if count)
            raise LsmError(
                f"a Box-Cox transform needs positive values, but y has {found} among {len(known):,}"
                + (f" after the shift of {self.shift:g}" if self.shift else "")
                + f"; pass transform=BoxCox(shift={serving_shift(known)!r})"
            )
        if not isinstance(trend, str) and not trend + self.shift > 0:
            raise LsmError(f"trend={trend:g} is in the data's units, so it must be positive after the shift")
        return float(self.shift)


def check_transform(transform: object) -> BoxCox:
    if not isinstance(transform, BoxCox):
        raise LsmError(f"transform must be None or lsm.BoxCox(...), not {transform!r}")
    check_choice("bias", transform.bias, ["exact", "taylor"])
    return transform


def serving_shift(values: Floats) -> float:
    """A round shift that makes the values positive without leaving the lowest far out; 0 if they are."""
    lowest = float(np.nanmin(values))
    if lowest > 0:
        return 0.0
    above = values[values > lowest] - lowest
    margin = float(np.quantile(above, 0.1)) if len(above) else abs(lowest) or 1.0
    return round(margin - lowest, -math.floor(math.log10(margin)))


def strong_skewness(values: Floats) -> float | None:
    """The values' skewness if they look skewed enough to try a transform, and otherwise `None`."""
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_FOR_SKEWNESS or known.min() < 0 or known.min() == known.max():
        return None
    skewness = float(np.mean(((known - known.mean()) / known.std()) ** 3))
    return skewness if skewness > _STRONG_SKEWNESS else None
