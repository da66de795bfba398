"""Cross-validation folds made of whole blocks or squares of space."""

from __future__ import annotations

import heapq
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from lsm._core.distribution import gap_folds
from lsm._inputs.columns import find_columns
from lsm._runtime.checks import floats, seed, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import ColumnChoice, Floats, Indices, Table

# Enough blocks for the folds to come out about equal, and few enough for each to be large.
_BLOCKS_PER_FOLD = 5
# A place within this share of a block below an edge is on it, so rounding moves no gridded data.
_ON_EDGE = 1e-6


class SpatialKFold(BaseCrossValidator):
    """A splitter that deals rows to folds by their places."""

    n_splits: int
    coordinates: ColumnChoice

    def _folds(self, places: Floats, geometry: str) -> Indices:
        """The fold of each place."""
        raise NotImplementedError

    def get_n_splits(self, X: Table = None, y: Table = None, groups: Table = None) -> int:
        """The number of folds.

        Parameters
        ----------
        X, y, groups
            Ignored. scikit-learn passes them.

        Returns
        -------
        int
            `n_splits`.

        Examples
        --------
        >>> import lsm
        >>> lsm.BlockKFold(3).get_n_splits()
        3
        """
        return self.n_splits

    def split(self, X: Table, y: Table = None, groups: Table = None) -> Iterator[tuple[Indices, Indices]]:
        """Divide the rows into folds.

        Parameters
        ----------
        X
            A table of places.
        y, groups
            Ignored. scikit-learn passes them.

        Returns
        -------
        iterator of pairs of arrays
            The positions of the training rows and of the test rows, for each fold.

        Examples
        --------
        >>> import lsm
        >>> sorted(test.tolist() for _, test in lsm.BlockKFold(2, size=5).split([[0], [1], [8], [9]]))
        [[0, 1], [2, 3]]
        """
        columns, places, _ = find_columns(X, self.coordinates)
        known = ~np.isnan(places).any(axis=1)
        # scikit-learn's scorers refuse a NaN prediction, but its `cross_val_predict` refuses a row that is in
        # no fold. Both pass the same arguments, so only the caller's name tells them apart.
        needs_every_row = sys._getframe(1).f_code.co_name == "cross_val_predict"
        folds = np.full(len(places), 0 if needs_every_row else -1, np.int64)
        folds[known] = self._folds(places[known], columns.geometry)
        return (
            (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(self.n_splits)
        )


class GapKFold(SpatialKFold):
    """A scikit-learn splitter whose test rows lie as far from the rest as a map's cells lie from the data.

    This is gap-matched cross-validation (Linnenbrink et al. 2024). On survey lines and clusters it holds out
    squares of the size that matches, and on evenly scattered points single places. Rows at one place, and all
    depths of one hole, stay together. Missing coordinates are treated as in `BlockKFold`.

    Parameters
    ----------
    n_splits
        The number of folds.
    coordinates
        Columns of `X`, by name or position, if it has others too.
    random_state
        Seeds the assignment of squares to folds.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> len(fit.cross_validate(lsm.GapKFold()).rows)
    155
    """

    def __init__(
        self, n_splits: int = 10, *, coordinates: ColumnChoice = None, random_state: Any = 0
    ) -> None:
        self.n_splits = whole_number("n_splits", n_splits, low=2)
        self.coordinates = coordinates
        self.random_state = random_state

    def _folds(self, places: Floats, geometry: str) -> Indices:
        folds = np.empty(len(places), np.int64)
        for fold, rows in enumerate(gap_folds(places, geometry, self.n_splits, seed(self.random_state))):
            folds[rows] = fold
        return folds


class BlockKFold(SpatialKFold):
    """A scikit-learn splitter that holds out whole blocks of space (Roberts et al. 2017).

    Random folds leave each test point beside a training point, and so understate the errors in
    gaps. Here the blocks are assigned at random to folds of about equal numbers of rows. A row
    with a missing coordinate is never held out, except by `cross_val_predict`, which gives it NaN.

    Parameters
    ----------
    n_splits
        The number of folds.
    size
        A block's side, or one for each coordinate, in the coordinates' own units. Make it about as
        wide as the gaps that the map must fill. By default the blocks are square, and the largest
        that give each fold five with data.
    coordinates
        Columns of `X`, by name or position, if it has others too. `fit.cross_validate` passes the
        coordinates alone, so there it is not needed.
    random_state
        Seeds the assignment of blocks to folds.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> len(fit.cross_validate(lsm.BlockKFold(5, size=500)).rows)
    155
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        size: float | Sequence[float] | None = None,
        coordinates: ColumnChoice = None,
        random_state: Any = 0,
    ) -> None:
        self.n_splits = whole_number("n_splits", n_splits, low=2)
        self.size = size
        self.coordinates = coordinates
        self.random_state = random_state

    def _folds(self, places: Floats, geometry: str) -> Indices:
        return self._assign(self._blocks(places) if len(places) else np.empty(0, np.int64))

    def _blocks(self, places: Floats) -> Indices:
        offsets = places - places.min(axis=0)
        if self.size is not None:
            sides = floats("size", self.size)
            if sides.shape not in ((), places.shape[1:]) or not (sides > 0).all():
                raise LsmError(
                    f"size must be a positive length, or one for each coordinate, not {self.size!r}"
                )
            return _number_blocks(offsets / sides)
        wanted = min(_BLOCKS_PER_FOLD * self.n_splits, len(np.unique(places, axis=0)))
        offsets, across = offsets / (offsets.max() or 1.0), 1
        while (blocks := _number_blocks(offsets * across)).max() + 1 < wanted and across < 2**50:
            across += 1 + across // 8
        return blocks

    def _assign(self, blocks: Indices) -> Indices:
        counts = np.bincount(blocks)
        if len(counts) < self.n_splits:
            raise LsmError(
                f"X fills only {len(counts)} blocks, fewer than the {self.n_splits} folds; lower size"
            )
        # Crowded blocks go first, in a loosely shuffled order, so that small ones can even out the folds.
        order = np.argsort(
            -counts * np.random.default_rng(seed(self.random_state)).uniform(1, 2, len(counts))
        )
        loads, folds = [(0, fold) for fold in range(self.n_splits)], np.empty(len(counts), np.int64)
        for block, count in zip(order.tolist(), counts[order].tolist(), strict=True):
            load, lightest = loads[0]
            heapq.heapreplace(loads, (load + count, lightest))
            folds[block] = lightest
        return folds[blocks]


def _number_blocks(offsets: Floats) -> Indices:
    """Each place's block, counted among those with data. `offsets` are in blocks from the low corner."""
    # The far edge belongs to the last block, which would otherwise be followed by a sliver.
    last = np.maximum(np.ceil(offsets.max(axis=0) - _ON_EDGE) - 1, 0)
    numbers = np.zeros(len(offsets), np.int64)
    for cells in np.minimum(np.floor(offsets + _ON_EDGE), last).T:
        along = np.unique(cells, return_inverse=True)[1]
        numbers = np.unique(numbers * len(offsets) + along, return_inverse=True)[1]
    return numbers
