"""The limits of a moving neighbourhood."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from lsm._core import kriging as core
from lsm._runtime.checks import positive_number, whole_number
from lsm._runtime.errors import LsmError, check_choice

# The largest moving neighbourhood that the crate solves.
_MOST_POINTS = 1000


@dataclass(frozen=True, repr=False)
class Neighborhood:
    """A search neighbourhood, as in GSLIB and gstat, for an estimator's `neighbors`.

    A target with too few points gets NaN, and a warning says how many did.

    Parameters
    ----------
    count
        The most points, up to 1,000: the nearest under the model's anisotropy of those that the other
        limits leave.
    radius
        The search radius: the longest plain distance to a point, in the coordinates' units, or kilometres on
        the sphere.
    per_sector
        The most points from each quadrant around the target: each octant in 3-D, and each side on a line.
    min_points
        The fewest points from which a target is predicted.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> search = lsm.Neighborhood(24, radius=500, per_sector=6, min_points=4)
    >>> fit = lsm.Kriging(neighbors=search).fit(soil[["x", "y"]], soil["zinc"])
    """

    count: int | None = None
    _: KW_ONLY
    radius: float | None = None
    per_sector: int | None = None
    min_points: int = 1

    def __post_init__(self) -> None:
        if self.count is None and self.radius is None and self.per_sector is None:
            raise LsmError('a Neighborhood needs a count, a radius or per_sector; or use neighbors="all"')
        self._to_core()

    def _to_core(self) -> core.Neighborhood:
        count, per_sector = (
            None if value is None else whole_number(name, value, high=_MOST_POINTS)
            for name, value in (("count", self.count), ("per_sector", self.per_sector))
        )
        radius = None if self.radius is None else positive_number("radius", self.radius)
        fewest = whole_number("min_points", self.min_points, high=count or _MOST_POINTS)
        return core.Neighborhood(count, radius, per_sector, fewest)

    def __repr__(self) -> str:
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return f"Neighborhood({', '.join(f'{name}={getattr(self, name)}' for name in given)})"


def native_neighbors(neighbors: Any) -> str | int | core.Neighborhood:
    if isinstance(neighbors, Neighborhood):
        return neighbors._to_core()
    if isinstance(neighbors, str):
        check_choice("neighbors, unless it is a count or a Neighborhood,", neighbors, ["auto", "all"])
        return neighbors
    return whole_number("neighbors", neighbors)
