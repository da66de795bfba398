"""The command on a cluster, and on Parquet that is too large for one process."""

from __future__ import annotations

import json
import os
import re
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lsm
from lsm._cli.console import Console
from lsm._cli.parser import flag
from lsm._estimators.base import Estimator
from lsm._runtime.errors import LsmError, quietly
from lsm._runtime.extras import require
from lsm._runtime.jobs import active_client
from lsm._tiled.parts import open_parquet, telling_rows
from lsm.io import Samples

_SAMPLED_ROWS = 1000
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
    return lsm.Tiled(estimator, **limits) if is_wanted else estimator


def open_partitioned(options: Namespace) -> Any:
    """The table's columns of numbers as a Dask DataFrame, or `None` if it is to be read whole."""
    path, estimator = Path(options.file).expanduser(), tiled(lsm.Kriging(), options)
    if not isinstance(estimator, lsm.Tiled):
        return None
    if not path.is_dir() and _parquet_rows(path) <= estimator._limits()[1]:
        return None
    frame = open_parquet(path).select_dtypes("number")
    for name in _NEED_THE_WHOLE_TABLE.split():
        if getattr(options, name, None) is not None:
            raise LsmError(
                f"{options.file} is read in parts, which does not go with {flag(name)}; leave it out"
            )
    try:
        codes = [float(code) for code in options.missing or ()]
    except ValueError:
        raise LsmError(f"{options.file} is read in parts, so --missing takes only numbers") from None
    return frame.mask(frame.isin(codes)) if codes else frame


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


def read_sample(frame: Any, name: str, read: Callable[[str], Samples]) -> Samples:
    """What the table reader makes of some rows from every part, among them the ends of each column.

    So the columns and the CRS are found as in any table, and a code such as -9999 is noticed.
    """
    dask = require("dask", "reading Parquet in parts")
    tables = dask.compute(
        *map(dask.delayed(_sample), frame.to_delayed()), scheduler=active_client() or "synchronous"
    )
    table = pd.concat(tables, ignore_index=True)
    table.attrs = _attributes(name)
    # The sample's row numbers and its count of blanks are not the table's.
    with tempfile.TemporaryDirectory() as folder, quietly():
        path = os.path.join(folder, Path(name).resolve().name or "table")
        table.to_parquet(path)
        try:
            samples = read(path)
        except LsmError as error:
            raise LsmError(re.sub(r", row \d+", "", str(error))) from error
    if lacking := [each for each in samples.covariates if each not in frame.columns]:
        raise LsmError(f"{name} is read in parts, so it needs a column for the covariate {lacking[0]!r}")
    notes = tuple(note for note in samples.notes if "dropped" not in note.lower())
    return replace(samples, dropped={}, notes=notes)


def _attributes(name: str) -> dict[str, Any]:
    """What pandas would have read as `attrs`, such as the CRS. Dask leaves them behind."""
    files = require("pyarrow.dataset", "reading Parquet").dataset(os.path.expanduser(name))
    return dict(json.loads((files.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}")))


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        return table
    columns = [column.to_numpy(np.float64, na_value=np.nan) for _, column in table.items()]
    return table.iloc[telling_rows(columns, len(table) // _SAMPLED_ROWS + 1)]
