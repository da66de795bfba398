"""Reading measurements to fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsm._inputs.crs import is_geographic
from lsm._inputs.names import without_unit
from lsm._inputs.paths import PathLike
from lsm._inputs.roles import TRAILING, Role
from lsm._inputs.screening import Measurements, screen
from lsm._inputs.tables import EAST_FIRST, KEEPS_CODES
from lsm._inputs.wording import listed, listed_rows, option, quoted
from lsm._runtime.checks import flag
from lsm._runtime.errors import check_choice
from lsm._runtime.typing import Floats
from lsm.io._coordinates import (
    east_first,
    find_column,
    find_coordinates,
    matching_columns,
    settle_crs,
    settle_geometry,
)
from lsm.io._formats import open_source
from lsm.io._numbers import NumberReader
from lsm.io._roles import (
    Request,
    as_column,
    holds_names,
    names_of,
    read_classes,
    read_column,
    read_coordinate,
)
from lsm.io._source import Options, Source


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """Measurements ready for `fit(samples.X, samples.y)`, and a record of how they were read.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse().to_csv("soil.csv", index=False)
    >>> samples = lsm.io.read_samples("soil.csv", "zinc")
    >>> fit = lsm.Kriging().fit(samples.X, samples.y)
    """

    #: The coordinates, east first, then the other columns. The index is the row in the file.
    X: pd.DataFrame
    #: A Series, categorical for classes, or a DataFrame if several value columns were asked for.
    y: pd.Series[Any] | pd.DataFrame
    #: The names of X's columns that are coordinates.
    coordinates: tuple[str, ...]
    #: The names of X's columns that are covariates.
    covariates: tuple[str, ...]
    #: "plane" or "sphere".
    geometry: str
    #: WKT or an EPSG code, or None if unknown.
    crs: str | None
    #: The file's name without its folder.
    file: str
    #: The file's format in words.
    format: str
    #: For each row of the file that was dropped, the columns that had no value.
    dropped: Mapping[int, tuple[str, ...]]
    #: What was detected, assumed and left out, in sentences.
    notes: tuple[str, ...]
    #: The name of X's column of times, if any.
    time: str | None = None
    #: The name of X's column of exposures, if any.
    exposure: str | None = None
    #: The name of X's column of trials, if any.
    trials: str | None = None
    #: With `censored="model"`, which rows came from a cell such as <0.5. None if none is censored.
    below_limit: pd.Series[bool] | None = None
    #: Likewise for cells such as >100.
    above_limit: pd.Series[bool] | None = None


def read_samples(
    path: PathLike,
    value: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    covariates: Sequence[str] = (),
    rasters: Mapping[str, Any] | None = None,
    crs: object = None,
    geometry: str = "auto",
    classes: Sequence[str] = (),
    time: str | None = None,
    date_order: str | None = None,
    exposure: str | None = None,
    trials: str | None = None,
    keep_gaps: bool = False,
    **options: Any,
) -> Samples:
    """Read the coordinates, values and covariates of a table, and refuse what is ambiguous in them.

    Parameters
    ----------
    path
        A file in any format of `read_table`.
    value
        The column to map, or several. It may be left out if only one column can be meant. A column
        of words holds classes, for `KrigingClassifier`.
    x, y, z
        The coordinate columns. x and y are found by their usual names unless given.
    covariates
        Columns to use as covariates. A column of words holds classes.
    rasters
        Further covariates, each with a raster to sample if the table has no such column. A raster of classes
        may come with its legend, as `(raster, {1: "clay", 2: "sand"})`.
    crs
        The CRS of the file's coordinates. A geographic one means the sphere.
    geometry
        "plane" or "sphere", to override what the names and the CRS say.
    classes
        Those of the covariates, or the value, whose numbers are the codes of classes.
    time
        The column of times: numbers, or dates as people write them.
    date_order
        "dmy", "mdy" or "ymd", where the dates do not show the order of day, month and year.
    exposure, trials
        The column with each count's exposure, or with its number of trials.
    keep_gaps
        Keep the rows that lack a covariate, which `AutoKriging` can use.
    **options
        Those of `read_table`. `censored="model"` leaves the limit in `y`, and marks its row in `below_limit`
        or `above_limit`, to be passed to `fit`.

    Returns
    -------
    Samples
        `X` and `y` for a fit, and notes on how they were read.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse().to_csv("soil.csv", index=False)
    >>> lsm.io.read_samples("soil.csv", "zinc", covariates=["dist"]).X.shape
    (155, 3)
    """
    request = Request(
        covariates=covariates,
        rasters=rasters,
        classes=classes,
        time=time,
        exposure=exposure,
        trials=trials,
        keep_gaps=flag("keep_gaps", keep_gaps),
    )
    source = open_source(path, Options(date_order=date_order, **options))
    return samples_of(source, value, [x, y, z], request, crs, geometry)


def samples_of(
    source: Source,
    value: str | Sequence[str] | None,
    given: Sequence[str | None],
    request: Request,
    crs: object,
    geometry: str,
) -> Samples:
    """`read_samples`, for a table that is open. `given` holds x, y and z."""
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    reader = NumberReader(source)
    values = [find_column(source, name, "the value") for name in names_of(value)]
    # A covariate that was named twice is read once.
    extra = list(
        {(each.name, each.kind in TRAILING): each for each in request.wanted(source).values()}.values()
    )
    extra_names = [each.name for each in extra]
    degrees = None if crs is None else is_geographic(crs)
    names = find_coordinates(source, given, [*values, *extra_names], degrees)
    values = values or [_only_value(reader, [*names, *extra_names], request)]
    used = [*names, *extra_names, *values]
    if repeated := next((name for name in used if used.count(name) > 1), None):
        raise source.error(f"the column {quoted(repeated)} was given twice; each column has one role")
    for name in names_of(request.classes):
        if not any(map(Request(classes=[name]).is_class, [*request.wanted(source), *used[len(names) :]])):
            raise source.error(
                f"{quoted(name)} is to hold classes, but is neither the value nor a covariate; make it one"
            )

    columns = {name: read_coordinate(reader, name) for name in names}
    settled = settle_crs(source, columns, crs, geometry)
    if given[0] is None and given[1] is None:
        names = list(columns := east_first(source, columns, settled))
    geometry = settle_geometry(source, columns, settled, geometry)
    _note_coordinates(source, names, used, geometry)
    points, roles = list(columns.values()), {}
    for each in extra:
        roles[each.name], columns[each.name] = read_column(reader, each, request, points, settled)
    value_role, measured = _read_values(reader, values, request)
    index = pd.Index(source.rows, name="row")
    X, Y = pd.DataFrame(columns, index=index), pd.DataFrame(measured, index=index)
    covariates = [name for name, role in roles.items() if role.is_covariate]
    gappy = [name for name in covariates if request.keep_gaps and name not in _needed(source, request)]
    dropped = _incomplete_rows(source, X.drop(columns=gappy), Y)
    X, Y = X.drop(index=list(dropped)), Y.drop(index=list(dropped))
    kept = np.isin(source.rows, X.index)
    if gaps := [name for name in gappy if X[name].hasnans]:
        count = X[gaps].isna().any(axis=1).sum()
        source.note(f"{count:,} of {len(X):,} rows lack a value in {listed(gaps)}, and were kept.")
    censoring = reader.censoring[values[0]][kept] if reader.censoring else None
    table = Measurements(
        coordinates=X[names].to_numpy(),
        covariates=X[extra_names].to_numpy(np.float64),
        values=Y.to_numpy(),
        coordinate_names=names,
        covariate_names=extra_names,
        value_names=values,
        others={name: cells[kept] for name, cells in source.columns.items() if name not in used},
        rows=source.rows[kept],
        geometry=geometry,
        crs=settled,
        roles=list(roles.values()),
        censoring=censoring,
        value_role=value_role,
    )
    screen(table, source)
    for frame, name, role in [*((X, *each) for each in roles.items()), (Y, values[0], value_role)]:
        if role.kind == "class" or role.dates:
            frame[name] = as_column(role, frame[name].to_numpy())
    y = Y if len(values) > 1 else Y[values[0]]
    X.attrs[EAST_FIRST] = names[:2]
    if source.keeps_codes:
        y.attrs[KEEPS_CODES] = True
    trailing = {role.kind: name for name, role in roles.items()}
    return Samples(
        X=X,
        y=y,
        coordinates=tuple(names),
        covariates=tuple(covariates),
        geometry=geometry,
        crs=settled,
        file=source.path.name,
        format=source.format,
        dropped=dropped,
        notes=tuple(source.notes),
        time=trailing.get("time"),
        exposure=trailing.get("exposure"),
        trials=trailing.get("trials"),
        below_limit=None if censoring is None else pd.Series(censoring < 0, X.index),
        above_limit=None if censoring is None else pd.Series(censoring > 0, X.index),
    )


def _needed(source: Source, request: Request) -> list[str]:
    return [name for typed in request.needed for name in matching_columns(source, typed)]


def _read_values(reader: NumberReader, names: list[str], request: Request) -> tuple[Role, dict[str, Floats]]:
    """A single column may hold classes. One number among its words makes it numbers with faulty cells."""
    first = names[0]
    if len(names) == 1 and (
        request.is_class(first) or (request.finds_classes and holds_names(reader, first, only=True))
    ):
        role, codes = read_classes(reader, first)
        return role, {first: codes}
    if any(map(request.is_class, names)):
        raise reader.source.error("classes are mapped one column at a time; give one value")
    return Role(), {name: reader.convert(name, "value" if len(names) == 1 else None) for name in names}


def _only_value(reader: NumberReader, taken: Sequence[str], request: Request) -> str:
    source = reader.source
    free = [name for name in source.columns if name not in taken]
    names = [name for name in free if reader.looks_numeric(name)]
    if not names and len(free) == 1 and request.finds_classes and holds_names(reader, free[0], only=True):
        source.notes.append(f"The value is {quoted(free[0])}, the only other column.")
        return free[0]
    if not names:
        raise source.error("there is no column of numbers to map, besides the coordinates")
    if len(names) > 1:
        raise source.error(
            f"choose the column to map among {listed(names)}, as in {option('value', names[0])}"
        )
    source.notes.append(f"The value is {quoted(names[0])}, the only other column of numbers.")
    return names[0]


def _note_coordinates(source: Source, names: Sequence[str], used: Sequence[str], geometry: str) -> None:
    if geometry == "sphere":
        source.notes.append(
            f"{quoted(names[0])} and {quoted(names[1])} are longitude and latitude, so distances are "
            "measured on the sphere, in kilometres."
        )
    elif len(names) == 1:
        source.notes.append(f"The only coordinate is {quoted(names[0])}, so the points lie on a line.")
    else:
        source.notes.append(f"The coordinates are {listed(names)}.")
        unused = [n for n in source.columns if n not in used and without_unit(n) in ("z", "depth")]
        if unused and len(names) == 2:
            source.notes.append(
                f"{quoted(unused[0])} is no coordinate unless given as {option('z', unused[0])}."
            )


def _incomplete_rows(source: Source, X: pd.DataFrame, Y: pd.DataFrame) -> dict[int, tuple[str, ...]]:
    incomplete = X.isna().any(axis=1) | Y.isna().all(axis=1)
    absent = pd.concat([X.isna(), Y.isna().mul(Y.isna().all(axis=1), axis=0)], axis=1)[incomplete]
    lacking = listed(absent.columns[absent.any()])
    if incomplete.all():
        raise source.error(f"no row is complete: values are missing in {lacking}")
    if incomplete.any() and source.is_whole:
        source.caution(
            f"dropped {len(absent):,} of {len(X):,} rows for a missing value in {lacking} "
            f"({listed_rows(absent.index)})"
        )
    names = absent.columns.to_numpy()
    return {
        int(row): tuple(names[flags]) for row, flags in zip(absent.index, absent.to_numpy(bool), strict=True)
    }
