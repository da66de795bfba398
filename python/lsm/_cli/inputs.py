"""The command's input files."""

from __future__ import annotations

import fnmatch
import os
import re
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lsm._cli.console import Console
from lsm._cli.estimators import make_estimator
from lsm._cli.parser import TABLE_OPTIONS, flag
from lsm._cli.tiling import open_partitioned, open_sample, read_in_parts, tiled
from lsm._estimators.base import Estimator
from lsm._estimators.view import FitView, set_crs
from lsm._inputs.columns import Columns, find_columns
from lsm._inputs.crs import is_geographic, parse_crs, same_crs
from lsm._inputs.rasters import split_band
from lsm._inputs.screening import already_screened
from lsm._loading import load
from lsm._runtime.errors import LsmError, quietly, warn
from lsm._runtime.typing import Floats, Table
from lsm._storage.document import is_saved_model
from lsm.io import Samples, Targets, read_targets
from lsm.io._coordinates import matching_columns
from lsm.io._formats import open_source
from lsm.io._roles import Request
from lsm.io._samples import samples_of
from lsm.io._source import Options, Source

_FITTING = "value method transform shift model trend geometry neighbors exact error_variance set"
_TABLE_FLAG = re.compile(rf"(?<!data's with )--(?=({'|'.join(flag(name)[2:] for name in TABLE_OPTIONS)})\b)")


@dataclass(frozen=True)
class InputTable:
    """A table that has been read, and can be fitted."""

    samples: Samples
    #: Each row's error variance, under its column's name.
    errors: pd.Series[float] | None
    #: The Dask DataFrame of a table that is read in parts. The rest is then only a sample of it.
    partitioned: Any

    def layout(self) -> tuple[Columns, Floats]:
        """The columns and the places as a fit will see them."""
        samples = self.samples
        columns, places, _ = find_columns(
            samples.X, samples.coordinates, samples.covariates, samples.geometry
        )
        return replace(columns, crs=samples.crs), places

    def fit(self, method: str | None, options: Namespace) -> Estimator:
        samples = self.samples
        method = method or ("lsm" if samples.y.ndim == 1 else "cokriging")
        estimator = tiled(make_estimator(method, options, samples), options)
        if samples.y.ndim == 2 and method not in ("cokriging", "functional"):
            warn(
                f"--method {method} takes the columns as replicates, which share one covariance; "
                "for different variables use --method cokriging"
            )
        X: Table = samples.X
        y: Table = samples.y
        errors: Table = self.errors
        if self.partitioned is not None:
            X, y = self.partitioned, list(y.columns) if isinstance(y, pd.DataFrame) else y.name
            errors = None if errors is None else errors.name
        with already_screened(), quietly() as messages:
            estimator.fit(X, y, error_variance=errors)
        for message in messages:
            warn(message if self.partitioned is not None else _with_file_rows(message, samples.X.index))
        set_crs(estimator, samples.crs)
        return estimator


def _with_file_rows(message: str, rows: pd.Index[Any]) -> str:
    """A fit names the rows that it leaves out by their positions, and the file numbers them otherwise."""

    def renumbered(match: re.Match[str]) -> str:
        return match[1] + ", ".join(str(rows[int(position)]) for position in match[2].split(", "))

    message = re.sub(r"((?:extreme value in|count only once:) rows? )(\d+(?:, \d+)*)", renumbered, message)
    return message.replace("JointLikelihood(keep_outliers=True)", "--set keep_outliers=true")


