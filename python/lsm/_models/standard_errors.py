"""The standard errors of a fitted field's parameters, in the columns of its table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsm._models.field import ParameterField
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

# The standard deviation of an angle that could be anything, in degrees.
_UNKNOWN_ANGLE = 180 / np.sqrt(12)

# The two axes that each angle turns into each other.
_TURNED = {
    2: {"angle": ("scale_major", "scale_minor")},
    3: {
        "angle": ("scale_major", "scale_middle"),
        "dip": ("scale_major", "scale_minor"),
        "roll": ("scale_middle", "scale_minor"),
    },
}


def standard_errors(
    field: ParameterField, coordinates: Floats, table: pd.DataFrame, structure: int, *, whole: bool = True
) -> pd.DataFrame | None:
    """For `table`, the parameters at `coordinates`; `None` if the field's fit gives no errors.

    Without `whole`, they are those of the departures from the level over the map.
    """
    known = ~np.isnan(coordinates).any(axis=1)
    if (found := field._native.errors(coordinates[known], structure, whole)) is None:
        return None
    relative = np.full((len(coordinates), found.shape[1]), np.nan)
    relative[known] = found
    log_sill, log_scale, elongation, log_nugget = relative.T
    errors = 0 * table
    for name in table.filter(like="scale"):
        errors[name] = table[name] * log_scale
    errors["sill"], errors["nugget"] = table["sill"] * log_sill, table["nugget"] * log_nugget
    for name, (longer, shorter) in _TURNED.get(field.dimension, {}).items():
        contrast = np.sinh(np.log(table[longer] / table[shorter]))
        errors[name] = np.minimum(np.degrees(elongation / np.maximum(contrast, 1e-12)), _UNKNOWN_ANGLE)
    return errors
