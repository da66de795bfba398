"""Finds the coordinates and the covariates in a table, at the fit and again at each prediction.

Names and geometries decide which axis is which. On the plane, a list in `coordinates=` still sets the
order of a model's axes, of the bounds and of arrays of targets; `map_order` then says where east is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lsm._inputs.classes import holds_classes
from lsm._inputs.crs import WGS84, can_be_degrees, is_copy, is_local_layer, parse_crs
from lsm._inputs.names import axis_of, find_pair, is_time, named_as_degrees, without_unit
from lsm._inputs.roles import ABSENT_SIZE, Role, find_role
from lsm._inputs.tables import EAST_FIRST, TableColumns, is_layer, settled
from lsm._inputs.times import read_times
from lsm._inputs.wording import listed, point_text
from lsm._runtime.errors import LsmError, check_choice, warn
from lsm._runtime.typing import ColumnChoice, Floats, Table

_VERTICAL = {"z", "depth"}


@dataclass(frozen=True)
class Columns:
    """Where the coordinates and the covariates were in the table that was fitted."""

    coordinates: tuple[int, ...]
    #: The covariates proper, and then any time, exposure and trials.
    covariates: tuple[int, ...]
    width: int
    names: tuple[str, ...] | None
    geometry: str
    #: As well-known text.
    crs: str | None
    #: Whether the first coordinate is known to run east, whatever it is called.
    is_east_first: bool = False
    #: One for each of `covariates`. If none is given, all are numbers.
    roles: tuple[Role, ...] = ()

    def __post_init__(self) -> None:
        if not self.roles or not self.covariates:
            object.__setattr__(self, "roles", (Role(),) * len(self.covariates))

    def index_of(self, kind: str) -> int | None:
        """Which of `covariates` is the time, the exposure or the trials."""
        return next((index for index, role in enumerate(self.roles) if role.kind == kind), None)

    def name_of(self, kind: str) -> str | None:
        index = self.index_of(kind)
        return None if index is None else self.covariate_names[index]

    @property
    def trend_names(self) -> tuple[str, ...]:
        """Those of `covariate_names` that are numbers or classes."""
        return self.covariate_names[: sum(role.is_covariate for role in self.roles)]

    def complete(
        self, coordinates: Floats, covariates: Floats, keeps_gaps: bool = False
    ) -> NDArray[np.bool_]:
        """Which rows lack nothing. With `keeps_gaps`, a row may lack numbers and classes."""
        needed = covariates[:, len(self.trend_names) if keeps_gaps else 0 :]
        return np.asarray(~np.isnan(coordinates).any(axis=1) & ~np.isnan(needed).any(axis=1))

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        if self.names is not None:
            return tuple(self.names[position] for position in self.coordinates)
        return ("lon", "lat") if self.geometry == "sphere" else ("x", "y", "z")[: len(self.coordinates)]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(self.names[i] if self.names else f"column {i}" for i in self.covariates)

    @property
    def map_order(self) -> list[int]:
        """Which of the coordinates runs east, which north, and which is the third."""
        order = list(range(len(self.coordinates)))
        pair = find_pair(self.coordinate_names)
        # With a CRS the order was settled at the fit, and the northing may well be called X.
        if pair is None or self.is_east_first or (self.map_crs and pair.kind != "degrees"):
            return order
        return [pair.east, pair.north, *(axis for axis in order if axis not in pair[1:])]

    @property
    def overrides_names(self) -> bool:
        """Whether the names alone would give another `map_order`, which a saved model must then record."""
        return replace(self, is_east_first=False).map_order != self.map_order

    @property
    def map_crs(self) -> str | None:
        """The stated CRS, or the one that the sphere implies."""
        return self.crs or (WGS84 if self.geometry == "sphere" else None)

    def read(
        self, table: Table, argument: str = "X", data: Floats | None = None, *, warns: bool = True
    ) -> tuple[Floats, Floats]:
        """The coordinates and the covariates of other places, with NaN where missing.

        `data` are the fitted coordinates, which tell whether a layer in degrees can be meant. `warns` is
        about classes that the data lack.
        """
        dimension = len(self.coordinates)
        if isinstance(table, list | tuple | np.ndarray) and len(table) == 0:
            return np.empty((0, dimension)), np.empty((0, len(self.covariates)))
        source = TableColumns(table, argument, needs_height=dimension == 3)
        given = self._given_in(source)
        if len(given) == len(self.covariates):
            return self._read(table, source, data, warns)
        present = replace(
            self,
            covariates=tuple(self.covariates[index] for index in given),
            roles=tuple(self.roles[index] for index in given),
        )
        places, found = present._read(table, source, data, warns)
        covariates = np.full((len(places), len(self.covariates)), ABSENT_SIZE)
        covariates[:, given] = found
        return places, covariates

    def _given_in(self, source: TableColumns) -> list[int]:
        """Which of the covariates the targets must have: all but an exposure or trials that they lack."""
        needed = [index for index, role in enumerate(self.roles) if not role.is_size]
        if source.names is not None and self.names is not None:
            return [i for i, name in enumerate(self.covariate_names) if i in needed or name in source.names]
        is_short = self.width != len(source) == len(self.coordinates) + len(needed)
        return needed if is_short else list(range(len(self.covariates)))

    def _read(
        self, table: Table, source: TableColumns, data: Floats | None, warns: bool
    ) -> tuple[Floats, Floats]:
        used, dimension, argument = (
            [*self.coordinates, *self.covariates],
            len(self.coordinates),
            source.argument,
        )
        if is_layer(table):
            positions = self._layer_positions(source)
            if source.crs is not None and min(positions[:dimension]) < 2:
                source = self._converted(table, source, data)
        elif source.names is not None and self.names is not None:
            positions = self._named_positions(source, source.names)
        else:
            positions = used if len(source) == self.width else list(range(len(source)))
            if self.geometry == "sphere":
                positions = _east_first(source, positions[:2]) + positions[2:]
        if len(positions) != len(used):
            wanted = ", ".join(self.coordinate_names + self.covariate_names)
            cure = ". Reshape your data to have a row for each place" if source.is_flat else ""
            raise LsmError(
                f"{argument} has {len(positions)} features, but lsm is expecting {len(used)} features "
                f"as input: {wanted}{cure}"
            )
        converted = [
            role.read(source.label(position), source.cells(position), warns=warns)
            for role, position in zip(self.roles, positions[dimension:], strict=True)
        ]
        values = source.take(positions[:dimension], converted)
        return values[:, :dimension], values[:, dimension:]

    def _named_positions(self, source: TableColumns, names: list[str]) -> list[int]:
        """By the fit's names, or by other usual ones for the same axes. Failing that, Arrow goes by order."""
        wanted = list(self.coordinate_names + self.covariate_names)
        own, theirs = find_pair(self.coordinate_names), find_pair(names)
        if own and theirs and (own.kind == "degrees") == (theirs.kind == "degrees"):
            east, north = self.map_order[:2]
            if (east, north) == own[1:] and wanted[east] not in names and wanted[north] not in names:
                wanted[east], wanted[north] = names[theirs.east], names[theirs.north]
        lacking = [name for name in wanted if name not in names]
        if lacking and source.is_arrow and len(names) in (self.width, len(wanted)):
            used = [*self.coordinates, *self.covariates]
            positions = used if len(names) == self.width else list(range(len(names)))
            # A column that the fit knows must not take another's place.
            if all(
                names[i] == name or names[i] not in wanted for i, name in zip(positions, wanted, strict=True)
            ):
                warn(
                    f"{source.argument} has no column {listed(lacking)}, so "
                    f"{listed(names[i] for i in positions)} were taken as {listed(wanted)}; "
                    "give them those names"
                )
                return positions
        return source.find("the fitted model", wanted)

    def _layer_positions(self, source: TableColumns) -> list[int]:
        """A coordinate comes from the layer's column of that name, or else from its geometry."""
        positions = []
        for index, name in enumerate(self.coordinate_names):
            axis = self.map_order.index(index)
            # A column such as Easting may be in another CRS, whereas the geometry is converted.
            prefers_geometry = (
                axis_of(name, described=True)
                and len(self.coordinates) > 1
                and (self.crs is not None or name in ("x", "y") or self.names is None)
            )
            is_named = name in (source.names or ()) and not prefers_geometry
            from_geometry = axis < source.from_geometry and not is_named
            positions += [axis] if from_geometry else source.find("the fitted model", name)
        return positions + source.find("the fitted trend", self.covariate_names if self.names else ())

    def _converted(self, table: Table, source: TableColumns, data: Floats | None) -> TableColumns:
        crs = self.map_crs
        if data is not None and crs is None and data.shape[1] > 1:
            in_degrees = can_be_degrees(data[:, self.map_order])
            if in_degrees and named_as_degrees(self.coordinate_names):
                crs = WGS84
            elif (
                not in_degrees
                and parse_crs(source.crs).is_geographic
                and not is_local_layer(source.take([0, 1]), data[:, self.map_order])
            ):
                raise LsmError(
                    f"{source.argument}'s points are longitudes and latitudes, but the data are not, and "
                    f"have no CRS to convert them to; pass {source.argument}.to_crs(...) with the data's CRS"
                )
        # Degrees with no stated datum are taken to share the layer's.
        if crs is None or (self.crs is None and parse_crs(source.crs).is_geographic):
            return source
        try:
            return TableColumns(table.to_crs(crs), source.argument, needs_height=len(self.coordinates) == 3)
        except RuntimeError as error:
            raise LsmError(f"{source.argument} cannot be converted to the data's CRS: {error}") from error

    def read_coordinates(self, table: Table, argument: str = "X", data: Floats | None = None) -> Floats:
        """As `read`, for a table that need not have the covariates."""
        return replace(self, covariates=()).read(table, argument, data)[0]


