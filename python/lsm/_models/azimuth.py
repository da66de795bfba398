"""Directions as geologists, GSLIB and gstat give them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lsm._models.parameters import Free
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

_NAMES = ("azimuth", "dip", "rake")


@dataclass(frozen=True, repr=False)
class Azimuth:
    """A direction by the compass, for a model's or a field's `angle` and a variogram's `directions`.

    The three are GSLIB's `ang1`, `ang2` and `ang3`, in degrees. In a model each may be `Free(...)`. In a
    field or a variogram each may be an array, with an entry for each place or direction.

    Parameters
    ----------
    azimuth
        The direction of the first scale, clockwise from north, which is the y axis.
    dip
        How far that direction rises above the level. A negative dip points down.
    rake
        The turn of the other two scales about the first.

    Examples
    --------
    >>> import lsm
    >>> lsm.Spherical(sill=1, scale=(300, 100), angle=lsm.Azimuth(30))
    Spherical(sill=1, scale=(300, 100), angle=60)
    """

    azimuth: Any
    _: KW_ONLY
    dip: Any = 0.0
    rake: Any = 0.0

    def __post_init__(self) -> None:
        shapes = set()
        for name in _NAMES:
            if isinstance(given := getattr(self, name), Free):
                continue
            degrees = floats(name, given)
            if not np.isfinite(degrees).all() or np.asarray(given).dtype.kind in "bSU":
                raise LsmError(f"{name} must be a finite number of degrees, or Free(...), not {given!r:.60}")
            shapes.add(degrees.shape)
            object.__setattr__(self, name, degrees if degrees.ndim else float(degrees))
        if len(shapes - {()}) > 1:
            raise LsmError("azimuth, dip and rake must be single numbers, or arrays of one shape")

    def __repr__(self) -> str:
        shown = {
            name: f"{value:.6g}" if isinstance(value := getattr(self, name), float) else repr(value)
            for name in _NAMES
        }
        rest = "".join(f", {name}={shown[name]}" for name in _NAMES[1:] if shown[name] != "0")
        return f"Azimuth({shown['azimuth']}{rest})"

    def _angles(self) -> tuple[Any, Any, Any]:
        """The angle, the dip and the roll of lsm's own convention."""
        return _subtracted(90.0, self.azimuth), _subtracted(0.0, self.dip), self.rake

    @property
    def _is_level(self) -> bool:
        return not any(isinstance(turn, Free) or np.any(turn) for turn in (self.dip, self.rake))

    def _numbers(self, argument: str) -> list[Floats]:
        if any(isinstance(getattr(self, name), Free) for name in _NAMES):
            raise LsmError(f"{argument} is not fitted, so its Azimuth takes numbers, not Free(...)")
        return list(np.broadcast_arrays(*self._angles()))


def _subtracted(origin: float, value: Any) -> Any:
    if not isinstance(value, Free):
        return origin - value
    start, high, low = (None if end is None else origin - end for end in (value.start, value.low, value.high))
    return Free(start, low=low, high=high)


def model_angle(angle: Any, scale_count: int) -> Any:
    """A structure's `angle`, with an `Azimuth` put in lsm's own convention."""
    if not isinstance(angle, Azimuth):
        return angle
    if any(isinstance(each, np.ndarray) for each in angle._angles()):
        raise LsmError("a model's angle takes an Azimuth of single numbers; arrays are for a ParameterField")
    if angle._is_level:
        return angle._angles()[0]
    if scale_count == 2:
        raise LsmError(f"{angle!r} has a dip or a rake, which takes three scales, not two")
    return angle._angles()


def as_azimuth(given: Any, argument: str) -> Azimuth | None:
    """An `Azimuth`, or a list or a column of them as one of arrays. `None` for anything else."""
    if isinstance(given, Azimuth):
        return given
    is_column = getattr(given, "dtype", None) == np.dtype(object) and np.ndim(given) == 1
    if not (is_column or isinstance(given, list | tuple)) or not any(
        isinstance(each, Azimuth) for each in given
    ):
        return None
    if not all(isinstance(each, Azimuth) for each in given):
        raise LsmError(f"{argument} mixes Azimuth with other values; give each as an Azimuth")
    azimuth, dip, rake = (floats(argument, [getattr(each, name) for each in given]) for name in _NAMES)
    return Azimuth(azimuth, dip=dip, rake=rake)


def with_plain_angles(parameters: Mapping[str, Any], dimension: int) -> Mapping[str, Any]:
    """A field's parameters by name, with an `Azimuth` as the columns `angle`, `dip` and `roll`."""
    azimuth = as_azimuth(parameters.get("angle"), "angle")
    if azimuth is None:
        return parameters
    columns = dict(zip(("angle", "dip", "roll"), azimuth._numbers("a field's angle"), strict=True))
    if dimension < 3 and not azimuth._is_level:
        raise LsmError(f"angle has a dip or a rake, which takes three coordinates, not {dimension}")
    if "dip" in parameters or "roll" in parameters:
        raise LsmError("an Azimuth holds the dip and the rake too; leave out dip and roll")
    return {**parameters, **(columns if dimension == 3 else {"angle": columns["angle"]})}


def unit_vectors(azimuth: Azimuth, dimension: int) -> Floats:
    """A variogram's directions, as rows."""
    angle, down, _ = (np.radians(each).ravel() for each in azimuth._numbers("directions"))
    if dimension < 3 and down.any():
        raise LsmError(f"directions has a dip, which takes three coordinates, not {dimension}")
    level = np.cos(down)
    return np.column_stack([level * np.cos(angle), level * np.sin(angle), 0.0 - np.sin(down)])[:, :dimension]


def compass_bearing(angle: float, dip: float = 0.0, roll: float = 0.0) -> Azimuth:
    """The same axes as these angles of lsm's, with the azimuth from 0 up to 180 and the rake within ±90."""
    half_turns, azimuth = divmod(round(90 - angle, 9), 180)
    sign = -1 if half_turns % 2 else 1
    return Azimuth(azimuth, dip=0.0 - sign * dip, rake=(sign * roll + 90) % 180 - 90)
