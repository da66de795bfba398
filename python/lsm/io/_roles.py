"""A file's columns beside its coordinates: numbers, classes and times, from the table or from rasters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsm._inputs.class_maps import by_legend, raster_legend, split_legend
from lsm._inputs.classes import alike_spellings, find_classes
from lsm._inputs.codes import check_codes
from lsm._inputs.names import folded, without_unit
from lsm._inputs.roles import TRAILING, Role
from lsm._inputs.times import packed_dates, read_times, time_text
from lsm._inputs.wording import listed, option, quoted
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm.io._coordinates import find_column, matching_columns
from lsm.io._dates import is_date, read_dates
from lsm.io._numbers import NumberReader
from lsm.io._rasters import open_raster
from lsm.io._source import Source
from lsm.io._spelling import plain

#: A number, perhaps with a unit or a fault after it.
_NUMERAL = re.compile(r"[-+<>≤≥=~(.,$€£ ]*\d")
#: A column's kind is judged by this many of its different cells.
_JUDGED = 200


def names_of(given: Any) -> list[str]:
    """Columns' names, from one or several. Those of a file with no header are numbers."""
    if given is None:
        return []
    return [str(name) for name in (given if np.iterable(given) and not isinstance(given, str) else [given])]


class Wanted(NamedTuple):
    """One column to read."""

    #: Its name in the file, or the covariate's if it comes from a raster.
    name: str
    #: That of a `Role`, or `None` if the cells are to tell numbers from classes.
    kind: str | None
    raster: Any = None


@dataclass(frozen=True, kw_only=True)
class Request:
    """The columns that are wanted beside the coordinates, by the names that the caller typed."""

    covariates: Sequence[str] = ()
    rasters: Mapping[str, Any] | None = None
    classes: Sequence[str] = ()
    time: str | None = None
    exposure: str | None = None
    trials: str | None = None
    keep_gaps: bool = False
    #: Whether text that is not named in `classes` is taken as classes too.
    finds_classes: bool = True
    #: Whether a raster that says that it holds classes is taken at its word.
    trusts_rasters: bool = False
    #: For targets: the classes of each of the data's covariates that has some.
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: Covariates that must be numbers, with no gaps.
    needed: Sequence[str] = ()

    def is_class(self, name: str) -> bool:
        typed = [folded(each) for each in names_of(self.classes)]
        return folded(name) in typed or without_unit(name) in typed

    def wanted(self, source: Source, *, of_targets: bool = False) -> dict[str, Wanted]:
        """The covariates, and then the time, exposure and trials. Targets may lack the last two."""
        rasters = {} if self.rasters is None else self.rasters
        if not isinstance(rasters, Mapping):
            raise LsmError(f"rasters must map each covariate's name to a file, not {rasters!r}")
        found: dict[str, Wanted] = {}
        for name in [*names_of(self.covariates), *names_of(rasters)]:
            is_class = self.is_class(name) or isinstance(rasters.get(name), tuple)
            kind = (
                "class" if is_class else None if self.finds_classes and name not in self.needed else "number"
            )
            if name in rasters and not matching_columns(source, name):
                found[name] = Wanted(name, kind, rasters[name])
            else:
                found[name] = Wanted(find_column(source, name, "the covariate"), kind)
        for kind in TRAILING:
            if (name := getattr(self, kind)) is None:
                continue
            if not of_targets or kind == "time" or matching_columns(source, str(name)):
                if str(name) in found:
                    raise source.error(f"the column {quoted(name)} was given twice; each column has one role")
                found[str(name)] = Wanted(find_column(source, name, f"the {kind}"), kind)
        return found


def read_coordinate(reader: NumberReader, name: str) -> Floats:
    """A coordinate, whose codes must be found before its numbers say what the CRS is."""
    values = reader.convert(name)
    check_codes(reader.source, name, values, reader.source.rows, unlisted=False)
    return values


def read_column(
    reader: NumberReader, wanted: Wanted, request: Request, points: Sequence[Floats], crs: object
) -> tuple[Role, Floats]:
    name, kind, raster = wanted
    if raster is not None:
        return _sampled(reader.source, wanted, request, points, crs)
    if kind == "time":
        return read_time(reader, name)
    if kind == "class" or (kind is None and holds_names(reader, name)):
        return read_classes(reader, name, is_noted=name not in request.labels)
    try:
        return Role(kind or "number"), reader.convert(name, "covariate" if kind in (None, "number") else None)
    except LsmError as error:
        if kind is not None or reader.looks_numeric(name):
            raise
        cure = option("time", name) if _are_dates(reader, name) else option("classes", [name])
        raise LsmError(f"{error}. If the column is not one of numbers, give {cure}") from None


