"""`exact=True` for the estimators whose native model always smooths: a data site keeps its datum."""

from __future__ import annotations

import numpy as np

from lsm._core.model import cartesian
from lsm._distributions.base import Distribution, Normal, Pieced
from lsm._inputs.data import Data, Places
from lsm._runtime.typing import Floats


def exact_forecast(forecast: Distribution, data: Data, places: Places) -> Distribution:
    values = _measured(data, places)
    known = ~np.isnan(values)
    if not known.any():
        return forecast
    return Pieced(values.shape, [(..., forecast), (known, Normal(values[known], np.zeros(known.sum())))])


def exact_values(predicted: Floats, data: Data, places: Places) -> Floats:
    """`predicted` may have a first axis of draws."""
    values = _measured(data, places)
    return np.where(np.isnan(values), predicted, values)


def _measured(data: Data, places: Places) -> Floats:
    """The mean of the values at each place, or NaN."""
    points = cartesian(np.vstack([data.coordinates, places.coordinates]), data.geometry)
    sites = np.unique(points + 0.0, axis=0, return_inverse=True)[1].ravel()
    own, asked = sites[: len(data)], sites[len(data) :]
    values = np.full((len(places), data.values.shape[1]), np.nan)
    for column, found in zip(data.values.T, values.T, strict=True):
        known = ~np.isnan(column)
        totals, counts = (np.bincount(own[known], each, len(sites))[asked] for each in (column[known], None))
        np.divide(totals, counts, out=found, where=(counts > 0) & (places.block is None))
    return data.shaped(values)
