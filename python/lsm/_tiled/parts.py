"""The data in parts, from arrays, a Dask DataFrame or Parquet. No part is empty."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from lsm._estimators.base import Estimator
from lsm._inputs.columns import Columns
from lsm._inputs.data import Data, screen_data
from lsm._inputs.names import named_as_degrees
from lsm._inputs.parquet import ParquetTable
from lsm._inputs.pooling import check_pooling
from lsm._inputs.sampling import dates_and_depths, sample_table, telling_rows
from lsm._inputs.screening import already_screened, is_screened
from lsm._inputs.wording import Origin
from lsm._runtime.checks import finite_or_missing, is_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Indices, Table
from lsm._tiled.layout import Layout
from lsm._tiled.runners import Runner

if TYPE_CHECKING:
    import pandas as pd

#: Of partitioned data, about this many values stay with the caller.
SAMPLED_VALUES = 100_000


class Part(Data):
    """Rows in any order, whose size Dask can see."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self.row_wise.values())


@dataclass(frozen=True)
class Parts:
    runner: Runner
    handles: list[Any]
    #: What to add to each part's `rows` for their positions in the caller's table.
    offsets: list[int]
    #: All the rows, or else a sample that has the outermost places.
    data: Data
    count: int

    def ask(self, function: Callable[[Data], Any]) -> list[Any]:
        return self.runner.results([(function, handle) for handle in self.handles])

    def cut(self, layout: Layout, counts: Indices) -> list[list[Any]]:
        """For each tile, handles to its rows from each part that has any. The parts are then let go."""
        pieces = [
            [
                self.runner.hold(partial(_piece, layout.only([tile]), self.offsets[part]), self.handles[part])
                for part in np.flatnonzero(own)
            ]
            for tile, own in enumerate(counts)
        ]
        self.handles.clear()
        # Or a worker would start on a long fit while others wait for pieces of its parts.
        self.runner.wait([piece for own in pieces for piece in own])
        return pieces


def _piece(tile: Layout, offset: int, part: Data) -> Data:
    piece = part.select(next(tile.members(part.coordinates)))
    return replace(piece, rows=piece.rows + offset)


def join(template: Data, pieces: Sequence[Data]) -> Data:
    arrays: Any = {
        name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in template.row_wise
    }
    return replace(template, **arrays)


def _as_part(data: Data) -> Part:
    return Part(**{field.name: getattr(data, field.name) for field in fields(data)})


def from_memory(runner: Runner, data: Data) -> Parts:
    width = data.dimension + data.values.shape[1] + data.covariates.shape[1] + 2
    step = runner.batch(len(data), 8 * width)
    handles = [
        runner.hold(partial(_as_part, data.select(slice(start, start + step))))
        for start in range(0, len(data), step)
    ]
    return Parts(runner, handles, [0] * len(handles), data, len(data))


def is_partitioned(table: Table) -> bool:
    return isinstance(table, str | os.PathLike) or (
        hasattr(table, "npartitions") and hasattr(table, "dtypes")
    )


def from_partitions(runner: Runner, estimator: Estimator, X: Table, y: Table, errors: Table) -> Parts:
    reader, partitions = _partitions(estimator, X, y, errors)
    handles = runner.hold_partitions(partitions)
    counts, given = np.transpose(runner.results([(_count, handle) for handle in handles], "reading"))
    total, given_rows = int(counts.sum()), int(given.sum())
    if not total:
        raise LsmError(
            f"there is nothing to fit: none of the {given_rows} rows of X is free of missing values"
        )
    if total < given_rows:
        warn(f"{given_rows - total} of {given_rows} rows have a missing value and were dropped")
    kept, template = np.flatnonzero(counts), replace(reader.template, given_rows=given_rows)
    handles, offsets = [handles[index] for index in kept], (np.cumsum(given) - given)[kept].tolist()
    step = math.ceil(total * template.values.shape[1] / SAMPLED_VALUES)
    calls = [
        (partial(_sample, step, offset), handle) for offset, handle in zip(offsets, handles, strict=True)
    ]
    sample = join(template, runner.results(calls))
    for label, column in zip(sample.labels or (), sample.values.T, strict=False):
        if np.isnan(column).all():
            raise LsmError(f"y's column {label!r} has no values; leave it out")
    order = sample.canonical_order()
    if not is_screened():
        screen_data(sample, estimator.get_params(deep=False)["geometry"], {})
    return Parts(runner, handles, offsets, sample.select(order), total)


def _count(part: Data) -> tuple[int, int]:
    return len(part), part.given_rows


def _sample(step: int, offset: int, part: Data) -> Data:
    sample = part.select(telling_rows([*part.coordinates.T, *part.covariates.T, *part.values.T], step))
    return replace(sample, rows=sample.rows + offset)


@dataclass(frozen=True)
class _Reader:
    #: What the estimator makes of one row with the table's columns.
    template: Data
    #: The columns of X.
    inputs: list[Any]
    #: The column or columns with the values and with the error variance, if they are in the same table.
    values: Any
    errors: Any

    def read(self, table: pd.DataFrame, values: Table, errors: Table) -> Part:
        columns, count = self.template.columns, len(table)
        values = table[self.values] if values is None else values
        if errors is None:
            errors = self.template.error_variance[0] if self.errors is None else table[self.errors]
        if len(values) != count or np.shape(errors) not in ((), (count,)):
            raise LsmError("y and error_variance must have X's partitions; take them from the same table")
        places, covariates = columns.read(table[self.inputs])
        data = replace(
            self.template,
            coordinates=places,
            values=finite_or_missing("y", values).reshape(count, self.template.values.shape[1]),
            covariates=covariates,
            error_variance=np.broadcast_to(finite_or_missing("error_variance", errors), count),
            rows=np.arange(count, dtype=np.int64),
            given_rows=count,
        )
        missing = np.isnan(places).any(axis=1) | np.isnan(covariates).any(axis=1)
        return _as_part(
            data.select(~(missing | np.isnan(data.error_variance) | np.isnan(data.values).all(axis=1)))
        )


