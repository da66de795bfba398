"""`Tiled(Lsm())`: beside `Lsm()` on the satellite set, and on ten million points from Parquet.

`LSM_TILED_POINTS` sets another number of points, and `LSM_TILE_POINTS` the most in a tile.
"""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import accuracy
import lsm
from harness import _measure, in_fresh_process, report_limit, row

POINTS = int(float(os.environ.get("LSM_TILED_POINTS", 1e7)))
TILE_POINTS = int(float(os.environ.get("LSM_TILE_POINTS", lsm.Tiled(lsm.Lsm()).tile_points)))
ROWS_IN_A_FILE = 500_000
WORKER_GB = 3


def leading_tile(fit: lsm.Tiled, places: np.ndarray) -> np.ndarray:
    weights = np.zeros((len(fit.tiles_), len(places)))
    for tile, rows, own in fit._model.layout.weights(places):
        weights[tile, rows] = own
    return weights.argmax(axis=0)


def across_edges(fit: lsm.Tiled, places: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of places, a step apart along an axis, with a tile's edge between them."""
    here = np.r_[places, places]
    there = here + np.repeat(step * np.eye(2), len(places), axis=0)
    crosses = leading_tile(fit, here) != leading_tile(fit, there)
    return here[crosses], there[crosses]


@row("tiled")
def satellite() -> None:
    split, fits, scores = accuracy.load("satellite"), {}, {}
    plain = lsm.Lsm(geometry=split.geometry)
    for name, estimator in {"Lsm()": plain, "Tiled": lsm.Tiled(plain, tile_points=30_000)}.items():
        start = time.perf_counter()
        fits[name] = estimator.fit(split.X, split.y)
        distribution = estimator.predict_distribution(split.targets)
        seconds, scores[name] = time.perf_counter() - start, lsm.scores(split.truth, distribution)
        print(f"  {name}: {seconds:.0f} s, {scores[name]}", flush=True)
    tiled = fits["Tiled"]
    print(f"  tiles of {tiled.tiles_['points'].tolist()} points")
    report_limit("CRPS, tiled over untiled", scores["Tiled"].crps / scores["Lsm()"].crps, "×", 1.03)

    pixels = np.r_[split.X, split.targets]
    here, there = across_edges(tiled, pixels, np.median(np.diff(np.unique(pixels[:, 0]))))
    changes = {name: np.std(fit.predict(here) - fit.predict(there)) for name, fit in fits.items()}
    job = f"change between the {len(here):,} pairs of pixels across an edge, tiled over untiled"
    report_limit(job, changes["Tiled"] / changes["Lsm()"], "×", 1.1)
    for _ in range(20):
        middle = (here + there) / 2
        is_before = (leading_tile(tiled, middle) == leading_tile(tiled, here))[:, None]
        here, there = np.where(is_before, middle, here), np.where(is_before, there, middle)
    steps = np.subtract(*(tiled.predict(side, return_std=True) for side in (here, there)))
    report_limit(
        "largest step of mean or std within a millionth of a pixel of it", np.abs(steps).max(), " °C", 1e-3
    )


def write_points(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Noisy values of one field at random places, in no order. Returns some more, which are not written."""
    from scipy.ndimage import map_coordinates

    rng, side = np.random.default_rng(0), 2048
    axis = np.linspace(0, 1, side)
    field = lsm.simulate(lsm.Exponential(sill=1, scale=0.02), (axis, axis), random_state=0)[0]

    def draw(count: int) -> tuple[np.ndarray, np.ndarray]:
        places = rng.uniform(size=(count, 2))
        values = map_coordinates(field, (side - 1) * places.T, order=1)
        return places, values + rng.normal(scale=0.05**0.5, size=count)

    for start in range(0, POINTS, ROWS_IN_A_FILE):
        places, values = draw(min(ROWS_IN_A_FILE, POINTS - start))
        table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "value": values})
        table.to_parquet(folder / f"{start}.parquet")
    return draw(20_000)


def map_points(folder: Path, targets: np.ndarray, truth: np.ndarray) -> None:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=WORKER_GB * 10**9,
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster) as client:
        workers, start = client.run(os.getpid), time.perf_counter()
        fit = lsm.Tiled(lsm.Lsm(), tile_points=TILE_POINTS).fit(folder, "value")
        fitted, sizes = time.perf_counter(), fit.tiles_["points"]
        print(
            f"  fit: {fitted - start:.0f} s, {len(sizes)} tiles of up to {sizes.max():,} points", flush=True
        )
        grid = fit.grid((POINTS / 10) ** -0.5, bounds=(0, 0, 1, 1), chunks=250).compute()
        seconds, filled = time.perf_counter() - fitted, int(np.isfinite(grid["mean"] + grid["std"]).sum())
        print(f"  map: {seconds:.0f} s, {filled:,} of {grid['mean'].size:,} cells filled", flush=True)
        print(f"  held out, with noise of 0.224: {lsm.scores(truth, fit.predict_distribution(targets))}")
        for _, memory in client.run(_measure, int).values():
            report_limit("a worker's peak memory", memory, " GB", WORKER_GB)
        # Dask restarts a worker that passes its limit, and its peak would then go unseen.
        report_limit(
            "workers restarted", len(set(workers.values()) - set(client.run(os.getpid).values())), "", 0
        )


@row("tiled-10m")
def ten_million_points() -> None:
    with tempfile.TemporaryDirectory() as folder:
        held_out, _ = in_fresh_process(write_points, Path(folder))
        print(f"  {POINTS:,} points from Parquet, on two workers with one thread each", flush=True)
        _, memory = in_fresh_process(map_points, Path(folder), *held_out)
    print(f"  peak memory of the client with the scheduler: {memory:.2f} GB")
