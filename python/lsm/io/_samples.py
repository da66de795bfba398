"""Reading measurements to fit, and points to predict at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsm._inputs.codes import check_codes
from lsm._inputs.crs import crs_text, is_geographic, parse_crs, reproject, same_crs
from lsm._inputs.names import folded, named_as_degrees, without_unit
from lsm._inputs.paths import PathLike
from lsm._inputs.roles import Role
from lsm._inputs.screening import Measurements, screen
from lsm._inputs.tables import EAST_FIRST, KEEPS_CODES
from lsm._inputs.wording import listed, listed_rows, option, quoted
from lsm._runtime.errors import LsmError, check_choice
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
from lsm.io._rasters import open_raster
from lsm.io._source import Options, Source
from lsm.io._table import echo_table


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

    #: The coordinates, east first, then the covariates. The index is the row in the file.
    X: pd.DataFrame
    #: A Series, or a DataFrame if several value columns were asked for.
    y: pd.Series[float] | pd.DataFrame
    #: The names of X's columns that are coordinates.
    coordinates: tuple[str, ...]
    #: The names of X's other columns.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Targets:
    """Points ready for `predict(targets.X)`. No row is dropped: a missing coordinate is NaN.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse_grid().to_csv("cells.csv", index=False)
    >>> targets = lsm.io.read_targets("cells.csv", ["x", "y"])
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> fit.predict(targets.X).shape
    (3103,)
    """

    #: Coordinates and covariates, under the data's names and in the data's CRS.
    X: pd.DataFrame
    #: All the file's columns under their own names, to be written back beside the predictions.
    table: pd.DataFrame
    #: What was detected and assumed, in sentences.
    notes: tuple[str, ...]


def read_samples(
    path: PathLike,
    value: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    covariates: Sequence[str] = (),
    rasters: Mapping[str, PathLike] | None = None,
    crs: object = None,
    geometry: str = "auto",
    **options: Any,
) -> Samples:
    """Read the coordinates, values and covariates of a table, and refuse what is ambiguous in them.

    Parameters
    ----------
    path
        A file in any format of `read_table`.
    value
        The column to map, or several. It may be left out if only one column can be meant.
    x, y, z
        The coordinate columns. x and y are found by their usual names unless given.
    covariates
        Columns to use as covariates.
    rasters
        Further covariates, each with a raster to sample if the table has no such column.
    crs
        The CRS of the file's coordinates. A geographic one means the sphere.
    geometry
        "plane" or "sphere", to override what the names and the CRS say.
    **options
        Those of `read_table`.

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
    source = open_source(path, Options(**options))
    return samples_of(source, value, [x, y, z], covariates, rasters, crs, geometry)


def samples_of(
    source: Source,
    value: str | Sequence[str] | None,
    given: Sequence[str | None],
    covariates: Sequence[str],
    rasters: Mapping[str, PathLike] | None,
    crs: object,
    geometry: str,
) -> Samples:
    """`read_samples`, for a table that is open. `given` holds x, y and z."""
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    reader = NumberReader(source)
    values = [find_column(source, name, "the value") for name in _names(value)]
    extra = dict(_covariate_sources(source, covariates, rasters).values())
    degrees = None if crs is None else is_geographic(crs)
    names = find_coordinates(source, given, [*values, *extra], degrees)
    values = values or [_only_value(reader, [*names, *extra])]
    used = [*names, *extra, *values]
    if repeated := next((name for name in used if used.count(name) > 1), None):
        raise source.error(f"the column {quoted(repeated)} was given twice; each column has one role")

    columns = {name: _checked(reader, name) for name in names}
    settled = settle_crs(source, columns, crs, geometry)
    if given[0] is None and given[1] is None:
        names = list(columns := east_first(source, columns, settled))
    geometry = settle_geometry(source, columns, settled, geometry)
    _note_coordinates(source, names, used, geometry)
    points = list(columns.values())
    for name, raster in extra.items():
        columns[name] = _covariate(reader, name, raster, points, settled)
    index = pd.Index(source.rows, name="row")
    X = pd.DataFrame(columns, index=index)
    Y = pd.DataFrame({name: reader.convert(name) for name in values}, index=index)
    dropped = _incomplete_rows(source, X, Y)
    X, Y = X.drop(index=list(dropped)), Y.drop(index=list(dropped))
    kept = np.isin(source.rows, X.index)
    table = Measurements(
        coordinates=X[names].to_numpy(),
        covariates=X[list(extra)].to_numpy(np.float64),
        values=Y.to_numpy(),
        coordinate_names=names,
        covariate_names=list(extra),
        value_names=values,
        others={name: cells[kept] for name, cells in source.columns.items() if name not in used},
        rows=source.rows[kept],
        geometry=geometry,
        crs=settled,
        roles=[Role()] * len(extra),
    )
    screen(table, source)
    measured = Y if len(values) > 1 else Y[values[0]]
    X.attrs[EAST_FIRST] = names[:2]
    if source.keeps_codes:
        measured.attrs[KEEPS_CODES] = True
    return Samples(
        X=X,
        y=measured,
        coordinates=tuple(names),
        covariates=tuple(extra),
        geometry=geometry,
        crs=settled,
        file=source.path.name,
        format=source.format,
        dropped=dropped,
        notes=tuple(source.notes),
    )