def find_columns(
    table: Table,
    coordinates: ColumnChoice = None,
    covariates: ColumnChoice = None,
    geometry: str = "auto",
    argument: str = "X",
) -> tuple[Columns, Floats, Floats]:
    """The layout of `table`, its coordinates and its covariates, with NaN where missing."""
    return assign_roles(table, TableColumns(table, argument), coordinates, covariates, geometry)


def assign_roles(
    table: Table,
    source: TableColumns,
    coordinates: ColumnChoice,
    covariates: ColumnChoice,
    geometry: str,
    trailing: Mapping[str, ColumnChoice] | None = None,
    *,
    takes_classes: bool = False,
    sphere_by_names: bool = False,
) -> tuple[Columns, Floats, Floats]:
    """`find_columns`, for a table that is already open as `source`.

    `trailing` holds the settings `time`, `exposure` and `trials`.
    """
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    if not len(source):
        # In the words that scikit-learn's checks look for.
        raise LsmError(
            f"{source.argument} has 0 feature(s) (shape=({len(table)}, 0)) while a minimum of 1 is required; "
            "give it the coordinates"
        )
    extra, chosen = source.find("covariates", covariates), source.find("coordinates", coordinates)
    crs = source.crs if not chosen or _is_geometry(source, chosen) else None
    picked = _trailing_columns(source, trailing or {}, chosen)
    kinds = [None if takes_classes else "number"] * len(extra) + list(picked)
    extra += picked.values()
    follows_names = sphere_by_names and geometry == "auto" and crs is None
    if geometry == "auto":
        geometry = "sphere" if crs is not None and parse_crs(crs).is_geographic else "plane"
    axes = chosen or _default_coordinates(source, extra, geometry)
    if not 1 <= len(axes) <= 3 or len(set(axes)) < len(axes):
        raise LsmError(
            f"{source.argument} gives {len(axes)} coordinates, and lsm takes 1 to 3 different ones; "
            "pick the columns with coordinates= and covariates="
        )
    names = None if source.names is None else tuple(source.names)
    if follows_names and _are_degrees(source, axes):
        geometry = "sphere"
    is_east_first = names is not None and [names[i] for i in axes[:2]] == settled(table, EAST_FIRST)
    if not is_east_first and (not chosen or geometry == "sphere" or crs is not None):
        axes = _east_first(source, axes)
    if geometry == "sphere" and names and axis_of(names[axes[0]]) == ("degrees", 1):
        axes.reverse()
    found = [find_role(source.label(i), source.cells(i), kind) for i, kind in zip(extra, kinds, strict=True)]
    values, roles = source.take(axes, [column for _, column in found]), tuple(role for role, _ in found)
    columns = Columns(tuple(axes), tuple(extra), len(source), names, geometry, crs, is_east_first, roles)
    return columns, values[:, : len(axes)], values[:, len(axes) :]


