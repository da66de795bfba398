"""Settings and results as plain data. Anything but a number, text or list is a map with a `type`."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lsm._core import __version__, model as native, storage as core
from lsm._fitting.joint import JointLikelihood
from lsm._fitting.kernel_variogram import KernelVariogram
from lsm._fitting.local_likelihood import LocalLikelihood
from lsm._models.azimuth import Azimuth
from lsm._models.box_cox import BoxCox, NormalScore
from lsm._models.coregionalization import Coregionalization
from lsm._models.families import structure_of
from lsm._models.field import ParameterField
from lsm._models.fit_report import FitReport
from lsm._models.model import Model, Nugget, Structure, combine
from lsm._models.neighborhood import Neighborhood
from lsm._models.parameters import Free
from lsm._models.space_time import ProductSum, Separable, SumMetric
from lsm._runtime.errors import LsmError

#: The public classes that are stored as their constructor's arguments. A file names no private one.
_PLAIN_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Azimuth,
        BoxCox,
        FitReport,
        Free,
        JointLikelihood,
        KernelVariogram,
        LocalLikelihood,
        Neighborhood,
        NormalScore,
        ProductSum,
        Separable,
        SumMetric,
    )
}
_ELEMENTS = {"float64": "<f8", "int64": "<i8", "bool": "|b1"}


class DamagedError(ValueError):
    """The content is not what `save` writes."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


class _NotPlainError(Exception):
    """Holds the kind of thing that was met."""


def pack_array(array: Any) -> dict[str, Any]:
    element = {"f": "float64", "b": "bool"}.get(array.dtype.kind, "int64")
    return {"shape": list(array.shape), element: np.asarray(array, _ELEMENTS[element]).tobytes()}


def unpack_array(stored: dict[str, Any]) -> Any:
    (element,) = set(stored) & set(_ELEMENTS)
    return np.frombuffer(stored[element], _ELEMENTS[element]).astype(element).reshape(stored["shape"])


def pack_field(field: ParameterField) -> Any:
    field._require_plain()
    return core.decode(field._native.to_bytes())


def unpack_field(stored: Any, left_open: Mapping[str, Any] | None = None) -> ParameterField:
    return ParameterField(native.Field.from_bytes(core.encode(stored)), left_open)


def unpack_coregionalization(stored: Any, names: Any) -> Coregionalization:
    model = Coregionalization._from_core(native.Coregionalization.from_bytes(core.encode(stored)), names)
    size = len(model._labels)
    require(model._matrices.shape[1:] == (size, size), "the sills do not match the variables")
    require((np.diagonal(model._matrices, axis1=1, axis2=2) >= 0).all(), "a variance is negative")
    return model


class Encoder:
    """The fitted `covariance` is stored with the predictor, and only referred to here."""

    def __init__(self, covariance: object) -> None:
        self._covariance = covariance

    def named(self, name: str, value: Any) -> Any:
        try:
            return self._value(value)
        except _NotPlainError as error:
            raise LsmError(
                f"cannot save {name}: it holds a {error}, and a file holds only plain data; "
                "give numbers, text, arrays or lsm's own objects instead"
            ) from None

    def _value(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Index([value])[0]
        elif isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, int) and not -(2**63) <= value < 2**64:
            return float(value)
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self._value(each) for each in value]
        kind, fields = self._container(value) or self._of_lsm(value) or _time(value)
        return {"type": kind, **fields}

    def _each(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._value(value) for name, value in fields.items()}

    def _container(self, value: Any) -> tuple[str, dict[str, Any]] | None:
        if isinstance(value, tuple | range | set | frozenset):
            return "tuple", self._each({"items": list(value)})
        if isinstance(value, slice):
            return "slice", self._each({"items": [value.start, value.stop, value.step]})
        if isinstance(value, Mapping):
            return "dict", self._each({"keys": list(value), "values": list(value.values())})
        if hasattr(value, "geom_type"):
            value = value.get_coordinates()
        elif hasattr(value, "get_columns"):
            value = pd.DataFrame({column.name: column.to_numpy() for column in value.get_columns()})
        if isinstance(value, pd.DataFrame):
            columns = [column.to_numpy() for _, column in value.items()]
            return "table", self._each({"names": list(value.columns), "columns": columns, **_index(value)})
        if isinstance(value, pd.Series):
            return "series", self._each({"name": value.name, "values": value.to_numpy(), **_index(value)})
        if not hasattr(value, "__array__"):
            return None
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return "array", pack_array(array)
        return "objects", {"shape": list(array.shape), "items": self._value(list(array.ravel()))}

    def _of_lsm(self, value: Any) -> tuple[str, dict[str, Any]] | None:
        name = type(value).__name__
        if value is self._covariance:
            return "fitted", {}
        if isinstance(value, Model):
            structures = [self._structure(structure) for structure in value.structures]
            return "Model", {"structures": structures, "nugget": self._value(value.nugget)}
        if isinstance(value, ParameterField):
            return "ParameterField", {"field": pack_field(value), "open": self._each(value._open)}
        if isinstance(value, Coregionalization):
            return "Coregionalization", {
                "model": core.decode(value._to_core().to_bytes()),
                "names": self._value(value.names),
            }
        if type(value) is _PLAIN_CLASSES.get(name):
            arguments = {key: getattr(value, key) for key in inspect.signature(type(value)).parameters}
            return name, {"arguments": self._each(arguments)}
        return None

    def _structure(self, structure: Structure) -> dict[str, Any]:
        family = core.decode(structure._family.to_bytes())
        given = {"sill": structure.sill, "scale": structure.scale, "angle": structure.angle}
        return {"family": family, **self._each(given | {"shape": structure._shape})}


