"""What holds for every way of fitting: units, awkward data, bad input, size and long work."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from support import exponential_field

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
X, Y = exponential_field(120)
TARGETS = np.random.default_rng(1).uniform(size=(12, 2))
FITTERS = {
    "joint": lsm.Lsm,
    "kernel-variogram": partial(lsm.Lsm, method="kernel-variogram"),
    "local-likelihood": partial(lsm.Lsm, method="local-likelihood"),
    "variogram": lsm.Kriging,
    "reml": partial(lsm.Kriging, method="reml"),
}
each_fitter = pytest.mark.parametrize("make", FITTERS.values(), ids=FITTERS)


def prediction(estimator, places=X, values=Y, targets=TARGETS):
    return np.array(estimator.fit(places, values).predict(targets, return_std=True))


@each_fitter
@pytest.mark.parametrize("gridded", [False, True])
def test_units_do_not_matter(make, gridded):
    places = np.indices((12, 10)).reshape(2, -1).T * 0.1 if gridded else X
    values = lsm.simulate(MODEL, places, random_state=2)[0]
    expected = prediction(make(neighbors=12), places, values)
    for shift, length, size in [(1e7, 1, 1), (0, 1e6, 1e-6), (0, 1e-6, 1e6)]:
        found = prediction(
            make(neighbors=12), places * length + shift, values * size, TARGETS * length + shift
        )
        assert_allclose(found / size, expected, atol=1e-4)


@each_fitter
def test_row_order_and_threads_do_not_matter(make):
    expected, order = prediction(make(n_jobs=1)), np.random.default_rng(0).permutation(len(Y))
    assert_array_equal(prediction(make(n_jobs=3), X[order], Y[order]), expected)


def test_the_vector_and_scalar_paths_agree(tmp_path):
    script = """
