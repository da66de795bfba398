"""Kriging weights and their diagnostics, against the bordered system and against simulated fields."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import lsm
from support import exponential_field, with_kriging_settings

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
TARGETS = np.random.default_rng(1).uniform(-0.3, 1.3, (21, 2))


def covariance(first, second):
    return np.exp(-cdist(first, second) / 0.2)


def bordered(X, support, degree):
    """The weights, and the multipliers times the trend's terms, for the mean over `support`."""
    terms, own = (np.c_[np.ones(len(at)), at][:, : 1 + 2 * degree] for at in (X, support))
    system = np.block([[covariance(X, X) + 0.05 * np.eye(len(X)), terms], [terms.T, 0 * terms.T @ terms]])
    solution = np.linalg.solve(system, np.r_[covariance(X, support).mean(axis=1), own.mean(axis=0)])
    return solution[: len(X)], solution[len(X) :] @ own.mean(axis=0)


@pytest.mark.parametrize("block", [None, 0.2])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("count", [60, 12])
def test_against_the_bordered_system(count, degree, block):
    X, y = exponential_field(60)
    fit = lsm.Kriging(MODEL, neighbors=count, trend=["constant", "linear"][degree]).fit(X, y)
    weights = fit.kriging_weights(TARGETS, block=block, block_points=2)
    table = fit.kriging_diagnostics(TARGETS, block=block, block_points=2)
    assert (weights.shape, weights.nnz) == ((21, 60), 21 * count)
    offsets = 0.05 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) if block else np.zeros((1, 2))
    for target, found, row in zip(TARGETS, weights.toarray(), table.to_numpy(), strict=True):
        rows, support = np.argsort(np.hypot(*(X - target).T))[:count], target + offsets
        expected, multiplier = bordered(X[rows], support, degree)
        assert_allclose(found[rows], expected, atol=1e-10)
        with_truth = expected @ covariance(X[rows], support).mean(axis=1)
        spread = expected @ covariance(X[rows], X[rows]) @ expected + 0.05 * expected @ expected
        prior = covariance(support, support).mean() + (0 if block else 0.05)
        variance = prior - 2 * with_truth + spread
        assert_allclose(row, [variance, multiplier, with_truth / spread, 1 - variance / prior], atol=1e-9)


def test_the_slope_is_that_of_simulated_truths_on_their_estimates():
    X, y = exponential_field(30)
    fit = lsm.Kriging(MODEL, neighbors=4).fit(X, y)
    fields = lsm.simulate(MODEL, np.r_[X, TARGETS], 20_000, random_state=0)
    estimates, truths = fit.kriging_weights(TARGETS) @ fields[:, :30].T, fields[:, 30:].T
    table = fit.kriging_diagnostics(TARGETS)
    slopes = (estimates * truths).sum(axis=1) / (estimates**2).sum(axis=1)
    assert_allclose(table["slope_of_regression"], slopes, atol=0.03)
    assert_allclose(table["kriging_efficiency"], 1 - (estimates - truths).var(axis=1) / 1.05, atol=0.05)


def test_many_targets_share_work_and_keep_their_multipliers():
    X, y = exponential_field(1200)
    fit, targets = lsm.Kriging(MODEL).fit(X, y), np.random.default_rng(0).uniform(0.4, 0.6, (8000, 2))
    assert_allclose(fit.kriging_diagnostics(targets)[:30], fit.kriging_diagnostics(targets[:30]), atol=1e-9)


@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        lsm.Kriging(MODEL, exact=True),
        lsm.Kriging(MODEL, exact=True, neighbors=9),
        lsm.Kriging(MODEL, trend=0.0, neighbors=9),
        lsm.Kriging(MODEL, trend="local"),
        lsm.Kriging(MODEL, trend="quadratic", neighbors=4),
        lsm.Kriging(MODEL, method="reml", trend="linear", neighbors=9),
        lsm.Kriging(lsm.Linear(sill=1, scale=1)),
        lsm.Lsm(),
        lsm.Lsm(neighbors=9),
    ],
    ids=lambda estimator: " ".join(repr(estimator).split()),
)
def test_the_weights_give_the_prediction_from_the_callers_rows(estimator):
    X, y = exponential_field(90)
    # A repeated site, a copied row, and a row that is dropped.
    X[7], X[50], y[50], y[20] = X[3], X[11], y[11], np.nan
    targets = np.r_[TARGETS, X[:5], [[np.nan, 0.5]]]
    fit = estimator.fit(X, y)
    weights = fit.kriging_weights(targets)
    assert_allclose((weights @ y)[:-1], fit.predict(targets)[:-1], atol=1e-8)
    assert not weights.toarray()[-1].any()
    assert not weights.toarray()[:, 20].any()
    table, std = fit.kriging_diagnostics(targets), fit.predict(targets, return_std=True)[1]
    assert_allclose(table["kriging_variance"], std**2, atol=1e-12)
    assert table.iloc[-1].isna().all()


