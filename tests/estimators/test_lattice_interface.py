"""Lattice kriging as users meet it: units, awkward data, bad input, pickles and plots."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import lsm
from lsm import LatticeKriging
from lsm.plot import lattice, lattice_correlation
from support import exponential_field, shared

X, Y = exponential_field(120)
TARGETS = np.random.default_rng(1).uniform(-0.1, 1.1, (30, 2))


@pytest.fixture(scope="module")
def fit():
    return LatticeKriging().fit(X, Y)


@pytest.mark.parametrize(("shift", "length", "size"), [(1e7, 1, 1), (0, 1e-6, 1e6), (0, 1e6, 1e-6)])
def test_units_do_not_matter(fit, shift, length, size):
    moved = LatticeKriging().fit(shift + length * X, size * Y)
    found = moved.predict(shift + length * TARGETS, return_std=True)
    assert_allclose(np.divide(found, size), fit.predict(TARGETS, return_std=True), atol=1e-5)


def test_the_height_of_a_ring_may_have_any_unit():
    first, second = (
        LatticeKriging(geometry="ring").fit(X * [360, unit], Y).predict(TARGETS * [360, unit])
        for unit in (1e-3, 1e5)
    )
    assert_allclose(first, second, atol=1e-7)


def test_axis_scales_stretch_the_lattice(fit):
    stretched = LatticeKriging(axis_scales=[1, 50]).fit(X * [1, 50], Y)
    assert_allclose(stretched.predict(TARGETS * [1, 50]), fit.predict(TARGETS), atol=1e-7)


def test_threads_change_no_bit():
    results = []
    for n_jobs in (1, 3):
        fitted = LatticeKriging(nodes=16, noise_ratio=0.1, n_jobs=n_jobs).fit(X, Y)
        results.append(
            [*fitted.predict(TARGETS, return_std=True), *fitted.simulate(TARGETS, 70, random_state=0)]
        )
    assert_array_equal(*results)


@pytest.mark.parametrize("normalize", [True, False])
def test_far_from_the_domain_only_the_trend_is_left(normalize):
    fitted = LatticeKriging(trend="constant", normalize=normalize).fit(X, Y)
    path = np.c_[np.linspace(1, 3, 4000), np.full(4000, 0.5)]
    mean, std = fitted.predict(path, return_std=True, include_noise=False)
    estimate, error = fitted.coefficients_.loc["constant"]
    variance = fitted.covariance([(X.min(axis=0) + X.max(axis=0)) / 2])[0, 0]
    assert_allclose([mean[-1], std[-1] ** 2], [estimate, variance + error**2])
    assert_allclose(fitted.covariance([[1e30, 0], [9, 9]]), variance * np.eye(2))
    assert np.abs(np.diff([mean, std])).max() < 0.02 * std[-1]
    assert fitted.simulate(path[-1:], 2000, random_state=0).std() == pytest.approx(std[-1], rel=0.06)


def test_a_pickle_rebuilds_the_factor_and_does_not_hold_it(fit):
    stored = pickle.dumps(fit)
    assert len(stored) < 100_000
    copy = pickle.loads(stored)
    assert_array_equal(copy.predict(TARGETS, return_std=True), fit.predict(TARGETS, return_std=True))
    assert_array_equal(copy.simulate(TARGETS, random_state=2), fit.simulate(TARGETS, random_state=2))
    assert copy.summary() == fit.summary()


@pytest.mark.parametrize(("key", "value"), [(b"levels", 0), (b"levels", 2), (b"buffer", 4), (b"axes", 7)])
def test_a_damaged_model_is_refused(fit, key, value):
    restore, (data, whole, covariance) = fit._model.__reduce__()
    stored = bytearray(whole)
    stored[stored.index(key) + len(key)] = value
    with pytest.raises(lsm.LsmError, match="damaged"):
        fit._with_model(restore(data, bytes(stored), covariance)).predict(TARGETS)


def test_the_shared_methods(fit):
    grid = fit.grid(spacing=0.25)
    assert_allclose(grid["mean"][1, 2], fit.predict([[float(grid.x[2]), float(grid.y[1])]])[0])
    _, noisy = fit.predict(TARGETS, return_std=True)
    _, smooth = fit.predict(TARGETS, return_std=True, include_noise=False)
    assert_allclose(noisy**2 - smooth**2, fit.nugget_)
    assert sum(fit.parameters(X, structure=level)["sill"][0] for level in range(3)) == pytest.approx(
        fit.sill_
    )
    assert fit.cross_validate(5, refit=True).scores.rmse < 0.8 * Y.std()
    assert f"{sum(len(level.nodes) for level in fit.levels_):,} basis functions" in fit.summary()
    search = GridSearchCV(LatticeKriging(1, noise_ratio=0.1), {"nodes": [2, 15]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"nodes": 15}


def test_missing_and_absent_targets(fit):
    targets = [[0.5, np.nan], [0.5, 0.5]]
    for result in (fit.predict(targets), fit.predict_components(targets), fit.parameters(targets).to_numpy()):
        assert np.isnan(result[0]).all()
        assert np.isfinite(result[1]).all()
    assert_array_equal(np.isnan(fit.covariance(targets)), [[True, True], [True, False]])
    assert np.shape(fit.predict([], return_std=True)) == (2, 0)
    assert fit.simulate([], 3).shape == (3, 0)
    assert fit.covariance(X, []).shape == (120, 0)


def test_a_missing_covariate():
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "height": np.cos(40 * X[:, 0])})
    y = Y + 10 * table["height"]
    table.loc[0, "height"] = np.nan
    with pytest.warns(lsm.LsmWarning, match="1 of 120 rows"):
        fitted = LatticeKriging(covariates="height").fit(table, y)
    assert fitted.coefficients_.loc["height", "estimate"] == pytest.approx(10, abs=0.3)
    assert np.isnan(fitted.predict(table)).tolist() == [True] + [False] * 119
    for targets in (table[["x", "y"]], X):
        with pytest.raises(lsm.LsmError, match="height"):
            fitted.predict(targets)


def test_awkward_data():
    along = np.linspace(0, 1, 50)
    for line in (np.c_[along, along], np.c_[along, 0 * along]):
        assert_allclose(
            LatticeKriging().fit(line, np.sin(6 * along)).predict(line), np.sin(6 * along), atol=0.02
        )
    twice = LatticeKriging(nodes=6, noise_ratio=0.1).fit(np.r_[X, X], np.r_[Y - 1, Y + 1])
    once = LatticeKriging(nodes=6, noise_ratio=0.1).fit(X, Y, weights=np.full(120, 2))
    assert_allclose(twice.predict(TARGETS), once.predict(TARGETS), atol=1e-9)
    for level in (0, 7):
        with pytest.warns(lsm.LsmWarning, match="constant"):
            flat = LatticeKriging().fit(X, np.full(120, level))
        assert_allclose(flat.predict(TARGETS, return_std=True), [[level] * 30, [0] * 30], atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nodes": 100_000}, r"a lattice of \d{12} nodes needs [\d.]+ GB.*lower nodes or levels"),
        ({"levels": 20, "geometry": "sphere"}, r"a lattice of \d+ nodes needs"),
        ({"buffer": 2**31}, "buffer must be a whole number from 0 to 1,000"),
        ({"center_weight": 4}, "center_weight must exceed 4"),
        ({"center_weight": 1, "geometry": "sphere"}, "center_weight must exceed 1"),
        ({"center_weight": [5, 5, 3.9]}, "must exceed 4.*got 3.9"),
        ({"center_weight": lsm.Free(low=2)}, "center_weight must exceed 4"),
        ({"center_weight": lambda nodes, level: np.nan}, "got NaN"),
        ({"center_weight": lambda nodes, level: nodes}, "one for each of its"),
        ({"center_weight": [5, 5]}, "each of the 3 levels"),
        ({"center_weight": "fit"}, "center_weight must be"),
        ({"level_weights": [1, -1, 1]}, "none negative"),
        ({"level_weights": [1, 1]}, "each of the 3 levels"),
        ({"level_weights": [1, 1, 1], "nu": 1}, "only one"),
        ({"nu": -1}, "nu must be from 0"),
        ({"noise_ratio": 0}, "noise_ratio must be positive"),
        ({"noise_ratio": 1e-30}, "singular.*raise it"),
        ({"levels": 0}, "levels must be"),
        ({"nodes": 1}, "nodes must be"),
        ({"nodes": 4, "geometry": "ring"}, "at least 5"),
        ({"overlap": 1}, "overlap must be"),
        ({"domain": [0, 0, 0.5, 1]}, "lies outside domain"),
        ({"domain": [0, 1]}, "domain must be"),
        ({"domain": [(1, 0), (0, 1)]}, "domain needs"),
        ({"domain": [(0, 1), (0, 1)], "geometry": "ring"}, "360 degrees"),
        ({"axis_scales": [1, 0]}, "axis_scales needs"),
        ({"geometry": "box"}, "takes 3 coordinates"),
        ({"geometry": "torus"}, "'cylinder'"),
        ({"distance": "chordal"}, "for the sphere"),
        ({"trend": "local"}, "'quadratic'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        LatticeKriging(**settings).fit(X, Y)


def test_bad_arguments(fit):
    for call, message in [
        (lambda: LatticeKriging().fit(X, Y, weights=np.zeros(120)), "weights must be positive"),
        (lambda: LatticeKriging().fit(X, Y, weights=[1, 2]), "weights must have one number"),
        (lambda: LatticeKriging().fit(X, Y, error_variance=0.1, weights=Y**2), "one of them"),
        (lambda: LatticeKriging().fit(0 * X, Y), "all at one place"),
        (lambda: LatticeKriging().fit(X[:2], Y[:2]), "too few points"),
        (lambda: fit.parameters(X, structure=3), "from 0 to 2"),
        (lambda: fit.covariance(np.zeros((10**6, 2))), "GB"),
        (lambda: lattice_correlation(fit, [1]), "place must be"),
        (lambda: lsm.plot.ellipses(fit), "no scales and angle"),
        (lambda: lattice(lsm.Kriging()), "LatticeKriging"),
    ]:
        with pytest.raises(lsm.LsmError, match=message):
            call()


@pytest.mark.parametrize("normalize", [True, False])
def test_plots_show_the_nodes_and_the_correlation(normalize):
    fitted = LatticeKriging(2, 5, normalize=normalize, noise_ratio=0.1).fit(X, Y)
    drawn = [len(marks.get_offsets()) for marks in lattice(fitted).collections]
    assert drawn == [*(len(level.nodes) for level in fitted.levels_), 120]
    offset, correlation = lattice_correlation(fitted, [0.4, 0.5]).lines[1].get_xydata()[150]
    pair = fitted.covariance([[0.4, 0.5], [0.4, 0.5 + offset]])
    assert correlation == pytest.approx(pair[0, 1] / np.sqrt(pair[0, 0] * pair[1, 1]))
    plt.close("all")


def test_the_correlation_plot_draws_stretched_axes_alike():
    fitted = LatticeKriging(2, 9, center_weight=5, noise_ratio=0.1, axis_scales=[1, 50]).fit(X * [1, 50], Y)
    east, north = lattice_correlation(fitted).lines
    assert north.get_label() == "along y × 0.02"
    assert_allclose(np.interp(north.get_xdata(), *east.get_data()), north.get_ydata(), atol=0.03)
    plt.close("all")


def test_satellite_hold_out():
    """With the settings that LatticeKrig's authors used in Heaton and others (2019)."""
    table = pd.read_csv(shared("data/satellite_temps.csv.gz"))
    train, test = table[table["test"] == 0], table[table["test"] == 1]
    # The search for this ratio, on the training rows, takes a dozen times as long: benchmark J repeats it.
    fitted = LatticeKriging(4, 40, center_weight=10.25, nu=0.1, noise_ratio=0.0323)
    errors = fitted.fit(train[["lon", "lat"]], train["temperature"]).predict(test) - test["temperature"]
    assert np.sqrt(np.mean(errors**2)) <= 1.75
