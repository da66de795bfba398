"""The families of correlation functions. `h` is the lag in units of the scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, overload

import numpy as np

from lsm._core import model as core
from lsm._models.azimuth import Azimuth
from lsm._models.model import Model, Structure, combine, set_frozen
from lsm._models.parameters import Parameter
from lsm._runtime.checks import floats, whole_number
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats

_Axes: TypeAlias = Parameter | Sequence[Parameter]
_Angle: TypeAlias = _Axes | Azimuth

# An error in a tabulated correlation that could show in a prediction's third digit.
_TABLE_TOLERANCE = 1e-3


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
    """`exp(−h)`: a rough field. Valid in any dimension.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Exponential(sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.607, 0.135])
    """


class Gaussian(Structure):
    """`exp(−h²)`: a very smooth field, best used with a `Nugget`. Valid in any dimension.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Gaussian(sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.779, 0.018])
    """


class Matern(Structure):
    """`2^(1−ν)/Γ(ν) · t^ν K_ν(t)` with `t = √(2ν) h`: smoother as `nu` grows. Valid in any dimension.

    Parameters
    ----------
    nu
        The smoothness ν. At 0.5 the family is the exponential.
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Matern(1.5, sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.785, 0.14 ])
    """

    #: The smoothness.
    nu = _Shape()

    def __init__(
        self, nu: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Angle = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(nu)


class Stable(Structure):
    """`exp(−h^power)`, for `power` up to 2: the powered exponential. Valid in any dimension.

    Parameters
    ----------
    power
        The exponent. At 1 the family is the exponential, and at 2 the Gaussian.
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Stable(1.5, sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.702, 0.059])
    """

    #: The exponent.
    power = _Shape()

    def __init__(
        self, power: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Angle = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(power)


class Cauchy(Structure):
    """`(1 + h²)^(−decay)`: the rational quadratic. Valid in any dimension.

    Parameters
    ----------
    decay
        How fast the tail falls.
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Cauchy(2, sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.  , 0.64, 0.04])
    """

    #: How fast the tail falls.
    decay = _Shape()

    def __init__(
        self, decay: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Angle = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(decay)


class Spherical(Structure):
    """`1 − 1.5h + 0.5h³` up to `h = 1`. Valid in up to 3 dimensions.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Spherical(sill=1, scale=10).covariance([0, 5, 20]).round(2)
    array([1.  , 0.31, 0.  ])
    """

    _compact = True


class Cubic(Structure):
    """`1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷` up to `h = 1`. Valid in up to 3 dimensions.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Cubic(sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.  , 0.24, 0.  ])
    """

    _compact = True


class Circular(Structure):
    """`(2/π)(acos h − h√(1 − h²))` up to `h = 1`. Valid in up to 2 dimensions.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Circular(sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.391, 0.   ])
    """

    _compact = True


class Wave(Structure):
    """`sin(h)/h`: a hole effect. Valid in up to 3 dimensions.

    Parameters
    ----------
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Wave(sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.959, 0.455])
    """


class Bessel(Structure):
    """`2^α Γ(α+1) J_α(h)/h^α` with α the `order`: a hole effect. Valid in up to `2α + 2` dimensions.

    Parameters
    ----------
    order
        The order α of the Bessel function.
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Bessel(1, sill=1, scale=10).covariance([0, 5, 20]).round(3)
    array([1.   , 0.969, 0.577])
    """

    #: The order of the Bessel function.
    order = _Shape()

    def __init__(
        self, order: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Angle = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(order)


class Linear(Structure):
    """The variogram `sill · h`. It has no covariance, so it needs an unknown mean.

    Parameters
    ----------
    sill, scale, angle
        As in `Structure`, except that `sill` is the semivariance at a lag of one `scale`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Linear(sill=1, scale=10).variogram([0, 5, 20])
    array([0. , 0.5, 2. ])
    """

    _bounded = False


class Power(Structure):
    """The variogram `sill · h^power`, for `power` below 2. Like `Linear`, it has no covariance.

    Parameters
    ----------
    power
        The exponent. At 1 the family is the linear one.
    sill, scale, angle
        As in `Structure`, except that `sill` is the semivariance at a lag of one `scale`.

    Examples
    --------
    >>> import lsm
    >>> lsm.Power(1.5, sill=1, scale=10).variogram([0, 5, 20]).round(3)
    array([0.   , 0.354, 2.828])
    """

    #: The exponent.
    power = _Shape()
    _bounded = False

    def __init__(
        self, power: Parameter = None, *, sill: Parameter = None, scale: _Axes = None, angle: _Angle = None
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        self._set_shape(power)


class Custom(Structure):
    """Your own correlation function of `h`, tabulated once so that it runs at full speed.

    Parameters
    ----------
    function
        Takes arrays or single numbers. It must be 1 at 0, and is taken as 0 beyond `h` = 4,096.
    sill, scale, angle
        The variance, the length or lengths, and their direction, as in `Structure`.
    dimension
        The most dimensions in which the function is positive definite. `None` stands for all.

    Examples
    --------
    >>> import lsm
    >>> lsm.Custom(lambda h: (1 + h) ** -3, sill=1, scale=10).covariance([0, 10]).round(3)
    array([1.   , 0.125])
    """

    _table: bytes
    _dimension: int | None

    def __init__(
        self,
        function: Callable[[Any], Any],
        *,
        sill: Parameter = None,
        scale: _Axes = None,
        angle: _Angle = None,
        dimension: int | None = None,
    ) -> None:
        super().__init__(sill=sill, scale=scale, angle=angle)
        if not callable(function):
            raise LsmError(f"Custom needs a function of the scaled distance, not {function!r}")
        highest = None if dimension is None else whole_number("dimension", dimension)
        set_frozen(self, _table=_evaluate(function, core.custom_nodes()).tobytes(), _dimension=highest)
        probes = np.geomspace(1e-4, 1e4, 500)
        errors = np.abs(self._with(sill=1.0, scale=1.0).covariance(probes) - _evaluate(function, probes))
        if errors.max() > _TABLE_TOLERANCE:
            warn(
                f"the Custom function's table is off by {errors.max():.2g} "
                f"near h = {probes[errors.argmax()]:.3g}"
            )

    @property
    def _family(self) -> core.Family:
        return core.Family.custom(np.frombuffer(self._table), self._dimension)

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


def structure_of(family: core.Family) -> Structure:
    """A structure of `family`, with everything open."""
    if family.table is None:
        return FAMILIES[family.name]()
    unset = Custom.__new__(Custom)
    Structure.__init__(unset)
    return unset._with(_table=np.array(family.table).tobytes(), _dimension=family.highest_dimension)


def structure_from_core(native: core.Structure) -> Structure:
    scales, angles, unset = native.scales, native.angles, structure_of(native.family)
    return unset._with(
        sill=native.sill,
        scale=tuple(scales) if len(scales) > 1 else scales[0],
        angle=(None, angles[0], tuple(angles))[len(scales) - 1],
        _shape=0.0 if unset._shape_name is None else native.shape,
    )


def model_from_core(native: core.Model) -> Model:
    return combine(tuple(map(structure_from_core, native.structures)), native.nugget)
