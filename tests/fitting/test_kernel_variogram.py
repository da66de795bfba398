"""The kernel-variogram method: its fits, smoothing and predictions, and the choices that it makes."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from sklearn.base import clone

import lsm
from lsm import Exponential, Free, KernelVariogram, Lsm, Nugget
from support import exponential_field, reference, shared, with_kriging_settings


@pytest.fixture(
    scope="module", params=[("lsm_meuse", "meuse", "elev"), ("lsm_swiss", "swiss_rainfall", "rainfall")]
)
def case(request):
    """The R package's answers, the data, and our local variograms."""
    name, dataset, column = request.param
    given, data = reference(name), getattr(lsm.datasets, dataset)()
    X, y = data[["x", "y"]], data[column]
    local = lsm.local_variograms(
        X, y, given["anchors"], bandwidth=given["bandwidth"], n_lags=given["n_intervals"]
    )
    return given, X, y, local


def their_models(given):
    return [
        Exponential(sill=sigma**2, scale=(first, second), angle=-np.degrees(turn))
        for first, second, turn, sigma in given["solutions"]
    ]


def costs(local, models):
    misfits = np.array([model.variogram(local.lags) for model in models]) - local.gamma
    return (local.weights * misfits**2).sum(axis=1)


def fit_with(X, y, model=None, *, error_variance=None, **settings):
    own = {name: settings.pop(name) for name in KernelVariogram().get_params() if name in settings}
    return Lsm(model, KernelVariogram(**{"tiles": 5, **own}), **settings).fit(
        X, y, error_variance=error_variance
    )


def test_our_cost_is_no_higher_than_the_r_packages_at_any_anchor(case):
    given, _, _, local = case
    assert_allclose(costs(local, their_models(given)), given["cost"], rtol=1e-9)
    first, second, _, sigma = (np.inf if bound is None else bound for bound in given["upper"])
    same_bounds = Exponential(
        sill=Free(given["initial"][3] ** 2, high=sigma**2),
        scale=(Free(given["initial"][0], high=first), Free(given["initial"][1], high=second)),
        angle=Free(-np.degrees(given["initial"][2]), low=-90, high=0),
    )
    for model in (same_bounds, Exponential(), None):
        fits = local.fit(model)
        assert fits.converged.all()
        assert_allclose(fits.cost, costs(local, fits.models), rtol=1e-9)
        assert (fits.cost <= np.array(given["cost"]) * (1 + 1e-6)).all()


def test_the_anchors_rule_gives_the_r_packages_smoothing(case):
    given, _, _, local = case
    fits = dataclasses.replace(local.fit(Exponential()), models=tuple(their_models(given)))
    assert fits.smoothing_from_anchors() == pytest.approx(given["delta"], rel=1e-9)
    field = lsm.ParameterField.from_anchors(local.anchors, their_models(given), smoothing=given["delta"])
    assert_allclose(fits.smooth("anchors").parameters(given["targets"]), field.parameters(given["targets"]))


def test_the_local_predictor_matches_the_r_package(case):
    given, X, y, local = case
    targets = np.array(given["targets"], float)

    def averaged(places):
        weights = np.exp(-cdist(places, local.anchors, "sqeuclidean") / (2 * given["delta"] ** 2))
        return weights @ given["solutions"] / weights.sum(axis=1, keepdims=True)

    def parameters(places):
        values = averaged(places)
        return {"scale": values[:, :2], "angle": -np.degrees(values[:, 2]), "sill": values[:, 3] ** 2}

    assert_allclose(averaged(targets), given["smoothed"], rtol=1e-9)
    field = lsm.ParameterField.from_function(parameters, Exponential())

    fit = Lsm(method=field, trend="local", neighbors="all").fit(X, y)
    fit = with_kriging_settings(fit, trend={"Local": {"radius": float(given["bandwidth"])}})
    mean, std = fit.predict(targets, return_std=True)
    assert_allclose(fit.predict_trend(targets), given["local_mean"], rtol=1e-9)
    assert_allclose(mean, given["prediction"], rtol=1e-9)
    assert_allclose(std**2, given["variance"], rtol=1e-9)


