"""A lattice with known error variances, and its block means, against dense kriging."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import lattice_oracle
import lsm
from support import exponential_field

X, SURFACE = exponential_field(60, scale=0.4, nugget=0.1)
ERRORS = np.random.default_rng(1).uniform(0, 0.4, 60)
Y = 8 + SURFACE + np.random.default_rng(2).normal(0, np.sqrt(ERRORS))
TARGETS = np.random.default_rng(3).uniform(0.2, 0.8, size=(40, 2))


def lattice(**settings):
    return lsm.LatticeKriging(2, 4, buffer=2, **{"trend": "constant", "center_weight": 4.5} | settings)


def correlation(fit, points):
    levels = [(level.nodes, level.spacing, level.center_weights) for level in fit.levels_]
    return lattice_oracle.covariance(points, levels, fit.level_weights_)


@pytest.mark.parametrize(
    "settings", [{}, {"noise_ratio": 0.3}, {"nu": lsm.Free(), "center_weight": lsm.Free()}]
)
def test_known_errors_give_the_likeliest_dense_model(settings):
    fit = lattice(**settings).fit(X, Y, error_variance=ERRORS)
    joint = correlation(fit, np.r_[X, TARGETS])

    def likelihood(sill, nugget):
        covariance = sill * joint[:60, :60] + np.diag(nugget + ERRORS)
        weights = np.linalg.solve(covariance, np.ones(60))
        return multivariate_normal.logpdf(Y - weights @ Y / weights.sum(), cov=covariance)

    def cost(logs):
        sill, ratio = np.exp(logs)
        return -likelihood(sill, sill * settings.get("noise_ratio", ratio))

    assert fit.log_likelihood_ == pytest.approx(likelihood(fit.sill_, fit.nugget_))
    assert fit.log_likelihood_ == pytest.approx(-minimize(cost, [0, -1]).fun, abs=1e-3)
    mean, errors, factor, _ = lattice_oracle.krige(
        fit.sill_ * joint, np.ones((100, 1)), Y, fit.nugget_ + ERRORS
    )
    assert_allclose(
        fit.predict(TARGETS, return_std=True), [mean, np.sqrt(np.diag(errors) / factor + fit.nugget_)]
    )


def test_known_errors_do_not_depend_on_units():
    small, large = (lattice().fit(X, unit * Y, error_variance=unit**2 * ERRORS) for unit in (1e-6, 1e6))
    assert_allclose(1e12 * small.predict(TARGETS), large.predict(TARGETS), rtol=1e-4)


@pytest.mark.parametrize("noise", ["error_variance", "weights"])
def test_a_refit_keeps_the_kind_of_noise_even_after_saving(noise, tmp_path):
    given, estimator = ERRORS + 0.1, lattice(transform=lsm.BoxCox(0.5))
    estimator.fit(X, Y, **{noise: given}).save(tmp_path / "fit.lsm")
    found = lsm.load(tmp_path / "fit.lsm").cross_validate([(np.arange(50), np.arange(50, 60))], refit=True)
    expected = estimator.fit(X[:50], Y[:50], **{noise: given[:50]}).predict(X[50:], return_std=True)
    assert_allclose([found.mean, found.std], expected, rtol=1e-4)


def test_exact_does_not_go_with_known_errors():
    with pytest.raises(lsm.LsmError, match="leave one out"):
        lattice(exact=True).fit(X, Y, error_variance=ERRORS)


def test_block_means_equal_dense_kriging():
    fit, corners = lattice().fit(X, Y), 0.1 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    joint = correlation(fit, np.r_[X, (TARGETS[:, None] + corners).reshape(-1, 2)])
    mean, errors, *_ = lattice_oracle.krige(joint, np.ones((220, 1)), Y, fit.noise_ratio_)
    average = np.kron(np.eye(40), np.full(4, 0.25))
    expected = [average @ mean, np.sqrt(np.diag(average @ errors @ average.T))]
    assert_allclose(fit.predict(TARGETS, block=0.4, block_points=2, return_std=True), expected)
