"""The noise of a lattice's observations: relative weights, or known error variances.

A fitted lattice's data hold each row's noise variance over the nugget, in the place of `error_variance`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._core import lattice as core, storage
from lsm._core.kriging import Observations
from lsm._inputs.data import Data
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table

# How far the search goes from the fit that takes the errors as weights, as a factor.
_REACH = 1e4
_SMALLEST_RATIO = 1e-6
_SEARCH: Any = {"eps": 1e-6, "gtol": 1e-5, "ftol": 1e-9}


class Weighted(Data):
    """Data whose `error_variance` is only relative, so that weights follow their rows in any selection."""


def relative_variances(weights: Table, y: Table) -> Floats:
    given = finite_or_missing("weights", weights)
    if given.shape != np.shape(y)[:1]:
        raise LsmError(f"weights must have one number for each row of y, not shape {given.shape}")
    if (given < 1e-50).any():
        raise LsmError("weights must be positive; drop the rows that are to count for nothing")
    return 1 / given


def weighted(data: Data) -> tuple[Observations, Floats]:
    """The native observations and their weights, from relative variances."""
    return without_errors(data).to_core(), 1 / data.error_variance


def without_errors(data: Data) -> Data:
    return replace(data, error_variance=np.zeros(len(data)))


def fit_with_errors(settings: dict[str, Any], data: Data) -> tuple[core.Lattice, Floats]:
    """The likeliest lattice whose noise is the nugget plus `error_variance`, and the relative variances.

    The native fit finds σ² freely, which would scale the errors too, so σ² and λ are searched here.
    """
    from scipy.optimize import minimize

    observations, errors = without_errors(data).to_core(), data.error_variance
    relative = 1 + errors / errors.mean()
    first = core.fit(settings, observations, 1 / relative)
    rough, count = first.summary(), np.count_nonzero(~np.isnan(data.values))
    if rough["process_variance"] <= (1e-13 * np.nanmax(np.abs(data.values))) ** 2:
        return first, relative
    start, fixed = np.array([rough["process_variance"], rough["noise_ratio"]]), _held(settings, first)

    def fit(logs: Floats) -> tuple[core.Lattice, Floats, dict[str, float]]:
        sill, ratio = (start * np.exp(logs)).tolist()
        relative = 1 + errors / (sill * ratio)
        lattice = core.fit(fixed | {"noise_ratio": {"Fixed": ratio}}, observations, 1 / relative)
        profiled = lattice.summary()
        excess = profiled["process_variance"] / sill
        likelihood = profiled["log_likelihood"] + count / 2 * (1 + np.log(excess) - excess)
        return lattice, relative, {"process_variance": sill, "log_likelihood": float(likelihood)}

    def cost(logs: Floats) -> float:
        return float((rough["log_likelihood"] - fit(logs)[2]["log_likelihood"]) / count)

    ratios = _ratio_bounds(settings["noise_ratio"], start[1]) / start[1]
    bounds = np.log([(1 / _REACH, _REACH), ratios]).tolist()
    best = minimize(cost, np.zeros(2), method="L-BFGS-B", bounds=bounds, options=_SEARCH)
    lattice, relative, found = fit(best.x)
    stored = storage.lattice_without_data(lattice.to_bytes()) | found
    return core.Lattice(storage.lattice_with_data(stored, observations, 1 / relative)), relative


def _held(settings: dict[str, Any], fitted: core.Lattice) -> dict[str, Any]:
    """With a free centre weight or ν at its fitted value."""
    held = dict(settings)
    if "Uniform" in settings["center_weight"]:
        held["center_weight"] = {"Uniform": {"Fixed": float(fitted.levels()[0][3][0])}}
    if "Smoothness" in settings["level_weights"]:
        held["level_weights"] = {"Smoothness": {"Fixed": fitted.summary()["nu"]}}
    return held


def _ratio_bounds(given: dict[str, Any], start: float) -> Floats:
    if "Fixed" in given:
        return np.array([start, start])
    low = given["Free"]["low"] or max(start / _REACH, min(start, _SMALLEST_RATIO))
    return np.array([low, given["Free"]["high"] or start * _REACH])
