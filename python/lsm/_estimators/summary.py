"""A fitted estimator in words."""

from __future__ import annotations

import html
import textwrap
from typing import TYPE_CHECKING, TypeAlias

from lsm._runtime.errors import LsmError

if TYPE_CHECKING:
    from lsm._estimators.base import Estimator

#: Labels, each with its text.
Lines: TypeAlias = list[tuple[str, str]]

# Beyond this many rows a summary does not wait for cross-validation.
_MOST_VALIDATED = 200_000


class Summary(str):
    """Text that shows as a table in a notebook."""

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


def describe(estimator: Estimator) -> Lines:
    """The lines that take no computing."""
    data, (count, given) = estimator._data, estimator._row_counts()
    space = "on the sphere" if data.geometry == "sphere" else f"in {data.dimension}-D"
    measured = data.name if data.labels is None else f"{len(data.labels)} {estimator._column_kind}s"
    text = f"{measured} at {count:,} places {space} ({', '.join(data.columns.coordinate_names)})"
    if count < given:
        text += f"; {given - count:,} rows with a missing value dropped"
    return [("Data", text), *estimator._describe()]


def summarize(estimator: Estimator) -> Summary:
    lines = describe(estimator)
    if estimator._row_counts()[0] <= _MOST_VALIDATED:
        lines.append(("Leave-one-out", _accuracy(estimator)))
    return Summary(type(estimator).__name__, lines)


def _accuracy(estimator: Estimator) -> str:
    from lsm._validation.scores import scores

    try:
        forecast = estimator._leave_one_out()
    except LsmError as error:
        return f"not possible: {error}"
    if forecast is None:
        return "see cross_validate(cv=10)"
    found = scores(estimator._data.shaped(estimator._data.values), forecast)
    return (
        f"RMSE {found.rmse:.4g}, CRPS {found.crps:.4g}; "
        f"{100 * found.coverage:.1f} % of the values fall in their 95 % interval"
    )
