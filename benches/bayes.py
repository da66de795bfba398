"""Bayesian medians and intervals for Meuse zinc on its grid, beside NumPy with the same draws."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import boxcox, gammaln, inv_boxcox, stdtr, stdtrit
from threadpoolctl import threadpool_limits

import lsm
from harness import report_ratio, row, timed

PROBABILITIES = [0.025, 0.5, 0.975]


def components(X: np.ndarray, z: np.ndarray, targets: np.ndarray, draws: pd.DataFrame) -> list[np.ndarray]:
    """Draws by targets: the Student centres and scales. Each correlation is factored once."""
    among, between = cdist(X, X), cdist(targets, X).T
    centers, scales = np.empty((2, len(draws), len(targets)))
    for (scale, share), group in draws.groupby(["scale", "nugget_share"]):
        nugget, values = share / (1 - share), boxcox(z[:, None], group["lmbda"].to_numpy())
        factor = cholesky(np.exp(-among / scale) + nugget * np.eye(len(z)), lower=True, check_finite=False)
        ones, values, cross = (
            solve_triangular(factor, part, lower=True, check_finite=False, overwrite_b=True)
            for part in (np.ones(len(z)), values, np.exp(between * (-1 / scale)))
        )
        means = ones @ values / (ones @ ones)
        residuals = values - np.outer(ones, means)
        variance = 1 + nugget - np.einsum("ij,ij->j", cross, cross) + (1 - ones @ cross) ** 2 / (ones @ ones)
        centers[group.index] = means[:, None] + residuals.T @ cross
        scales[group.index] = np.sqrt(np.outer((residuals**2).sum(axis=0) / (len(z) - 1), variance))
    return [centers, scales]


def in_numpy(X: np.ndarray, z: np.ndarray, targets: np.ndarray, draws: pd.DataFrame) -> np.ndarray:
    """By Newton's method, from the mean of the draws' own quantiles, on the targets not yet done."""
    unit, freedom = np.exp(np.log(z).mean()), len(z) - 1
    centers, scales = components(X, z / unit, targets, draws)
    lambdas, weights = draws[["lmbda"]].to_numpy(), draws["weight"].to_numpy()
    peak = np.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2)) / np.sqrt(freedom * np.pi)
    found = []
    for probability in PROBABILITIES:
        own = inv_boxcox(centers + scales * stdtrit(freedom, probability), lambdas)
        logs, active = np.log(weights @ np.nan_to_num(own)), np.arange(len(targets))
        while len(active):
            change, spread = np.expm1(lambdas * logs[active]), scales[:, active]
            t = (change / lambdas - centers[:, active]) / spread
            density = peak * (1 + t * t / freedom) ** (-(freedom + 1) / 2) * (1 + change) / spread
            step = (probability - weights @ stdtr(freedom, t)) / (weights @ density)
            logs[active] += step
            active = active[np.abs(step) > 1e-6]
        found.append(unit * np.exp(logs))
    return np.array(found)


@row("bayes")
def meuse_grid() -> None:
    meuse, targets = lsm.datasets.meuse(), lsm.datasets.meuse_grid()[["x", "y"]].to_numpy(float)
    X, z = meuse[["x", "y"]].to_numpy(float), meuse["zinc"].to_numpy(float)
    # NumPy has a fast exponential, and no fast Matérn.
    fitting, fit = timed(lambda: lsm.BayesianKriging(lsm.Exponential() + lsm.Nugget()).fit(X, z), budget=1)
    assert fit.effective_sample_size_ >= 200
    ours, quantiles = timed(lambda: fit.predict_distribution(targets).quantile(PROBABILITIES))
    # On matrices this small, NumPy's and SciPy's pools of threads only get in each other's way.
    with threadpool_limits(1):
        theirs, expected = timed(lambda: in_numpy(X, z, targets, fit.posterior_))
    np.testing.assert_allclose(quantiles, expected, rtol=1e-8)
    print(f"  the draws take {fitting:.3g} s; effective sample size {fit.effective_sample_size_:.0f}")
    report_ratio("medians and intervals at 3,103 places", ours, "NumPy", theirs, must=10)
