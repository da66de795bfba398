"""A grid's covariates at places that are not its cells' centres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsm._grids.grid import Grid
from lsm._inputs.crs import wrap_longitudes
from lsm._runtime.typing import Floats

# A place this far beyond the grid's edge, in cells, is on it.
_EDGE = 1e-6


def covariates_at(grid: Grid, given: Mapping[Any, Any] | None, places: Floats) -> Floats:
    """As `Grid.covariates`. An array gives each place the value of its cell, and NaN beyond the grid."""
    return _Scattered(grid.axes, grid.spacing, grid.columns, places=places).covariates(given, places)


@dataclass(frozen=True)
class _Scattered(Grid):
    places: Floats = field(kw_only=True)

    def shaped(self, name: str, array: Any) -> Any:
        if array.shape in ((), (len(self.places),)):
            return array
        cells, low = super().shaped(name, array), np.array([axis[0] for axis in self.axes])
        low, places, counts = low - np.divide(self.spacing, 2), self.places.copy(), np.array(self.shape[::-1])
        if self.columns.geometry == "sphere":
            places[:, 0] = wrap_longitudes(places[:, 0], low[0])
        positions = (places - low) / self.spacing
        inside = ((positions > -_EDGE) & (positions < counts + _EDGE)).all(axis=1)
        own = cells[tuple(np.clip(positions, 0, counts - 1).astype(np.int64).T[::-1])]
        return np.where(inside, own, np.nan)
