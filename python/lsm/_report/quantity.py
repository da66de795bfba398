"""What was measured: its names, its times, and the numbers that can stand beside a map of it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._runtime.typing import Floats, Indices

# More maps than this do not fit on a screen.
MOST_SHOWN = 6


def settings_named(fit: FitView, name: str) -> list[Any]:
    """A setting of the estimator, and of any that it wraps."""
    return [value for key, value in fit.estimator.get_params().items() if key.rpartition("__")[2] == name]


def is_automatic(fit: FitView) -> bool:
    """Whether it is `AutoKriging`, alone or within another estimator."""
    return bool(settings_named(fit, "limits"))


def is_of_classes(fit: FitView) -> bool:
    return fit.column_kind == "class"


def is_of_counts(fit: FitView) -> bool:
    responses = set(settings_named(fit, "response")) - {"auto", "gaussian"}
    return bool(responses) or size_name(fit.data) is not None


def size_name(data: Data) -> str | None:
    return data.columns.name_of("exposure") or data.columns.name_of("trials")


def sizes(data: Data) -> Floats:
    """A column of each row's exposure or trials, or of ones."""
    chosen = [role.is_size for role in data.columns.roles]
    return np.asarray(data.covariates[:, chosen].prod(axis=1, keepdims=True))


def rates(data: Data) -> Floats:
    """The values in the map's units, so counts over their exposure or trials."""
    size = sizes(data)
    return np.asarray(data.values / np.where(size > 0, size, np.nan))


def censored_ends(data: Data) -> tuple[float, float]:
    """The lowest and the highest value if the truth is known to pass them, and else infinities."""
    sides = () if data.censoring is None else data.censoring
    return data.values.min() if -1 in sides else -np.inf, data.values.max() if 1 in sides else np.inf


def shown_columns(data: Data) -> list[int]:
    count = data.values.shape[1]
    return list(range(count)) if count <= MOST_SHOWN else [0, count // 2, count - 1]


def column_name(data: Data, column: int) -> str:
    if data.labels is None:
        return data.name
    label = data.labels[column]
    return label if isinstance(label, str) else f"column {label}"


def mapped_name(data: Data, column: int) -> str:
    """The name of `rates`."""
    name, size = column_name(data, column), size_name(data)
    if size is None:
        return name
    return f"{name} as a share of {size}" if data.columns.name_of("trials") else f"{name} per unit of {size}"


def subject(fit: FitView) -> str:
    data = fit.data
    if is_of_classes(fit):
        return data.name
    if data.labels is None:
        return mapped_name(data, 0)
    if len(data.labels) <= MOST_SHOWN and all(isinstance(label, str) for label in data.labels):
        return ", ".join(data.labels)
    return f"{len(data.labels)} columns of values"


def sites(data: Data) -> Indices:
    """The number of each row's place. The rows are sorted by place."""
    return np.append(0, np.cumsum(np.diff(data.coordinates, axis=0).any(axis=1)))


def times(data: Data) -> Floats | None:
    index = data.columns.index_of("time")
    return None if index is None else data.covariates[:, index]


def shown_times(data: Data, values: Floats) -> Any:
    """Numbers, or dates by the clock of the data's zone."""
    role = next(role for role in data.columns.roles if role.kind == "time")
    shown: Any = role.shown(values)
    return shown.tz_localize(None) if role.dates else shown


def time_labels(data: Data, values: Floats) -> list[str]:
    """Dates carry the time of day only if one of them needs it."""
    shown = shown_times(data, values)
    if shown.dtype.kind != "M":
        return [f"{data.columns.name_of('time')} {value:.10g}" for value in values]
    clock = " %H:%M:%S" if shown.second.any() else " %H:%M" if (shown != shown.normalize()).any() else ""
    return list(shown.strftime("%Y-%m-%d" + clock))


def without_empty_cells(data: Data) -> Data:
    """An empty cell takes its covariate's median, or its commonest class."""
    covariates = data.covariates.copy()
    for column, role in zip(covariates.T, data.columns.roles, strict=True):
        is_empty = np.isnan(column)
        if is_empty.all():
            column[:] = 0
        elif is_empty.any():
            known = column[~is_empty]
            is_class = role.kind == "class"
            column[is_empty] = np.bincount(known.astype(int)).argmax() if is_class else np.median(known)
    return replace(data, covariates=covariates)
