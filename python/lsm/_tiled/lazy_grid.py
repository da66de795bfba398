"""The blocks of a lazy grid, blended from the tiles that meet them."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsm._distributions.native import normal
from lsm._grids.grid import Grid
from lsm._grids.lazy import BlockPredictor, task
from lsm._inputs.screening import already_screened
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats
from lsm._tiled.blending import Mixture, Share
from lsm._tiled.layout import Layout
from lsm._tiled.tile import Tile, some_of


def by_tiles(
    layout: Layout, tiles: list[Any], columns: tuple[int, ...], include_noise: bool
) -> BlockPredictor:
    """A task for each tile that a block meets, so that the tiles stay where they are."""

    def predict(part: Grid, covariates: Any) -> Any:
        shares = [
            task(_predict_share, part, layout.only([index]), include_noise)(covariates, tiles[index])
            for index in layout.touching(*part.corners())
        ]
        return task(_blend_block, part.shape, columns)(*shares)

    return predict


def _predict_share(
    part: Grid, own: Layout, include_noise: bool, covariates: dict[str, Any], tile: Tile
) -> list[Share]:
    with running(progress=False), already_screened():
        points = part.points(2 * tile.fit._data.values.shape[1])
        places, known, _ = tile.fit._places(
            part.masked(points), part.covariates(covariates, points), *part.block
        )
        shares = []
        for _, rows, weights in own.weights(places.coordinates):
            (distribution,) = tile.distributions([some_of(places, rows)], include_noise)
            shares.append(Share(known[rows], weights, normal(distribution.mean, distribution.std)))
    return shares


def _blend_block(shape: tuple[int, ...], columns: tuple[int, ...], *found: list[Share]) -> Floats:
    shares = [share for each in found for share in each]
    mixture = Mixture((int(np.prod(shape)), *columns), shares)
    stack = np.full((2, *mixture.mean.shape), np.nan)
    for share in shares:
        stack[:, share.rows] = mixture.mean[share.rows], mixture.std[share.rows]
    return stack.reshape(2, *shape, *columns)
