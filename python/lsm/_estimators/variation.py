"""How far a field's parameters vary over the data, in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsm._estimators.ranges import three_digits
from lsm._estimators.summary import Lines
from lsm._inputs.data import Data
from lsm._models.field import ParameterField

# A summary looks at the parameters at about this many of the data's places.
_DESCRIBED_PLACES = 2000


def describe_variation(field: ParameterField, data: Data) -> Lines:
    if not field._native.families:
        return []
    table = field.parameters(data.coordinates[:: len(data) // _DESCRIBED_PLACES + 1])
    scales = table.filter(like="scale").to_numpy()
    quantities = {"Local std": np.sqrt(table["sill"]), "Local scale": np.exp(np.log(scales).mean(axis=1))}
    if data.dimension > 1:
        quantities["Elongation"] = scales[:, 0] / scales[:, -1]
    quantities["Noise std"] = np.sqrt(table["nugget"])
    return [(label, _spread(values)) for label, values in quantities.items()]


def _spread(values: Any) -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if high <= 1.005 * low:
        return f"{three_digits(middle)} everywhere"
    factor = f", a factor of {high / low:.2f}" if low > 0 else ""
    ends = f"from {three_digits(low)} to {three_digits(high)}"
    return f"typically {three_digits(middle)}; {ends} at nine places in ten{factor}"
