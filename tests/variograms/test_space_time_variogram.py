"""The variogram by distance and time lag, its fit and its plot."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import lsm
from space_time_support import MODEL, NOISE, covariance, drawn, stations

X = stations(20, 30)[np.random.default_rng(0).uniform(size=600) < 0.9]
Y = drawn(X)


def test_every_class_matches_a_sum_over_pairs():
    sample = lsm.variogram(X, Y, time=2, cutoff=60, n_lags=4, time_cutoff=6, n_time_lags=3)
    h, u, halves = pdist(X[:, :2]), pdist(X[:, 2:]), pdist(Y[:, None]) ** 2 / 2
    edges = [-1, 0.5, 2.5, 4.5, 6.5], [-1, 1e-9, 15, 30, 45, 60]
    pairs = np.histogram2d(u, h, edges)[0]
    assert_array_equal(sample.pairs, pairs)
    with np.errstate(invalid="ignore"):
        for found, terms in ((sample.gamma, halves), (sample.distance, h), (sample.time_lag, u)):
            assert_allclose(found, np.histogram2d(u, h, edges, weights=terms)[0] / pairs)
    assert len(sample.table) == 19


def test_months_get_a_class_each_and_covariates_are_removed():
    months = pd.date_range("2001-01-01", periods=30, freq="MS")[X[:, 2].astype(int)]
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "month": months, "height": X[:, 0] ** 2})
    found = lsm.variogram(table, Y + 5 * table["height"], time="month", covariates=["height"])
    residuals = Y - np.polyval(np.polyfit(table["height"], Y, 1), table["height"])
    assert_allclose(found.gamma, lsm.variogram(X, residuals, time=2).gamma, rtol=1e-6)
    assert found.time_lag[1, 0] == pytest.approx(30.4, abs=0.2)


def test_a_sample_of_the_pairs_stands_for_all():
    whole, part = lsm.variogram(X, Y, time=2, n_lags=3), lsm.variogram(X, Y, time=2, n_lags=3, max_pairs=4e4)
    assert part.pairs.sum() / whole.pairs.sum() == pytest.approx(part.share, rel=0.2)
    assert part.share < 0.6
    assert_allclose(part.gamma[1:], whole.gamma[1:], rtol=0.25)


def test_a_models_variogram_follows_from_its_covariance():
    lags = np.array([[0, 0, 0], [0, 0, 2], [7, 0, 0], [7, 0, 2.0]])
    expected = 2.4 + NOISE - covariance(lags[:1], lags)[0] - [NOISE, 0, 0, 0]
    assert_allclose(MODEL.variogram(lags[:, 0], lags[:, 2]), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("truth", "spec"),
    [
        (MODEL, None),
        (lsm.ProductSum(space=MODEL.space, time=MODEL.time, k=0.7), lsm.ProductSum()),
        (
            lsm.Separable(space=lsm.Spherical(sill=2, scale=30), time=lsm.Matern(sill=1, scale=3, nu=1.2)),
            lsm.Separable(space=lsm.Spherical(), time=lsm.Matern()),
        ),
    ],
)
def test_a_fit_recovers_the_model_behind_exact_values(truth, spec):
    sample = lsm.variogram(X, Y, time=2, cutoff=80)
    exact = replace(sample, gamma=truth.variogram(sample.distance, sample.time_lag))
    model = exact.fit(spec)
    assert type(model) is type(truth)
    assert_allclose(model.variogram(sample.distance, sample.time_lag), exact.gamma, rtol=2e-3)
    assert_allclose(
        lsm.Kriging(model, time=2).fit(X, Y).predict(X + 3),
        lsm.Kriging(truth, time=2).fit(X, Y).predict(X + 3),
        atol=0.02,
    )


def test_the_plot_has_the_models_curve_at_each_time_lag():
    sample = lsm.variogram(X, Y, time=2, n_time_lags=3)
    ax = lsm.plot.variogram(sample, MODEL)
    for lag, line in enumerate(ax.lines):
        assert_allclose(line.get_ydata(), MODEL.variogram(line.get_xdata(), lag))
    assert len(ax.lines) == len(lsm.plot.variogram(sample).collections) == 4
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lsm.variogram(X, Y, time=2, directions=4), "directions does not go"),
        (lambda: lsm.variogram(X, Y, time_cutoff=3), "time="),
        (lambda: lsm.variogram(X * [1, 1, 0], Y, time=2), "two times"),
        (lambda: lsm.variogram(X, Y, time=2, n_time_lags=999), "n_time_lags"),
        (lambda: lsm.variogram(X, Y, time=2).fit(lsm.Spherical()), "SumMetric"),
        (lambda: lsm.variogram(X, Y, time=2).fit(lsm.SumMetric(drift=(None, None))), "no directions"),
        (lambda: lsm.variogram(X, Y, time=2, cutoff=1e-3).fit(), "raise cutoff"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(lsm.LsmError, match=message):
        call()
