"""At any magnitude, a result agrees with an independent one or with that in plain units, or is refused.

Nothing may be refused within a factor of 10**±12.
"""

import zlib
from contextlib import nullcontext, suppress

import numpy as np
import pytest
from hypothesis import example, given, seed, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.special import gamma, j1, kv
from scipy.stats import norm
from sklearn.base import clone

import lsm
from properties.models import FAMILIES
from properties.odd import examples
from properties.problems import KINDS, MODEL, fitted, problem, survey, targets
from support import krige

pytestmark = pytest.mark.filterwarnings("ignore::lsm.LsmWarning", "ignore::RuntimeWarning")

POWERS = st.integers(-40, 40) | st.integers(-200, 200) | st.integers(-1000, 1000)


def at_any_magnitude(check, name="", cost=1):
    """Calls `check(length, size)`. Powers of two change no digit of the data."""

    @seed(zlib.crc32(name.encode()))
    @examples(cost)
    @given(POWERS, POWERS)
    @example(0, -267)
    @example(0, 600)
    def search(length, size):
        with nullcontext() if max(abs(length), abs(size)) <= 40 else suppress(lsm.LsmError):
            check(2.0**length, 2.0**size)

    search()


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_that_in_plain_units(kind):
    (X, y), expected = problem(kind), fitted(kind).predict(targets(), return_std=True)

    def check(length, size):
        estimator = clone(KINDS[kind]())
        for name, model in estimator.get_params().items():
            if name.endswith("model") and model == MODEL:
                estimator.set_params(**{name: scaled_model(length, size)})
        found = estimator.fit(X * length, y * size).predict(targets() * length, return_std=True)
        assert_allclose(np.divide(found, size), expected, atol=2e-3)

    at_any_magnitude(check, kind)


def scaled_model(length, size):
    sill = size * size
    if sill < 1e-300:
        raise lsm.LsmError("no float holds this variance")
    return lsm.Exponential(sill=sill, scale=0.3 * length) + lsm.Nugget(0.05 * sill)


@pytest.mark.parametrize("neighbors", ["all", 30])
def test_kriging_solves_the_bordered_system(neighbors):
    (X, y), places = survey(), targets()
    among, between = np.exp(-cdist(X, X) / 0.3) + 0.05 * np.eye(30), np.exp(-cdist(X, places) / 0.3)
    mean, variance = krige(among, between, 1.05, y, np.c_[np.ones(30), X], np.c_[np.ones(5), places])

    def check(length, size):
        fit = lsm.Kriging(scaled_model(length, size), trend="linear", neighbors=neighbors)
        found = fit.fit(X * length, y * size).predict(places * length, return_std=True)
        assert_allclose(np.divide(found, size), [mean, np.sqrt(variance)], rtol=1e-7)

    at_any_magnitude(check, str(neighbors))


def matern(h, nu=1.2):
    t = np.sqrt(2 * nu) * h
    return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)


def compact(formula):
    return lambda h: formula(np.minimum(h, 1))


CORRELATIONS = {
    "Exponential": lambda h: np.exp(-h),
    "Custom": lambda h: np.exp(-h),
    "Gaussian": lambda h: np.exp(-(h**2)),
    "Stable": lambda h: np.exp(-(h**1.5)),
    "Cauchy": lambda h: (1 + h**2) ** -2,
    "Matern": matern,
    "Spherical": compact(lambda h: 1 - 1.5 * h + 0.5 * h**3),
    "Cubic": compact(lambda h: 1 - 7 * h**2 + 8.75 * h**3 - 3.5 * h**5 + 0.75 * h**7),
    "Circular": compact(lambda h: 2 / np.pi * (np.arccos(h) - h * np.sqrt(1 - h**2))),
    "Wave": lambda h: np.sin(h) / h,
    "Bessel": lambda h: 2 * j1(h) / h,
    "Linear": lambda h: 1 - h,
    "Power": lambda h: 1 - h**1.5,
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_follows_its_formula(name):
    lags = np.array([1e-6, 0.01, 0.5, 1, 3, 40, 1e6])

    def check(length, size):
        model = getattr(lsm, name)(sill=size, scale=length, **FAMILIES[name])
        found = model.variogram(lags * length)
        assert_allclose(found, size * (1 - CORRELATIONS[name](lags)), rtol=1e-6, atol=1e-6 * size)

    at_any_magnitude(check, name)


def test_a_sample_variogram_is_the_mean_over_its_pairs():
    X, y = survey()
    classes, halves = (pdist(X) // 0.2).astype(int), pdist(y[:, None], "sqeuclidean") / 2

    def check(length, size):
        sample = lsm.variogram(X * length, y * size, cutoff=0.8 * length, n_lags=4)
        assert_array_equal(sample.pairs, np.bincount(classes)[:4])
        assert_allclose(sample.gamma / size / size, [halves[classes == each].mean() for each in range(4)])

    at_any_magnitude(check)


def test_scores_follow_their_formulas():
    truth, mean, std = np.array([[1.0, 2, 5], [1.5, 2, 1], [1, 0.5, 2]])
    z = (truth - mean) / std
    crps = np.mean(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))

    def check(_, size):
        found = lsm.scores(truth * size, (mean * size, std * size))
        assert_allclose([found.rmse / size, found.crps / size], [np.sqrt(16.25 / 3), crps])
        assert found.coverage == 2 / 3

    at_any_magnitude(check)


def test_simulated_fields_are_those_in_plain_units():
    expected = lsm.simulate(MODEL, targets(), 2, random_state=0)

    def check(length, size):
        found = lsm.simulate(scaled_model(length, size), targets() * length, 2, random_state=0)
        assert_allclose(found / size, expected, atol=1e-6)

    at_any_magnitude(check)
