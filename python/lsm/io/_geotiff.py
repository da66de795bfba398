"""Writing a grid as GeoTIFF."""

from __future__ import annotations

import errno
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lsm._inputs.crs import parse_crs
from lsm._inputs.wording import one_line
from lsm._runtime.errors import LsmError
from lsm._runtime.extras import require
from lsm.io._blocks import GridStream
from lsm.io._legends import band_legends, band_tags

# TIFF counts a pixel's samples in 16 bits.
_MAX_BANDS = 65_535


def write_geotiff(grid: GridStream, file: Path, dtype: str) -> None:
    rasterio = require("rasterio", "writing GeoTIFF")
    if len(grid.names) < 2:
        raise LsmError("GeoTIFF needs a grid with x and y; write a line as netCDF, CSV or Parquet")
    over = [grid.names[1], grid.names[0]]
    names = [name for name, _ in grid.bands(grid.first, over)]
    if len(names) > _MAX_BANDS:
        raise LsmError(f"GeoTIFF holds {_MAX_BANDS:,} bands, and the grid has {len(names):,}; write netCDF")
    y, x = (grid.axes[name] for name in over)
    dy, dx = (grid.spacing(name) for name in over)
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": len(names),
        "dtype": dtype,
        "nodata": np.nan,
        "crs": grid.crs and parse_crs(grid.crs).to_wkt(),
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2),
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "bigtiff": "if_safer",
    }
    checksums = {}
    # No side file, which would keep the temporary name; and a small cache, or GDAL holds the whole raster.
    with rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=64 * 2**20):
        try:
            with rasterio.open(file, "w", **profile) as raster:
                raster.descriptions = names
                for number, legend in band_legends(grid).items():
                    raster.update_tags(number, **band_tags(legend))
                for rows, block in grid.blocks():
                    cells = np.array([band[::-1] for _, band in grid.bands(block, over)], dtype=dtype)
                    window = ((len(y) - rows.stop, len(y) - rows.start), (0, len(x)))
                    raster.write(cells, window=window)
                    checksums[window] = _checksum(cells)
            # GDAL does not report a write that fails while the file is closed, so read it all back.
            with rasterio.open(file) as raster:
                whole = all(_checksum(raster.read(window=w)) == checksum for w, checksum in checksums.items())
                lost_crs = grid.crs and not raster.crs
        except rasterio.errors.RasterioError as error:
            raise write_failure(file, one_line(error.__cause__ or error)) from error
    if not whole:
        raise write_failure(file, "it did not read back as written")
    if lost_crs:
        raise LsmError(f"GeoTIFF cannot hold the CRS {parse_crs(grid.crs).name}; write netCDF")


def remove_stale_side_files(path: Path) -> None:
    """Statistics and overviews of the earlier raster would make a GIS show the earlier map."""
    for suffix in (".aux.xml", ".ovr"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def write_failure(file: Path, detail: str) -> OSError:
    """The error for a library that does not say why it could not write."""
    if shutil.disk_usage(file.parent).free < 2**20:
        return OSError(errno.ENOSPC, "the disk is full")
    return OSError(errno.EIO, f"the disk or a quota may be full ({detail})")


def _checksum(cells: Any) -> int:
    # NaN has many bit patterns, and GDAL may store an empty block as its own.
    return zlib.crc32(np.where(np.isnan(cells), 0, cells).tobytes(), zlib.crc32(np.isnan(cells).tobytes()))
