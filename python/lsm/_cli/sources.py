"""A command's model, which comes from a saved file or from a table that is yet to be fitted."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from lsm._cli.console import Console
from lsm._cli.estimators import make_estimator
from lsm._cli.inputs import Layout, read_measurements, read_saved
from lsm._cli.parser import flag
from lsm._estimators.view import FitView
from lsm._runtime.errors import LsmError
from lsm._storage.document import is_saved_model
from lsm.io import Samples


class Fitting:
    """Reads at once and fits on demand, so that every other option can be checked first."""

    def __init__(self, options: Namespace, console: Console) -> None:
        self._options, takes_both = options, options.command in ("simulate", "totals")
        self.is_saved = options.command == "predict" or (takes_both and is_saved_model(options.file))
        self.samples: Samples | None = None
        self._fit: Any = None
        if self.is_saved:
            self._fit = read_saved(options)
            view = FitView(self._fit)
            self.layout = Layout(view.data.columns, view.data.coordinates, view.data.covariates)
            self.keeps_gaps, self._has_classes = view.keeps_gaps, hasattr(self._fit, "classes_")
        else:
            self._table = table = read_measurements(options, console)
            self.samples, self.layout = table.samples, table.layout()
            self.keeps_gaps, self._has_classes = table.keeps_gaps, table.methods == ["classifier"]
            make_estimator(table.methods[0], options, table.samples)
        if self._has_classes and takes_both:
            raise LsmError(f"lsm {options.command} needs a value of numbers, and this one holds classes")

    def refuse_for_classes(self, *names: str) -> None:
        for name in names if self._has_classes else ():
            if getattr(self._options, name, None):
                raise LsmError(f"the value holds classes, which have no {flag(name)}; leave it out")

    def fit(self) -> Any:
        if self._fit is None:
            self._fit = self._table.fit(self._options)
        return self._fit
