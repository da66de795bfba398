"""Plots of variograms, and of the steps of the kernel-variogram method."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from lsm._checks import whole_number
from lsm._columns import find_columns
from lsm._errors import LsmError
from lsm._models.model import Model
from lsm._typing import Floats, Table
from lsm._variograms.anchor_fits import AnchorFits
from lsm._variograms.local import LocalVariograms
from lsm._variograms.results import SampleVariogram, VariogramMap
from lsm.plot._common import add_color_bar, as_map, axes_or_new, literal

_CURVE_POINTS = 200
_MOST_LEGEND_ENTRIES = 12


def variogram(sample: SampleVariogram, model: Any = None, *, ax: Any = None) -> Any:
    """A sample variogram, with markers sized by their pairs, and a model's curve along each direction.

    Several variables take a `Coregionalization`, and give a k by k array of Axes, of which the lower
    triangle is drawn. `ax` is then such an array too.
    """
    _require("sample", sample, SampleVariogram, "lsm.variogram")
    directions = [None] if sample.directions is None else list(sample.directions)
    distances = np.linspace(1e-9, 1, _CURVE_POINTS) * sample.cutoff
    curves = [_along(model, distances, direction, sample.dimension) for direction in directions]

    def draw(ax: Axes, entry: tuple[Any, ...]) -> None:
        gamma, pairs = sample.gamma[entry], sample.pairs[entry]
        for index, (direction, curve) in enumerate(zip(directions, curves, strict=True)):
            own, color = sample.direction == index, _color(direction, index)
            _markers(ax, sample.distance[own], gamma[own], pairs[own] / max(pairs.max(), 1), color, direction)
            if curve is not None:
                ax.plot(distances, curve[entry], color=color, linewidth=1.2)
        _finish(ax, sample.geometry, sample.cutoff, is_cross=len(set(entry[1:])) > 1)

    panels = _panels(sample.names, ax, draw)
    _legend(np.ravel(panels)[0])
    return panels


def variogram_map(sample: VariogramMap, *, ax: Any = None, **style: Any) -> Any:
    """A variogram map; in 3-D, its level slice. Several variables give an array of Axes, as in `variogram`.

    `style` goes to `pcolormesh`.
    """
    _require("sample", sample, VariogramMap, "lsm.variogram_map")
    if sample.dimension == 1:
        raise LsmError("a map of lags needs 2 or 3 coordinates; in 1-D, plot lsm.variogram instead")
    level = sample.gamma[len(sample.gamma) // 2] if sample.dimension == 3 else sample.gamma

    def draw(ax: Axes, entry: tuple[Any, ...]) -> None:
        add_color_bar(ax, ax.pcolormesh(*sample.axes[:2], level[entry], **style), "semivariance")
        as_map(ax, _lag_names(sample.geometry))

    return _panels(sample.names, ax, draw)


def anchors(anchors: LocalVariograms | Table, X: Table = None, *, ax: Axes | None = None) -> Axes:
    """Anchors, over the places `X` if given. Local variograms also show one bandwidth around an anchor."""
    local = anchors if isinstance(anchors, LocalVariograms) else None
    columns, places, _ = find_columns(local.anchors if local else anchors, argument="anchors")
    names = local._coordinate_names if local else columns.coordinate_names
    if places.shape[1] < 2:
        raise LsmError("a map of the anchors needs 2 or 3 coordinates")
    if X is not None:
        columns, points, _ = find_columns(X, geometry=local.geometry if local else "auto")
        if points.shape[1] != places.shape[1]:
            raise LsmError(f"X has {points.shape[1]} coordinates but the anchors have {places.shape[1]}")
    ax = axes_or_new(ax)
    if X is not None:
        names = columns.coordinate_names
        if columns.geometry == "sphere":
            west = points[:, 0].min() / 2 + points[:, 0].max() / 2 - 180
            places[:, 0] = west + (places[:, 0] - west) % 360
        ax.scatter(points[:, 0], points[:, 1], s=6, color="0.6", linewidths=0, label="data")
    ax.scatter(*places.T[:2], marker="+", color="C3", label="anchors")
    if local and local.geometry == "plane":
        x, y = places[np.argmax(local.effective_points), :2]
        ax.add_patch(Circle((x, y), local.bandwidth, fill=False, color="C0", label="bandwidth"))
    ax.legend(fontsize="small")
    return as_map(ax, names)


def lag_grid(local: LocalVariograms, *, anchor: int = 0, ax: Axes | None = None) -> Axes:
    """The rings and sectors, with each cell's mean lag coloured by its pairs.

    `anchor` matters only on the sphere, where each has a grid of its own.
    """
    lags, pairs = _grid_at(local, anchor)
    if lags.shape[1] != 2:
        raise LsmError(f"the lag grid can be drawn in 2-D only, and these variograms are {lags.shape[1]}-D")
    ax = axes_or_new(ax)
    arc, edges = (np.exp(1j * np.linspace(0, np.pi, count)) for count in (100, local.n_angles + 1))
    lines = [radius * arc for radius in np.linspace(0, local.cutoff, local.n_lags + 1)[1:]]
    lines += [np.array([0, local.cutoff * edge]) for edge in edges]
    segments = [np.column_stack([line.real, line.imag]) for line in lines]
    ax.add_collection(LineCollection(segments, colors="0.75", linewidths=0.7, zorder=0))
    x, y = lags[pairs > 0].T
    add_color_bar(ax, ax.scatter(x, y, c=pairs[pairs > 0], s=22), "pairs")
    return as_map(ax, _lag_names(local.geometry))


def local_variogram(
    local: LocalVariograms, fits: AnchorFits | None = None, *, anchor: int = 0, ax: Axes | None = None
) -> Axes:
    """One anchor's variogram in each sector, with markers sized by their weights, and its fit from `fits`."""
    lags, _ = _grid_at(local, anchor)
    model: Model | None = None
    if fits is not None:
        _require("fits", fits, AnchorFits, "local.fit")
        if not np.array_equal(fits.anchors, local.anchors):
            raise LsmError("fits has other anchors than local; pass the result of local.fit()")
        model = fits.models[anchor]
    ax, gamma, weights = axes_or_new(ax), local.gamma[anchor], local.weights[anchor]
    distances, sectors = (
        np.linspace(1e-9, 1, _CURVE_POINTS) * local.cutoff,
        np.arange(len(lags)) // local.n_lags,
    )
    for sector in np.unique(sectors[weights > 0]):
        own = (sectors == sector) & (weights > 0)
        direction = lags[own].sum(axis=0) / np.linalg.norm(lags[own].sum(axis=0))
        color, lengths = _color(direction, sector), np.linalg.norm(lags[own], axis=1)
        _markers(ax, lengths, gamma[own], weights[own] / weights.max(), color, direction)
        if model is not None:
            ax.plot(distances, model.variogram(np.outer(distances, direction)), color=color, linewidth=1.2)
    ax.set_title(f"anchor {anchor} at ({', '.join(f'{x:.6g}' for x in local.anchors[anchor])})")
    _finish(ax, local.geometry, local.cutoff, is_cross=False)
    _legend(ax)
    return ax