import sys, numpy as np, lsm
rng = np.random.default_rng(0)
X = rng.uniform(size=(150, 2))
y = np.sin(7 * X[:, 0] ** 2) * X[:, 1] + 0.1 * rng.normal(size=150)
fits = [lsm.Lsm(), lsm.Lsm(neighbors=15), lsm.Lsm(method="kernel-variogram"), lsm.Kriging(method="reml")]
np.save(sys.argv[1], [fit.fit(X, y).predict(X + 0.01, return_std=True) for fit in fits])
print(lsm._core.job.instruction_set())
"""
    used = {}
    for level in ("best", "scalar"):
        command = [sys.executable, "-c", script, tmp_path / level]
        used[level] = subprocess.check_output(
            command, env=os.environ | {"LSM_SIMD": level}, text=True
        ).strip()
    assert used["scalar"] == "scalar"
    assert_allclose(np.load(tmp_path / "scalar.npy"), np.load(tmp_path / "best.npy"), atol=1e-6)


def test_input_is_taken_as_it_comes_and_never_changed():
    places = np.round(X * 100)
    model = lsm.Exponential(sill=1, scale=20) + lsm.Nugget(0.05)
    expected = prediction(lsm.Kriging(model), places, Y, places[:9] + 1)
    frame = pd.DataFrame(places, columns=["x", "y"])
    forms = [
        lambda table: table.to_numpy().astype(np.int16),
        lambda table: np.asfortranarray(table.to_numpy(), dtype=">f4"),
        lambda table: np.repeat(table.to_numpy(), 2, axis=1)[:, ::2],
        lambda table: table.to_numpy().tolist(),
        lambda table: table.astype("Int64"),
        lambda table: polars.DataFrame(table.to_dict("list")),
        lambda table: geopandas.GeoDataFrame(
            {"note": ["a"] * len(table)}, geometry=geopandas.points_from_xy(table.x, table.y)
        ),
    ]
    for form in forms:
        assert_allclose(prediction(lsm.Kriging(model), form(frame), list(Y), form(frame[:9] + 1)), expected)
    values = Y.copy()
    values.flags.writeable = False
    assert_allclose(
        prediction(lsm.Kriging(model), frame, values, (frame[:9] + 1).assign(z=0)[["z", "y", "x"]]),
        expected,
    )
    assert_array_equal(frame, np.round(X * 100))


def test_a_geographic_frame_is_on_the_sphere_and_targets_are_reprojected():
    model = lsm.Exponential(sill=1, scale=20) + lsm.Nugget(0.05)
    places, targets = (geopandas.GeoSeries.from_xy(*points.T, crs=4326) for points in (X, TARGETS))
    expected = prediction(lsm.Kriging(model, geometry="sphere"))
    assert_allclose(prediction(lsm.Kriging(model), places, Y, targets.to_crs(3857)), expected, atol=1e-9)
    swapped = pd.DataFrame({"Latitude": X[:, 1], "lon": X[:, 0]})
    assert_allclose(
        prediction(
            lsm.Kriging(model, geometry="sphere"),
            swapped,
            Y,
            pd.DataFrame(TARGETS, columns=["lon", "Latitude"]),
        ),
        expected,
    )


def test_a_third_column_is_a_coordinate_only_under_a_usual_name():
    frame = pd.DataFrame(np.column_stack([X, X[:, 0] ** 2]), columns=["x", "y", "elevation"])
    with pytest.raises(lsm.LsmError, match="a coordinate or a covariate"):
        lsm.Kriging(MODEL).fit(frame, Y)
    deep = frame.rename(columns={"elevation": "Depth"})
    assert "scale_middle" in lsm.Kriging(MODEL).fit(deep, Y).parameters(deep)


def test_missing_rows_are_dropped_with_one_warning_and_missing_targets_give_nan():
    places, values = X.copy(), pd.Series(Y, dtype="Float64")
    places[3, 0], values[[3, 8]] = np.nan, None
    with pytest.warns(lsm.LsmWarning, match="2 of 120 rows") as caught:
        found = prediction(lsm.Kriging(MODEL), places, values, np.vstack([[np.nan, 0], TARGETS]))
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(found[:, 0]).all()
    assert_allclose(
        found[:, 1:], prediction(lsm.Kriging(MODEL), np.delete(X, [3, 8], axis=0), np.delete(Y, [3, 8]))
    )


def test_repeated_sites_are_averaged_if_there_is_no_nugget():
    model = lsm.Exponential(sill=1, scale=0.2)
    with pytest.warns(lsm.LsmWarning, match="120 rows repeat a site"):
        found = prediction(lsm.Kriging(model), np.vstack([X, X]), np.concatenate([Y + 1, Y - 1]))
    assert_allclose(found, prediction(lsm.Kriging(model)))


AWKWARD = {
    "repeated sites": np.repeat(X[:40], 3, axis=0),
    "a slanted line": np.outer(X[:, 0], [0.8, 0.6]),
    "a level line": X * [1, 0],
    "tight clusters": np.repeat(X[:12], 10, axis=0) + 1e-9 * X,
}


@each_fitter
@pytest.mark.parametrize("places", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
def test_awkward_places_work(make, places):
    surface = np.sin(5 * places[:, 0]) + places[:, 1]
    fit = make().fit(places, surface + 0.1 * np.random.default_rng(0).normal(size=len(places)))
    assert np.sqrt(np.mean((fit.predict(places) - surface) ** 2)) < 0.12
    mean, std = fit.predict([[0.3, 0.9], [1e6, -1e6]], return_std=True)
    assert np.isfinite(mean).all()
    assert (std > 0).all()
    assert np.isfinite(std).all()
    assert fit.predict(np.empty((0, 2)), return_std=True)[1].shape == (0,)


@each_fitter
def test_a_constant_is_predicted_with_no_variance(make):
    with pytest.warns(lsm.LsmWarning, match="y is constant"):
        assert_allclose(prediction(make(), X, np.full(len(X), 0.7)), [[0.7] * 12, [0] * 12])


@pytest.mark.parametrize(
    ("settings", "places", "values", "message"),
    [
        ({}, X, Y[1:], "X has 120 rows but y has 119"),
        ({}, np.vstack([X[1:], [np.inf, 0]]), Y, "X has 1 infinite values, the first in row 119"),
        ({}, X, np.append(Y[1:], -np.inf), "y has 1 infinite"),
        ({}, X, Y * 1e200, "values must be finite and at most"),
        ({}, X[:3], Y[:3], "too few points"),
        ({}, X[:0], Y[:0], "nothing to fit"),
        ({}, X, ["a"] * 120, "y must hold numbers"),
        ({}, X, Y + 1j, "real numbers"),
        ({}, np.tile(X, 2), Y, "gives 4 coordinates"),
        ({"covariates": "height"}, X, Y, "covariates needs one column 'height'"),
        ({"geometry": "sphere"}, X * 200, Y, "past 90"),
        ({"geometry": "globe"}, X, Y, "'plane', 'sphere'"),
        ({"method": "magic"}, X, Y, "'joint', 'kernel-variogram', 'local-likelihood'"),
        ({"trend": "cubic"}, X, Y, "'linear', 'quadratic'"),
        ({"trend": "linear"}, np.outer(X[:, 0], [1, 2]), Y, "cannot determine the trend"),
        ({"model": "exponential"}, X, Y, "model must be a model"),
        ({"model": lsm.Spherical()}, X, Y, "not a covariance in every dimension"),
        ({"neighbors": 0}, X, Y, "neighbors must be"),
        ({"n_jobs": 0}, X, Y, "n_jobs must not be 0"),
    ],
)
def test_bad_input_names_its_cause(settings, places, values, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Lsm(**settings).fit(places, values)


def test_what_cannot_fit_in_memory_is_refused_with_its_size():
    fit = lsm.Kriging(MODEL).fit(X, Y)
    with pytest.raises(lsm.LsmError, match=r"9.\d+e\+11 cells.*larger spacing"):
        fit.grid(1e-6)
    with pytest.raises(lsm.LsmError, match=r"needs \d+.\d GB.*larger spacing"):
        fit.grid(1.1e-5)
    with pytest.raises(lsm.LsmError, match=r"needs \d+.\d GB.*lower n"):
        fit.simulate(np.zeros((10**5, 2)), n=10**8)


def test_ctrl_c_stops_a_fit_and_leaves_the_estimator_as_it_was(request):
    # A process started in the background ignores the signal.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    fit = lsm.Lsm().fit(X, Y)
    before, rng = fit.predict(TARGETS), np.random.default_rng(0)
    # The signal comes from a Python thread, which runs only if the fit has released the GIL.
    timer = threading.Timer(0.7, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fit.fit(rng.uniform(size=(300_000, 2)), rng.normal(size=300_000))
    assert_array_equal(fit.predict(TARGETS), before)


def slow_sill(places):
    time.sleep(1.5 if len(places) == len(TARGETS) else 0)
    return {"sill": np.ones(len(places))}


@pytest.mark.parametrize("progress", [True, "auto"])
def test_long_work_shows_a_bar_but_not_unasked_in_a_pipe(progress, capsys):
    field = lsm.ParameterField.from_function(slow_sill, lsm.Exponential(scale=0.2))
    prediction(lsm.Lsm(method=field, progress=progress))
    assert ("predicting" in capsys.readouterr().err) == (progress is True)
