"""Kriging on awkward data, in any units, and on any threads or vector instructions."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lsm
from support import exponential_field

pytestmark = pytest.mark.filterwarnings("error")

SMOOTH = lsm.Exponential(sill=1, scale=0.2)
MODEL = SMOOTH + lsm.Nugget(0.05)
TARGETS = np.random.default_rng(9).uniform(size=(700, 2))
NEIGHBORS = pytest.mark.parametrize("neighbors", ["all", 13])


@NEIGHBORS
def test_repeated_sites_are_averaged_with_no_nugget_and_kept_with_one(neighbors):
    X, y = exponential_field(40)
    twice, values = np.vstack([X, X]), np.concatenate([y - 1, y + 1])
    with pytest.warns(lsm.LsmWarning, match="40 rows repeat a site.*no nugget"):
        fit = lsm.Kriging(SMOOTH, neighbors=neighbors).fit(twice, values)
    once = lsm.Kriging(SMOOTH, neighbors=neighbors).fit(X, y)
    np.testing.assert_allclose(
        fit.predict(TARGETS, return_std=True), once.predict(TARGETS, return_std=True), atol=1e-10
    )
    # Two observations on a site say what their mean does, with half the noise.
    fit = lsm.Kriging(MODEL, neighbors=neighbors if neighbors == "all" else 2 * neighbors).fit(twice, values)
    once = lsm.Kriging(SMOOTH + lsm.Nugget(0.025), neighbors=neighbors).fit(X, y)
    np.testing.assert_allclose(fit.predict(TARGETS), once.predict(TARGETS), atol=1e-10)


@NEIGHBORS
def test_points_on_a_line_cannot_determine_a_linear_trend_but_can_be_kriged(neighbors):
    along, y = exponential_field(40, dimension=1)
    X = along * [0.6, 0.8]
    with pytest.raises(lsm.LsmError, match="lie on one line"):
        lsm.Kriging(MODEL, trend="linear", neighbors=neighbors).fit(X, y)
    estimator = lsm.Kriging(MODEL, neighbors=neighbors)
    wanted = estimator.fit(along, y).predict(TARGETS[:, :1], return_std=True)
    np.testing.assert_allclose(
        estimator.fit(X, y).predict(TARGETS[:, :1] * [0.6, 0.8], return_std=True), wanted, atol=1e-10
    )


def test_a_neighbourhood_on_one_survey_line_keeps_the_slope_from_all_data():
    X = np.indices((100, 3)).reshape(2, -1).T * [0.01, 0.5]
    fit = lsm.Kriging(MODEL, trend="linear", neighbors=10).fit(X, X @ [2.0, 3.0])
    with pytest.warns(lsm.LsmWarning, match="some neighbourhoods cannot determine"):
        np.testing.assert_allclose(fit.predict(TARGETS), TARGETS @ [2.0, 3.0], atol=1e-9)


@pytest.mark.parametrize("neighbors", ["all", 40])
def test_a_gaussian_model_with_no_nugget_on_close_points_warns_and_interpolates(neighbors):
    X = np.random.default_rng(0).uniform(size=(900, 2))
    X[1] = X[0] + 1e-11
    estimator = lsm.Kriging(lsm.Gaussian(sill=1, scale=0.5), neighbors=neighbors)
    with pytest.warns(lsm.LsmWarning, match="nearly singular") as caught:
        mean, std = estimator.fit(X, np.sin(3 * X).sum(axis=1)).predict(TARGETS, return_std=True)
    assert len(caught) == 1
    np.testing.assert_allclose(mean, np.sin(3 * TARGETS).sum(axis=1), atol=1e-3)
    assert ((std >= 0) & (std < 1e-2)).all()


def test_an_absent_covariate_is_named_and_a_missing_value_gives_nan():
    X, y = exponential_field(40, dimension=3)
    table = pd.DataFrame(X, columns=["x", "y", "height"])
    fit = lsm.Kriging(MODEL, covariates="height").fit(table, y)
    for call in (lambda: fit.predict(table[["x", "y"]]), lambda: fit.predict(X[:, :2]), fit.grid):
        with pytest.raises(lsm.LsmError, match="height"):
            call()
    missing = table.assign(height=table["height"].mask(table.index == 3))
    np.testing.assert_allclose(fit.predict(missing), np.where(table.index == 3, np.nan, fit.predict(table)))


@pytest.mark.parametrize("model", [MODEL, None], ids=["given", "fitted"])
def test_all_of_half_a_million_points_are_refused_with_the_size_and_the_cure(model):
    X = np.random.default_rng(0).uniform(size=(500_000, 2))
    with pytest.raises(lsm.LsmError, match=r'500000 points.* GB.*neighbors="auto"'):
        lsm.Kriging(model, neighbors="all").fit(X, np.sin(9 * X[:, 0]))


def test_a_model_with_no_covariance_needs_an_unknown_mean():
    with pytest.raises(lsm.LsmError, match="needs an unknown mean"):
        lsm.Kriging(lsm.Linear(sill=1, scale=1), trend=0.0).fit(*exponential_field(10))


@NEIGHBORS
def test_a_nugget_alone_predicts_the_mean(neighbors):
    X, y = exponential_field(13 if neighbors == "all" else 60)
    mean, std = (
        lsm.Kriging(lsm.Nugget(2), neighbors=neighbors).fit(X, y).predict(TARGETS[:1], return_std=True)
    )
    assert mean[0] == pytest.approx(y[np.linalg.norm(X - TARGETS[0], axis=1).argsort()[:13]].mean())
    assert std[0] ** 2 == pytest.approx(2 + 2 / 13)


@NEIGHBORS
@pytest.mark.parametrize("trend", ["quadratic", "local"])
def test_units_and_row_order_change_nothing_on_gridded_data(trend, neighbors):
    X, y = np.indices((12, 12)).reshape(2, -1).T / 8, np.random.default_rng(0).normal(size=144)
    targets = X[:60] + 1 / 16

    def prediction(length=1.0, shift=0.0, value=1.0, rows=slice(None)):
        model = lsm.Exponential(sill=value**2, scale=0.2 * length) + lsm.Nugget(0.05 * value**2)
        fit = lsm.Kriging(model, trend=trend, neighbors=neighbors).fit(
            X[rows] * length + shift, value * y[rows]
        )
        return np.divide(fit.predict(targets * length + shift, return_std=True), value)

    plain = prediction()
    np.testing.assert_array_equal(prediction(rows=np.random.default_rng(0).permutation(144)), plain)
    for changed in (prediction(1e-6, value=1e6), prediction(1e6, value=1e-6), prediction(1.1, 1e7)):
        np.testing.assert_allclose(changed, plain, atol=1e-6)


@NEIGHBORS
def test_threads_change_no_bit(neighbors):
    X, y = exponential_field(800)
    fits = [
        lsm.Kriging(MODEL, trend="linear", neighbors=neighbors, n_jobs=count).fit(X, y) for count in (1, 3)
    ]
    np.testing.assert_array_equal(*(fit.predict(TARGETS, return_std=True) for fit in fits))
    np.testing.assert_array_equal(*(fit.cross_validate().std for fit in fits))


SCRIPT = """
import numpy as np, lsm
X = np.random.default_rng(0).uniform(size=(800, 2))
model = lsm.Matern(sill=1, scale=(0.3, 0.1), angle=20, nu=1.5) + lsm.Nugget(0.05)
y = lsm.simulate(model + lsm.Exponential(sill=1, scale=0.1), X[:651], random_state=0)[0]
fits = [lsm.Kriging(model, trend="linear", neighbors=count).fit(X[:651], y) for count in ("all", 13)]
found = [fit.predict(X[651:], return_std=True) for fit in fits]
"""


def test_the_scalar_path_agrees_with_the_vector_path(tmp_path):
    saving = [sys.executable, "-c", SCRIPT + "import sys; np.save(sys.argv[1], found)", tmp_path / "scalar"]
    subprocess.run(saving, env=os.environ | {"LSM_SIMD": "scalar"}, check=True)
    exec(SCRIPT, names := {})
    np.testing.assert_allclose(np.load(tmp_path / "scalar.npy"), names["found"], atol=1e-9)