def read_targets(
    path: PathLike,
    coordinates: Sequence[str],
    *,
    covariates: Sequence[str] = (),
    rasters: Mapping[str, PathLike] | None = None,
    data_crs: object = None,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: object = None,
    geometry: str = "auto",
    **options: Any,
) -> Targets:
    """Read points to predict at.

    Parameters
    ----------
    path
        A file in any format of `read_table`.
    coordinates, covariates
        The names of the data's coordinates and covariates.
    rasters
        Covariates to sample from rasters, as in `read_samples`.
    data_crs
        The data's CRS. The points are reprojected if theirs differs.
    x, y, z
        The file's coordinate columns. By default its geometry, the columns named like the data's, or those
        with usual names.
    crs
        The CRS of the file's coordinates. By default the file's own.
    geometry
        The data's, if that overrode the names.
    **options
        Those of `read_table`.

    Returns
    -------
    Targets
        `X` for a prediction, and the whole table.

    Examples
    --------
    >>> import lsm
    >>> lsm.datasets.meuse_grid().to_csv("cells.csv", index=False)
    >>> lsm.io.read_targets("cells.csv", ["x", "y"], covariates=["dist"]).X.shape
    (3103, 3)
    """
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    coordinates = _names(coordinates)
    if not 1 <= len(coordinates) == len(set(coordinates)) <= 3:
        raise LsmError(f"coordinates must be the names of the data's 1 to 3 coordinates, not {coordinates}")
    source = open_source(path, Options(**options))
    reader = NumberReader(source)
    data_in_degrees = named_as_degrees(coordinates)
    expected = data_crs if crs is None else crs
    degrees = data_in_degrees if expected is None else is_geographic(expected)
    names = _target_coordinates(source, coordinates, [x, y, z], degrees)
    converted = {name: _checked(reader, name) for name in names}
    # On the plane the data's own names may be Lon and Lat, and mean metres.
    is_alike = geometry == "plane" and data_crs is None and data_in_degrees
    own = settle_crs(source, converted, crs, "plane" if is_alike else "auto")
    if x is None and y is None:
        converted = east_first(source, converted, own or crs_text(data_crs))
    in_degrees = (stated := own or data_crs) is not None and is_geographic(stated)
    if in_degrees and not is_alike:
        settle_geometry(source, dict(list(converted.items())[:2]), stated, "auto")
    points = list(converted.values())
    if own is not None and data_crs is not None and len(points) > 1 and not same_crs(own, data_crs):
        points[:2] = reproject(points[0], points[1], own, data_crs)
        source.notes.append(f"The points were converted from {parse_crs(own).name} to the data's CRS.")
    elif data_crs is None and in_degrees and not data_in_degrees:
        raise source.error(
            "these points are longitudes and latitudes, but the data have no CRS to convert them to; "
            "give the data's with --crs (in Python, data_crs=)"
        )
    columns = dict(zip(coordinates, points, strict=True))
    for wanted, (name, raster) in _covariate_sources(source, covariates, rasters).items():
        columns[wanted] = _covariate(reader, name, raster, points, own if data_crs is None else data_crs)
        if raster is None:
            check_codes(source, name, columns[wanted], source.rows)
            converted[name] = columns[wanted]
    X = pd.DataFrame(columns)
    if len(lacking := source.rows[X.isna().any(axis=1).to_numpy()]):
        source.caution(
            f"{len(lacking):,} of {len(X):,} points lack a coordinate or covariate and get no prediction "
            f"({listed_rows(lacking)})"
        )
    return Targets(X=X, table=echo_table(reader, converted), notes=tuple(source.notes))


