"""The report's sections on the data, the maps and the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import lsm
from lsm._estimators.view import FitView
from lsm._report import figures
from lsm._report.accuracy import column_name, shown_columns
from lsm._report.page import Markup, bullets, number, picture, table, tag
from lsm._report.surface import Surface
from lsm._report.variograms import length_unit
from lsm._runtime.errors import LsmError
from lsm._runtime.typing import Floats

if TYPE_CHECKING:
    from lsm.io import Samples

_METHODS = {
    "Lsm": "locally stationary kriging",
    "Kriging": "stationary kriging",
    "BayesianKriging": "Bayesian kriging",
    "Cokriging": "cokriging",
    "FunctionalKriging": "kriging of curves",
    "LatticeKriging": "lattice kriging",
    "Tiled": "kriging tile by tile",
}
_MOST_DROPPED_SHOWN = 20


@dataclass(frozen=True)
class Background:
    """What is known of the fit's origin."""

    samples: Samples | None = None
    command: str | None = None
    warnings: tuple[str, ...] = ()


def subject(fit: FitView) -> str:
    data = fit.data
    if data.labels is None:
        return data.name
    if len(data.labels) <= 6 and all(isinstance(label, str) for label in data.labels):
        return ", ".join(data.labels)
    return f"{len(data.labels)} columns of values"


def byline(fit: FitView, background: Background) -> str:
    source = "" if background.samples is None else f" in {background.samples.file}"
    name = fit.name
    return f"From measurements at {len(fit.data):,} places{source}, by {_METHODS.get(name, name)}."


def map_section(fit: FitView, surface: Surface) -> list[Markup]:
    data, maps, columns = fit.data, figures.Maps(fit.data, surface), shown_columns(fit.data)
    figure, axes = maps.panels(len(columns), tallest=5.5)
    for ax, column in zip(axes, columns, strict=True):
        maps.prediction(ax, column, column_name(data, column))
    text = [
        "The best estimate at each place, from the measurements around it. It is smoother than the truth: "
        "a small peak between the measured places cannot show.",
        "The band spans two standard deviations each way." if data.dimension == 1 else "",
        "Dots mark the measured places." if surface.axes and data.dimension < 3 and len(data) <= 2000 else "",
        surface.remark,
        f"{len(columns)} of the {data.values.shape[1]} columns are shown."
        * (len(columns) < data.values.shape[1]),
    ]
    if fit.name == "BayesianKriging":
        text.append("The estimate is the median: the truth is as likely to be above it as below.")
    return [tag("p", " ".join(filter(None, text))), picture(figure, f"Map of predicted {subject(fit)}")]


def uncertainty_section(fit: FitView, surface: Surface) -> list[Markup]:
    data, maps, columns = fit.data, figures.Maps(fit.data, surface), shown_columns(fit.data)
    figure, axes = maps.panels(len(columns), tallest=5.5)
    for ax, column in zip(axes, columns, strict=True):
        label = f"standard deviation of {column_name(data, column)}"
        std = surface.std[:, column]
        maps.fill(ax, std, label, "magma_r", sites=True, span=(0, 5 * np.nanmedian(std)))
    text = (
        "The standard error, or standard deviation, says how far a new measurement is likely to fall from "
        "the map: within one of them about two times in three, and within two about 19 times in 20. Where it "
        "is largest, more measurements would help most."
    )
    if fit.is_transformed or fit.name == "BayesianKriging":
        text += " Here the error can be larger upward than downward, so that rule is rough."
    return [tag("p", text), picture(figure, f"Map of the uncertainty of {subject(fit)}")]


