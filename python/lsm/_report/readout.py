"""The numbers that a map shows under the pointer. `readout.js` finds the row and displays it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence

import numpy as np

from lsm._inputs.data import Data
from lsm._report.page import Markup, number, percent, tag
from lsm._report.surface import Surface
from lsm._runtime.typing import Floats

HINT = tag("p", "Point at a map, or touch it, to read the numbers there.", class_="hint")


def table_id(layer: int) -> str:
    return f"numbers-{layer}"


def readout(
    data: Data, surface: Surface, layer: int, labels: Sequence[str], texts: Callable[[int], Sequence[str]]
) -> Markup:
    """A hidden table. `texts` takes a row of the surface, and gives a text for each of `labels`.

    `data-rows` has a line for each place, with tabs between its texts. A grid's lines run along x first,
    and those of its empty cells are empty.
    """
    rows, axes = surface.readable()
    is_known = ~np.isnan(surface.mean[rows, layer])
    is_grid = axes is not None and len(axes) == 2
    if axes is None or not is_grid:
        rows, is_known = rows[is_known], is_known[is_known]
        axes = tuple(surface.points[rows, :2].T)
    layout = dict(zip("xy", map(_rounded, axes), strict=False))
    layout |= {"names": data.columns.coordinate_names, "labels": labels, "isGrid": is_grid}
    lines = (
        "\t".join(" ".join(text.split()) for text in texts(row)) if known else ""
        for row, known in zip(rows.tolist(), is_known.tolist(), strict=True)
    )
    content = {"data-layout": json.dumps(layout, separators=(",", ":")), "data-rows": "\n".join(lines)}
    return tag("div", id=table_id(layer), hidden="", **content)


def value_readout(data: Data, surface: Surface, layer: int, name: str) -> Markup:
    """The prediction, its interval where that is known, and its standard error."""
    mean, std, ends = surface.mean[:, layer], surface.std[:, layer], surface.interval

    def texts(row: int) -> list[str]:
        error = float(std[row])
        interval = [] if ends is None else [" to ".join(number(end[row, layer], error) for end in ends)]
        return [number(mean[row], error), *interval, number(error, error)]

    kind = "interval" if surface.has_noise is False else "prediction interval"
    labels = [name, *([] if ends is None else [f"{percent(0.95)} {kind}"]), "standard error"]
    return readout(data, surface, layer, labels, texts)


def _rounded(axis: Floats) -> object:
    """To well under a pixel."""
    extent = float(np.ptp(axis)) if len(axis) else 0.0
    decimals = 3 - math.floor(math.log10(extent)) if extent else 6
    return [round(value, decimals) if decimals > 0 else round(value) for value in axis.tolist()]
