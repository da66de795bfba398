"""The report's sections on the data and the model."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import lsm
from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._report import figures, quantity
from lsm._report.page import Markup, bullets, gallery, number, picture, sentences, table, tag
from lsm._report.surface import Surface
from lsm._report.variograms import length_unit
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats
from lsm.plot._common import add_color_bar

if TYPE_CHECKING:
    from lsm.io import Samples

_METHODS = {
    "AutoKriging": "automatic kriging",
    "KrigingClassifier": "kriging of classes",
    "RegressionKriging": "regression kriging",
    "Lsm": "locally stationary (non-stationary) kriging",
    "Kriging": "stationary kriging",
    "BayesianKriging": "Bayesian kriging",
    "Cokriging": "cokriging",
    "FunctionalKriging": "kriging of curves",
    "LatticeKriging": "lattice kriging",
    "Tiled": "kriging tile by tile",
}
_MOST_DROPPED_SHOWN, _MOST_CLASSES_NAMED = 20, 8


@dataclass(frozen=True)
class Background:
    """What is known of the fit's origin."""

    samples: Samples | None = None
    command: str | None = None
    warnings: tuple[str, ...] = ()


def _class_name(fit: FitView) -> str:
    return "KrigingClassifier" if quantity.is_of_classes(fit) else fit.name


def byline(fit: FitView, background: Background) -> str:
    data, name = fit.data, _class_name(fit)
    source = "" if background.samples is None else f" in {background.samples.file}"
    method = _METHODS.get(name, name)
    if (times := quantity.times(data)) is None:
        return f"From measurements at {len(data):,} places{source}, by {method}."
    first, last = quantity.time_labels(data, np.array([times.min(), times.max()]))
    places = int(quantity.sites(data)[-1]) + 1
    return (
        f"From {len(data):,} measurements at {places:,} place{'s' * (places > 1)}{source}, from {first} to "
        f"{last}, by {method} in space and time."
    )


def data_section(fit: FitView, background: Background, values: list[Markup]) -> list[Markup]:
    """How the rows were read, around the description of the `values`."""
    data, samples = fit.data, background.samples
    dropped = data.given_rows - len(data) + (len(samples.dropped) if samples else 0)
    text = f"{len(data):,} rows were used, and "
    text += f"{dropped:,} dropped for a missing value." if dropped else "none was dropped."
    if samples is not None:
        text = f"{samples.file} was read as {samples.format}. {text}"
    if lacking := np.isnan(data.covariates).any(axis=1).sum():
        text += f" Rows with an empty cell in a covariate were kept; there are {lacking:,}."
    notes = list(samples.notes) if samples else []
    notes += [
        f"Warning: {each}." for each in background.warnings if not any(each[:40] in note for note in notes)
    ]
    content = [sentences(text, _censoring(data)), *([bullets(notes)] if notes else [])]
    content += [*_column_tables(fit), *values]
    if samples is not None and samples.dropped:
        first = list(samples.dropped.items())[:_MOST_DROPPED_SHOWN]
        more = len(samples.dropped) - len(first)
        content += [
            tag("h3", "Dropped rows"),
            table(
                ["Row of the file", "Has no"], [[str(row), ", ".join(names)] for row, names in first], "facts"
            ),
            *([tag("p", f"And {more:,} more.")] if more else []),
        ]
    return content


def _censoring(data: Data) -> str:
    if data.censoring is None:
        return ""
    counts = {"below": (data.censoring < 0).sum(), "above": (data.censoring > 0).sum()}
    sides = " and ".join(f"{count:,} {side}" for side, count in counts.items() if count)
    return (
        f"Some values are known only to lie beyond a detection limit (censored values): {sides}. The model "
        "takes them as such. The table and the pictures here count each at its limit."
    )


