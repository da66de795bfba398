"""The model that `Kriging` chooses when it is given none, or an open one."""

import numpy as np
import pytest

import lsm
from lsm import Exponential, Free, Kriging, Matern, Nugget, Spherical
from lsm._core.model import covariance_matrix
from support import exponential_field


def field(model, n, seed, box=(1, 1)):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, len(box))) * box
    return X, np.linalg.cholesky(covariance_matrix(model._to_core(), X, "plane")) @ rng.normal(size=n)


def against_the_truth(truth, n, seeds, box=(1, 1)):
    """On new places: the CRPS over the true model's, and the mean square of the standardised errors."""
    results = []
    for seed in seeds:
        X, y = field(truth, n + 300, seed, box)
        ours, best = (Kriging(model).fit(X[:n], y[:n]).predict_distribution(X[n:]) for model in (None, truth))
        ratio = lsm.scores(y[n:], ours).crps / lsm.scores(y[n:], best).crps
        results.append((ratio, np.mean(((y[n:] - ours.mean) / ours.std) ** 2)))
    return np.mean(results, axis=0)


@pytest.mark.parametrize(
    ("truth", "box"),
    [
        (Exponential(sill=1, scale=0.15) + Nugget(0.3), (1, 1)),
        (Matern(2.5, sill=1, scale=0.15) + Nugget(0.001), (1, 1)),
        (Matern(1.5, sill=1, scale=(0.6, 0.06), angle=110) + Nugget(0.02), (1, 1)),
        (Spherical(sill=0.5, scale=0.08) + Exponential(sill=1, scale=0.5), (1, 1)),
        (Matern(1.5, sill=1, scale=0.05) + Nugget(0.02), (1,)),
        (Exponential(sill=1, scale=(600, 400, 4), angle=(20, 0, 0)) + Nugget(0.05), (1000, 1000, 20)),
    ],
    ids=["noisy", "smooth", "anisotropic", "nested", "line", "layered"],
)
def test_it_kriges_nearly_as_well_as_the_truth_with_honest_variances(truth, box):
    ratio, mean_square = against_the_truth(truth, 300, range(3), box)
    assert ratio < 1.06
    assert 0.8 < mean_square < 1.25


def test_variances_stay_honest_with_few_points():
    assert 0.85 < against_the_truth(Exponential(sill=1, scale=0.2) + Nugget(0.1), 40, range(30))[1] < 1.2


def test_anisotropy_is_fitted_only_where_there_is_one():
    X, y = exponential_field(400)
    assert np.ndim(Kriging().fit(X, y).model_.structures[0].scale) == 0
    stretched = X * [1, 5]
    for model in (None, Exponential() + Nugget(), Exponential(scale=(None, None)), Exponential(angle=90)):
        found = Kriging(model).fit(stretched, y).model_.structures[0]
        assert abs(found.angle - 90) < 12
        assert 2.5 < found.scale[0] / found.scale[1] < 10
    assert np.ndim(Kriging(Exponential(scale=Free())).fit(stretched, y).model_.scale) == 0


def test_given_numbers_stay_as_they_are():
    X, y = exponential_field(150)
    model = Kriging(Spherical(sill=0.7) + Nugget()).fit(X, y).model_
    assert (type(model.structures[0]), model.structures[0].sill) == (Spherical, 0.7)
    model = Kriging(Exponential(scale=0.3) + Nugget(0.02)).fit(X, y).model_
    assert (model.structures[0].scale, model.nugget) == (0.3, 0.02)
    assert isinstance(Kriging(lsm.Power()).fit(X, y).model_.power, float)


def test_units_row_order_and_threads_do_not_matter():
    X, y = field(Exponential(sill=1, scale=(0.5, 0.1), angle=30) + Nugget(0.1), 200, 1)
    model = Kriging(n_jobs=1).fit(X, y).model_
    assert Kriging(n_jobs=3).fit(X[::-1], y[::-1]).model_ == model
    scaled, lags = Kriging().fit(1e6 * X + 1e7, 1e-6 * y).model_, X[:20] - X[20:40]
    np.testing.assert_allclose(1e12 * scaled.variogram(1e6 * lags), model.variogram(lags), rtol=1e-6)


def test_known_errors_are_not_counted_again_in_the_nugget():
    X, y = field(Matern(2.5, sill=1, scale=0.2) + Nugget(0.3), 400, 0)
    assert 0.2 < Kriging().fit(X, y).model_.nugget < 0.42
    assert Kriging().fit(X, y, error_variance=0.3).model_.nugget < 0.07


def test_many_points_keep_their_shortest_lags():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(100_000, 2))
    waves = rng.normal(scale=250, size=(2, 40))
    y = np.cos(X @ waves + rng.uniform(0, 7, 40)).sum(axis=1) / np.sqrt(20) + 0.1 * rng.normal(size=len(X))
    model = Kriging().fit(X, y).model_
    lags = np.array([[0.002, 0], [0, 0.004], [0.1, 0.1]])
    np.testing.assert_allclose(model.variogram(lags), 1.01 - np.cos(lags @ waves).mean(axis=1), rtol=0.3)


def awkward_sets():
    X, y = exponential_field(80)
    grid = np.stack(np.meshgrid(np.arange(9.0), np.arange(9.0)), axis=-1).reshape(-1, 2)
    corners = np.repeat(np.indices((2, 2, 2)).reshape(3, -1).T, 10, axis=0)
    clusters = 1e-4 * X + (np.arange(80) % 2)[:, None]
    return {
        "five points": (X[:5], y[:5]),
        "a slanted line": (X[:, :1] * [1, 2], y),
        "a level line": (X * [1, 0], y),
        "a plane in space": (np.column_stack([X, X.sum(axis=1)]), y),
        "a grid": (grid, np.sin(grid[:, 0])),
        "repeated sites": (np.vstack([X, X]), np.concatenate([y, y + 0.3 * y[::-1]])),
        "repeated rows": (np.vstack([X, X]), np.concatenate([y, y])),
        "only repeats are near": (corners, y),
        "tight clusters": (clusters, y),
        "constant clusters": (clusters, np.arange(80) % 2),
        "one spike": (X, np.arange(80) == 7),
        "a step": (X, X[:, 0] > 0.5),
        "replicates with missing values": (X, np.column_stack([y, np.where(y > 0, np.nan, y[::-1])])),
    }


@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@pytest.mark.parametrize("name", awkward_sets())
def test_awkward_data_get_a_usable_model(name):
    X, y = awkward_sets()[name]
    mean, std = Kriging().fit(X, y).predict(X[:3] + 0.05, return_std=True)
    values = np.asarray(y, float)
    assert np.all(np.abs(mean - np.nanmean(values)) < 10 * np.nanstd(values))
    assert np.all((std > 0) & (std < 10 * np.nanstd(values)))


def test_the_sphere_gives_scales_in_kilometres():
    X, y = exponential_field(300, scale=0.1)
    model = Kriging(Exponential() + Nugget(), geometry="sphere").fit(10 * X + [175, -5], y).model_
    assert 60 < model.structures[0].scale < 220