def _require(name: str, value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise LsmError(f"{name} must be a result of {maker}, not {type(value).__name__}")


def _grid_at(local: LocalVariograms, anchor: int) -> tuple[Any, ...]:
    _require("local", local, LocalVariograms, "lsm.local_variograms")
    whole_number("anchor", anchor, low=0, high=len(local.anchors) - 1)
    grid = (local.lags, local.pairs)
    return tuple(part[anchor] for part in grid) if local.geometry == "sphere" else grid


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


def _angle(direction: Floats) -> float:
    return float(np.degrees(np.arctan2(direction[1], direction[0])) % 180)


def _color(direction: Floats | None, index: int) -> Any:
    """In the plane the colours go round a circle, as the angles do."""
    if direction is None or len(direction) != 2:
        return f"C{index % 10}"
    return 0.8 * np.array(plt.get_cmap("hsv")(_angle(direction) / 180)[:3])


def _markers(
    ax: Axes, distance: Floats, gamma: Floats, share: Floats, color: Any, direction: Floats | None
) -> None:
    label = None
    if direction is not None and len(direction) > 1:
        components = ", ".join(f"{round(x, 2) + 0.0:g}" for x in direction)
        label = f"{_angle(direction):.0f}°" if len(direction) == 2 else f"({components})"
    ax.scatter(distance, gamma, s=6 + 44 * share, color=color, linewidths=0, label=label, zorder=3)


def _finish(ax: Axes, geometry: str, cutoff: float, is_cross: bool) -> None:
    ax.set(
        xlim=(0, cutoff),
        xlabel="distance (km)" if geometry == "sphere" else "distance",
        ylabel="semivariance",
    )
    if is_cross:
        ax.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    else:
        ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)


def _legend(ax: Axes) -> None:
    count = len(ax.get_legend_handles_labels()[1])
    if 0 < count <= _MOST_LEGEND_ENTRIES:
        ax.legend(title="direction", fontsize="small", ncols=1 + (count > 4))


def _lag_names(geometry: str) -> tuple[str, str]:
    return ("lag east (km)", "lag north (km)") if geometry == "sphere" else ("lag along x", "lag along y")