def _names(given: Any) -> list[str]:
    """Columns' names, from one or several. Those of a file with no header are numbers."""
    if given is None:
        return []
    return [str(name) for name in (given if np.iterable(given) and not isinstance(given, str) else [given])]


def _checked(reader: NumberReader, name: str) -> Floats:
    """A coordinate, whose codes must be found before its numbers say what the CRS is."""
    values = reader.convert(name)
    check_codes(reader.source, name, values, reader.source.rows, unlisted=False)
    return values


def _covariate_sources(
    source: Source, covariates: Sequence[str], rasters: Mapping[str, PathLike] | None
) -> dict[str, tuple[str, PathLike | None]]:
    """Each covariate's column and None, or else its own name and its raster."""
    rasters = {} if rasters is None else rasters
    if not isinstance(rasters, Mapping):
        raise LsmError(f"rasters must map each covariate's name to a file, not {rasters!r}")
    sources: dict[str, tuple[str, PathLike | None]] = {}
    for name in [*_names(covariates), *_names(rasters)]:
        if name in rasters and not matching_columns(source, name):
            sources[name] = name, rasters[name]
        else:
            sources[name] = find_column(source, name, "the covariate"), None
    return sources


def _covariate(
    reader: NumberReader, name: str, raster: PathLike | None, points: Sequence[Floats], crs: object
) -> Floats:
    if raster is None:
        return reader.convert(name)
    if len(points) < 2:
        raise reader.source.error(f"the raster for {quoted(name)} needs points with two coordinates")
    opened = open_raster(raster, reader.source.options, crs, covariate=name)
    values, file = opened.sample(np.column_stack(points[:2]), crs), opened.cells.name
    if np.isnan(values).all():
        raise reader.source.error(
            f"the raster {file} has no value at any of the points; check its extent, and give the points' "
            "CRS with --crs (in Python, crs=)"
        )
    reader.source.notes.append(f"The covariate {quoted(name)} was sampled from {file}.")
    if opened.has_classes:
        reader.source.notes.append(
            f"{file} holds classes, so each point takes its own cell's. The trend is linear in their "
            "numbers; if they have no order, give each class a raster of 0 and 1."
        )
    return values


def _only_value(reader: NumberReader, taken: Sequence[str]) -> str:
    source = reader.source
    names = [name for name in source.columns if name not in taken and reader.looks_numeric(name)]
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


def _target_coordinates(
    source: Source, coordinates: Sequence[str], given: list[str | None], degrees: bool
) -> list[str]:
    alike = [matching_columns(source, name) for name in coordinates]
    if (
        given[0] is None
        and given[1] is None
        and not source.coordinates
        and all(len(m) == 1 for m in alike[:2])
    ):
        given[: len(alike[:2])] = [matches[0] for matches in alike[:2]]
    if len(coordinates) == 1:
        return [find_column(source, "x" if given[0] is None else given[0], "the coordinate")]
    if len(coordinates) == 3 and given[2] is None:
        usual = [name for name in source.columns if folded(name) in ("z", "depth")]
        given[2] = usual[0] if not alike[2] and len(usual) == 1 else coordinates[2]
    names = find_coordinates(source, given, (), degrees)
    if len(names) != len(coordinates):
        raise source.error(f"the data's coordinates are {listed(coordinates)}, but these are {listed(names)}")
    return names
