"""The kriging engine against gstat and against the bordered system in NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import lsm
from support import exponential_field, krige, reference, with_kriging_settings

pytestmark = pytest.mark.filterwarnings("error")

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
SPHERICAL = lsm.Spherical(sill=0.59, scale=900) + lsm.Nugget(0.05)
NEIGHBORS = pytest.mark.parametrize("neighbors", ["all", 13])


def exponential(first, second):
    return np.exp(-cdist(first, second) / 0.2)


def columns(places, trend):
    products = [places[:, i] * places[:, j] for i in range(places.shape[1]) for j in range(i + 1)]
    terms = {"constant": [], "linear": [*places.T], "quadratic": [*places.T, *products]}
    return np.column_stack([np.ones(len(places)), *terms[trend]]) if trend in terms else places[:, :0]


def targets_like(X, count=21):
    return np.random.default_rng(9).uniform(size=(count, X.shape[1]))


def expected(
    X, y, targets, *, between=exponential, noise=0.05, trend="constant", neighbors="all", search=None
):
    """The mean and the surface's variance, one target at a time."""
    mean, found = trend if isinstance(trend, float) else 0.0, []
    covariance = between(X, X) + np.diag(np.broadcast_to(noise, len(X)))
    for target in targets[:, None]:
        distances = cdist(*(X, target) if search is None else (X @ search, target @ search))[:, 0]
        rows = distances.argsort()[: None if neighbors == "all" else neighbors]
        system = covariance[np.ix_(rows, rows)], between(X[rows], target), between(target, target)[0]
        found.append(krige(*system, y[rows] - mean, columns(X[rows], trend), columns(target, trend)))
    return np.squeeze(found, 2).T + np.array([[mean], [0]])


