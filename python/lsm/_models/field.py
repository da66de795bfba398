"""Covariance parameters that change over space."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._core import defaults, model as core
from lsm._inputs.columns import find_columns, read_points
from lsm._models.azimuth import with_plain_angles
from lsm._models.families import Matern, structure_of
from lsm._models.model import Model, Structure, check_model, combine
from lsm._models.parameters import Parameter
from lsm._models.tables import AXES_COLUMNS, COLUMN_COUNT, NUGGET, SHAPE, SILL, native_table
from lsm._runtime.checks import floats, positive_number, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Floats, Table

if TYPE_CHECKING:
    import pandas as pd


class ParameterField:
    """A covariance whose sill, scales, angle, nugget and Matérn `nu` may change over space.

    Each constructor takes a `model` of one structure, which gives the family and whatever is
    constant, and the varying parameters by name: `sill`, `scale` (a length, or a row of them, for
    each place), `angle`, `nugget`, `nu`, or any column that `parameters` returns. A sill or a
    `Nugget()` that is given neither way stays open, for `Lsm(method=field)` to fit.

    Fields add with `+`, to each other and to stationary models.

    Examples
    --------
    >>> import lsm
    >>> model = lsm.Exponential(scale=10)
    >>> lsm.ParameterField.from_grid([[0, 100]], model, sill=[1, 4]) + lsm.Nugget(0.1)
    <ParameterField of Exponential in 1-D>
    """

    def __init__(
        self,
        _native: core.Field,
        _open: Mapping[str, Parameter] | None = None,
        _recipe: Callable[[], ParameterField] | None = None,
    ) -> None:
        if not isinstance(_native, core.Field):
            raise LsmError("make a ParameterField with from_anchors, from_grid or from_function")
        self._native = _native
        # The native field holds 1 for a sill that is yet to be fitted, and 0 for such a nugget.
        self._open = dict(_open or {})
        # How to make the field again, where it holds a user's function and so is not plain data.
        self._recipe = _recipe

    @classmethod
    def from_anchors(
        cls,
        anchors: Table,
        model: Model | Sequence[Model],
        *,
        smoothing: float | None = None,
        average: str = defaults.AVERAGE,
        geometry: str = "auto",
        **parameters: Any,
    ) -> ParameterField:
        """Average values at anchors with the weights `exp(−distance² / 2 smoothing²)`.

        Parameters
        ----------
        anchors
            A table with a row of coordinates for each anchor.
        model
            A model of one structure, or a list with a whole model, nested or not, for each anchor.
        smoothing
            The width of the weights. By default half the anchors' typical spacing.
        average
            `"log"` averages the logarithms of the anisotropy matrix and the variances, and `"matrix"` those
            quantities themselves.
        geometry
            `"plane"`, `"sphere"` or `"auto"`, as in `Kriging`.
        **parameters
            Each varying parameter, with a value for each anchor.

        Returns
        -------
        ParameterField
            A smooth field.

        Examples
        --------
        >>> import lsm
        >>> field = lsm.ParameterField.from_anchors([[0], [100]], lsm.Exponential(scale=10), sill=[1, 4])
        >>> field.parameters([[50]])
           sill  scale  nugget
        0   2.0   10.0     0.0
        """
        check_choice("average", average, ["log", "matrix"])
        columns, places = read_points(anchors, geometry, "anchors")
        smoothing = positive_number(
            "smoothing", _half_spacing(places, columns.geometry) if smoothing is None else smoothing
        )
        if isinstance(model, list | tuple):
            if parameters:
                raise LsmError(
                    f"give a model for each anchor, or one model and {', '.join(parameters)}, not both"
                )
            models = [check_model(each)._to_core() for each in model]
            return cls(core.Field.from_models(places, columns.geometry, models, smoothing, average))
        family, table = _single(model)._family, native_table(check_model(model), parameters, *places.shape)
        native = core.Field.from_anchors(places, columns.geometry, family, table, smoothing, average)
        return cls(native, _left_open(check_model(model), parameters))

    @classmethod
    def from_grid(
        cls,
        axes: Sequence[Table],
        model: Model,
        *,
        average: str = defaults.AVERAGE,
        geometry: str = "plane",
        **parameters: Any,
    ) -> ParameterField:
        """Interpolate linearly between the nodes of a grid, and stay level beyond it.

        Parameters
        ----------
        axes
            The nodes' rising coordinates, as `(x, y)`.
        model
            A model of one structure.
        average
            `"log"` or `"matrix"`, as in `from_anchors`.
        geometry
            `"plane"` or `"sphere"`.
        **parameters
            Each varying parameter, laid out like a map, with shape `(len(y), len(x))`. `scale` may have one
            more axis, for its lengths.

        Returns
        -------
        ParameterField
            A field that takes the given values at the nodes.

        Examples
        --------
        >>> import lsm
        >>> field = lsm.ParameterField.from_grid([[0, 100]], lsm.Exponential(sill=1), scale=[5, 20])
        >>> field.parameters([[50], [200]])
           sill  scale  nugget
        0   1.0   10.0     0.0
        1   1.0   20.0     0.0
        """
        check_choice("average", average, ["log", "matrix"])
        check_choice("geometry", geometry, ["plane", "sphere"])
        nodes = [floats("axes", axis) for axis in axes] if np.iterable(axes) else []
        if not 1 <= len(nodes) <= 3 or any(axis.ndim != 1 for axis in nodes):
            raise LsmError(
                "axes must hold one flat array of coordinates for each of 1 to 3 dimensions, as (x, y)"
            )
        shape, flat = tuple(len(axis) for axis in reversed(nodes)), {}
        for name, given in with_plain_angles(parameters, len(nodes)).items():
            values = floats(name, given)
            if values.ndim and values.shape[: len(shape)] != shape:
                raise LsmError(f"{name} must have the grid's shape {shape}, not {values.shape}")
            flat[name] = values.reshape(-1, *values.shape[len(shape) :], order="F") if values.ndim else values
        family, table = _single(model)._family, native_table(model, flat, int(np.prod(shape)), len(nodes))
        native = core.Field.from_grid([axis.tolist() for axis in nodes], geometry, family, table, average)
        return cls(native, _left_open(model, parameters))

    @classmethod
    def from_function(
        cls, function: Callable[[Floats], Any], model: Model, *, dimension: int = 2, geometry: str = "plane"
    ) -> ParameterField:
        """Take the parameters from a function of place.

        Parameters
        ----------
        function
            Takes an array of places, one to a row, and returns the parameters there as a dict or a DataFrame.
            It is first called with no rows, to learn their names.
        model
            A model of one structure.
        dimension
            The number of coordinates.
        geometry
            `"plane"` or `"sphere"`.

        Returns
        -------
        ParameterField
            A field that calls `function` whenever it is evaluated.

        Examples
        --------
        >>> import lsm
        >>> model = lsm.Exponential(scale=10)
        >>> field = lsm.ParameterField.from_function(lambda at: {"sill": 1 + at[:, 0]}, model)
        >>> field.parameters([[3, 0]])
           sill  scale_major  scale_minor  angle  nugget
        0   4.0         10.0         10.0    0.0     0.0
        """
        check_choice("geometry", geometry, ["plane", "sphere"])
        structure, dimension = _single(model), whole_number("dimension", dimension, high=3)
        named = function(np.empty((0, dimension))) if callable(function) else None
        if not hasattr(named, "keys"):
            raise LsmError("function must take an array of places and return a dict of parameters")
        names = dict(named)
        native_table(model, names, 0, dimension)
        if structure._shape_name in names and not isinstance(structure, Matern):
            raise LsmError(
                f"only Matern's nu can change over space; give {structure._shape_name} in the model"
            )
        shape = (
            structure._shape
            if structure._shape_name not in names and isinstance(structure._shape, float)
            else None
        )

        def table(places: Floats) -> Floats:
            return native_table(model, dict(function(places)), *places.shape)

        native = core.Field.from_function(table, geometry, dimension, structure._family, shape)
        recipe = partial(cls.from_function, function, model, dimension=dimension, geometry=geometry)
        return cls(native, _left_open(model, names), recipe)

    @property
    def geometry(self) -> str:
        """`"plane"` or `"sphere"`."""
        return self._native.geometry

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._native.dimension

    def parameters(self, X: Table, *, structure: int = 0) -> pd.DataFrame:
        """One structure's parameters at each place, with the whole nugget.

        Parameters
        ----------
        X
            A table of places.
        structure
            The structure's position in the sum.

        Returns
        -------
        DataFrame
            A row for each place, with NaN where a coordinate is missing.

        Examples
        --------
        >>> import lsm
        >>> field = lsm.ParameterField.from_grid([[0, 100]], lsm.Exponential(scale=10), sill=[1, 4])
        >>> field.parameters([[0], [100]])
           sill  scale  nugget
        0   1.0   10.0     0.0
        1   4.0   10.0     0.0
        """
        import pandas as pd

        coordinates = find_columns(X, geometry=self.geometry)[1]
        known = ~np.isnan(coordinates).any(axis=1)
        table = np.full((len(coordinates), COLUMN_COUNT), np.nan)
        table[known] = self._to_core().parameters(
            coordinates[known], whole_number("structure", structure, low=0)
        )
        columns = {"sill": SILL, **AXES_COLUMNS[self.dimension], "nugget": NUGGET}
        if shape_name := structure_of(self._native.families[structure])._shape_name:
            columns[shape_name] = SHAPE
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame({name: table[:, column] for name, column in columns.items()}, index=index)

    def covariance(self, X: Table, others: Table = None) -> Floats:
        """The covariance matrix of observations at `X`, or of the surface there and at `others`.

        Parameters
        ----------
        X
            A table of places.
        others
            Another table of places. With it, the nugget is left out.

        Returns
        -------
        array of shape (X's places, others' places)
            The covariances. Without `others` the matrix is square.

        Examples
        --------
        >>> import lsm
        >>> field = lsm.ParameterField.from_grid([[0, 10]], lsm.Exponential(scale=10), sill=[1, 4])
        >>> field.covariance([[0], [10]]).round(3)
        array([[1.   , 0.736],
               [0.736, 4.   ]])
        """
        first = read_points(X, self.geometry)[1]
        if others is None:
            return core.covariance_matrix(self._to_core(), first, self.geometry)
        second = read_points(others, self.geometry, "others")[1]
        return core.covariance_between(self._to_core(), first, second, self.geometry)

    def __add__(self, other: ParameterField | Model) -> ParameterField:
        if not isinstance(other, ParameterField | Model):
            return NotImplemented
        addend = (
            other if isinstance(other, ParameterField) else as_field(other, self.geometry, self.dimension)
        )
        for one, another in ((self, addend), (addend, self)):
            if "sill" in one._open and another._native.families:
                raise LsmError("only a field of one structure can leave its sill open; give each sill")
        recipe = partial(ParameterField.__add__, self, addend) if self._recipe or addend._recipe else None
        return ParameterField(self._native.plus(addend._native), self._open | addend._open, recipe)

    __radd__ = __add__

    def _with_variances(self, sill_factor: float, nugget: float) -> ParameterField:
        """With the sill multiplied by a factor, and a nugget added. Nothing stays open."""
        recipe = partial(ParameterField._with_variances, self, sill_factor, nugget) if self._recipe else None
        return ParameterField(self._native.with_variances(sill_factor, nugget), None, recipe)

    def _require_plain(self) -> None:
        if self._recipe is not None:
            raise LsmError(
                "cannot save a field made by from_function, since a file holds no code; "
                "evaluate the function on a grid, and use ParameterField.from_grid"
            )

    def _to_core(self) -> core.Field:
        if self._open:
            raise LsmError(
                f"the field has no value for {' or '.join(self._open)}; "
                "give one, or fit it with Lsm(method=field)"
            )
        return self._native

    def __reduce__(self) -> tuple[Any, ...]:
        return (self._recipe, ()) if self._recipe else (_restore, (self._native.to_bytes(), self._open))

    def __deepcopy__(self, memo: dict[int, Any]) -> ParameterField:
        return self

    def __repr__(self) -> str:
        families = " + ".join(family.name for family in self._native.families)
        space = "on the sphere" if self.geometry == "sphere" else f"in {self.dimension}-D"
        return f"<ParameterField of {families or 'a nugget'} {space}>"


def as_field(covariance: Model | ParameterField, geometry: str, dimension: int) -> ParameterField:
    """A stationary model as the field that equals it everywhere. Only its nugget may be open."""
    if isinstance(covariance, ParameterField):
        return covariance
    is_open = not isinstance(covariance.nugget, float)
    known = combine(covariance.structures, 0.0) if is_open else covariance
    native = core.Field.stationary(known._to_core(), geometry, dimension)
    return ParameterField(native, {"nugget": covariance.nugget} if is_open else None)


def _restore(stored: bytes, left_open: dict[str, Parameter]) -> ParameterField:
    return ParameterField(core.Field.from_bytes(stored), left_open)


def _single(model: object) -> Structure:
    structures = check_model(model).structures
    if len(structures) != 1:
        raise LsmError(
            f"model must have one structure here, not {len(structures)}; make a field of each and add them"
        )
    return structures[0]


def _left_open(model: Model, given: Mapping[str, Any]) -> dict[str, Parameter]:
    variances = {"sill": model.structures[0].sill, "nugget": model.nugget}
    return {
        name: value for name, value in variances.items() if name not in given and not isinstance(value, float)
    }


def _half_spacing(anchors: Floats, geometry: str) -> float:
    from scipy.spatial import KDTree

    distinct = np.unique(core.cartesian(anchors, geometry), axis=0)
    return 0.5 * float(np.median(KDTree(distinct).query(distinct, k=[2])[0])) if len(distinct) > 1 else 1.0