def test_columns_with_other_gaps_have_other_weights():
    X, y = exponential_field(40)
    values = pd.DataFrame({"may": y, "june": np.where(np.arange(40) % 3, -y, np.nan)})
    fit = lsm.Kriging(MODEL).fit(X, values)
    assert_allclose(fit.kriging_weights(TARGETS, column="june") @ values["june"], fit.predict(TARGETS)[:, 1])
    with pytest.raises(lsm.LsmError, match="column must be the label"):
        fit.kriging_weights(TARGETS, column="july")


def test_a_target_with_too_few_points_has_no_weights_and_keeps_its_label():
    X, y = exponential_field(40)
    fit = lsm.Kriging(MODEL, neighbors=lsm.Neighborhood(radius=0.3)).fit(
        pd.DataFrame(X, columns=["x", "y"]), y
    )
    targets = pd.DataFrame({"x": [0.5, 1.5], "y": 0.5}, index=["near", "far"])
    with pytest.warns(lsm.LsmWarning, match="1 of 2 targets"):
        assert_allclose(fit.kriging_weights(targets).sum(axis=1), [1, 0])
    with pytest.warns(lsm.LsmWarning, match="1 of 2 targets"):
        table = fit.kriging_diagnostics(targets)
    assert table.loc["far"].isna().all()
    assert table.loc["near"].notna().all()


def test_a_known_mean_has_no_multiplier_and_a_model_without_a_sill_no_efficiency():
    X, y = exponential_field(40)
    simple = lsm.Kriging(MODEL, trend=0.0).fit(X, y).kriging_diagnostics(TARGETS)
    assert_array_equal(simple[["lagrange_multiplier", "slope_of_regression"]], [[0, 1]] * 21)
    table = lsm.Kriging(lsm.Linear(sill=1, scale=1)).fit(X, y).kriging_diagnostics(TARGETS)
    system = np.block([[cdist(X, X), np.ones((40, 1))], [np.ones((1, 40)), 0]])
    expected = np.linalg.solve(system, np.r_[cdist(X, TARGETS), np.ones((1, 21))])[-1]
    assert_allclose(table["lagrange_multiplier"], -expected, atol=1e-9)
    assert table[["slope_of_regression", "kriging_efficiency"]].isna().all(axis=None)


@pytest.mark.parametrize("neighbors", ["all", 10])
def test_taylors_correction_has_the_multiplier_of_each_row_left_out(neighbors):
    X, logs = exponential_field(40)
    taylor = lsm.Kriging(MODEL, neighbors=neighbors, transform=lsm.BoxCox(0, bias="taylor")).fit(
        X, np.exp(logs)
    )
    plain, expected = lsm.Kriging(MODEL, neighbors=neighbors).fit(X, logs), []
    left_out, trend = plain.cross_validate(), plain.predict_trend(X)
    for row in range(40):
        others = np.argsort(np.hypot(*(X - X[row]).T))[1:][: 40 if neighbors == "all" else 10]
        correction = left_out.std[row] ** 2 / 2 + bordered(X[others], X[[row]], 0)[1]
        expected.append(np.exp(left_out.mean[row]) + np.exp(trend[row]) * correction)
    assert_allclose(taylor.cross_validate().mean, expected, rtol=1e-9)


def test_under_a_global_mean_the_multiplier_is_its_variance_times_its_weight():
    X, y = exponential_field(80)
    fit = with_kriging_settings(lsm.Kriging(MODEL, neighbors=8).fit(X, y), trend_estimate="Global")
    weight = 1 - lsm.Kriging(MODEL, trend=0.0, neighbors=8).fit(X, y).kriging_weights(TARGETS).sum(axis=1)
    variance = fit.coefficients_["standard_error"].item() ** 2
    assert_allclose(fit.kriging_diagnostics(TARGETS)["lagrange_multiplier"], -variance * weight, rtol=1e-9)