def assert_prediction(fit, targets, wanted, tolerance=1e-9, **options):
    mean, std = fit.predict(targets, return_std=True, include_noise=False, **options)
    np.testing.assert_allclose([mean, std**2], wanted, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(fit.predict(targets, **options), mean, rtol=1e-12, atol=1e-12)


GSTAT = {
    "ordinary": lsm.Kriging(SPHERICAL),
    "simple_mean_5.9": lsm.Kriging(SPHERICAL, trend=5.9),
    "universal_xy": lsm.Kriging(SPHERICAL, trend="linear"),
    "nearest_20": lsm.Kriging(SPHERICAL, neighbors=20),
    "leave_one_out": lsm.Kriging(SPHERICAL),
    "drift_sqrt_dist": lsm.Kriging(
        lsm.Exponential(sill=0.15, scale=300) + lsm.Nugget(0.05), covariates="root"
    ),
    "anisotropic": lsm.Kriging(lsm.Exponential(sill=0.6, scale=(500, 200), angle=60) + lsm.Nugget(0.05)),
    "matern_1.3": lsm.Kriging(lsm.Matern(sill=0.6, scale=200 * 2.6**0.5, nu=1.3) + lsm.Nugget(0.05)),
}


@pytest.mark.parametrize("key", GSTAT)
def test_meuse_matches_gstat(key):
    meuse, gstat = lsm.datasets.meuse(), reference("gstat_meuse")
    data, targets = (
        table.assign(root=np.sqrt(table["dist"])) for table in (meuse, pd.DataFrame(gstat["targets"]))
    )
    fit = GSTAT[key].set_params(coordinates=["x", "y"]).fit(data, np.log(meuse["zinc"]))
    found = fit.cross_validate() if key == "leave_one_out" else fit.predict_distribution(targets)
    np.testing.assert_allclose(found.mean, gstat[key]["prediction"], rtol=1e-9)
    np.testing.assert_allclose(found.std**2, gstat[key]["variance"], rtol=1e-9)


@NEIGHBORS
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("trend", [0.7, "constant", "linear", "quadratic"])
def test_each_trend_in_each_dimension(trend, dimension, neighbors):
    X, y = exponential_field(70, dimension=dimension)
    fit, targets = lsm.Kriging(MODEL, trend=trend, neighbors=neighbors).fit(X, y), targets_like(X)
    assert_prediction(fit, targets, expected(X, y, targets, trend=trend, neighbors=neighbors), 1e-8)


@pytest.mark.parametrize("size", [1, 2, 5, 6, 7, 23, 24, 25, 49, 97, 245, 600, 601, 1003])
def test_sizes_on_either_side_of_the_solvers_blocks(size):
    X, y = exponential_field(size)
    values = y[:, None] + np.random.default_rng(1).normal(size=(size, 7))
    targets, covariance = targets_like(X, 131), exponential(X, X) + 0.05 * np.eye(size)
    wanted = krige(covariance, exponential(X, targets), 1.05, values, np.ones((size, 1)), np.ones((131, 1)))
    mean, std = lsm.Kriging(MODEL).fit(X, values).predict(targets, return_std=True)
    np.testing.assert_allclose(mean, wanted[0], atol=1e-10)
    np.testing.assert_allclose(std[:, 6] ** 2, wanted[1], atol=1e-10)


def test_coefficients_are_generalised_least_squares_in_the_datas_units():
    X, y = exponential_field(80)
    table = pd.DataFrame({"x": 5 + X[:, 0], "y": X[:, 1] - 2, "height": 40 * np.sin(9 * X[:, 0])})
    fit = lsm.Kriging(MODEL, trend="linear", covariates="height").fit(table, y)
    design = np.column_stack([np.ones(80), table])
    weighted = np.linalg.solve(exponential(X, X) + 0.05 * np.eye(80), design)
    covariance = np.linalg.inv(design.T @ weighted)
    beta = covariance @ weighted.T @ y
    assert list(fit.coefficients_.index) == ["constant", "x", "y", "height"]
    np.testing.assert_allclose(
        fit.coefficients_, np.column_stack([beta, np.sqrt(np.diag(covariance))]), rtol=1e-9
    )
    np.testing.assert_allclose(fit.predict_trend(table), design @ beta, atol=1e-10)


@pytest.mark.parametrize("mode", ["LocalConstant", "Global"])
def test_a_trend_from_all_data_with_a_moving_neighbourhood(mode):
    """Methods ask for these modes. With 25 points, the nearest-neighbour estimate of β is exact."""
    X, y = exponential_field(25)
    fit, targets = lsm.Kriging(MODEL, trend="linear", neighbors=8).fit(X, y), targets_like(X)
    fit = with_kriging_settings(fit, trend_estimate=mode)
    design, covariance = columns(X, "linear"), exponential(X, X) + 0.05 * np.eye(25)
    weighted = np.linalg.solve(covariance, design) if mode == "Global" else design
    spread = np.linalg.inv(design.T @ weighted)
    beta = spread @ weighted.T @ y
    settings = {"trend": 0.0 if mode == "Global" else "constant", "neighbors": 8}
    wanted = expected(X, y - design @ beta, targets, **settings)
    wanted[0] += columns(targets, "linear") @ beta
    if mode == "Global":
        left = columns(targets, "linear").T - [expected(X, term, targets, **settings)[0] for term in design.T]
        wanted[1] += np.einsum("it,ij,jt->t", left, spread, left)
    assert_prediction(fit, targets, wanted)


def test_neighbours_are_nearest_under_the_anisotropy_and_structures_add():
    X, y = exponential_field(150)
    turn = np.radians(25)
    search = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) / [0.4, 0.1]
    model = lsm.Exponential(sill=1, scale=(0.4, 0.1), angle=25) + lsm.Gaussian(
        sill=0.5, scale=(np.inf, 2), angle=0
    )

    def between(a, b):
        return np.exp(-cdist(a @ search, b @ search)) + 0.5 * np.exp(-((cdist(a[:, 1:], b[:, 1:]) / 2) ** 2))

    wanted = expected(X, y, targets_like(X), between=between, noise=0, neighbors=10, search=search)
    assert_prediction(lsm.Kriging(model, neighbors=10).fit(X, y), targets_like(X), wanted)


@NEIGHBORS
def test_blocks_average_the_covariances_and_the_trend(neighbors):
    X, y = exponential_field(60)
    offsets = (np.indices((3, 3)).reshape(2, -1).T - 1) / 3 * [0.2, 0.1]
    wanted = []
    for target in targets_like(X):
        rows = cdist(X, [target])[:, 0].argsort()[: None if neighbors == "all" else neighbors]
        near, block = X[rows], target + offsets
        covariance, cross = exponential(near, near) + 0.05 * np.eye(len(rows)), exponential(near, block)
        terms = columns(near, "quadratic"), columns(block, "quadratic").mean(axis=0, keepdims=True)
        wanted.append(
            krige(
                covariance,
                cross.mean(axis=1, keepdims=True),
                exponential(block, block).mean(),
                y[rows],
                *terms,
            )
        )
    fit, options = (
        lsm.Kriging(MODEL, trend="quadratic", neighbors=neighbors).fit(X, y),
        {"block": (0.2, 0.1), "block_points": 3},
    )
    assert_prediction(fit, targets_like(X), np.squeeze(wanted).T, **options)
    np.testing.assert_allclose(
        fit.predict_distribution(targets_like(X), **options).std ** 2, np.squeeze(wanted)[:, 1]
    )


