"""The Box-Cox transform as a setting, and the choice of its power."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from lsm._checks import is_number
from lsm._data import Data
from lsm._errors import LsmError, LsmWarning, check_choice, warn
from lsm._methods.base import Plan
from lsm._models.model import Model, combine
from lsm._models.parameters import Free, Parameter
from lsm._transforms import FittedBoxCox, Transform
from lsm._typing import Floats

_DEFAULT_RANGE = (0.0, 2.0)
_LARGEST_POWER = 5.0

# λ is found from a sample of this many places, which pins it to within a few hundredths.
_MOST_PROFILED = 1000

# A common rule of thumb for "strongly skewed", and the fewest values that can tell.
_STRONG_SKEWNESS = 1.0
_FEWEST_TO_JUDGE = 20


class BoxCox(BaseEstimator):
    """Krige `((y + shift)**lmbda − 1) / lmbda`, which at `lmbda=0` is the logarithm.

    Pass it as `transform=`. Every result comes back in the data's units, and none is below `−shift`.

    Parameters
    ----------
    lmbda
        The power, from −5 to 5. `None` fits it from 0 to 2 by likelihood, jointly with a stationary
        covariance, and `Free(low=, high=)` within other bounds. Below 0 the forecast has no mean, so
        `mean` is the median and `std` half the width of the 68.3 % interval.
    shift
        Added to the values first, to make them positive.
    bias
        How the mean is corrected for the transform's curvature. `"exact"` takes the mean and standard
        deviation of the predictive distribution. `"taylor"` expands them to second order, as gstat
        does, and needs a constant trend. Quantiles are the same under both.
    """

    def __init__(self, lmbda: Parameter = None, shift: float = 0.0, *, bias: str = "exact") -> None:
        self.lmbda = lmbda
        self.shift = shift
        self.bias = bias

    def _range(self) -> tuple[float, float]:
        given: Any = Free() if self.lmbda is None else self.lmbda
        low = high = given
        if isinstance(given, Free):
            # A default bound gives way to the user's other one.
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

    def _checked_shift(self, values: Floats, trend: str | float) -> float:
        if not is_number(self.shift) or not math.isfinite(self.shift):
            raise LsmError(f"shift must be a finite number, not {self.shift!r}")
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
    if len(known) < _FEWEST_TO_JUDGE or known.min() < 0 or known.min() == known.max():
        return None
    skewness = float(np.mean(((known - known.mean()) / known.std()) ** 3))
    return skewness if skewness > _STRONG_SKEWNESS else None


def fit_transform(
    setting: object, data: Data, plan: Plan, model: Model | None = None, restricted: bool = True
) -> tuple[Transform, dict[str, Any]]:
    """The transform that a `transform=` setting asks for, and the attributes that it gives an estimator.

    An open λ is fitted jointly with what `model` leaves open.
    """
    if setting is None:
        return Transform(), {}
    box_cox = check_transform(setting)
    (low, high), shift = box_cox._range(), box_cox._checked_shift(data.values, plan.trend)
    transform = FittedBoxCox(low, shift, _geometric_mean(data.values + shift), box_cox.bias)
    attributes: dict[str, Any] = {}
    if low < high and np.nanmin(data.values) == np.nanmax(data.values):
        transform = replace(transform, lmbda=min(max(1.0, low), high))
    elif low < high:
        with warnings.catch_warnings():
            # The fit that follows has the same things to say.
            warnings.simplefilter("ignore", LsmWarning)
            profile = _profile(_likelihood(data, shift, plan, model, restricted), low, high)
        transform = replace(transform, lmbda=float(profile[profile[:, 1].argmax(), 0]))
        attributes["lmbda_profile_"] = profile
    if transform.grid_attributes():
        warn(
            f"with lmbda = {transform.lmbda:.3g}, below 0, forecasts have no mean: mean is the median, "
            "and std half the width of the 68.3 % interval"
        )
    return transform, attributes | {"lmbda_": transform.lmbda}


def _geometric_mean(values: Floats) -> float:
    return float(np.exp(np.nanmean(np.log(values))))


def _likelihood(
    data: Data, shift: float, plan: Plan, model: Model | None, restricted: bool
) -> Callable[[float], float]:
    """λ's profile log-likelihood, of the values over their geometric mean, whose Jacobian is one."""
    from lsm._estimators.engine import flat_fit
    from lsm._methods.likelihood import fit_stationary

    if len(data) > _MOST_PROFILED:
        data = data.select(np.sort(np.random.default_rng(plan.seed).permutation(len(data))[:_MOST_PROFILED]))
        data = replace(data, values=data.values[:, ~np.isnan(data.values).all(axis=0)])
    center = _geometric_mean(data.values + shift)
    relative = replace(
        data, values=(data.values + shift) / center, error_variance=data.error_variance / center**2
    )
    trend = plan.trend if isinstance(plan.trend, str) else (plan.trend + shift) / center

    def likelihood(lmbda: float) -> float:
        transform = FittedBoxCox(lmbda, 0.0, 1.0)
        values = transform.apply(relative)
        own = replace(plan, trend="constant" if trend == "local" else transform.trend(trend))
        if flat_fit(values, own) is not None:
            return math.inf
        scaled = None if model is None else scaled_model(model, center ** (-2 * lmbda))
        return float(fit_stationary(values, scaled, own, restricted=restricted).attributes["log_likelihood_"])

    return likelihood


def scaled_model(model: Model, factor: float) -> Model:
    def times(variance: Parameter) -> Parameter:
        if not isinstance(variance, Free):
            return None if variance is None else factor * variance
        return Free(**{name: factor * value for name, value in vars(variance).items() if value is not None})

    return combine(tuple(part._with(sill=times(part.sill)) for part in model.structures), times(model.nugget))


def _profile(likelihood: Callable[[float], float], low: float, high: float) -> Floats:
    """Rows of λ and its likelihood: across the range, then at the top of a spline through those known."""
    from scipy.interpolate import CubicSpline

    known = {lmbda: likelihood(lmbda) for lmbda in np.linspace(low, high, 5).tolist()}
    candidates = np.linspace(low, high, 1001)
    while True:
        profile = np.array(sorted(known.items()))
        if len(known) == 16 or not np.isfinite(profile).all():
            return profile
        top = float(candidates[CubicSpline(*profile.T)(candidates).argmax()])
        nearest, second = np.sort(np.abs(profile[:, 0] - top))[:2] / (high - low)
        if nearest < 1.5e-3:
            if second < 0.015:
                return profile
            # Only a close neighbour makes the spline's slope trustworthy.
            top += math.copysign(0.01 * (high - low), (low + high) / 2 - top)
        known[top] = likelihood(top)