def test_nested_fits_are_minima_that_scipy_cannot_improve():
    X, y = exponential_field(500, scale=0.1)
    local = lsm.local_variograms(X, y, bandwidth=0.25, tiles=2)
    scales = [Free(low=0.02, high=1), Free(low=0.02, high=1)]
    fits = local.fit(lsm.Spherical(scale=scales[0]) + lsm.Gaussian(scale=scales[1]) + Nugget())
    assert {"sill", "sill_2", "scale_major_2", "nugget", "cost", "on_bounds"} <= set(fits.table)
    for anchor, row in fits.table.iterrows():

        def residuals(x, anchor=anchor):
            model = lsm.Spherical(sill=x[0], scale=x[1]) + lsm.Gaussian(sill=x[2], scale=x[3]) + Nugget(x[4])
            return np.sqrt(local.weights[anchor]) * (model.variogram(local.lags) - local.gamma[anchor])

        start = row[["sill", "scale_major", "sill_2", "scale_major_2", "nugget"]].to_numpy(float)
        best = least_squares(residuals, start, bounds=([0, 0.02, 0, 0.02, 0], [5, 1, 5, 1, 5]))
        assert row["cost"] <= 2 * best.cost * (1 + 1e-6)


def test_with_no_plateau_the_bounds_hold_and_are_reported():
    X = np.random.default_rng(0).random((300, 2))
    fits = lsm.local_variograms(X, X @ [1, 2], bandwidth=0.1, tiles=3).fit()
    assert fits.table["on_bounds"].str.contains("scale high").all()
    assert_allclose(fits.table["scale_major"], 3 * 0.2)


def test_an_anchor_with_no_pairs_is_flagged_and_left_out():
    X, y = exponential_field(300)
    fits = lsm.local_variograms(X, y, [[0.5, 0.5], [5, 5]], bandwidth=0.4, kernel="box").fit()
    assert fits.converged.tolist() == [True, False]
    assert fits.models[1] is None
    assert fits.smooth().parameters([[5, 5]])["sill"][0] == pytest.approx(fits.table["sill"][0])
    with pytest.raises(lsm.LsmError, match="raise bandwidth"):
        dataclasses.replace(fits, converged=np.zeros(2, bool)).smooth()


def test_zero_nuggets_do_not_wipe_out_the_others():
    fits = lsm.local_variograms(*exponential_field(100), [[0, 0], [1, 1]], bandwidth=0.4).fit()
    models = tuple(Exponential(sill=1 - nugget, scale=0.1) + Nugget(nugget) for nugget in (0.0, 0.4))
    field = dataclasses.replace(fits, models=models).smooth()
    assert field.parameters([[0.5, 0.5]])["nugget"][0] == pytest.approx(np.sqrt(0.1 * 0.4))


@pytest.mark.parametrize(
    ("name", "coordinates", "column", "most"),
    [
        ("convospat_sim", ["x", "y"], "z1", 0.78),
        ("us_precip_1997", ["lon", "lat"], "log_precip", 0.29),
        ("jura", ["x", "y"], "Cd", 0.87),
        ("swiss_rainfall", ["x", "y"], "rainfall", 62),
    ],
)
def test_hold_out_accuracy_with_no_settings(name, coordinates, column, most):
    data = (
        getattr(lsm.datasets, name)()
        if hasattr(lsm.datasets, name)
        else pd.read_csv(shared(f"data/{name}.csv"))
    )
    held_out = data["test"] == 1 if "test" in data else data["observed"] == 0
    train, test = data[~held_out], data[held_out]
    fit = Lsm(method=KernelVariogram()).fit(train[coordinates], train[column])
    scores = lsm.scores(test[column], fit.predict_distribution(test[coordinates]))
    print(name, scores)
    assert scores.rmse <= most
    assert scores.coverage >= 0.85


