"""The transforms of the values, as settings."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from lsm._core import estimators as core
from lsm._models.parameters import Parameter, parameter
from lsm._runtime.checks import is_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats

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


class NormalScore(BaseEstimator):
    """Krige each value's normal score, `Φ⁻¹((rank − ½) / n)`. It suits values of any distribution.

    Pass it as `transform=`. Every result comes back in the data's units. The way back is linear between the
    data and beyond them. Values that are never negative stay so, and none passes an end at which the data
    pile up, such as the zeros of dry gauges.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging(transform=lsm.NormalScore()).fit(soil[["x", "y"]], soil["zinc"])
    >>> bool(fit.predict_distribution([[180_000, 331_000]]).quantile(0.01)[0] > 0)
    True
    """


ValueTransform: TypeAlias = BoxCox | NormalScore


def check_transform(transform: object) -> core.Transform:
    if isinstance(transform, NormalScore):
        return core.Transform.normal_score()
    if not isinstance(transform, BoxCox):
        raise LsmError(f"transform must be None, lsm.BoxCox(...) or lsm.NormalScore(), not {transform!r}")
    check_choice("bias", transform.bias, ["exact", "taylor"])
    if not is_number(transform.shift):
        raise LsmError(f"shift must be a number, not {transform.shift!r}")
    return core.Transform.box_cox(parameter("lmbda", transform.lmbda), float(transform.shift), transform.bias)


def strong_skewness(values: Floats) -> float | None:
    """The values' skewness if they look skewed enough to try a transform, and otherwise `None`."""
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_FOR_SKEWNESS or known.min() < 0 or known.min() == known.max():
        return None
    skewness = float(np.mean(((known - known.mean()) / known.std()) ** 3))
    return skewness if skewness > _STRONG_SKEWNESS else None
