"""Trans-Gaussian kriging."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.spatial.distance import cdist
from scipy.special import boxcox, inv_boxcox
from sklearn.base import clone

import lsm
from lsm._models.box_cox import strong_skewness
from support import exponential_field, reference

MEUSE = lsm.datasets.meuse()
SITES, ZINC = MEUSE[["x", "y"]], MEUSE["zinc"]
GRID = lsm.datasets.meuse_grid()[["x", "y"]]
MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
OPEN = lsm.Exponential(scale=lsm.Free()) + lsm.Nugget()
TARGETS = np.array([[0.3, 0.4], [0.9, 0.1], [3.0, 3.0]])


def skewed(n=60, lmbda=0.3, seed=0):
    X, y = exponential_field(n, seed=seed)
    return X, inv_boxcox(y + 2, lmbda)


def test_second_order_correction_agrees_with_gstat():
    expected = reference("gstat_meuse")["box_cox_0.5"]
    model = lsm.Spherical(sill=60, scale=900) + lsm.Nugget(5)
    fit = lsm.Kriging(model, transform=lsm.BoxCox(0.5, bias="taylor")).fit(SITES, ZINC)
    distribution = fit.predict_distribution(GRID[::31])
    assert_allclose(distribution.mean, expected["prediction"], rtol=1e-9)
    assert_allclose(fit.predict(GRID[::31]), expected["prediction"], rtol=1e-9)
    assert_allclose(distribution.std**2, expected["variance"], rtol=1e-9)
    low, median = boxcox(distribution.quantile([stats.norm.cdf(-1), 0.5]), 0.5)
    assert_allclose(median, expected["y_prediction"], rtol=1e-9)
    assert_allclose((median - low) ** 2, expected["y_variance"], rtol=1e-9)


@pytest.mark.parametrize("lmbda", [0, 1e-9, 0.1, 0.5, 1, 2])
def test_moments_and_score_agree_with_integration(lmbda):
    X, y = exponential_field(40)
    z = np.exp(y)
    normal = lsm.Kriging(MODEL).fit(X, boxcox(z, lmbda)).predict(TARGETS, return_std=True)
    distribution = lsm.Kriging(MODEL, transform=lsm.BoxCox(lmbda)).fit(X, z).predict_distribution(TARGETS)
    for row, law in enumerate(map(stats.norm, *normal)):

        def below(value, law=law):
            return law.cdf(boxcox(value, lmbda))

        mean, square = (
            integrate.quad(lambda v, k=k, law=law: k * v ** (k - 1) * law.sf(boxcox(v, lmbda)), 0, np.inf)[0]
            for k in (1, 2)
        )
        assert_allclose(
            [distribution.mean[row], distribution.std[row]], [mean, np.sqrt(square - mean**2)], rtol=1e-6
        )
        left = integrate.quad(lambda v: below(v) ** 2, 0, 1.5)[0]
        right = integrate.quad(lambda v: (1 - below(v)) ** 2, 1.5, np.inf)[0]
        observed = np.where(np.arange(3) == row, 1.5, np.nan)
        assert lsm.scores(observed, distribution).crps == pytest.approx(left + right, rel=1e-6)
        assert_allclose(distribution.cdf([[-1], [0], [2]])[:, row], [0, below(0), below(2)], atol=1e-9)
        assert distribution.exceedance(2)[row] == pytest.approx(1 - below(2))
    mass = integrate.quad_vec(lambda log: distribution.pdf(np.exp(log)) * np.exp(log), -40, 12, points=[0])[0]
    assert_allclose(mass + distribution.cdf(0), 1, atol=1e-7)
    assert (distribution.quantile([0, 1e-6]) >= 0).all()


@pytest.mark.parametrize(("method", "model"), [("ml", OPEN), ("reml", OPEN), ("reml", MODEL)])
def test_lambda_maximises_the_joint_likelihood(method, model):
    X, z = skewed(80)
    distances, restricted = cdist(X, X), method == "reml"

    def cost(point):
        sill, scale, nugget = np.exp(point[1:]) if model is OPEN else (1, 0.2, 0.05)
        covariance = sill * np.exp(-distances / scale) + nugget * np.eye(80)
        y, precision = boxcox(z, point[0]), np.linalg.inv(covariance)
        y = y - (precision @ y).sum() / precision.sum()
        deviance = np.linalg.slogdet(covariance)[1] + y @ precision @ y + restricted * np.log(precision.sum())
        return deviance / 2 - (1 - restricted / 80) * (point[0] - 1) * np.log(z).sum()

    best = optimize.minimize(cost, [0.3, 0, -1.6, -3], method="L-BFGS-B").x[0]
    fit = lsm.Kriging(model, method, transform=lsm.BoxCox()).fit(X, z)
    assert 0.05 < best < 1
    assert fit.lmbda_ == pytest.approx(best, abs=4e-3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_change_nothing(factor):
    X, z = skewed(lmbda=0.0)
    estimator = lsm.Kriging(OPEN, "reml", transform=lsm.BoxCox(lsm.Free(low=1.5)))
    first, second = clone(estimator).fit(X, z), clone(estimator).fit(X + 1e3, z * factor)
    assert first.lmbda_ == second.lmbda_ == 1.5
    expected = factor * np.array(first.predict(TARGETS, return_std=True))
    assert_allclose(second.predict(TARGETS + 1e3, return_std=True), expected, rtol=1e-4)


def test_every_result_is_in_the_units_of_the_data():
    X, z = skewed()
    errors = np.linspace(0, 0.5, 60)
    fit = lsm.Kriging(MODEL, trend="linear", transform=lsm.BoxCox(0.2, 3)).fit(
        X, z - 3, error_variance=errors
    )
    plain = lsm.Kriging(MODEL, trend="linear").fit(X, boxcox(z, 0.2), error_variance=errors * z**-1.6)
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.coefficients_, plain.coefficients_)
    for result in (
        lambda fit: fit.predict_trend(TARGETS),
        lambda fit: fit.simulate(TARGETS[:2], 4, random_state=1),
        lambda fit: fit.cross_validate().distribution.median,
        lambda fit: fit.cross_validate(3).distribution.median,
    ):
        assert_allclose(result(fit), inv_boxcox(result(plain), 0.2) - 3)
    cell = fit.grid(spacing=0.3).isel(x=0, y=0)
    assert_allclose([cell["mean"], cell["std"]], np.ravel(fit.predict([[cell.x, cell.y]], return_std=True)))
    assert "λ = 0.2 after a shift of 3" in fit.summary()


@pytest.mark.parametrize("trend", ["auto", 4.0])
def test_a_lattice_takes_the_transform(trend):
    X, z = skewed()
    weights = np.linspace(1, 3, 60)
    fit = lsm.LatticeKriging(2, 5, noise_ratio=0.1, trend=trend, transform=lsm.BoxCox()).fit(
        X, z, weights=weights
    )
    assert 0 < fit.lmbda_ < 0.7
    plain = clone(fit).set_params(
        transform=None, trend=trend if trend == "auto" else boxcox(trend, fit.lmbda_)
    )
    plain.fit(X, boxcox(z, fit.lmbda_), weights=weights)
    assert_allclose(fit.coefficients_, plain.coefficients_)
    assert_allclose(fit.predict(TARGETS), fit.predict_distribution(TARGETS).mean)
    for result in (
        lambda fit: fit.predict_distribution(TARGETS).quantile(0.9),
        lambda fit: fit.predict_trend(TARGETS),
        lambda fit: fit.simulate(TARGETS[:2], 4, random_state=1),
        lambda fit: fit.cross_validate().distribution.median,
        lambda fit: fit.cross_validate(3).distribution.median,
    ):
        assert_allclose(result(fit), inv_boxcox(result(plain), fit.lmbda_))


def test_a_known_mean_is_in_the_units_of_the_data():
    fit = lsm.Kriging(MODEL, trend=4.0, transform=lsm.BoxCox(0.3)).fit(*skewed())
    assert fit.predict_distribution([[99, 99]]).median == pytest.approx(4)
    assert "known mean 4" in fit.summary()


@pytest.mark.parametrize("neighbors", ["all", 8])
def test_leaving_one_out_keeps_the_second_order_correction(neighbors):
    X, z = skewed(20)
    fit = lsm.Kriging(MODEL, transform=lsm.BoxCox(0.5, bias="taylor"), neighbors=neighbors).fit(X, z)
    # At this power the curvature is the same about any mean.
    assert_allclose(fit.cross_validate().mean, fit.cross_validate(20).mean)


def test_replicates_share_one_transform():
    X, z = skewed()
    both = np.column_stack([z, np.where(np.arange(60) % 4, z[::-1], np.nan)])
    fit = lsm.Kriging(OPEN, "reml", transform=lsm.BoxCox()).fit(X, both)
    alone = lsm.Kriging(fit.model_, transform=lsm.BoxCox(fit.lmbda_)).fit(X, z)
    assert_allclose(fit.predict(TARGETS)[:, 0], alone.predict(TARGETS))
    assert np.isfinite(fit.cross_validate().scores.crps)


def test_a_negative_power_gives_the_median_and_says_so():
    with pytest.warns(lsm.LsmWarning, match="mean is the median"):
        fit = lsm.Kriging(OPEN, "reml", transform=lsm.BoxCox(lsm.Free(low=-1))).fit(SITES, ZINC)
    assert -0.5 < fit.lmbda_ < -0.1
    distribution = fit.predict_distribution(GRID[::300])
    assert_allclose(distribution.mean, distribution.median)
    assert np.isinf(distribution.quantile(1)).all()
    assert "median" in fit.grid(spacing=500).attrs["comment"]


def test_the_transform_improves_meuse_zinc():
    plain, transformed = (
        lsm.Lsm(transform=transform).fit(SITES, ZINC).cross_validate(10, refit=True)
        for transform in (None, lsm.BoxCox())
    )
    assert transformed.scores.crps < plain.scores.crps
    assert plain.distribution.quantile(0.025).min() < 0 <= transformed.distribution.quantile([0, 0.025]).min()


@pytest.mark.parametrize("estimator", [lsm.Kriging(MODEL), lsm.Lsm(), lsm.BayesianKriging(draws=100)])
@pytest.mark.parametrize(
    ("bad", "count"), [([0, 0, 0], "3 zeros among 60"), ([0, -41.7, -2], "1 zero and 2 negative values")]
)
def test_values_that_are_not_positive_get_a_shift_that_serves(estimator, bad, count):
    X, z = skewed()
    z[:3] = bad
    with pytest.raises(lsm.LsmError, match=count) as error:
        clone(estimator).set_params(transform=lsm.BoxCox(0.5)).fit(X, z)
    shift = float(re.search(r"shift=(.*)\)", str(error.value))[1])
    assert 0 < z.min() + shift < np.ptp(z)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transform": "log"}, "transform must be"),
        ({"transform": lsm.BoxCox(9)}, "lmbda must be"),
        ({"transform": lsm.BoxCox("fit")}, "lmbda must be"),
        ({"transform": lsm.BoxCox(shift=np.nan)}, "shift must be"),
        ({"transform": lsm.BoxCox(bias="none")}, "bias must be"),
        ({"transform": lsm.BoxCox(bias="taylor"), "trend": "linear"}, "constant trend"),
        ({"transform": lsm.BoxCox(), "trend": -1.0}, "must be positive"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Kriging(MODEL, **settings).fit(*skewed())


def test_constant_values_come_back():
    with pytest.warns(lsm.LsmWarning, match="constant"):
        fit = lsm.Kriging(transform=lsm.BoxCox()).fit(skewed()[0], np.full(60, 7.0))
    assert_allclose(fit.predict(TARGETS, return_std=True), [[7] * 3, [0] * 3])


def test_only_skewed_positive_data_call_for_a_transform():
    zinc = ZINC.to_numpy(float)
    assert strong_skewness(zinc) == pytest.approx(stats.skew(zinc))
    assert [strong_skewness(values) for values in (np.log(zinc), zinc - 500, zinc[:10])] == [None] * 3


def test_the_profile_plot_peaks_at_the_fitted_power():
    fit = lsm.Kriging(OPEN, "reml", transform=lsm.BoxCox()).fit(*skewed(80))
    powers, heights = lsm.plot.box_cox_profile(fit).lines[0].get_data()
    plt.close("all")
    assert powers[heights.argmax()] == pytest.approx(fit.lmbda_, abs=0.01)
    with pytest.raises(lsm.LsmError, match="no profile"):
        lsm.plot.box_cox_profile(lsm.Kriging(MODEL).fit(*skewed()))
