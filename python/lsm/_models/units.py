"""A model's lengths are kilometres on the sphere, and the coordinates' own units on the plane."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lsm._inputs.crs import can_be_degrees
from lsm._inputs.data import Data
from lsm._inputs.names import named_as_degrees
from lsm._inputs.places import EARTH_RADIUS_KM, Extent, embedded, glance
from lsm._runtime.errors import warn

_Fitted = TypeVar("_Fitted")
_KM_PER_DEGREE = EARTH_RADIUS_KM * math.pi / 180
#: Data this many times as wide or as narrow as those of a model's fit are taken to be in other units:
#: in another geometry, where a degree is 111 km, and in the same one, where a kilometre is 1,000 m.
_OTHER_GEOMETRY, _SAME_GEOMETRY = 10.0, 300.0


class _FittedTo(NamedTuple):
    geometry: str
    #: About the diagonal of the data.
    width: float


def with_units(model: _Fitted, geometry: str, width: float) -> _Fitted:
    """Mark a newly fitted model with what it was fitted to. Its structures take that into any sum."""
    for structure in getattr(model, "structures", ()):
        vars(structure)["_fitted_to"] = _FittedTo(geometry, width)
    return model


def width_of(data: Data) -> float:
    return Extent(glance(data.coordinates), data.geometry).diagonal


def check_units(model: Any, data: Data) -> None:
    """Warn if the lengths that a given model fixes cannot be in these data's units."""
    structures = getattr(model, "structures", ())
    scales = [each for part in structures for each in np.ravel(np.array(part.scale, dtype=object))]
    fixed = [each for each in scales if isinstance(each, float) and math.isfinite(each)]
    if not fixed or not (width := width_of(data)):
        return
    scale, on_sphere = max(fixed), data.geometry == "sphere"
    names, places = data.columns.coordinate_names, data.coordinates[:, data.columns.map_order[:2]]
    in_degrees = not on_sphere and data.columns.names is not None and named_as_degrees(names)
    in_degrees = in_degrees and can_be_degrees(places)
    unit = "kilometres" if on_sphere else "degrees" if in_degrees else "the coordinates' units"
    origin = next((vars(part)["_fitted_to"] for part in structures if "_fitted_to" in vars(part)), None)
    if origin is not None:
        limit = _SAME_GEOMETRY if origin.geometry == data.geometry else _OTHER_GEOMETRY
        is_alike = origin.width / limit < width < origin.width * limit
        if (is_alike or origin.geometry == data.geometry == "sphere") and not (
            in_degrees and origin.geometry == "sphere"
        ):
            return
        cause = (
            f"the model was fitted on the {origin.geometry}, to data about {origin.width:.3g}"
            f"{' km' * (origin.geometry == 'sphere')} across, but here"
        )
        other = origin.geometry if origin.geometry != data.geometry and can_be_degrees(places) else None
    elif in_degrees and 2 * width < scale < 2 * width * _KM_PER_DEGREE:
        cause, other = "the model seems to be in kilometres, but here", "sphere"
    elif on_sphere and len(fixed) == len(scales) and _is_in_degrees(scale, width, data):
        cause, other = "the model seems to be in degrees, but here", "plane"
    else:
        return
    cure = f'pass geometry="{other}", or ' if other else ""
    warn(
        f"{cause} its scale of {scale:.4g} is read in {unit}, and the data are {width:.3g} across; "
        f"{cure}fit the model to these data"
    )


def _is_in_degrees(scale: float, width: float, data: Data) -> bool:
    """Whether the scale would suit the data as degrees, while as kilometres it links no two places."""
    if not width / 50 < scale * _KM_PER_DEGREE < 2 * width or len(data) < 10:
        return False
    from scipy.spatial import KDTree

    # The places are sorted, so a run of them holds each other's nearest neighbours.
    middle = len(data) // 2
    places = np.unique(
        embedded(data.coordinates[max(middle - 10_000, 0) : middle + 10_000], "sphere"), axis=0
    )
    distances = np.asarray(KDTree(places).query(glance(places), 2)[0])
    return len(places) > 1 and bool(scale < np.median(distances[:, 1]) / 2)