def _trailing_columns(
    source: TableColumns, settings: Mapping[str, ColumnChoice], coordinates: list[int]
) -> dict[str, int]:
    picked: dict[str, int] = {}
    for kind, choice in settings.items():
        if choice is None:
            continue
        is_column = not isinstance(choice, bool) and np.size(np.asarray(choice, object)) == 1
        if not is_column or len(found := source.find(kind, choice)) != 1:
            raise LsmError(
                f"{kind} must be the name or the position of one of {source.argument}'s columns; "
                f"put the values in {source.argument}, and pass that column's name"
            )
        taken = {position: f"the {other}" for other, position in picked.items()}
        if other := (taken | dict.fromkeys(coordinates, "a coordinate")).get(found[0]):
            raise LsmError(f"{source.label(found[0])} is both {other} and the {kind}; give it one role")
        picked[kind] = found[0]
    return picked


def _are_degrees(source: TableColumns, axes: list[int]) -> bool:
    """Whether the coordinates are a longitude and a latitude, by their names and their numbers."""
    names = [source.names[axis] for axis in axes] if source.names else []
    if len(names) != 2 or not named_as_degrees(names):
        return False
    places = source.take(_east_first(source, axes))
    outside = (np.abs(places) > [360, 90]).any(axis=1)
    # Projected coordinates often keep these names, and then none of them could be degrees.
    if outside.any() and (np.abs(places) <= 360).all(axis=1).any():
        warn(
            f"{listed(names)} are taken as plane coordinates, since row {outside.argmax()} has "
            f"{point_text(places[outside][0])}, which is no longitude and latitude; correct the coordinates, "
            'or pass geometry="plane"'
        )
    return not outside.any()


