"""The automatic fit on 500 random problems beside SciPy, and on the two-structure test over 20 fields."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from harness import report_limit, row

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from fit_checks import cost_ratio, fit_problem, is_valid, two_structure_errors
from random_variograms import Problem


@row("automatic-fit")
def automatic_fit() -> None:
    problems = [Problem.draw(seed) for seed in range(500)]
    report_limit("invalid models in 500", sum(not is_valid(fit_problem(p)) for p in problems), "", 0)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        ratios = np.array(list(pool.map(cost_ratio, problems, chunksize=10)))
    report_limit("over 1 % above the best of 20 SciPy starts", 100 * np.mean(ratios > 1.01), " %", 5)
    print(f"  over 1 % below it: {100 * np.mean(ratios < 0.99):.3g} %")

    errors = np.median([two_structure_errors(seed) for seed in range(20)], axis=0)
    for name, (angle, major, minor) in zip(("short", "long"), errors, strict=True):
        report_limit(f"{name} structure, median error of the angle", angle, "°", 10)
        report_limit(f"{name} structure, median error of the major scale", 100 * major, " %", 30)
        report_limit(f"{name} structure, median error of the minor scale", 100 * minor, " %", 30)
