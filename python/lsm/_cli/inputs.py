"""The command's input files."""

from __future__ import annotations

import fnmatch
import os
import re
from argparse import Namespace
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from lsm._cli.console import Console
from lsm._cli.estimators import default_method, make_estimator, takes_options
from lsm._cli.parser import TABLE_OPTIONS, flag
from lsm._cli.tiling import open_partitioned, open_sample, read_in_parts, tiled
from lsm._estimators.base import Estimator
from lsm._estimators.view import FitView, set_crs
from lsm._inputs.classes import is_categorical
from lsm._inputs.columns import Columns, assign_roles
from lsm._inputs.crs import is_geographic, parse_crs, same_crs
from lsm._inputs.names import folded, without_unit
from lsm._inputs.rasters import split_band
from lsm._inputs.roles import TRAILING
from lsm._inputs.screening import already_screened
from lsm._inputs.tables import TableColumns
from lsm._loading import load
from lsm._runtime.errors import LsmError, quietly, warn
from lsm._runtime.typing import Floats, Table
from lsm._storage.document import is_saved_model
from lsm.io import Samples, Targets
from lsm.io._coordinates import matching_columns
from lsm.io._formats import open_source
from lsm.io._roles import Request
from lsm.io._samples import samples_of
from lsm.io._source import Options, Source
from lsm.io._targets import targets_of

_FITTING = (
    "value method transform shift model trend geometry neighbors exact error_variance set "
    "time exposure trials classes response search_radius per_sector min_points"
)
_PLACING = ("x", "y", "z", "crs")
#: The methods that can use rows with a missing covariate, censored values, and covariates of classes.
_KEEP_GAPS = ("auto", "classifier")
_TAKE_CENSORED = ("auto", "lsm", "joint", "kriging", "reml", "ml")
_TAKE_CLASSES = (*_TAKE_CENSORED, "classifier", "kernel-variogram", "local-likelihood")
_TABLE_FLAG = re.compile(rf"(?<!data's with )--(?=({'|'.join(flag(name)[2:] for name in TABLE_OPTIONS)})\b)")


class Layout(NamedTuple):
    """What the command must know of the data in order to check its options before any fit."""

    columns: Columns
    places: Floats
    covariates: Floats


@dataclass(frozen=True)
class InputTable:
    """A table that has been read, and can be fitted."""

    samples: Samples
    #: Each row's error variance, under its column's name.
    errors: pd.Series[float] | None
    #: The Dask DataFrame of a table that is read in parts. The rest is then only a sample of it.
    partitioned: Any
    #: What --method gave, or else what suits the options and the table.
    methods: list[str]

    def layout(self) -> Layout:
        """The columns, the places and the times as a fit will see them."""
        samples = self.samples
        columns, places, covariates = assign_roles(
            samples.X,
            TableColumns(samples.X, "X"),
            samples.coordinates,
            samples.covariates,
            samples.geometry,
            {kind: getattr(samples, kind) for kind in TRAILING},
            takes_classes=True,
        )
        return Layout(replace(columns, crs=samples.crs), places, covariates)

    @property
    def keeps_gaps(self) -> bool:
        return self.methods[0] in _KEEP_GAPS

    def fit(self, options: Namespace, method: str | None = None) -> Any:
        samples, method = self.samples, method or self.methods[0]
        estimator = tiled(make_estimator(method, options, samples), options)
        if samples.y.ndim == 2 and method not in ("cokriging", "functional"):
            warn(
                f"--method {method} takes the columns as replicates, which share one covariance; "
                "for different variables use --method cokriging"
            )
        if method == "auto" and samples.exposure and isinstance(samples.y, pd.Series):
            fractions = samples.y[samples.y % 1 > 0]
            # Weights for each haul are nearly all fractions. A few fractions among counts are slips.
            if 0 < 2 * len(fractions) < len(samples.y):
                warn(
                    f"row {fractions.index[0]} has {fractions.iloc[0]:g}, which is no whole number, so the "
                    "values are mapped as rates and not as counts; if they are counts, correct such rows"
                )
        X: Table = samples.X
        y: Table = samples.y
        beside: dict[str, Table] = {
            "error_variance": self.errors,
            "below_limit": samples.below_limit,
            "above_limit": samples.above_limit,
        }
        beside = {name: column for name, column in beside.items() if column is not None}
        if method == "classifier" and beside:
            raise LsmError("the value holds classes, which have no --error-variance; leave it out")
        if self.partitioned is not None:
            X, y = self.partitioned, list(y.columns) if isinstance(y, pd.DataFrame) else y.name
            beside = {name: column.name for name, column in beside.items()}
        rows = samples.X.index if self.partitioned is None else None
        try:
            with already_screened(), quietly() as messages:
                estimator.fit(X, y, **beside)
        except LsmError as error:
            raise LsmError(_with_file_rows(str(error), rows)) from error
        for message in messages:
            warn(_with_file_rows(message, rows))
        set_crs(estimator, samples.crs)
        return estimator


