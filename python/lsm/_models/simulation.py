"""Random fields from a model or a parameter field."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from lsm._core import simulate as core
from lsm._inputs.columns import find_columns
from lsm._models.field import ParameterField
from lsm._models.model import Model
from lsm._runtime.checks import floats, seed, whole_number
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.jobs import running
from lsm._runtime.typing import Floats, Table

_USUAL_AXES = {"x": "X", "lon": "X", "longitude": "X", "easting": "X"}
_USUAL_AXES |= {"y": "Y", "lat": "Y", "latitude": "Y", "northing": "Y", "z": "Z", "depth": "Z"}


def simulate(
    model: Model | ParameterField,
    places: Table,
    n: int = 1,
    *,
    random_state: Any = None,
    geometry: str = "auto",
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Any:
    """Unconditional simulation: Gaussian fields of mean zero.

    For conditional simulation, whose fields agree with data, use `fit.simulate`.

    Parameters
    ----------
    model
        A model with every parameter set, or a `ParameterField`. Its nugget is drawn as noise.
        `Linear` and `Power` fix only differences, so each of their fields is centred on zero.
    places
        A table with a row for each place gives an array of shape (n, places), with NaN where a
        coordinate is missing. A tuple of axes `(x, y)` is a grid, and gives the shape
        (n, len(y), len(x)). An xarray object gives a DataArray on its grid, with a first dimension
        `realization`.
    n
        The number of fields.
    random_state
        The same seed gives the same fields, for any number of threads. `None` draws afresh.
    geometry
        `"plane"`, or `"sphere"` for longitude and latitude in degrees, with scales in kilometres.
        `"auto"` follows a `ParameterField`, a GeoDataFrame, or a grid that lsm made.
    n_jobs, progress
        As in the estimators.

    Returns
    -------
    array or DataArray
        The fields, along the first axis. `places` decides the other axes.

    Examples
    --------
    >>> import lsm
    >>> lsm.simulate(lsm.Exponential(sill=1, scale=5), (range(30), range(20)), 3, random_state=0).shape
    (3, 20, 30)
    """
    if not isinstance(model, Model | ParameterField):
        raise LsmError(
            "model must be a ParameterField or a model such as lsm.Exponential(sill=1, scale=10), "
            f"not {model!r}; a fitted estimator has a simulate method of its own"
        )
    check_choice("geometry", geometry, ["auto", "plane", "sphere"])
    if geometry == "auto" and isinstance(model, ParameterField):
        geometry = model.geometry
    covariance, count, chosen_seed = model._to_core(), whole_number("n", n), seed(random_state)

    def on_grid(given: list[Table], geometry: str) -> Floats:
        axes = [floats("each axis of places", axis) for axis in given]
        if not 1 <= len(axes) <= 3 or any(axis.ndim != 1 for axis in axes):
            raise LsmError(
                "places is a tuple, so it is a grid and must hold 1 to 3 flat axes, as (x, y); "
                "give scattered places as an array or a list of rows"
            )
        fields = core.on_grid(
            covariance, axes, "plane" if geometry == "auto" else geometry, count, chosen_seed
        )
        return fields.reshape(count, *(len(axis) for axis in reversed(axes)))

    with running(n_jobs, progress):
        if isinstance(places, tuple):
            return on_grid(list(places), geometry)
        if hasattr(places, "dims") and hasattr(places, "coords"):
            dims = _spatial_dims(places)
            geometry = places.attrs.get("geometry", "plane") if geometry == "auto" else geometry
            return _labelled(on_grid([places[dim].to_numpy() for dim in dims], geometry), places, dims)
        columns, coordinates, _ = find_columns(places, geometry=geometry, argument="places")
        known = ~np.isnan(coordinates).any(axis=1)
        drawn = core.at_points(covariance, coordinates[known], columns.geometry, count, chosen_seed)
    if known.all():
        return drawn
    fields = np.full((count, len(coordinates)), np.nan)
    fields[:, known] = drawn
    return fields


def _spatial_dims(grid: Any) -> list[Hashable]:
    """The dimensions along x, y and z: by their `axis` attributes or names, or else from the last back."""
    dims = list(grid.dims)
    named = {grid[dim].attrs.get("axis", _USUAL_AXES.get(str(dim).lower())): dim for dim in dims}
    axes = [axis for axis in "XYZ" if axis in named]
    if len(axes) >= min(2, len(dims)) or (axes and all("axis" in grid[named[axis]].attrs for axis in axes)):
        dims = [named[axis] for axis in reversed(axes)]
    if not 1 <= len(dims) <= 3:
        raise LsmError(
            f"places must have 1 to 3 dimensions in space, not {tuple(dims)}; name them x, y and z"
        )
    return dims[::-1]


def _labelled(fields: Floats, grid: Any, dims: list[Hashable]) -> Any:
    import xarray as xr

    coordinates = {name: values for name, values in grid.coords.items() if set(values.dims) <= set(dims)}
    attributes = {name: grid.attrs[name] for name in ("geometry", "spacing", "crs") if name in grid.attrs}
    labelled = xr.DataArray(fields, coordinates, ("realization", *dims[::-1]), "field", attributes)
    return labelled.transpose("realization", *(dim for dim in grid.dims if dim in dims))
