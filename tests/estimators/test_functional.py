import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import lsm
from support import exponential_field, krige

MODEL = lsm.Exponential(sill=1.0, scale=0.2) + lsm.Nugget(0.05)
TARGETS = np.random.default_rng(9).uniform(size=(6, 2))
TIMES = np.array([0, 0.1, 0.2, 0.5, 0.6, 1.2, 2.0])


def curves(n=60, seed=0):
    """Smooth in time, with a spread that grows."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    in_space = np.linalg.cholesky(np.exp(-cdist(X, X) / 0.2) + 0.05 * np.eye(n))
    in_time = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(TIMES, TIMES))))
    return X, 10 * np.sin(TIMES) + in_space @ rng.normal(size=(n, len(TIMES))) @ in_time.T * (1 + TIMES)


def ordinary(X, y):
    covariance = np.exp(-cdist(X, X) / 0.2) + 0.05 * np.eye(len(X))
    return krige(covariance, np.exp(-cdist(X, TARGETS) / 0.2), 1.05, y, np.ones((len(X), 1)), np.ones((6, 1)))


def test_one_set_of_weights_combines_whole_curves():
    X, Y = curves()
    fit = lsm.FunctionalKriging(MODEL, arguments=TIMES).fit(X, Y)
    (mean, std), (expected, variance) = fit.predict(TARGETS, return_std=True), ordinary(X, Y)
    assert_allclose(mean, expected)
    assert_allclose(std**2 @ fit.quadrature_, variance)
    assert_allclose(std[0] / std[0].mean(), (1 + TIMES) / (1 + TIMES).mean(), rtol=0.25)


def test_units_do_not_matter_on_a_grid():
    X, Y = np.argwhere(np.ones((6, 10))) * 0.1, curves()[1]
    plain = lsm.FunctionalKriging(MODEL).fit(X, Y)
    assert_allclose(
        lsm.FunctionalKriging(MODEL).fit(X + 1e7, Y * 1e-6).relative_variance_, plain.relative_variance_
    )


def test_one_site_is_enough_for_a_given_model():
    X, Y = curves(1)
    fit = lsm.FunctionalKriging(MODEL).fit(X, Y)
    assert_allclose(fit.predict(TARGETS), Y[[0] * 6])
    assert np.isfinite(fit.simulate(TARGETS)).all()


def test_a_gap_is_kriged_from_the_sites_that_have_it():
    X, Y = curves()
    Y[np.random.default_rng(0).uniform(size=Y.shape) < 0.2] = np.nan
    fit = lsm.FunctionalKriging(MODEL).fit(X, Y)
    mean, std = fit.predict(TARGETS, return_std=True)
    for column, known in enumerate(~np.isnan(Y.T)):
        variance = std[:, column] ** 2 / fit.relative_variance_[column]
        assert_allclose([mean[:, column], variance], ordinary(X[known], Y[known, column]))


@pytest.mark.parametrize("model", [None, lsm.Spherical() + lsm.Nugget(), MODEL])
def test_curves_of_one_point_are_scalar_kriging(model):
    X, y = exponential_field(90)
    scalar, functional = lsm.Kriging(model).fit(X, y), lsm.FunctionalKriging(model).fit(X, y[:, None])
    assert functional.model_ == scalar.model_
    found = np.array(functional.predict(TARGETS, return_std=True))
    assert_allclose(found[..., 0], scalar.predict(TARGETS, return_std=True), rtol=1e-12)
    assert_allclose(
        functional.simulate(TARGETS, random_state=1)[..., 0], scalar.simulate(TARGETS, random_state=1)
    )


def test_local_curves_of_one_point_are_the_scalar_method():
    (X, y), method = exponential_field(150), lsm.KernelVariogram(bandwidth=0.3, smoothing=0.2, tiles=3)
    scalar, functional = (
        lsm.Lsm(method=method).fit(X, y),
        lsm.FunctionalKriging(method=method).fit(X, y[:, None]),
    )
    found = np.array(functional.predict(TARGETS, return_std=True))
    assert_allclose(found[..., 0], scalar.predict(TARGETS, return_std=True), rtol=1e-6)


def test_the_local_method_finds_where_curves_vary_more():
    X, Y = curves(250)
    Y = (Y - Y.mean(axis=0)) * np.where(X[:, :1] < 0.5, 1, 5)
    fit = lsm.FunctionalKriging(method="kernel-variogram", trend="constant")
    fit.set_params(method__bandwidth=0.15, method__smoothing=0.1, method__tiles=4).fit(X, Y)
    _, std = fit.predict([[0.1, 0.5], [0.9, 0.5]], return_std=True)
    assert (std[1] > 2 * std[0]).all()
    assert "kernel variograms" in fit.summary()
    assert fit.simulate(TARGETS, 2).shape == (2, 6, 7)


@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, 3, 7],
        pd.to_datetime([0, 1, 3, 7], unit="D"),
        pd.to_timedelta([0, 1, 3, 7], unit="h"),
        [7, 6, 4, 0],
    ],
)
def test_uneven_arguments_weigh_by_their_share_of_the_axis(labels):
    X, Y = curves()
    by_label = lsm.FunctionalKriging(MODEL).fit(X, pd.DataFrame(Y[:, :4], columns=labels))
    by_setting = lsm.FunctionalKriging(MODEL, arguments=labels).fit(X, Y[:, :4])
    for fit in (by_label, by_setting):
        assert_allclose(fit.quadrature_, np.array([1, 1.5, 3, 4]) / 9.5)
        assert list(fit.grid(0.5).indexes["argument"]) == list(labels)
    assert_allclose(lsm.FunctionalKriging(MODEL).fit(X, pd.DataFrame(Y).add_prefix("t")).quadrature_, 1 / 7)


@pytest.mark.parametrize("method", [None, lsm.KernelVariogram(bandwidth=1.0, smoothing=1.0, tiles=2)])
def test_the_fit_follows_the_quadrature(method):
    X, Y = curves(120)
    Y = np.column_stack([Y[:, :3], 10 * Y[:, 3]])

    def variance(arguments):
        fit = lsm.FunctionalKriging(method=method, arguments=arguments, trend="constant").fit(X, Y)
        level = fit.parameters(TARGETS[:1]).loc[0, ["sill", "nugget"]].sum()
        assert 0.5 < level / (Y.var(axis=0) @ fit.quadrature_) < 2
        return level

    assert variance([0, 1, 2, 100]) > 20 * variance([0, 100, 101, 102])


@pytest.mark.parametrize("method", ["variogram", lsm.KernelVariogram(bandwidth=250, smoothing=250, tiles=5)])
def test_ozone_curves_beat_the_mean_curve(method):
    ozone = lsm.datasets.ozone()
    X, Y = ozone[["lon", "lat"]], ozone.filter(like="day").to_numpy()
    found = lsm.FunctionalKriging(method=method, geometry="sphere").fit(X, Y).cross_validate().scores
    others = (np.nansum(Y, axis=0) - Y) / (np.isfinite(Y).sum(axis=0) - 1)
    assert found.rmse < 0.7 * np.sqrt(np.nanmean((others - Y) ** 2))
    assert 0.9 < found.coverage < 0.98


def test_simulated_curves_vary_as_the_data_do():
    X, Y = curves(300)
    Y[0, 2] = np.nan
    fit, targets = lsm.FunctionalKriging(MODEL, exact=True).fit(X, Y), np.vstack([X[:1], TARGETS[:2]])
    fields = fit.simulate(targets, 4000, include_noise=True, random_state=0)
    mean, std = fit.predict(targets, return_std=True)
    assert (np.abs(fields.mean(axis=0) - mean) <= 0.07 * std + 1e-9).all()
    assert_allclose(fields.std(axis=0), std, rtol=0.05, atol=1e-9)
    assert_allclose(np.corrcoef(fields[:, 1].T), np.exp(-np.abs(np.subtract.outer(TIMES, TIMES))), atol=0.12)


def test_a_transform_serves_every_argument():
    X, Y = curves()
    logs = lsm.FunctionalKriging(MODEL).fit(X, Y / 10)
    fit = lsm.FunctionalKriging(MODEL, transform=lsm.BoxCox(0)).fit(X, np.exp(Y / 10))
    mean, std = logs.predict(TARGETS, return_std=True)
    assert_allclose(fit.predict(TARGETS), np.exp(mean + std**2 / 2), rtol=1e-6)
    assert_allclose(
        np.log(fit.simulate(TARGETS, random_state=1)), logs.simulate(TARGETS, random_state=1), atol=1e-9
    )


def test_curves_that_all_start_from_zero():
    X, Y = curves()
    fit = lsm.FunctionalKriging().fit(X, Y - Y[:, :1])
    mean, std = fit.predict(TARGETS, return_std=True)
    assert not np.any([mean[:, 0], std[:, 0], fit.simulate(TARGETS)[0, :, 0]])
    assert std[:, 1:].all()


def test_identical_curves():
    X, _ = curves()
    with pytest.warns(lsm.LsmWarning, match="constant"):
        fit = lsm.FunctionalKriging().fit(X, np.tile(TIMES, (60, 1)))
    assert_allclose(fit.predict(TARGETS, return_std=True), [[TIMES] * 6, np.zeros((6, 7))], atol=1e-12)
    assert_allclose(fit.simulate(TARGETS)[0], [TIMES] * 6, atol=1e-12)


def test_many_patterns_of_gaps_take_a_neighbourhood():
    rng = np.random.default_rng(0)
    X, Y = (
        rng.uniform(size=(1500, 2)),
        np.where(rng.uniform(size=(1500, 20)) < 0.1, np.nan, rng.normal(size=(1500, 20))),
    )
    auto, counted = (lsm.FunctionalKriging(MODEL, neighbors=count).fit(X, Y) for count in ("auto", 64))
    assert_array_equal(auto.predict(TARGETS), counted.predict(TARGETS))


def test_a_pickle_predicts_the_same():
    fit = lsm.FunctionalKriging(arguments=TIMES).fit(*curves())
    restored = pickle.loads(pickle.dumps(fit))
    assert_array_equal(restored.predict(TARGETS, return_std=True), fit.predict(TARGETS, return_std=True))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arguments": [1, 2]}, "each of y's 7 columns"),
        ({"arguments": [0, 1, 2, 3, 4, 5, 5]}, "all different"),
        ({"arguments": [0, 1, 2, 3, 4, 5, np.nan]}, "finite"),
        ({"arguments": list("abcdefg")}, "arguments must hold numbers"),
        ({"method": "joint"}, "kernel-variogram"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.FunctionalKriging(**settings).fit(*curves())