def read_measurements(options: Namespace, console: Console) -> InputTable:
    if is_saved_model(options.file):
        raise LsmError(f"{options.file} is a saved model, not a table; use lsm predict")
    reading = Options(
        **{name: value for name, value in _given(options).items() if name not in ("x", "y", "z", "crs")}
    )
    names, rasters = covariate_sources(options)
    errors = [name] if (name := getattr(options, "error_variance", None)) else []
    parts = open_partitioned(options)
    source = open_source(options.file, reading) if parts is None else open_sample(parts, options, reading)
    values, given = _value_columns(source, options.value), [options.x, options.y, options.z]
    samples = samples_of(
        source,
        values,
        given,
        Request(covariates=errors + names, rasters=rasters, finds_classes=False),
        options.crs,
        _space(options.geometry),
    )
    if parts is None:
        partitioned = None
        console.note(f"Read {len(samples.X):,} rows from {samples.file}.")
    else:
        partitioned = read_in_parts(
            parts, [*map(str, samples.X), *map(str, pd.DataFrame(samples.y))], options
        )
        console.note(f"Reading {samples.file} in parts.")
    for note in samples.notes:
        console.note(note)
    if not errors:
        return InputTable(samples, None, partitioned)
    column, *covariates = samples.covariates
    without = replace(samples, X=samples.X.drop(columns=column), covariates=tuple(covariates))
    return InputTable(without, samples.X[column], partitioned)


def _space(geometry: str | None) -> str:
    """What the reader makes of --geometry. A lattice's ring and cylinder are plane coordinates."""
    return "auto" if geometry in (None, "auto") else "sphere" if geometry == "sphere" else "plane"


def read_saved(options: Namespace) -> Estimator:
    for name in _FITTING.split():
        if getattr(options, name, None) is not None:
            raise LsmError(f"{options.file} is already fitted, so it takes no {flag(name)}")
    # The threads and the bar are this run's to choose.
    fit: Estimator = load(options.file).set_params(n_jobs=None, progress="auto")
    own = FitView(fit).data.columns.crs
    if options.crs is None:
        return fit
    if own is not None and not same_crs(own, options.crs):
        raise LsmError(
            f"the model's CRS is {parse_crs(own).name}, and --crs cannot change it; "
            "for points in another CRS use --at-crs"
        )
    if FitView(fit).data.geometry == "sphere" and not is_geographic(options.crs):
        raise LsmError("the model is in longitude and latitude; for points in another CRS use --at-crs")
    return _with_crs(fit, parse_crs(options.crs).to_wkt())


def read_points(options: Namespace, columns: Columns, rasters: dict[str, str], *, saved: bool) -> Targets:
    """The file that --at names. Beside a saved model it is the only table, so --x serves as --at-x."""
    reading = {name: value for name, value in _given(options).items() if saved and name != "crs"}
    try:
        return read_targets(
            options.at,
            columns.coordinate_names,
            covariates=columns.covariate_names,
            rasters=rasters,
            data_crs=columns.map_crs,
            geometry=columns.geometry,
            **reading | _given(options, "at_"),
        )
    except LsmError as error:
        raise LsmError(_TABLE_FLAG.sub("--at-", str(error))) from error


def covariate_sources(options: Namespace) -> tuple[list[str], dict[str, str]]:
    """The covariates' names, and the rasters of those that have one."""
    names, rasters = [], {}
    for given in options.covariate:
        name, _, path = given.rpartition("=")
        if (
            name
            and path
            and (os.path.exists(os.path.expanduser(split_band(path)[0])) or os.path.splitext(path)[1])
        ):
            rasters[name] = path
        names.append(name if name in rasters else given)
    return names, rasters


def _given(options: Namespace, prefix: str = "") -> dict[str, Any]:
    found = {name: getattr(options, prefix + name) for name in TABLE_OPTIONS}
    return {name: value for name, value in found.items() if value is not None}


def _value_columns(source: Source, given: list[str] | None) -> list[str] | None:
    """Spell out `Cd,Ni` and `day*`, unless a column has that very name."""
    if given is None or not any(sign in name for name in given for sign in ",*"):
        return given
    names = []
    for text in given:
        for name in [text] if matching_columns(source, text) else text.split(","):
            matches = [
                each for each in source.columns if fnmatch.fnmatchcase(each.lower(), name.strip().lower())
            ]
            names += matches if "*" in name and name not in source.columns and matches else [name.strip()]
    return names


def _with_crs(fit: Estimator, crs: str | None) -> Estimator:
    set_crs(fit, crs)
    return fit
