"""The directions of a variogram, from any of the ways to give them."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lsm._core import defaults
from lsm._models.azimuth import Azimuth, as_azimuth, unit_vectors
from lsm._runtime.checks import is_number, whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

DirectionChoice: TypeAlias = int | ArrayLike | Azimuth | Sequence[Azimuth] | None

# One for every half degree.
MAX_DIRECTIONS = 360


@dataclass(frozen=True, eq=False)
class Directions:
    #: Unit vectors as rows, or `None` for all directions at once.
    vectors: Floats | None
    tolerance: float
    #: Whether they were given as azimuths, and so should be shown as such.
    by_azimuth: bool

    @property
    def triples(self) -> list[tuple[float, ...]]:
        return [] if self.vectors is None else [(*vector, 0.0, 0.0)[:3] for vector in self.vectors.tolist()]


def read_directions(directions: DirectionChoice, tolerance: Any, dimension: int) -> Directions:
    if tolerance is not None and not is_number(tolerance):
        raise LsmError(f"tolerance must be from 0 to 90 degrees, not {tolerance!r}")
    vectors, usual = _vectors(directions, dimension)
    return Directions(
        vectors if len(vectors) else None,
        usual if tolerance is None else float(tolerance),
        as_azimuth(directions, "directions") is not None,
    )


def _vectors(directions: Any, dimension: int) -> tuple[Floats, float]:
    """Unit vectors as rows, and the tolerance that suits them."""
    if directions is None:
        return np.empty((0, dimension)), 90.0
    if dimension == 1:
        raise LsmError("directions needs 2 or 3 coordinates, but X has 1: leave it out")
    if (azimuth := as_azimuth(directions, "directions")) is not None:
        directions = unit_vectors(azimuth, dimension)
    if isinstance(directions, numbers.Integral):
        count = whole_number("directions, unless it is a list,", directions, high=MAX_DIRECTIONS)
        level = _vectors(np.arange(count) * 180 / count, dimension)[0]
        return np.vstack([level, np.eye(3)[2]]) if dimension == 3 else level, 90 / count
    advice = f"directions must be a count, a list of angles in degrees, or rows of {dimension} numbers"
    try:
        vectors = np.atleast_1d(np.array(directions, float))
    except (TypeError, ValueError):
        raise LsmError(f"{advice}, not {directions!r}") from None
    if not (vectors.size and np.isfinite(vectors).all()):
        raise LsmError(f"{advice}, with at least one and all finite")
    if vectors.ndim == 1:
        turns = np.radians(vectors)
        vectors = np.column_stack([np.cos(turns), np.sin(turns), np.zeros_like(turns)])[:, :dimension]
    if vectors.shape[1:] != (dimension,) or not vectors.any(axis=1).all():
        raise LsmError(f"{advice} that are not all zero")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True), defaults.TOLERANCE
