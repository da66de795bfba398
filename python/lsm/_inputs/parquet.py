"""A Parquet file, folder or pattern as one Dask DataFrame, checked against the footers of all its parts."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from lsm._inputs.crs import parse_crs, same_crs
from lsm._inputs.names import folded, without_unit
from lsm._inputs.wording import listed, one_line, quoted
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require

if TYPE_CHECKING:
    import pandas as pd

#: Row groups are read together up to about this size.
PARTITION_BYTES = 32 * 2**20
_PARQUET_NAME = re.compile(r"\.(parquet|parq|pq)(\.\w+)?$", re.IGNORECASE)
_TABLE_NAME = re.compile(r"\.(csv|tsv|xlsx?|feather|arrow|orc|gpkg|shp|geojson|zip|gz)$", re.IGNORECASE)
#: An index with no name is stored under one such as __index_level_0__.
_INDEX_NAME = re.compile(r"__.*index.*__")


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

    def stated_crs(self) -> str | None:
        """The CRS of the parts that state one, which must agree."""
        if conflict := _conflict({part.crs: part.name for part in self._parts if part.crs}):
            raise LsmError(f"{self.name}: {conflict}; convert all the parts to one CRS")
        if conflict := _conflict({part.geometry_crs: part.name for part in self._parts if part.geometry_crs}):
            warn(
                f"{self.name}: the geometry of {conflict}; check that the columns of coordinates are in one "
                "CRS"
            )
        return next((part.crs for part in self._parts if part.crs), None)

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
    geometry_crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
    return _Part(
        path, name, kinds, keys, attributes.get("crs"), geometry_crs and json.dumps(geometry_crs), groups
    )


def _kind(types: Any, kind: Any) -> str:
    kind = kind.value_type if types.is_dictionary(kind) else kind
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return "number" if is_number else "time" if types.is_timestamp(kind) or types.is_date(kind) else "other"


def _read_piece(piece: _Piece, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Dask passes the `columns` that a computation needs."""
    import pandas as pd

    part, names = piece.part, list(piece.types if columns is None else columns)
    stored = [name for name in names if name in part.kinds and name not in part.keys]
    try:
        with piece.system.open(part.path, "rb") as stream:
            table = (
                require("pyarrow.parquet", "reading Parquet")
                .ParquetFile(stream)
                .read_row_groups(piece.groups, stored)
            )
    except (OSError, ValueError) as error:
        raise LsmError(f"cannot read {part.path} as Parquet: {one_line(error)}") from error
    found, index = {}, pd.RangeIndex(table.num_rows)
    for name in names:
        key = None if part.keys.get(name) == "__HIVE_DEFAULT_PARTITION__" else part.keys.get(name)
        cells = table[name].to_pandas() if name in stored else pd.Series(key, index, dtype=object)
        try:
            found[name] = cells.astype(piece.types[name])
        except (TypeError, ValueError) as error:
            raise LsmError(
                f"the column {quoted(name)} holds numbers in other parts, but not in {part.path} "
                f"({one_line(error)}); store it as numbers in every part"
            ) from None
    return pd.DataFrame(found, index)
