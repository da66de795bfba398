"""The families of correlation functions. `h` is the lag in units of the scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, overload

import numpy as np

from lsm._core import model as core
from lsm._models.model import Model, Structure, combine
from lsm._models.parameters import Parameter
from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats

_Axes: TypeAlias = Parameter | Sequence[Parameter]


class _Shape:
    """Names a family's shape parameter, and reads it."""

    def __set_name__(self, family: type[Structure], name: str) -> None:
        family._shape_name = name

    @overload
    def __get__(self, structure: None, family: type | None = None, /) -> _Shape: ...

    @overload
    def __get__(self, structure: Structure, family: type | None = None, /) -> Parameter: ...

    def __get__(self, structure: Structure | None, family: type | None = None, /) -> _Shape | Parameter:
        return self if structure is None else structure._shape


class Exponential(Structure):
    """`exp(−h)`: a rough field. Valid in any dimension."""


class Gaussian(Structure):
    """`exp(−h²)`: a very smooth field, best used with a `Nugget`. Valid in any dimension."""


class Matern(Structure):
    """`2^(1−ν)/Γ(ν) · t^ν K_ν(t)` with `t = √(2ν) h`: smoother as `nu` grows. Valid in any dimension."""

    #: The smoothness.
    nu = _Shape()

    def __init__(
        self, nu: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Axes = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(nu)


class Stable(Structure):
    """`exp(−h^power)`, for `power` up to 2: the powered exponential. Valid in any dimension."""

    #: The exponent.
    power = _Shape()

    def __init__(
        self, power: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Axes = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(power)


class Cauchy(Structure):
    """`(1 + h²)^(−decay)`: the rational quadratic. Valid in any dimension."""

    #: How fast the tail falls.
    decay = _Shape()

    def __init__(
        self, decay: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Axes = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(decay)


class Spherical(Structure):
    """`1 − 1.5h + 0.5h³` up to `h = 1`. Valid in up to 3 dimensions."""

    _compact = True


class Cubic(Structure):
    """`1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷` up to `h = 1`. Valid in up to 3 dimensions."""

    _compact = True


class Circular(Structure):
    """`(2/π)(acos h − h√(1 − h²))` up to `h = 1`. Valid in up to 2 dimensions."""

    _compact = True


class Wave(Structure):
    """`sin(h)/h`: a hole effect. Valid in up to 3 dimensions."""


class Bessel(Structure):
    """`2^α Γ(α+1) J_α(h)/h^α` with α the `order`: a hole effect. Valid in up to `2α + 2` dimensions."""

    #: The order of the Bessel function.
    order = _Shape()

    def __init__(
        self, order: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Axes = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(order)


class Linear(Structure):
    """The variogram `sill · h`. It has no covariance, so it needs an unknown mean."""

    _bounded = False


class Power(Structure):
    """The variogram `sill · h^power`, for `power` below 2. Like `Linear`, it has no covariance."""

    #: The exponent.
    power = _Shape()
    _bounded = False

    def __init__(
        self, power: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Axes = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(power)


class Custom(Structure):
    """Your own correlation function of `h`, tabulated once so that it runs at full speed.

    `function` may take arrays or single numbers. It must be 1 at 0 and positive definite in up to
    `dimension` dimensions, or in all of them if that is `None`. It is taken as 0 beyond `h` = 4,096.
    """

    _table: bytes
    _dimension: int | None

    def __init__(
        self,
        function: Callable[[Any], Any],
        *,
        sill: Parameter = None,
        scale: _Axes = None,
        angle: _Axes = None,
        dimension: int | None = None,
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        if not callable(function):
            raise LsmError(f"Custom needs a function of the scaled distance, not {function!r}")
        highest = None if dimension is None else whole_number("dimension", dimension)
        self.__dict__.update(_table=_evaluate(function, core.custom_nodes()).tobytes(), _dimension=highest)
        probes = np.geomspace(1e-4, 1e4, 500)
        errors = np.abs(self._with(sill=1.0, scale=1.0).covariance(probes) - _evaluate(function, probes))
        if errors.max() > 1e-3:
            warn(
                f"the Custom function's table is off by {errors.max():.2g} "
                f"near h = {probes[errors.argmax()]:.3g}"
            )

    @property
    def _family(self) -> Any:
        return {
            "Custom": {"values": np.frombuffer(self._table).tolist(), "highest_dimension": self._dimension}
        }

    def _key(self) -> tuple[Any, ...]:
        return (*super()._key(), self._table, self._dimension)


def _evaluate(function: Callable[[Any], Any], distances: Floats) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        try:
            values = function(distances.copy())
        except (TypeError, ValueError):
            values = None
        if np.shape(values) != distances.shape:
            values = [function(distance) for distance in distances.tolist()]
    return floats("the Custom function's result", values)


FAMILIES: dict[str, type[Structure]] = {
    family.__name__: family
    for family in (
        Exponential,
        Gaussian,
        Matern,
        Stable,
        Cauchy,
        Spherical,
        Cubic,
        Circular,
        Wave,
        Bessel,
        Linear,
        Power,
    )
}


def structure_of(family: Any) -> Structure:
    """A structure of the native `family`, with everything open."""
    if isinstance(family, str):
        return FAMILIES[family]()
    table, blank = family["Custom"], Custom.__new__(Custom)
    Structure.__init__(blank)
    return blank._with(_table=np.array(table["values"]).tobytes(), _dimension=table["highest_dimension"])


def structure_from_core(stored: dict[str, Any]) -> Structure:
    scales, angles = stored["anisotropy"]["scales"], stored["anisotropy"]["angles"]
    blank = structure_of(stored["family"])
    return blank._with(
        sill=stored["sill"],
        scale=tuple(scales) if len(scales) > 1 else scales[0],
        angle=(None, angles[0], tuple(angles))[len(scales) - 1],
        _shape=0.0 if blank._shape_name is None else stored["shape"],
    )


def model_from_core(stored: dict[str, Any]) -> Model:
    return combine(tuple(map(structure_from_core, stored["structures"])), stored["nugget"])
