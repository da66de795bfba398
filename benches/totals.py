"""Totals over a thousand polygons and a million cells: the time and the peak memory."""

from __future__ import annotations

import time

import numpy as np

from harness import in_fresh_process, report_limit, row, uniform_data


def many_zones(side: int = 32, spacing: float = 1e-3) -> float:
    import shapely

    import lsm

    X, y = uniform_data(500)
    fit = lsm.Kriging(transform=lsm.BoxCox(0)).fit(X, np.exp(y))
    west, south = np.indices((side, side)).reshape(2, -1) / side
    zones = shapely.box(west, south, west + 1 / side, south + 1 / side)
    start = time.perf_counter()
    fit.totals(zones, thresholds=[1, 3], spacing=spacing)
    return time.perf_counter() - start


@row("totals")
def totals() -> None:
    seconds, memory = in_fresh_process(many_zones)
    print(f"  1,024 polygons over a million cells, 500 fields: {seconds:.0f} s", flush=True)
    report_limit("peak memory", memory, " GB", 1)
