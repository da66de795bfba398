"""lsm's own time and peak memory for rows A to G and J, at two sizes a factor of ten apart."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

import lsm
from harness import in_fresh_process, row, uniform_data
from kriging import MODEL, rainfall_parameters, uniform_targets
from lattice import CENTER_WEIGHT, LEVELS, NU

Job = Callable[[np.ndarray, np.ndarray], object]


def local_variograms(X: np.ndarray, y: np.ndarray) -> object:
    return lsm.local_variograms(X, y, lsm.find_anchors(X), bandwidth=0.1, max_pairs=None)


def local_predictor(X: np.ndarray, y: np.ndarray) -> object:
    field, kilometres = lsm.ParameterField.from_function(rainfall_parameters, lsm.Exponential()), 300
    fit = lsm.Lsm(method=field, trend="local", neighbors="all").fit(kilometres * X, y)
    return fit.predict(kilometres * uniform_targets(1000), return_std=True)


def all_points(X: np.ndarray, y: np.ndarray) -> object:
    return lsm.Kriging(MODEL, neighbors="all").fit(X, y).predict(uniform_targets(10_000), return_std=True)


def nearest_points(X: np.ndarray, y: np.ndarray) -> object:
    fit = lsm.Kriging(MODEL, trend=0.0, neighbors=32).fit(X, y)
    return fit.predict(uniform_targets(len(X)), return_std=True)


def sample_variogram(X: np.ndarray, y: np.ndarray) -> object:
    return lsm.variogram(X, y, cutoff=0.5, n_lags=20, max_pairs=None)


def one_field(east: np.ndarray, north: np.ndarray) -> object:
    return lsm.simulate(lsm.Exponential(sill=1, scale=50), (east, north), random_state=0)


def local_likelihood(X: np.ndarray, y: np.ndarray) -> object:
    fit = lsm.Lsm(method=lsm.LocalLikelihood(radius=0.25, tiles=4)).fit(X, y)
    return fit.predict(uniform_targets(len(X) // 10), return_std=True)


def lattice(X: np.ndarray, y: np.ndarray) -> object:
    nodes = round((len(X) / 100) ** 0.5)
    return lsm.LatticeKriging(LEVELS, nodes, center_weight=CENTER_WEIGHT, nu=NU, noise_ratio=0.1).fit(X, y)


def grid_axes(cells: int) -> tuple[np.ndarray, np.ndarray]:
    return (np.arange(round(cells**0.5), dtype=float),) * 2


# The row, what it does, its job, the maker of the job's arguments, and the smaller size.
JOBS: list[tuple[str, str, Job, Callable[[int], tuple[np.ndarray, np.ndarray]], int]] = [
    ("A", "local variograms of n points, at one bandwidth", local_variograms, uniform_data, 10_000),
    ("B", "local predictor, all of n points to 1,000 targets", local_predictor, uniform_data, 100),
    ("C", "kriging from all of n points to 10,000 targets", all_points, uniform_data, 500),
    ("D", "kriging from the nearest 32 of n points to n targets", nearest_points, uniform_data, 100_000),
    ("E", "sample variogram, every pair of n points", sample_variogram, uniform_data, 20_000),
    ("F", "one square field of n cells", one_field, grid_axes, 1_000_000),
    ("G", "`LocalLikelihood` on n points, with 16 anchors", local_likelihood, uniform_data, 1000),
    ("J", "lattice on n points, √n / 10 nodes, 4 levels, one λ", lattice, uniform_data, 10_000),
]


def seconds_of(job: Job, small: tuple[np.ndarray, np.ndarray], given: tuple[np.ndarray, np.ndarray]) -> float:
    # A small run first, so that imports do not count.
    job(*small)
    start = time.perf_counter()
    job(*given)
    return time.perf_counter() - start


@row("scaling")
def scaling() -> None:
    """The memory is the whole process's, with Python and the data."""
    print("| row | job | n | at n | at 10 n |\n|---|---|---|---|---|")
    for name, title, job, make, size in JOBS:
        runs = [
            in_fresh_process(seconds_of, job, make(size // 2), make(count)) for count in (size, 10 * size)
        ]
        cells = " | ".join(f"{seconds:.2g} s, {memory:.2f} GB" for seconds, memory in runs)
        print(f"| {name} | {title} | {size:,} | {cells} |", flush=True)
