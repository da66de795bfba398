"""Every estimator takes every shared setting, and either honours it or says why it cannot."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from support import exponential_field

X, FIELD = exponential_field(40)
Y = np.exp(FIELD / 2)
BOTH = np.c_[Y, Y * np.exp(exponential_field(40, seed=1)[1] / 4)]
TARGETS = np.random.default_rng(5).uniform(size=(6, 2))
OPEN = lsm.Exponential(scale=lsm.Free()) + lsm.Nugget()
GIVEN = lsm.Exponential(scale=0.2) + lsm.Nugget(0.1)
ESTIMATORS = {
    "Kriging": (partial(lsm.Kriging, OPEN), Y),
    "Lsm": (partial(lsm.Lsm, OPEN, lsm.JointLikelihood(strength=0.1)), Y),
    "Cokriging": (partial(lsm.Cokriging, OPEN), BOTH),
    "FunctionalKriging": (partial(lsm.FunctionalKriging, OPEN), BOTH),
    "BayesianKriging": (partial(lsm.BayesianKriging, GIVEN, draws=30, transform=lsm.BoxCox(1)), Y),
    "LatticeKriging": (partial(lsm.LatticeKriging, 2, 4, buffer=2), Y),
}
#: What makes no sense for one model of all the points, with the words that say so.
REFUSED = {
    (name, check): words
    for name in ("BayesianKriging", "LatticeKriging")
    for check, words in [
        ("local_trend", "no local trend"),
        ("neighbors", "neighbors must be 'auto' or 'all'"),
    ]
} | {("BayesianKriging", "error_variance"): "no error_variance", ("BayesianKriging", "block"): "not blocks"}


def prediction(fit, targets=TARGETS, **options):
    return np.array(fit.predict(targets, return_std=True, **options))


def like(y, values):
    """With a column for each of y's, if it has any."""
    return np.multiply.outer(values, np.ones(y.shape[1:]))


def polynomial_trend(make, y):
    line = np.linspace([0, 0], [1, 1], 4)
    for degree, trend in enumerate(["constant", "linear", "quadratic"]):
        found = make(trend=trend).fit(X, y).predict_trend(line)
        assert np.abs(np.diff(found, degree, axis=0)).min() > 1e-3
        assert_allclose(np.diff(found, degree + 1, axis=0), 0, atol=1e-5)


def known_mean(make, y):
    assert_allclose(make(trend=1.25).fit(X, y).predict_trend(TARGETS), 1.25)


def local_trend(make, y):
    step = like(y, 20.0 * (X[:, 0] > 0.5))
    west, east = make(trend="local", neighbors=8).fit(X, y + step).predict_trend([[0.05, 0.5], [0.95, 0.5]])
    assert_allclose(east - west, 20, atol=3)


def covariates(make, y):
    height = np.random.default_rng(2).uniform(size=40)
    fit = make(covariates=0).fit(np.c_[height, X], y + like(y, 30 * height))
    low, high = (fit.predict(np.c_[np.full(6, level), TARGETS]) for level in (0.2, 0.7))
    assert_allclose(high - low, 15, atol=0.5)


def coordinates(make, y):
    table = pd.DataFrame({"label": np.arange(40.0), "north": X[:, 1], "east": X[:, 0]})
    fit = make(coordinates=["east", "north"]).fit(table, y)
    assert_array_equal(
        prediction(fit, pd.DataFrame(TARGETS, columns=["east", "north"])), prediction(make().fit(X, y))
    )


def transform(make, y):
    fit = make(transform=lsm.BoxCox(0)).fit(X, y)
    low, middle, high = np.log(fit.predict_distribution(TARGETS).quantile([0.1, 0.5, 0.9]))
    assert_allclose(high - middle, middle - low, rtol=0.05)
    assert fit.simulate(TARGETS, 20, random_state=0).min() > 0
    plain = make().get_params()["transform"]
    assert_array_equal(prediction(fit.set_params(transform=plain).fit(X, y)), prediction(make().fit(X, y)))


def geometry(make, y):
    fit = make(geometry="sphere").fit(X * 20 + [170, 0], y)
    assert_allclose(prediction(fit, [[185, 10]]), prediction(fit, [[-175, 10]]))