def test_the_second_simulated_field_is_recovered():
    X = np.stack(np.meshgrid(*[np.linspace(-1, 1, 60)] * 2), axis=-1).reshape(-1, 2)

    def parameters(places):
        sigma = 3 - 2 * np.hypot(*places.T)
        return {"sill": sigma**2, "scale": np.sqrt(0.004 + 0.0035 * places[:, ::-1]), "angle": -45}

    field = lsm.ParameterField.from_function(parameters, Exponential())
    truth, found = field.parameters(X), []
    is_elongated = truth["scale_major"] > 1.3 * truth["scale_minor"]
    for y in 3 + np.hypot(*X.T) + lsm.simulate(field, X, n=5, random_state=0):
        fitted = Lsm(method=KernelVariogram()).fit(X, y).parameters(X)
        errors = abs((fitted["angle"] - truth["angle"] + 90) % 180 - 90)
        found.append(
            [errors[is_elongated].mean(), np.corrcoef(fitted["sill"] ** 0.5, truth["sill"] ** 0.5)[0, 1]]
        )
    angle, correlation = np.median(found, axis=0)
    print(f"median angle error {angle:.1f}°, correlation of σ {correlation:.2f}")
    assert angle <= 22
    assert correlation >= 0.85


@pytest.mark.parametrize(("varies", "shape"), [("scale", "bump"), ("sill", "slope")])
def test_a_change_of_scale_is_told_from_a_change_of_sill(varies, shape):
    def rise(places):
        return places[:, 1] / 500 if shape == "slope" else np.exp(-((places - 250) ** 2).sum(axis=1) / 2e4)

    def parameters(places):
        sill, scale = (9 ** rise(places), 15) if varies == "sill" else (1, 8 * 4 ** rise(places))
        return {"sill": sill * np.ones(len(places)), "scale": scale * np.ones(len(places))}

    X = np.random.default_rng(7).uniform(0, 500, (6000, 2))
    y = lsm.simulate(lsm.ParameterField.from_function(parameters, Exponential()), X, random_state=7)[0]
    found = Lsm(method=KernelVariogram(tiles=8)).fit(X, y).parameters(X)
    logarithms = np.log([found["sill"], found["scale_major"] * found["scale_minor"]]) / 2
    growth = np.exp(np.polyfit(rise(X), logarithms.T, 1)[0])
    assert_allclose(np.log(growth), np.log([3, 1] if varies == "sill" else [1, 4]), atol=0.4)


def test_a_field_from_the_steps_takes_its_local_means_within_their_bandwidth():
    X, y = exponential_field(150)
    field = lsm.local_variograms(X, y, bandwidth=0.37, tiles=3).fit().smooth(0.5)
    fit = Lsm(method=pickle.loads(pickle.dumps(field)), trend="local").fit(X, y)
    local, near = field.parameters(X[:1]).iloc[0], np.hypot(*(X - X[0]).T) < 0.37
    scale = (local["scale_major"], local["scale_minor"])
    model = Exponential(sill=local["sill"], scale=scale, angle=local["angle"]) + Nugget(local["nugget"])
    assert_allclose(fit.predict_trend(X[:1]), lsm.Kriging(model).fit(X[near], y[near]).predict_trend(X[:1]))


@pytest.fixture(scope="module", params=["scattered", "gridded"])
def baseline(request):
    X, y = exponential_field(256, seed=3)
    if request.param == "gridded":
        X = np.indices((16, 16)).reshape(2, -1).T / 15
        y = lsm.simulate(Exponential(sill=1, scale=(0.3, 0.15), angle=30) + Nugget(0.05), X, random_state=0)[
            0
        ]
    targets = np.random.default_rng(0).random((30, 2))
    return X, y, targets, np.array(fit_with(X, y).predict(targets, return_std=True))


@pytest.mark.parametrize(("shift", "length", "size"), [(1e7, 1, 1), (0, 1e6, 1e-6), (0, 1e-6, 1e6)])
def test_units_do_not_matter(baseline, shift, length, size):
    X, y, targets, expected = baseline
    found = fit_with(X * length + shift, y * size).predict(targets * length + shift, return_std=True)
    assert_allclose(np.array(found) / size, expected, atol=1e-5)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_row_order_and_threads_change_no_bit(baseline, n_jobs):
    X, y, targets, expected = baseline
    order = np.random.default_rng(n_jobs).permutation(len(y))
    assert_array_equal(
        fit_with(X[order], y[order], n_jobs=n_jobs).predict(targets, return_std=True), expected
    )


