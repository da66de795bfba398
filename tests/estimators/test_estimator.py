"""What the base class gives every estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lsm
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
X, Y = exponential_field(60)
TARGETS = np.random.default_rng(1).uniform(size=(5, 2))


@pytest.fixture(scope="module")
def fit():
    return lsm.Kriging(MODEL).fit(X, Y)


def test_the_distribution_is_scipys_normal(fit):
    distribution, normal = (
        fit.predict_distribution(TARGETS),
        stats.norm(*fit.predict(TARGETS, return_std=True)),
    )
    assert_allclose(distribution.median, fit.predict(TARGETS))
    assert_allclose(distribution.quantile([0.1, 0.7]), normal.ppf([[0.1], [0.7]]))
    assert_allclose(distribution.interval(0.9), normal.interval(0.9))
    for values in (0.3, np.arange(5.0), np.linspace(-2, 9, 4)[:, None]):
        assert_allclose(distribution.cdf(values), normal.cdf(values))
        assert_allclose(distribution.pdf(values), normal.pdf(values))
        assert_allclose(distribution.exceedance(values), normal.sf(values))
    assert_allclose(
        fit.predict(TARGETS, return_std=True, include_noise=False)[1] ** 2 + 0.05, distribution.std**2
    )


def test_scores_follow_their_definitions():
    truth, mean, std = (
        np.array([1.0, 5.0, 2.0, np.nan]),
        np.array([0.5, 1.0, 2.5, 0]),
        np.array([1.0, 2.0, 0.0, 1]),
    )

    def crps(z, normal):
        below = integrate.quad(lambda x: normal.cdf(x) ** 2, -np.inf, z)[0]
        return below + integrate.quad(lambda x: normal.sf(x) ** 2, z, np.inf)[0]

    expected = {
        "rmse": np.sqrt(16.5 / 3),
        "mae": 5 / 3,
        "bias": -4 / 3,
        "crps": (crps(1, stats.norm(0.5, 1)) + crps(5, stats.norm(1, 2)) + 0.5) / 3,
        "coverage": 1 / 3,
        "interval_length": 2 * stats.norm.ppf(0.975),
    }
    assert dict(lsm.scores(truth, (mean, std))) == pytest.approx(expected)
    with pytest.raises(lsm.LsmError, match="shape"):
        lsm.scores(truth[:2], (mean, std))


def test_the_grid_holds_predictions_at_cell_centres():
    table = pd.DataFrame({"east": X[:, 0], "north": X[:, 1], "height": X[:, 0] * 3 + X[:, 1] ** 2})
    fit = lsm.Kriging(MODEL, covariates="height").fit(table, Y)
    axes = {"east": [0.0, 2.0], "north": [0.0, 1.0]}
    raster = xr.DataArray([[0.0, 1.0], [6.0, 7.0]], coords=axes, dims=list(axes))
    for height in (raster, lambda places: places @ [3, 1]):
        grid = fit.grid(0.25, bounds=(0, 0, 1, 0.5), covariates={"height": height})
        assert grid["mean"].dims == ("north", "east")
        assert_allclose(grid["east"], [0.125, 0.375, 0.625, 0.875])
        cell = grid.sel(east=0.625, north=0.125)
        assert_allclose(
            [cell["mean"], cell["std"]], np.ravel(fit.predict([[0.625, 0.125, 2.0]], return_std=True))
        )
    with pytest.raises(lsm.LsmError, match="pass covariates"):
        fit.grid(0.25)


def test_a_grid_across_the_date_line_takes_the_short_way():
    places = np.column_stack([(175 + 10 * X[:, 0] + 180) % 360 - 180, X[:, 1]])
    grid = lsm.Kriging(lsm.Exponential(sill=1, scale=100), geometry="sphere").fit(places, Y).grid(1.0)
    assert grid.sizes["lon"] == 10


def test_columns_of_y_become_a_last_axis(fit):
    both = lsm.Kriging(MODEL).fit(X, pd.DataFrame({"a": Y, "b": 2 * Y}))
    assert_allclose(both.predict(TARGETS), fit.predict(TARGETS)[:, None] * [1, 2])
    assert both.simulate(TARGETS, n=3).shape == (3, 5, 2)
    assert_allclose(both.grid(0.2)["mean"].sel(replicate="b"), 2 * fit.grid(0.2)["mean"])


def test_leave_one_out_is_in_the_callers_order(fit):
    result = fit.cross_validate()
    for row in (0, 17):
        others = lsm.Kriging(MODEL).fit(np.delete(X, row, axis=0), np.delete(Y, row))
        assert_allclose(
            [result.mean[row], result.std[row]], np.ravel(others.predict(X[[row]], return_std=True))
        )
    assert_array_equal(result.observed, Y)
    assert result.scores.rmse == pytest.approx(np.sqrt(np.mean((result.mean - Y) ** 2)))


@pytest.mark.parametrize(("cv", "groups"), [(KFold(3), None), (GroupKFold(3), np.arange(60) % 7)])
def test_splitters_work_with_and_without_refitting(cv, groups):
    fit = lsm.Kriging(lsm.Exponential() + lsm.Nugget()).fit(X, Y)
    kept, refitted = (fit.cross_validate(cv, refit=refit, groups=groups).mean for refit in (False, True))
    assert_allclose(kept, cross_val_predict(lsm.Kriging(fit.model_), X, Y, cv=cv, groups=groups))
    assert_allclose(refitted, cross_val_predict(clone(fit), X, Y, cv=cv, groups=groups))
    assert not np.allclose(kept, refitted)


def test_held_out_rows_refer_to_the_callers_table(fit):
    with pytest.warns(lsm.LsmWarning, match="1 of 60 rows"):
        gappy = lsm.Kriging(MODEL).fit(X, np.where(np.arange(60) == 2, np.nan, Y))
    result = gappy.cross_validate([(np.arange(10, 60), np.arange(5))])
    assert_array_equal(result.rows, [0, 1, 3, 4])
    assert_allclose(result.mean, lsm.Kriging(MODEL).fit(X[10:], Y[10:]).predict(X[result.rows]))
    assert len(fit.cross_validate(ShuffleSplit(4, test_size=30, random_state=0)).rows) == 120


def test_scikit_learn_can_search_and_pipe():
    search = GridSearchCV(lsm.Lsm(method="joint"), {"method__strength": [0, 0.3]}, cv=2).fit(X, Y)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    piped = make_pipeline(StandardScaler(with_std=False), lsm.Kriging(MODEL)).fit(X, Y)
    assert_allclose(piped.predict(TARGETS), lsm.Kriging(MODEL).fit(X, Y).predict(TARGETS))
    with pytest.raises(NotFittedError):
        clone(search.best_estimator_).predict(TARGETS)


@pytest.mark.parametrize("method", ["joint", "kernel-variogram", "local-likelihood"])
def test_a_pickled_fit_predicts_the_same(method):
    fit = lsm.Lsm(method=method).fit(X, Y)
    assert_array_equal(
        pickle.loads(pickle.dumps(fit)).predict(TARGETS, return_std=True),
        fit.predict(TARGETS, return_std=True),
    )


@pytest.mark.parametrize(
    ("dimension", "columns"),
    [
        (1, "scale"),
        (2, "scale_major scale_minor angle"),
        (3, "scale_major scale_middle scale_minor angle dip roll"),
    ],
)
def test_parameters_have_the_columns_of_their_dimension(dimension, columns):
    places, values = exponential_field(40, dimension=dimension)
    table = lsm.Lsm(lsm.Matern(1.5) + lsm.Nugget(0.25)).fit(places, values).parameters(places)
    assert list(table) == ["sill", *columns.split(), "nugget", "nu"]
    assert_allclose(table[["nugget", "nu"]], [[0.25, 1.5]] * 40)


def test_the_summary_gives_the_model_and_its_scores_and_keeps_names_as_text():
    fit = lsm.Kriging(MODEL).fit(X, pd.Series(Y, name="<script>"))
    summary = fit.summary()
    assert repr(MODEL) in summary
    assert f"RMSE {fit.cross_validate().scores.rmse:.4g}" in summary
    assert "&lt;script&gt; at 60 places" in summary._repr_html_()


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("swiss_rainfall", (467, 4)),
        ("meuse", (155, 9)),
        ("meuse_grid", (3103, 3)),
        ("jura", (359, 10)),
        ("colorado", (376, 4)),
        ("ozone", (153, 91)),
    ],
)
def test_each_data_set_loads_whole(name, shape):
    assert getattr(lsm.datasets, name)().shape == shape


def test_every_public_name_exists():
    assert all(hasattr(lsm, name) for name in lsm.__all__)
