"""The arguments that the variogram functions share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lsm._core.variogram import LocalSettings
from lsm._inputs.data import Data
from lsm._runtime.checks import flag, floats, positive_number, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats, Table


def measurements(
    data: Data, trend: str, curves: bool, quadrature: Table
) -> Floats | tuple[Floats, Floats | None]:
    """The values less their trend, in the form that tells scalars, variables and curves apart."""
    check_choice("trend", trend, ["constant", "linear", "quadratic"])
    values = data.values
    if trend != "constant" or data.covariates.size:
        values = data.to_core().residuals(trend)
    if flag("curves", curves) and data.labels is not None:
        return values, read_quadrature(quadrature, data)
    if quadrature is not None:
        raise LsmError("quadrature weighs the columns of curves: give a 2-D y as curves, or leave it out")
    return data.shaped(values)


def read_quadrature(quadrature: Table, data: Data) -> Floats | None:
    if quadrature is None:
        return None
    weights, count = floats("quadrature", quadrature), data.values.shape[1]
    if weights.shape != (count,) or not (np.isfinite(weights).all() and weights.min() >= 0 < weights.max()):
        raise LsmError(
            f"quadrature needs a weight for each of y's {count} columns, none negative and not all zero"
        )
    return weights


def optional_length(name: str, length: Any) -> float | None:
    return None if length is None else positive_number(name, length)


def pair_limit(max_pairs: Any) -> float:
    is_endless = max_pairs is None or (isinstance(max_pairs, float) and max_pairs == math.inf)
    return math.inf if is_endless else positive_number("max_pairs", max_pairs)


def local_settings(
    kernel: str, cutoff: Any, n_angles: Any, n_lags: Any, max_pairs: float | None, seed: int = 0
) -> LocalSettings:
    """With no `max_pairs`, the kernel-variogram method sets a limit by the number of points."""
    check_choice("kernel", kernel, ["gaussian", "box", "epanechnikov", "constant"])
    return LocalSettings(
        kernel=kernel,
        cutoff=optional_length("cutoff", cutoff),
        n_angles=whole_number("n_angles", n_angles),
        n_lags=whole_number("n_lags", n_lags),
        max_pairs=max_pairs,
        seed=seed,
    )


def read_anchors(anchors: Table, data: Data) -> Floats:
    places = data.columns.read_coordinates(anchors, "anchors")
    if not len(places) or np.isnan(places).any():
        raise LsmError("anchors needs at least one row, and no missing coordinate")
    return places
