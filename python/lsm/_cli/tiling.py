"""The command on a cluster, and on Parquet that is too large for one process."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import is_regressor

import lsm
from lsm._cli.console import Console
from lsm._cli.parser import flag
from lsm._estimators.base import Estimator
from lsm._inputs.codes import equals_code
from lsm._inputs.names import find_pair, folded, without_unit
from lsm._inputs.parquet import ParquetTable
from lsm._inputs.sampling import dates_and_depths, sample_table
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm.io import Samples
from lsm.io._formats import take_frame
from lsm.io._numbers import numeric_codes
from lsm.io._source import Options, Source

_NEED_THE_WHOLE_TABLE = "report max_distance sheet encoding separator decimal header_row skip_rows censored"


@contextmanager
def connected(options: Namespace, console: Console) -> Iterator[None]:
    """With --scheduler, that cluster is the active one."""
    if (address := getattr(options, "scheduler", None)) is None:
        yield
        return
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise LsmError(
            f"no Dask scheduler answers at {address!r} ({error}); "
            "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from error
    with client:
        workers = len(client.nthreads())
        console.note(f"Using {workers} Dask workers." if workers else "Waiting for a Dask worker to join.")
        yield


def tiled(estimator: Estimator, options: Namespace) -> Estimator:
    """The estimator, tile by tile if the options ask for that."""
    if "scheduler" not in options:
        return estimator
    limits = {
        name: value for name in ("tile_size", "tile_points") if (value := vars(options)[name]) is not None
    }
    is_wanted = limits or options.scheduler is not None or os.path.isdir(os.path.expanduser(options.file))
    if is_wanted and not is_regressor(estimator):
        raise LsmError("classes cannot be mapped tile by tile; give one table, and no option for tiles")
    return lsm.Tiled(estimator, **limits) if is_wanted else estimator


def open_partitioned(options: Namespace) -> ParquetTable | None:
    """The table's parts, or `None` if it is to be read whole."""
    path, estimator = Path(options.file).expanduser(), tiled(lsm.Kriging(), options)
    if not isinstance(estimator, lsm.Tiled):
        return None
    if not path.is_dir() and _parquet_rows(path) <= estimator.tile_points:
        return None
    named = [
        *(options.value or ()),
        *options.covariate,
        options.x,
        options.y,
        options.z,
        options.error_variance,
        options.time,
        options.exposure,
        options.trials,
    ]
    table = ParquetTable(path, [each for name in filter(None, named) for each in (name, *name.split(","))])
    for name in _NEED_THE_WHOLE_TABLE.split():
        if getattr(options, name, None) is not None:
            raise LsmError(
                f"{options.file} is read in parts, which does not go with {flag(name)}; leave it out"
            )
    if not all(numeric_codes(Options(missing=code)) for code in options.missing or ()):
        raise LsmError(f"{options.file} is read in parts, so --missing takes only numbers")
    return table


def _parquet_rows(path: Path) -> int:
    """0 for anything else, and for a damaged file, which the table reader then explains."""
    if not path.is_file():
        return 0
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            return 0
    parquet = require("pyarrow.parquet", "reading Parquet")
    try:
        return int(parquet.read_metadata(path).num_rows)
    except (OSError, ValueError):
        return 0


def open_sample(table: ParquetTable, options: Namespace, reading: Options) -> Source:
    """Some rows from every part, among them the ends of each column, to be read like any other table."""
    frame = table.frame()
    typed = {folded(name) for name in (*options.covariate, options.time) if name}
    named = [name for name in table.columns if {folded(name), without_unit(name)} & typed]
    names = list(dict.fromkeys(table.numeric + table.times + dates_and_depths(frame) + named))
    source = Source(Path(table.name).resolve(), reading, "Parquet", is_whole=False)
    pair = find_pair(table.numeric)
    places = (
        [table.numeric[i] for i in pair[1:]] if pair else [n for n in (options.x, options.y) if n in names]
    )
    source.coordinates = table.axes[:2]
    try:
        table.check_crs()
    except LsmError as error:
        if options.crs is None:
            raise
        warn(f"{error}, unless --crs is right for them all")
    else:
        chosen = [options.x, options.y] if options.x and options.y else places
        source.crs = table.crs or table.crs_of(chosen)
    take_frame(source, sample_table(frame[names], places))
    return source


def read_in_parts(table: ParquetTable, samples: Samples, options: Namespace) -> Any:
    """The sample's columns as a Dask DataFrame, with NaN for the codes of --missing."""
    names = [*map(str, samples.X), *map(str, pd.DataFrame(samples.y))]
    # Classes and dates are left to the fit's own reader.
    others = [
        str(name) for name, kind in samples.X.dtypes.items() if kind.kind != "f" and name in table.columns
    ]
    if lacking := [name for name in names if name not in table.numeric + others]:
        raise LsmError(f"{table.name} is read in parts, so it needs a column of numbers for {lacking[0]!r}")
    table.require_columns(names)
    frame, numeric = table.frame()[names], [name for name in names if name in table.numeric]
    if samples.time in set(others) & set(numeric):
        raise LsmError(
            f"{table.name} is read in parts, so {samples.time!r} must hold dates, not their digits"
        )
    for code in numeric_codes(Options(missing=options.missing or ())):
        frame = frame.assign(**{name: frame[name].mask(equals_code(frame[name], code)) for name in numeric})
    return frame.astype({name: "category" for name in others if name in numeric})
