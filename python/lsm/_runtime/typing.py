"""Names for the types that recur."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

#: An array, nested lists, a pandas or polars frame, or a GeoDataFrame of points.
Table: TypeAlias = Any

#: Columns of a table, by name, by position, or as a slice of positions.
ColumnChoice: TypeAlias = str | int | Sequence[str | int] | slice | None
