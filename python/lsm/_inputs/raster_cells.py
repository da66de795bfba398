"""The cells of a raster, from a file that GDAL reads, a netCDF file or a DataArray, behind one interface."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lsm._inputs.crs import parse_crs, stated_crs
from lsm._inputs.labelled import horizontal_dimensions, is_in_degrees, labelled_crs
from lsm._inputs.legends import Legend, side_file_legend, stated_legend
from lsm._inputs.names import folded
from lsm._inputs.wording import listed, one_line
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.extras import require
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    import xarray as xr

#: The first bytes of netCDF-3 and of netCDF-4, which is HDF5.
_NETCDF = (b"CDF", b"\x89HDF")


class Cells:
    """Axes come in the order of the points' coordinates, east first."""

    name: str
    shape: tuple[int, ...]
    crs: str | None = None
    #: Whether the axes are longitude and latitude, though no CRS is stated.
    in_degrees = False
    #: The outer edges along the first axis, the lower first.
    edges: tuple[float, float]
    #: Whether the raster itself says that it holds classes.
    has_classes = False
    legend: Legend | None = None
    scale, offset = 1.0, 0.0

    def read(self, window: Sequence[slice]) -> Floats:
        """The stored numbers, before scale and offset, with NaN for nodata."""
        raise NotImplementedError

    def positions(self, points: Floats) -> Floats:
        """For each axis, the points' distances from the first cell's outer corner, in cells."""
        raise NotImplementedError

    def centres(self) -> tuple[list[Floats], list[float]]:
        """For each axis, the cells' centres in their stored order, and their size or 0 if none is stated."""
        raise NotImplementedError


class GdalCells(Cells):
    def __init__(self, file: Path, band: int | str | None, wanted: str | None) -> None:
        self._file, self.name = file, file.name
        with self._opened() as raster:
            if raster.transform.is_identity:
                raise _unplaced(self.name)
            names = [description or number for number, description in enumerate(raster.descriptions, 1)]
            self._band = _choose(self.name, names, band, wanted) + 1
            self.shape, self.crs, self._transform = (
                raster.shape[::-1],
                stated_crs(raster.crs),
                raster.transform,
            )
            t = self._transform
            corners = [
                t.c + t.a * column + t.b * row for column in (0, raster.width) for row in (0, raster.height)
            ]
            self.edges = min(corners), max(corners)
            self.scale, self.offset = (
                float(raster.scales[self._band - 1]),
                float(raster.offsets[self._band - 1]),
            )
            tags = raster.tags(self._band)
            self.legend = stated_legend(tags) or side_file_legend(file, self._band)
            self.has_classes = (
                tags.get("LAYER_TYPE") == "thematic"
                or raster.colorinterp[self._band - 1].name == "palette"
                or self.legend is not None
            )

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rasterio = require("rasterio", "reading rasters")
        try:
            with rasterio.open(self._file) as raster:
                yield raster
        except rasterio.errors.NotGeoreferencedWarning:
            raise _unplaced(self.name) from None
        # Before rasterio 1.4, RasterioIOError is no RasterioError.
        except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
            raise _unreadable(self.name, error) from error

    def read(self, window: Sequence[slice]) -> Floats:
        with self._opened() as raster:
            cells = raster.read(
                self._band, window=tuple((each.start, each.stop) for each in window[::-1]), masked=True
            )
        return np.asarray(cells.astype(np.float64).filled(np.nan).T)

    def positions(self, points: Floats) -> Floats:
        t = self._transform
        dx, dy = points[:, 0] - t.c, points[:, 1] - t.f
        return np.array([(t.e * dx - t.b * dy) / t.determinant, (t.a * dy - t.d * dx) / t.determinant])

    def centres(self) -> tuple[list[Floats], list[float]]:
        t = self._transform
        if abs(t.b) * self.shape[1] > 1e-3 * abs(t.a) or abs(t.d) * self.shape[0] > 1e-3 * abs(t.e):
            raise LsmError(
                f"the cells of {self.name} are rotated; warp it to north up first, as with gdalwarp"
            )
        x, y = (np.arange(length) + 0.5 for length in self.shape)
        return [t.c + t.a * x, t.f + t.e * y], [abs(t.a), abs(t.e)]


