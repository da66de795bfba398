"""Lattice kriging against LatticeKrig's answers and against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import lattice_oracle as dense
import lsm
from lsm import LatticeKriging
from support import exponential_field, reference


def check_reference(fit, expected, targets, std_tolerance=1e-9):
    levels = fit.levels_
    assert [list(level.shape) for level in levels] == expected["lattice_shape"]
    assert sum(len(level.nodes) for level in levels) == expected["n_basis"]
    assert_allclose([level.spacing for level in levels], expected["spacing"], rtol=1e-9)
    first = np.transpose([level.nodes[0] for level in levels])
    assert_allclose(first, np.reshape(expected["first_node"], first.shape), rtol=1e-9)
    assert_allclose(fit.coefficients_["estimate"], expected["d"], rtol=1e-9)
    assert_allclose(fit.sill_, expected["process_variance"], rtol=1e-9)
    assert_allclose(fit.nugget_**0.5, expected["noise_std"], rtol=1e-9)
    assert_allclose(fit.log_likelihood_, expected["profile_loglik"], rtol=1e-9)
    mean, std = fit.predict(targets, return_std=True, include_noise=False)
    assert_allclose(mean, expected["prediction"], rtol=1e-9)
    assert_allclose(std, expected["std"], rtol=std_tolerance)


def test_ozone_reference():
    expected, ozone = reference("latticekrig")["ozone"], lsm.datasets.ozone()
    with pytest.warns(lsm.LsmWarning, match="dropped"):
        fit = LatticeKriging(1, 16, center_weight=5, noise_ratio=1.5).fit(
            ozone[["lon", "lat"]], ozone["day16"]
        )
    check_reference(fit, expected, expected["targets"])


def test_colorado_reference():
    expected, table = reference("latticekrig")["colorado"], lsm.datasets.colorado().dropna()
    fit = LatticeKriging(3, 8, center_weight=4.5, level_weights=[4, 2, 1], noise_ratio=0.3)
    fit.set_params(covariates="elevation").fit(table[["lon", "lat", "elevation"]], table["temperature"])
    check_reference(fit, expected, np.c_[expected["targets"], expected["target_elevation"]])


def test_interval_reference():
    expected = reference("latticekrig_interval")
    fit = LatticeKriging(3, 6, nu=0.5, noise_ratio=0.05, normalize=False, domain=[0, 1])
    check_reference(fit.fit(expected["x"], expected["y"]), expected, expected["targets"], 1e-6)


GLOBE = [(-180, 180), (-90, 90)]
#: For each, the settings, the distance, and the coordinates that the trend is linear in.
SHAPES = {
    "interval": ({"domain": [(0, 1)], "nodes": 80}, cdist, slice(None)),
    "rectangle": ({"domain": [(0, 2), (0, 1)], "nodes": 10}, cdist, slice(None)),
    "box": ({"domain": [(0, 2), (0, 1), (0, 1)], "nodes": 5, "buffer": 1}, cdist, slice(None)),
    "ring": ({"domain": [(-180, 180), (0, 180)], "nodes": 11}, dense.round_the_ring, slice(1, None)),
    "cylinder": (
        {"domain": [(0, 360), (0, 100), (5, 65)], "nodes": 7, "buffer": 1, "axis_scales": [1, 1, 1]},
        dense.round_the_ring,
        slice(1, None),
    ),
    "sphere": ({"domain": GLOBE, "nodes": 11, "trend": "constant"}, dense.great_circle, slice(0)),
    "sphere, chordal": (
        {"domain": GLOBE, "nodes": 6, "trend": "constant", "distance": "chordal"},
        dense.chord,
        slice(0),
    ),
    "sphere, a patch": (
        {"domain": [(10, 20), (-10, 0)], "nodes": 6, "trend": "constant"},
        dense.great_circle,
        slice(0),
    ),
}


def wave(domain, count, seed=0):
    rng = np.random.default_rng(seed)
    low, high = np.transpose(domain)
    X = rng.uniform(low, high, (count, len(low)))
    return X, np.sin(3 * (X / (high - low)).sum(axis=1)) + 0.1 * rng.normal(size=count)


def dense_covariance(fit, points, distance=cdist):
    levels = [(level.nodes, level.spacing, level.center_weights) for level in fit.levels_]
    return dense.covariance(
        points, levels, fit.level_weights_, distance, normalize=fit.normalize, overlap=fit.overlap
    )


def linear(points):
    return np.c_[np.ones(len(points)), points]


VARIANTS = {
    "plain": {},
    "varying": {"center_weight": lambda nodes, level: 7.2 + level + np.sin(nodes.sum(axis=1))},
    "raw": {"normalize": False, "center_weight": [6.3, 6.1], "overlap": 1.8, "level_weights": [1, 3]},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_dense_kriging(shape, variant):
    settings, distance, axes = SHAPES[shape]
    points, values = wave(settings["domain"], 240)
    X, y, targets, weights = points[:200], values[:200], points[200:], np.linspace(0.5, 3, 200)
    fit = LatticeKriging(2, noise_ratio=0.1, geometry=shape.split(",")[0], **settings, **VARIANTS[variant])
    fit.fit(X, y, weights=weights)

    joint = dense_covariance(fit, points, distance)
    mean, errors, sill, log_likelihood = dense.krige(joint, linear(points[:, axes]), y, 0.1 / weights)
    found = fit.predict_distribution(targets, include_noise=False)
    assert_allclose(found.mean, mean, atol=1e-9)
    assert_allclose(found.std, np.sqrt(np.diag(errors)), rtol=1e-9)
    assert_allclose([fit.sill_, fit.log_likelihood_], [sill, log_likelihood], rtol=1e-9)
    assert_allclose(fit.covariance(targets, points), sill * joint[200:], atol=1e-9 * sill * joint.max())


def test_fronts_wider_than_a_tile():
    points, values = wave([(0, 1)] * 3, 130)
    fit = LatticeKriging(1, 11, noise_ratio=0.1, buffer=1, domain=[(0, 1)] * 3).fit(
        points[:100], values[:100]
    )
    mean, errors, _, log_likelihood = dense.krige(
        dense_covariance(fit, points), linear(points), values[:100], 0.1
    )
    found = fit.predict_distribution(points[100:], include_noise=False)
    assert_allclose([found.mean, found.std**2], [mean, np.diag(errors)], rtol=1e-8)
    assert_allclose(fit.log_likelihood_, log_likelihood, rtol=1e-9)


def test_the_globe_has_the_nodes_of_a_subdivided_icosahedron():
    fit = LatticeKriging(4, 2, geometry="sphere", noise_ratio=1).fit(*wave(GLOBE, 50))
    assert [level.shape for level in fit.levels_] == [(12,), (42,), (162,), (642,)]
    assert fit.center_weight_ == 1.01


def test_a_function_sets_the_centre_weight_by_place():
    X, y = exponential_field(80)
    fit = LatticeKriging(2, 9, center_weight=lambda nodes, _: np.where(nodes[:, 0] < 0.5, 4.05, 8)).fit(X, y)
    assert fit.parameters([[0.1, 0.5], [0.9, 0.5]], structure=1)["center_weight"].tolist() == [4.05, 8]
    west, east = np.diag(fit.covariance([[0.1, 0.3], [0.9, 0.3]], [[0.1, 0.7], [0.9, 0.7]])) / fit.sill_
    assert west > 2 * east
    again = LatticeKriging(2, 9, center_weight=fit.center_weight_).fit(X, y)
    assert_array_equal(again.predict(X), fit.predict(X))


def test_the_noise_ratio_maximises_the_likelihood():
    X, y = exponential_field(150)
    fit = LatticeKriging().fit(X, y)
    assert 300 <= np.prod(np.subtract(fit.levels_[-1].shape, 10)) <= 500
    joint = dense_covariance(fit, X)
    best = minimize_scalar(lambda t: -dense.krige(joint, linear(X), y, np.exp(t))[3], bounds=(-12, 5))
    assert fit.noise_ratio_ == pytest.approx(np.exp(best.x), rel=0.01)
    assert fit.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)
    bounded = LatticeKriging(noise_ratio=lsm.Free(low=5 * fit.noise_ratio_)).fit(X, y)
    assert 5 <= bounded.noise_ratio_ / fit.noise_ratio_ < 5.1


def test_the_centre_weight_and_nu_are_fitted_too():
    X = np.random.default_rng(1).uniform(size=(200, 1))
    source = LatticeKriging(3, 12, center_weight=2.5, nu=0.7, noise_ratio=1).fit(X, np.sin(9 * X[:, 0]))
    y = np.linalg.cholesky(dense_covariance(source, X) + 0.02 * np.eye(200)) @ np.random.default_rng(
        2
    ).normal(size=200)
    lattice = [(level.nodes, level.spacing) for level in source.levels_]

    def cost(point):
        levels = [(nodes, step, np.full(len(nodes), 2 + np.exp(point[0]))) for nodes, step in lattice]
        joint = dense.covariance(X, levels, 4.0 ** (-point[1] * np.arange(3)))
        return -dense.krige(joint, linear(X), y, np.exp(point[2]))[3]

    # This likelihood has two peaks. The default start climbs one, and a short range the other.
    for start, near in [(None, [-2.5, 0.1, -4]), (5, [1, 1, -4])]:
        fit = LatticeKriging(3, 12, center_weight=lsm.Free(start), nu=lsm.Free()).fit(X, y)
        best = minimize(cost, near, bounds=[(-9, 4), (0, 4), (-12, 5)])
        assert fit.log_likelihood_ == pytest.approx(-best.fun, abs=0.01)
        assert [fit.center_weight_, fit.nu_] == pytest.approx([2 + np.exp(best.x[0]), best.x[1]], abs=0.05)


@pytest.fixture(scope="module")
def weighted():
    X, y = exponential_field(90)
    weights = np.linspace(0.5, 2, 90)
    return LatticeKriging(2, 7, noise_ratio=0.05).fit(X, y, weights=weights), X, y, weights


def test_degrees_of_freedom_gcv_and_trend_errors(weighted):
    fit, X, y, weights = weighted
    inverse, terms = np.linalg.inv(dense_covariance(fit, X) + np.diag(0.05 / weights)), linear(X)
    trend_covariance = np.linalg.inv(terms.T @ inverse @ terms)
    residual_maker = (0.05 / weights)[:, None] * (
        inverse - inverse @ terms @ trend_covariance @ terms.T @ inverse
    )
    assert_allclose(fit.degrees_of_freedom_, 90 - np.trace(residual_maker), rtol=1e-9)
    expected = np.mean(weights * (residual_maker @ y) ** 2) / (np.trace(residual_maker) / 90) ** 2
    assert_allclose(fit.gcv_, expected, rtol=1e-9)
    assert_allclose(
        fit.coefficients_["standard_error"] ** 2, fit.sill_ * np.diag(trend_covariance), rtol=1e-9
    )


def test_cross_validation_equals_leaving_rows_out(weighted):
    fit, X, y, weights = weighted
    joint, single = dense_covariance(fit, X), fit.cross_validate().distribution
    for row in (0, 41, 89):
        order = np.r_[np.delete(np.arange(90), row), row]
        kept = order[:-1]
        mean, errors, sill, _ = dense.krige(
            joint[np.ix_(order, order)], linear(X[order]), y[kept], 0.05 / weights[kept]
        )
        variance = errors[0, 0] * fit.sill_ / sill
        assert_allclose(
            [single.mean[row], single.std[row] ** 2], [mean[0], variance + fit.nugget_ / weights[row]]
        )
        fold = fit.cross_validate([(kept, [row])]).distribution
        assert_allclose([fold.mean[0], fold.std[0] ** 2], [mean[0], variance + fit.nugget_])


def test_simulations_have_the_conditional_distribution(weighted):
    fit, X, y, weights = weighted
    targets = np.array([[0.5, 0.5], [0.53, 0.5], [0.1, 0.9], [1.2, 0.5], [1.25, 0.6]])
    points = np.r_[X, targets]
    mean, errors, *_ = dense.krige(dense_covariance(fit, points), linear(points), y, 0.05 / weights)
    for include_noise in (False, True):
        draws = fit.simulate(targets, 4000, include_noise=include_noise, random_state=1)
        root = np.linalg.cholesky(errors + include_noise * fit.nugget_ * np.eye(5))
        white = np.linalg.solve(root, (draws - mean).T)
        assert_allclose(white.mean(axis=1), 0, atol=0.06)
        assert_allclose(np.cov(white), np.eye(5), atol=0.08)
    assert_allclose(
        fit.simulate(targets[:2], 3, random_state=1), fit.simulate(targets, 40, random_state=1)[:3, :2]
    )


def test_components_are_the_trend_and_each_levels_share(weighted):
    fit, X, y, weights = weighted
    parts, trend = fit.predict_components(X), linear(X) @ fit.coefficients_["estimate"]
    pull = np.linalg.solve(dense_covariance(fit, X) + np.diag(0.05 / weights), y - trend)
    for index, level in enumerate(fit.levels_):
        nodes, spacing, center_weights = level.nodes, level.spacing, level.center_weights
        own = dense.covariance(X, [(nodes, spacing, center_weights)], [fit.level_weights_[index]])
        assert_allclose(parts[:, 1 + index], own @ pull, atol=1e-9)
    assert_allclose([parts[:, 0], fit.predict_trend(X)], [trend, trend], atol=1e-10)
    assert_allclose(parts.sum(axis=1), fit.predict(X), atol=1e-12)


def test_replicates_share_the_covariance_and_may_have_missing_values():
    points, _ = exponential_field(70)
    X, targets = points[:60], points[60:]
    Y = np.random.default_rng(3).normal(size=(60, 3)) + np.sin(5 * X[:, :1]) * [1, -2, 3]
    Y[:15, 1] = np.nan
    fit = LatticeKriging(2, 6, noise_ratio=0.3).fit(X, Y)
    mean, std = fit.predict(targets, return_std=True, include_noise=False)
    joint, squares, log_likelihood = dense_covariance(fit, points), 0, 0
    for column in range(3):
        rows = np.flatnonzero(~np.isnan(Y[:, column]))
        both = np.r_[rows, 60:70]
        alone, errors, sill, own = dense.krige(
            joint[np.ix_(both, both)], linear(points[both]), Y[rows, column], 0.3
        )
        assert_allclose([mean[:, column], std[:, column] ** 2], [alone, np.diag(errors) * fit.sill_ / sill])
        squares += len(rows) * sill
        log_likelihood += own + len(rows) / 2 * np.log(sill / fit.sill_)
    assert_allclose([fit.sill_, fit.log_likelihood_], [squares / 165, log_likelihood])
    draws = fit.simulate(targets, 500, random_state=0)
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.2
    assert abs(np.corrcoef(draws[:, 0, 0], draws[:, 0, 2])[0, 1]) < 0.2
    assert fit.predict_components(targets).shape == (10, 3, 3)


def test_a_known_mean_gives_simple_kriging():
    points, values = exponential_field(70)
    fit = LatticeKriging(2, 6, noise_ratio=0.1, trend=5).fit(points[:60], 5 + values[:60])
    mean, errors, *_ = dense.krige(dense_covariance(fit, points), np.empty((70, 0)), values[:60], 0.1)
    found = fit.predict_distribution(points[60:], include_noise=False)
    assert_allclose([found.mean, found.std**2], [5 + mean, np.diag(errors)])
    assert_allclose(fit.predict_trend(points), 5)
    assert_allclose(fit.simulate(points[60:], 200, random_state=0).mean(), found.mean.mean(), atol=0.1)
    assert "known mean 5" in fit.summary()


@pytest.mark.parametrize(("geometry", "seam"), [("ring", 0), ("cylinder", 0), ("sphere", 180)])
def test_no_seam(geometry, seam):
    domain = [(seam, seam + 360), (-60, 60), (1, 2)][: 3 if geometry == "cylinder" else 2]
    X, _ = wave(domain, 300)
    # These data jump at the seam, and the map must not.
    fit = LatticeKriging(2, geometry=geometry, noise_ratio=0.1).fit(X, X[:, 0] / 360)
    sides = [np.c_[np.full(20, seam + step), X[:20, 1:]] for step in (1e-7, -1e-7, 360 - 1e-7, 720 + 1e-7)]
    first, *others = (fit.predict(side, return_std=True) for side in sides)
    assert_allclose(others, [first] * 3, atol=1e-7)


def test_a_patch_is_fitted_as_well_at_a_pole_as_on_the_equator():
    rng = np.random.default_rng(0)
    patch = rng.uniform(-15, 15, (1500, 2))
    truth = np.sin(patch[:, 0] / 3) * np.cos(patch[:, 1] / 4)
    y = truth[:500] + 0.1 * rng.normal(size=500)
    errors = []
    for degrees in (0, 90, -90):
        x, east, up = Rotation.from_euler("y", degrees, degrees=True).apply(dense.unit_vectors(patch)).T
        places = np.degrees(np.c_[np.arctan2(east, x), np.arcsin(up)])
        fit = LatticeKriging(geometry="sphere").fit(places[:500], y)
        errors.append(np.sqrt(np.mean((fit.predict(places[500:]) - truth[500:]) ** 2)))
    assert errors[0] < 0.1
    assert errors[1:] == pytest.approx([errors[0]] * 2, rel=0.1)
