"""The plot of a space-time variogram."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from lsm._models.space_time import SpaceTimeModel
from lsm._runtime.errors import LsmError
from lsm._variograms.space_time import SpaceTimeVariogram
from lsm.plot._common import add_color_bar, axes_or_new
from lsm.plot._lags import CURVE_POINTS, finish_axes


def space_time_variogram(sample: SpaceTimeVariogram, model: Any, ax: Axes | None) -> Axes:
    """The semivariance against distance, in a colour for each time lag."""
    if not isinstance(model, SpaceTimeModel | None):
        raise LsmError(f"model must be a SumMetric, a ProductSum or a Separable, not {model!r}")
    ax, longest = axes_or_new(ax), float(np.nanmax(sample.distance))
    # The palest colours would not show on white.
    palette = ListedColormap(plt.get_cmap("viridis")(np.linspace(0, 0.9, 256)))
    colors = ScalarMappable(Normalize(0, float(np.nanmax(sample.time_lag))), palette)
    distances = np.linspace(1e-9, 1, CURVE_POINTS) * longest
    for distance, time_lag, gamma, pairs in zip(
        sample.distance, sample.time_lag, sample.gamma, sample.pairs, strict=True
    ):
        if not (filled := pairs > 0).any():
            continue
        lag = np.average(time_lag[filled], weights=pairs[filled])
        color, sizes = colors.to_rgba(lag), 6 + 30 * pairs[filled] / sample.pairs.max()
        ax.scatter(distance[filled], gamma[filled], sizes, color=color, linewidths=0, zorder=3, clip_on=False)
        if model is None:
            ax.plot(distance[filled], gamma[filled], color=color, linewidth=0.6)
        else:
            ax.plot(distances, model.variogram(distances, lag), color=color, linewidth=1.2)
    finish_axes(ax, sample.geometry, 1.03 * longest or 1.0, is_cross=False)
    add_color_bar(ax, colors, "time lag (days)" if sample.in_days else "time lag")
    return ax
