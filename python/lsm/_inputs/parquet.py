"""A Parquet file, folder or pattern as one Dask DataFrame, checked against the footers of all its parts."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np

from lsm._inputs.crs import WGS84, is_copy, is_geographic, parse_crs, same_crs, stated_crs
from lsm._inputs.names import find_pair, folded, named_as_degrees, without_unit
from lsm._inputs.wording import listed, one_line, quoted
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd

#: Row groups are read together up to about this size.
PARTITION_BYTES = 32 * 2**20
_PARQUET_NAME = re.compile(r"\.(parquet|parq|pq)(\.\w+)?$", re.IGNORECASE)
_TABLE_NAME = re.compile(r"\.(csv|tsv|xlsx?|feather|arrow|orc|gpkg|shp|geojson|zip|gz)$", re.IGNORECASE)
#: An index with no name is stored under one such as __index_level_0__.
_INDEX_NAME = re.compile(r"__.*index.*__")
_TIMES = "datetime64[us]"


@dataclass(frozen=True)
class _Part:
    path: str
    #: The path within the folder.
    name: str
    #: For each column, "number", "time" or "other".
    kinds: dict[str, str]
    #: The columns that folders such as year=2024 give.
    keys: dict[str, str]
    crs: str | None
    #: GeoParquet's, which describes the geometry and perhaps no other column.
    geometry_crs: str | None
    #: GeoParquet's column of shapes, as well-known binary.
    geometry: str | None
    #: The columns that its points give, in a part that has no pair of coordinates of its own.
    axes: tuple[str, ...]
    #: The row groups of each partition.
    groups: list[list[int]]


class ParquetTable:
    """The parts that have rows. Numbers of every type, decimals too, are read as floats."""

    def __init__(self, path: str | os.PathLike[str], wanted: Collection[str] = ()) -> None:
        """A column that only later parts have is no part of the table, unless it is `wanted`."""
        self.name = os.fspath(path)
        require("dask.dataframe", "reading Parquet tile by tile")
        try:
            self._system, root = require("fsspec", "reading Parquet").core.url_to_fs(
                os.path.expanduser(self.name)
            )
            parts = [_open_part(self._system, *each) for each in self._files(root)]
        except (OSError, ValueError, ImportError) as error:
            raise LsmError(f"cannot read {self.name} as Parquet: {one_line(error)}") from error
        self._parts = [part for part in parts if part.groups] or parts[:1]
        keys = {folded(name) for name in wanted}
        names = (
            n
            for part in self._parts
            for n in part.kinds
            if part is self._parts[0] or {folded(n), without_unit(n)} & keys
        )
        self.columns = list(dict.fromkeys(names))
        if not self.columns:
            raise LsmError(f"cannot read {self.name} as Parquet: it holds no table")
        self.times = [name for name in self.columns if self._parts[0].kinds.get(name) == "time"]
        #: The coordinates that come from a geometry.
        self.axes = self._parts[0].axes
        #: The columns that hold numbers in at least one part.
        self.numeric = [n for n in self.columns if any(part.kinds.get(n) == "number" for part in self._parts)]

    def _files(self, root: str) -> Iterator[tuple[str, str]]:
        system = self._system
        if system.isfile(root):
            yield root, os.path.basename(root)
            return
        is_folder = system.isdir(root)
        paths = sorted(
            system.find(root) if is_folder else filter(system.isfile, system.glob(root)), key=_natural
        )
        if not is_folder and not paths:
            raise FileNotFoundError("there is no such file")
        base = root.rstrip("/") if is_folder else re.split(r"[*?\[]", root)[0].rpartition("/")[0]
        left_out = []
        for path in paths:
            name = path[len(base) :].lstrip("/")
            # Spark and Dask keep their bookkeeping under such names.
            if any(each.startswith((".", "_")) and "=" not in each for each in name.split("/")):
                continue
            if _PARQUET_NAME.search(name) or system.cat_file(path, 0, 4) == b"PAR1":
                yield path, name
            elif _TABLE_NAME.search(name):
                left_out.append(name)
        if left_out:
            warn(
                f"{self.name}: only Parquet files are read, not {listed(left_out, 5)}; convert any that "
                "hold data"
            )

    @property
    def crs(self) -> str | None:
        """The CRS that the parts state."""
        return next((part.crs for part in self._parts if part.crs), None)

    def check_crs(self) -> None:
        """The parts that state a CRS must agree."""
        if conflict := _conflict({part.crs: part.name for part in self._parts if part.crs}):
            raise LsmError(f"{self.name}: {conflict}; convert all the parts to one CRS")
        if conflict := _conflict({part.geometry_crs: part.name for part in self._parts if part.geometry_crs}):
            warn(
                f"{self.name}: the geometry of {conflict}; check that the columns of coordinates are in one "
                "CRS"
            )

    def crs_of(self, names: Sequence[str]) -> str | None:
        """The CRS of these coordinates, east first: the stated one, or that of a geometry which they copy."""
        crs, part = self.crs, self._parts[0]
        if len(names) < 2:
            return None
        if part.axes:
            return crs if tuple(names[:2]) == part.axes[:2] else None
        if crs is None:
            if (
                part.geometry is None
                or not part.groups
                or not set(names[:2]) <= part.kinds.keys() - part.keys
            ):
                return None
            table = _read_groups(self._system, part, part.groups[0][:1], [part.geometry, *names[:2]])
            own = table.select(list(names[:2])).to_pandas().to_numpy(np.float64, na_value=np.nan)
            points = _positions(table[part.geometry])
            is_one = not _conflict(
                {each.geometry_crs: each.name for each in self._parts if each.geometry_crs}
            )
            if not (part.geometry_crs and is_one and points is not None and is_copy(own, points[:, :2])):
                return None
            return stated_crs(parse_crs(part.geometry_crs))
        try:
            # Of a table with both degrees and projected coordinates, the CRS describes one pair.
            fits = is_geographic(crs) == named_as_degrees(names) or not named_as_degrees(self.numeric)
        except LsmError:
            # Other programs put a remark there.
            return None
        return crs if fits else None

    def require_columns(self, names: Collection[str]) -> None:
        """Refuse a column in use that a part lacks."""
        for name in names:
            for part in self._parts if name in self.numeric else ():
                if name not in part.kinds:
                    raise LsmError(
                        f"{self.name}: the part {quoted(part.name)} has no column {quoted(name)}, only "
                        f"{listed(part.kinds)}; give all the parts the same columns, or move it out of the "
                        "folder"
                    )

    def frame(self) -> Any:
        """All the columns. Where a part lacks one, its values are missing."""
        import pandas as pd

        types = {name: "float64" if name in self.numeric else "object" for name in self.columns}
        types |= {name: _TIMES for name in self.times if name not in self.numeric}
        empty = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})
        pieces = [
            _Piece(self._system, part, groups, types)
            for part in self._parts
            for groups in part.groups or [[]]
        ]
        return require("dask.dataframe", "reading Parquet").from_map(
            _read_piece, pieces, meta=empty, enforce_metadata=False
        )


@dataclass(frozen=True)
class _Piece:
    system: Any
    part: _Part
    groups: list[int]
    types: dict[str, Any]


def _conflict(parts: dict[str, str]) -> str | None:
    """Two parts that differ in their CRS, from the name of one part for each spelling of one."""
    spellings = list(parts)
    for other in spellings[1:]:
        if not same_crs(spellings[0], other):
            return ", but ".join(
                f"{quoted(parts[crs])} is in {parse_crs(crs).name}" for crs in (spellings[0], other)
            )
    return None


def _natural(path: str) -> list[Any]:
    """So that part.2 comes before part.10."""
    return [int(each) if i % 2 else each for i, each in enumerate(re.split(r"([0-9]+)", path))]


def _open_part(system: Any, path: str, name: str) -> _Part:
    arrow, parquet = require("pyarrow", "reading Parquet"), require("pyarrow.parquet", "reading Parquet")
    try:
        with system.open(path, "rb") as stream:
            file = parquet.ParquetFile(stream)
            schema, footer = file.schema_arrow, file.metadata
    except (OSError, ValueError) as error:
        raise OSError(f"{quoted(name)} is damaged or of another format ({one_line(error)})") from error
    kinds = {
        field.name: _kind(arrow.types, field.type)
        for field in schema
        if not _INDEX_NAME.fullmatch(field.name)
    }
    keys = {key: unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", name) if key not in kinds}
    kinds |= {
        key: "number" if re.fullmatch(r"-?\d+(\.\d+)?", value) else "other" for key, value in keys.items()
    }
    groups, size = list[list[int]](), PARTITION_BYTES
    for index in range(footer.num_row_groups):
        if (group := footer.row_group(index)).num_rows:
            if (size := size + group.total_byte_size) > PARTITION_BYTES:
                groups.append([])
                size = group.total_byte_size
            groups[-1].append(index)
    attributes = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    crs, primary = attributes.get("crs"), geo.get("primary_column")
    described = geo.get("columns", {}).get(primary, {})
    # By GeoParquet's standard, no entry means WGS 84 and null means unknown.
    geometry_crs = described.get("crs", WGS84) if described else None
    geometry_crs = json.dumps(geometry_crs) if isinstance(geometry_crs, dict) else geometry_crs
    geometry = primary if described.get("encoding") == "WKB" else None
    kinds = {column: kind for column, kind in kinds.items() if column not in geo.get("columns", {})}
    axes: tuple[str, ...] = ()
    if geometry and not find_pair([column for column, kind in kinds.items() if kind == "number"]):
        has_height = "Point Z" in described.get("geometry_types", ()) and "z" not in kinds
        crs = geometry_crs and stated_crs(parse_crs(geometry_crs))
        axes = (("lon", "lat") if crs and is_geographic(crs) else ("x", "y")) + ("z",) * has_height
        if any(axis in kinds for axis in axes):
            crs, axes = attributes.get("crs"), ()
        kinds = dict.fromkeys(axes, "number") | kinds
    return _Part(path, name, kinds, keys, crs, geometry_crs, geometry, axes, groups)


def _kind(types: Any, kind: Any) -> str:
    kind = kind.value_type if types.is_dictionary(kind) else kind
    is_number = any(
        test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    )
    return "number" if is_number else "time" if types.is_timestamp(kind) or types.is_date(kind) else "other"


def _read_groups(system: Any, part: _Part, groups: list[int], names: list[str]) -> Any:
    try:
        with system.open(part.path, "rb") as stream:
            return (
                require("pyarrow.parquet", "reading Parquet")
                .ParquetFile(stream)
                .read_row_groups(groups, names)
            )
    except (OSError, ValueError) as error:
        raise LsmError(f"cannot read {part.path} as Parquet: {one_line(error)}") from error


def _positions(binary: Any) -> Floats | None:
    """x, y and z of each point, with NaN where missing, or `None` if there are other shapes."""
    shapely = require("shapely", "reading GeoParquet")
    shapes = shapely.from_wkb(binary.to_pandas().to_numpy(object, na_value=None))
    counts = shapely.get_num_coordinates(shapes)
    if (counts > 1).any():
        return None
    positions = np.full((len(shapes), 3), np.nan)
    positions[counts == 1] = shapely.get_coordinates(shapes[counts == 1], include_z=True)
    return positions


def _read_piece(piece: _Piece, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Dask passes the `columns` that a computation needs."""
    import pandas as pd

    part, names = piece.part, list(piece.types if columns is None else columns)
    stored = [name for name in names if name in part.kinds and name not in (*part.keys, *part.axes)]
    shapes = [part.geometry] if part.geometry and set(part.axes) & set(names) else []
    table = _read_groups(piece.system, part, piece.groups, stored + shapes)
    points = _positions(table[part.geometry]) if shapes else np.empty((0, 3))
    if points is None:
        raise LsmError(f"{part.path} holds shapes that are not single points; convert them to points")
    found: dict[str, Any] = {}
    index = pd.RangeIndex(table.num_rows)
    for name in names:
        if name in part.axes:
            found[name] = points[:, part.axes.index(name)]
            continue
        key = None if part.keys.get(name) == "__HIVE_DEFAULT_PARTITION__" else part.keys.get(name)
        cells = table[name].to_pandas() if name in stored else pd.Series(key, index, dtype=object)
        try:
            # Times keep their own unit and zone.
            found[name] = cells if piece.types[name] == _TIMES else cells.astype(piece.types[name])
        except (TypeError, ValueError) as error:
            raise LsmError(
                f"the column {quoted(name)} holds numbers in other parts, but not in {part.path} "
                f"({one_line(error)}); store it as numbers in every part"
            ) from None
    return pd.DataFrame(found, index)
