"""A covariance's practical ranges and azimuths, in words and with their units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lsm._estimators.fitted import Covariance
from lsm._estimators.summary import Lines
from lsm._inputs.crs import can_be_degrees, parse_crs
from lsm._inputs.data import Data
from lsm._inputs.names import named_as_degrees
from lsm._models.azimuth import compass_bearing
from lsm._models.families import structure_of
from lsm._models.field import ParameterField
from lsm._models.model import Structure
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

# A field is described at about this many of the data's places.
_DESCRIBED_PLACES = 500
# Scales within this factor of each other have no direction worth giving.
_ISOTROPIC = 1.005
# A field holds the infinite scale of zonal anisotropy as more than this many times the shortest.
_ZONAL = 1e6
_SHORT_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft", "degree": "degrees"}


def describe_ranges(covariance: Covariance, data: Data) -> Lines:
    """A line for each structure, and one for the units."""
    if isinstance(covariance, ParameterField):
        places = data.coordinates[:: len(data) // _DESCRIBED_PLACES + 1]
        found = [_typical(covariance, index, places) for index in range(len(covariance._native.families))]
    else:
        found = [(structure, "") for structure in getattr(covariance, "structures", ())]
    found = [(structure, lead) for structure, lead in found if structure.sill != 0]
    unit = length_unit(data)
    lines = [
        (
            "Practical range" + f" {index + 1}" * (len(found) > 1),
            f"{type(structure).__name__}: {lead}{_ranges(structure, f' {unit}' if unit else '')}",
        )
        for index, (structure, lead) in enumerate(found)
    ]
    if not lines:
        return []
    coordinates = f"the units of {', '.join(data.columns.coordinate_names)}"
    units = f"lengths in {unit or coordinates}"
    if any("azimuth" in text for _, text in lines):
        # On the plane the angles follow the order of the coordinates, whatever they are called.
        first, second = data.columns.coordinate_names[:2]
        north = "clockwise from north" if data.geometry == "sphere" else f"from {second} toward {first}"
        units += f"; azimuths in degrees {north}"
    return [*lines, ("Units", units)]


def length_unit(data: Data) -> str | None:
    """The unit of a model's scales, where the geometry, the CRS or the columns' names tell it."""
    columns = data.columns
    if data.geometry == "sphere":
        return "km"
    if columns.crs is not None:
        try:
            names = [str(axis.unit_name) for axis in parse_crs(columns.crs).axis_info]
        except (LsmError, ImportError):
            # A saved model names its CRS even where pyproj is not installed.
            return None
        return _SHORT_UNITS.get(names[0], names[0]) if names else None
    is_named = (
        columns.names is not None and data.dimension == 2 and named_as_degrees(columns.coordinate_names)
    )
    return "degrees" if is_named and can_be_degrees(data.coordinates[:, columns.map_order]) else None


def _typical(field: ParameterField, index: int, places: Floats) -> tuple[Structure, str]:
    """A field's structure with its median scales and shape, and the word that says if they vary."""
    table = field.parameters(places, structure=index)
    scales = table.filter(like="scale").to_numpy()
    angles = table.filter(items=["angle", "dip", "roll"]).to_numpy()
    structure = structure_of(field._native.families[index])
    turns = [0.0]
    if angles.size:
        # The angles of the place whose direction is nearest to the mean one, weighted by elongation.
        doubled = np.exp(2j * np.radians(angles[:, 0]))
        mean = np.sum(doubled * (1 - scales[:, 1] / np.minimum(scales[:, 0], np.finfo(float).max)).clip(0))
        turns = angles[np.argmax((doubled * np.conj(mean)).real)].tolist()
    typical = structure._with(
        sill=float(table["sill"].max()),
        scale=tuple(np.median(scales, axis=0).tolist()) if scales.shape[1] > 1 else float(np.median(scales)),
        angle=tuple(turns) if len(turns) > 1 else turns[0],
        _shape=float(table[structure._shape_name].median()) if structure._shape_name else 0.0,
    )
    is_constant = np.allclose(scales, scales[0], rtol=1e-6, atol=0) and np.allclose(angles, angles[0])
    return typical, "" if is_constant else "typically "


def _ranges(structure: Structure, unit: str) -> str:
    native = structure._structure_core()
    scales: Sequence[float] = native.scales
    factor = structure._with(scale=1.0, angle=None)._practical_range()
    if np.isinf(factor):
        lengths = [f"{three_digits(scale)}{unit}" for scale in scales]
        lead = "none, since it never levels off; its scale is "
    else:
        lengths, lead = [f"{three_digits(factor * scale)}{unit}" for scale in scales], ""
    lengths = [
        "unbounded" if scale > _ZONAL * min(scales) else text
        for scale, text in zip(scales, lengths, strict=True)
    ]
    if max(scales) <= _ISOTROPIC * min(scales):
        return lead + lengths[0]
    bearing = compass_bearing(*native.angles)
    if len(scales) == 2:
        return f"{lead}{lengths[0]} along azimuth {_degrees(bearing.azimuth)}, {lengths[1]} across"
    turns = f"azimuth {_degrees(bearing.azimuth)}, dip {_degrees(bearing.dip)}, rake {_degrees(bearing.rake)}"
    return f"{lead}{lengths[0]} along {turns}; {lengths[1]} and {lengths[2]} along the second and third axes"


def _degrees(angle: float) -> str:
    return f"{round(angle, 1) + 0.0:g}°"


def three_digits(value: float) -> str:
    """Three digits, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):,g}"
