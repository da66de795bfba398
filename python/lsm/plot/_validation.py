"""Plots of how well cross-validated predictions match the observations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray
from scipy.special import ndtri

from lsm._runtime.checks import whole_number
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm._validation.scores import CrossValidation
from lsm.plot._common import axes_or_new

# Past this many points, a scatter plot is a blot and a large file, so they are counted in cells.
_MOST_DOTS = 5000
# Normal scores are clipped here, since a probability that rounds to 0 or 1 has an infinite one.
_LARGEST_SCORE = 5.0
_IDEAL: dict[str, Any] = {"color": "0.25", "linewidth": 1.0, "linestyle": "--"}


def cross_validation(
    result: CrossValidation, *, column: int | None = None, ax: Sequence[Axes] | None = None
) -> list[Axes]:
    """`observed_predicted`, `standardized_errors` and `calibration`, side by side.

    Parameters
    ----------
    result
        A result of `fit.cross_validate()`.
    column
        With a 2-D `y`, a column's position. By default all are pooled.
    ax
        Three Axes. By default those of a new figure.

    Returns
    -------
    list of Axes
        The three plots.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> axes = lsm.plot.cross_validation(fit.cross_validate())
    """
    _chosen(result, column)
    if ax is None:
        ax = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")[1]
    if np.shape(np.asarray(ax, dtype=object)) != (3,):
        raise LsmError("ax must hold three Axes, as from plt.subplots(1, 3)")
    plots = (observed_predicted, standardized_errors, calibration)
    return [plot(result, column=column, ax=each) for plot, each in zip(plots, ax, strict=True)]


def observed_predicted(result: CrossValidation, *, column: int | None = None, ax: Axes | None = None) -> Axes:
    """Each observation against its prediction. Unbiased predictions scatter about the diagonal.

    Parameters
    ----------
    result, column
        As in `cross_validation`.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The plot, with the RMSE in its title.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.observed_predicted(fit.cross_validate())
    """
    chosen = _chosen(result, column)
    observed, predicted, ax = result.observed[chosen], result.mean[chosen], axes_or_new(ax)
    low, high = min(observed.min(), predicted.min()), max(observed.max(), predicted.max())
    margin = 0.04 * (high - low or abs(high) or 1.0)
    ends = (low - margin, high + margin)
    if len(observed) <= _MOST_DOTS:
        ax.scatter(predicted, observed, s=14, alpha=0.6, linewidths=0)
    else:
        ax.hexbin(predicted, observed, gridsize=60, extent=ends + ends, bins="log", mincnt=1, linewidths=0.2)
    ax.plot(ends, ends, **_IDEAL)
    rmse = np.sqrt(np.mean((observed - predicted) ** 2))
    ax.set(
        xlim=ends, ylim=ends, xlabel="predicted", ylabel="observed", title=f"RMSE {rmse:.4g}", aspect="equal"
    )
    return ax


def standardized_errors(
    result: CrossValidation, *, column: int | None = None, ax: Axes | None = None
) -> Axes:
    """A histogram of `(observed − mean) / std`, under the standard normal curve that it should follow.

    For a skewed distribution the error is the normal score of the observation's probability, which is the
    same thing for a normal one. Errors beyond ±5 are counted in the outermost bars.

    Parameters
    ----------
    result, column
        As in `cross_validation`.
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
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.standardized_errors(fit.cross_validate())
    """
    scores, ax = _normal_scores(result, column), axes_or_new(ax)
    limit = max(3.5, np.abs(scores).max())
    bins = int(np.clip(2 * np.sqrt(len(scores)), 10, 60))
    ax.hist(scores, bins, range=(-limit, limit), density=True, alpha=0.7, label="errors")
    grid = np.linspace(-limit, limit, 200)
    ax.plot(grid, np.exp(-0.5 * grid**2) / np.sqrt(2 * np.pi), label="ideal", **_IDEAL)
    title = f"mean {round(scores.mean(), 2) + 0.0:.2f}"
    ax.set(
        xlabel="standardised error", ylabel="density", title=f"{title}, standard deviation {scores.std():.2f}"
    )
    ax.legend(loc="upper left", frameon=False)
    ax.set_box_aspect(1)
    return ax


def calibration(result: CrossValidation, *, column: int | None = None, ax: Axes | None = None) -> Axes:
    """The share of observations inside each central interval. Below the diagonal, they are too narrow.

    Parameters
    ----------
    result, column
        As in `cross_validation`.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The plot, with the coverage of the 95 % prediction intervals in its title.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.calibration(fit.cross_validate())
    """
    distances, ax = np.sort(np.abs(_normal_scores(result, column))), axes_or_new(ax)
    levels = np.linspace(0, 1, 101)
    shares = np.searchsorted(distances, ndtri(0.5 + levels / 2), side="right") / len(distances)
    chance = 1.96 * np.sqrt(levels * (1 - levels) / len(distances))
    ax.fill_between(levels, levels - chance, levels + chance, color="0.88", label="range of chance")
    ax.plot([0, 1], [0, 1], **_IDEAL)
    ax.plot(levels, shares, label="observed")
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="interval's probability",
        ylabel="observations inside",
        aspect="equal",
    )
    ax.set_title(f"95% intervals hold {shares[95]:.1%}")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1.0))
    ax.legend(loc="upper left", frameon=False)
    return ax


def _chosen(result: CrossValidation, column: int | None) -> NDArray[np.bool_]:
    """Which entries to show."""
    if not isinstance(result, CrossValidation):
        raise LsmError(f"result must come from fit.cross_validate(), not be a {type(result).__name__}")
    chosen = ~np.isnan(result.observed) & ~np.isnan(result.mean)
    if column is not None:
        columns = chosen.shape[1] if chosen.ndim == 2 else 1
        chosen &= np.arange(columns) == whole_number("column", column, low=0, high=columns - 1)
    if not chosen.any():
        raise LsmError(f"column {column} has no held-out observations; choose another")
    return chosen


def _normal_scores(result: CrossValidation, column: int | None) -> Floats:
    chosen = _chosen(result, column)
    values = np.where(chosen, result.observed, result.mean)
    below, within = result.distribution.cdf(np.nextafter(values, -np.inf)), result.distribution.cdf(values)
    # A count has a range of probabilities, and a random one of them is uniform (Dunn and Smyth 1996).
    scores = ndtri(below + np.random.default_rng(0).uniform(size=values.shape) * (within - below))
    # A prediction with no variance that equals its observation has no error.
    scores[(result.std == 0) & np.isclose(result.observed, result.mean, rtol=1e-12, atol=0)] = 0.0
    return np.asarray(np.clip(scores[chosen], -_LARGEST_SCORE, _LARGEST_SCORE))
