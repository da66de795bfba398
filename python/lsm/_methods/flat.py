"""The fit for values that leave no covariance to find."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lsm._core.model import cartesian
from lsm._inputs.data import Data
from lsm._methods.base import Fit, Plan
from lsm._models.families import Exponential
from lsm._runtime.errors import LsmError, warn

_FEWEST_TO_FIT = 5


def flat_fit(data: Data, plan: Plan) -> Fit | None:
    """The fit for values that the trend explains wholly; `None` if there is a covariance to fit."""
    sites = 1 + int((np.diff(data.coordinates, axis=0) != 0).any(axis=1).sum())
    if sites < _FEWEST_TO_FIT:
        raise LsmError(
            f"too few points: fitting a covariance takes at least {_FEWEST_TO_FIT} different places, "
            f"and X has {sites} (n_samples = {len(data)}); give a model with every parameter set"
        )
    simplest = replace(plan, trend="constant") if plan.trend == "local" else plan
    if np.nanmax(np.abs(simplest.residuals(data))) > 1e-13 * np.nanmax(np.abs(data.values)):
        return None
    warn("y is constant, or exactly its trend, so the fitted variance is zero and so is every std")
    return Fit(Exponential(sill=0.0, scale=diagonal(data)), simplest)


def diagonal(data: Data) -> float:
    return float(np.linalg.norm(np.ptp(cartesian(data.coordinates, data.geometry), axis=0)))
