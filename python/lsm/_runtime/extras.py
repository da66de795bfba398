"""Importing optional packages."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from lsm._runtime.errors import LsmError

_EXTRA_OF = {
    **dict.fromkeys(["geopandas", "netCDF4", "pyogrio", "pyproj", "rasterio", "shapely"], "geo"),
    **dict.fromkeys(["openpyxl", "pyarrow"], "tables"),
    **dict.fromkeys(["cloudpickle", "dask", "distributed", "fsspec"], "dask"),
}


class MissingExtraError(LsmError, ImportError):
    """An optional package is not installed."""


def require(module: str, purpose: str) -> Any:
    """Import an optional module, or say what to install for `purpose`, such as "writing GeoTIFF"."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        extra = _EXTRA_OF[package]
        raise MissingExtraError(
            f"{purpose} needs {package}, from the extra '{extra}' of lsm-geostat: "
            f'run pip install ".[{extra}]" in a clone of lsm'
        ) from error
