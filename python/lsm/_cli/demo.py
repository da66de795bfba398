"""The picture that `lsm demo` draws."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

import lsm
from lsm._estimators.base import Estimator
from lsm._estimators.view import FitView
from lsm.io import NearData, mask_grid
from lsm.plot._common import add_color_bar

_MARGIN_KM = 14.0
_INK, _SOFT = "#1d2733", "#566270"


def draw(fit: Estimator) -> Figure:
    gauges = FitView(fit).data.coordinates
    bounds = [*gauges.min(axis=0) - _MARGIN_KM, *gauges.max(axis=0) + _MARGIN_KM]
    grid = mask_grid(fit.grid(0.75, bounds=bounds), NearData(gauges, _MARGIN_KM))
    x, y = grid["x"], grid["y"]
    figure = Figure(figsize=(14, 6.9))
    rain, spread, shape = map(
        figure.add_axes, [(0.015, 0.03, 0.53, 0.8), (0.66, 0.52, 0.27, 0.4), (0.66, 0.04, 0.27, 0.4)]
    )
    figure.text(0.025, 0.935, "Rain over Switzerland, 8 May 1986", size=21, weight="bold", color=_INK)
    figure.text(
        0.025, 0.89, f"lsm.Lsm().fit(X, y) on {len(gauges)} gauges, with no settings", size=12, color=_SOFT
    )

    levels = np.arange(0, float(grid["mean"].max()) + 2.5, 2.5)
    add_color_bar(rain, rain.contourf(x, y, grid["mean"].clip(min=0), levels, cmap="YlGnBu"), "rainfall (mm)")
    rain.scatter(gauges[:, 0], gauges[:, 1], s=7, color=_INK, edgecolors="white", linewidths=0.4)
    west, south = bounds[0] + 8, bounds[1] + 4
    rain.plot([west, west + 50], [south, south], color=_INK, linewidth=2, solid_capstyle="butt")
    rain.text(west + 25, south + 3, "50 km", ha="center", color=_INK)

    add_color_bar(spread, spread.contourf(x, y, grid["std"], 16, cmap="magma_r"), "standard deviation (mm)")
    shape.pcolormesh(x, y, grid["mean"], cmap="YlGnBu", vmin=0, vmax=2 * levels[-1], rasterized=True)
    lsm.plot.ellipses(fit, tiles=14, ax=shape, edgecolors=_INK, facecolors="#ffffff70")
    for ax, title in (
        (rain, ""),
        (spread, "The map's uncertainty"),
        (shape, "How far, and which way, rain stays alike"),
    ):
        ax.set(aspect="equal", xlim=bounds[::2], ylim=bounds[1::2], title="")
        ax.set_title(title, loc="left", size=12, color=_INK)
        ax.set_axis_off()
    return figure
