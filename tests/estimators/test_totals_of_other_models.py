"""Totals and blocks of models that are more than one Gaussian field agree with their own predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import lsm

MODEL = lsm.Exponential(sill=0.5, scale=25) + lsm.Nugget(0.05)
RANDOM = np.random.default_rng(3)
X = pd.DataFrame(RANDOM.uniform(0, 100, (70, 2)), columns=["x", "y"])
Y = lsm.simulate(MODEL, X, random_state=4)[0]
ZONE, CENTRE = (30, 30, 50, 50), pd.DataFrame({"x": [40], "y": [40]})
CELLS = pd.DataFrame(30.5 + np.indices((20, 20)).reshape(2, -1).T, columns=["x", "y"])
COUNTS = RANDOM.poisson(5 * np.exp(Y))

#: A way to fit, and whether the zone's values include the noise.
CASES = {
    "automatic": (lambda: lsm.AutoKriging().fit(X, np.exp(Y)), True),
    "counts": (lambda: lsm.Kriging(MODEL, response="poisson").fit(X, COUNTS), False),
    "rates": (lambda: lsm.Kriging(MODEL, exposure="hours").fit(X.assign(hours=5), COUNTS), False),
    "censored": (
        lambda: lsm.Kriging(MODEL, transform=lsm.BoxCox(0)).fit(
            X, np.exp(Y).clip(0.5), below_limit=np.exp(Y) < 0.5
        ),
        True,
    ),
    "regression": (
        lambda: lsm.RegressionKriging(LinearRegression(), lsm.Kriging(MODEL)).fit(X, Y + X["x"] / 5),
        True,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_zone_and_a_block_match_the_map_and_simulated_fields(name):
    make, include_noise = CASES[name]
    fit = make()
    points = fit.predict_distribution(CELLS, include_noise=include_noise)
    limit = float(np.median(points.mean))
    row = fit.totals([ZONE], limit, level=0.8, n=150).iloc[0]
    assert_allclose(
        row[["mean", "area_above"]], [points.mean.mean(), 400 * points.exceedance(limit).mean()], rtol=5e-3
    )
    fields = fit.simulate(CELLS, 1000, include_noise=include_noise, random_state=0)
    means = fields.mean(axis=1)
    assert_allclose(row[["mean_lower", "mean_upper"]], np.quantile(means, [0.1, 0.9]), atol=0.5 * means.std())
    assert_allclose(row["mean_above"], fields[fields > limit].mean(), rtol=0.05)
    mean, std = fit.predict(CENTRE, block=20, block_points=10, return_std=True)
    assert_allclose(mean, points.mean.mean(), rtol=5e-3)
    assert_allclose(std, means.std(), rtol=0.12)


def test_each_time_has_its_own_rows():
    dates = pd.date_range("2024-01-01", periods=3)
    table = pd.concat([X[:25].assign(date=date) for date in dates])
    model = lsm.Separable(space=lsm.Exponential(sill=1, scale=25), time=lsm.Exponential(sill=1, scale=2))
    fit = lsm.Kriging(model, time="date").fit(table, np.add.outer([0, 1, 3], Y[:25]).ravel())
    found = fit.totals([ZONE, ZONE], times=dates[[2, 0]], level=0.5, n=3)
    assert list(found["date"]) == 2 * list(dates[[2, 0]])
    assert_allclose(
        found["mean"], 2 * [fit.predict(CELLS.assign(date=date)).mean() for date in dates[[2, 0]]], atol=2e-3
    )
    with pytest.raises(lsm.LsmError, match="pass times="):
        fit.totals([ZONE])


def test_what_a_search_neighbourhood_does_not_reach_is_left_out():
    near = lsm.Neighborhood(8, radius=10)
    fit = lsm.Kriging(MODEL, neighbors=near, transform=lsm.BoxCox(0)).fit([[20, 20], [80, 80]], [1.0, 2.0])
    with pytest.warns(lsm.LsmWarning, match="of zone 0 has no prediction"):
        assert_allclose(fit.totals([(9, 9, 60, 60)], level=0.5, n=3)["area"], 100 * np.pi, rtol=5e-3)
    with pytest.warns(lsm.LsmWarning, match="1 of 2 targets have too few points"):
        blocks = fit.predict_distribution([[27, 20], [50, 50]], block=10)
    assert np.isnan([blocks.mean, blocks.std, blocks.exceedance(1.0)]).tolist() == 3 * [[False, True]]
