"""Plots for skewed data: the choice of a transform, predictive densities, and posteriors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from lsm._estimators.view import FitView
from lsm._runtime.errors import LsmError, check_choice
from lsm._runtime.typing import Table
from lsm.plot._common import axes_or_new, literal

if TYPE_CHECKING:
    from lsm._estimators.base import Estimator

# Half the 95 % point of χ² with one degree of freedom.
_CONFIDENCE_DROP = 1.920729

# The colours in matplotlib's default cycle.
_MOST_DENSITIES = 10


def box_cox_profile(fit: Estimator, *, ax: Axes | None = None) -> Axes:
    """The profile log-likelihood of a fitted transform's λ, with its maximum and its 95 % interval.

    Parameters
    ----------
    fit
        An estimator fitted with `transform=BoxCox()`.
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
    >>> fit = lsm.Kriging(transform=lsm.BoxCox()).fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.box_cox_profile(fit)
    """
    from scipy.interpolate import CubicSpline

    profile = getattr(fit, "lmbda_profile_", None)
    if profile is None or not np.isfinite(profile).all():
        raise LsmError(
            "fit has no profile of λ; fit Kriging or Lsm with transform=BoxCox(), "
            "or for BayesianKriging use plot.posterior"
        )
    ax, known, heights = axes_or_new(ax), profile[:, 0], profile[:, 1] - profile[:, 1].max()
    powers = np.linspace(known[0], known[-1], 1001)
    curve = CubicSpline(known, heights)(powers)
    (line,) = ax.plot(powers, curve)
    ax.plot(known, heights, "o", color=line.get_color(), markersize=4)
    low, high = powers[curve >= curve.max() - _CONFIDENCE_DROP][[0, -1]]
    ax.axvspan(low, high, color=line.get_color(), alpha=0.15, label=f"95 %: {low:.2f} to {high:.2f}")
    ax.axvline(fit.lmbda_, color="black", linestyle="--", linewidth=1, label=f"λ = {fit.lmbda_:.2f}")
    ax.set(xlabel="λ", ylabel="log-likelihood, less its maximum")
    ax.legend()
    return ax


def density(fit: Estimator, X: Table, *, include_noise: bool = True, ax: Axes | None = None) -> Axes:
    """The predictive density at some places, each with its median and its 95 % interval shaded.

    Parameters
    ----------
    fit
        An estimator fitted to one column of values.
    X
        A table of up to ten places.
    include_noise
        As in `predict`.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The plot, with a curve for each place.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.density(fit, [[180_000, 331_000], [179_500, 330_500]])
    """
    data = FitView(fit).data
    places = data.columns.read_coordinates(X)
    if data.values.shape[1] != 1 or not 0 < len(places) <= _MOST_DENSITIES:
        raise LsmError(
            f"a plot of densities takes one column of values, and 1 to {_MOST_DENSITIES} rows of X"
        )
    distribution = fit.predict_distribution(X, include_noise=include_noise)
    start, low, median, high, end = distribution.quantile([0.002, 0.025, 0.5, 0.975, 0.998])
    # A heavy tail would squeeze the body out of sight.
    end = np.minimum(end, high + (high - low) / 2)
    if not (np.isfinite(end) & (end > start)).all():
        raise LsmError(
            "a row of X has no density: it has a missing value, or its distribution has no width or no bounds"
        )
    values = np.linspace(start, end, 400)
    heights, lowest = distribution.pdf(values).reshape(400, -1), distribution.quantile(0)
    at_lowest, ax = distribution.cdf(lowest), axes_or_new(ax)
    for row, (along, height) in enumerate(zip(values.reshape(400, -1).T, heights.T, strict=True)):
        label = f"({', '.join(f'{coordinate:.7g}' for coordinate in places[row])})"
        if at_lowest.flat[row] >= 0.005:
            label += f", {100 * at_lowest.flat[row]:.0f} % at {lowest.flat[row] + 0:g}"
        color = ax.plot(along, height, label=label)[0].get_color()
        inside = (along >= low.flat[row]) & (along <= high.flat[row])
        ax.fill_between(along[inside], height[inside], color=color, alpha=0.15, linewidth=0)
        ax.vlines(median.flat[row], 0, np.interp(median.flat[row], along, height), color=color, linestyle=":")
    ax.set(xlabel=literal(data.name), ylabel="predictive density", ylim=(0, None))
    ax.legend()
    return ax


def posterior(fit: Estimator, name: str = "lmbda", *, ax: Axes | None = None, **style: Any) -> Axes:
    """A histogram of one parameter's posterior.

    Parameters
    ----------
    fit
        A fitted `BayesianKriging`.
    name
        A column of its `posterior_`.
    ax
        The Axes to draw on. By default those of a new figure.
    **style
        Goes to `hist`.

    Returns
    -------
    Axes
        The plot, with the median and the 95 % interval.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()[::4]
    >>> ax = lsm.plot.posterior(lsm.BayesianKriging().fit(soil[["x", "y"]], soil["zinc"]))
    """
    view = FitView(fit)
    if not hasattr(fit, "posterior_"):
        raise LsmError(f"only BayesianKriging has a posterior, and fit is a {view.name}")
    draws, summary = fit.posterior_, fit.posterior_summary()
    check_choice("name", name, list(summary.index))
    median, low, high = summary.loc[name, ["median", "low", "high"]]
    if low == high:
        raise LsmError(f"{name} is fixed at {low:g}, so it has no posterior to draw")
    ax, values = axes_or_new(ax), draws[name]
    likely = values[draws["weight"] > 1e-2 * draws["weight"].max()]
    is_scale = "scale" in name
    edges = (np.geomspace if is_scale else np.linspace)(likely.min(), likely.max(), 17)
    defaults: dict[str, Any] = {"bins": edges, "edgecolor": "white"}
    ax.hist(values, weights=draws["weight"], **defaults | style)
    ax.axvspan(low, high, color="0.92", zorder=0, label=f"95 %: {low:.4g} to {high:.4g}")
    ax.axvline(median, color="black", linestyle="--", linewidth=1, label=f"median {median:.4g}")
    ax.margins(y=0.25)
    if is_scale:
        ax.set_xscale("log")
        if edges[-1] < 300 * edges[0]:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.set(xlabel="λ" if name == "lmbda" else name.replace("_", " "), ylabel="posterior probability")
    ax.legend()
    return ax
