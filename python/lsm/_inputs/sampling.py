"""Rows of a partitioned table that show the guards what the whole table would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._inputs.names import is_depth, is_time
from lsm._runtime.extras import require
from lsm._runtime.jobs import active_client
from lsm._runtime.typing import Floats, Indices

if TYPE_CHECKING:
    import pandas as pd

#: About this many rows are taken from each partition, at even steps, and as many again by their place.
_ROWS = 1000
#: This many rows at each end of a column show whether that value is repeated.
_ROWS_AT_ENDS = 3


def telling_rows(columns: Sequence[Floats], step: int) -> Indices:
    """Every `step`th row, and those with the ends of each column, whichever way longitudes are counted."""
    rows = [np.arange(0, len(columns[0]), step)]
    for column in columns:
        known = np.flatnonzero(np.isfinite(column))
        if len(known):
            values = column[known]
            rows += [known[values == end][:_ROWS_AT_ENDS] for end in (values.min(), values.max())]
            rows += [known[[each.argmin(), each.argmax()]] for each in (values % 360, (values + 180) % 360)]
    return np.unique(np.concatenate(rows))


def dates_and_depths(frame: Any) -> list[Any]:
    """The columns that may tell several maps apart."""
    return [n for n, kind in frame.dtypes.items() if kind.kind == "M" or is_time(str(n)) or is_depth(str(n))]


def sample_table(frame: Any, coordinates: Sequence[Any]) -> pd.DataFrame:
    """The telling rows of a Dask DataFrame, and all the rows at some places, so that repeats are seen."""
    import pandas as pd

    dask = require("dask", "reading partitions")
    samples = [dask.delayed(_sample)(each, list(coordinates)) for each in frame.to_delayed()]
    return pd.DataFrame(
        pd.concat(dask.compute(*samples, scheduler=active_client() or "synchronous"), ignore_index=True)
    )


def _sample(table: pd.DataFrame, coordinates: list[Any]) -> pd.DataFrame:
    from pandas.util import hash_pandas_object

    if len(table) <= _ROWS:
        return table
    numbers = [
        column.to_numpy(np.float64, na_value=np.nan)
        for _, column in table.items()
        if column.dtype.kind in "iuf"
    ]
    rows = telling_rows(numbers or [np.zeros(len(table))], len(table) // _ROWS + 1)
    if coordinates:
        # Every partition takes the places with the lowest hashes, and so the same ones.
        hashes = hash_pandas_object(table[coordinates], index=False).to_numpy()
        rows = np.union1d(rows, np.argpartition(hashes, _ROWS)[:_ROWS])
    return table.iloc[rows]
