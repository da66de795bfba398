"""Drawing a grid as a PNG, one panel for each band."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lsm._inputs.crs import is_geographic
from lsm._runtime.errors import warn
from lsm._runtime.typing import Floats
from lsm.io._blocks import GridStream

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 12
#: A panel has fewer pixels than this, so a larger grid is thinned as it arrives.
_MAX_SIDE = 1200


def write_png(grid: GridStream, file: Path) -> None:
    from matplotlib.figure import Figure

    over = grid.names[:2][::-1]
    panels = _thinned_bands(grid, over)
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    height = 3.2 if len(over) == 1 else 0.9 + 3.8 * min(max(_shape_on_page(grid), 0.35), 1.5)
    figure = Figure(figsize=(5.4 * columns, height * rows), dpi=150, layout="constrained")
    for number, (title, values) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        if len(over) == 1:
            ax.plot(grid.axes[over[0]], values)
        else:
            _draw_map(ax, grid, values, "magma" if title.startswith("std") else "viridis")
            ax.set_ylabel(grid.names[1], parse_math=False, usetex=False)
        ax.set_xlabel(grid.names[0], parse_math=False, usetex=False)
        ax.set_title(title, parse_math=False, usetex=False)
    figure.savefig(file, format="png")


def _thinned_bands(grid: GridStream, over: list[str]) -> list[tuple[str, Floats]]:
    titles = [title for title, _ in grid.bands(grid.first, over)]
    # Spread over the bands, so that each variable shows.
    shown = np.unique(np.linspace(0, len(titles) - 1, _MAX_PANELS).round().astype(int))
    if len(shown) < len(titles):
        warn(f"the picture shows {len(shown)} of the grid's {len(titles)} bands; GeoTIFF or netCDF hold all")
    sizes = [len(grid.axes[name]) for name in over]
    sides = sizes if len(over) == 1 else [min(size, _MAX_SIDE) for size in sizes]
    picks = [
        ((np.arange(side) + 0.5) * size / side).astype(int) for size, side in zip(sizes, sides, strict=True)
    ]
    panels = {int(number): np.empty(sides) for number in shown}
    for rows, block in grid.blocks():
        within = (picks[0] >= rows.start) & (picks[0] < rows.stop)
        for number, (_, band) in enumerate(grid.bands(block, over)):
            if number in panels:
                panels[number][within] = band[np.ix_(picks[0][within] - rows.start, *picks[1:])]
    return [(titles[number], values) for number, values in panels.items()]


def _extent(grid: GridStream) -> tuple[float, float, float, float]:
    (x, dx), (y, dy) = ((grid.axes[name], grid.spacing(name)) for name in grid.names[:2])
    return x[0] - dx / 2, x[-1] + dx / 2, y[0] - dy / 2, y[-1] + dy / 2


def _aspect(grid: GridStream) -> float:
    """How much longer a unit of y is than a unit of x."""
    if not grid.crs or not is_geographic(grid.crs):
        return 1.0
    return 1 / max(math.cos(math.radians(grid.axes[grid.names[1]].mean())), 0.1)


def _shape_on_page(grid: GridStream) -> float:
    west, east, south, north = _extent(grid)
    return _aspect(grid) * (north - south) / (east - west)


def _draw_map(ax: Axes, grid: GridStream, values: Floats, colours: str) -> None:
    image = ax.imshow(values, origin="lower", extent=_extent(grid), aspect=_aspect(grid), cmap=colours)
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    ax.locator_params(nbins=5)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
