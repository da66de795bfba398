"""A few stations' records, each beside what was predicted while it was hidden."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from lsm._estimators.view import FitView
from lsm._inputs.data import Data
from lsm._report import figures, quantity
from lsm._report.accuracy import Checks, positions_in
from lsm._report.page import Markup, gallery, percent, picture, sentences
from lsm._runtime.typing import Floats
from lsm.plot._common import literal

# A shorter record is no series.
_FEWEST_TIMES = 3
# The line breaks where a step in time is so many times the usual one.
_GAP = 5


def series_section(fit: FitView, checks: Checks) -> list[Markup]:
    if quantity.times(fit.data) is None or not checks.comparisons:
        return []
    ours = checks.comparisons[0].ours
    stations = np.unique(
        quantity.sites(fit.data)[positions_in(fit.data, ours.held.rows)], return_inverse=True
    )[1]
    lengths = np.bincount(stations)
    long = np.flatnonzero(lengths >= max(_FEWEST_TIMES, np.median(lengths[stations]) / 2))
    if not len(long):
        return []
    predicted, sizes = ours.result.distribution, quantity.sizes(ours.held)
    curves = np.c_[ours.held.values, predicted.mean, np.transpose(predicted.interval())]
    curves /= np.where(sizes > 0, sizes, np.nan)
    errors = np.bincount(stations, np.nan_to_num(curves[:, 0] - curves[:, 1]) ** 2) / lengths
    ranked = long[np.argsort(errors[long], kind="stable")]
    chosen = {ranked[0]: "Best", ranked[len(ranked) // 2]: "Typical", ranked[-1]: "Worst"}
    pictures = []
    for station, rank in chosen.items():
        held = ours.held.select(stations == station)
        place = zip(held.columns.coordinate_names, held.coordinates[0], strict=True)
        title = ", ".join(f"{name} {value:.6g}" for name, value in place)
        title = f"{rank}: {title}" if len(ranked) > 2 else title
        ax = _series(held, curves[stations == station], title)
        pictures.append(picture(ax, f"Measured and predicted {quantity.subject(fit)} over time. {title}"))
    text = sentences(
        "Dots are a station’s measurements. The line is what was predicted for them while they were hidden "
        f"from the fit, in the cross-validation below, and the band is the {percent(0.95)} prediction "
        "interval. About 19 dots in 20 should lie in it.",
        f"Of {len(ranked):,} stations, these have the smallest, the middle and the largest error."
        * (len(ranked) > 2),
        "Hollow dots are censored values, at their limits." * (fit.data.censoring is not None),
    )
    return [text, gallery(pictures)]


def _series(held: Data, curves: Floats, title: str) -> Axes:
    """`curves` has columns for the measurement, the prediction and the interval's ends."""
    ax, times = figures.plot(3.9, 1.9), np.asarray(quantity.times(held))
    order = np.argsort(times, kind="stable")
    when, (measured, mean, low, high) = quantity.shown_times(held, times[order]).to_numpy(), curves[order].T
    steps = np.diff(times[order])
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    breaks = np.flatnonzero(steps > _GAP * usual) + 1
    for run in np.split(np.arange(len(order)), breaks):
        # The edge keeps a lone time's interval in sight.
        ax.fill_between(when[run], low[run], high[run], color="#cfdfe8", linewidth=1.5)
        ax.plot(when[run], mean[run], color=figures.OURS, linewidth=1.2)
    is_censored = np.zeros(len(held), bool) if held.censoring is None else held.censoring[order] != 0
    size, faces = np.clip(600 / len(held), 1.5, 12), np.where(is_censored, "white", "black")
    ax.scatter(when, measured, size, faces, edgecolors="black", linewidths=0.5, zorder=3)
    ax.set(title=literal(title), ylabel=literal(figures.wrapped(quantity.mapped_name(held, 0))))
    if when.dtype.kind == "M":
        ticks = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    else:
        ax.set_xlabel(literal(held.columns.name_of("time")))
    return ax
