"""The legends of a GeoTIFF's bands of classes."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

from lsm._inputs.legends import Legend, legend_attributes, stated_legend
from lsm._runtime.atomic import atomic_write
from lsm.io._blocks import GridStream

# GDAL lists a name for each number from 0.
_MOST_CATEGORIES = 2**16


def band_legends(grid: GridStream) -> dict[int, Legend]:
    """By the bands' numbers, from 1."""
    legends, first, horizontal = dict[int, Legend](), 1, grid.names[:2]
    for name in grid.variables:
        variable = grid.first[name]
        count = variable.isel(dict.fromkeys(horizontal, 0)).size
        if legend := stated_legend(variable.attrs):
            legends |= dict.fromkeys(range(first, first + count), legend)
        first += count
    return legends


def band_tags(legend: Legend) -> dict[str, str]:
    numbers = " ".join(f"{code:.15g}" for code in legend)
    return {**legend_attributes(legend.values()), "flag_values": numbers, "LAYER_TYPE": "thematic"}


def write_side_file(grid: GridStream, raster: Path) -> None:
    """A GIS shows the classes' names only if they are in GDAL's side file."""
    root = ElementTree.Element("PAMDataset")
    for number, legend in band_legends(grid).items():
        if all(code.is_integer() and 0 <= code < _MOST_CATEGORIES for code in legend):
            band = ElementTree.SubElement(root, "PAMRasterBand", band=str(number))
            names = ElementTree.SubElement(band, "CategoryNames")
            for code in range(int(max(legend)) + 1):
                ElementTree.SubElement(names, "Category").text = legend.get(code, "")
    if len(root):
        with atomic_write(f"{raster}.aux.xml") as temporary:
            ElementTree.ElementTree(root).write(temporary, encoding="utf-8")
