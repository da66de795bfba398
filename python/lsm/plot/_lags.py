"""What the plots of variograms share: markers by direction, and axes of lags."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from lsm._runtime.typing import Floats

CURVE_POINTS = 200
#: Past this many marks, a vector file holds them as an image.
MOST_VECTOR_MARKS = 5000
_MOST_LEGEND_ENTRIES = 12


def angle_of(direction: Floats) -> float:
    return float(np.degrees(np.arctan2(direction[1], direction[0])) % 180) if len(direction) > 1 else 0.0


def direction_color(direction: Floats | None, index: int) -> Any:
    """In the plane the colours go round a circle, as the angles do."""
    if direction is None or len(direction) != 2:
        return f"C{index % 10}"
    return 0.8 * np.array(plt.get_cmap("hsv")(angle_of(direction) / 180)[:3])


def direction_label(direction: Floats | None, by_azimuth: bool = False) -> str | None:
    if direction is None or len(direction) == 1:
        return None
    if by_azimuth:
        east, north, up = (*direction, 0.0)[:3]
        azimuth = round(np.degrees(np.arctan2(east, north)), 1) % 360
        dip = round(np.degrees(np.arctan2(up, np.hypot(east, north))), 1)
        return f"{azimuth:g}°" + (f", dip {dip:g}°" if dip else "")
    components = ", ".join(f"{round(x, 2) + 0.0:g}" for x in direction)
    return f"{angle_of(direction):.0f}°" if len(direction) == 2 else f"({components})"


def draw_markers(
    ax: Axes,
    distance: Floats,
    gamma: Floats,
    share: Floats,
    color: Any,
    direction: Floats | None,
    by_azimuth: bool = False,
) -> None:
    label = direction_label(direction, by_azimuth)
    ax.scatter(distance, gamma, s=6 + 44 * share, color=color, linewidths=0, label=label, zorder=3)


def finish_axes(ax: Axes, geometry: str, cutoff: float, is_cross: bool) -> None:
    ax.set(
        xlim=(0, cutoff),
        xlabel="distance (km)" if geometry == "sphere" else "distance",
        ylabel="semivariance",
    )
    if is_cross:
        ax.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    else:
        ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)


def add_legend(ax: Axes, by_azimuth: bool = False, **style: Any) -> None:
    count = len(ax.get_legend_handles_labels()[1])
    if 0 < count <= _MOST_LEGEND_ENTRIES:
        ax.legend(
            title="azimuth" if by_azimuth else "direction", fontsize="small", ncols=1 + (count > 4), **style
        )


def lag_names(geometry: str) -> tuple[str, str]:
    return ("lag east (km)", "lag north (km)") if geometry == "sphere" else ("lag along x", "lag along y")