def _column_tables(fit: FitView) -> list[Markup]:
    """One of the columns that are numbers, and one of those that are classes."""
    data, numbers, classes = fit.data, [], []
    for column in [] if quantity.is_of_classes(fit) else quantity.shown_columns(data):
        numbers.append(_statistics(quantity.column_name(data, column), data.values[:, column]))
        if quantity.size_name(data) is not None:
            numbers.append(_statistics(quantity.mapped_name(data, column), quantity.rates(data)[:, column]))
    columns = zip(data.columns.covariate_names, data.columns.roles, data.covariates.T, strict=True)
    for name, role, values in columns:
        if role.kind == "class":
            counts = np.bincount(values[values >= 0].astype(int), minlength=len(role.labels))
            commonest = np.argsort(-counts, kind="stable")[:_MOST_CLASSES_NAMED]
            text = ", ".join(f"{role.labels[code]} ({counts[code]:,})" for code in commonest)
            text += f" and {more:,} more" if (more := len(counts) - len(commonest)) else ""
            classes.append([name, text + (f"; {empty:,} empty" if (empty := np.isnan(values).sum()) else "")])
        elif role.kind != "time":
            numbers.append(_statistics(name, values))
    return [
        *([table(["", "Values", "Lowest", "Median", "Highest", "Average"], numbers)] if numbers else []),
        *([table(["Covariate", "Classes, with their rows"], classes, "facts")] if classes else []),
    ]


def _statistics(name: str, values: Floats) -> list[str]:
    known = values[~np.isnan(values)]
    if not len(known):
        return [name, "0", "", "", "", ""]
    found = [*np.quantile(known, [0, 0.5, 1]), known.mean()]
    # Whole numbers, such as counts, need no decimals.
    return [name, f"{len(known):,}", *(re.sub(r"\.0+$", "", number(each)) for each in found)]


def value_pictures(data: Data, surface: Surface) -> list[Markup]:
    maps, content = figures.Maps(data, surface), []
    is_censored = None if data.censoring is None else data.censoring != 0
    for column in quantity.shown_columns(data):
        name, ax = quantity.mapped_name(data, column), maps.plot()
        label = name if quantity.times(data) is None else f"average {name}"
        dots = maps.measurements(ax, maps.values[:, column], label)
        if not maps.is_line:
            add_color_bar(ax, dots, figures.wrapped(label))
        histogram = figures.histogram(quantity.rates(data)[:, column], name, is_censored)
        pictures = [picture(ax, f"Where {name} was measured"), picture(histogram, f"A histogram of {name}")]
        content.append(gallery(pictures))
    return content


def parameter_section(whole: FitView, surface: Surface) -> list[Markup]:
    """Maps of whichever parameters change over the area."""
    fit = FitView(whole.estimator.kriging_) if hasattr(whole.estimator, "kriging_") else whole
    if fit.name == "Tiled":
        return [tag("p", "The area is cut into overlapping tiles, and each has a model of its own.")]
    data, maps = fit.data, figures.Maps(fit.data, surface)
    layers = _varying(fit, surface)
    if not layers and quantity.is_automatic(fit):
        return []
    if not layers:
        return [
            tag(
                "p",
                "This model uses one pattern for the whole area (it is stationary): the same variability "
                "(sill), and the same distance over which values stay alike (range). The settings below "
                "give them.",
            )
        ]
    text, pictures = [], []
    if data.dimension == 2 and hasattr(fit.estimator, "field_"):
        ax = maps.plot()
        with contextlib.suppress(LsmError):
            lsm.plot.ellipses(fit.estimator, ax=ax, edgecolors=figures.OURS, facecolors=figures.OURS + "22")
            maps.frame(ax)
            pictures.append(picture(ax, "Map of the local anisotropy, as ellipses"))
            text.append(
                "Each ellipse shows how far values stay alike there, and in which direction (anisotropy)."
            )
    for title, (values, label, meaning) in layers.items():
        ax = maps.plot(title=title)
        maps.fill(ax, values, label, "cividis")
        pictures.append(picture(ax, f"Map of a local parameter: {title.lower()}"))
        low, high = np.nanquantile(values, [0.05, 0.95])
        text.append(
            f"{title} is {meaning}; over nine tenths of the map it runs from {number(low)} to {number(high)}."
        )
    if {"Variability", "Range"} & set(layers):
        text.append(
            "Read variability and range together: more of the first and less of the second both make "
            "neighbours differ, and the data can hardly tell which is at work."
        )
    opening = (
        "A pattern is rarely the same everywhere, so the model lets it change from place to place (it is "
        "non-stationary)."
    )
    return [sentences(opening, *_parameter_scope(whole, fit)), bullets(text), gallery(pictures)]


