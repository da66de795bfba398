"""The block splitter and the plots of cross-validation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score

import lsm
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def fold_numbers(splitter, X):
    folds = np.full(len(X), -1)
    for number, (train, test) in enumerate(splitter.split(X)):
        assert sorted([*train, *test]) == list(range(len(X)))
        assert (folds[test] == -1).all()
        folds[test] = number
    return folds


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_folds_are_whole_blocks_and_about_equal(dimension):
    X = np.random.default_rng(0).uniform(size=(2000, dimension))
    size = [0.03, 0.5, 0.25][:dimension]
    folds = fold_numbers(lsm.BlockKFold(4, size=size), X)
    blocks = [tuple(cell) for cell in (X - X.min(axis=0)) // size]
    assert pd.Series(folds).groupby(pd.factorize(pd.Series(blocks))[0]).nunique().max() == 1
    np.testing.assert_allclose(np.bincount(folds), 500, rtol=0.1)


@pytest.mark.parametrize("size", [None, 0.3])
def test_folds_of_gridded_data_depend_on_the_seed_but_not_on_units_or_order(size):
    X = 0.1 * np.indices((16, 16)).reshape(2, -1).T
    folds = fold_numbers(lsm.BlockKFold(size=size), X)
    np.testing.assert_array_equal(fold_numbers(lsm.BlockKFold(size=size), X[::-1] + 1e7)[::-1], folds)
    np.testing.assert_array_equal(fold_numbers(lsm.BlockKFold(size=size and 1e-6 * size), 1e-6 * X), folds)
    assert (fold_numbers(lsm.BlockKFold(size=size, random_state=1), X) != folds).any()


def test_default_blocks_suit_clusters_lines_and_missing_rows():
    rng = np.random.default_rng(0)
    clusters = 1e4 * rng.integers(2, size=(300, 1)) + rng.normal(size=(300, 2))
    for X in (clusters, np.column_stack([np.arange(300), np.zeros(300)])):
        X[7, 0] = np.nan
        folds = fold_numbers(lsm.BlockKFold(), X)
        assert folds[7] == -1
        assert np.bincount(np.delete(folds, 7)).min() > 40


def test_the_splitter_serves_scikit_learn_and_is_harder_than_random_folds():
    X, y = exponential_field(400)
    fit = lsm.Kriging(MODEL).fit(X, y)
    blocked = fit.cross_validate(lsm.BlockKFold())
    assert blocked.scores.rmse > 1.1 * fit.cross_validate(5).scores.rmse
    table = pd.DataFrame({"id": np.arange(400), "x": X[:, 0], "y": X[:, 1]})
    estimator, splitter = lsm.Kriging(MODEL, coordinates=["x", "y"]), lsm.BlockKFold(coordinates=["x", "y"])
    np.testing.assert_allclose(cross_val_predict(estimator, table, y, cv=splitter), blocked.mean)
    assert (
        GridSearchCV(estimator, {"neighbors": [1, 30]}, cv=splitter).fit(table, y).best_params_["neighbors"]
        == 30
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_splits": 1}, "n_splits"),
        ({"size": 0}, "size must"),
        ({"size": [1, 1, 1]}, "size must"),
        ({"size": 9}, "only 1 blocks"),
    ],
)
def test_bad_splitter_settings_name_their_cause(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.BlockKFold(**settings).split(exponential_field(20)[0])


def test_the_diagnostics_show_the_predictions_errors_and_coverage():
    X, y = exponential_field(300)
    result = lsm.Kriging(MODEL).fit(X, 2 * y).cross_validate()
    dots, errors, coverage = lsm.plot.cross_validation(result)
    np.testing.assert_allclose(dots.collections[0].get_offsets(), np.column_stack([result.mean, 2 * y]))
    scores = np.clip((2 * y - result.mean) / result.std, -5, 5)
    assert f"standard deviation {scores.std():.2f}" in errors.get_title()
    assert coverage.lines[-1].get_xydata()[95] == pytest.approx([0.95, result.scores.coverage])
    assert result.scores.coverage < 0.8


def test_the_diagnostics_take_axes_columns_missing_values_and_many_rows():
    X = np.random.default_rng(0).uniform(size=(3000, 2))
    values = lsm.simulate(MODEL, X, 2, random_state=0).T
    values[100:, 1] = np.where(X[100:, 0] < 0.1, np.nan, values[100:, 1])
    result = lsm.Kriging(MODEL, neighbors=12).fit(X, values).cross_validate()
    given = plt.subplots(1, 3)[1]
    assert lsm.plot.cross_validation(result, ax=given) == list(given)
    assert given[0].collections[0].get_array().sum() == np.isfinite(values).sum()
    assert (
        len(lsm.plot.observed_predicted(result, column=1).collections[0].get_offsets())
        == np.isfinite(values[:, 1]).sum()
    )
    for arguments, message in [({"column": 2}, "column must"), ({"ax": given[0]}, "three Axes")]:
        with pytest.raises(lsm.LsmError, match=message):
            lsm.plot.cross_validation(result, **arguments)
    with pytest.raises(lsm.LsmError, match="cross_validate"):
        lsm.plot.calibration(result.scores)


def test_cross_val_predict_gives_nan_where_a_coordinate_is_missing():
    X, y = exponential_field(60)
    X[7, 0] = np.nan
    with pytest.warns(lsm.LsmWarning, match="dropped"):
        found = cross_val_predict(lsm.Kriging(MODEL), X, y, cv=lsm.BlockKFold())
    assert np.flatnonzero(np.isnan(found)).tolist() == [7]


def test_any_scorer_works_where_a_coordinate_is_missing():
    X, y = exponential_field(60)
    X[7, 0] = np.nan
    settings = {"cv": lsm.BlockKFold(), "scoring": "neg_mean_squared_error", "error_score": "raise"}
    with pytest.warns(lsm.LsmWarning, match="dropped"):
        found = cross_val_score(lsm.Kriging(MODEL), X, y, **settings)
    assert found == pytest.approx(
        cross_val_score(lsm.Kriging(MODEL), np.delete(X, 7, 0), np.delete(y, 7), **settings)
    )
