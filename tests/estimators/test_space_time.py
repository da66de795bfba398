"""Kriging with a given space-time model."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

import lsm
from space_time_support import MODEL, NOISE, covariance, drawn, krige, stations
from support import shared

SPACE, TIME = lsm.Exponential(sill=1, scale=30), lsm.Exponential(sill=0.5, scale=3)
X = stations(15, 12)[np.random.default_rng(1).uniform(size=180) < 0.8]
Y = drawn(X)
# New places, known places, a known row, and later dates.
TARGETS = np.vstack([stations(4, 3, seed=5) * [1, 1, 7.5], X[::20] + np.array([0, 0, 0.5]), X[:1]])
PRIOR = 2.4


def table(rows=X, zone=None):
    days = pd.Timestamp("2021-03-01", tz=zone) + pd.to_timedelta(rows[:, 2], "D")
    return pd.DataFrame({"x": rows[:, 0], "y": rows[:, 1], "date": days})


def expected(rows=X, values=Y, targets=TARGETS, errors=0.0, drift=0.0, **trend):
    matrix = covariance(rows, rows, drift) + np.diag(NOISE + errors + 0 * values)
    return krige(matrix, covariance(rows, targets, drift), PRIOR, values, **trend)


def assert_predicts(fit, targets, mean, variance, tolerance=1e-9):
    found, std = fit.predict(targets, return_std=True, include_noise=False)
    assert_allclose(found, mean, atol=tolerance, rtol=0)
    assert_allclose(std**2, variance, atol=tolerance, rtol=0)


@pytest.mark.parametrize("neighbors", ["auto", 120])
@pytest.mark.parametrize(
    ("name", "model"),
    [
        (
            "sum_metric",
            lsm.SumMetric(
                space=SPACE, time=TIME, joint=lsm.Exponential(sill=0.8, scale=20) + lsm.Nugget(0.1), speed=5
            ),
        ),
        (
            "separable",
            lsm.Separable(space=lsm.Exponential(sill=2, scale=30), time=lsm.Exponential(sill=1, scale=3)),
        ),
        ("product_sum", lsm.ProductSum(space=SPACE, time=TIME, k=0.7)),
    ],
)
def test_given_models_match_gstat(name, model, neighbors):
    reference = json.loads(shared("reference/gstat_practice.json").read_text())
    data, targets = pd.DataFrame(reference["data"]), pd.DataFrame(reference["targets"])
    fit = lsm.Kriging(model, time="t", neighbors=neighbors).fit(data[["x", "y", "t"]], data["value"])
    mean, std = fit.predict(targets[["x", "y", "t"]], return_std=True)
    assert_allclose(mean, reference[name]["prediction"], atol=1e-9, rtol=0)
    assert_allclose(std**2, reference[name]["variance"], atol=1e-9, rtol=0)
    assert fit.model_ is model


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_nuggets_drift_and_known_errors_match_numpy(dimension):
    rows, drift = stations(9, 6, dimension=dimension), np.array([3.0, -2.0, 1.0])[:dimension]
    values, errors = drawn(rows), np.linspace(0, 1, len(rows))
    targets = np.vstack([stations(3, 2, 4, dimension), rows[::7]])
    model = lsm.SumMetric(space=MODEL.space, time=MODEL.time, joint=MODEL.joint, speed=8, drift=drift)
    # `Lsm` uses a moving neighbourhood, which here holds every row.
    for kind in (lsm.Kriging, lsm.Lsm):
        fit = kind(model, time=dimension).fit(rows, values, error_variance=errors)
        mean, variance = expected(rows, values, targets, errors, drift)
        assert_predicts(fit, targets, mean, variance)
        assert_allclose(fit.predict(targets, return_std=True)[1] ** 2, variance + NOISE)


def test_the_sphere_uses_chords():
    def in_space(rows):
        lon, lat = np.radians(rows[:, :2].T)
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return np.column_stack([6371.0088 * unit, rows[:, 2]])

    rows, targets = (each * [0.01, 0.01, 1] + np.array([179.5, 60, 0]) for each in (X, TARGETS))
    fit = lsm.Kriging(MODEL, time=2, geometry="sphere").fit(rows, Y)
    assert_predicts(fit, targets, *expected(in_space(rows), Y, in_space(targets)))


def test_the_product_of_two_nuggets_is_noise_and_speed_follows_the_longest_scale():
    h, u = cdist(X[:, :2], np.vstack([X, TARGETS])[:, :2]), np.abs(X[:, 2:] - np.r_[X[:, 2], TARGETS[:, 2]])
    space, time = np.exp(-h / 30) + 0.2 * (h == 0), 0.5 * np.exp(-u / 3) + 0.1 * (u == 0)
    whole = space + time + 2 * (space * time - 0.02 * (h + u == 0))
    model = lsm.ProductSum(space=SPACE + lsm.Nugget(0.2), time=TIME + lsm.Nugget(0.1), k=2)
    answer = krige(whole[:, : len(X)] + 0.04 * np.eye(len(X)), whole[:, len(X) :], whole[0, 0], Y)
    assert_predicts(lsm.Kriging(model, time=2).fit(X, Y), TARGETS, *answer)

    joint = lsm.Exponential(sill=1, scale=(10, 40), angle=30) + lsm.Nugget(0.1)
    model = lsm.SumMetric(space=lsm.Nugget(0), time=lsm.Nugget(0), joint=joint, speed=8)
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    turn = np.array([[cos / 10, sin / 10, 0], [-sin / 40, cos / 40, 0], [0, 0, 8 / 40]]).T
    matrix, across = (np.exp(-cdist(X @ turn, each @ turn)) for each in (X, TARGETS))
    answer = krige(matrix + 0.1 * np.eye(len(X)), across, 1, Y)
    assert_predicts(lsm.Kriging(model, time=2).fit(X, Y), TARGETS, *answer)


def test_covariates_and_classes_join_the_trend():
    def with_more(rows):
        return table(rows).assign(height=np.sin(rows[:, 0]), side=np.where(rows[:, 1] > 50, "north", "south"))

    def design(rows):
        return np.column_stack([np.ones(len(rows)), np.sin(rows[:, 0]), rows[:, 1] > 50])

    values = Y + 3 * np.sin(X[:, 0])
    fit = lsm.Kriging(MODEL, time="date", covariates=["height", "side"]).fit(with_more(X), values)
    assert_predicts(
        fit, with_more(TARGETS), *expected(values=values, design=design(X), wanted=design(TARGETS))
    )
    weighted = np.linalg.solve(covariance(X, X) + NOISE * np.eye(len(X)), design(X))
    beta = np.linalg.solve(design(X).T @ weighted, weighted.T @ values)
    assert fit.coefficients_.loc["height", "estimate"] == pytest.approx(beta[1])
    assert_allclose(fit.predict_trend(with_more(TARGETS)), design(TARGETS) @ beta)


@pytest.mark.parametrize("settings", [{"neighbors": 50}, {}])
def test_a_moving_neighbourhood_is_nearly_as_good_as_all_rows(settings):
    rows = stations(40, 25)
    values, targets = (
        drawn(rows),
        np.vstack([stations(8, 9, seed=3) * [1, 1, 3.5], rows[::19] + np.array([0, 0, 0.5])]),
    )
    mean, variance = expected(rows, values, targets)
    fit = lsm.Lsm(MODEL, time=2, **settings).fit(rows, values)
    found, std = fit.predict(targets, return_std=True, include_noise=False)
    assert np.mean((found - mean) ** 2 / variance) < 0.05
    assert 0.99 < np.min(std**2 / variance) <= np.mean(std**2 / variance) < 1.06


def test_units_row_order_and_threads_change_nothing():
    rows = stations(1, 1)[:0]
    for x in range(7):
        rows = np.vstack([rows, *([10.0 * x, 10.0 * y, t] for y in range(7) for t in range(9))])
    values, targets = drawn(rows), rows[::11] + np.array([5, 5, 0])
    first = lsm.Kriging(MODEL, time=2, neighbors=20).fit(rows, values).predict(targets, return_std=True)
    other_units = lsm.SumMetric(
        space=lsm.Exponential(sill=0.5, scale=0.3) + lsm.Nugget(0.3),
        time=lsm.Exponential(sill=0.4, scale=4 / 7) + lsm.Nugget(0.2),
        joint=lsm.Exponential(sill=1, scale=0.25) + lsm.Nugget(0.1),
        speed=0.56,
    )
    order, factors = np.random.default_rng(0).permutation(len(rows)), np.array([0.01, 0.01, 1 / 7])
    fit = lsm.Kriging(other_units, time=2, neighbors=20, n_jobs=1).fit(
        rows[order] * factors + 3, values[order]
    )
    assert_allclose(fit.predict(targets * factors + 3, return_std=True), first, atol=1e-9)


def test_dates_count_in_days_in_any_zone():
    fit = lsm.Kriging(MODEL, time="date").fit(table(zone="Asia/Tokyo"), Y)
    targets = table(TARGETS, "Asia/Tokyo")
    assert_predicts(fit, targets.assign(date=targets["date"].dt.tz_convert("UTC")), *expected())


@pytest.mark.parametrize("kind", [lsm.Kriging, lsm.Lsm])
def test_a_block_has_no_offset_and_no_noise(kind):
    rows, values, center = X[:50], Y[:50], np.array([[40.0, 60.0, 3.0]])
    points = center + np.array([[-5, -5, 0], [-5, 5, 0], [5, -5, 0], [5, 5, 0]])
    across, prior = (
        covariance(rows, points).mean(axis=1, keepdims=True),
        covariance(points, points).mean() - 0.3 / 4,
    )
    mean, variance = krige(covariance(rows, rows) + NOISE * np.eye(50), across, prior, values)
    found = kind(MODEL, time=2).fit(rows, values).predict(center, return_std=True, block=20, block_points=2)
    assert_allclose(found, (mean, np.sqrt(variance)))


def test_exact_returns_the_datum():
    mean, std = lsm.Kriging(MODEL, time=2, exact=True).fit(X, Y).predict(TARGETS, return_std=True)
    assert (mean[-1], std[-1]) == (Y[0], 0)
    assert_allclose(mean[:-1], expected()[0][:-1])


def test_cross_validation_by_row_and_by_station():
    errors = np.linspace(0, 0.5, len(X))
    fit = lsm.Kriging(MODEL, time=2).fit(X, Y, error_variance=errors)
    local = lsm.Lsm(MODEL, time=2).fit(X, Y, error_variance=errors).cross_validate().distribution
    alone, by_station = fit.cross_validate().distribution, fit.cross_validate(GroupKFold(15), groups=X[:, 0])
    for row in (0, 77):
        kept = np.arange(len(X)) != row
        mean, variance = expected(X[kept], Y[kept], X[[row]], errors[kept])
        assert_allclose([alone.mean[row], alone.std[row] ** 2], np.r_[mean, variance + NOISE + errors[row]])
        kept = X[:, 0] != X[row, 0]
        assert_allclose(
            by_station.distribution.mean[row], expected(X[kept], Y[kept], X[[row]], errors[kept])[0]
        )
    assert_allclose(local.std, alone.std, rtol=0.07)
    assert np.sqrt(np.mean(((local.mean - alone.mean) / alone.std) ** 2)) < 0.2


@pytest.mark.parametrize("neighbors", ["all", 40])
def test_simulated_fields_have_the_predictions_mean_and_covariance(neighbors):
    fit = lsm.Kriging(MODEL, time=2, neighbors=neighbors).fit(X, Y)
    fields = fit.simulate(TARGETS, 4000, random_state=0)
    mean, std = fit.predict(TARGETS, return_std=True, include_noise=False)
    assert_allclose((fields.mean(axis=0) - mean) / std, 0, atol=0.06)
    assert_allclose(fields.std(axis=0), std, rtol=0.05)
    across = covariance(X, TARGETS)
    left = covariance(TARGETS, TARGETS) - across.T @ np.linalg.solve(
        covariance(X, X) + NOISE * np.eye(len(X)), across
    )
    # One new place at two dates shares its unknown offset.
    assert np.cov(fields[:, 0], fields[:, 1])[0, 1] == pytest.approx(left[0, 1], abs=0.08)


def test_many_targets_are_simulated_one_after_another():
    fit, targets = lsm.Kriging(MODEL, time=2).fit(X, Y), stations(350, 12, seed=9)
    mean, std = fit.predict(targets, return_std=True, include_noise=False)
    errors = fit.simulate(targets, 400, random_state=0) - mean
    assert np.mean((errors / std) ** 2) == pytest.approx(1, abs=0.05)
    few = fit.simulate(targets[:600], 400, random_state=0) - mean[:600]
    changes = [np.var(np.diff(each.reshape(len(each), -1, 12))) for each in (errors[:, :600], few)]
    assert changes[0] == pytest.approx(changes[1], rel=0.05)


def test_saved_and_pickled_models_predict_alike(tmp_path):
    model = lsm.SumMetric(space=MODEL.space, time=MODEL.time, joint=MODEL.joint, speed=8, drift=(1, -2))
    fit = lsm.Kriging(model, time="date", transform=lsm.BoxCox(0.5)).fit(table(), Y)
    fit.save(tmp_path / "model.lsm")
    for other in (
        lsm.load(tmp_path / "model.lsm"),
        pickle.loads(pickle.dumps(fit)),
        clone(fit).fit(table(), Y),
    ):
        assert other.model == other.model_ == model
        assert_array_equal(
            other.predict(table(TARGETS), return_std=True), fit.predict(table(TARGETS), return_std=True)
        )
    assert "SumMetric(" in fit.summary()


def test_a_grid_has_a_time_axis_and_takes_covariates_that_change():
    data = table(zone="Europe/Paris").assign(heat=X[:, 2] + X[:, 0] / 50)
    fit = lsm.Kriging(MODEL, time="date", covariates=["heat"]).fit(data, Y + data["heat"])
    times, layout = ["2021-03-03", "2021-03-20 12:00"], {"spacing": 25, "bounds": (0, 0, 100, 75)}
    heat = np.arange(24.0).reshape(2, 3, 4)
    grid = fit.grid(**layout, times=pd.to_datetime(times, format="ISO8601"), covariates={"heat": heat})
    assert grid["mean"].dims == ("date", "y", "x")
    assert list(grid["date"].to_index()) == [
        pd.Timestamp("2021-03-02 23:00"),
        pd.Timestamp("2021-03-20 11:00"),
    ]
    assert grid["date"].attrs["axis"] == "T"
    assert grid.attrs["spacing"] == 25
    cell = pd.DataFrame({"x": [37.5], "y": [62.5], "date": pd.Timestamp(times[1]), "heat": heat[1, 2, 1]})
    assert_allclose([[grid[name][1, 2, 1]] for name in ("mean", "std")], fit.predict(cell, return_std=True))

    layers = xr.DataArray(heat, grid["mean"].coords).isel(date=[1, 0])
    lazy = fit.grid(
        **layout, times=grid["date"].to_index().tz_localize("UTC"), covariates={"heat": layers}, chunks=2
    )
    assert lazy["mean"].chunks == ((1, 1), (2, 1), (2, 2))
    xr.testing.assert_allclose(lazy.compute(), grid)
    single = fit.grid(**layout, times=times[0], covariates={"heat": heat[0]})
    xr.testing.assert_allclose(single, grid.isel(date=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lsm.Kriging(MODEL).fit(X[:, :2], Y), "time="),
        (lambda: lsm.Kriging(MODEL, time=2).fit(X, np.c_[Y, Y]), "one column"),
        (lambda: lsm.Kriging(MODEL, time=2, trend="local").fit(X, Y), "local"),
        (lambda: lsm.Lsm(method="kernel-variogram", time=2).fit(X, Y), "default method"),
        (lambda: lsm.Kriging(time=2).fit(X * [1, 1, 0], Y), "2 times"),
        (lambda: lsm.Kriging(lsm.SumMetric(drift=(1, 2, 3)), time=2).fit(X, Y), "drift"),
        (lambda: lsm.Kriging(lsm.SumMetric(joint=lsm.Circular()), time=2).fit(X, Y), "Circular"),
        (lambda: lsm.Kriging(MODEL, time=2).fit(X, Y).grid(20), "times="),
        (lambda: lsm.Kriging(MODEL, time=2).fit(X, Y).grid(20, times=[]), "one time"),
        (lambda: lsm.Kriging(SPACE + lsm.Nugget(1)).fit(X[:, :2], Y).grid(20, times=[1]), "time="),
        (lambda: lsm.SumMetric(speed=0), "speed"),
        (lambda: lsm.SumMetric(speed=(1, 2)), "one for each"),
        (lambda: lsm.SumMetric(drift=3), "drift"),
        (lambda: lsm.ProductSum(k=-1), "k must"),
        (lambda: lsm.Separable(space=lsm.Linear()), "sill"),
        (lambda: lsm.Separable(time=lsm.Exponential(scale=(1, 2))), "one axis"),
        (lambda: lsm.Separable(time=3), "time must be a model"),
        (lambda: lsm.Separable().variogram(1, 1), "open"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(lsm.LsmError, match=message):
        call()