def _with_file_rows(message: str, rows: pd.Index[Any] | None) -> str:
    """A fit names rows by their positions, and the file numbers them otherwise."""

    def renumbered(match: re.Match[str]) -> str:
        positions = [int(position) for position in match[2].split(", ")]
        if rows is None or max(positions) >= len(rows):
            return match[0]
        return match[1] + ", ".join(str(rows[position]) for position in positions)

    message = re.sub(r"(\brows? )(\d+(?:, \d+)*)", renumbered, message)
    return message.replace("JointLikelihood(keep_outliers=True)", "--set keep_outliers=true")


def read_measurements(options: Namespace, console: Console) -> InputTable:
    if is_saved_model(options.file):
        raise LsmError(f"{options.file} is a saved model, not a table; use lsm predict")
    reading = Options(**{name: value for name, value in _given(options).items() if name not in _PLACING})
    names, rasters = covariate_sources(options)
    errors = [name] if (name := getattr(options, "error_variance", None)) else []
    parts = open_partitioned(options)
    source = open_source(options.file, reading) if parts is None else open_sample(parts, options, reading)
    values, given = _value_columns(source, options.value), [options.x, options.y, options.z]
    methods = _methods(options, is_single=len(values or ()) < 2)

    def all_are(some: Collection[str]) -> bool:
        return bool(methods) and set(methods) <= set(some)

    # The methods that `validate` picks by itself give way to the table.
    may_drop = options.command == "validate" and not options.method and len(methods) > 1
    if reading.censored is None and parts is None and (may_drop or all_are(_TAKE_CENSORED)):
        source.options = replace(source.options, censored="model")
    classes = [name for text in options.classes or () for name in _value_columns(source, [text]) or ()]
    request = Request(
        covariates=errors + names,
        rasters=with_legends(options, rasters),
        classes=[*classes, *(values or ())] if "classifier" in methods else classes,
        time=options.time,
        exposure=options.exposure,
        trials=options.trials,
        keep_gaps=all_are(_KEEP_GAPS),
        trusts_rasters=all_are(_KEEP_GAPS),
        needed=errors,
    )
    samples = samples_of(source, values, given, request, options.crs, _space(options.geometry))
    if parts is None:
        partitioned = None
        console.note(f"Read {len(samples.X):,} rows from {samples.file}.")
    else:
        partitioned = read_in_parts(parts, samples, options)
        console.note(f"Reading {samples.file} in parts.")
    if may_drop and samples.below_limit is not None:
        methods = [method for method in methods if method in _TAKE_CENSORED]
    _check_suited(samples, methods)
    for note in samples.notes:
        console.note(note)
    if is_categorical(samples.y):
        if not set(_listed_methods(options)) <= {"auto", "classifier"}:
            raise LsmError(
                f"{samples.y.name!r} holds classes, which only --method classifier can map; choose a --value "
                "of numbers, or use that method"
            )
        methods = ["classifier"]
    if not errors:
        return InputTable(samples, None, partitioned, methods)
    column, *covariates = samples.covariates
    without = replace(samples, X=samples.X.drop(columns=column), covariates=tuple(covariates))
    return InputTable(without, samples.X[column], partitioned, methods)