def neighbors(make, y):
    everything = prediction(make(neighbors="all").fit(X, y))
    assert_allclose(everything, prediction(make().fit(X, y)), rtol=1e-6)
    assert np.abs(prediction(make(neighbors=3).fit(X, y)) - everything).max() > 1e-3


def exact(make, y):
    y = y * like(y, np.random.default_rng(3).uniform(0.5, 1.5, 40))
    sharp, smooth = (make(exact=choice).fit(X, y) for choice in (True, False))
    assert_allclose(prediction(sharp, X), [y, 0 * y], atol=1e-6)
    assert_allclose([sharp.predict(X), sharp.simulate(X, random_state=0)[0]], [y, y], atol=1e-6)
    assert np.abs(smooth.predict(X) - y).max() > 0.01
    assert_allclose(prediction(sharp), prediction(smooth), rtol=1e-6)


def n_jobs(make, y):
    assert_array_equal(prediction(make(n_jobs=1).fit(X, y)), prediction(make(n_jobs=3).fit(X, y)))
    with pytest.raises(lsm.LsmError, match="n_jobs"):
        make(n_jobs=0).fit(X, y)


def progress(make, y):
    assert_array_equal(prediction(make(progress=True).fit(X, y)), prediction(make(progress=False).fit(X, y)))
    with pytest.raises(lsm.LsmError, match="progress"):
        make(progress="loud").fit(X, y)


def random_state(make, y):
    first, second = (prediction(make(random_state=np.random.default_rng(4)).fit(X, y)) for _ in range(2))
    assert_array_equal(first, second)
    with pytest.raises(lsm.LsmError, match="random_state"):
        make(random_state="seven").fit(X, y)


def error_variance(make, y):
    is_poor = np.arange(40) == 0
    fit = make().fit(X, y + like(y, 3.0 * is_poor), error_variance=9.0 * is_poor)
    assert np.abs(fit.predict(X[:1]) - y[0]).max() < 1


def block(make, y):
    fit, offsets = make().fit(X, y), 0.1 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    mean, std = prediction(fit, [[0.5, 0.5]], block=0.4, block_points=2)[:, 0]
    assert_allclose(mean, fit.predict(0.5 + offsets).mean(axis=0))
    assert_allclose(
        std, fit.simulate(0.5 + offsets, 4000, random_state=0).mean(axis=1).std(axis=0), rtol=0.05
    )


CHECKS = [polynomial_trend, known_mean, local_trend, covariates, coordinates, transform, geometry, neighbors]
CHECKS += [exact, n_jobs, progress, random_state, error_variance, block]


def test_no_estimator_is_left_out():
    regressors = {name for name in lsm.__all__ if hasattr(getattr(lsm, name), "predict")}
    # These choose their own settings, or leave them to the estimator inside.
    assert regressors - {"Tiled", "RegressionKriging", "AutoKriging", "KrigingClassifier"} == set(ESTIMATORS)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_shared_setting_works_or_is_refused(name, check):
    if words := REFUSED.get((name, check.__name__)):
        with pytest.raises(lsm.LsmError, match=words):
            check(*ESTIMATORS[name])
    else:
        check(*ESTIMATORS[name])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_saved_model_keeps_the_settings(name, tmp_path):
    make, y = ESTIMATORS[name]
    fit = make(transform=lsm.BoxCox(0.5), exact=True, random_state=np.random.default_rng(0)).fit(X, y)
    fit.save(tmp_path / "fit.lsm")
    places = np.r_[X[:3], TARGETS]
    assert_allclose(prediction(lsm.load(tmp_path / "fit.lsm"), places), prediction(fit, places), atol=1e-9)


def test_exact_averages_repeats_and_skips_missing_values():
    values = np.r_[BOTH, [[3.0, np.nan]]]
    values[1, 1] = np.nan
    fit = lsm.LatticeKriging(1, 4, exact=True).fit(np.r_[X, X[:1]], values)
    mean, std = prediction(fit, X[:2])
    assert_allclose([*mean[0], mean[1, 0]], [(Y[0] + 3) / 2, BOTH[0, 1], Y[1]])
    assert_array_equal(std > 0, [[False, False], [False, True]])
