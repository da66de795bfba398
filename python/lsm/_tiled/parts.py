"""The data in parts, from which the tiles are cut. No part is empty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from lsm._inputs.data import Data
from lsm._runtime.typing import Indices
from lsm._tiled.layout import Layout
from lsm._tiled.runners import Runner


class Part(Data):
    """Rows in any order, whose size Dask can see."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self.row_wise.values())


@dataclass(frozen=True)
class Parts:
    runner: Runner
    handles: list[Any]
    #: What to add to each part's `rows` for their positions in the caller's table.
    offsets: list[int]
    #: All the rows, or else a sample that has the outermost places.
    data: Data
    count: int

    def ask(self, function: Callable[[Data], Any]) -> list[Any]:
        return self.runner.results([(function, handle) for handle in self.handles])

    def cut(self, layout: Layout, counts: Indices) -> list[list[Any]]:
        """For each tile, handles to its rows from each part that has any. The parts are then let go."""
        pieces = [
            [
                self.runner.hold(partial(_piece, layout.only([tile]), self.offsets[part]), self.handles[part])
                for part in np.flatnonzero(own)
            ]
            for tile, own in enumerate(counts)
        ]
        self.handles.clear()
        # Or a worker would start on a long fit while others wait for pieces of its parts.
        self.runner.wait([piece for own in pieces for piece in own])
        return pieces


def _piece(tile: Layout, offset: int, part: Data) -> Data:
    piece = part.select(next(tile.members(part.coordinates)))
    return replace(piece, rows=piece.rows + offset)


def join(template: Data, pieces: Sequence[Data]) -> Data:
    arrays: Any = {
        name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in template.row_wise
    }
    return replace(template, **arrays)


def as_part(data: Data) -> Part:
    return Part(**{field.name: getattr(data, field.name) for field in fields(data)})


def from_memory(runner: Runner, data: Data) -> Parts:
    width = data.dimension + data.values.shape[1] + data.covariates.shape[1] + 2
    step = runner.batch(len(data), 8 * width)
    handles = [
        runner.hold(partial(as_part, data.select(slice(start, start + step))))
        for start in range(0, len(data), step)
    ]
    return Parts(runner, handles, [0] * len(handles), data, len(data))
