"""The names of a class raster's numbers, from the CF attributes or from GDAL's side file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

Legend: TypeAlias = Mapping[float, str]

#: The attribute in which lsm writes the names exactly, as a JSON list, since CF allows no spaces in them.
EXACT_NAMES = "class_names"
# GDAL's numbers for the type "text", and for the uses "name" and "the cells' value", in an attribute table.
_TEXT, _NAME, _VALUE = "2", "2", "5"


def stated_legend(attributes: Mapping[Any, Any]) -> Legend | None:
    """From `flag_values` and `flag_meanings`, which a GeoTIFF holds as text."""
    values, meanings = attributes.get("flag_values"), attributes.get("flag_meanings")
    if values is None or meanings is None:
        return None
    try:
        numbers = re.findall(r"-?\d+(?:\.\d+)?", values) if isinstance(values, str) else np.ravel(values)
        names = meanings.split() if isinstance(meanings, str) else meanings
        names = json.loads(attributes[EXACT_NAMES]) if EXACT_NAMES in attributes else names
        return dict(zip(map(float, numbers), map(str, names), strict=True))
    except (TypeError, ValueError):
        return None


def legend_attributes(classes: Iterable[object]) -> dict[str, Any]:
    """For a variable that holds positions among the classes."""
    names = list(map(str, classes))
    return {
        "flag_values": np.arange(len(names), dtype=np.float64),
        "flag_meanings": " ".join("_".join(name.split()) for name in names),
        EXACT_NAMES: json.dumps(names, ensure_ascii=False),
    }


def side_file_legend(file: Path, band: int) -> Legend | None:
    """From the category names or the attribute table that GDAL, QGIS and R keep beside a raster."""
    try:
        own = ElementTree.parse(f"{file}.aux.xml").find(f"PAMRasterBand[@band='{band}']")
        if own is None:
            return None
        names = [each.text for each in own.iterfind("CategoryNames/Category")]
        return {float(code): name for code, name in enumerate(names) if name} or _attribute_table(own)
    except (OSError, ElementTree.ParseError, LookupError, ValueError):
        return None


def _attribute_table(band: ElementTree.Element) -> Legend | None:
    fields = band.findall("GDALRasterAttributeTable/FieldDefn")
    uses, types = ([field.findtext(tag) for field in fields] for tag in ("Usage", "Type"))
    if _TEXT not in types:
        return None
    name = uses.index(_NAME) if _NAME in uses else types.index(_TEXT)
    titles = [str(field.findtext("Name")).lower() for field in fields]
    value = uses.index(_VALUE) if _VALUE in uses else titles.index("value") if "value" in titles else None
    rows = [[cell.text or "" for cell in row] for row in band.iterfind("GDALRasterAttributeTable/Row")]
    return {float(i if value is None else row[value]): row[name] for i, row in enumerate(rows) if row[name]}