def data_section(fit: FitView, surface: Surface, background: Background) -> list[Markup]:
    data, samples, columns = fit.data, background.samples, shown_columns(fit.data)
    dropped = data.given_rows - len(data) + (len(samples.dropped) if samples else 0)
    text = f"{len(data):,} rows were used, and "
    text += f"{dropped:,} dropped for a missing value." if dropped else "none was dropped."
    if samples is not None:
        text = f"{samples.file} was read as {samples.format}. {text}"
    notes = list(samples.notes) if samples else []
    notes += [
        f"Warning: {each}." for each in background.warnings if not any(each[:40] in note for note in notes)
    ]
    named = {column_name(data, column): data.values[:, column] for column in columns}
    named |= dict(zip(data.columns.covariate_names, data.covariates.T, strict=True))
    rows = [
        [
            name,
            f"{(~np.isnan(values)).sum():,}",
            *map(number, np.nanquantile(values, [0, 0.5, 1])),
            number(float(np.nanmean(values))),
        ]
        for name, values in named.items()
    ]
    content = [tag("p", text), *([bullets(notes)] if notes else [])]
    content.append(table(["", "Values", "Lowest", "Median", "Highest", "Average"], rows))
    maps = figures.Maps(data, surface)
    for column in columns:
        figure, (left, right) = figures.panels(2, max(maps.shape, 0.75), tallest=4.0)
        name = column_name(data, column)
        maps.measurements(left, column, name)
        figures.histogram(right, data.values[:, column], name)
        content.append(picture(figure, f"Where {name} was measured, and a histogram of its values"))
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


def parameter_section(fit: FitView, surface: Surface) -> list[Markup]:
    """Maps of whichever parameters change over the area."""
    if fit.name == "Tiled":
        return [tag("p", "The area is cut into overlapping tiles, and each has a model of its own.")]
    data, maps = fit.data, figures.Maps(fit.data, surface)
    layers = _varying(fit, surface)
    if not layers:
        return [
            tag(
                "p",
                "This model uses one pattern for the whole area: the same variability, and the same distance "
                "over which values stay alike. The settings below give them.",
            )
        ]
    has_ellipses = data.dimension == 2 and hasattr(fit.estimator, "field_")
    figure, axes = maps.panels(len(layers) + has_ellipses, tallest=3.4)
    text = ["A pattern is rarely the same everywhere, so the model lets it change from place to place."]
    if has_ellipses:
        ax = axes.pop(0)
        try:
            lsm.plot.ellipses(fit.estimator, ax=ax, edgecolors=figures.OURS, facecolors=figures.OURS + "22")
            maps.frame(ax)
            text.append("Each ellipse shows how far values stay alike there, and in which direction.")
        except LsmError:
            ax.remove()
    for ax, (title, (values, label, meaning)) in zip(axes, layers.items(), strict=True):
        maps.fill(ax, values, label, "cividis")
        ax.set_title(title)
        low, high = np.nanquantile(values, [0.05, 0.95])
        text.append(
            f"{title} is {meaning}; over nine tenths of the map it runs from {number(low)} to {number(high)}."
        )
    if {"Variability", "Range"} & set(layers):
        text.append(
            "Read variability and range together: more of the first and less of the second both make "
            "neighbours differ, and the data can hardly tell which is at work."
        )
    if fit.is_transformed:
        text.append("Variability and noise are those of the transformed values.")
    return [tag("p", text[0]), bullets(text[1:]), picture(figure, "Maps of the local parameters")]


def _varying(fit: FitView, surface: Surface) -> dict[str, tuple[Floats, str, str]]:
    shown = np.where(np.isnan(surface.mean[:, :1]), np.nan, surface.points)
    if hasattr(fit.estimator, "field_") and fit.structure_count:
        found = fit.parameters(shown)
        with np.errstate(over="ignore"):
            scale = np.exp(np.log(found.filter(like="scale").to_numpy()).mean(axis=1))
        layers = {
            "Variability": (
                np.sqrt(found["sill"].to_numpy()),
                "standard deviation",
                "the size of the ups and downs",
            ),
            "Range": (scale, f"scale{length_unit(fit.data)}", "the distance over which values stay alike"),
            "Noise": (np.sqrt(found["nugget"].to_numpy()), "standard deviation", "the scatter at one place"),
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
    rows.append(["Estimator", f"{fit.name}({', '.join(settings)})"])
    if background.command is not None:
        rows.append(["Command", tag("code", background.command)])
    rows.append(["Version", f"lsm {lsm.__version__}"])
    return [tag("p", "For a specialist who wants to check or to repeat the work."), table([], rows, "facts")]


def _short(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 300 else text[:299] + "…"
