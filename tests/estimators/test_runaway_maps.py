"""Drifts and smooth models that could carry a map far past the data."""

import warnings

import numpy as np
import pytest

import lsm
from lsm import Exponential, Gaussian, Kriging, Matern, Nugget

MODEL = Exponential(sill=0.1, scale=20) + Nugget(0.04)
LAPSE_RATE = -0.0065


@pytest.fixture(scope="module")
def stations():
    """Stations on a plain and on a distant slope, and a summit in the plain with its true temperature."""
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 100, (2100, 2))
    height = rng.uniform(0, 1, 2100) + 60 * np.maximum(places[:, 1] - 80, 0)
    y = 15 + LAPSE_RATE * height + 0.3 * np.sin(places[:, 0] / 12) + 0.2 * rng.normal(size=2100)
    return np.c_[places, height], y, [[38, 30, 2000]], 15 + LAPSE_RATE * 2000


@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (Kriging(MODEL, covariates=2), None),
        (lsm.Lsm(method=lsm.ParameterField.from_anchors([[0, 0]], MODEL), covariates=2), None),
        (lsm.FunctionalKriging(MODEL, covariates=2), 2),
        (lsm.Cokriging(Exponential(scale=20) + Nugget(), covariates=2), 2),
    ],
    ids=lambda each: type(each).__name__,
)
def test_an_automatic_neighbourhood_takes_the_drift_from_all_the_data(stations, estimator, columns):
    X, y, summit, truth = stations
    values = y if columns is None else np.c_[y, y + 0.2 * np.random.default_rng(2).normal(size=len(y))]
    mean, std = estimator.fit(X, values).predict(summit, return_std=True)
    assert np.abs(mean - truth).max() < 1
    assert std.max() < 1


def test_a_count_of_neighbours_still_fits_the_drift_among_them(stations):
    X, y, summit, _ = stations
    nearest = np.argsort(np.hypot(*(X[:, :2] - summit[0][:2]).T))[:64]
    moving = Kriging(MODEL, covariates=2, neighbors=64).fit(X, y)
    alone = Kriging(MODEL, covariates=2).fit(X[nearest], y[nearest])
    np.testing.assert_allclose(moving.predict(summit), alone.predict(summit), rtol=1e-6)


def surface(count, dimension, noise):
    rng = np.random.default_rng(count)
    X = rng.uniform(0, 10, (count + 300, dimension))
    z = np.sin(X[:, 0]) + np.cos(0.7 * X[:, -1])
    return X[:count], z[:count] + noise * rng.normal(size=count), X[count:], z[count:]


@pytest.mark.parametrize(
    ("model", "count", "dimension"),
    [
        (Gaussian(), 150, 2),
        (Gaussian(sill=1, scale=2.5), 150, 2),
        (Gaussian(sill=1, scale=0.6), 40, 1),
        (Matern(8, sill=1, scale=3), 200, 2),
    ],
    ids=repr,
)
def test_a_smooth_model_that_swings_past_noisy_values_is_reported_and_cured(model, count, dimension):
    X, y, targets, truth = surface(count, dimension, 0.2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        swinging = Kriging(model).fit(X, y).predict(targets)
    assert np.ptp(swinging) > 1.2 * np.ptp(y)
    assert any("put Nugget() in the model" in str(each.message) for each in caught)
    assert np.std(Kriging(model + Nugget()).fit(X, y).predict(targets) - truth) < 0.25 * np.std(truth)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [Gaussian(sill=1, scale=2), Matern(2.5)], ids=repr)
@pytest.mark.parametrize("count", [15, 40, 100])
def test_smooth_values_with_no_noise_get_no_warning(model, count):
    X, y, *_ = surface(count, 2, 0)
    np.testing.assert_allclose(Kriging(model).fit(X, y).predict(X), y, atol=1e-4)