class ArrayCells(Cells):
    """Each cell reaches halfway to its neighbours, and the outer ones as far outwards."""

    def __init__(self, name: str, array: xr.DataArray, dimensions: Sequence[Hashable]) -> None:
        self.name, self.dimensions = name, list(dimensions)
        if len(dimensions) > 1:
            self.crs = labelled_crs(array)
            self.in_degrees = is_in_degrees(array, dimensions[1])
        self._centres = []
        for axis, dimension in enumerate(dimensions):
            centres = floats(f"the coordinate {dimension!r} of {name}", array[dimension])
            if axis == 0 and self.in_degrees and not _is_monotonic(centres):
                # Longitudes that run on across their seam.
                unwrapped = np.unwrap(centres, period=360)
                centres = unwrapped if _is_monotonic(unwrapped) else centres
            if not _is_monotonic(centres):
                array, centres = array.isel({dimension: np.argsort(centres)}), np.sort(centres)
            if not centres.size or not _is_monotonic(centres) or not np.isfinite(centres).all():
                raise LsmError(
                    f"{name} has missing or repeated coordinates along {dimension!r}; correct them"
                )
            self._centres.append(centres * (self._unit(array[dimension]) if axis < 2 else 1))
        self.array, self.shape = array, tuple(map(len, self._centres))
        edges = np.interp([0, self.shape[0]], *self._ruler(0)[::-1])
        self.edges = float(edges.min()), float(edges.max())
        self.has_classes = "flag_values" in array.attrs or array.dtype.kind == "b"
        self.legend = stated_legend(array.attrs)
        self.scale = float(array.attrs.get("scale_factor", 1))
        self.offset = float(array.attrs.get("add_offset", 0))

    def _unit(self, coordinate: xr.DataArray) -> float:
        """CF lets projected coordinates be in kilometres, whatever the CRS's own unit."""
        if self.crs is None or coordinate.attrs.get("units") not in ("km", "kilometer", "kilometers"):
            return 1.0
        return 1000 / float(parse_crs(self.crs).axis_info[0].unit_conversion_factor)

    def _ruler(self, axis: int) -> tuple[Floats, Floats]:
        """The centres and their positions, with one more centre past each end."""
        centres = self._centres[axis]
        steps = np.diff(centres)
        if not steps.size:
            # A lone cell is taken to be as wide as those along another axis.
            steps = next((np.abs(np.diff(each)) for each in self._centres if len(each) > 1), np.ones(1))
        extended = np.concatenate([[centres[0] - steps[0]], centres, [centres[-1] + steps[-1]]])
        return extended, np.arange(-0.5, len(centres) + 1, dtype=np.float64)

    def positions(self, points: Floats) -> Floats:
        found = []
        for axis, values in enumerate(points.T):
            centres, positions = self._ruler(axis)
            way = 1 if centres[-1] > centres[0] else -1
            centres, positions = centres[::way], positions[::way]
            # Past the ends the ruler runs on, so that a caller can tell how far outside a point lies.
            beyond = (values - np.clip(values, centres[0], centres[-1])) / (centres[-1] - centres[0])
            found.append(np.interp(values, centres, positions) + beyond * (positions[-1] - positions[0]))
        return np.array(found)

    def centres(self) -> tuple[list[Floats], list[float]]:
        return self._centres, [0.0] * len(self.shape)

    def part(self, window: Sequence[slice]) -> xr.DataArray:
        return self.array.isel(dict(zip(self.dimensions, window, strict=True)))

    def read(self, window: Sequence[slice]) -> Floats:
        try:
            stored = self.part(window).compute().transpose(*self.dimensions).to_numpy()
        except (OSError, RuntimeError) as error:
            raise _unreadable(self.name, error) from error
        cells, attributes, encoding = floats(self.name, stored), self.array.attrs, self.array.encoding
        # xarray leaves these among the attributes when it has not applied them.
        for key in ("_FillValue", "missing_value", "nodata", "nodatavals"):
            codes = [code for code in np.ravel(attributes.get(key, [])) if isinstance(code, np.number)]
            with np.errstate(over="ignore"):
                cells[
                    np.isin(stored, np.array(codes, stored.dtype if stored.dtype.kind == "f" else None))
                ] = np.nan
        # The valid range describes what the file stores, so it is void once the array has been computed with.
        if "source" in encoding and not {"scale_factor", "add_offset"} & set(encoding):
            ends = [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)]
            ends = list(np.ravel(attributes.get("valid_range", ends)))
            if len(ends) == 2 and all(isinstance(end, np.number) for end in ends) and ends[0] < ends[1]:
                cells[(cells < ends[0]) | (cells > ends[1])] = np.nan
        return cells


