"""Ordinary, trans-Gaussian and Bayesian kriging of skewed fields, after Kozintseva (1999).

Each of 50 random sites is predicted from the other 49. Ordinary kriging is told the true correlation,
trans-Gaussian kriging every true parameter, and the Bayesian model nothing.

    python examples/skewed_comparison.py [SEEDS]
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import inv_boxcox

import lsm

CORRELATIONS = {
    "exponential": (lsm.Exponential, {"scale": 1 / 0.03}),
    "spherical": (lsm.Spherical, {"scale": 50}),
    "Cauchy": (lsm.Cauchy, {"scale": 0.9, "decay": 1}),
    "Matérn": (lsm.Matern, {"scale": 20**0.5, "nu": 10}),
}
LAMBDAS = (0.0, 0.5, 1.0)


def survey(correlation: str, lmbda: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Sites on a 50 × 50 grid, and values whose transform has mean 5 and variance 1."""
    family, parameters = CORRELATIONS[correlation]
    rng = np.random.default_rng([seed, list(CORRELATIONS).index(correlation), LAMBDAS.index(lmbda)])
    X = np.column_stack(np.divmod(rng.choice(2500, 50, replace=False), 50))
    return X, inv_boxcox(5 + lsm.simulate(family(sill=1, **parameters), X, random_state=rng)[0], lmbda)


def compare(correlation: str, lmbda: float, seed: int) -> list[dict[str, object]]:
    family, parameters = CORRELATIONS[correlation]
    methods = {
        "ordinary": lsm.Kriging(family(**parameters), "reml"),
        "trans-Gaussian": lsm.Kriging(
            family(sill=1, **parameters), transform=lsm.BoxCox(lmbda, bias="taylor")
        ),
        "Bayesian": lsm.BayesianKriging(),
    }
    X, z = survey(correlation, lmbda, seed)
    scores = {name: method.fit(X, z).cross_validate().scores for name, method in methods.items()}
    return [
        {
            "correlation": correlation,
            "λ": lmbda,
            "method": name,
            "% outside the 95 % interval": 100 * (1 - found.coverage),
            "RMSE over ordinary kriging's": found.rmse / scores["ordinary"].rmse,
            "CRPS over ordinary kriging's": found.crps / scores["ordinary"].crps,
        }
        for name, found in scores.items()
    ]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 2
    cases = [(name, lmbda, seed) for name in CORRELATIONS for lmbda in LAMBDAS for seed in range(seeds)]
    table = pd.DataFrame(row for case in cases for row in compare(*case))
    for score in table.columns[3:]:
        means = table.pivot_table(score, ["correlation", "λ"], "method", sort=False)
        print(f"{score}, mean of {seeds} seeds\n{means.round(2)}\n")
