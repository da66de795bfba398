"""The report's section on variograms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import lsm
from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._report import figures
from lsm._report.accuracy import Checks, parts
from lsm._report.page import Markup, picture, tag
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECTIONS = ["east–west", "NE–SW", "north–south", "NW–SE", "vertical"]
# With fewer places, a variogram by direction or by region is mostly noise.
_FEWEST_TO_DIVIDE = 80


def length_unit(data: Data) -> str:
    return " (km)" if data.geometry == "sphere" else ""


def variogram_section(fit: FitView, checks: Checks) -> list[Markup]:
    content = [
        tag(
            "p",
            "A variogram shows how much two measurements differ as the distance between them grows. Where it "
            "levels off, one says nothing more about the other. If it starts well above zero, even close "
            "neighbours differ, through noise or fine detail. "
            + "The covariates’ effect is taken out first."
            * bool(fit.data.columns.covariates),
        )
    ]
    for (_, data), plain in zip(parts(fit), checks.stationary, strict=True):
        try:
            content.append(_variograms(data, None if plain is None else plain.model_))
        except LsmError as error:
            content.append(tag("p", f"There is no variogram of {data.name}: {error}."))
    return content


def _sample(data: Data, **options: Any) -> Any:
    # A constant covariate adds nothing to the mean.
    X = np.hstack([data.coordinates, data.covariates[:, np.ptp(data.covariates, axis=0) > 0]])
    return lsm.variogram(
        X,
        data.shaped(data.values),
        covariates=list(range(data.dimension, X.shape[1])),
        geometry=data.geometry,
        curves=data.labels is not None,
        max_pairs=2e7,
        **options,
    )


def _variograms(data: Data, model: Any) -> Markup:
    pooled, unit = _sample(data), length_unit(data)
    views = {f"All pairs of {data.name}": {"measured": (pooled.distance, pooled.gamma)}}
    caption = ""
    if len(data) >= _FEWEST_TO_DIVIDE:
        if data.dimension > 1:
            views["By direction"] = figures.by_direction(_sample(data, n_lags=8, directions=4), _DIRECTIONS)
        views["By part of the area"] = _by_region(data, pooled.cutoff)
        caption = "Curves that lie far apart mean that the pattern depends on the direction, or on the place."
    figure, axes = figures.panels(len(views), 1.15 if len(views) == 3 else 0.7, tallest=3.2, margins=0.45)
    for ax, (title, curves) in zip(axes, views.items(), strict=True):
        figures.variograms(ax, curves, title, unit)
    if model is not None:
        _model_curve(axes[0], model, pooled.cutoff, data.dimension)
    top = max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        ax.set(xlim=(0, None), ylim=(0, top), ylabel=ax.get_ylabel() if ax is axes[0] else "")
        ax.tick_params(labelleft=ax is axes[0])
        if ax.lines:
            ax.legend(fontsize=8)
    return picture(figure, f"Variograms of {data.name}", caption)


def _by_region(data: Data, cutoff: float) -> dict[str, tuple[Floats, Floats]]:
    """Three parts with as many places each, along the longer side."""
    axis = int(np.ptp(data.coordinates[:, :2], axis=0).argmax())
    names = ["south", "middle", "north"] if axis else ["west", "middle", "east"]
    if data.dimension == 1:
        names = ["first third", "second third", "last third"]
    curves = {}
    for name, rows in zip(names, np.array_split(np.argsort(data.coordinates[:, axis]), 3), strict=True):
        try:
            sample = _sample(data.select(np.sort(rows)), n_lags=7, cutoff=0.6 * cutoff)
        except LsmError:
            continue
        curves[name] = sample.distance, sample.gamma
    return curves


def _model_curve(ax: Axes, model: Any, cutoff: float, dimension: int) -> None:
    """The model averaged over all directions, as the pooled pairs are."""
    directions = np.random.default_rng(0).normal(size=(64, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.linspace(cutoff / 1000, cutoff, 100)
    gamma = model.variogram((distances[:, None, None] * directions).reshape(-1, dimension))
    ax.plot(
        distances, gamma.reshape(100, -1).mean(axis=1), color=figures.STATIONARY, label="stationary model"
    )