def test_the_date_line_does_not_matter():
    X, y = exponential_field(200)
    X = X * [60, 30] + [150, 55]
    here, there = (
        fit_with(X - [turn, 0], y, geometry="sphere").predict(X[:20] - [turn, 1]) for turn in (0, 190)
    )
    assert_allclose(there, here, atol=1e-5)


def test_without_calibration_the_method_is_its_steps():
    X, y = exponential_field(200)
    model = Exponential(scale=(Free(), Free())) + Nugget()
    fit = fit_with(X, y, model, bandwidth=0.3, smoothing="anchors", calibrate=False, trend="linear")
    fits = lsm.local_variograms(X, y, bandwidth=0.3, tiles=5, trend="linear").fit(model)
    assert_allclose(fit.parameters(X), fits.smooth("anchors").parameters(X), rtol=1e-6)
    assert fit.smoothing_ == fits.smoothing_from_anchors()
    assert fit.cv_results_["rmse"] == []


def test_as_many_folds_as_points_refit_everything_without_each_point():
    X, y = exponential_field(40, scale=0.3)
    model = Exponential(scale=Free()) + Nugget(0.05)
    settings = {"anchors": [[0.3, 0.3], [0.7, 0.7]], "bandwidth": 0.4, "smoothing": 0.4, "calibrate": False}
    tried = pd.DataFrame(fit_with(X, y, model, folds=40, **settings).cv_results_).set_index("trend")
    refitted = fit_with(X, y, model, trend="constant", **settings).cross_validate(refit=True).scores
    assert_allclose(
        tried.loc["constant", ["rmse", "crps"]].astype(float), [refitted.rmse, refitted.crps], rtol=1e-3
    )


@pytest.mark.parametrize("scoring", ["rmse", "crps"])
def test_the_bandwidth_with_the_best_score_is_chosen(scoring):
    fit = fit_with(*exponential_field(300), smoothing=0.3, trend="constant", calibrate=False, scoring=scoring)
    tried = pd.DataFrame(fit.cv_results_)
    assert tried["bandwidth"].nunique() > 3
    kept = tried[tried["isotropic"] == ("isotropic" in fit.summary())]
    assert fit.bandwidth_ == kept["bandwidth"][kept[scoring].idxmin()]
    assert "cross-validated" in fit.summary()


@pytest.mark.parametrize(("scale", "isotropic"), [((0.2, 0.2), True), ((0.5, 0.08), False)])
def test_the_data_decide_on_anisotropy(scale, isotropic):
    X = np.random.default_rng(0).random((300, 2))
    y = lsm.simulate(Exponential(sill=1, scale=scale, angle=30) + Nugget(0.05), X, random_state=0)[0]
    fitted = fit_with(X, y, bandwidth=0.15).parameters(X)
    assert np.allclose(fitted["scale_major"], fitted["scale_minor"]) == isotropic


def test_a_steep_slope_is_taken_as_the_trend():
    X, y = exponential_field(150, scale=0.05)
    assert fit_with(X, y + 30 * X[:, 0]).trend_ == "linear"


def test_fixed_and_bounded_parameters_are_respected():
    X, y = exponential_field(200)
    fitted = fit_with(X, y, lsm.Matern(sill=Free(high=0.7), scale=Free(), nu=1.5) + Nugget(0.02)).parameters(
        X
    )
    assert_allclose(fitted[["nu", "nugget"]], [[1.5, 0.02]] * 200)
    assert_allclose(fitted["scale_major"], fitted["scale_minor"])
    assert fitted["sill"].max() <= 0.7 + 1e-12


def test_a_family_with_no_single_covariance_takes_the_local_trend():
    X, y = exponential_field(120)
    fit = fit_with(X, y, lsm.Spherical() + Nugget())
    assert fit.trend_ == "local"
    assert fit.cross_validate().scores.rmse < 0.8 * y.std()
    with pytest.raises(lsm.LsmError, match='trend="local"'):
        fit_with(X, y, lsm.Spherical(), trend="linear")


