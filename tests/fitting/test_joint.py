"""The default method: what it recovers, and how well it predicts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import lsm
from support import exponential_field, shared


def held_out_scores(estimator, X, y, train):
    return lsm.scores(y[train:], estimator.fit(X[:train], y[:train]).predict_distribution(X[train:]))


def spread(values):
    return np.quantile(values, 0.95) / np.quantile(values, 0.05)


def test_a_stationary_field_costs_little_and_stays_almost_constant():
    ours, theirs, spreads = [], [], []
    for seed in range(20):
        X, y = exponential_field(600, seed=seed)
        fit = lsm.Lsm()
        ours.append(held_out_scores(fit, X, y, 300).crps)
        theirs.append(held_out_scores(lsm.Kriging(method="reml"), X, y, 300).crps)
        table = fit.parameters(X)
        spreads.append(
            [spread(table["sill"] ** 0.5), spread(table["scale_major"]), spread(table["nugget"] ** 0.5)]
        )
    assert np.mean(ours) <= 1.02 * np.mean(theirs)
    assert (np.median(spreads, axis=0) < 1.2).all()


def test_a_large_stationary_field_is_not_traced_by_the_varying_sill():
    model = lsm.Exponential(sill=1, scale=0.1) + lsm.Nugget(0.05)
    X = np.random.default_rng(0).uniform(size=(110_000, 2))
    y, fit = lsm.simulate(model, X, random_state=0)[0], lsm.Lsm()
    found = held_out_scores(fit, X, y, 100_000)
    assert found.crps < 1.01 * held_out_scores(lsm.Kriging(model), X, y, 100_000).crps
    assert 0.94 < found.coverage < 0.96
    assert fit.parameters(X[:1000])["sill"].median() < 2


def test_the_angle_of_the_second_simulated_example_is_recovered():
    def truth(places):
        scales = np.sqrt(0.004 + 0.0035 * places[:, ::-1])
        return {"sill": (3 - 2 * np.hypot(*places.T)) ** 2, "scale": scales, "angle": -45}

    field = lsm.ParameterField.from_function(truth, lsm.Exponential())
    X = np.stack(np.meshgrid(*[np.linspace(-1, 1, 60)] * 2), axis=-1).reshape(-1, 2)
    true = field.parameters(X)
    elongated = true["scale_major"] > 1.3 * true["scale_minor"]
    errors = []
    for y in 3 + np.hypot(*X.T) + lsm.simulate(field, X, n=3, random_state=0):
        fitted = lsm.Lsm().fit(X, y).parameters(X)
        errors.append(np.median(np.abs((fitted["angle"] - true["angle"] + 90) % 180 - 90)[elongated]))
        assert np.corrcoef(fitted["sill"] ** 0.5, true["sill"] ** 0.5)[0, 1] > 0.9
    assert np.median(errors) <= 8


def test_a_gap_is_predicted_from_all_its_shores():
    model = lsm.Exponential(sill=1, scale=0.5) + lsm.Nugget(0.3)
    X = np.random.default_rng(0).uniform(size=(4400, 2))
    y, gap = lsm.simulate(model, X, n=20, random_state=0).T, np.hypot(*(X - 0.5).T) < 0.3
    exact, automatic, nearest = (
        lsm.Lsm(model, trend=0.0, neighbors=neighbors).fit(X[~gap], y[~gap]).predict(X[gap])
        for neighbors in ("all", "auto", 80)
    )
    assert np.std(automatic - exact) < 0.85 * np.std(nearest - exact)


@pytest.mark.parametrize("geometry", ["plane", "sphere"])
def test_the_long_range_structure_takes_the_direction_of_the_data(geometry):
    X = np.random.default_rng(0).uniform(-1, 1, size=(4500, 2))
    short = lsm.Matern(1.5, sill=1, scale=(0.06, 0.02), angle=60)
    model = short + lsm.Exponential(sill=2, scale=(1.5, 0.5), angle=60) + lsm.Nugget(0.05)
    fit = lsm.Lsm(method=lsm.JointLikelihood(strength=0), geometry=geometry)
    found = fit.fit(X, lsm.simulate(model, X, random_state=0)[0]).parameters(X[:5], structure=1)
    assert_allclose(found["angle"], 60, atol=5)
    assert_allclose(found["scale_major"] / found["scale_minor"], 3, rtol=0.2)


def growing_variance(places):
    return {"sill": np.exp(4 * places[:, 0])}


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_changing_variance_is_learned_and_pays(dimension):
    X = np.random.default_rng(dimension).uniform(size=(900, dimension))
    model = lsm.Exponential(scale=0.02 * dimension**2) + lsm.Nugget(0.01)
    y = lsm.simulate(
        lsm.ParameterField.from_function(growing_variance, model, dimension=dimension), X, random_state=1
    )[0]
    fit, stationary = lsm.Lsm(), lsm.Lsm(method=lsm.JointLikelihood(strength=0))
    found = held_out_scores(fit, X, y, 500)
    assert found.crps < 0.98 * held_out_scores(stationary, X, y, 500).crps
    assert 0.91 < found.coverage < 0.98
    assert np.corrcoef(np.log(fit.parameters(X)["sill"]), X[:, 0])[0, 1] > 0.85
    assert spread(stationary.parameters(X)["sill"]) == pytest.approx(1)


def test_turning_the_globe_changes_the_score_by_under_two_percent():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2400, 3))

    def degrees(points):
        return np.degrees(
            [np.arctan2(points[:, 1], points[:, 0]), np.arctan2(points[:, 2], np.hypot(*points[:, :2].T))]
        ).T

    def zonal(places):
        waist = np.cos(np.radians(places[:, 1])) ** 2
        return {"sill": 0.2 + 2 * waist, "scale": np.column_stack([1500 + 4500 * waist, 1500 + 0 * waist])}

    field = lsm.ParameterField.from_function(zonal, lsm.Exponential() + lsm.Nugget(0.01), geometry="sphere")
    y = lsm.simulate(field, degrees(points), random_state=0)[0]
    turns = [
        Rotation.identity(),
        Rotation.from_euler("y", 90, degrees=True),
        Rotation.from_euler("zyx", [2, 0.7, 1]),
    ]
    fits = [lsm.Lsm(geometry="sphere") for _ in turns]
    scores = [
        held_out_scores(fit, degrees(turn.apply(points)), y, 1200).crps
        for fit, turn in zip(fits, turns, strict=True)
    ]
    assert_allclose(scores[1:], scores[0], rtol=0.02)
    equator = fits[0].parameters([[longitude, 0] for longitude in range(0, 360, 30)])
    assert np.median(np.abs((equator["angle"] + 90) % 180 - 90)) < 10


def test_covariates_replicates_and_error_variances_work_together():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(200, 3)), columns=["x", "y", "height"])
    errors = rng.choice([0.0, 4.0], size=200)
    fields = lsm.simulate(
        lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05), table[["x", "y"]], n=6, random_state=0
    ).T
    y = fields + 3 * table[["height"]].to_numpy() + np.sqrt(errors)[:, None] * rng.normal(size=(200, 6))
    y[rng.uniform(size=y.shape) < 0.1] = np.nan
    fit = lsm.Lsm(covariates="height").fit(table, y, error_variance=errors)
    slopes = fit.coefficients_.xs("height", level="term")
    assert (abs(slopes["estimate"] - 3) < 3 * slopes["standard_error"]).all()
    assert (slopes["standard_error"] < 0.3).all()
    typical = fit.parameters(table).median()
    assert typical["nugget"] < 0.2
    assert typical["sill"] == pytest.approx(1, rel=0.4)
    assert lsm.Lsm(covariates="height").fit(table, y).parameters(table)["nugget"].median() > 1


def test_smoothness_comes_from_the_data():
    X = np.random.default_rng(0).uniform(size=(400, 2))
    for nu in (0.5, 2.5):
        y = lsm.simulate(lsm.Matern(nu, sill=1, scale=0.15) + lsm.Nugget(1e-4), X, random_state=0)[0]
        assert lsm.Lsm().fit(X, y).parameters(X[:1])["nu"][0] == nu


def test_fixed_and_bounded_parameters_hold_everywhere():
    X, y = exponential_field(200)
    model = (
        lsm.Exponential(scale=(lsm.Free(high=0.05), 0.02), angle=30)
        + lsm.Gaussian(sill=0.1)
        + lsm.Nugget(0.2)
    )
    fit = lsm.Lsm(model).fit(X, y * np.exp(2 * X[:, 0]))
    table = fit.parameters(X)
    assert_allclose(table[["scale_minor", "angle", "nugget"]], [[0.02, 30, 0.2]] * 200)
    assert table["scale_major"].max() <= 0.05 * (1 + 1e-9)
    assert spread(table["sill"]) > 3
    assert_allclose(fit.parameters(X, structure=1)["sill"], 0.1)


def test_the_summary_compares_with_the_stationary_fit_out_of_sample():
    X, y = exponential_field(150)
    y *= np.exp(3 * X[:, 0])
    lines = dict(lsm.Lsm().fit(X, y).summary().lines)
    assert "a factor of" in lines["Local std"]
    assert "% better" in lines["Against stationary"]
    assert "150 rows held out" in lines["Against stationary"]


@pytest.mark.parametrize(
    ("file", "column", "crps", "peers_rmse"),
    [
        ("convospat_sim.csv", "z1", 0.4195, 0.724),
        ("us_precip_1997.csv", "log_precip", 0.1445, 0.264),
        ("jura.csv", "Cd", 0.4068, 0.716),
        ("swiss_rainfall.csv", "rainfall", 29.94, 55.9),
        ("argo_2016.csv.gz", "temp100", 0.575, 1.185),
    ],
)
def test_hold_out_accuracy(file, column, crps, peers_rmse):
    table = pd.read_csv(shared(f"data/{file}"))
    held_out = table["test"] == 1 if "test" in table else table["observed"] == 0
    fit = lsm.Lsm(coordinates=[0, 1], geometry="sphere" if "lon" in table else "plane")
    found = lsm.scores(
        table[column][held_out],
        fit.fit(table[~held_out], table[column][~held_out]).predict_distribution(table[held_out]),
    )
    assert found.crps <= crps
    assert found.rmse <= 1.04 * peers_rmse
    assert held_out.sum() <= 200 or 0.91 <= found.coverage <= 0.98
