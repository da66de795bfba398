"""Stationary models: structures, the nugget, and their sums."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from lsm._core import model as core
from lsm._models.azimuth import Azimuth, model_angle
from lsm._models.fit_report import FitReport
from lsm._models.parameters import Parameter, checked, show
from lsm._runtime.checks import finite_or_missing
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats, Table

_LARGEST = sys.float_info.max
# With a scale below this, or above its inverse, squared lags overflow.
SHORTEST_SCALE = 1e-100
# The share of the sill that defines the practical range, by the usual convention.
_PRACTICAL_SILL = 0.95
_SomeModel = TypeVar("_SomeModel", bound="Model")


class Model:
    """A variogram or covariance model: a sum of structures and a nugget.

    Make one from the families, such as `Spherical`, and `Nugget`. Models are immutable, and add with `+`. A
    number is fixed, `None` is fitted, and `Free(start, low=, high=)` is fitted within bounds.

    Examples
    --------
    >>> import lsm
    >>> lsm.Spherical(sill=2, scale=300) + lsm.Nugget(0.5)
    Spherical(sill=2, scale=300) + Nugget(0.5)
    """

    #: How the fit that gave this model went, if one did. It plays no part in comparisons.
    fit_report: FitReport | None = None

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The terms other than the nugget."""
        return ()

    @property
    def nugget(self) -> Parameter:
        """The variance of the noise on each observation: 0 without a `Nugget`."""
        return 0.0

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"models are immutable; make a new one instead of setting {name}")

    def _with(self: _SomeModel, **attributes: Any) -> _SomeModel:
        changed = copy.copy(self)
        set_frozen(changed, **attributes)
        return changed

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        nuggets = [nugget for nugget in (self.nugget, other.nugget) if nugget != 0]
        if len(nuggets) == 2:
            if not (isinstance(nuggets[0], float) and isinstance(nuggets[1], float)):
                raise LsmError("a model can have only one Nugget if that is to be fitted")
            nuggets = [nuggets[0] + nuggets[1]]
        return combine(self.structures + other.structures, nuggets[0] if nuggets else 0.0)

    def _key(self) -> tuple[Any, ...]:
        return (self.structures, self.nugget)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def variogram(self, lags: Table) -> Floats:
        """The semivariance: half the mean squared difference across each lag. It is 0 at lag zero.

        Parameters
        ----------
        lags
            Distances, taken along each structure's first axis, or rows of lag vectors.

        Returns
        -------
        array of shape (lags,)
            The semivariances, with NaN for a missing lag.

        Examples
        --------
        >>> import lsm
        >>> (lsm.Spherical(sill=2, scale=300) + lsm.Nugget(0.5)).variogram([0, 150, 400])
        array([0.   , 1.875, 2.5  ])
        """
        given = finite_or_missing("lags", lags)
        if given.ndim > 2:
            raise LsmError(f"lags must be distances or rows of lag vectors, not shape {given.shape}")
        model = self._to_core(first_axis=given.ndim < 2)
        vectors = given if given.ndim == 2 else given.reshape(-1, 1)
        values = core.variogram(model, np.nan_to_num(vectors))
        values[np.isnan(vectors).any(axis=1)] = np.nan
        return values.reshape(given.shape[:1])

    def covariance(self, lags: Table) -> Floats:
        """The covariance across each lag, with the nugget at lag zero.

        Parameters
        ----------
        lags
            Distances, taken along each structure's first axis, or rows of lag vectors.

        Returns
        -------
        array of shape (lags,)
            The covariances, with NaN for a missing lag.

        Examples
        --------
        >>> import lsm
        >>> (lsm.Spherical(sill=2, scale=300) + lsm.Nugget(0.5)).covariance([0, 150, 400])
        array([2.5  , 0.625, 0.   ])
        """
        if not self._has_covariance:
            raise LsmError(f"{self!r} has a variogram but no covariance; use .variogram(lags)")
        return self._to_core().variance - self.variogram(lags)

    @property
    def practical_range(self) -> float:
        """The longest distance at which a structure's correlation is still 0.05, or at which it ends."""
        return max(
            (structure._practical_range() for structure in self.structures if structure.sill != 0),
            default=0.0,
        )

    @property
    def _has_covariance(self) -> bool:
        return all(structure._bounded for structure in self.structures)

    @property
    def _is_complete(self) -> bool:
        """Whether a fit would have nothing to find."""
        return isinstance(self.nugget, float) and not any(structure._open() for structure in self.structures)

    def _to_spec(self) -> core.ModelSpec:
        return core.ModelSpec([structure._structure_spec() for structure in self.structures], self.nugget)

    def _to_core(self, *, first_axis: bool = False) -> core.Model:
        """An angle that was not given is 0; anything else must be a number.

        With `first_axis`, each structure is isotropic with its first scale.
        """
        if not isinstance(self.nugget, float):
            raise LsmError(f"the nugget of {self!r} is not set; give a number, or fit the model first")
        return core.Model(
            [structure._structure_core(first_axis) for structure in self.structures], self.nugget
        )


