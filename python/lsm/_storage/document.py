"""A saved model's file, and its entries for the data and their table."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from lsm._core import storage as core
from lsm._inputs.columns import Columns
from lsm._inputs.data import Data
from lsm._inputs.roles import KINDS, Role
from lsm._runtime.atomic import atomic_write
from lsm._runtime.checks import file_name
from lsm._runtime.typing import Floats
from lsm._storage.values import Decoder, Encoder, pack_array, require, unpack_array


def write_file(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    content = core.encode(document)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.write(core.header(content))
        file.write(content)


def read_file(path: str | os.PathLike[str]) -> bytes:
    with file_name(path).open("rb") as file:
        start = file.read(len(core.SIGNATURE))
        # A foreign file, which may be huge, is read no further.
        return core.unwrap(start + file.read() if start == core.SIGNATURE else start)


def is_saved_model(path: str) -> bool:
    """By its name or its first bytes. Only a plain file is looked into, since a pipe can be read but once."""
    file = file_name(path)
    if file.suffix.lower() == ".lsm":
        return True
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(len(core.SIGNATURE)) == core.SIGNATURE


def write_data(data: Data, errors: Floats | None) -> dict[str, Any]:
    """`errors` is what the model stores as `error_variance`."""
    roles, censoring = data.columns.roles, data.censoring
    return {
        "data": {
            "geometry": data.geometry,
            "coordinates": pack_array(data.coordinates),
            "values": pack_array(data.values),
            "covariates": pack_array(data.covariates),
            "error_variance": None if errors is None else pack_array(errors),
            **({} if censoring is None else {"censoring": pack_array(censoring.astype(np.float64))}),
        },
        "table": {
            "inputs": [*data.columns.coordinate_names, *data.columns.covariate_names],
            "input_positions": [*data.columns.coordinates, *data.columns.covariates],
            "column_count": data.columns.width,
            "column_names": data.columns.names,
            "crs": data.columns.crs,
            "value_name": data.name,
            "value_labels": Encoder(None).named("y's columns", data.labels),
            "row_positions": pack_array(data.rows),
            "row_count": data.given_rows,
            **({"east_first": True} if data.columns.overrides_names else {}),
            **({"roles": list(map(_write_role, roles))} if set(roles) - {Role()} else {}),
        },
    }


def _write_role(role: Role) -> dict[str, Any]:
    if role.kind == "class":
        return {"kind": role.kind, "labels": list(role.labels)}
    return {"kind": role.kind, **({"dates": role.dates, "zone": role.zone} if role.kind == "time" else {})}


def _read_role(stored: dict[str, Any]) -> Role:
    role = Role(
        stored["kind"], tuple(stored.get("labels", ())), stored.get("dates") is True, stored.get("zone")
    )
    is_text = all(isinstance(text, str) for text in (*role.labels, role.zone or ""))
    require(role.kind in KINDS and is_text, "a column has an unknown role")
    return role


def read_data(document: dict[str, Any]) -> Data:
    """From a document whose data the crate has checked against their table."""
    data, table = document["data"], document["table"]
    coordinates, errors = unpack_array(data["coordinates"]), data["error_variance"]
    (count, dimension), positions, names = coordinates.shape, table["input_positions"], table["column_names"]
    labels = Decoder().value(table["value_labels"])
    # Labels serve as keys.
    hash(labels)
    roles, censoring = tuple(map(_read_role, table.get("roles") or ())), data.get("censoring")
    require(len(roles) in (0, len(positions) - dimension), "the roles do not match the covariates")
    if censoring is not None:
        censoring = unpack_array(censoring)
        require(
            censoring.shape == (count,) and np.isin(censoring, (-1, 0, 1)).all(), "the censoring is wrong"
        )
    return Data(
        coordinates=coordinates,
        values=unpack_array(data["values"]),
        covariates=unpack_array(data["covariates"]),
        error_variance=np.zeros(count) if errors is None else unpack_array(errors),
        rows=unpack_array(table["row_positions"]),
        columns=Columns(
            coordinates=tuple(positions[:dimension]),
            covariates=tuple(positions[dimension:]),
            width=table["column_count"],
            names=None if names is None else tuple(names),
            geometry=data["geometry"],
            crs=table["crs"],
            is_east_first=table.get("east_first") is True,
            roles=roles,
        ),
        labels=labels,
        name=table["value_name"],
        given_rows=table["row_count"],
        censoring=None if censoring is None else censoring.astype(np.int8),
    )