@NEIGHBORS
def test_error_variances_add_to_the_diagonal_but_not_to_new_observations(neighbors):
    X, y = exponential_field(60)
    errors, targets = np.linspace(0, 1, 60), targets_like(X)
    fit = lsm.Kriging(MODEL, neighbors=neighbors).fit(X, y, error_variance=errors)
    wanted = expected(X, y, targets, noise=0.05 + errors, neighbors=neighbors)
    assert_prediction(fit, targets, wanted)
    np.testing.assert_allclose(fit.predict_distribution(targets).std ** 2, wanted[1] + 0.05)


@NEIGHBORS
def test_exact_returns_data_with_no_error_variance_and_changes_nothing_else(neighbors):
    X, y = exponential_field(60)
    errors, targets = 0.1 * (np.arange(60) == 0), np.vstack([X[:5], X[:5] + 1e-9])
    fit = lsm.Kriging(MODEL, exact=True, neighbors=neighbors).fit(X, y, error_variance=errors)
    wanted = expected(X, y, targets, noise=0.05 + errors, neighbors=neighbors)
    wanted[0, 1:5], wanted[1, 1:5] = y[1:5], 0
    assert_prediction(fit, targets, wanted)
    assert not fit.predict_distribution(X[1:]).std.any()


@NEIGHBORS
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("power", [0.3, 1.0, 1.9])
def test_models_with_no_covariance_solve_the_variogram_system(power, dimension, neighbors):
    X, y = exponential_field(50, dimension=dimension)
    model = lsm.Linear(sill=2, scale=0.5) if power == 1 else lsm.Power(sill=2, scale=0.5, power=power)
    targets = np.vstack([targets_like(X), np.full((1, dimension), 30.0)])
    wanted = expected(
        X, y, targets, between=lambda a, b: -2 * (cdist(a, b) / 0.5) ** power, neighbors=neighbors
    )
    assert_prediction(
        lsm.Kriging(model + lsm.Nugget(0.05), neighbors=neighbors).fit(X, y), targets, wanted, 1e-8
    )


@NEIGHBORS
def test_the_sphere_uses_chords_wherever_the_date_line_is(neighbors):
    X, y = exponential_field(70)
    places = np.vstack([X, targets_like(X), [[0.3, 1.0]]]) * [120, 50] + [120, 40]
    east, north = np.radians(places.T)
    unit = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    wanted = expected(unit[:70], y, unit[70:], neighbors=neighbors)
    model = lsm.Exponential(sill=1, scale=0.2 * 6371.0088) + lsm.Nugget(0.05)
    for shift in (0, -150):
        moved = np.column_stack([(places[:, 0] + shift + 180) % 360 - 180, places[:, 1]])
        assert_prediction(
            lsm.Kriging(model, geometry="sphere", neighbors=neighbors).fit(moved[:70], y), moved[70:], wanted
        )


@NEIGHBORS
def test_replicates_with_missing_values_are_kriged_each_from_its_own_rows(neighbors):
    X, y = exponential_field(60)
    values = np.column_stack([y, np.where(X[:, 0] < 0.4, np.nan, 2 * y), 3 - y])
    fit = lsm.Kriging(MODEL, trend="linear", neighbors=neighbors).fit(X, values)
    mean, std = fit.predict(targets_like(X), return_std=True, include_noise=False)
    for column, known in enumerate(~np.isnan(values.T)):
        wanted = expected(
            X[known], values[known, column], targets_like(X), trend="linear", neighbors=neighbors
        )
        np.testing.assert_allclose([mean[:, column], std[:, column] ** 2], wanted, rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(np.isnan(fit.cross_validate().mean), np.isnan(values))


def varying(places):
    scales = np.column_stack([0.1 + 0.3 * places[:, 1], 0.05 + 0.1 * places[:, 0]])
    return {
        "sill": 1 + places[:, 0],
        "scale": scales,
        "angle": 100 * places[:, 0],
        "nugget": 0.02 + 0.1 * places[:, 1],
    }


FIELD = lsm.ParameterField.from_function(varying, lsm.Exponential())


def matrices(places):
    local = varying(places)
    sine, cosine = np.sin(np.radians(local["angle"])), np.cos(np.radians(local["angle"]))
    roots = np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), 2, 0) * local["scale"][:, None]
    return roots @ roots.transpose(0, 2, 1)


