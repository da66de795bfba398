"""`AutoKriging()` beside `Lsm()`, and its memory on a million points."""

from __future__ import annotations

import time

import numpy as np

import lsm
from harness import in_fresh_process, report_limit, row, timed, uniform_data


def skewed_data(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Lognormal values, for which every transform is tried."""
    X, z = uniform_data(count)
    return X, np.exp(z)


def fit_and_predict(name: str, X: np.ndarray, y: np.ndarray, targets: int) -> float:
    places, start = np.random.default_rng(1).uniform(size=(targets, 2)), time.perf_counter()
    getattr(lsm, name)().fit(X, y).predict(places, return_std=True)
    return time.perf_counter() - start


@row("auto")
def beside_lsm() -> None:
    for count in (150, 1500, 12_000):
        X, y = skewed_data(count)
        ours, alone = (
            timed(lambda name=name, X=X, y=y: fit_and_predict(name, X, y, 10_000))[0]
            for name in ("AutoKriging", "Lsm")
        )
        report_limit(
            f"{count:,} points to 10,000: {ours:.3g} s, over Lsm()'s {alone:.3g} s", ours / alone, "×", 2.5
        )


@row("auto-million")
def a_million_points() -> None:
    X, y = skewed_data(1_000_000)
    (ours, memory), (alone, _) = (
        in_fresh_process(fit_and_predict, name, X, y, len(X)) for name in ("AutoKriging", "Lsm")
    )
    report_limit(
        f"a million points to a million: {ours:.3g} s, over Lsm()'s {alone:.3g} s", ours / alone, "×", 2.5
    )
    report_limit("memory", memory, " GB", 3)
