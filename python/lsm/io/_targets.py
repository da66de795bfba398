"""Reading points to predict at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lsm._inputs.codes import check_codes
from lsm._inputs.crs import crs_text, is_geographic, parse_crs, reproject, same_crs
from lsm._inputs.names import folded, named_as_degrees
from lsm._inputs.paths import PathLike
from lsm._inputs.wording import listed, listed_rows
from lsm._runtime.checks import flag
from lsm._runtime.errors import LsmError, check_choice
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
from lsm.io._roles import Request, as_column, names_of, read_column, read_coordinate
from lsm.io._source import Options, Source
from lsm.io._table import echo_table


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


def read_targets(
    path: PathLike,
    coordinates: Sequence[str],
    *,
    covariates: Sequence[str] = (),
    rasters: Mapping[str, Any] | None = None,
    data_crs: object = None,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: object = None,
    geometry: str = "auto",
    classes: Sequence[str] = (),
    time: str | None = None,
    date_order: str | None = None,
    exposure: str | None = None,
    trials: str | None = None,
    keep_gaps: bool = False,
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
    classes, time, date_order, exposure, trials, keep_gaps
        As in `read_samples`. The file may lack the exposure or the trials.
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
    coordinates = names_of(coordinates)
    if not 1 <= len(coordinates) == len(set(coordinates)) <= 3:
        raise LsmError(f"coordinates must be the names of the data's 1 to 3 coordinates, not {coordinates}")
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
    return targets_of(source, coordinates, [x, y, z], request, data_crs, crs, geometry)


def targets_of(
    source: Source,
    coordinates: Sequence[str],
    given: Sequence[str | None],
    request: Request,
    data_crs: object,
    crs: object,
    geometry: str,
) -> Targets:
    """`read_targets`, for a table that is open. `given` holds x, y and z."""
    reader = NumberReader(source)
    data_in_degrees = named_as_degrees(coordinates)
    expected = data_crs if crs is None else crs
    degrees = data_in_degrees if expected is None else is_geographic(expected)
    names = _target_coordinates(source, coordinates, list(given), degrees)
    converted = {name: read_coordinate(reader, name) for name in names}
    # On the plane the data's own names may be Lon and Lat, and mean metres.
    is_alike = geometry == "plane" and data_crs is None and data_in_degrees
    own = settle_crs(source, converted, crs, "plane" if is_alike else "auto")
    if given[0] is None and given[1] is None:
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
    columns: dict[str, Any] = dict(zip(coordinates, points, strict=True))
    needed = list(coordinates)
    for name, wanted in request.wanted(source, of_targets=True).items():
        role, values = read_column(reader, wanted, request, points, own if data_crs is None else data_crs)
        columns[name] = as_column(role, values)
        needed += [name] * (not (request.keep_gaps and role.is_covariate))
        if wanted.raster is None and role.kind != "class" and not role.dates:
            check_codes(source, wanted.name, values, source.rows, unlisted=role.is_covariate)
            converted[wanted.name] = values
    X = pd.DataFrame(columns)
    if len(lacking := source.rows[X[needed].isna().any(axis=1).to_numpy()]):
        source.caution(
            f"{len(lacking):,} of {len(X):,} points lack a coordinate or covariate and get no prediction "
            f"({listed_rows(lacking)})"
        )
    return Targets(X=X, table=echo_table(reader, converted), notes=tuple(source.notes))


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
