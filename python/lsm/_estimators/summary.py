"""A fitted estimator in words."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from typing import TypeAlias

from lsm._estimators.fitted import FittedModel
from lsm._estimators.validation import unscored
from lsm._runtime.errors import LsmError
from lsm._validation.censored import scores_of

#: Labels, each with its text.
Lines: TypeAlias = list[tuple[str, str]]

# Beyond this many rows a summary does not wait for cross-validation.
MOST_VALIDATED = 200_000


class Summary(str):
    """Text that shows as a table in a notebook.

    Examples
    --------
    >>> import lsm
    >>> soil = lsm.datasets.meuse()
    >>> fit = lsm.Kriging().fit(soil[["x", "y"]], soil["zinc"])
    >>> dict(fit.summary().lines)["Data"]
    'zinc at 155 places in 2-D (x, y)'
    """

    _title: str
    #: The rows of the table: labels, each with its text.
    lines: Lines

    def __new__(cls, title: str, lines: Lines) -> Summary:
        width = max(len(label) for label, _ in lines) + 4
        rows = [
            textwrap.fill(text, 100, initial_indent=f"  {label}".ljust(width), subsequent_indent=" " * width)
            for label, text in lines
        ]
        summary = super().__new__(cls, "\n".join([title, *rows]))
        summary._title, summary.lines = title, lines
        return summary

    def __reduce__(self) -> tuple[type[Summary], tuple[str, Lines]]:
        return Summary, (self._title, self.lines)

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', html.escape(label))}{cell('td', html.escape(text))}</tr>"
            for label, text in self.lines
        )
        return f"<table><caption>{html.escape(self._title)}</caption>{rows}</table>"


def describe_data(model: FittedModel, column_kind: str) -> tuple[str, str]:
    data, count = model.data, model.row_count
    space = "on the sphere" if data.geometry == "sphere" else f"in {data.dimension}-D"
    measured = data.name if data.labels is None else f"{len(data.labels)} {column_kind}s"
    time = data.columns.name_of("time")
    text = f"{measured} at {count:,} places{' and times' if time else ''} {space}"
    text += f" ({', '.join([*data.columns.coordinate_names, *filter(None, [time])])})"
    if count < data.given_rows:
        text += f"; {data.given_rows - count:,} rows with a missing value dropped"
    return "Data", text


def describe_accuracy(model: FittedModel) -> Lines:
    if model.row_count > MOST_VALIDATED:
        return []
    try:
        predicted = model.leave_one_out()
    except LsmError as error:
        return [("Leave-one-out", f"not possible: {error}")]
    if predicted is None:
        return [("Leave-one-out", "see cross_validate(cv=10)")]
    observed = model.data.shaped(model.data.values)
    lacking = unscored(observed, predicted)
    parts = [describe_scores(scores_of(model.data, predicted))] if lacking < len(observed) else []
    parts += [f"too few points in the neighbourhood of {lacking:,} of the rows"] if lacking else []
    return [("Leave-one-out", "; ".join(parts))]


def describe_scores(found: Mapping[str, float]) -> str:
    return (
        f"RMSE {found['rmse']:.4g}, CRPS {found['crps']:.4g}; "
        f"{100 * found['coverage']:.1f} % of the values fall in their 95 % interval"
    )
