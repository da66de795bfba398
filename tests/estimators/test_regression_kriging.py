"""Regression kriging, against its parts put together by hand and against a simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

import lsm

pytestmark = pytest.mark.filterwarnings("error::lsm.LsmWarning")

MODEL = lsm.Exponential(sill=1, scale=20) + lsm.Nugget(0.1)


def terrain(count):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.uniform(0, 100, count), "y": rng.uniform(0, 100, count)})
    field = lsm.simulate(MODEL, X, random_state=1)[0]
    X["slope"], X["soil"] = rng.uniform(-2, 2, count), rng.choice(["clay", "sand"], count)
    return X, field + 2 * X["slope"] ** 2 * np.where(X["soil"] == "clay", 1, -1)


def test_it_is_the_regressor_plus_kriged_out_of_fold_residuals():
    X, y = terrain(80)
    train, test, cv = X[:60].drop(columns="soil"), X[60:].drop(columns="soil"), KFold(4)
    fit = lsm.RegressionKriging(LinearRegression(), lsm.Kriging(MODEL, covariates="slope"), cv=cv)
    found = fit.fit(train, y[:60]).predict_distribution(test)
    residuals = y[:60] - cross_val_predict(LinearRegression(), train[["slope"]], y[:60], cv=cv)
    mean, std = lsm.Kriging(MODEL).fit(train[["x", "y"]], residuals).predict(test, return_std=True)
    mean += LinearRegression().fit(train[["slope"]], y[:60]).predict(test[["slope"]])
    assert_allclose([found.mean, fit.predict(test), found.std], [mean, mean, std])
    assert_allclose(found.quantile([0.1, 0.9]), norm.ppf([[0.1], [0.9]], mean, std))
    assert_allclose(found.exceedance(1), norm.sf(1, mean, std), atol=1e-12)
    assert np.abs((fit.simulate(test, 400, random_state=0).mean(0) - mean) / std).max() < 0.25


def test_intervals_hold_round_a_regressor_that_interpolates():
    X, y = terrain(900)
    kriging = lsm.Kriging(covariates=["slope", "soil"])
    fit = lsm.RegressionKriging(ExtraTreesRegressor(15), kriging, cv=5).fit(X[:400], y[:400])
    found = lsm.scores(y[400:], fit.predict_distribution(X[400:]))
    assert 0.9 < found.coverage < 0.99
    assert (
        found.rmse
        < 0.6 * lsm.scores(y[400:], kriging.fit(X[:400], y[:400]).predict_distribution(X[400:])).rmse
    )
    for validation in (fit.cross_validate(), fit.cross_validate(4)):
        assert validation.scores.rmse == pytest.approx(found.rmse, rel=0.2)


def test_row_order_grids_pickles_and_reports(tmp_path):
    X, y = terrain(60)
    fit = lsm.RegressionKriging(
        ExtraTreesRegressor(5), lsm.Kriging(MODEL, covariates=["slope", "soil"]), cv=3
    )
    reverse = fit.fit(X[::-1], y[::-1]).predict(X)
    assert_allclose(pickle.loads(pickle.dumps(fit.fit(X, y))).predict(X), reverse)
    covariates = {"slope": 1.0, "soil": "clay"}
    grid = fit.grid(25, covariates=covariates)
    cells = grid.to_dataframe().reset_index()
    assert_allclose(cells["mean"], fit.predict(cells.assign(**covariates)))
    assert_allclose(fit.grid(25, covariates=covariates, chunks=3)["std"], grid["std"])
    assert "ExtraTreesRegressor" in fit.summary()
    fit.report(tmp_path / "page.html", cv=2)
    with pytest.raises(lsm.LsmError, match="use pickle"):
        fit.save(tmp_path / "fit.lsm")


def test_what_the_regressor_sees():
    X, y = terrain(40)

    def seen(regressor, covariates, **settings):
        kriging = lsm.Kriging(MODEL, coordinates=["x", "y"], covariates=covariates)
        fit = lsm.RegressionKriging(regressor, kriging, cv=2, **settings).fit(X, y)
        return fit.regressor_.feature_names_in_.tolist()

    assert seen(LinearRegression(), None) == ["x", "y"]
    assert seen(LinearRegression(), "soil", use_coordinates=True) == ["x", "y", "soil=clay", "soil=sand"]
    assert seen(HistGradientBoostingRegressor(max_iter=2), "soil", encode_classes=False) == ["soil"]


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lsm.RegressionKriging(LogisticRegression()), "must be a scikit-learn regressor"),
        (lsm.RegressionKriging(LinearRegression(), LinearRegression()), "one of lsm's estimators"),
        (lsm.RegressionKriging(LinearRegression(), lsm.Lsm(transform=lsm.BoxCox())), "transform y before"),
        (lsm.RegressionKriging(LinearRegression(), use_coordinates=False), "no column to learn from"),
    ],
)
def test_settings_that_cannot_be_meant(fit, message):
    X, y = terrain(20)
    with pytest.raises(lsm.LsmError, match=message):
        fit.fit(X[["x", "y"]], y)


@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@parametrize_with_checks(
    [lsm.RegressionKriging(LinearRegression(), lsm.Kriging(MODEL, covariates=slice(2, None)), cv=2)],
    expected_failed_checks=lambda _: {"check_fit1d": "a flat X is one coordinate, so it is no mistake"},
)
def test_estimator_checks(estimator, check):
    check(estimator)
