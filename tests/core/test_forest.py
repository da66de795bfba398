"""The quantile forest, beside scikit-learn and a known truth."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor

from lsm._core import forest


def test_it_finds_the_median_as_well_as_extra_trees_and_follows_the_spread():
    random = np.random.default_rng(0)
    X = random.uniform(-1, 1, (3000, 6))
    mean, std = np.sin(3 * X[:, 2]) + X[:, 3] * X[:, 4], 0.1 + 0.3 * (X[:, 2] > 0)
    y = mean + std * random.normal(size=3000)
    low, median, high = forest.quantiles(X[:2000], y[:2000], X[2000:], [-1, 0, 1], 0).T
    peer = ExtraTreesRegressor(60, min_samples_leaf=5, random_state=0).fit(X[:2000], y[:2000])
    errors = [np.std(found - mean[2000:]) for found in (median, peer.predict(X[2000:]))]
    assert errors[0] < 1.3 * errors[1]
    # A leaf's rows also differ in their means, by about the error of the median.
    assert_allclose(((high - low) / 2)[X[2000:, 2] > 0].mean(), np.hypot(0.4, errors[0]), rtol=0.2)
    assert 0.65 < np.mean((low < y[2000:]) & (y[2000:] < high)) < 0.85


def test_no_direction_of_a_step_is_favoured():
    places = np.random.default_rng(1).normal(size=(2000, 2))
    errors = []
    for direction in ([1, 0], [np.sqrt(0.5)] * 2):
        step = np.sign(places @ direction)
        found = forest.quantiles(places[:500], step[:500], places[500:], [-1, 1], 0)
        errors.append(np.abs(found - step[500:, None]).mean())
    assert 0.67 < errors[0] / errors[1] < 1.5
