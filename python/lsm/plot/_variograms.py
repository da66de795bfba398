"""Plots of sample variograms, their maps and their clouds."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from lsm._models.model import optional_model
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm._variograms.cloud import VariogramCloud
from lsm._variograms.results import SampleVariogram, VariogramMap
from lsm._variograms.space_time import SpaceTimeVariogram
from lsm.plot._common import add_color_bar, as_map, axes_or_new, literal, require
from lsm.plot._lags import (
    CURVE_POINTS,
    MOST_VECTOR_MARKS,
    add_legend,
    direction_color,
    direction_label,
    draw_markers,
    finish_axes,
    lag_names,
)
from lsm.plot._space_time import space_time_variogram


def variogram(sample: SampleVariogram | SpaceTimeVariogram, model: Any = None, *, ax: Any = None) -> Any:
    """An empirical variogram, with markers sized by their pairs, and a model's curve along each direction.

    Parameters
    ----------
    sample
        A result of `lsm.variogram`.
    model
        A `Model`, or for several variables a `Coregionalization`. With a time it is a space-time model, with
        a curve for each time lag.
    ax
        The Axes to draw on, or for k variables a k by k array of them. By default those of a new figure.

    Returns
    -------
    Axes, or array of Axes
        The plot. For several variables the array's lower triangle is drawn.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> sample = lsm.variogram(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.variogram(sample, sample.fit())
    """
    if isinstance(sample, SpaceTimeVariogram):
        return space_time_variogram(sample, model, ax)
    require("sample", sample, SampleVariogram, "lsm.variogram")
    directions = [None] if sample.directions is None else list(sample.directions)
    distances = np.linspace(1e-9, 1, CURVE_POINTS) * sample.cutoff
    curves = [_along(model, distances, direction, sample.dimension) for direction in directions]

    def draw(ax: Axes, entry: tuple[Any, ...]) -> None:
        gamma, pairs = sample.gamma[entry], sample.pairs[entry]
        for index, (direction, curve) in enumerate(zip(directions, curves, strict=True)):
            own, color = sample.direction == index, direction_color(direction, index)
            draw_markers(
                ax,
                sample.distance[own],
                gamma[own],
                pairs[own] / max(pairs.max(), 1),
                color,
                direction,
                sample.by_azimuth,
            )
            if curve is not None:
                ax.plot(distances, curve[entry], color=color, linewidth=1.2)
        finish_axes(ax, sample.geometry, sample.cutoff, is_cross=len(set(entry[1:])) > 1)

    panels = _panels(sample.names, ax, draw)
    add_legend(np.ravel(panels)[0], sample.by_azimuth)
    return panels


def variogram_cloud(cloud: VariogramCloud, model: Any = None, *, ax: Axes | None = None) -> Axes:
    """A variogram cloud, with a dot for each pair, and a model's curve along each direction.

    Parameters
    ----------
    cloud
        A result of `lsm.variogram_cloud`.
    model
        A `Model`.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> ax = lsm.plot.variogram_cloud(lsm.variogram_cloud(soil[["x", "y"]], soil["zinc"]))
    """
    require("cloud", cloud, VariogramCloud, "lsm.variogram_cloud")
    model, count = optional_model(model), len(cloud.distance)
    directions = [None] if cloud.directions is None else list(cloud.directions)
    distances = np.linspace(1e-9, 1, CURVE_POINTS) * cloud.cutoff
    curves = [_along(model, distances, direction, cloud.dimension) for direction in directions]
    # Dots stay dark and large enough for a single far one to show.
    size, opacity = np.clip(300 / np.sqrt(count), 2, 5), np.clip(50 / np.sqrt(count), 0.35, 0.8)
    ax = axes_or_new(ax)
    for index, (direction, curve) in enumerate(zip(directions, curves, strict=True)):
        own, color = cloud.direction == index, direction_color(direction, index)
        ax.plot(
            cloud.distance[own],
            cloud.gamma[own],
            ".",
            markersize=size,
            markeredgewidth=0,
            color=color,
            alpha=opacity,
            label=direction_label(direction, cloud.by_azimuth),
            rasterized=count > MOST_VECTOR_MARKS,
        )
        if curve is not None:
            ax.plot(distances, curve, color="black" if direction is None else color, linewidth=1.8, zorder=3)
    finish_axes(ax, cloud.geometry, cloud.cutoff, is_cross=False)
    add_legend(ax, cloud.by_azimuth, loc="upper left", markerscale=12 / size)
    return ax


def variogram_map(sample: VariogramMap, *, ax: Any = None, **style: Any) -> Any:
    """A variogram map; in 3-D, its level slice.

    Parameters
    ----------
    sample
        A result of `lsm.variogram_map`.
    ax
        As in `variogram`.
    **style
        Goes to `pcolormesh`.

    Returns
    -------
    Axes, or array of Axes
        The map. Several variables give an array, as in `variogram`.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> ax = lsm.plot.variogram_map(lsm.variogram_map(soil[["x", "y"]], soil["zinc"]))
    """
    require("sample", sample, VariogramMap, "lsm.variogram_map")
    if sample.dimension == 1:
        raise LsmError("a map of lags needs 2 or 3 coordinates; in 1-D, plot lsm.variogram instead")
    level = sample.gamma[len(sample.gamma) // 2] if sample.dimension == 3 else sample.gamma

    def draw(ax: Axes, entry: tuple[Any, ...]) -> None:
        add_color_bar(ax, ax.pcolormesh(*sample.axes[:2], level[entry], **style), "semivariance")
        as_map(ax, lag_names(sample.geometry))

    return _panels(sample.names, ax, draw)


def _along(model: Any, distances: Floats, direction: Floats | None, dimension: int) -> Floats | None:
    """With no direction, the mean over directions, which is what a pooled variogram measures."""
    if model is None:
        return None
    if direction is not None:
        return np.asarray(model.variogram(np.outer(distances, direction)))
    # A golden-angle spiral covers the circle, or the sphere, evenly.
    steps = np.arange(34) + 0.5
    height = steps / 34 if dimension == 3 else 0 * steps
    level = np.sqrt(1 - height**2) * np.exp(1j * steps * np.pi * (3 - np.sqrt(5)))
    spread = (
        np.column_stack([level.real, level.imag, height])[:, :dimension] if dimension > 1 else np.ones((1, 1))
    )
    return np.asarray(np.mean([model.variogram(np.outer(distances, each)) for each in spread], axis=0))


def _panels(names: tuple[Any, ...] | None, ax: Any, draw: Callable[[Axes, tuple[Any, ...]], None]) -> Any:
    """Calls `draw` with each Axes and the index of its variables' entry."""
    if names is None:
        ax = axes_or_new(ax)
        draw(ax, (...,))
        return ax
    count = len(names)
    if ax is None:
        size = (1 + 3.0 * count, 0.8 + 2.3 * count)
        ax = plt.subplots(count, count, squeeze=False, figsize=size, layout="constrained")[1]
    if np.size(ax) != count * count:
        raise LsmError(f"ax must be a {count} by {count} array of Axes, one for each two variables")
    panels = np.reshape(ax, (count, count))
    for (row, column), panel in zip(itertools.product(range(count), repeat=2), panels.flat, strict=True):
        if column > row:
            panel.set_axis_off()
            continue
        draw(panel, (..., row, column))
        panel.set_title(literal(names[row] if row == column else f"{names[column]} × {names[row]}"))
        panel.set(xlabel=panel.get_xlabel() * (row == count - 1), ylabel=panel.get_ylabel() * (column == 0))
    return panels