def _is_geometry(source: TableColumns, axes: list[int]) -> bool:
    """Whether a layer's CRS describes these columns: they are its geometry, or a copy of it."""
    if source.crs is None or min(axes) < 2:
        return True
    if len(axes) < 2:
        return False
    return is_copy(source.take(_east_first(source, axes)[:2]), source.take([0, 1]))


def _east_first(source: TableColumns, axes: list[int]) -> list[int]:
    if source.names is None:
        return axes
    names = [source.names[axis] for axis in axes]
    if (pair := find_pair(names)) is None:
        return axes
    return [axes[pair.east], axes[pair.north], *(axis for i, axis in enumerate(axes) if i not in pair[1:])]


def _default_coordinates(source: TableColumns, covariates: list[int], geometry: str) -> list[int]:
    axes = [position for position in range(source.from_geometry or len(source)) if position not in covariates]
    if source.from_geometry:
        return axes[:2] if geometry == "sphere" else axes
    if len(axes) == 3 and source.names:
        ordered = _east_first(source, axes)
        names = [source.names[axis] for axis in ordered]
        _refuse_dates_and_classes(source, ordered[2], names[2])
        if without_unit(names[2]) not in _VERTICAL:
            question = (
                f"is {source.argument}'s column {names[2]!r} a coordinate or a covariate? "
                f"Pass coordinates={names} or covariates={names[2]!r}"
            ) + f", or if it is the time, time={names[2]!r}" * is_time(names[2])
            # Programs that were written for 0.1 pass Arrow tables as they do arrays.
            if not source.is_arrow:
                raise LsmError(question)
            warn(f"{question}. It was taken as a coordinate")
    return axes


def _refuse_dates_and_classes(source: TableColumns, position: int, name: str) -> None:
    """A third column that cannot be a coordinate leaves no question to ask."""
    what, cells = source.label(position), source.cells(position)
    try:
        source.take([position])
    except LsmError:
        try:
            has_dates = read_times(what, cells).dates
        except LsmError:
            has_dates = False
        if has_dates or is_time(name):
            raise LsmError(
                f"{what} holds times, not coordinates; pass time={name!r}, or leave it out"
            ) from None
        if holds_classes(what, cells):
            raise LsmError(
                f"{what} holds classes, not coordinates; pass covariates={name!r}, or leave it out"
            ) from None


def read_points(table: Table, geometry: str = "auto", argument: str = "X") -> tuple[Columns, Floats]:
    """A table of coordinates alone, none of them missing."""
    columns, coordinates, _ = find_columns(table, geometry=geometry, argument=argument)
    if np.isnan(coordinates).any():
        raise LsmError(f"{argument} has missing coordinates; drop those rows")
    return columns, coordinates
