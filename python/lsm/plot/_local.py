"""Plots of the steps of the kernel-variogram method."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from lsm._estimators.base import Estimator
from lsm._inputs.columns import find_columns
from lsm._models.model import Model
from lsm._runtime.checks import whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Table
from lsm._variograms.anchor_fits import AnchorFits
from lsm._variograms.local import LocalVariograms
from lsm.plot._anchors import fitted_anchors
from lsm.plot._common import add_color_bar, as_map, axes_or_new, require
from lsm.plot._lags import (
    CURVE_POINTS,
    add_legend,
    angle_of,
    direction_color,
    draw_markers,
    finish_axes,
    lag_names,
)


def anchors(anchors: Estimator | LocalVariograms | Table, X: Table = None, *, ax: Axes | None = None) -> Axes:
    """A map of anchors. Local variograms also show one bandwidth around an anchor.

    A fit shows each anchor's own ellipse, beside that of one stationary model fitted to all the data.

    Parameters
    ----------
    anchors
        A table of places, a result of `lsm.local_variograms`, or an `Lsm` fitted by local likelihood or
        kernel variograms.
    X
        The data's places, to draw beneath. A fit has its own.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The map.

    Examples
    --------
    >>> import lsm
    >>> places = lsm.datasets.meuse()[["x", "y"]]
    >>> ax = lsm.plot.anchors(lsm.find_anchors(places), places)
    """
    if isinstance(anchors, Estimator):
        return fitted_anchors(anchors, ax)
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
        ax.add_patch(Circle((x, y), local.bandwidth, fill=False, color="C0"))
        ax.plot([], [], color="C0", label="bandwidth")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return as_map(ax, names)


def lag_grid(local: LocalVariograms, *, anchor: int = 0, ax: Axes | None = None) -> Axes:
    """The rings and sectors, with each cell's mean lag coloured by its pairs.

    Parameters
    ----------
    local
        A result of `lsm.local_variograms` in two coordinates.
    anchor
        An anchor's position. It matters only on the sphere, where each has a grid of its own.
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
    >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
    >>> ax = lsm.plot.lag_grid(local)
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
    return as_map(ax, lag_names(local.geometry))


def local_variogram(
    local: LocalVariograms, fits: AnchorFits | None = None, *, anchor: int = 0, ax: Axes | None = None
) -> Axes:
    """One anchor's variogram in each sector, with markers sized by their weights.

    Parameters
    ----------
    local
        A result of `lsm.local_variograms`.
    fits
        The result of `local.fit()`, to draw the model's curves.
    anchor
        The anchor's position.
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
    >>> local = lsm.local_variograms(soil[["x", "y"]], soil["zinc"], bandwidth=800, tiles=2)
    >>> ax = lsm.plot.local_variogram(local, local.fit(), anchor=1)
    """
    lags, _ = _grid_at(local, anchor)
    model: Model | None = None
    if fits is not None:
        require("fits", fits, AnchorFits, "local.fit")
        if not np.array_equal(fits.anchors, local.anchors):
            raise LsmError("fits has other anchors than local; pass the result of local.fit()")
        model = fits.models[anchor]
    ax, gamma, weights = axes_or_new(ax), local.gamma[anchor], local.weights[anchor]
    distances, sectors = (
        np.linspace(1e-9, 1, CURVE_POINTS) * local.cutoff,
        np.arange(len(lags)) // local.n_lags,
    )
    sums = {each: lags[(sectors == each) & (weights > 0)].sum(axis=0) for each in sectors[weights > 0]}
    for sector in sorted(sums, key=lambda each: angle_of(sums[each])):
        own, direction = (sectors == sector) & (weights > 0), sums[sector] / np.linalg.norm(sums[sector])
        color, lengths = direction_color(direction, sector), np.linalg.norm(lags[own], axis=1)
        draw_markers(ax, lengths, gamma[own], weights[own] / weights.max(), color, direction)
        if model is not None:
            ax.plot(distances, model.variogram(np.outer(distances, direction)), color=color, linewidth=1.2)
    ax.set_title(f"anchor {anchor} at ({', '.join(f'{x:.6g}' for x in local.anchors[anchor])})")
    finish_axes(ax, local.geometry, local.cutoff, is_cross=False)
    add_legend(ax)
    return ax


def _grid_at(local: LocalVariograms, anchor: int) -> tuple[Any, ...]:
    require("local", local, LocalVariograms, "lsm.local_variograms")
    whole_number("anchor", anchor, low=0, high=len(local.anchors) - 1)
    grid = (local.lags, local.pairs)
    return tuple(part[anchor] for part in grid) if local.geometry == "sphere" else grid
