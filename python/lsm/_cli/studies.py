"""The commands that give a table of figures: `validate` and `variogram`."""

from __future__ import annotations

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lsm
from lsm._cli.console import Console, print_table
from lsm._cli.estimators import make_estimator, read_model
from lsm._cli.inputs import read_measurements
from lsm._cli.pictures import ENDINGS, save_picture
from lsm._estimators.view import FitView
from lsm._inputs.screening import already_screened
from lsm._runtime.errors import LsmError
from lsm._validation.scores import CrossValidation, scores
from lsm.io import write_table
from lsm.io._write import check_output


def validate(options: Namespace, console: Console) -> dict[str, Any]:
    folds = _folds(options.folds)
    if options.blocks and folds is None:
        raise LsmError("--blocks needs a number of --folds, not loo")
    if options.out is not None:
        check_output(options.out, grid=False)
    table = read_measurements(options, console)
    methods = table.methods
    if folds is not None and folds > len(table.samples.X):
        raise LsmError(f"--folds {folds} is more than the {len(table.samples.X)} rows; use --folds loo")
    for method in methods:
        make_estimator(method, options, table.samples)
    cv = lsm.BlockKFold(folds) if folds and options.blocks else folds
    rows: list[dict[str, Any]] = []
    for method in methods:
        console.note(f"Validating {method}.")
        try:
            start = time.perf_counter()
            fit = table.fit(options, method)
            seconds = round(time.perf_counter() - start, 2)
            found = fit.cross_validate(cv, refit=not options.no_refit)
        except LsmError as error:
            raise LsmError(f"with --method {method}: {error}") from error
        # Different variables have different units, so their errors cannot be pooled.
        labels = FitView(fit).data.labels if "cokriging" in methods else None
        for row in _score_rows(found, labels):
            rows.append({"method": method, **row, "fit_seconds": seconds})
    scheme = (
        "Leaving out one row at a time" if folds is None else f"{folds} folds{' of blocks' * options.blocks}"
    )
    fitted = "fitted once to all rows" if options.no_refit else "refitted each time"
    advice = "Smaller rmse, mae and crps are better, and coverage should be near 0.95."
    if methods == ["classifier"]:
        advice = "Smaller brier and log_loss are better."
    console.note(f"{scheme}, with the parameters {fitted}. {advice}")
    _show(rows, options)
    return {"folds": folds or "loo", "refit": not options.no_refit, "scores": rows}


def _folds(text: str) -> int | None:
    if text.lower() == "loo":
        return None
    if not text.isdecimal() or int(text) < 2:
        raise LsmError(f"--folds takes a whole number from 2, or loo, not {text!r}")
    return int(text)


def _score_rows(found: Any, labels: tuple[Any, ...] | None) -> list[dict[str, Any]]:
    if not isinstance(found, CrossValidation):
        return [dict(found.scores)]
    if labels is None:
        return [dict(found.scores)]
    columns = np.arange(len(labels))
    return [
        {
            "value": str(label),
            **scores(np.where(columns == index, found.observed, np.nan), found.distribution),
        }
        for index, label in enumerate(labels)
    ]


def variogram(options: Namespace, console: Console) -> dict[str, Any]:
    is_picture = options.out is not None and Path(options.out).suffix.lower() in ENDINGS
    if options.out is not None and not is_picture:
        check_output(options.out, grid=False)
    if options.exposure or options.trials:
        raise LsmError("a variogram takes no --exposure or --trials; give it a column of rates")
    wanted = read_model(options.model)
    samples = read_measurements(options, console).samples
    in_time: dict[str, Any] = {} if samples.time is None else {"time": samples.time}
    with already_screened():
        sample = lsm.variogram(
            samples.X,
            samples.y,
            coordinates=list(samples.coordinates),
            covariates=list(samples.covariates),
            geometry=options.geometry or samples.geometry,
            cutoff=options.cutoff,
            n_lags=options.lags,
            edges=options.edges,
            min_pairs=1 if options.min_pairs is None else options.min_pairs,
            **in_time,
            directions=options.directions,
            estimator=options.estimator,
            trend=options.trend or "constant",
            random_state=options.seed or 0,
        )
    if sample.share < 1:
        console.note(f"The variogram is from a sample of {100 * sample.share:.3g} % of the pairs.")
    model = sample.fit(wanted)
    rows: Any = sample.table.to_dict("records")
    if is_picture:
        save_picture(_variogram_figure(sample, model), options.out)
    _show(rows, options, write=not is_picture)
    if options.out == "-":
        console.note(f"Model: {model!r}")
    elif not options.json:
        print(f"\nModel: {model!r}")
    classes = {} if in_time else {"cutoff": sample.cutoff, "directions": sample.directions}
    return {**classes, "variogram": rows, "model": repr(model)}


def _variogram_figure(sample: Any, model: Any) -> Any:
    from matplotlib.figure import Figure

    count = len(getattr(sample, "names", None) or [None])
    figure = Figure(figsize=(max(6.4, 2.8 * count), max(4.4, 2.3 * count)), layout="constrained")
    lsm.plot.variogram(sample, model, ax=figure.subplots(count, count))
    return figure


def _show(rows: list[dict[str, Any]], options: Namespace, *, write: bool = True) -> None:
    if options.out is not None and write:
        write_table(pd.DataFrame(rows), options.out)
    if options.out != "-" and not options.json:
        print_table(rows)
