"""Kriging fitted by likelihood, and the open variances of a given field."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import lsm
from likelihood_support import deviance, draw, exponential, least, linear

TRUTH = (2.0, 0.3, 0.1, 35.0, 0.2)
GIVEN = lsm.Exponential(sill=2, scale=(0.3, 0.1), angle=35) + lsm.Nugget(0.2)
OPEN = lsm.Exponential() + lsm.Nugget()


def field(n=120, seed=0, copies=None):
    X = np.random.default_rng(seed + 100).uniform(size=(n, 2))
    return X, 5 + draw(exponential(X, *TRUTH), seed, copies)


def ones(X):
    return np.ones((len(X), 1))


def matrix(model, X, geometry="plane"):
    return lsm._core.model.covariance_matrix(model._to_core(), X, geometry)


def test_a_given_model_with_a_known_mean_has_the_normal_density():
    X, y = field()
    expected = multivariate_normal(np.full(len(y), 4.5), exponential(X, *TRUTH)).logpdf(y)
    for method in ("ml", "reml"):
        fit = lsm.Kriging(GIVEN, method, trend=4.5).fit(X, y)
        assert fit.model_ == GIVEN
        assert [fit.log_likelihood_, fit.aic_, fit.bic_] == pytest.approx(expected * np.array([1, -2, -2]))


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_likelihood_with_replicates_missing_values_covariates_and_error_variances(method):
    X, y = field(copies=4)
    rng = np.random.default_rng(1)
    y[rng.uniform(size=y.shape) < [0, 0, 0.2, 0.3]] = np.nan
    table, errors = np.column_stack([X, 50 * rng.normal(size=len(X))]), rng.uniform(0, 0.3, len(X))
    fit = lsm.Kriging(GIVEN, method, trend="linear", covariates=[2]).fit(table, y, error_variance=errors)
    expected = deviance(exponential(X, *TRUTH) + np.diag(errors), y, linear(table), method == "reml")
    assert -2 * fit.log_likelihood_ == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_fit_reaches_scipys_minimum_and_reports_aic_and_bic(method):
    X, y = field()
    cost, best = least(lambda *p: deviance(exponential(X, *p), y, linear(X), method == "reml"), TRUTH)
    fit = lsm.Kriging(OPEN, method, trend="linear").fit(X, y)
    structure = fit.model_.structures[0]
    assert [structure.sill, *structure.scale, structure.angle, fit.model_.nugget] == pytest.approx(
        best, rel=0.01
    )
    assert -2 * fit.log_likelihood_ == pytest.approx(cost, abs=1e-4)
    assert fit.aic_ == pytest.approx(cost + 2 * 8, abs=1e-4)
    assert fit.bic_ == pytest.approx(cost + 8 * np.log(117 if method == "reml" else 120), abs=1e-4)
    assert f"AIC {fit.aic_:.2f}" in str(fit.summary())


def test_the_default_is_an_anisotropic_matern_whose_smoothness_is_found():
    X = np.random.default_rng(0).uniform(size=(150, 2))
    truth = lsm.Matern(sill=1, scale=(0.3, 0.1), angle=120, nu=1.4) + lsm.Nugget(0.01)
    found = lsm.Kriging(method="reml").fit(X, draw(matrix(truth, X), copies=30)).model_
    assert found.structures[0].nu == pytest.approx(1.4, rel=0.15)
    assert found.structures[0].scale == pytest.approx((0.3, 0.1), rel=0.15)
    assert found.structures[0].angle == pytest.approx(120, abs=2)
    assert found.nugget == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(
    ("truth", "model", "size", "geometry"),
    [
        (lsm.Exponential(sill=1, scale=0.1), OPEN, [1], "plane"),
        (lsm.Exponential(sill=1, scale=(0.6, 0.3, 0.1), angle=(40, 20, 70)), OPEN, [1, 1, 1], "plane"),
        (lsm.Exponential(sill=1, scale=(400, 300, 2), angle=0), OPEN, [1000, 1000, 10], "plane"),
        (lsm.Exponential(sill=1, scale=(2000, 600), angle=25), OPEN, [60, 60], "sphere"),
        (lsm.Spherical(sill=1, scale=2000), lsm.Spherical() + lsm.Nugget(), [60, 60], "sphere"),
        (lsm.Spherical(sill=1, scale=(0.5, 0.2), angle=80), lsm.Spherical() + lsm.Nugget(), [1, 1], "plane"),
        (lsm.Gaussian(sill=1, scale=0.3), lsm.Gaussian() + lsm.Nugget(), [1, 1], "plane"),
        (lsm.Stable(sill=1, scale=0.3, power=1.5), lsm.Stable() + lsm.Nugget(), [1, 1], "plane"),
        (
            lsm.Gaussian(sill=1, scale=0.05) + lsm.Exponential(sill=2, scale=0.5),
            lsm.Gaussian(scale=lsm.Free()) + lsm.Exponential(scale=lsm.Free()) + lsm.Nugget(),
            [1, 1],
            "plane",
        ),
    ],
)
@pytest.mark.parametrize("nugget", [1e-6, 0.1])
def test_the_fit_is_a_little_likelier_than_the_truth(truth, model, size, geometry, nugget):
    X = np.random.default_rng(2).uniform(size=(130, len(size))) * size
    covariance = matrix(truth + lsm.Nugget(nugget), X, geometry)
    y = draw(covariance, copies=5)
    fit = lsm.Kriging(model, "reml", geometry=geometry).fit(X, y)
    assert -2 * fit.log_likelihood_ == pytest.approx(
        deviance(matrix(fit.model_, X, geometry), y, ones(X)), abs=1e-3
    )
    # Twice the log-likelihood ratio is chi-squared, with at most eight degrees of freedom.
    assert 0 < deviance(covariance, y, ones(X)) + 2 * fit.log_likelihood_ < 26


def test_a_power_variogram_has_the_likelihood_of_its_contrasts():
    X, y = field(80)
    contrasts = null_space(ones(X).T)

    def cost(sill, power, nugget):
        covariance = contrasts.T @ (nugget * np.eye(80) - sill * cdist(X, X) ** power) @ contrasts
        return np.log(80) - 2 * multivariate_normal(cov=covariance).logpdf(contrasts.T @ y)

    fit = lsm.Kriging(lsm.Power(scale=1, power=0.7) + lsm.Nugget(), "reml").fit(X, y)
    assert -2 * fit.log_likelihood_ == pytest.approx(
        least(lambda s, n: cost(s, 0.7, n), [2, 0.2])[0], abs=1e-3
    )
    for settings in ({"method": "ml"}, {"method": "reml", "trend": 0.0}):
        with pytest.raises(lsm.LsmError, match="no covariance"):
            lsm.Kriging(lsm.Linear(), **settings).fit(X, y)


def test_fixed_values_and_bounds_are_kept():
    X, y = field()
    fit = lsm.Kriging(lsm.Exponential(sill=1.5, scale=lsm.Free(high=0.05)) + lsm.Nugget(0.3), "ml").fit(X, y)
    assert fit.model_ == lsm.Exponential(sill=1.5, scale=0.05) + lsm.Nugget(0.3)
    assert "scale high" in str(fit.summary())


def test_a_smooth_surface_gets_no_nugget_and_white_noise_gets_its_variance():
    X, y = field()
    assert lsm.Kriging(OPEN, "reml").fit(X, np.sin(5 * X).sum(axis=1)).model_.nugget == 0
    assert lsm.Kriging(lsm.Nugget(), "reml").fit(X, y).model_.nugget == pytest.approx(y.var(ddof=1), rel=1e-3)


def test_repeated_sites_are_averaged_if_there_is_no_nugget():
    X, y = field(60)
    with pytest.warns(lsm.LsmWarning, match="averaged"):
        twice = lsm.Kriging(lsm.Exponential(), "reml").fit(np.vstack([X, X]), np.concatenate([y - 1, y + 1]))
    assert twice.log_likelihood_ == pytest.approx(
        lsm.Kriging(lsm.Exponential(), "reml").fit(X, y).log_likelihood_
    )


def test_points_on_a_line_get_one_scale():
    X, y = field()
    assert np.isscalar(lsm.Kriging(OPEN, "reml").fit(X[:, :1] * [1, 2], y).model_.structures[0].scale)


def test_units_row_order_and_threads_do_not_matter():
    X, y = field(150)
    expected = lsm.Kriging(OPEN, "reml", n_jobs=1).fit(X, y)
    assert lsm.Kriging(OPEN, "reml", n_jobs=3).fit(X[::-1], y[::-1]).model_ == expected.model_
    moved = lsm.Kriging(OPEN, "reml").fit(1e6 * X + 1e7, 1e-6 * y)
    assert 1e6 * moved.predict(1e6 * X[:9] + 1e7 + 1e4) == pytest.approx(
        expected.predict(X[:9] + 0.01), rel=1e-7
    )


def test_many_points_use_neighbours_and_come_close_to_the_exact_likelihood():
    X, y = field(2100)
    fit = lsm.Kriging(OPEN, "reml").fit(X, y)
    exact = deviance(matrix(fit.model_, X), y, ones(X))
    assert "30 neighbours" in str(fit.summary())
    assert exact < deviance(exponential(X, *TRUTH), y, ones(X))
    assert -2 * fit.log_likelihood_ == pytest.approx(exact, abs=5)
    assert fit.coefficients_["standard_error"].iloc[0] > 0
    assert -2 * lsm.Kriging(fit.model_, "reml", neighbors="all").fit(X, y).log_likelihood_ == pytest.approx(
        exact
    )


@pytest.mark.parametrize(("sill", "nugget"), [(None, None), (None, 0.3), (1.5, None)])
def test_a_fields_open_variances_are_fitted_by_reml(sill, nugget):
    X, y = field()

    def make(model):
        return lsm.ParameterField.from_anchors(
            [[0, 0], [1, 1]], model, scale=[[0.3, 0.1], [0.1, 0.2]], angle=30
        )

    unit = make(lsm.Exponential(sill=1)).covariance(X)
    best = least(
        lambda s, n: deviance((sill or s) * unit + (nugget or n) * np.eye(120), y, ones(X)), [2, 0.2]
    )[1]
    found = lsm.Lsm(method=make(lsm.Exponential(sill=sill) + lsm.Nugget(nugget))).fit(X, y).parameters(X[:1])
    assert found[["sill", "nugget"]].to_numpy()[0] == pytest.approx(
        [sill or best[0], nugget or best[1]], rel=2e-3
    )
