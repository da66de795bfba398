"""`AutoKriging`, on fields whose truth is known."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import lsm

KNOWN = 150


def field(places, seed, scale=0.2, nu=1.5):
    return lsm.simulate(lsm.Matern(nu, sill=1, scale=scale), places, random_state=seed)[0]


def survey(seed, count=KNOWN + 600):
    random = np.random.default_rng(seed)
    places = random.random((count, 2))
    return places, field(places, seed), random


def coverage(distribution, truth, level=0.95):
    low, high = distribution.interval(level)
    return np.mean((low <= truth) & (truth <= high))


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@functools.cache
def lognormal():
    places, z, random = survey(0)
    y = np.exp(z + 0.2 * random.normal(size=len(z)))
    return lsm.AutoKriging().fit(places[:KNOWN], y[:KNOWN]), places, y


@functools.cache
def with_covariates():
    """A text class, an effect that bends, useless columns, and empty cells."""
    places, z, random = survey(1, 800)
    X = pd.DataFrame(places, columns=["x", "y"]).assign(soil=random.choice(["clay", "sand", "peat"], 800))
    X[["wet", *"abcdef"]] = random.random((800, 7))
    y = X["soil"].map({"clay": 1, "sand": 0, "peat": -2}) + 2 * np.sin(6 * X["wet"]) + 0.5 * z
    y += 0.2 * random.normal(size=800)
    X[[*"abcdef"]] = X[[*"abcdef"]].mask(random.random((800, 6)) < 0.05)
    return lsm.AutoKriging(covariates=list(X)[2:]).fit(X[:300], y[:300]), X[300:], y[300:].to_numpy()


def test_skewed_values_are_mapped_about_as_well_as_by_the_true_model():
    fit, places, y = lognormal()
    model = lsm.Matern(1.5, sill=1, scale=0.2) + lsm.Nugget(0.04)
    true = lsm.Kriging(model, transform=lsm.BoxCox(0)).fit(places[:KNOWN], y[:KNOWN])
    ours, best = (lsm.scores(y[KNOWN:], each.predict_distribution(places[KNOWN:])) for each in (fit, true))
    assert ours.crps < 1.12 * best.crps
    assert ours.coverage > 0.9
    assert fit.members_["member"][0] != "field"
    assert_allclose(fit.members_["weight"].sum(), 1)


def test_the_distribution_agrees_with_its_own_quantiles():
    fit, places, y = lognormal()
    found, levels = fit.predict_distribution(places[-5:]), (np.arange(20_000) + 0.5) / 20_000
    quantiles = found.quantile(list(levels))
    assert_allclose(found.mean, quantiles.mean(axis=0), rtol=1e-3)
    assert_allclose(found.std, quantiles.std(axis=0), rtol=1e-2)
    assert_allclose(found.cdf(found.quantile(0.3)), 0.3)
    excess = y[-5:] - quantiles
    crps = 2 * np.maximum(levels[:, None] * excess, (levels[:, None] - 1) * excess).mean()
    assert_allclose(lsm.scores(y[-5:], found).crps, crps, rtol=1e-3)


@pytest.mark.parametrize("include_noise", [True, False])
def test_simulated_fields_have_the_predicted_distributions(include_noise):
    fit, places, _ = lognormal()
    targets = np.r_[places[-4:], places[-1:] + 1e-3]
    fields = fit.simulate(targets, 4000, include_noise=include_noise, random_state=0)
    found = fit.predict_distribution(targets, include_noise=include_noise)
    assert_allclose((fields <= found.quantile(0.8)).mean(axis=0), 0.8, atol=0.03)
    assert_allclose(found.mean, fit.predict(targets), rtol=1e-3)
    assert include_noise or np.corrcoef(fields[:, -2:].T)[0, 1] > 0.95


def test_dry_gauges_put_probability_on_zero_and_none_below():
    places, z, _ = survey(2)
    rain = (10 * np.maximum(z - 0.3, 0) ** 1.5).round(1)
    fit = lsm.AutoKriging().fit(places[:KNOWN], rain[:KNOWN])
    found = fit.predict_distribution(places[KNOWN:])
    assert found.quantile(0).min() == 0
    assert found.mean.max() < 1.5 * rain.max()
    assert_allclose(found.cdf(0).mean(), np.mean(rain[KNOWN:] == 0), atol=0.1)
    assert coverage(found, rain[KNOWN:]) > 0.9


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_stay_in_their_range(whole):
    places, z, _ = survey(3)
    fit = lsm.AutoKriging().fit(places[:KNOWN], whole / (1 + np.exp(-3 * z[:KNOWN])))
    low, high = fit.predict_distribution(places[KNOWN:]).interval(0.999)
    assert fit.limits_ == (0, whole)
    assert 0 <= low.min() < high.max() <= whole


def test_given_limits_hold_and_are_checked():
    places, z, _ = survey(4, 60)
    fit = lsm.AutoKriging(limits=(z.min(), None)).fit(places, z)
    assert fit.predict_distribution([[5, 5]]).quantile(1e-9) == z.min()
    assert lsm.AutoKriging(limits=None).fit(places, z + 9).limits_ == (None, None)
    for limits, cause in [((0, 1), "beyond limits"), ((2, 1), "lower and a higher"), ("yes", "a pair")]:
        with pytest.raises(lsm.LsmError, match=cause):
            lsm.AutoKriging(limits=limits).fit(places, z)


def test_covariates_are_taken_as_they_come():
    fit, X, y = with_covariates()
    assert rmse(fit.predict(X), y) < 0.35
    assert coverage(fit.predict_distribution(X), y) > 0.9
    importance = fit.covariate_importance()
    assert set(importance.index[:2]) == {"soil", "wet"}
    assert importance.iloc[2] < 0.05 * importance.iloc[1]


def test_an_unseen_class_lies_among_the_known_ones():
    fit, X, _ = with_covariates()
    known = [fit.predict(X[:20].assign(soil=soil)) for soil in ("peat", "clay")]
    with pytest.warns(lsm.LsmWarning, match="chalk"):
        found = fit.predict(X[:20].assign(soil="chalk"))
    assert ((known[0] < found) & (found < known[1])).all()


def test_it_is_saved_and_pickled_whole(tmp_path):
    fit, X, _ = with_covariates()
    fit.save(tmp_path / "auto.lsm")
    for again in (lsm.load(tmp_path / "auto.lsm"), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(again.predict(X, return_std=True), fit.predict(X, return_std=True))
        pd.testing.assert_frame_equal(again.members_, fit.members_)
        assert again.summary() == fit.summary()


def test_units_row_order_and_threads_change_nothing():
    fit, places, y = lognormal()
    order = np.random.default_rng(0).permutation(KNOWN)
    other = lsm.AutoKriging(n_jobs=1).fit(1000 * places[order] + 5e4, 1000 * y[order])
    found = other.predict(1000 * places[KNOWN:] + 5e4, return_std=True)
    assert_allclose(found, 1000 * np.array(fit.predict(places[KNOWN:], return_std=True)), rtol=1e-4)


@pytest.mark.parametrize("cv", [None, 5])
def test_cross_validation_does_not_flatter_the_forests(cv):
    random = np.random.default_rng(5)
    places, noise = random.random((200, 2)), random.normal(size=200)
    assert lsm.AutoKriging().fit(places, noise).cross_validate(cv).scores.rmse > 0.95 * noise.std()


def test_a_wild_value_is_named_and_does_no_harm_far_away():
    places, z, random = survey(6)
    y = 20 + 2 * z[:KNOWN] + 0.2 * random.normal(size=KNOWN)
    clean = lsm.AutoKriging().fit(places[:KNOWN], y).predict(places[KNOWN:])
    y[37] *= 10
    with pytest.warns(lsm.LsmWarning, match="row 37"):
        found = lsm.AutoKriging().fit(places[:KNOWN], y).predict(places[KNOWN:])
    assert rmse(found, 20 + 2 * z[KNOWN:]) < 1.2 * rmse(clean, 20 + 2 * z[KNOWN:])


def test_contours_give_no_terraces():
    radii, angles = np.meshgrid(np.arange(1, 8), np.linspace(0, 2 * np.pi, 60, endpoint=False))
    places = np.c_[(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()]
    fit = lsm.AutoKriging().fit(places, 10.0 * radii.ravel())
    between = np.array([2.2, 3.3, 4.7, 5.8])
    assert_allclose(fit.predict(np.c_[between, 0 * between]), 10 * between, atol=0.5)
    assert "contours" in fit.summary()


def test_a_profile_that_bends_with_depth_is_found_in_new_holes():
    random = np.random.default_rng(7)
    holes, depths = np.repeat(random.uniform(0, 500, (60, 2)), 6, 0), np.tile(np.linspace(0, 1.5, 6), 60)
    y = 3 * np.exp(-4 * depths) + np.repeat(0.3 * random.normal(size=60), 6) + 0.1 * random.normal(size=360)
    X = np.c_[holes, depths]
    found = lsm.AutoKriging().fit(X[:240], y[:240]).predict_distribution(X[240:])
    assert rmse(found.mean, y[240:]) < 0.42
    assert coverage(found, y[240:]) > 0.85


def test_longitude_and_latitude_mean_the_sphere():
    random = np.random.default_rng(8)
    X = pd.DataFrame({"lon": random.uniform(-180, 180, 80), "lat": random.uniform(-60, 60, 80)})
    fit = lsm.AutoKriging().fit(X, np.cos(np.radians(X["lon"])) + 0.05 * random.normal(size=80))
    east, west = fit.predict(pd.DataFrame({"lon": [179.999, -179.999], "lat": [0, 0]}))
    assert_allclose([east, west], -1, atol=0.2)
    assert abs(east - west) < 0.01


def test_with_few_rows_it_falls_back_and_says_so():
    places, z, _ = survey(9, 12)
    fit, alone = lsm.AutoKriging().fit(places, z), lsm.Lsm().fit(places, z)
    assert fit.members_["weight"].tolist() == [1]
    assert "the field alone" in fit.summary()
    mean, std = alone.predict([[0.5, 0.5]], return_std=True)
    assert_allclose(fit.predict_distribution([[0.5, 0.5]]).quantile(0.9), norm.ppf(0.9, mean, std))


def test_constant_values_and_several_columns_fit_as_in_lsm():
    places, z, _ = survey(10, 40)
    with pytest.warns(lsm.LsmWarning, match="constant"):
        assert_allclose(lsm.AutoKriging().fit(places, np.full(40, 3.0)).predict([[2, 2]]), 3)
    both = np.c_[z, z[::-1]]
    found = lsm.AutoKriging().fit(places, both).predict(places[:3])
    assert_array_equal(found, lsm.Lsm().fit(places, both).predict(places[:3]))


def test_a_lazy_grid_is_the_same():
    fit = lognormal()[0]
    assert_allclose(fit.grid(0.05, chunks=8)["std"], fit.grid(0.05)["std"])


@pytest.mark.parametrize(("rows", "covariates"), [(40, 60), (100, 150), (15, 20)])
def test_more_covariates_than_rows_leave_intervals_that_hold(rows, covariates):
    random = np.random.default_rng(rows)
    X = np.c_[random.random((rows + 300, 2)), random.normal(size=(rows + 300, covariates))]
    y = np.sin(6 * X[:, 0]) + 2 * X[:, 2] + 0.3 * random.normal(size=len(X))
    fit = lsm.AutoKriging(covariates=slice(2, None)).fit(X[:rows], y[:rows])
    assert coverage(fit.predict_distribution(X[rows:]), y[rows:]) > 0.8


@pytest.mark.parametrize("estimator", [lsm.Lsm(), lsm.AutoKriging()], ids=["Lsm", "AutoKriging"])
@pytest.mark.parametrize(("rows", "value"), [(100, -500), (100, 500), (16, 1e5)])
def test_a_gross_error_among_skewed_values_is_left_out(estimator, rows, value):
    for seed in range(3):
        places, z, _ = survey(seed, rows)
        y = np.exp(0.7 * z)
        y[7] = value
        with pytest.warns(lsm.LsmWarning, match="row 7"):
            assert np.abs(estimator.fit(places, y).predict(places + 0.01)).max() < 20


def test_four_stations_with_a_time_are_enough():
    X = np.array([(x, x * x, t) for x in range(4) for t in range(20)], float)
    y = np.sin(X[:, 2] / 3) + 0.1 * np.random.default_rng(0).normal(size=80)
    assert_allclose(lsm.AutoKriging(time=2).fit(X, y).predict([[1, 1, 4.5]]), np.sin(1.5), atol=0.2)


def test_a_covariate_in_other_units_is_warned_of():
    fit, X, _ = with_covariates()
    with pytest.warns(lsm.LsmWarning, match="'wet' lies far outside"):
        fit.predict(X[:5].assign(wet=800.0))


def test_with_nearly_every_value_censored_the_latent_field_stands_alone():
    places, z, _ = survey(11, 70)
    limit = np.sort(z[:70])[-4]
    fit = lsm.AutoKriging().fit(places[:70], np.maximum(z[:70], limit), below_limit=z[:70] < limit)
    assert fit.members_["weight"].tolist() == [0, 1]
    with pytest.raises(lsm.LsmError, match="censored"):
        lsm.LatticeKriging().fit(places[:70], np.maximum(z[:70], limit), below_limit=z[:70] < limit)
