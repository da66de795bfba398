"""The default `Lsm()` on many points."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

import accuracy
import lsm
from harness import (
    PATIENCE,
    in_fresh_process,
    report_limit,
    report_ratio,
    row,
    timed,
    uniform_data,
    within_patience,
)


def time_gpboost(split: accuracy.Split) -> tuple[float, accuracy.Prediction]:
    return timed(lambda: accuracy.gpboost(split))


@row("H")
def satellite() -> None:
    split = accuracy.load("satellite")
    ours, prediction = timed(lambda: accuracy.METHODS["Lsm()"](split))
    accuracy.show("Lsm()", split, prediction, ours)
    theirs, peer = PATIENCE, "GPBoost stopped unfinished at"
    if (answer := within_patience("gpboost", time_gpboost, split)) is not None:
        (theirs, prediction), peer = answer, "GPBoost"
        accuracy.show(peer, split, prediction, theirs)
    report_ratio("fit and predict the satellite set", ours, peer, theirs, must=10, aim=30)


def fit_and_predict(path: Path, count: int) -> tuple[float, float]:
    """The seconds, and the coverage at the targets."""
    table = np.load(path, mmap_mode="r")
    data, targets = table[:count], table[-count:]
    estimator = lsm.Lsm()
    start = time.perf_counter()
    prediction = estimator.fit(data[:, :2], data[:, 2]).predict_distribution(targets[:, :2])
    return time.perf_counter() - start, lsm.scores(targets[:, 2], prediction).coverage


@row("I")
def a_million_points() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.npy"
        np.save(path, np.column_stack(uniform_data(2_000_000)))
        runs = {count: in_fresh_process(fit_and_predict, path, count) for count in (100_000, 1_000_000)}
    for count, ((seconds, coverage), memory) in runs.items():
        print(f"  {count:,} points and targets: {seconds:.1f} s, {memory:.2f} GB, coverage {coverage:.3f}")
    report_limit("time for ten times the points", runs[1_000_000][0][0] / runs[100_000][0][0], "×", 12)
    report_limit("memory", runs[1_000_000][1], " GB", 3)