class Structure(Model):
    """The covariance `sill · ρ(h)`, where `h` is the lag in units of `scale`.

    Parameters
    ----------
    sill
        The variance.
    scale
        One length for isotropy, or one for each axis; `inf` gives zonal anisotropy. `Free()` asks
        a fit for isotropy, a tuple for anisotropy, and `None` lets the data decide.
    angle
        The direction of the first scale, in degrees counter-clockwise from the x axis. In 3-D, three
        turns: about z, the new y and the new x. `Azimuth(...)` gives them by the compass instead.

    Examples
    --------
    >>> import lsm
    >>> model = lsm.Spherical(sill=1, scale=(300, 100), angle=90)
    >>> model.variogram([[0, 150], [150, 0]])
    array([0.6875, 1.    ])
    """

    sill: Parameter
    scale: Parameter | tuple[Parameter, ...]
    angle: Parameter | tuple[Parameter, ...]
    _shape: Parameter = 0.0
    _shape_name: ClassVar[str | None] = None
    _bounded: ClassVar[bool] = True
    _compact: ClassVar[bool] = False

    def __init__(
        self,
        *,
        sill: Parameter = None,
        scale: Parameter | Sequence[Parameter] = None,
        angle: Parameter | Sequence[Parameter] | Azimuth = None,
    ) -> None:
        scales = _each(
            "scale", scale, (2, 3), SHORTEST_SCALE, math.inf, f"positive (at least {SHORTEST_SCALE:g})"
        )
        if all(length == math.inf for length in _as_tuple(scales)):
            raise LsmError("at least one scale must be finite")
        angle = model_angle(angle, len(_as_tuple(scales)))
        angles = _each("angle", angle, (3,), -_LARGEST, _LARGEST, "a finite number of degrees")
        if isinstance(angles, tuple) and isinstance(scales, tuple) and len(scales) == 2:
            raise LsmError("two scales take one angle, not three")
        set_frozen(self, sill=_variance("sill", sill), scale=scales, angle=angles)

    def _set_shape(self, value: Parameter) -> None:
        limits = self._family.shape_range
        assert limits is not None
        low, high = limits.low, limits.high
        set_frozen(self, _shape=checked(limits.name, value, low, high, f"from {low:g} to {high:g}"))

    @property
    def structures(self) -> tuple[Structure, ...]:
        return (self,)

    @property
    def _family(self) -> core.Family:
        return core.Family(type(self).__name__)

    def _key(self) -> tuple[Any, ...]:
        return (type(self), self.sill, self.scale, self.angle, self._shape)

    def __repr__(self) -> str:
        shown = {"sill": self.sill, "scale": self.scale, "angle": self.angle}
        if self._shape_name is not None:
            shown[self._shape_name] = self._shape
        arguments = ", ".join(f"{name}={show(value)}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}({arguments})"

    def _angles(self) -> tuple[Parameter, ...]:
        if isinstance(self.angle, tuple):
            return self.angle
        return (None, None, None) if self.angle is None else (self.angle, 0.0, 0.0)

    def _open(self) -> list[str]:
        """The names of the parameters that are left to a fit."""
        scales = _as_tuple(self.scale)
        angles = self._angles()[: (0, 1, 3)[len(scales) - 1]]
        groups = {
            "sill": (self.sill,),
            "scale": scales,
            "angle": angles,
            str(self._shape_name): (self._shape,),
        }
        return [
            name for name, values in groups.items() if not all(isinstance(value, float) for value in values)
        ]

    def _structure_spec(self) -> core.StructureSpec:
        scales = () if self.scale is None else _as_tuple(self.scale)
        return core.StructureSpec(self._family, self.sill, scales, self._angles(), self._shape)

    def _structure_core(self, first_axis: bool = False) -> core.Structure:
        unset = [name for name in self._open() if name != "angle" or self.angle is not None]
        if unset:
            raise LsmError(
                f"{self!r} has no value for {' or '.join(unset)}; give numbers, or fit the model first"
            )
        angles = [angle if isinstance(angle, float) else 0.0 for angle in self._angles()]
        sill, shape, *scales = cast("tuple[float, ...]", (self.sill, self._shape, *_as_tuple(self.scale)))
        # An infinite first scale alone would be no structure at all.
        first = [min(scales[0], _LARGEST)]
        return core.Structure(self._family, sill, first if first_axis else scales, angles, shape)

    def _practical_range(self) -> float:
        unit = self._with(sill=1.0)
        longest = max(unit._structure_core().scales)
        if self._compact or not self._bounded:
            return longest if self._compact else math.inf
        low, high = 1e-30, 1e30
        # Each round brackets the first crossing on a finer log-spaced grid; five reach full precision.
        for _ in range(5):
            distances = np.geomspace(low, high, 2000)
            fallen = np.flatnonzero(unit._with(scale=1.0).variogram(distances) >= _PRACTICAL_SILL)
            if len(fallen) == 0:
                return math.inf
            low, high = distances[max(fallen[0] - 1, 0)], distances[fallen[0]]
        return longest * float(high)


class Nugget(Model):
    """The nugget effect: noise on each observation, and variation over less than the sampling distance.

    Parameters
    ----------
    sill
        Its variance. `None` is fitted.

    Examples
    --------
    >>> import lsm
    >>> lsm.Nugget(0.5).variogram([0, 0.001, 100])
    array([0. , 0.5, 0.5])
    """

    sill: Parameter

    def __init__(self, sill: Parameter = None) -> None:
        set_frozen(self, sill=_variance("the nugget's sill", sill))

    @property
    def nugget(self) -> Parameter:
        return self.sill

    def __repr__(self) -> str:
        return f"Nugget({'' if self.sill is None else show(self.sill)})"


class Sum(Model):
    _structures: tuple[Structure, ...]
    _nugget: Parameter

    def __init__(self, structures: tuple[Structure, ...], nugget: Parameter) -> None:
        set_frozen(self, _structures=structures, _nugget=nugget)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._structures

    @property
    def nugget(self) -> Parameter:
        return self._nugget

    def __repr__(self) -> str:
        return " + ".join(map(repr, [*self.structures, *([] if self.nugget == 0 else [Nugget(self.nugget)])]))


def set_frozen(model: object, **attributes: Any) -> None:
    """Set attributes of an immutable model that is still being made, as a frozen dataclass does."""
    for name, value in attributes.items():
        object.__setattr__(model, name, value)


def combine(structures: tuple[Structure, ...], nugget: Parameter) -> Model:
    """The simplest model with these terms."""
    if not structures:
        return Nugget(nugget)
    return structures[0] if len(structures) == 1 and nugget == 0 else Sum(structures, nugget)


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise LsmError(f"model must be a model such as lsm.Exponential() + lsm.Nugget(), not {model!r}")
    return model


def optional_spec(model: object) -> core.ModelSpec | None:
    return None if model is None else check_model(model)._to_spec()


def optional_model(model: object) -> Model | None:
    return None if model is None else check_model(model)


def _variance(name: str, value: Any) -> Parameter:
    return checked(name, value, 0.0, _LARGEST, "a finite number that is not negative")


def _as_tuple(value: Parameter | tuple[Parameter, ...]) -> tuple[Parameter, ...]:
    return value if isinstance(value, tuple) else (value,)


def _each(
    name: str, given: Any, lengths: tuple[int, ...], low: float, high: float, wording: str
) -> Parameter | tuple[Parameter, ...]:
    if isinstance(given, str) or not np.iterable(given):
        return checked(name, given, low, high, wording)
    values = tuple(checked(name, value, low, high, wording) for value in given)
    if len(values) not in (1, *lengths):
        raise LsmError(f"{name} takes 1 or {' or '.join(map(str, lengths))} numbers, not {len(values)}")
    return values if len(values) > 1 else values[0]