def _index(table: pd.DataFrame | pd.Series[Any]) -> dict[str, Any]:
    is_plain = table.index.equals(pd.RangeIndex(len(table)))
    return {"index": None if is_plain else list(table.index), "index_names": list(table.index.names)}


def _time(value: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(value, datetime.date):
        return "timestamp" if isinstance(value, datetime.datetime) else "date", {"iso": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return "duration", {"iso": pd.Timedelta(value).isoformat()}
    if isinstance(value, pd.Period):
        return "period", {"iso": value.start_time.isoformat(), "frequency": value.freqstr}
    raise _NotPlainError(type(value).__name__)


class Decoder:
    """Builds only what is listed here, so a file cannot name code to run."""

    covariance: Any = None

    def value(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.value(each) for each in stored]
        if not isinstance(stored, dict):
            return stored
        kind = stored["type"]
        if kind in _PLAIN_CLASSES:
            return self.construct(_PLAIN_CLASSES[kind], stored["arguments"])
        match kind:
            case "fitted":
                return self.covariance
            case "tuple":
                return tuple(self.value(stored["items"]))
            case "slice":
                return slice(*self.value(stored["items"]))
            case "dict":
                return dict(zip(self.value(stored["keys"]), self.value(stored["values"]), strict=True))
            case "array":
                return unpack_array(stored)
            case "objects":
                return np.fromiter(self.value(stored["items"]), object).reshape(stored["shape"])
            case "table":
                table = pd.DataFrame(dict(enumerate(self.value(stored["columns"]))))
                return self._indexed(table.set_axis(self.value(stored["names"]), axis=1), stored)
            case "series":
                return self._indexed(
                    pd.Series(self.value(stored["values"]), name=self.value(stored["name"])), stored
                )
            case "Model":
                nugget = Nugget(self.value(stored["nugget"])).sill
                return combine(tuple(map(self._structure, stored["structures"])), nugget)
            case "ParameterField":
                return unpack_field(stored["field"], self._each(stored["open"]))
            case "Coregionalization":
                return unpack_coregionalization(stored["model"], self.value(stored["names"]))
            case "timestamp":
                return pd.Timestamp(stored["iso"])
            case "date":
                return datetime.date.fromisoformat(stored["iso"])
            case "duration":
                return pd.Timedelta(stored["iso"])
            case "period":
                return pd.Period(stored["iso"], stored["frequency"])
        raise LsmError(f"it holds a {kind!r}, which lsm {__version__} does not know; upgrade lsm")

    def construct(self, kind: type, arguments: dict[str, Any]) -> Any:
        if unknown := set(arguments) - set(inspect.signature(kind).parameters):
            raise LsmError(
                f"{kind.__name__} has no setting {min(unknown)!r} in lsm {__version__}; upgrade lsm"
            )
        return kind(**self._each(arguments))

    def _each(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(value) for name, value in fields.items()}

    def _indexed(self, table: Any, stored: dict[str, Any]) -> Any:
        index = table.index if stored["index"] is None else pd.Index(self.value(stored["index"]))
        return table.set_axis(index.set_names(self.value(stored["index_names"])))

    def _structure(self, stored: dict[str, Any]) -> Structure:
        given = {name: self.value(stored[name]) for name in ("sill", "scale", "angle")}
        structure = structure_of(native.Family.from_bytes(core.encode(stored["family"])))
        # As the constructor would, which checks the values.
        Structure.__init__(structure, **given)
        if structure._shape_name is not None:
            structure._set_shape(self.value(stored["shape"]))
        return structure