@pytest.mark.parametrize(
    ("dimension", "model"),
    [(1, None), (3, None), (2, lsm.Matern() + Nugget()), (2, Exponential() + lsm.Gaussian() + Nugget())],
)
def test_other_dimensions_and_models_predict_nearly_as_well_as_the_truth(dimension, model):
    X, y = exponential_field(500, dimension=dimension, scale=0.3)
    fit = fit_with(X[:300], y[:300], model, tiles=3, bandwidth=0.3, smoothing=0.3, trend="constant")
    truth = lsm.Kriging(Exponential(sill=1, scale=0.3) + Nugget(0.05)).fit(X[:300], y[:300])
    ours, best = (lsm.scores(y[300:], each.predict_distribution(X[300:])) for each in (fit, truth))
    assert ours.crps < 1.15 * best.crps


def test_replicates_with_gaps_sharpen_the_fit():
    X = np.random.default_rng(0).random((200, 2))
    Y = lsm.simulate(Exponential(sill=2, scale=(0.2, 0.07), angle=60), X, n=30, random_state=0).T
    Y[np.random.default_rng(1).random(Y.shape) < 0.1] = np.nan
    fitted = fit_with(X, Y).parameters(X).median()
    assert_allclose(fitted[["sill", "scale_major", "scale_minor", "angle"]], [2, 0.2, 0.07, 60], rtol=0.25)


def test_covariates_and_known_errors_stay_out_of_the_covariance():
    X, y = exponential_field(400)
    covariate, noise = np.random.default_rng(1).normal(size=(2, 400))
    fit = fit_with(
        np.column_stack([X, covariate]), y + 10 * covariate + noise, covariates=2, error_variance=1.0
    )
    assert fit.parameters(X)["nugget"].median() < 0.5
    assert fit.coefficients_["estimate"].iloc[-1] == pytest.approx(10, abs=0.2)


def test_large_data_use_a_sample_of_the_pairs_and_say_so():
    X = np.random.default_rng(0).random((80_000, 2))
    y = np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]) + np.random.default_rng(1).normal(0, 0.1, len(X))
    fit = fit_with(X, y, max_pairs=200_000, tiles=3)
    assert "sample of" in dict(fit._description())["Method"]
    assert np.abs(fit.predict(X[:200]) - y[:200]).mean() < 0.1


@pytest.mark.parametrize("kind", ["line", "repeats", "clusters", "level half"])
def test_awkward_data_work(kind):
    X, y = exponential_field(120)
    X, y = {
        "line": (X[:, [0, 0]], np.sin(8 * X[:, 0]) + 0.1 * y),
        "repeats": (np.tile(X[:60], (2, 1)), np.tile(y[:60], 2) + 0.1 * y),
        "clusters": (X.round() + 1e-4 * X, y),
        "level half": (X, y * (X[:, 0] > 0.5)),
    }[kind]
    mean, std = fit_with(X, y).predict(np.vstack([X, [[1e3, 1e3]]]), return_std=True)
    assert np.isfinite([mean, std]).all()
    assert np.std(mean[:-1] - y) < y.std()


def test_a_handful_of_points_is_fitted_with_a_warning():
    X, y = exponential_field(8)
    with pytest.warns(lsm.LsmWarning, match="too few to cross-validate"):
        assert np.isfinite(fit_with(X, y).predict(X + 0.01)).all()


def test_the_estimator_pickles_and_clones():
    X, y = exponential_field(100)
    fit = fit_with(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(X + 0.01), fit.predict(X + 0.01))
    assert clone(fit).set_params(method__bandwidth=0.4).fit(X, y).bandwidth_ == 0.4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bandwidth": -1}, "bandwidth"),
        ({"bandwidth": 1e-6}, "raise bandwidth"),
        ({"smoothing": "wide"}, "'anchors'"),
        ({"smoothing": 0}, "smoothing"),
        ({"average": "plain"}, "'matrix'"),
        ({"scoring": "mae"}, "'crps'"),
        ({"calibrate": "yes"}, "calibrate"),
        ({"folds": 1}, "folds"),
        ({"n_angles": 3}, "even"),
        ({"anchors": [[1, 2, 3]]}, "anchors"),
        ({"model": Nugget()}, "structure"),
        ({"model": lsm.Linear()}, "no sill"),
        ({"model": "exponential"}, "model"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        fit_with(*exponential_field(50), **settings)
