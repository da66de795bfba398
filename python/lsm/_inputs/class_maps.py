"""Classes all over a map: rasters and arrays of names, or of numbers with a legend. None is interpolated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lsm._inputs.classes import UNSEEN, are_names, are_numbers, as_array, find_classes, label_of
from lsm._inputs.legends import Legend, stated_legend
from lsm._inputs.rasters import Raster, is_data_array
from lsm._inputs.roles import Encoded, Role
from lsm._inputs.screening import is_screened
from lsm._inputs.wording import listed
from lsm._runtime.checks import floats, is_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import pandas as pd


def split_legend(name: str, source: Any) -> tuple[Any, Legend | None]:
    """A pair of a source and its legend, taken apart. A DataArray of names becomes one of numbers."""
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Mapping):
        source, given = source
        if not all(map(is_number, given)):
            raise LsmError(f"the legend of {name!r} must map each number to its class, as in {{1: 'clay'}}")
        return source, {float(code): label_of(label) for code, label in given.items()}
    if is_data_array(source) and source.dtype.kind in "OUST":
        labels, codes = find_classes(f"covariate {name!r}", source.to_numpy())
        return source.copy(data=codes), {float(code): label for code, label in enumerate(labels)}
    return source, None


def by_legend(values: Floats, legend: Legend | None) -> pd.Categorical[Any]:
    """Flat numbers as classes. With no legend, each number is its own name."""
    import pandas as pd

    numbers, codes = find_classes("the raster", values)
    names = [text if legend is None else legend.get(float(text), f"code {text}") for text in numbers]
    labels = list(dict.fromkeys(names))
    positions = np.array([*map(labels.index, names), -1])
    return pd.Categorical.from_codes(positions[np.nan_to_num(codes, nan=-1).astype(int)], pd.Index(labels))


def raster_legend(raster: Raster, name: str, given: Legend | None, labels: Sequence[str]) -> Legend | None:
    """The legend by which the raster's numbers give the data's `labels`, if it needs one."""
    legend = given or (None if labels and are_numbers(labels) else raster.cells.legend)
    if legend is None and are_names(labels):
        raise LsmError(
            f"{raster.cells.name} holds numbers and has no legend, but the classes of {name!r} are "
            f"{listed(labels, 8)}; say which number is which with --legend '{name}=1:{labels[0]},...' "
            f"(in Python, give the raster as (raster, {{1: {labels[0]!r}, ...}}))"
        )
    return legend


class ClassCodes:
    """Turns the numbers or names of a map, part after part, into the data's codes. It warns only once."""

    def __init__(self, role: Role, name: str, legend: Legend | None) -> None:
        self._role, self._what, self._legend, self._has_warned = role, f"covariate {name!r}", legend, False

    def __call__(self, cells: Any) -> Encoded:
        if isinstance(cells, Encoded):
            return cells
        array = as_array(cells) if self._legend is None else floats(self._what, cells)
        named = array if self._legend is None else by_legend(array.ravel(), self._legend)
        codes = self._role.read(self._what, named, warns=not (self._has_warned or is_screened()))
        self._has_warned |= bool((codes == UNSEEN).any())
        return codes.reshape(array.shape).view(Encoded)


def class_source(
    role: Role, name: str, given: Any, opened: Any, legend: Legend | None, sample: Callable[..., Floats]
) -> Any:
    """What a grid takes a class covariate from: codes, or a function of the cells' centres that gives them.

    `opened` is what became of `given`: a `Raster`, a function or an array. `sample` reads a raster.
    """
    if isinstance(opened, Raster):
        legend, opened = (
            raster_legend(opened, name, legend, role.labels),
            partial(sample, opened.of_classes()),
        )
    elif legend is None and is_data_array(given) and not are_numbers(role.labels):
        legend = stated_legend(given.attrs)
    if hasattr(opened, "dask"):
        # Its blocks are read once they have been computed.
        return opened if legend is None else opened.map_blocks(_named, legend, dtype=object)
    codes = ClassCodes(role, name, legend)
    return partial(_codes_at, codes, opened) if callable(opened) else codes(opened)


def _named(values: Floats, legend: Legend) -> Any:
    return np.asarray(by_legend(values.ravel().astype(np.float64), legend), object).reshape(values.shape)


def _codes_at(codes: ClassCodes, function: Callable[[Floats], Any], points: Floats) -> Encoded:
    return codes(function(points))


def unwrapped(role: Role, name: str, source: Any) -> tuple[Any, Legend | None]:
    """A grid's source for a column, and its legend. Text that is a time or a class is no file's name."""
    if role.kind == "time" or (role.kind == "class" and isinstance(source, str) and source in role.labels):
        return role.read(f"covariate {name!r}", source).view(Encoded), None
    return split_legend(name, source) if role.kind == "class" else (source, None)
