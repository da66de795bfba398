"""Tables and rasters in, grids and tables out."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lsm.io._blocks import GridBlocks
    from lsm.io._masks import NearData, PolygonMask, mask_grid
    from lsm.io._rasters import sample_raster
    from lsm.io._samples import Samples, Targets, read_samples, read_targets
    from lsm.io._table import read_table
    from lsm.io._write import write_grid, write_table

__all__ = [
    "GridBlocks",
    "NearData",
    "PolygonMask",
    "Samples",
    "Targets",
    "mask_grid",
    "read_samples",
    "read_table",
    "read_targets",
    "sample_raster",
    "write_grid",
    "write_table",
]

_MODULES = {
    "_blocks": ["GridBlocks"],
    "_masks": ["NearData", "PolygonMask", "mask_grid"],
    "_rasters": ["sample_raster"],
    "_samples": ["Samples", "Targets", "read_samples", "read_targets"],
    "_table": ["read_table"],
    "_write": ["write_grid", "write_table"],
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
