"""One self-contained web page about a fitted estimator, for readers who are no statisticians."""

from __future__ import annotations

import os
import threading
from typing import TYPE_CHECKING, Any

import matplotlib

from lsm._estimators.base import Estimator
from lsm._estimators.view import FitView
from lsm._report import sections
from lsm._report.accuracy import check
from lsm._report.figures import STYLE
from lsm._report.findings import accuracy_section, highlights
from lsm._report.page import document
from lsm._report.sections import Background
from lsm._report.surface import Surface
from lsm._report.variograms import variogram_section
from lsm._runtime.atomic import atomic_write, check_destination
from lsm._runtime.checks import file_name
from lsm._runtime.errors import LsmError, quietly
from lsm.io import Samples

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Background", "report", "write_report"]

# All threads share matplotlib's settings.
_STYLE_LOCK = threading.Lock()


def report(
    estimator: Estimator,
    path: str | os.PathLike[str],
    *,
    grid: xr.Dataset | None,
    samples: Samples | None,
    cv: Any,
    title: str | None,
) -> None:
    """`Estimator.report`, which describes the arguments."""
    fit = FitView(estimator)
    if not isinstance(title, str | None):
        raise LsmError(f"title must be text or None, not {title!r}")
    if not isinstance(samples, Samples | None):
        raise LsmError(f"samples must come from lsm.io.read_samples, not be a {type(samples).__name__}")
    write_report(fit, path, Surface.of(fit, grid), Background(samples), cv=cv, title=title)


def write_report(
    fit: FitView,
    path: str | os.PathLike[str],
    surface: Surface,
    background: Background,
    *,
    cv: Any = None,
    title: str | None = None,
) -> None:
    check_destination(file_name(path))
    with fit.running(), quietly(), _STYLE_LOCK, matplotlib.rc_context(STYLE):
        # The fit has already said what there is to say about these data.
        checks = check(fit, cv)
        parts = {
            "In short": highlights(fit, surface, checks),
            "The map": sections.map_section(fit, surface),
            "Standard error": sections.uncertainty_section(fit, surface),
            "The data": sections.data_section(fit, surface, background),
            "How the pattern changes": sections.parameter_section(fit, surface),
            "Variograms": variogram_section(fit, checks),
            "How well it predicts": accuracy_section(checks),
            "Settings": sections.settings_section(fit, background),
        }
    page = document(title or f"Map of {sections.subject(fit)}", sections.byline(fit, background), parts)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
