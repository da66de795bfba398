"""The choice of a Box-Cox transform's power."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lsm._distributions.transforms import FittedBoxCox, Transform
from lsm._inputs.data import Data
from lsm._methods.base import Plan
from lsm._methods.flat import flat_fit
from lsm._methods.likelihood import fit_stationary
from lsm._models.box_cox import check_transform
from lsm._models.model import Model
from lsm._runtime.errors import quietly, warn
from lsm._runtime.typing import Floats

# λ is found from a sample of this many places, which pins it to within a few hundredths.
_MOST_PROFILED = 1000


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
        with quietly():
            # The fit that follows has the same things to say.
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
        scaled = None if model is None else model._scaled(center ** (-2 * lmbda))
        return float(fit_stationary(values, scaled, own, restricted=restricted).attributes["log_likelihood_"])

    return likelihood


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
