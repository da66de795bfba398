"""Reads a Dask DataFrame or Parquet into parts, each where its partition lies."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from lsm._estimators.base import Estimator
from lsm._inputs.classes import is_categorical
from lsm._inputs.columns import Columns
from lsm._inputs.data import Data, screen_data
from lsm._inputs.names import named_as_degrees
from lsm._inputs.parquet import ParquetTable
from lsm._inputs.pooling import check_pooling
from lsm._inputs.roles import TRAILING, find_role, read_censoring
from lsm._inputs.sampling import dates_and_depths, sample_table, telling_rows
from lsm._inputs.screening import already_screened, is_screened
from lsm._inputs.wording import Origin
from lsm._runtime.checks import finite_or_missing, is_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm._runtime.jobs import active_client
from lsm._runtime.typing import Table
from lsm._tiled.parts import Part, Parts, as_part, join
from lsm._tiled.runners import Runner

if TYPE_CHECKING:
    import pandas as pd

#: Of partitioned data, about this many values stay with the caller.
SAMPLED_VALUES = 100_000
#: The settings that pick columns.
_PICKING = ("coordinates", "covariates", *TRAILING)
_FEW = 20
_OUT_OF_STEP = (
    "y and error_variance must have X's partitions, and so must any limits; take them from the same table"
)


def is_partitioned(table: Table) -> bool:
    return isinstance(table, str | os.PathLike) or (
        hasattr(table, "npartitions") and hasattr(table, "dtypes")
    )


def from_partitions(
    runner: Runner, estimator: Estimator, X: Table, y: Table, others: dict[str, Table]
) -> Parts:
    """`others` are the further arguments of `fit`."""
    reader, partitions = _partitions(estimator, X, y, others)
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
    #: For `y` and the other arguments of `fit`: their columns, if those are in the same table.
    named: dict[str, Any]
    keeps_gaps: bool

    def read(self, table: pd.DataFrame, **beside: Table) -> Part:
        """`beside` are the partitions of the arguments that came as tables of their own."""
        columns, count = self.template.columns, len(table)
        given = {argument: table[names] for argument, names in self.named.items()} | beside
        if any(len(each) != count for each in given.values()):
            raise LsmError(_OUT_OF_STEP)
        places, covariates = columns.read(table[self.inputs])
        values = finite_or_missing("y", given["y"]).reshape(count, self.template.values.shape[1])
        errors = finite_or_missing(
            "error_variance", given.get("error_variance", self.template.error_variance[0])
        )
        data = replace(
            self.template,
            coordinates=places,
            values=values,
            covariates=covariates,
            error_variance=np.broadcast_to(errors, count),
            rows=np.arange(count, dtype=np.int64),
            given_rows=count,
            censoring=read_censoring(given.get("below_limit"), given.get("above_limit"), values),
        )
        lacking = np.isnan(data.error_variance) | np.isnan(values).all(axis=1)
        return as_part(data.select(columns.complete(places, covariates, self.keeps_gaps) & ~lacking))


def _partitions(
    estimator: Estimator, X: Table, y: Table, others: dict[str, Table]
) -> tuple[_Reader, list[Any]]:
    """The reader, and a delayed `Part` for each partition."""
    import pandas as pd

    settings, errors = _column_settings(estimator), others["error_variance"]
    given = {"y": y} | {name: each for name, each in others.items() if each is not None}
    if is_number(errors):
        del given["error_variance"]
    wanted = [name for each in (*given.values(), *map(settings.get, _PICKING)) for name in _names_in(each)]
    files = ParquetTable(X, wanted) if isinstance(X, str | os.PathLike) else None
    if files is not None and files.axes and settings["coordinates"] is None:
        # As in a GeoDataFrame, the points are the coordinates, and degrees mean the sphere.
        on_sphere = settings["geometry"] == "auto" and named_as_degrees(files.axes)
        geometry = "sphere" if on_sphere else settings["geometry"]
        estimator = clone(estimator).set_params(coordinates=list(files.axes[:2]), geometry=geometry)
    frame = X if files is None else files.frame()
    frame = frame.to_frame() if frame.ndim == 1 else frame
    beside = {argument: each for argument, each in given.items() if hasattr(each, "npartitions")}
    named = {argument: each for argument, each in given.items() if argument not in beside}
    taken = [
        name
        for argument, each in named.items()
        for name in _named(argument, each if argument == "y" else [each], frame)
    ]
    inputs = _inputs(estimator, [name for name in frame.columns if name not in taken])
    if "y" in named:
        labels, is_flat = _names_in(y), not isinstance(y, list | tuple)
        named["y"] = labels
    else:
        labels, is_flat = [y.name] if y.ndim == 1 else list(y.columns), y.ndim == 1
    ones = pd.Series([1.0], name=labels[0]) if is_flat else pd.DataFrame(1.0, index=[0], columns=labels)
    error = None if errors is None else errors if is_number(errors) else 1.0
    limits = {name: [True] for name in list(given.keys() & {"below_limit", "above_limit"})[:1]}
    with already_screened():
        template = estimator._read(pd.DataFrame(0.0, index=[0], columns=inputs), ones, error, **limits)
    used = [*template.columns.coordinate_names, *template.columns.covariate_names]
    if files is not None:
        files.check_crs()
        files.require_columns(used + taken)
        template = replace(template, columns=_with_crs(template.columns, files))
    template = replace(
        template, columns=_with_roles(template.columns, frame[inputs], estimator._takes_classes)
    )
    unused = [
        name
        for name in dates_and_depths(frame) + (files.times if files else [])
        if name not in [*taken, *used]
    ]
    if unused and template.columns.names is not None and not is_screened():
        _check_pooling(frame, template.columns, unused)
    reader = _Reader(template, inputs, named, estimator._keeps_gaps)
    # Optimising may merge partitions, and not alike in tables that must stay in step.
    tables = frame[list(dict.fromkeys(inputs + taken))].to_delayed(optimize_graph=not beside)
    pieces = {argument: each.to_delayed(optimize_graph=False) for argument, each in beside.items()}
    if any(len(each) != len(tables) for each in pieces.values()):
        raise LsmError(_OUT_OF_STEP)
    read = require("dask", "reading partitions").delayed(reader.read, name="read", pure=False)
    return reader, [
        read(table, **{argument: each[index] for argument, each in pieces.items()})
        for index, table in enumerate(tables)
    ]


def _column_settings(estimator: Estimator) -> dict[str, Any]:
    settings = estimator.get_params(deep=False)
    if "coordinates" not in settings:
        raise LsmError(f"{type(estimator).__name__} cannot read partitions; give it a table in memory")
    return settings


def _with_roles(columns: Columns, frame: Any, takes_classes: bool) -> Columns:
    """The partitions must share their classes and their kind of time, so this takes a pass of its own."""
    import pandas as pd

    dask, roles = require("dask", "reading partitions"), list(columns.roles)
    for index, (position, role) in enumerate(zip(columns.covariates, columns.roles, strict=True)):
        name = frame.columns[position]
        if frame.dtypes[name].kind in "iufb" or not (
            role.kind == "time" or (role.is_covariate and takes_classes)
        ):
            continue
        # A few times from each partition show their kind and their zone.
        calls = [
            dask.delayed(_different)(each, _FEW if role.kind == "time" else None)
            for each in frame[name].to_delayed()
        ]
        found = dask.compute(*calls, scheduler=active_client() or "synchronous")
        cells = pd.Series([cell for each in found for cell in each], dtype=object)
        cells = cells.astype("category") if is_categorical(frame[name]) and role.is_covariate else cells
        roles[index] = find_role(f"X's column {name!r}", cells, None if role.is_covariate else role.kind)[0]
    return replace(columns, roles=tuple(roles))


def _different(column: pd.Series[Any], most: int | None) -> list[Any]:
    cells = column.dropna().drop_duplicates()
    return list(cells if most is None else cells.iloc[:: len(cells) // most + 1])


def _with_crs(columns: Columns, files: ParquetTable) -> Columns:
    located = replace(columns, crs=files.crs_of([columns.coordinate_names[i] for i in columns.map_order]))
    # With a CRS the first coordinate runs east, which a list in `coordinates=` may contradict.
    return located if located.map_order == columns.map_order else columns


def _names_in(choice: Any) -> list[str]:
    return [
        each for each in (choice if isinstance(choice, list | tuple) else [choice]) if isinstance(each, str)
    ]


def _check_pooling(frame: Any, columns: Columns, unused: list[Any]) -> None:
    """The fit reads only its own columns, so this takes a pass of its own."""
    coordinates, roles = (
        list(columns.coordinate_names),
        zip(columns.covariate_names, columns.roles, strict=True),
    )
    keys = [name for name, role in roles if role.kind in ("class", "time")]
    sample = sample_table(frame[list(dict.fromkeys(coordinates + keys + unused))], coordinates)
    sample = sample.dropna(subset=coordinates)
    if len(sample):
        others = {str(name): sample[name].to_numpy() for name in unused}
        codes = np.array([sample[name].factorize()[0] for name in keys], float).reshape(-1, len(sample)).T
        places, has_time = sample[coordinates].to_numpy(), columns.index_of("time") is not None
        check_pooling(Origin(), places, np.zeros((len(sample), 1)), others, columns.geometry, codes, has_time)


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
    for choice in map(settings.get, _PICKING):
        if choice is not None:
            picked += list(choice) if np.iterable(choice) and not isinstance(choice, str) else [choice]
    if settings["coordinates"] is None or not all(isinstance(name, str) and name in names for name in picked):
        return names
    return [name for name in names if name in picked]
