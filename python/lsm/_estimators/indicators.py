"""Classes as the crate takes them: a column of values for each, with 1 in the rows that have it."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from lsm._core import estimators as core
from lsm._estimators.native import NativeEstimator
from lsm._estimators.summary import Lines
from lsm._inputs.classes import as_array, doubt_about_classes
from lsm._inputs.data import Data
from lsm._runtime.checks import seed
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats, Table

#: The crate's limit, which is checked before the columns are made.
_MOST_CLASSES = 200
#: A summary names so many of the commonest classes.
_MOST_NAMED = 12


def _cells(y: Table) -> Any:
    if y is None:
        raise LsmError("lsm requires y to be passed, but the target y is None")
    is_list = isinstance(y, list | tuple) and all(isinstance(cell, tuple) for cell in y)
    cells = np.fromiter(y, object) if is_list else as_array(y)
    if cells.ndim == 2 and cells.shape[1] == 1:
        text = "A column-vector y was passed when a 1d array was expected; its one column holds the classes"
        warnings.warn(text, DataConversionWarning, stacklevel=5)
        return cells[:, 0]
    if cells.ndim != 1:
        raise LsmError(f"y must have one class for each place, not shape {cells.shape}")
    return cells


def read_classes(y: Table) -> tuple[list[Any], Floats]:
    """The classes, sorted and of their own types, and each row's position among them or NaN."""
    import pandas as pd

    try:
        positions, found = pd.factorize(_cells(y))
    except TypeError as error:
        raise LsmError(f"y must hold a class in each row, such as a name or a number: {error}") from None
    distinct = list(pd.Index(found)) if found.dtype.kind in "mM" else found.tolist()
    distinct = [each.item() if isinstance(each, np.generic) else each for each in distinct]
    for label in distinct:
        if isinstance(label, complex):
            raise LsmError("Complex data not supported: y must hold classes, such as names or whole numbers")
        if isinstance(label, numbers.Real) and label % 1 != 0:
            raise LsmError(
                f"Unknown label type: continuous. y has {label!r}, but classes are names or whole numbers; "
                "for a quantity use AutoKriging, or compare it with a limit first"
            )
    labels = [each for each in distinct if not (isinstance(each, str) and not each.strip())]
    try:
        labels.sort()
    except TypeError:
        labels.sort(key=str)
    codes = {label: float(code) for code, label in enumerate(labels)}
    return labels, np.array([*(codes.get(each, np.nan) for each in distinct), np.nan])[positions]


class Indicators(NativeEstimator):
    """The regressor behind `KrigingClassifier`. The indicators' means are the probabilities."""

    _column_kind = "class"
    _takes_classes = _keeps_gaps = _sphere_by_names = True

    def __init__(
        self,
        *,
        coordinates: Any,
        covariates: Any,
        time: Any,
        geometry: str,
        n_jobs: Any,
        progress: Any,
        random_state: Any,
    ) -> None:
        self.coordinates = coordinates
        self.covariates = covariates
        self.time = time
        self.geometry = geometry
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    def _read(self, X: Table, y: Table, error_variance: Table, **limits: Table) -> Data:
        labels, codes = read_classes(y)
        if len(labels) > _MOST_CLASSES:
            raise LsmError(
                f"y has {len(labels):,} classes, and the limit is {_MOST_CLASSES}; merge some, or if y is a "
                "quantity use AutoKriging"
            )
        data = super()._read(X, codes, None)
        kept = np.unique(data.values)
        labels = [labels[int(code)] for code in kept]
        if doubt := doubt_about_classes(list(map(str, labels)), len(data)):
            warn(f"y: {doubt}")
        name = str(getattr(y, "name", None) or "class")
        data = replace(data, values=(data.values == kept).astype(float), labels=tuple(labels), name=name)
        return data.select(data.canonical_order())

    def _to_core(self, data: Data) -> core.Estimator:
        return core.Estimator.classifier(seed(self.random_state))

    def _description(self) -> Lines:
        data, ((label, text), *rest) = self._data, super()._description()
        return [(label, text.replace(f"{data.values.shape[1]} classs", data.name, 1)), *rest]

    def _describe(self) -> Lines:
        counts, labels = self._data.values.sum(axis=0), self._data.labels or ()
        named = [
            f"{labels[at]} ({counts[at]:,.0f})" for at in np.argsort(-counts, kind="stable")[:_MOST_NAMED]
        ]
        lines = [
            (
                "Classes",
                ", ".join(named) + f" and {len(labels) - len(named)} more" * (len(labels) > len(named)),
            )
        ]
        if names := self._data.columns.trend_names:
            lines.append(("Covariates", ", ".join(names)))
        return lines + self._native.notes