def _is_monotonic(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def array_cells(name: str, array: xr.DataArray, dimensions: Sequence[Hashable] | None = None) -> ArrayCells:
    """A DataArray along `dimensions` if it has them, or else along its own east and north."""
    if dimensions is None or not set(dimensions) <= set(array.dims):
        found = horizontal_dimensions(array, array.dims)
        if found is None or not set(found) <= set(array.coords) or (dimensions and len(dimensions) < 2):
            wanted = "x and y, or lon and lat" if dimensions is None else listed(dimensions)
            raise LsmError(
                f"{name} has dimensions {array.dims}; it needs {wanted}, with the cells' centres as "
                "coordinates"
            )
        dimensions = [*found, *(each for each in list(dimensions or ())[2:] if each in array.dims)]
    others = [each for each in array.dims if each not in dimensions]
    for each in others:
        if array.sizes[each] != 1:
            raise LsmError(f"{name} also has the dimension {each!r}; choose one map, as in .isel({each}=0)")
    return ArrayCells(name, array.isel(dict.fromkeys(others, 0)), dimensions)


def file_cells(file: Path, band: int | str | None, wanted: str | None) -> Cells:
    """With no `band`, one that is called `wanted` is preferred."""
    try:
        with file.open("rb") as stream:
            is_netcdf = stream.read(4).startswith(_NETCDF)
    except OSError as error:
        raise _unreadable(file.name, error) from error
    return (_netcdf_cells(file, band, wanted) if is_netcdf else None) or GdalCells(file, band, wanted)


def _netcdf_cells(file: Path, band: int | str | None, wanted: str | None) -> Cells | None:
    """None leaves the file to GDAL, which also knows georeferencing that is not CF's."""
    import xarray as xr

    try:
        with warnings.catch_warnings():
            # Remarks on the metadata, such as that two fill values are both masked.
            warnings.simplefilter("ignore")
            dataset = xr.open_dataset(file, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, ImportError):
        return None
    maps = {
        str(name): (array, found)
        for name, array in dataset.data_vars.items()
        if (found := horizontal_dimensions(array, [each for each in array.dims if each in array.coords]))
        and array.dtype.kind in "iufb"
    }
    if not maps:
        return None
    names, layer_band = list(maps), cast("int | str | None", None)
    if isinstance(band, str) and ":" in band and band not in names:
        band, _, number = band.rpartition(":")
        layer_band = int(number) if number.isdecimal() else number
    if len(names) > 1 and band is None and _named(names, wanted) is None:
        raise LsmError(
            f"{file.name} has the variables {listed(names)}; choose one, as in {file.name}:{names[0]}"
        )
    # A number counts the variables of a file that has several, and else the maps of its only one.
    by_variable = len(names) > 1 or isinstance(band, str)
    array, found = maps[names[_choose(file.name, names, band, wanted) if by_variable else 0]]
    others = {each: size for each, size in array.sizes.items() if each not in found}
    layers = range(1, int(np.prod(list(others.values()))) + 1)
    label = f"{file.name}:{array.name}" if by_variable else file.name
    layer = _choose(label, list(layers), layer_band if by_variable else band, None)
    array = array.isel(
        dict(zip(others, np.unravel_index(layer, list(others.values())), strict=True)) if others else {}
    )
    crs = labelled_crs(dataset.drop_vars([name for name in names if name != array.name]))
    return ArrayCells(file.name, array.assign_attrs(crs=crs), found)


def _named(names: Sequence[Any], wanted: str | None) -> int | None:
    return next((i for i, name in enumerate(names) if wanted and folded(str(name)) == folded(wanted)), None)


def _choose(file: str, names: Sequence[Any], band: int | str | None, wanted: str | None) -> int:
    """A band's position, from its name or its number."""
    if band is None:
        if (found := _named(names, wanted)) is None and len(names) > 1:
            warn(
                f"{file} has the bands {listed(names)}, and the first was used; choose one as in "
                f"{file}:{names[0]}"
            )
        return found or 0
    if isinstance(band, str) and band in names:
        return names.index(band)
    if not isinstance(band, Integral) or not 1 <= band <= len(names):
        raise LsmError(f"{file} has no band {band!r}; its bands are {listed(names)}")
    return int(band) - 1


def _unplaced(name: str) -> LsmError:
    return LsmError(f"{name} does not say where its cells lie; export it as a GeoTIFF with one variable")


def _unreadable(name: str, error: BaseException) -> LsmError:
    return LsmError(
        f"{name} cannot be read as a raster ({one_line(error.__cause__ or error)}); export it as GeoTIFF"
    )