def paciorek(first, second):
    mean, lags = (matrices(first)[:, None] + matrices(second)) / 2, first[:, None] - second
    squares = np.einsum("abi,abij,abj->ab", lags, np.linalg.inv(mean), lags)
    sizes = [
        np.sqrt(varying(each)["sill"]) * np.linalg.det(matrices(each)) ** 0.25 for each in (first, second)
    ]
    return np.outer(*sizes) / np.sqrt(np.linalg.det(mean)) * np.exp(-np.sqrt(squares))


@NEIGHBORS
def test_non_stationary_kriging(neighbors):
    X, y = exponential_field(70)
    fit, targets = lsm.Lsm(method=FIELD, trend="linear", neighbors=neighbors).fit(X, y), targets_like(X)
    # Neighbours are sought under the mean logarithm of the data's matrices.
    values, vectors = np.linalg.eigh(matrices(X))
    values, vectors = np.linalg.eigh(np.einsum("nik,nk,njk->ij", vectors, np.log(values), vectors) / len(X))
    settings = {"trend": "linear", "neighbors": neighbors, "search": vectors * np.exp(-values / 2)}
    wanted = expected(X, y, targets, between=paciorek, noise=varying(X)["nugget"], **settings)
    assert_prediction(fit, targets, wanted)
    np.testing.assert_allclose(
        fit.predict_distribution(targets).std ** 2, wanted[1] + varying(targets)["nugget"]
    )


def local_prediction(X, y, targets, radius, neighbors):
    """Each place's mean, and then its prediction, under its own stationary covariance."""

    def under(place):
        local, root = varying(place), np.linalg.cholesky(np.linalg.inv(matrices(place)[0]))
        return {
            "between": lambda a, b: local["sill"] * np.exp(-cdist(a @ root, b @ root)),
            "noise": local["nugget"],
        }

    def mean(place):
        distances, own = cdist(X, place)[:, 0], under(place)
        rows = distances < radius if distances.min() < radius else distances.argsort()[:5]
        covariance = own["between"](X[rows], X[rows])
        weights = np.linalg.solve(
            covariance + own["noise"] * np.eye(len(covariance)), np.ones(len(covariance))
        )
        return weights @ y[rows] / weights.sum()

    residuals = y - [mean(place) for place in X[:, None]]
    return np.hstack(
        [
            expected(X, residuals, place, trend=0.0, neighbors=neighbors, **under(place))
            + np.array([[mean(place)], [0]])
            for place in targets[:, None]
        ]
    )


@NEIGHBORS
def test_the_local_predictor_and_its_leave_one_out(neighbors):
    X, y = exponential_field(45)
    fit = lsm.Lsm(method=FIELD, trend="local", neighbors=neighbors).fit(X, y)
    radius, targets = np.linalg.norm(np.ptp(X, axis=0)) / 7, np.vstack([targets_like(X), [[2.0, 2.0]]])
    assert_prediction(fit, targets, local_prediction(X, y, targets, radius, neighbors))
    result = fit.cross_validate()
    wanted = np.hstack(
        [local_prediction(np.delete(X, i, 0), np.delete(y, i), X[[i]], radius, neighbors) for i in range(45)]
    )
    np.testing.assert_allclose([result.mean, result.std**2 - varying(X)["nugget"]], wanted, atol=1e-9)


@NEIGHBORS
@pytest.mark.parametrize("trend", [0.7, "constant", "linear"])
def test_leave_one_out_equals_kriging_without_each_row(trend, neighbors):
    X, y = exponential_field(110)
    errors = np.linspace(0, 0.2, 110)
    result = (
        lsm.Kriging(MODEL, trend=trend, neighbors=neighbors).fit(X, y, error_variance=errors).cross_validate()
    )
    for row in range(0, 110, 3):
        kept = np.arange(110) != row
        mean, variance = expected(
            X[kept], y[kept], X[[row]], noise=0.05 + errors[kept], trend=trend, neighbors=neighbors
        )[:, 0]
        assert (result.mean[row], result.std[row] ** 2) == pytest.approx(
            (mean, variance + 0.05 + errors[row]), abs=1e-9
        )
