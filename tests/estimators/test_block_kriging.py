"""Block kriging under a transform, against closed forms and simulation, and grids of blocks."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import lsm

pytestmark = pytest.mark.filterwarnings("error::lsm.LsmWarning")

MODEL = lsm.Exponential(sill=0.8, scale=25) + lsm.Nugget(0.2)
X = np.random.default_rng(3).uniform(0, 100, (60, 2))
Y = lsm.simulate(MODEL, X, random_state=4)[0]
CENTRES = np.array([[50, 50], X[0], [105, 20]])


def points_of(centre, side, count=4):
    offsets = side * ((np.arange(count) + 0.5) / count - 0.5)
    return centre + np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2)


def conditional(points):
    """Simple kriging's mean and covariance of the surface."""
    covariance = lambda a, b: 0.8 * np.exp(-cdist(a, b) / 25)  # noqa: E731
    weights = np.linalg.solve(covariance(X, X) + 0.2 * np.eye(len(X)), covariance(X, points))
    return Y @ weights, covariance(points, points) - covariance(points, X) @ weights


@pytest.mark.parametrize(("include_noise", "nugget"), [(True, 0.2), (False, 0.0)])
@pytest.mark.parametrize("side", [1e-6, 10, 30])
def test_a_lognormal_block_has_the_exact_mean_and_nearly_the_exact_distribution(side, include_noise, nugget):
    fit = lsm.Kriging(MODEL, trend=1.0, transform=lsm.BoxCox(0)).fit(X, np.exp(Y))
    found = fit.predict_distribution(CENTRES, block=side, include_noise=include_noise)
    for index, centre in enumerate(CENTRES):
        mean, covariance = conditional(points_of(centre, side))
        grades = np.exp(mean + (np.diag(covariance) + nugget) / 2)
        assert_allclose(found.mean[index], grades.mean(), rtol=1e-9)
        std = np.sqrt(grades @ np.expm1(covariance) @ grades) / 16
        assert_allclose(found.std[index], std, rtol=1e-3 if side < 1 else 0.1)
        draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 50_000, method="eigh")
        means = np.exp(draws + nugget / 2).mean(axis=1)
        for probability in (0.05, 0.5, 0.95):
            assert_allclose(found.quantile(probability)[index], np.quantile(means, probability), rtol=0.05)
        assert_allclose(found.exceedance(np.quantile(means, 0.8))[index], 0.2, atol=0.015)
    assert (found.quantile(0) == 0).all()


def test_a_linear_transform_gives_plain_block_kriging_for_each_column():
    y = 50 + np.column_stack([Y, -Y])
    y[:9, 1] = np.nan
    plain, linear = (lsm.Kriging(MODEL, transform=each).fit(X, y) for each in (None, lsm.BoxCox(1)))
    found = pickle.loads(pickle.dumps(linear.predict_distribution(CENTRES, block=(20, 5))))
    expected = plain.predict_distribution(CENTRES, block=(20, 5))
    assert_allclose(
        [found.mean, found.std, *found.interval()],
        [expected.mean, expected.std, *expected.interval()],
        rtol=1e-4,
    )


def test_normal_score_blocks_agree_with_simulation():
    fit = lsm.Kriging(lsm.Exponential(sill=1, scale=25), transform=lsm.NormalScore()).fit(X, np.exp(Y))
    mean, std = fit.predict(CENTRES[:1], block=15, return_std=True)
    points = points_of(CENTRES[0], 15)
    assert_allclose(mean, fit.predict(points).mean())
    assert_allclose(std, fit.simulate(points, 5000, random_state=0).mean(axis=1).std(), rtol=0.1)


@pytest.mark.parametrize("make", [lambda fit: fit, lsm.Tiled])
def test_a_grid_of_blocks_is_the_same_whole_or_in_chunks(make):
    fit = make(lsm.Kriging(MODEL, transform=lsm.BoxCox(0))).fit(X, np.exp(Y))
    grid = fit.grid(25, bounds=(0, 0, 100, 100), block=25, block_points=3)
    one = fit.predict([[37.5, 12.5]], block=25, block_points=3, return_std=True)
    assert_allclose([grid["mean"][0, 1], grid["std"][0, 1]], np.ravel(one))
    xr.testing.assert_allclose(fit.grid(like=grid, block=True, block_points=3, chunks=3), grid)


def test_a_negative_power_has_no_block_mean():
    with pytest.warns(lsm.LsmWarning, match="no mean"):
        fit = lsm.Kriging(MODEL, transform=lsm.BoxCox(-0.5)).fit(X, np.exp(Y))
    with pytest.raises(lsm.LsmError, match="a block has no mean"):
        fit.predict(CENTRES, block=10)