def _check_suited(samples: Samples, methods: list[str]) -> None:
    """Refuse the limits and classes that a method would not use. No methods stand for a variogram."""

    def unable(able: Collection[str]) -> str | None:
        others = (f"--method {each}" for each in methods if each not in able)
        return next(others, None) if methods else "a variogram"

    if not methods and is_categorical(samples.y):
        raise LsmError(f"a variogram needs a value of numbers, and {samples.y.name!r} holds classes")
    if samples.below_limit is not None and (who := unable(_TAKE_CENSORED)):
        raise LsmError(f"{who} cannot model censored values; give --censored half, limit or drop")
    for name in samples.covariates:
        if is_categorical(samples.X[name]) and (who := unable(_TAKE_CLASSES)):
            other = ", or use --method auto, lsm or kriging" if methods else ""
            raise LsmError(
                f"{who} takes no classes, and the covariate {name!r} holds some; leave it out{other}"
            )


def _listed_methods(options: Namespace) -> list[str]:
    given = getattr(options, "method", None) or []
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def _methods(options: Namespace, *, is_single: bool) -> list[str]:
    """Those that will be fitted, which decides how the table is read. A variogram needs none."""
    if "method" not in options or options.method:
        return _listed_methods(options)
    if not is_single:
        return ["cokriging"]
    default = default_method(options)
    if options.command != "validate":
        return [default]
    is_plain = not any(getattr(options, name) for name in (*TRAILING, "response"))
    usual = ["lsm", *["kernel-variogram"] * is_plain, "kriging", "auto"]
    return [method for method in usual if takes_options(method, options)] or [default]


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


def read_points(
    options: Namespace, columns: Columns, rasters: Mapping[str, Any], *, saved: bool, keep_gaps: bool
) -> Targets:
    """The file that --at names. Beside a saved model it is the only table, so --x serves as --at-x."""
    shared = TABLE_OPTIONS.keys() - {"crs"} if saved else {"date_order"}
    reading = {name: value for name, value in _given(options).items() if name in shared} | _given(
        options, "at_"
    )
    *axes, crs = (reading.pop(name, None) for name in _PLACING)
    roles = dict(zip(columns.covariate_names, columns.roles, strict=True))
    labels = {name: role.labels for name, role in roles.items() if role.kind == "class"}
    time = columns.name_of("time")
    request = Request(
        covariates=columns.trend_names,
        rasters=rasters,
        classes=list(labels),
        labels=labels,
        time=None if time is None or options.times else options.at_time or time,
        exposure=columns.name_of("exposure"),
        trials=columns.name_of("trials"),
        keep_gaps=keep_gaps,
        finds_classes=False,
    )
    try:
        source = open_source(options.at, Options(**reading))
        if request.time is not None and not matching_columns(source, request.time):
            raise source.error(
                f"there is no column {request.time!r} for the time; name the points' own with --at-time, or "
                "give --times for all of them"
            )
        targets = targets_of(
            source, columns.coordinate_names, axes, request, columns.map_crs, crs, columns.geometry
        )
    except LsmError as error:
        raise LsmError(_TABLE_FLAG.sub("--at-", str(error))) from error
    return replace(targets, X=targets.X.rename(columns={request.time: time}))


def with_legends(options: Namespace, rasters: Mapping[str, str]) -> dict[str, Any]:
    """The rasters, each in a pair with its legend if --legend gives one."""
    found: dict[str, Any] = dict(rasters)
    for text in options.legend or ():
        typed, _, entries = text.partition("=")
        pairs = [
            re.fullmatch(r"\s*(-?\d+)\s*[:=](.+)", each)
            for each in re.split(r",(?=\s*-?\d+\s*[:=])", entries)
        ]
        if not all(pairs):
            raise LsmError(
                f"--legend takes a covariate and its classes, as in soil=1:clay,2:sand, not {text!r}"
            )
        names = [name for name in rasters if folded(typed) in (folded(name), without_unit(name))]
        if not names:
            raise LsmError(f"--legend is for a raster; add --covariate {typed}=raster.tif")
        found[names[0]] = rasters[names[0]], {int(pair[1]): pair[2].strip() for pair in pairs if pair}
    return found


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
