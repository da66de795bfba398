"""The choice of a model for kriging."""

from __future__ import annotations

import numpy as np

from lsm._core import automatic as core
from lsm._core.kriging import Observations
from lsm._models.families import model_from_core
from lsm._models.model import Model
from lsm._runtime.typing import Floats


def choose_model(
    coordinates: Floats,
    residuals: Floats,
    model: Model | None,
    geometry: str,
    *,
    error_variance: Floats | None = None,
    seed: int = 0,
) -> Model:
    """A model that kriges the residuals well. Their columns, if they have any, are replicates."""
    count = len(coordinates)
    errors = np.zeros(count) if error_variance is None else error_variance
    observations = Observations(
        coordinates, geometry, residuals.reshape(count, -1), np.empty((count, 0)), errors
    )
    return model_from_core(core.choose_model(observations, None if model is None else model._to_spec(), seed))
