"""The nodes of a lattice, and the correlation that they imply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from lsm._estimators.lattice import LatticeKriging
from lsm._estimators.view import FitView
from lsm._runtime.checks import floats
from lsm._runtime.errors import LsmError
from lsm.plot._common import as_map, axes_or_new, literal
from lsm.plot._lags import MOST_VECTOR_MARKS


def _view(fit: LatticeKriging) -> FitView:
    if not isinstance(fit, LatticeKriging):
        raise LsmError(f"fit must be a fitted LatticeKriging, not {type(fit).__name__}")
    return FitView(fit)


def lattice(fit: LatticeKriging, *, ax: Axes | None = None) -> Axes:
    """The nodes of each level, and the data.

    With one coordinate each level has a row; with three, the view is along the last.

    Parameters
    ----------
    fit
        A fitted `LatticeKriging`.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The map.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> ax = lsm.plot.lattice(lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"]))
    """
    view = _view(fit)
    data, levels = view.data, fit.levels_
    names, ax = data.columns.coordinate_names, axes_or_new(ax)
    layers = [(f"level {index}", level.nodes) for index, level in enumerate(levels)]
    layers.append(("data", data.coordinates.copy()))
    if data.geometry == "sphere" or view.is_periodic:
        middle = (data.coordinates[:, 0].min() + data.coordinates[:, 0].max()) / 2
        start = middle - 180 if data.geometry == "sphere" else levels[0].nodes[0, 0]
        for _, points in layers:
            points[:, 0] = (points[:, 0] - start) % 360 + start
    for index, (label, points) in enumerate(layers):
        shown = np.unique(points[:, :2], axis=0)
        is_data = index == len(levels)
        ax.scatter(
            shown[:, 0],
            shown[:, 1] if data.dimension > 1 else np.full(len(shown), index),
            s=min(14.0 if is_data else 30 / 2.5**index, 8000 / len(shown)),
            color="black" if is_data else f"C{index}",
            marker="x" if is_data else "o",
            linewidths=0.7 if is_data else 0,
            label=label,
            zorder=2 if is_data else 2 - 1 / (len(levels) - index),
            rasterized=len(shown) > MOST_VECTOR_MARKS,
        )
    if data.dimension == 1:
        ax.set_yticks(range(len(layers)), [label for label, _ in layers])
        ax.set_xlabel(literal(names[0]))
        return ax
    as_map(ax, names)
    if view.is_periodic or fit.axis_scales is not None:
        ax.set_aspect("auto")
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for handle in legend.legend_handles:
        handle.set(sizes=[25])  # type: ignore[union-attr]
    return ax


def lattice_correlation(
    fit: LatticeKriging, place: Sequence[float] | float | None = None, *, ax: Axes | None = None
) -> Axes:
    """A lattice's implied correlation with one place, along each coordinate's axis through it.

    Where the axes have different scales, offsets are in the units of the first.

    Parameters
    ----------
    fit
        A fitted `LatticeKriging`.
    place
        Its coordinates. By default the data site nearest their middle.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The plot, with a curve for each axis.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.LatticeKriging(levels=2).fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.lattice_correlation(fit)
    """
    view = _view(fit)
    data = view.data
    low, high = data.coordinates.min(axis=0), data.coordinates.max(axis=0)
    coarsest = fit.levels_[0]
    steps = np.ptp(coarsest.nodes, axis=0) / np.maximum(np.subtract(coarsest.shape, 1), 1)
    steps[steps == 0] = coarsest.spacing
    sides = np.where(high > low, high - low, steps)
    if place is None:
        center = data.coordinates[
            np.argmin((((data.coordinates - (low + high) / 2) / sides) ** 2).sum(axis=1))
        ]
    else:
        center = floats("place", place).ravel()
        if center.shape != (data.dimension,) or not np.isfinite(center).all():
            raise LsmError(f"place must be {data.dimension} finite coordinates, not {place!r}")
    # Whether the variance is the same all along a line.
    is_even = fit.normalize and not any(np.ptp(level.weights) for level in fit.levels_)
    ax = axes_or_new(ax)
    for axis, name in enumerate(data.columns.coordinate_names):
        line = np.tile(center, (201, 1))
        line[:, axis] += sides[axis] * np.linspace(-0.5, 0.5, len(line))
        if data.geometry == "sphere":
            line[:, 1] = line[:, 1].clip(-90, 90)
        others = center[None] if is_even else line
        covariance = view.lattice_covariance(line, others)
        across = covariance[:, len(others) // 2]
        variances = across[len(line) // 2] if is_even else np.diag(covariance)
        if not np.all(variances > 0):
            raise LsmError("the fitted variance is zero, so there is no correlation to draw")
        correlation = across / np.sqrt(variances * across[len(line) // 2])
        stretch = 1.0 if data.geometry == "sphere" else coarsest.spacing / steps[axis]
        label = f"along {literal(name)}" + ("" if np.isclose(stretch, 1) else f" × {stretch:.3g}")
        ax.plot(stretch * (line[:, axis] - center[axis]), correlation, label=label)
    origin = ", ".join(f"{value:.6g}" for value in center)
    ax.set(xlabel=f"offset from ({origin})", ylabel="correlation", ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax
