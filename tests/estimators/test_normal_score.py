"""`NormalScore`, against kriging of scores that SciPy ranked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, rankdata

import lsm
from support import exponential_field

MODEL = lsm.Exponential(sill=0.9, scale=0.2) + lsm.Nugget(0.1)
TARGETS = [[0.3, 0.4], [0.8, 0.1]]


def test_it_kriges_the_scores_of_the_mean_ranks():
    X, z = exponential_field(80)
    y = np.exp(z).round(1) + 1
    scores = norm.ppf((rankdata(y) - 0.5) / 80)
    mean, std = lsm.Kriging(MODEL).fit(X, scores).predict(TARGETS, return_std=True)
    found = lsm.Kriging(MODEL, transform=lsm.NormalScore()).fit(X, y).predict_distribution(TARGETS)
    assert_allclose(found.quantile(0.6), np.interp(norm.ppf(0.6, mean, std), np.sort(scores), np.sort(y)))
    quantiles = found.quantile(list((np.arange(20_000) + 0.5) / 20_000))
    assert_allclose([found.mean, found.std], [quantiles.mean(axis=0), quantiles.std(axis=0)], rtol=3e-3)


def test_a_pile_of_zeros_keeps_its_probability():
    X, z = exponential_field(100)
    y = np.maximum(z - np.median(z), 0)
    fit = lsm.Kriging(lsm.Nugget(1), trend=0.5, transform=lsm.NormalScore()).fit(X, y)
    found, level = (
        fit.predict_distribution(TARGETS),
        np.interp(0.5, np.sort(y), norm.ppf((np.arange(100) + 0.5) / 100)),
    )
    assert (found.quantile(0) == 0).all()
    assert_allclose(found.cdf(0), norm.cdf(-level), atol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        lsm.Lsm(),
        lsm.Cokriging(),
        lsm.LatticeKriging(2, 5),
        lsm.BayesianKriging(draws=20),
        lsm.Tiled(lsm.Kriging(transform=lsm.NormalScore())),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_every_estimator_gives_the_same_map_of_any_rising_function(estimator, tmp_path):
    X, z = exponential_field(60)
    if not isinstance(estimator, lsm.Tiled):
        estimator.set_params(transform=lsm.NormalScore())
    plain = estimator.fit(X, z).predict_distribution(TARGETS).cdf(z[7])
    estimator.fit(X, np.exp(z)).save(tmp_path / "fit.lsm")
    found = lsm.load(tmp_path / "fit.lsm").predict_distribution(TARGETS)
    assert_allclose(found.cdf(np.exp(z[7])), plain, atol=0.01)
