"""The choice of a coregionalisation for cokriging."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lsm._core import automatic as core
from lsm._core.kriging import Observations
from lsm._models.coregionalization import Coregionalization
from lsm._models.model import Model, check_model
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm._variograms.fitting import check_pairs

_FEWEST_VALUES = 5


def choose_coregionalization(
    coordinates: Floats,
    residuals: Floats,
    model: Model | Coregionalization | None,
    geometry: str,
    names: Sequence[Any],
    *,
    seed: int = 0,
) -> Coregionalization:
    """A model that cokriges the residuals well: a column for each variable, with NaN for blanks.

    A `Model` gives the structures, whose sills become matrices. A `Coregionalization` is taken as it is, and
    matched by name if it has names. A constant variable gets rows of zeros.
    """
    if isinstance(model, Coregionalization):
        return model._for_variables(names)
    spec = None if model is None else check_model(model)._to_spec()
    known = ~np.isnan(residuals)
    for name, rows in zip(names, known.T, strict=True):
        count = _count_places(coordinates[rows], _FEWEST_VALUES)
        if count < _FEWEST_VALUES:
            raise LsmError(
                f"variable {name!r} has values at {count} places, and a fit takes at least {_FEWEST_VALUES} "
                f"(n_samples = {rows.sum()}); leave it out, or give a Coregionalization"
            )
    shared = known.T.astype(float) @ known
    check_pairs(shared * (shared - 1), names)
    count = len(coordinates)
    observations = Observations(coordinates, geometry, residuals, np.empty((count, 0)), np.zeros(count))
    return Coregionalization._from_core(core.choose_coregionalization(observations, spec, seed), names)


def _count_places(coordinates: Floats, most: int) -> int:
    for count in range(most):
        if len(coordinates) == 0:
            return count
        coordinates = coordinates[(coordinates != coordinates[0]).any(axis=1)]
    return most
