"""The report's pictures. They use no window, and leave pyplot's figures alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lsm
from lsm._inputs.data import Data
from lsm._report.accuracy import Comparison
from lsm._report.surface import MOST_DOTS, Surface
from lsm._runtime.typing import Floats
from lsm.plot._common import add_color_bar, literal

if TYPE_CHECKING:
    from lsm._variograms.results import SampleVariogram

OURS, STATIONARY, SOFT = "#17608a", "#c9781c", "#8b96a3"
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.titlesize": 11,
    "axes.edgecolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.usetex": False,
    "text.parse_math": True,
}
# The width of a row of panels.
_PAGE_INCHES = 9.6


def panels(
    count: int, shape: float, *, across: int = 3, tallest: float = 6.0, margins: float = 2.1
) -> tuple[Figure, list[Axes]]:
    """Room for `count` plots, each `shape` times as tall as it is wide. Sizes are in inches."""
    columns = min(count, 2 if count == 4 else across)
    rows = -(-count // columns)
    width = min(_PAGE_INCHES / columns - margins, tallest / shape)
    size = (columns * (width + margins), rows * (width * shape + 1.0))
    # Fixed margins: a layout engine would draw each figure twice, and still crowd the colour bars.
    spaces = {"wspace": margins / width, "hspace": 1.0 / (width * shape)}
    edges = {"left": (margins / 2) / size[0], "right": 1 - (margins / 2) / size[0], "bottom": 0.5 / size[1]}
    figure = Figure(figsize=size)
    figure.set_layout_engine("none")
    figure.subplots_adjust(top=1 - 0.4 / size[1], **edges, **spaces)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


class Maps:
    """Draws values on the surface's places, and the data among them."""

    def __init__(self, data: Data, surface: Surface) -> None:
        self._surface, self._names = surface, data.columns.coordinate_names
        self._rows = slice(None, None, len(data) // MOST_DOTS + 1)
        self._sites, self._values = data.coordinates[self._rows].copy(), data.values[self._rows]
        self._lowest, self._highest = np.nanmin(data.values, axis=0), np.nanmax(data.values, axis=0)
        self._is_line, self._aspect = data.dimension == 1, 1.0
        low, high = np.nanmin(surface.points, axis=0), np.nanmax(surface.points, axis=0)
        if data.geometry == "sphere":
            west = (low[0] + high[0]) / 2 - 180
            self._sites[:, 0] = (self._sites[:, 0] - west) % 360 + west
            self._aspect = 1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.2)
        sides = high - low
        shape = 0.45 if self._is_line or not sides[0] else self._aspect * sides[1] / sides[0]
        self.shape = float(np.clip(shape, 0.3, 1.6))

    def panels(self, count: int, *, tallest: float = 6.0) -> tuple[Figure, list[Axes]]:
        return panels(count, self.shape, across=2, tallest=tallest)

    def fill(
        self,
        ax: Axes,
        values: Floats,
        label: str,
        colors: str,
        *,
        sites: bool = False,
        span: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        """Values beyond `span` take the end colours, so that a few extremes do not wash out the rest."""
        surface = self._surface
        values = np.where(np.isfinite(values), values, np.nan)
        inside = np.clip(values[~np.isnan(values)], *span)
        style: dict[str, Any] = {"cmap": colors}
        if len(inside) and inside.min() < inside.max():
            style |= {"vmin": inside.min(), "vmax": inside.max()}
            if not self._is_line and np.ptp(inside) < np.nanmax(values) - np.nanmin(values):
                label += "\n(values past the scale take its end colour)"
        if self._is_line:
            order = np.argsort(surface.points[:, 0])
            ax.plot(surface.points[order, 0], values[order], color=OURS)
        elif surface.axes is None or min(map(len, surface.axes)) == 1:
            size = np.clip(25_000 * ax.get_position().width / len(values), 2, 45)
            x, y = surface.points[:, :2].T
            add_color_bar(ax, ax.scatter(x, y, size, values, linewidths=0, **style), label)
        else:
            table = values.reshape(len(surface.axes[1]), -1)
            add_color_bar(ax, ax.pcolormesh(*surface.axes, table, **style), label)
            if sites and len(self._sites) <= 2000 and len(self._names) == 2:
                ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
                x, y = self._sites.T
                size = 14 * ax.get_position().width * min(1, 400 / len(x))
                ax.scatter(x, y, size, "black", edgecolors="white", linewidths=0.4)
        self.frame(ax, label)

    def prediction(self, ax: Axes, column: int, label: str) -> None:
        mean, std = self._surface.mean[:, column], self._surface.std[:, column]
        self.fill(ax, mean, label, "viridis", sites=True, span=(self._lowest[column], self._highest[column]))
        if self._is_line:
            order = np.argsort(self._surface.points[:, 0])
            band = (mean - 2 * std)[order], (mean + 2 * std)[order]
            ax.fill_between(self._surface.points[order, 0], *band, color=OURS, alpha=0.15, linewidth=0)
            self.measurements(ax, column, label)

    def measurements(self, ax: Axes, column: int, label: str) -> None:
        values, size = self._values[:, column], np.clip(5000 / len(self._sites), 4, 26)
        if self._is_line:
            ax.scatter(self._sites[:, 0], values, size / 2, "black", linewidths=0)
        else:
            # Where dots overlap, drawing the highest last would hide the low ones.
            is_crowded = len(values) > 2000
            order = np.random.default_rng(0).permutation(len(values)) if is_crowded else np.argsort(values)
            x, y = self._sites[order, :2].T
            add_color_bar(ax, ax.scatter(x, y, size, values[order], linewidths=0), label)
        self.frame(ax, label)

    def frame(self, ax: Axes, label: str = "") -> None:
        ax.set(xlabel=literal(self._names[0]), ylabel=literal(label if self._is_line else self._names[1]))
        ax.locator_params(nbins=4)
        if not self._is_line:
            ax.set_aspect(self._aspect)


def histogram(ax: Axes, values: Floats, label: str) -> None:
    known = values[~np.isnan(values)]
    ax.hist(known, int(np.clip(np.sqrt(len(known)), 5, 40)), color=OURS, edgecolor="white", linewidth=0.5)
    ax.set(xlabel=literal(label), ylabel="measurements")
    ax.set_box_aspect(0.75)


def variograms(ax: Axes, samples: Mapping[str, tuple[Floats, Floats]], title: str, unit: str) -> None:
    """A line for each named pair of distances and variogram values."""
    for (name, (distance, gamma)), marker in zip(samples.items(), "os^Dv", strict=False):
        style: dict[str, Any] = (
            {"color": OURS, "linestyle": "none"} if len(samples) == 1 else {"linewidth": 1}
        )
        ax.plot(distance, gamma, marker=marker, markersize=4, label=name, **style)
    ax.set(title=literal(title), xlabel=f"distance{unit}", ylabel="half the squared difference")
    ax.locator_params(nbins=5)


def by_direction(sample: SampleVariogram, names: Sequence[str]) -> dict[str, tuple[Floats, Floats]]:
    chosen = {name: sample.direction == index for index, name in enumerate(names)}
    return {name: (sample.distance[rows], sample.gamma[rows]) for name, rows in chosen.items() if rows.any()}


def validation(comparison: Comparison) -> Figure:
    figure, (scatter, calibration) = panels(2, 1.0, tallest=3.3, margins=1.1)
    ours, name = comparison.ours, literal(comparison.name)
    lsm.plot.observed_predicted(ours.result, column=ours.column, ax=scatter)
    scatter.set(title="Predicted against measured", xlabel=f"predicted {name}", ylabel=f"measured {name}")
    curves = {}
    methods = ((comparison.stationary, "stationary kriging", STATIONARY), (ours, "this map", OURS))
    for performance, label, color in methods:
        if performance is not None:
            lsm.plot.calibration(performance.result, column=performance.column, ax=calibration)
            curves[label] = calibration.lines[-1]
            curves[label].set_color(color)
    calibration.set(title="Calibration", xlabel="share the interval should hold", ylabel="share it held")
    calibration.legend(list(curves.values()), list(curves), loc="upper left")
    return figure
