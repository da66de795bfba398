"""A fitted `Tiled` in a saved model: its layout, and each tile as a whole model of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import clone

from lsm._storage.layout import require
from lsm._storage.values import pack_array, unpack_array
from lsm._tiled.layout import Layout, Space
from lsm._tiled.runners import Runner
from lsm._tiled.tile import Tile

_ARRAYS = ("low", "high", "reach", "band")


def write(fit: Any) -> dict[str, Any]:
    layout = fit._layout
    return {
        "space": layout.space.kind,
        "center": list(layout.space.center),
        **{name: pack_array(getattr(layout, name)) for name in _ARRAYS},
        "count": fit._count,
        "tiles": fit._each_tile(_document),
    }


def _document(tile: Tile) -> dict[str, Any]:
    from lsm._storage.document import to_document

    return to_document(tile.fit)


def restore(fit: Any, stored: dict[str, Any]) -> None:
    from lsm._storage.document import from_document

    require(all(each["estimator"] != "Tiled" for each in stored["tiles"]), "a tile is tiled")
    tiles, data = [from_document(each) for each in stored["tiles"]], fit._data
    require({_form(each._data) for each in tiles} == {_form(data)}, "the tiles do not match their table")
    longitude, latitude = stored["center"]
    space = Space(stored["space"], (longitude, latitude))
    require((space.kind == "sphere") == (data.geometry == "sphere"), "the tiles are in another space")
    low, high, reach, band = (unpack_array(stored[name]) for name in _ARRAYS)
    layout, shape = (
        Layout(space, low, high, reach, band),
        (len(tiles), space.embed(data.coordinates).shape[1]),
    )
    require(
        low.shape == high.shape == shape
        and reach.shape == band.shape == (2, *shape)
        and ((low < high) & (band > 0) & (band <= reach) & np.isfinite(reach)).all()
        and layout.fills_space(),
        "the tiles do not fill their space",
    )
    require(len(data) <= stored["count"] <= data.given_rows, "the count of rows does not match the table")
    fit.estimator, fit._layout, fit._runner = clone(tiles[0]), layout, Runner()
    fit._handles, fit._count = list(map(Tile, tiles)), stored["count"]
    fit._take_stock()


def _form(data: Any) -> tuple[Any, ...]:
    return data.geometry, data.dimension, data.covariates.shape[1], data.values.shape[1], data.labels is None
