"""`KrigingClassifier`, against simulated truths and scikit-learn."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn import metrics
from sklearn.calibration import calibration_curve
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

import lsm

ROCKS = np.array(["basalt", "granite", "shale"])


def rocks(n, seed=0):
    """Places, their classes, and the true probabilities."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["x", "y"])
    truth = special.softmax(
        lsm.simulate(lsm.Exponential(sill=4, scale=0.3), X, 3, random_state=seed).T, axis=1
    )
    drawn = (np.random.default_rng(seed + 100).uniform(size=(n, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    return X, pd.Series(ROCKS[drawn], name="rock"), truth


@pytest.fixture(scope="module")
def fit():
    X, y, _ = rocks(1200)
    return lsm.KrigingClassifier().fit(X[:300], y[:300])


def test_probabilities_are_nearer_the_truth_than_a_forests(fit):
    X, y, truth = rocks(1200)
    found = fit.predict_proba(X[300:])
    forest = RandomForestClassifier(50, min_samples_leaf=5, random_state=0).fit(X[:300], y[:300])
    assert_allclose(found.sum(axis=1), 1)
    assert ((found - truth[300:]) ** 2).mean() < ((forest.predict_proba(X[300:]) - truth[300:]) ** 2).mean()
    assert found.max(axis=1).mean() == pytest.approx(fit.score(X[300:], y[300:]), abs=0.06)
    assert_array_equal(fit.predict(X[300:]), ROCKS[found.argmax(axis=1)])
    assert fit.members_["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("cv", [None, StratifiedKFold(3)])
def test_cross_validation_has_scikit_learns_scores(fit, cv):
    result, y = fit.cross_validate(cv), rocks(1200)[1][:300]
    assert_array_equal(result.observed, y)
    assert result.brier == pytest.approx(
        ((result.probabilities - pd.get_dummies(y)) ** 2).to_numpy().sum() / 300
    )
    assert result.log_loss == pytest.approx(metrics.log_loss(y, result.probabilities))
    assert result.accuracy == metrics.accuracy_score(y, result.predicted)
    line = lsm.plot.reliability(result, bins=3).lines[1]
    assert_allclose(
        line.get_data()[::-1], calibration_curve(y == "basalt", result.probabilities[:, 0], n_bins=3)
    )
    plt.close("all")


def test_classes_with_no_pattern_score_no_better_than_their_shares():
    X, y, _ = rocks(300)
    y = np.random.default_rng(0).permutation(y)
    chance = 1 - (pd.Series(y).value_counts(normalize=True) ** 2).sum()
    assert lsm.KrigingClassifier().fit(X, y).cross_validate().brier == pytest.approx(chance, rel=0.03)


def test_a_grid_has_probabilities_the_likeliest_class_and_the_entropy(fit):
    grid = fit.grid(0.1)
    cells = grid["likeliest"].to_dataframe().reset_index()
    expected = fit.predict_proba(cells[["x", "y"]])
    assert_allclose(grid["probability"].to_numpy().reshape(-1, 3), expected)
    assert_array_equal(cells["likeliest"], expected.argmax(axis=1))
    assert_allclose(grid["entropy"].to_numpy().ravel(), stats.entropy(expected, axis=1))
    assert (
        grid["likeliest"].attrs["flag_meanings"]
        == " ".join(grid["class"].to_numpy())
        == "basalt granite shale"
    )
    assert_allclose(fit.grid(0.1, chunks=6)["entropy"], grid["entropy"])


def test_it_is_saved_and_pickled_and_ignores_the_rows_order(fit, tmp_path):
    X, y, _ = rocks(1200)
    fit.save(tmp_path / "rocks.lsm")
    backwards = lsm.KrigingClassifier(n_jobs=1).fit(X[:300][::-1], y[:300][::-1])
    for other in (lsm.load(tmp_path / "rocks.lsm"), pickle.loads(pickle.dumps(fit)), backwards):
        assert_array_equal(other.classes_, ROCKS)
        assert_allclose(other.predict_proba(X[300:400]), fit.predict_proba(X[300:400]), rtol=1e-9)
    assert "rock at 300 places" in fit.summary()


@pytest.mark.parametrize(
    "labels",
    [[False, True], [-3, 7], [1, "two"], [(1, 2), (2, 1)], list(pd.to_datetime(["2020", "2021"]))],
    ids=str,
)
def test_labels_keep_their_type(labels, tmp_path):
    X = rocks(30)[0]
    y = [labels[int(side)] for side in X.x > 0.5]
    lsm.KrigingClassifier().fit(X, y).save(tmp_path / "fit.lsm")
    fit = lsm.load(tmp_path / "fit.lsm")
    found = fit.predict([[0.1, 0.5], [0.9, 0.5]]).tolist()
    assert pd.isna(fit.predict([[0.1, 0.5], [np.nan, 0.5]])).tolist() == [False, True]
    assert [(each, type(each)) for each in found] == [(each, type(each)) for each in labels]
    assert fit.grid(0.5)["probability"].shape == (2, 2, 2)


def test_rare_classes_separation_and_gaps_give_sensible_probabilities():
    X, rng = rocks(150)[0].rename(columns={"x": "lon", "y": "lat"}), np.random.default_rng(1)
    X["height"], X["cover"] = rng.normal(size=150), rng.choice(["wood", "field", None], 150)
    y = np.where(X["height"] > 0, "high", "low").astype(object)
    y[:4], X.loc[5, "height"] = ["once", "twice", "twice", None], np.nan
    with pytest.warns(lsm.LsmWarning, match="1 of 150 rows"):
        fit = lsm.KrigingClassifier(covariates=["height", "cover"]).fit(X, y)
    found = pd.DataFrame(fit.predict_proba(X[10:13].assign(height=[-2, 2, np.nan])), columns=fit.classes_)
    assert found["low"][0] > 0.85
    assert found["high"][1] > 0.85
    assert (found > 0).all(axis=None)
    assert (found[["once", "twice"]] < 0.1).all(axis=None)
    assert "on the sphere" in fit._repr_html_()


def test_a_front_that_moves_with_time():
    X = rocks(120)[0].assign(day=np.arange(120) % 10)
    fit = lsm.KrigingClassifier(time="day").fit(X, X.x < 0.1 + 0.08 * X["day"])
    assert fit.predict(pd.DataFrame({"x": 0.45, "y": 0.5, "day": [0, 9]})).tolist() == [False, True]
    assert fit.grid(0.5, times=[0, 9])["likeliest"].dims == ("day", "y", "x")


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["sand"] * 20, "only one class"),
        (np.linspace(0, 1, 20), "use AutoKriging"),
        (np.zeros((20, 2)), "one class for each place"),
        ([0, 1] * 9, "20 rows but y has 18"),
    ],
)
def test_bad_classes_are_refused(y, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.KrigingClassifier().fit(rocks(20)[0], y)


# The checks pass up to ten columns: the first two are the coordinates, and the rest covariates.
@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@parametrize_with_checks(
    [lsm.KrigingClassifier(covariates=slice(2, None))],
    expected_failed_checks=lambda _: {"check_fit1d": "a flat X is one coordinate, so it is no mistake"},
)
def test_estimator_checks(estimator, check):
    check(estimator)