def _parameter_scope(whole: FitView, fit: FitView) -> list[str]:
    """What the parameters are of, where that is not the measured values."""
    text = []
    if whole is not fit:
        text.append("These maps describe what the regression leaves unexplained (its residuals).")
    if quantity.is_automatic(fit):
        less = ", less the covariates’ effects" * bool(fit.data.columns.trend_names)
        text.append(
            f"The maps come from the leading kriging member, which works on transformed values{less}. So "
            "compare variability and noise between places, not with the measurements."
        )
    elif quantity.is_of_counts(fit):
        is_share = fit.data.columns.name_of("trials") or "binomial" in quantity.settings_named(
            fit, "response"
        )
        scale = "log-odds (logit) of the share" if is_share else "logarithm of the rate"
        text.append(f"Variability and noise are those of the {scale}.")
    elif fit.is_transformed:
        text.append("Variability and noise are those of the transformed values.")
    if quantity.times(fit.data) is not None:
        text.append("They leave out each place’s lasting offset, and what all places share at one time.")
    return text


def _varying(fit: FitView, surface: Surface) -> dict[str, tuple[Floats, str, str]]:
    shown = np.where(np.isnan(surface.mean).all(axis=1, keepdims=True), np.nan, surface.points)
    if hasattr(fit.estimator, "field_") and fit.structure_count:
        found = fit.parameters(shown)
        with np.errstate(over="ignore"):
            scale = np.exp(np.log(found.filter(like="scale").to_numpy()).mean(axis=1))
        layers = {
            "Variability": (
                np.sqrt(found["sill"].to_numpy()),
                "standard deviation",
                "the size of the ups and downs (the square root of the sill)",
            ),
            "Range": (
                scale,
                f"scale{length_unit(fit.data)}",
                "the distance over which values stay alike (the scale parameter)",
            ),
            "Noise": (
                np.sqrt(found["nugget"].to_numpy()),
                "standard deviation",
                "the scatter at one place (the square root of the nugget)",
            ),
        }
    elif fit.name == "LatticeKriging":
        weights = fit.parameters(shown)["center_weight"].to_numpy()
        layers = {"The centre weight": (weights, "centre weight", "lower where values stay alike for longer")}
    else:
        return {}
    known = {name: values[np.isfinite(values)] for name, (values, *_) in layers.items()}
    return {
        name: layers[name] for name, each in known.items() if len(each) and each.max() > 1.0001 * each.min()
    }


def settings_section(fit: FitView, background: Background) -> list[Markup]:
    rows = [[label.strip(), text] for label, text in fit.description]
    if (crs := fit.data.columns.crs) is not None:
        # Well-known text begins with the system's name, in quotes.
        rows.append(["Reference system", crs.split('"')[1] if '"' in crs else crs])
    settings = [f"{name}={_short(value)}" for name, value in fit.estimator.get_params(deep=False).items()]
    rows.append(["Estimator", f"{_class_name(fit)}({', '.join(settings)})"])
    if background.command is not None:
        rows.append(["Command", tag("code", background.command)])
    rows.append(["Version", f"lsm {lsm.__version__}"])
    return [tag("p", "For a specialist who wants to check or to repeat the work."), table([], rows, "facts")]


def _short(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 300 else text[:299] + "…"
