"""Models of space and time. `h` is the spatial lag and `u` the time lag; dates count in days."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lsm._core import model as spatial, space_time as core
from lsm._models.families import Exponential, model_from_core
from lsm._models.model import Model, Nugget, optional_spec, set_frozen
from lsm._models.parameters import Parameter, checked
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table

_LARGEST = sys.float_info.max
_OPEN = Exponential() + Nugget()


@dataclass(frozen=True, repr=False, kw_only=True)
class SpaceTimeModel:
    """What the space-time models share. They are immutable, and whatever they leave open is fitted.

    Parameters
    ----------
    space, time
        The models of the spatial lag and of the time lag.

    Examples
    --------
    >>> import lsm
    >>> lsm.Separable(space=lsm.Spherical(scale=30), time=lsm.Exponential(sill=1)).space
    Spherical(scale=30)
    """

    space: Model = _OPEN
    time: Model = _OPEN

    def __post_init__(self) -> None:
        for name in ("space", "time", "joint"):
            part = getattr(self, name, _OPEN)
            if not isinstance(part, Model):
                raise LsmError(
                    f"{name} must be a model such as lsm.Exponential() + lsm.Nugget(), or lsm.Nugget(0) for "
                    f"none, not {part!r}"
                )
            if not part._has_covariance:
                raise LsmError(
                    f"{name} needs a sill, which Linear and Power lack; use Exponential with a long scale"
                )
        if any(isinstance(structure.scale, tuple) for structure in self.time.structures):
            raise LsmError("time has one axis, so give its structures one scale each")

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arguments = ", ".join(f"{name}={_show(value)}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({arguments})"

    def _to_spec(self) -> core.SpaceTimeSpec:
        raise NotImplementedError

    @property
    def _is_complete(self) -> bool:
        return self._to_spec().complete() is not None

    def variogram(self, distances: Table, time_lags: Table) -> Floats:
        """The semivariance across each distance and time lag. It is 0 where both are.

        Parameters
        ----------
        distances
            Taken along each structure's longest scale, and as if there were no drift.
        time_lags
            In the units of the time, or in days. They are broadcast against `distances`.

        Returns
        -------
        array
            The semivariances, with NaN for a missing lag.

        Examples
        --------
        >>> import lsm
        >>> model = lsm.Separable(space=lsm.Spherical(sill=2, scale=30), time=lsm.Spherical(sill=1, scale=4))
        >>> model.variogram([0, 15, 15], [0, 0, 4])
        array([0.   , 1.375, 2.   ])
        """
        if (model := self._to_spec().complete()) is None:
            raise LsmError(f"{self!r} leaves some parameter open; give numbers, or fit the model first")
        given = finite_or_missing("distances", distances), finite_or_missing("time_lags", time_lags)
        try:
            across, between = np.broadcast_arrays(*given)
        except ValueError:
            raise LsmError(
                f"distances and time_lags have shapes {given[0].shape} and {given[1].shape}; give a time lag "
                "for each distance, or one for all"
            ) from None
        found = np.reshape(model.variogram(across.flatten(), between.flatten()), across.shape)
        return np.where(np.isnan(across + between), np.nan, found)


@dataclass(frozen=True, repr=False, kw_only=True)
class SumMetric(SpaceTimeModel):
    """`space(h) + time(u) + joint(√(|h − drift · u|² + (speed · u)²))`: the most flexible space-time model.

    Parameters
    ----------
    space
        What lasts. Its nugget is each station's own offset.
    time
        What all places share. Its nugget is a shock that is common to a date.
    joint
        What changes in both space and time. Its nugget is the noise of each observation. Each of the three
        is by default an exponential and a nugget, to be fitted; `Nugget(0)` leaves it out.
    speed
        The distance that counts as much as one unit of time, or one day: gstat's `stAni`. Under anisotropy
        it is along the longest scale. A tuple gives each of `joint`'s structures its own. `None` is fitted.
    drift
        The velocity with which the joint structures move: a number or `Free()` for each coordinate, or one
        such tuple for each structure. On the sphere it is east and north, in kilometres. `None` for none.

    Examples
    --------
    >>> import lsm
    >>> model = lsm.SumMetric(
    ...     space=lsm.Exponential(sill=1, scale=30),
    ...     time=lsm.Exponential(sill=0.5, scale=3),
    ...     joint=lsm.Exponential(sill=0.8, scale=20) + lsm.Nugget(0.1),
    ...     speed=5,
    ... )
    >>> model.variogram([10, 0], [0, 1]).round(2)
    array([0.7 , 0.42])
    """

    joint: Model = _OPEN
    speed: Parameter | Sequence[Parameter] = None
    drift: Sequence[Parameter] | Sequence[Sequence[Parameter]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given: Any = self.speed
        speeds = tuple(
            checked("speed", each, sys.float_info.min, _LARGEST, "a positive number")
            for each in (given if _is_list(given) else [given])
        )
        drifts = self._drifts()
        count = len(self.joint.structures)
        for name, found in (("speed", speeds), ("drift", drifts or speeds[:1])):
            if len(found) not in (1, count or 1):
                raise LsmError(
                    f"{name} takes one entry, or one for each of joint's {count} structures, not {len(found)}"
                )
        set_frozen(
            self,
            speed=speeds[0] if len(speeds) == 1 else speeds,
            drift=drifts[0] if len(drifts) == 1 else drifts or None,
        )

    def _drifts(self) -> tuple[tuple[Parameter, ...], ...]:
        given: Any = self.drift
        if given is None:
            return ()
        vectors = list(given) if _is_list(given) and all(map(_is_list, given)) else [given]
        if not vectors or not all(_is_list(vector) and 1 <= len(vector) <= 3 for vector in vectors):
            raise LsmError(
                "drift must have a number or Free() for each coordinate, such as (lsm.Free(), lsm.Free()), "
                f"not {given!r}"
            )
        return tuple(
            tuple(checked("drift", each, -_LARGEST, _LARGEST, "made of finite numbers") for each in vector)
            for vector in vectors
        )

    def _to_spec(self) -> core.SpaceTimeSpec:
        speeds = self.speed if isinstance(self.speed, tuple) else (self.speed,)
        parts = self.space._to_spec(), self.time._to_spec(), self.joint._to_spec()
        return core.SpaceTimeSpec.sum_metric(*parts, speeds, self._drifts())


@dataclass(frozen=True, repr=False, kw_only=True)
class ProductSum(SpaceTimeModel):
    """`space(h) + time(u) + k · space(h) · time(u)`, where both are covariances.

    Parameters
    ----------
    space, time
        By default an exponential and a nugget each, to be fitted. `k` times the product of their nuggets is
        the noise of each observation.
    k
        The weight of the product. `None` is fitted.

    Examples
    --------
    >>> import lsm
    >>> space, time = lsm.Spherical(sill=1, scale=30), lsm.Spherical(sill=0.5, scale=3)
    >>> lsm.ProductSum(space=space, time=time, k=0.7).variogram([50, 50], [0, 5])
    array([1.35, 1.85])
    """

    k: Parameter = None

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(self, k=checked("k", self.k, 0.0, _LARGEST, "a finite number that is not negative"))

    def _to_spec(self) -> core.SpaceTimeSpec:
        return core.SpaceTimeSpec.product_sum(self.space._to_spec(), self.time._to_spec(), self.k)


@dataclass(frozen=True, repr=False, kw_only=True)
class Separable(SpaceTimeModel):
    """`space(h) · time(u)`, where both are covariances.

    Parameters
    ----------
    space, time
        By default an exponential and a nugget each, to be fitted. The product of their nuggets is the noise
        of each observation. Where all their variances are fitted, those of `time` sum to 1.

    Examples
    --------
    >>> import lsm
    >>> space, time = lsm.Spherical(sill=2, scale=30), lsm.Spherical(sill=1, scale=3)
    >>> lsm.Separable(space=space, time=time).variogram([15, 50], 0)
    array([1.375, 2.   ])
    """

    def _to_spec(self) -> core.SpaceTimeSpec:
        return core.SpaceTimeSpec.separable(self.space._to_spec(), self.time._to_spec())


def space_time_from_core(native: core.SpaceTimeModel) -> SpaceTimeModel:
    space, time = model_from_core(native.space), model_from_core(native.time)
    if (metric := native.metric) is not None:
        joint, speeds, drifts = metric
        return SumMetric(
            space=space, time=time, joint=model_from_core(joint), speed=speeds, drift=drifts or None
        )
    if native.k is not None:
        return ProductSum(space=space, time=time, k=native.k)
    return Separable(space=space, time=time)


def either_spec(model: object) -> tuple[spatial.ModelSpec | None, core.SpaceTimeSpec | None]:
    """An estimator's `model`, as a spatial or a space-time one."""
    return (None, model._to_spec()) if isinstance(model, SpaceTimeModel) else (optional_spec(model), None)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))}{',' * (len(value) == 1)})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
