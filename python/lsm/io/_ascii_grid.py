"""Writing a grid as ESRI ASCII. The format holds one band, so each further one gets a file of its own."""

from __future__ import annotations

import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from lsm._inputs.crs import parse_crs
from lsm._runtime.atomic import atomic_write
from lsm._runtime.errors import LsmError, warn
from lsm._runtime.typing import Floats
from lsm.io._blocks import GridStream
from lsm.io._geotiff import remove_stale_side_files

_NODATA = -9999
_MOST_FILES = 100


def write_ascii_grid(grid: GridStream, path: Path, dtype: str) -> None:
    if len(grid.names) != 2:
        raise LsmError(
            f"an ESRI ASCII grid has two coordinates, and this grid has {len(grid.names)}; "
            f"write {'VTK (.vtk)' if len(grid.names) == 3 else 'CSV'} or netCDF"
        )
    over = grid.names[::-1]
    (y, x), (dy, dx) = (grid.axes[name] for name in over), map(grid.spacing, over)
    if not math.isclose(dx, dy, rel_tol=1e-3 / len(y)):
        raise LsmError(
            f"an ESRI ASCII grid has square cells, and these are {dx:g} by {dy:g}; "
            "use one spacing, or write GeoTIFF"
        )
    paths = _paths(path, [name for name, _ in grid.bands(grid.first, over)])
    header = {"ncols": len(x), "nrows": len(y), "xllcorner": float(x[0]) - dx / 2}
    header |= {"yllcorner": float(y[0]) - dy / 2, "cellsize": dx, "NODATA_value": _NODATA}
    with ExitStack() as renames:
        for each in paths:
            _write_projection(renames, each, grid.crs)
        temporaries = [renames.enter_context(atomic_write(each)) for each in paths]
        with ExitStack() as files:
            streams = [files.enter_context(each.open("w", newline="\n")) for each in temporaries]
            for stream in streams:
                stream.writelines(f"{key} {value!r}\n" for key, value in header.items())
            for _, block in grid.blocks():
                for stream, (_, band) in zip(streams, grid.bands(block, over), strict=True):
                    stream.writelines(" ".join(row) + "\n" for row in _cells(band[::-1], dtype))
    for each in paths:
        remove_stale_side_files(each)


def _paths(path: Path, bands: list[str]) -> list[Path]:
    endings = [re.sub(r"[^\w.-]+", "_", name) for name in bands[1:]]
    if len(bands) > _MOST_FILES or len({ending.casefold() for ending in endings}) < len(endings):
        raise LsmError(
            f"an ESRI ASCII grid takes a file for each band, and these {len(bands):,} are more than "
            f"{_MOST_FILES} or have names too alike; select some of them, or write GeoTIFF or netCDF"
        )
    return [path, *(path.with_stem(f"{path.stem}_{ending}") for ending in endings)]


def _write_projection(renames: ExitStack, path: Path, crs: str | None) -> None:
    """The .prj beside a grid, which takes its place when `renames` closes without an error."""
    side, text = path.with_suffix(".prj"), crs and parse_crs(crs).to_wkt("WKT1_ESRI")
    if path.with_suffix(".shp").exists():
        warn(
            f"{side.name} belongs to a shapefile and was left as it is, but a GIS will take it as the CRS of "
            f"{path.name} too; give the grid another name"
        )
    elif text:
        renames.enter_context(atomic_write(side)).write_text(text, encoding="utf-8")
    else:
        # An earlier grid's would misplace this one.
        renames.push(lambda failure, *_: None if failure else side.unlink(missing_ok=True))


def _cells(band: Floats, dtype: str) -> list[list[str]]:
    values = band.astype(dtype)
    values[values == _NODATA] = np.nextafter(np.float32(_NODATA), np.float32(0))
    return list(np.where(np.isfinite(values), values.astype(str), str(_NODATA)).tolist())
