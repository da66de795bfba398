"""Parameters by place: the native table of a field, and the columns that users see."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsm._models.azimuth import with_plain_angles
from lsm._models.model import SHORTEST_SCALE, Model
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats

# The names of the native table's columns after the sill, by dimension.
AXES_COLUMNS = {
    1: {"scale": 1},
    2: {"scale_major": 1, "scale_minor": 2, "angle": 4},
    3: {"scale_major": 1, "scale_middle": 2, "scale_minor": 3, "angle": 4, "dip": 5, "roll": 6},
}
SILL, SCALES, ANGLES, SHAPE, NUGGET = 0, [1, 2, 3], [4, 5, 6], 7, 8
COLUMN_COUNT = 9


def native_table(model: Model, given: Mapping[str, Any], count: int, dimension: int) -> Floats:
    """The native table: the model's constants, overwritten by what is given for each place."""
    structure = model.structures[0]
    scales = structure.scale if isinstance(structure.scale, tuple) else (structure.scale,)
    constants = [
        structure.sill,
        *(scales + scales[-1:] * 2)[:3],
        *structure._angles(),
        structure._shape,
        model.nugget,
    ]
    defaults = [1.0, np.nan, np.nan, np.nan, 0.0, 0.0, 0.0, np.nan, 0.0]
    row = [
        value if isinstance(value, float) else default
        for value, default in zip(constants, defaults, strict=True)
    ]
    table = np.tile(row, (count, 1))
    places = {name: [column] for name, column in AXES_COLUMNS[dimension].items()}
    places |= {"sill": [SILL], "scale": SCALES[:dimension], "nugget": [NUGGET]}
    if structure._shape_name is not None:
        places[structure._shape_name] = [SHAPE]
    for name, values in with_plain_angles(given, dimension).items():
        check_choice("each parameter's name", name, places)
        array = finite_or_missing(name, values)
        columns = ANGLES if name == "angle" and array.ndim == 2 and dimension == 3 else places[name]
        if array.shape not in ((), (count,), (count, len(columns))) or np.isnan(array).any():
            raise LsmError(
                f"{name} needs one number, or a value for each of the {count} places, "
                f"none missing; it has shape {array.shape}"
            )
        if name.startswith("scale") and not ((array >= SHORTEST_SCALE) & (array <= 1 / SHORTEST_SCALE)).all():
            raise LsmError(f"{name} must be positive, from {SHORTEST_SCALE:g} to {1 / SHORTEST_SCALE:g}")
        table[:, columns] = array[:, None] if array.ndim == 1 else array
        row = [0.0 if column in columns else value for column, value in enumerate(row)]
    for name, columns in places.items():
        if np.isnan([row[column] for column in columns]).any():
            raise LsmError(f"the field has no value for {name}; give it in the model or by name")
    return table
