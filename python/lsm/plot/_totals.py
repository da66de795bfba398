"""The grade-tonnage curve."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd
from matplotlib.axes import Axes

from lsm._inputs.wording import listed
from lsm._runtime.errors import LsmError
from lsm.plot._common import axes_or_new, literal


def grade_tonnage(table: pd.DataFrame, *, zone: Hashable = None, ax: Axes | None = None) -> Axes:
    """One zone's area or volume above each threshold, and its mean there, with their intervals as bands.

    Parameters
    ----------
    table
        A result of an estimator's `totals`, with several thresholds.
    zone
        The zone's label, if the table has several.
    ax
        The Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        Those of the area. The mean has twin Axes, on the right.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging(transform=lsm.BoxCox(0)).fit(soil[["x", "y"]], soil["zinc"])
    >>> ax = lsm.plot.grade_tonnage(fit.totals(thresholds=range(100, 1600, 100), n=100))
    """
    names = [name + end for name in ("area_above", "mean_above") for end in ("", "_lower", "_upper")]
    if not isinstance(table, pd.DataFrame) or not {"threshold", *names} <= set(table.columns):
        raise LsmError(
            "table must be a result of totals with thresholds, as in fit.totals(thresholds=[1, 2, 3])"
        )
    labels = table.index.unique().tolist()
    chosen = [label for label in labels if zone is None or (isinstance(zone, Hashable) and label == zone)]
    if len(chosen) != 1:
        raise LsmError(f"a grade-tonnage curve is of one zone; give zone= as one of {listed(labels, 8)}")
    rows = table[table.index.isin(chosen)].drop_duplicates().sort_values("threshold")
    if rows["threshold"].duplicated().any():
        raise LsmError("table has several rows for one threshold; select those of one variable or time first")
    ax, name = axes_or_new(ax), literal(table.attrs.get("name", "value"))
    sides = [
        (ax, "area_above", table.attrs.get("extent", "area"), "C0"),
        (ax.twinx(), "mean_above", f"mean {name}", "C1"),
    ]
    for axes, column, label, color in sides:
        band = rows[f"{column}_lower"], rows[f"{column}_upper"]
        axes.fill_between(rows["threshold"], *band, color=color, alpha=0.2, linewidth=0)
        axes.plot(rows["threshold"], rows[column], "o-", color=color, markersize=3)
        axes.set_ylabel(f"{label} above the threshold", color=color)
    ax.set_xlabel(f"threshold of {name}")
    ax.set_ylim(bottom=0)
    title = "Grade-tonnage curve" + (f" of zone {literal(chosen[0])}" if zone is not None else "")
    ax.set_title(
        title + (f", with {100 * table.attrs['level']:g} % intervals" if "level" in table.attrs else "")
    )
    return ax
