"""The report's section on variograms."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

import lsm
from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._report import figures, quantity
from lsm._report.accuracy import Checks, parts
from lsm._report.page import Markup, gallery, picture, sentences, tag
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
    is_counted, is_censored = quantity.is_of_counts(fit), fit.data.censoring is not None
    content = [
        sentences(
            "A variogram (semivariogram) shows how much two measurements differ as the distance between them "
            "grows; the semivariance is half their squared difference, on average. Where it levels off (the "
            "sill, at the range), one says nothing more about the other. If it starts well above zero (the "
            "nugget), even close neighbours differ, through noise or fine detail.",
            "The covariates’ linear effect is taken out first." * bool(fit.data.columns.trend_names),
            "With counts, much of the nugget is the chance variation of counting." * is_counted,
            "Censored values count at their limits here, which understates the differences." * is_censored,
        )
    ]
    for (_, data), plain in zip(parts(fit), checks.stationary, strict=True):
        # Only a model of the values as they stand can be drawn beside their variogram.
        model = None if plain is None or is_counted or is_censored else plain.model_
        data, has_time = _of_rates(data), quantity.times(data) is not None
        try:
            content.append(_in_space_and_time(data) if has_time else _in_space(data, model))
        except LsmError as error:
            content.append(tag("p", f"There is no variogram of {data.name}: {error}."))
    return content


def _of_rates(data: Data) -> Data:
    if quantity.size_name(data) is None:
        return data
    rates = quantity.rates(data)
    return replace(data, values=rates, name=quantity.mapped_name(data, 0)).select(
        ~np.isnan(rates).all(axis=1)
    )


def _trend_terms(data: Data) -> Floats:
    """The covariates that vary, with an indicator for each class but the first."""
    terms = [data.covariates[:, :0]]
    for values, role in zip(data.covariates.T, data.columns.roles, strict=True):
        if role.kind == "class":
            terms.append(values[:, None] == np.unique(values)[1:])
        elif role.kind == "number" and np.ptp(values) > 0:
            terms.append(values[:, None])
    return np.hstack(terms)


def _sample(data: Data, **options: Any) -> Any:
    X = np.hstack([data.coordinates, _trend_terms(data)])
    covariates = list(range(data.dimension, X.shape[1]))
    if (times := quantity.times(data)) is not None:
        X, options = np.c_[X, times], {**options, "time": X.shape[1]}
    return lsm.variogram(
        X,
        data.shaped(data.values),
        covariates=covariates,
        geometry=data.geometry,
        curves=data.labels is not None,
        max_pairs=2e7,
        **options,
    )


def _in_space_and_time(data: Data) -> Markup:
    """With no model: one that has a drift or an anisotropy does not follow pairs of all directions."""
    places, ax = quantity.sites(data)[-1] + 1, figures.plot(4.6, 3.0)
    sample = _sample(data, n_lags=int(np.clip(places // 4, 4, 10)))
    lsm.plot.variogram(replace(sample, in_days=any(role.dates for role in data.columns.roles)), ax=ax)
    caption = (
        "The space-time variogram has a colour for each time lag, the time between two measurements. The "
        "dots at distance zero compare a place with itself."
    )
    return gallery([picture(ax, f"The space-time variogram of {data.name}")], caption)


def _in_space(data: Data, model: Any) -> Markup:
    pooled, unit = _sample(data), length_unit(data)
    views = {"All pairs": {"measured": (pooled.distance, pooled.gamma)}}
    caption = f"The empirical variogram of {data.name}."
    if len(data) >= _FEWEST_TO_DIVIDE:
        if data.dimension > 1:
            views["By direction"] = figures.by_direction(_sample(data, n_lags=8, directions=4), _DIRECTIONS)
        views["By part of the area"] = _by_region(data, pooled.cutoff)
        caption += (
            " Curves that lie far apart mean that the pattern depends on the direction (anisotropy), or on "
            "the place (non-stationarity)."
        )
    width = 2.05 if len(views) == 3 else 3.6
    axes = {title: figures.variograms(curves, title, unit, width) for title, curves in views.items()}
    if model is not None:
        _model_curve(axes["All pairs"], model, pooled.cutoff, data.dimension)
    top = max(ax.get_ylim()[1] for ax in axes.values())
    for ax in axes.values():
        ax.set(xlim=(0, None), ylim=(0, top))
        if ax.lines:
            ax.legend(fontsize=8)
    return gallery(
        (picture(ax, f"Variogram of {data.name}: {title.lower()}") for title, ax in axes.items()), caption
    )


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