def _partitions(estimator: Estimator, X: Table, y: Table, errors: Table) -> tuple[_Reader, list[Any]]:
    """The reader, and a delayed `Part` for each partition."""
    import pandas as pd

    settings = estimator.get_params(deep=False)
    wanted = [
        name
        for each in (y, errors, settings["coordinates"], settings["covariates"])
        for name in _names_in(each)
    ]
    files = ParquetTable(X, wanted) if isinstance(X, str | os.PathLike) else None
    if files is not None and files.axes and settings["coordinates"] is None:
        # As in a GeoDataFrame, the points are the coordinates, and degrees mean the sphere.
        on_sphere = settings["geometry"] == "auto" and named_as_degrees(files.axes)
        geometry = "sphere" if on_sphere else settings["geometry"]
        estimator = clone(estimator).set_params(coordinates=list(files.axes[:2]), geometry=geometry)
    frame = X if files is None else files.frame()
    frame = frame.to_frame() if frame.ndim == 1 else frame
    beside = [each if hasattr(each, "npartitions") else None for each in (y, errors)]
    values = _named("y", y, frame) if beside[0] is None else []
    is_column = not (errors is None or beside[1] is not None or is_number(errors))
    taken = values + (_named("error_variance", [errors], frame) if is_column else [])
    inputs = _inputs(estimator, [name for name in frame.columns if name not in taken])
    if beside[0] is None:
        labels, is_flat = values, not isinstance(y, list | tuple)
    else:
        labels, is_flat = [y.name] if y.ndim == 1 else list(y.columns), y.ndim == 1
    ones = pd.Series([1.0], name=labels[0]) if is_flat else pd.DataFrame(1.0, index=[0], columns=labels)
    error = None if errors is None else errors if is_number(errors) else 1.0
    with already_screened():
        template = estimator._read(pd.DataFrame(0.0, index=[0], columns=inputs), ones, error)
    used = [*template.columns.coordinate_names, *template.columns.covariate_names]
    if files is not None:
        files.check_crs()
        files.require_columns(used + taken)
        template = replace(template, columns=_with_crs(template.columns, files))
    unused = [
        name
        for name in dates_and_depths(frame) + (files.times if files else [])
        if name not in [*taken, *used]
    ]
    if unused and template.columns.names is not None and not is_screened():
        _check_pooling(frame, list(template.columns.coordinate_names), unused, template.geometry)
    reader = _Reader(template, inputs, values, errors if is_column else None)
    # Optimising may merge partitions, and not alike in tables that must stay in step.
    is_alone = all(each is None for each in beside)
    tables = frame[inputs + taken].to_delayed(optimize_graph=is_alone)
    others = [
        [None] * len(tables) if each is None else each.to_delayed(optimize_graph=False) for each in beside
    ]
    if any(len(each) != len(tables) for each in others):
        raise LsmError("y and error_variance must have X's partitions; take them from the same table")
    read = require("dask", "reading partitions").delayed(reader.read, name="read", pure=False)
    return reader, [read(*each) for each in zip(tables, *others, strict=True)]


def _with_crs(columns: Columns, files: ParquetTable) -> Columns:
    located = replace(columns, crs=files.crs_of([columns.coordinate_names[i] for i in columns.map_order]))
    # With a CRS the first coordinate runs east, which a list in `coordinates=` may contradict.
    return located if located.map_order == columns.map_order else columns


def _names_in(choice: Any) -> list[str]:
    return [
        each for each in (choice if isinstance(choice, list | tuple) else [choice]) if isinstance(each, str)
    ]


def _check_pooling(frame: Any, coordinates: list[str], unused: list[Any], geometry: str) -> None:
    """The fit reads only its own columns, so this takes a pass of its own."""
    sample = sample_table(frame[list(dict.fromkeys(coordinates + unused))], coordinates).dropna(
        subset=coordinates
    )
    if len(sample):
        others = {str(name): sample[name].to_numpy() for name in unused}
        check_pooling(Origin(), sample[coordinates].to_numpy(), np.zeros((len(sample), 1)), others, geometry)


def _named(argument: str, given: Any, frame: Any) -> list[Any]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str) and name in frame.columns for name in names):
        raise LsmError(
            f"with a Dask DataFrame or Parquet, {argument} must be a Dask Series or name columns of X, "
            f"which has {list(frame.columns)}"
        )
    return names


def _inputs(estimator: Estimator, names: list[Any]) -> list[Any]:
    """Only the columns that the estimator uses, if it picks them all by name."""
    settings = estimator.get_params(deep=False)
    picked: list[Any] = []
    for choice in (settings["coordinates"], settings["covariates"]):
        if choice is not None:
            picked += list(choice) if np.iterable(choice) and not isinstance(choice, str) else [choice]
    if settings["coordinates"] is None or not all(isinstance(name, str) and name in names for name in picked):
        return names
    return [name for name in names if name in picked]
