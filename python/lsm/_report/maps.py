"""The report's maps of the prediction and of its standard error."""

from __future__ import annotations

import numpy as np

from lsm._estimators.view import FitView
from lsm._models.neighborhood import Neighborhood
from lsm._report import quantity
from lsm._report.figures import Maps, color_scale
from lsm._report.page import Markup, gallery, percent, picture, sentences
from lsm._report.readout import HINT, table_id, value_readout
from lsm._report.surface import Surface


def map_section(fit: FitView, surface: Surface) -> list[Markup]:
    data, maps, columns = fit.data, Maps(fit.data, surface), quantity.shown_columns(fit.data)
    pictures, tables, rates = [], [], quantity.rates(data)
    # Beyond a detection limit the map knows more than the measurements do.
    is_open = np.isfinite(quantity.censored_ends(data))
    for column in columns:
        name, layers = quantity.mapped_name(data, column), surface.layers(data, column)
        measured = np.nanmin(rates[:, column]), np.nanmax(rates[:, column])
        scale = color_scale(surface.mean[:, list(layers)], *np.where(is_open, (-np.inf, np.inf), measured))
        for layer, when in layers.items():
            ax = maps.plot(alone=len(columns) * len(layers) == 1, title=when)
            maps.fill(ax, surface.mean[:, layer], name, "viridis", dots=True, scale=scale)
            if maps.is_line and surface.interval is not None:
                maps.band(ax, *(end[:, layer] for end in surface.interval))
            if maps.is_line and quantity.times(data) is None:
                maps.measurements(ax, maps.values[:, column], name)
            pictures.append(picture(ax, f"Map of predicted {name} {when}".strip(), table_id(layer)))
            tables.append(value_readout(data, surface, layer, name))
    is_searched = any(isinstance(each, Neighborhood) for each in quantity.settings_named(fit, "neighbors"))
    has_band = maps.is_line and surface.interval is not None
    text = sentences(
        "The best estimate (the prediction) at each place, from the measurements around it. It is smoother "
        "than the truth: a small peak between the measured places cannot show.",
        "It is the rate that lies behind the counts." * quantity.is_of_counts(fit),
        "The estimate is the median: the truth is as likely to be above it as below."
        * (fit.name == "BayesianKriging" or "comment" in fit.grid_attributes),
        "All the times share one colour scale." * (len(pictures) > len(columns) and not maps.is_line),
        f"The band spans the {percent(0.95)} interval." * has_band,
        "Dots mark the measured places." * maps.has_dots,
        surface.remark,
        "A place with too few measurements in its search neighbourhood is left empty."
        * bool(is_searched and np.isnan(surface.mean).any()),
        f"{len(columns)} of the {data.values.shape[1]} columns are shown."
        * (len(columns) < data.values.shape[1]),
    )
    return [text, HINT, gallery(pictures), *tables]


def uncertainty_section(fit: FitView, surface: Surface) -> list[Markup]:
    data, maps, columns = fit.data, Maps(fit.data, surface), quantity.shown_columns(fit.data)
    pictures = []
    for column in columns:
        label, layers = (
            f"standard error of {quantity.mapped_name(data, column)}",
            surface.layers(data, column),
        )
        std = surface.std[:, list(layers)]
        scale = color_scale(std, 0, 5 * np.nanmedian(std))
        for layer, when in layers.items():
            ax = maps.plot(alone=len(columns) * len(layers) == 1, title=when)
            maps.fill(ax, surface.std[:, layer], label, "magma_r", dots=True, scale=scale)
            pictures.append(picture(ax, f"Map of the {label} {when}".strip(), table_id(layer)))
    is_counted = quantity.is_of_counts(fit)
    what = (
        "the true rate"
        if is_counted
        else "the true value"
        if surface.has_noise is False
        else "a new measurement"
    )
    is_skewed = (
        fit.is_transformed or fit.name == "BayesianKriging" or is_counted or quantity.is_automatic(fit)
    )
    text = sentences(
        f"The standard error (the standard deviation of the prediction’s error) says how far {what} is "
        "likely to lie from the map: within one of them about two times in three, and within two about 19 "
        "times in 20. Where it is largest, more measurements would help most.",
        "Here the error can be larger on one side than on the other, so that rule is rough." * is_skewed,
        "The prediction interval under the pointer allows for that."
        * (is_skewed and surface.interval is not None),
        "Unless the grid was made with include_noise=False, it also holds the chance variation of a count."
        * (is_counted and surface.has_noise is None),
    )
    return [text, gallery(pictures)]
