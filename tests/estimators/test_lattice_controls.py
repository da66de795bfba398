"""A lattice's basis, level weights that vary, and generalised cross-validation, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import lattice_oracle as oracle
import lsm
from support import exponential_field

TARGETS = np.random.default_rng(1).uniform(0.1, 0.9, (20, 2))


def wendland(points, level):
    d = np.minimum(cdist(points, level.nodes) / (2.5 * level.spacing), 1)
    return (1 - d) ** 6 * (35 * d**2 + 18 * d + 3) / 3


def correlation(points, level):
    return oracle.covariance(points, [(level.nodes, level.spacing, level.center_weights)], [1])


def rough_in_the_east(nodes, level):
    return 1 if level == 0 else 0.02 + np.clip(nodes[:, 0], 0, 1)


def test_the_basis_is_wendlands_and_gives_the_surface():
    X, y = exponential_field(120)
    fit = lsm.LatticeKriging(2, 5, normalize=False, level_weights=[3, 1]).fit(X, np.c_[y, y**2])
    targets = np.r_[TARGETS, [[np.nan, 0]]]
    basis = fit.basis(targets)
    expected = [
        np.sqrt(share) * wendland(TARGETS, level)
        for share, level in zip([0.75, 0.25], fit.levels_, strict=True)
    ]
    assert_allclose(basis.toarray()[:-1], np.hstack(expected), atol=1e-12)
    assert not basis.toarray()[-1].any()
    assert_allclose((basis @ fit.basis_coefficients_)[:-1], fit.predict(TARGETS) - fit.predict_trend(TARGETS))


@pytest.mark.parametrize("geometry", ["plane", "sphere", "ring"])
def test_the_normalised_basis_gives_the_surface_without_covariates(geometry):
    X, y = exponential_field(120)
    table = np.c_[60 * X, np.cos(9 * X[:, 0])]
    fit = lsm.LatticeKriging(2, 6, geometry=geometry, covariates=[2]).fit(table, y)
    surface = fit.predict(table) - fit.predict_trend(table)
    assert_allclose(fit.basis(table[:, :2]) @ fit.basis_coefficients_, surface, atol=1e-10)


def test_level_weights_that_vary_against_dense_matrices(tmp_path):
    X, y = exponential_field(120)
    fit = lsm.LatticeKriging(2, 5, level_weights=rough_in_the_east, noise_ratio=0.1).fit(X, y)
    points, joint, (coarse, fine) = np.r_[X, TARGETS], 0, fit.levels_
    assert_allclose(fine.weights / coarse.weights[0], rough_in_the_east(fine.nodes, 1))
    assert_allclose(fit.level_weights_, [1 / 1.52, 0.52 / 1.52], atol=0.03)
    for level in fit.levels_:
        spread = np.sqrt(wendland(points, level) @ level.weights / wendland(points, level).sum(axis=1))
        joint = joint + np.outer(spread, spread) * correlation(points, level)
    mean, errors, sill, log_likelihood = oracle.krige(joint, np.c_[np.ones(140), points], y, 0.1)
    assert_allclose([fit.sill_, fit.log_likelihood_], [sill, log_likelihood], rtol=1e-8)
    assert_allclose(fit.covariance(TARGETS), sill * joint[120:, 120:], rtol=1e-7)
    fit.save(tmp_path / "model.lsm")
    loaded = lsm.load(tmp_path / "model.lsm")
    for each in (fit, loaded, lsm.LatticeKriging(**loaded.get_params()).fit(X, y)):
        found = each.predict(TARGETS, return_std=True, include_noise=False)
        assert_allclose(found, [mean, np.sqrt(np.diag(errors))], rtol=1e-7)
    west, east = fit.parameters([[0.1, 0.5], [0.9, 0.5]], structure=1)["sill"]
    assert east > 5 * west
    assert np.isfinite(fit.predict([[1.7, 0.5], [40, 0.5]], return_std=True)).all()


def test_even_weights_by_node_are_the_plain_ones():
    X, y = exponential_field(80)
    plain, by_node = (
        lsm.LatticeKriging(2, 5, level_weights=weights).fit(X, y)
        for weights in ([4, 1], lambda nodes, level: 4.0**-level)
    )
    targets = 4 * TARGETS - 1.5
    assert_allclose(
        by_node.predict(targets, return_std=True), plain.predict(targets, return_std=True), rtol=1e-7
    )


@pytest.mark.parametrize("is_weighted", [False, True])
def test_gcv_finds_the_minimum_of_the_dense_score(is_weighted):
    X, y = exponential_field(150, nugget=0.2)
    weights = 1 + 3 * X[:, 0] * is_weighted
    fit = lsm.LatticeKriging(2, 6, noise_ratio="gcv").fit(X, y, weights=weights)
    joint = sum(share * correlation(X, level) for share, level in zip([0.8, 0.2], fit.levels_, strict=True))
    terms = np.c_[np.ones(150), X]

    def score(log_ratio):
        noise = np.exp(log_ratio) / weights
        inverse = np.linalg.inv(joint + np.diag(noise))
        solved = inverse @ terms
        to_residuals = noise[:, None] * (inverse - solved @ np.linalg.solve(terms.T @ solved, solved.T))
        return 150 * weights @ (to_residuals @ y) ** 2 / np.trace(to_residuals) ** 2

    best = minimize_scalar(score, bounds=(-9, 3), method="bounded")
    assert fit.noise_ratio_ == pytest.approx(np.exp(best.x), rel=0.01)
    assert fit.gcv_ == pytest.approx(best.fun, rel=1e-6)
    other = lsm.LatticeKriging(2, 6, noise_ratio="gcv").fit(1e3 * X, 1e-5 * y, weights=weights)
    assert other.noise_ratio_ == pytest.approx(fit.noise_ratio_, rel=1e-5)


def test_gcv_follows_a_fit_of_the_other_parameters():
    X, y = exponential_field(100, nugget=0.2)
    by_likelihood, by_gcv = (
        lsm.LatticeKriging(2, 5, nu=lsm.Free(), noise_ratio=ratio).fit(X, y) for ratio in (None, "gcv")
    )
    assert by_gcv.nu_ == by_likelihood.nu_
    assert by_gcv.gcv_ < by_likelihood.gcv_


def test_gcv_warns_if_it_interpolates():
    X = np.linspace(0, 1, 30)[:, None]
    with pytest.warns(lsm.LsmWarning, match="lowest noise_ratio"):
        lsm.LatticeKriging(1, 30, noise_ratio="gcv").fit(X, np.sin(6 * X[:, 0]))


@pytest.mark.parametrize(
    ("settings", "errors", "message"),
    [
        ({"noise_ratio": "GCV"}, None, "must be one of 'gcv'"),
        ({"noise_ratio": "gcv"}, 0.1, "give weights instead"),
        ({"level_weights": lambda nodes, level: nodes[:, 0]}, None, "not negative at every node"),
        ({"level_weights": lambda nodes, level: 0}, None, "not zero"),
        ({"level_weights": [1, [1, 2]]}, None, "one for each of its"),
        ({"level_weights": rough_in_the_east, "nu": 1}, None, "only one of them"),
    ],
)
def test_bad_settings_are_refused(settings, errors, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.LatticeKriging(2, 4, **settings).fit(*exponential_field(30), error_variance=errors)