def _judged(reader: NumberReader, name: str) -> list[str]:
    cells = reader.source.columns[name]
    return (
        [text for text in reader.texts(pd.unique(cells)[:_JUDGED]) if text] if cells.dtype == object else []
    )


def _are_dates(reader: NumberReader, name: str) -> bool:
    texts = _judged(reader, name)
    return 2 * sum(map(is_date, texts)) > len(texts)


def holds_names(reader: NumberReader, name: str, *, only: bool = False) -> bool:
    """Whether the column is one of words: most of its cells or, if `only`, all of them."""
    texts = _judged(reader, name)
    numerals = sum(bool(_NUMERAL.match(plain(text))) for text in texts)
    if not texts or (numerals if only else 2 * numerals >= len(texts) or reader.looks_numeric(name)):
        return False
    return not _are_dates(reader, name)


def read_classes(reader: NumberReader, name: str, *, is_noted: bool = True) -> tuple[Role, Floats]:
    source = reader.source
    positions, distinct = pd.factorize(source.columns[name], use_na_sentinel=False)
    texts = reader.texts(distinct)
    # Codes that a spreadsheet has written as 1,0 or 1.0 are the classes 1.
    texts = [re.sub(r"^(-?\d+)[.,]00?$", r"\1", text) for text in texts]
    labels, codes = find_classes(quoted(name), texts)
    if groups := alike_spellings(labels):
        counts = dict(
            zip(labels, np.bincount(codes[positions][~np.isnan(codes[positions])].astype(int)), strict=True)
        )
        usual = {label: max(group, key=counts.__getitem__) for group in groups for label in group}
        odd = next(label for label in usual if usual[label] != label)
        source.caution(
            f"spellings such as {quoted(odd)} and {quoted(usual[odd])} were taken as one class; if they are "
            "two, rename one",
            column=name,
        )
        labels, codes = find_classes(quoted(name), [usual.get(text, text) for text in texts])
    if is_noted:
        source.note(f"{quoted(name)} holds the classes {listed(labels, 12)}.")
    return Role("class", labels), codes[positions]


def read_time(reader: NumberReader, name: str) -> tuple[Role, Floats]:
    source = reader.source
    cells = source.columns[name]
    if reader.looks_numeric(name):
        numbers = reader.convert(name)
        if (spelling := packed_dates(numbers)) is None:
            return Role("time"), numbers
        digits = ["" if np.isnan(each) else f"{each:.0f}" for each in numbers]
        cells = np.array([text and text + "01" * (spelling == "%Y%m") for text in digits], object)
    positions, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = reader.texts(distinct, lacking=("none",))

    def refusal(text: str, problem: str) -> LsmError:
        return source.error(problem, row=source.rows[(positions == texts.index(text)).argmax()], column=name)

    moments = iter(read_dates([text for text in texts if text], source.options.date_order, refusal))
    try:
        values, dates, zone = read_times("it", [next(moments) if text else None for text in texts])
    except LsmError as error:
        raise source.error(str(error), column=name) from None
    role = Role("time", dates=dates, zone=zone and source.zones.get(name, zone))
    if dates:
        first, last = time_text(role.shown(np.array([np.nanmin(values), np.nanmax(values)])))
        source.note(f"{quoted(name)} holds dates from {first} to {last}.")
    return role, values[positions]


def _sampled(
    source: Source, wanted: Wanted, request: Request, points: Sequence[Floats], crs: object
) -> tuple[Role, Floats]:
    name = wanted.name
    if len(points) < 2:
        raise source.error(f"the raster for {quoted(name)} needs points with two coordinates")
    path, legend = split_legend(name, wanted.raster)
    raster = open_raster(path, source.options, crs, covariate=name)
    is_stated = wanted.kind is None and request.trusts_rasters and raster.cells.legend is not None
    is_class = wanted.kind == "class" or legend is not None or is_stated
    raster = raster.of_classes() if is_class else raster
    values, file = raster.sample(np.column_stack(points[:2]), crs), raster.cells.name
    if np.isnan(values).all():
        raise source.error(
            f"the raster {file} has no value at any of the points; check its extent, and give the points' "
            "CRS with --crs (in Python, crs=)"
        )
    source.note(f"The covariate {quoted(name)} was sampled from {file}{', as classes' * is_class}.")
    if is_class:
        legend = raster_legend(raster, name, legend, request.labels.get(name, ()))
        labels, codes = find_classes(file, by_legend(values, legend))
        return Role("class", labels), codes
    if raster.has_classes:
        source.note(
            f"{file} holds classes, so each point takes its own cell's. They are used as numbers; if they "
            f"have no order, give {option('classes', [name])}."
        )
    return Role(), values


def as_column(role: Role, values: Floats) -> Any:
    """For a DataFrame: classes as a categorical column, and dates as dates."""
    return role.shown(values).array if role.kind == "class" or role.dates else values
