"""The axis along which curves run."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table


def as_labels(arguments: Table) -> tuple[Any, ...]:
    import pandas as pd

    return tuple(pd.Index(list(arguments)).tolist())


def quadrature_of(arguments: Table, labels: tuple[Any, ...]) -> Floats:
    """Each argument stands for the axis half-way to its neighbours, and an end for as much again outside."""
    import pandas as pd

    index = pd.Index(list(labels if arguments is None else arguments))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index)
    if index.dtype.kind in "mM":
        positions = (index - index[0]).total_seconds().to_numpy()
    elif arguments is None and not all(map(is_number, labels)):
        positions = np.arange(len(labels), dtype=np.float64)
    else:
        positions = floats("arguments", index)
    order = np.argsort(positions)
    if not (np.isfinite(positions).all() and np.diff(positions[order]).all()):
        source = "the labels of y's columns" if arguments is None else "arguments"
        raise LsmError(f"{source} must be finite and all different, since each is one point of the curves")
    widths = np.ones(len(positions))
    if len(positions) > 1:
        widths[order] = np.gradient(positions[order])
    return np.asarray(widths / widths.sum())
