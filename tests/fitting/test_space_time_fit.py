"""Fits in space and time, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import lsm
from space_time_support import MODEL, NOISE, autoregressive, covariance, drawn, krige, stations

COLUMNS = ["x", "y", "date"]


def coverage(fit, X, y):
    mean, std = fit.predict(X, return_std=True)
    return np.mean(np.abs(y - mean) < 1.645 * std)


@pytest.fixture(scope="module")
def network():
    """A fit to 60 stations, and the rows that it never saw."""
    table, station = autoregressive(160, 110)
    day = np.tile(np.arange(110), 160)
    parts = {
        "new places": (station >= 60) & (day < 100) & (day % 5 == 0),
        "gaps": (station < 60) & (day < 100) & ((day + 7 * station) % 50 < 6),
        "later dates": (station < 60) & (day >= 100),
    }
    known = table[(station < 60) & ~parts["gaps"] & ~parts["later dates"]]
    return lsm.Lsm(time="date").fit(known[COLUMNS], known["value"]), table, parts


@pytest.mark.parametrize("question", ["new places", "gaps", "later dates"])
def test_intervals_hold(network, question):
    fit, table, parts = network
    rows = table[parts[question]]
    # The later rows share ten dates' shocks, so their coverage is far less certain.
    slack = 0.08 if question == "later dates" else 0.035
    assert coverage(fit, rows[COLUMNS], rows["value"]) == pytest.approx(0.9, abs=slack)


def test_intervals_hold_one_day_ahead_throughout(network):
    fit = network[0]
    day = fit._data.covariates[np.argsort(fit._data.rows), 0]
    folds = [(np.flatnonzero(day < each), np.flatnonzero(day == each)) for each in np.unique(day)[20::4]]
    found = fit.cross_validate(folds)
    errors = (found.observed - found.distribution.mean) / found.distribution.std
    assert np.mean(np.abs(errors) < 1.645) == pytest.approx(0.9, abs=0.04)


def test_offsets_and_shocks_are_found_and_nothing_else_is_invented(network):
    fit = network[0]
    assert 0.15 < fit.model_.space.nugget < 0.6
    assert 0.15 < fit.model_.time.covariance([0])[0] < 0.8
    assert fit.model_.drift is None
    assert not {"Cycles", "Standard errors"} & set(dict(fit._description()))
    assert np.ptp(np.log(fit.parameters(stations(50, 1)[:, :2])["sill"])) < 0.5


def test_rows_that_never_repeat_a_place_show_a_drift():
    X = np.random.default_rng(0).uniform(0, [100, 100, 8], (1800, 3))
    y = drawn(X, drift=np.array([40.0, -20.0]))
    fit = lsm.Kriging(lsm.Exponential() + lsm.Nugget(), time=2).fit(X[:1400], y[:1400])
    assert_allclose(fit.model_.drift, (40, -20), atol=10)
    assert coverage(fit, X[1400:], y[1400:]) == pytest.approx(0.9, abs=0.04)


def test_units_row_order_and_threads_change_no_fit():
    X, targets = stations(15, 12), stations(5, 14, seed=1)
    y, factors = drawn(X), np.array([1e3, 1e3, 24])
    expected = lsm.Lsm(time=2).fit(X, y).predict(targets, return_std=True)
    fit = lsm.Lsm(time=2, n_jobs=1).fit(X[::-1] * factors + 500, 7 * y[::-1])
    assert_allclose(np.divide(fit.predict(targets * factors + 500, return_std=True), 7), expected, atol=1e-4)


def test_a_season_carries_predictions_past_the_last_date():
    X = stations(6, 60) * [1, 1, 20]
    season = 4 * np.sin(2 * np.pi * X[:, 2] / 365.2425 + 1)
    table = pd.DataFrame(
        {"x": X[:, 0], "y": X[:, 1], "date": pd.Timestamp(0) + pd.to_timedelta(X[:, 2], "D")}
    )
    y, known = drawn(X) + season, X[:, 2] < 900
    fit = lsm.Kriging(lsm.Separable(), time="date").fit(table[known], y[known])
    assert dict(fit._description())["Cycles"].startswith("365.2 days")
    assert np.std(fit.predict_trend(table[~known]) - season[~known]) < 0.5
    assert list(fit.coefficients_.index) == ["constant"]
    assert fit.model_.time.covariance([0])[0] == pytest.approx(1)


def test_the_variance_follows_space_and_the_weather(tmp_path):
    table, station = autoregressive(150, 40, seed=2)
    anomaly = table["value"] - table.groupby(station)["value"].transform("mean")
    anomaly -= anomaly.groupby(table["date"]).transform("mean")
    is_stormy = table["date"].dt.day % 10 < 3
    y, known = anomaly * np.exp(table["x"] / 60) * np.where(is_stormy, 3, 1), station < 100
    fit = lsm.Lsm(lsm.Exponential() + lsm.Nugget(), time="date").fit(table[COLUMNS][known], y[known])
    west, east = np.sqrt(fit.parameters([[10, 50], [90, 50]])["sill"])
    assert 1.8 < east / west < 7
    for part in (is_stormy, ~is_stormy, table["x"] < 50, table["x"] > 50):
        assert coverage(fit, table[COLUMNS][part & ~known], y[part & ~known]) == pytest.approx(0.9, abs=0.07)

    targets = table[COLUMNS][~known][::40]
    mean, std = fit.predict(targets, return_std=True)
    assert_allclose(
        fit.simulate(targets, 500, include_noise=True, random_state=0).std(axis=0), std, rtol=0.15
    )
    fit.save(tmp_path / "model.lsm")
    again = lsm.load(tmp_path / "model.lsm")
    assert_array_equal(again.predict(targets, return_std=True), (mean, std))
    assert again.model_ == fit.model_


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_likelihood_has_scipys_maximum(method):
    """With so few rows, each is given all the earlier ones."""
    X = stations(5, 6, seed=3)
    y, h, u = drawn(X, seed=1), cdist(X[:, :2], X[:, :2]), cdist(X[:, 2:], X[:, 2:])
    errors = np.linspace(0.05, 0.2, len(X))

    def cost(sill, scale, k):
        space, time = sill * np.exp(-h / 30), 0.5 * np.exp(-u / scale)
        matrix = space + time + k * space * time + np.diag(errors)
        weights = np.linalg.solve(matrix, np.ones(len(y)))
        residuals = y - weights @ y / weights.sum()
        restricted = np.log(weights.sum()) * (method == "reml")
        return np.linalg.slogdet(matrix)[1] + residuals @ np.linalg.solve(matrix, residuals) + restricted

    best = minimize(lambda point: cost(*np.exp(point)), np.zeros(3))
    spec = lsm.ProductSum(space=lsm.Exponential(scale=30), time=lsm.Exponential(sill=0.5))
    model = lsm.Kriging(spec, method, time=2).fit(X, y, error_variance=errors).model_
    assert cost(model.space.sill, model.time.scale, model.k) == pytest.approx(best.fun, abs=0.05)
    assert (model.space.scale, model.time.sill) == (30, 0.5)


def test_known_errors_are_no_part_of_the_fitted_noise():
    X = stations(25, 24, seed=1)
    surface, errors = drawn(X), np.tile([0.01, 4.0], 300)
    y = surface + np.sqrt(errors) * np.random.default_rng(5).normal(size=600)
    spec = lsm.SumMetric(
        space=MODEL.space, time=MODEL.time, joint=lsm.Exponential(scale=lsm.Free()) + lsm.Nugget()
    )
    fit = lsm.Kriging(spec, time=2).fit(X, y, error_variance=errors)
    assert fit.model_.joint.nugget < 0.4
    targets = stations(10, 24, seed=7)
    matrix = covariance(X, X) + np.diag(NOISE + errors)
    mean, variance = krige(matrix, covariance(X, targets), 2.4, y)
    assert np.mean((fit.predict(targets) - mean) ** 2 / variance) < 0.03


def test_depths_get_a_scale_of_their_own():
    X = np.array(
        [[*place[:2], depth, day] for place in stations(14, 1) for depth in range(4) for day in range(8)]
    )
    y = drawn(X * [1, 1, 15, 1])
    model = lsm.Kriging(lsm.Exponential() + lsm.Nugget(), time=3).fit(X, y).model_
    across, _, down = model.joint.structures[0].scale
    assert 5 < across / down < 45


def test_constant_values_have_no_variance():
    X = stations(5, 5)
    with pytest.warns(lsm.LsmWarning, match="constant"):
        fit = lsm.Lsm(time=2).fit(X, np.full(25, 3.0))
    assert_allclose(fit.predict(X[:3] + 0.5, return_std=True), [[3] * 3, [0] * 3], atol=1e-12)


def test_counts_with_a_time_give_their_rates():
    X = stations(20, 15, seed=4)
    rate = np.exp(0.5 * (drawn(X) - 10) + 1.5)
    counts = np.random.default_rng(0).poisson(rate)
    fit = lsm.Lsm(lsm.Exponential() + lsm.Nugget(), time=2, response="poisson").fit(X, counts)
    assert np.std(np.log(fit.predict(X) / rate)) < 0.85 * np.std(np.log((counts + 0.5) / rate))


def test_tiles_take_a_time():
    X = stations(60, 6, seed=2)
    y, targets = drawn(X), stations(20, 6, seed=8)
    whole = lsm.Kriging(MODEL, time=2).fit(X, y)
    tiled = lsm.Tiled(lsm.Kriging(MODEL, time=2), tile_points=200).fit(X, y)
    mean, std = whole.predict(targets, return_std=True)
    assert np.mean(((tiled.predict(targets) - mean) / std) ** 2) < 0.05
    grid = tiled.grid(20, times=[1, 2])
    assert_allclose(tiled.grid(20, times=[1, 2], chunks=3)["mean"], grid["mean"])
