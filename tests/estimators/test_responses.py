"""Counts, proportions and censored values, against SciPy, exact posteriors, GPBoost and simulated truths."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import cdist

import lsm

FIELD = lsm.Exponential(sill=1, scale=0.2)
#: Normal scores with their probabilities, close enough together for the narrowest likelihood here.
SCORES = np.linspace(-8, 8, 4001)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


def survey(n, model=FIELD, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["x", "y"])
    return X, lsm.simulate(model, X, random_state=seed)[0], rng


def role(response):
    return {"response": response, "trials" if response == "binomial" else "exposure": "size"}


def law(response, latent, size, dispersion=0.5):
    if response == "binomial":
        return stats.binom(np.asarray(size, int), special.expit(latent))
    if response == "poisson":
        return stats.poisson(size * np.exp(latent))
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * size * np.exp(latent)))


def counts(response, n, model=FIELD, seed=0):
    X, latent, rng = survey(n, model, seed)
    X["size"] = rng.integers(1, 12, n)
    return X, law(response, latent, X["size"].to_numpy()).rvs(random_state=rng), latent


def latent_moments(fit, targets, response):
    """For a model with no nugget."""
    rates = fit.predict_distribution(targets[["x", "y"]], include_noise=False)
    middle, upper = (special.logit if response == "binomial" else np.log)(
        rates.quantile([0.5, special.ndtr(1)])
    )
    return middle, upper - middle


@pytest.mark.parametrize("response", ["poisson", "negative-binomial", "binomial"])
@pytest.mark.parametrize("size", [1, 7, 150])
def test_the_predictive_distribution_is_the_likelihood_mixed_over_the_latent_normal(response, size):
    X, y, _ = counts(response, 30)
    fit = lsm.Kriging(FIELD, **role(response)).fit(X, y)
    targets = pd.DataFrame(
        {"x": [X.x[X["size"].idxmax()], 0.5], "y": [X.y[X["size"].idxmax()], 3.0], "size": size}
    )
    found, levels = fit.predict_distribution(targets), [0.001, 0.1, 0.5, 0.9, 0.99]
    for at, (mean, std) in enumerate(zip(*latent_moments(fit, targets, response), strict=True)):
        given = law(response, mean + std * SCORES[:, None], size, getattr(fit, "dispersion_", None))
        quantiles = found.quantile(levels)[:, at]
        assert_array_equal(quantiles, quantiles.round())
        assert_allclose(found.cdf(quantiles[:, None] + 0.5)[:, at], WEIGHTS @ given.cdf(quantiles), atol=2e-6)
        assert_allclose(found.exceedance(quantiles[:, None])[:, at], WEIGHTS @ given.sf(quantiles), atol=2e-6)
        assert_allclose(found.pdf(quantiles[:, None])[:, at], WEIGHTS @ given.pmf(quantiles), atol=2e-6)
        assert (WEIGHTS @ given.cdf(quantiles) >= levels).all()
        assert (WEIGHTS @ given.cdf(quantiles - 1) < levels).all()
        expected = WEIGHTS @ given.mean()
        spread = np.sqrt(WEIGHTS @ (given.var() + (given.mean() - expected) ** 2))
        assert_allclose([found.mean[at], found.std[at]], [*expected, *spread], rtol=1e-5)


@pytest.mark.parametrize("response", ["poisson", "negative-binomial", "binomial"])
def test_the_crps_is_the_sum_over_the_counts(response):
    X, y, _ = counts(response, 30)
    targets = pd.DataFrame({"x": [0.5], "y": [0.5]})
    fit = lsm.Kriging(FIELD, **role(response)).fit(X, y)
    for size in (2, 60):
        found = fit.predict_distribution(targets.assign(size=size))
        whole = np.arange(found.quantile(0.9999)[0] + 1)
        below = found.cdf(whole[:, None])[:, 0]
        for observed in (0, found.median[0], whole[-1]):
            expected = ((below - (whole >= observed)) ** 2).sum()
            assert lsm.scores([observed], found).crps == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("response", ["poisson", "binomial"])
def test_simulation_agrees_with_the_distributions_and_noise_leaves_the_mean_alone(response):
    X, y, _ = counts(response, 30)
    fit, targets = (
        lsm.Kriging(FIELD + lsm.Nugget(0.4), **role(response)).fit(X, y),
        X[:3].assign(x=0.5, size=9),
    )
    for include_noise in (True, False):
        found = fit.predict_distribution(targets, include_noise=include_noise)
        draws = fit.simulate(targets, 6000, include_noise=include_noise, random_state=0)
        assert (draws == draws.round()).all() == include_noise
        assert_allclose(found.mean, fit.predict(targets), rtol=1e-7)
        assert_allclose(draws.mean(axis=0), found.mean, rtol=0.05)
        assert_allclose((draws > 4.5).mean(axis=0), found.exceedance(4.5), atol=0.025)
        crps = np.abs(draws - 4).mean() - np.abs(draws - draws[::-1]).mean() / 2
        assert lsm.scores([4, 4, 4], found).crps == pytest.approx(crps, rel=0.07)
    assert_allclose(
        found.quantile(special.ndtr(SCORES[500:-500])).T ** 2 @ WEIGHTS[500:-500],
        found.std**2 + found.mean**2,
        rtol=1e-3,
    )
    assert_allclose(found.cdf(found.quantile(0.8)), 0.8)
    assert_allclose(found.pdf(4), (found.cdf(4.001) - found.cdf(3.999)) / 0.002, rtol=1e-4)
    assert_allclose(9 * fit.predict(targets[["x", "y"]]), found.mean)


@pytest.mark.parametrize("response", ["poisson", "binomial", "censored"])
def test_the_latent_field_has_the_exact_posteriors_moments(response):
    X = pd.DataFrame({"x": [0, 0.1, 0.25, 0.15, 0.0], "y": 0.0, "size": [1, 3, 2, 1, 1]})
    y, root = np.array([0, 3, 1]), np.linalg.cholesky(np.exp(-cdist(X[["x"]][:4], X[["x"]][:4]) / 0.2))
    draws = special.ndtri(stats.qmc.Sobol(4, seed=0).random(2**17)) @ root.T
    if response == "censored":
        weights = (draws[:, 0] < -0.5) * (draws[:, 1] > 0.2) * stats.norm.pdf(draws[:, 2], 1, 0.5)
        sides = {"below_limit": [True, False, False], "above_limit": [False, True, False]}
        fit = lsm.Kriging(FIELD, trend=0).fit(
            X[["x", "y"]][:3], [-0.5, 0.2, 1], error_variance=[0, 0, 0.25], **sides
        )
        mean, std = fit.predict(X[["x", "y"]][:4], return_std=True)
    else:
        weights = law(response, draws[:, :3], X["size"][:3].to_numpy()).pmf(y).prod(axis=1)
        fit = lsm.Kriging(FIELD, trend=0.5 if response == "binomial" else 1, **role(response)).fit(X[:3], y)
        mean, std = latent_moments(fit, X[:4], response)
    exact = np.average(draws, axis=0, weights=weights)
    assert_allclose(mean, exact, atol=0.01)
    assert_allclose(std, np.sqrt(np.average((draws - exact) ** 2, axis=0, weights=weights)), rtol=0.025)


def test_the_latent_mean_is_near_gpboosts_with_the_covariance_fixed():
    stored = json.loads((Path(__file__).parents[1] / "reference/gpboost_counts.json").read_text())
    X = pd.DataFrame(stored["places"])
    fit = lsm.Kriging(FIELD, trend=1, exposure="size").fit(X, stored["counts"])
    mean, std = latent_moments(fit, X, "poisson")
    # Laplace's approximation gives the mode. The likelihood's third derivative puts the mean below that.
    rates = X["size"].to_numpy() * np.exp(stored["mean"])
    posterior = np.linalg.inv(
        np.linalg.inv(np.exp(-cdist(X[["x", "y"]], X[["x", "y"]]) / 0.2)) + np.diag(rates)
    )
    assert_allclose(mean, stored["mean"] - 0.5 * posterior @ (rates * posterior.diagonal()), atol=0.003)
    assert_allclose(std, stored["std"], rtol=0.02)


@pytest.mark.parametrize("response", ["poisson", "negative-binomial", "binomial"])
def test_a_fit_recovers_the_field_and_its_intervals_hold(response):
    X, y, latent = counts(response, 1400, seed=1)
    fit = lsm.Lsm(**role(response)).fit(X[:500], y[:500])
    rates = (special.expit if response == "binomial" else np.exp)(latent[500:])
    low, high = fit.predict_distribution(X[["x", "y"]][500:], include_noise=False).interval(0.9)
    assert 0.82 < np.mean((low < rates) & (rates < high)) < 0.96
    found, best = (
        fit.predict_distribution(X[500:]),
        lsm.Kriging(FIELD, **role(response)).fit(X[:500], y[:500]),
    )
    assert (
        lsm.scores(y[500:], found).crps < 1.03 * lsm.scores(y[500:], best.predict_distribution(X[500:])).crps
    )
    levels = found.cdf(y[500:]) - np.random.default_rng(0).uniform(size=900) * found.pdf(y[500:])
    assert special.ndtri(levels).std() == pytest.approx(1, abs=0.08)
    if response == "negative-binomial":
        assert fit.dispersion_ == pytest.approx(0.5, rel=0.3)


@pytest.mark.parametrize("transform", [None, lsm.BoxCox(0), lsm.BoxCox(), lsm.NormalScore()], ids=repr)
def test_with_half_the_values_censored_the_model_beats_substitution(transform):
    X, latent, rng = survey(1000, FIELD + lsm.Nugget(0.1), seed=2)
    truth = latent + 6 if transform is None else np.exp(latent)
    limits = np.quantile(truth, rng.choice([0.4, 0.6], 250))
    below = truth[:250] < limits
    fit = lsm.Lsm(transform=transform).fit(X[:250], np.maximum(truth[:250], limits), below_limit=below)
    halved = lsm.Lsm(transform=transform).fit(X[:250], np.where(below, limits / 2, truth[:250]))
    found, rival = (
        lsm.scores(truth[250:], each.predict_distribution(X[250:]), level=0.9) for each in (fit, halved)
    )
    assert found.crps < rival.crps
    assert 0.84 < found.coverage < 0.96
    assert f"{below.sum()} below a limit" in fit._repr_html_()
    if transform is not None and transform.get_params().get("lmbda", 0) is None:
        assert fit.lmbda_ < 0.3


def test_censoring_above_mirrors_censoring_below():
    X, values, _ = survey(80)
    fits = [
        lsm.Kriging().fit(X, sign * np.maximum(values, 0), **{side: values < 0})
        for sign, side in [(1, "below_limit"), (-1, "above_limit")]
    ]
    assert_allclose(fits[0].predict(X + 0.01), -fits[1].predict(X + 0.01), atol=1e-3)


def test_a_wild_measured_value_is_left_out_and_named_in_the_datas_units():
    X, values, _ = survey(200, FIELD + lsm.Nugget(0.05))
    y, below = np.exp(np.maximum(values, -0.5)), values < -0.5
    y[row := int(np.argmax(~below))] = 1e9
    with pytest.warns(lsm.LsmWarning, match=rf"extreme value in row {row} \(1000000000 at"):
        fit = lsm.Lsm(transform=lsm.BoxCox(0)).fit(X, y, below_limit=below)
    assert fit.predict(X).max() < 2 * np.exp(values.max())


@pytest.mark.parametrize("response", ["poisson", "negative-binomial", "binomial", "censored"])
def test_a_fit_is_saved_and_pickled_and_ignores_the_rows_order(response, tmp_path):
    X, y, latent = counts(response.replace("censored", "poisson"), 60)
    make, limits = lsm.Lsm(**role(response)), {}
    if response == "censored":
        make = lsm.Lsm(covariates="size", transform=lsm.NormalScore())
        y, limits = np.maximum(latent, 0), {"below_limit": latent < 0}
    fit = make.fit(X, y, **limits)
    fit.save(tmp_path / "fit.lsm")
    expected, scores = fit.predict(X, return_std=True), fit.cross_validate(3).scores
    for other in (lsm.load(tmp_path / "fit.lsm"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(other.predict(X, return_std=True), expected, rtol=1e-12)
        assert other.cross_validate(3).scores.crps == pytest.approx(scores.crps)
    assert pickle.loads(pickle.dumps(fit.predict_distribution(X))).mean == pytest.approx(expected[0])
    backwards = make.set_params(n_jobs=1).fit(
        X[::-1], y[::-1], **{key: each[::-1] for key, each in limits.items()}
    )
    assert_allclose(backwards.predict(X, return_std=True), expected, rtol=1e-9)


def test_units_change_nothing_and_leaving_one_out_is_near_fitting_without_it():
    X, y, _ = counts("poisson", 50)
    fit, other = lsm.Lsm(exposure="size").fit(X, y), X * [1000, 1000, 3600]
    assert_allclose(lsm.Lsm(exposure="size").fit(other, y).predict(other), fit.predict(X), rtol=1e-4)
    assert_allclose(fit.cross_validate().mean, fit.cross_validate(50).mean, rtol=0.05)


def test_covariates_and_classes_on_the_sphere():
    X, latent, rng = survey(400, lsm.Exponential(sill=0.3, scale=0.2))
    X = pd.DataFrame({"lon": 170 + 30 * X.x, "lat": 50 * X.y, "depth": rng.normal(size=400)})
    X["bed"] = rng.choice(["mud", "sand"], 400, p=[0.7, 0.3])
    y = rng.poisson(np.exp(1 + latent + 0.6 * X["depth"] - (X["bed"] == "sand")))
    fit = lsm.Lsm(response="poisson", covariates=["depth", "bed"], geometry="sphere").fit(X, y)
    assert_allclose(fit.coefficients_.loc[["depth", "bed = sand"], "estimate"], [0.6, -1], atol=0.2)


@pytest.mark.parametrize("make", [lsm.Lsm, lsm.Kriging])
def test_a_region_and_a_class_of_nothing_but_zeros_get_small_rates(make):
    X, latent, rng = survey(300, lsm.Exponential(sill=0.3, scale=0.2))
    X["bed"] = np.where(np.arange(300) < 12, "rock", "mud")
    is_empty = (X.x < 0.4) | (X["bed"] == "rock")
    y = np.where(is_empty, 0, rng.poisson(5 * np.exp(latent)))
    mean, std = make(response="poisson", covariates="bed").fit(X, y).predict(X, return_std=True)
    assert (mean[X.x < 0.3] < 0.3).all()
    assert mean[:12].max() < 1.5
    assert np.isfinite(std).all()
    assert mean[~is_empty].mean() == pytest.approx(y[~is_empty].mean(), rel=0.15)


def test_perfect_separation_gives_firm_but_finite_chances():
    X, _, rng = survey(120)
    X["height"] = rng.normal(size=120)
    fit = lsm.Lsm(response="binomial", covariates="height").fit(X, (X["height"] > 0).astype(int))
    chances = fit.predict(X[:2].assign(height=[-1.5, 1.5]))
    assert 1e-6 < chances[0] < 0.05
    assert 0.95 < chances[1] < 1 - 1e-6


def test_equal_counts_at_one_place_are_no_copies():
    X, y, _ = counts("poisson", 40)
    once, twice = (lsm.Lsm(exposure="size").fit(pd.concat([X] * k), np.tile(y, k)) for k in (1, 2))
    stds = [fit.predict(X, return_std=True, include_noise=False)[1] for fit in (once, twice)]
    assert stds[1].mean() < 0.9 * stds[0].mean()


def test_vast_counts_keep_their_digits():
    X, latent, rng = survey(60)
    fit = lsm.Kriging(FIELD, response="poisson").fit(X, rng.poisson(1e12 * np.exp(latent)))
    plain = lsm.Kriging(FIELD, transform=lsm.BoxCox(0)).fit(X, 1e12 * np.exp(latent))
    found = [each.predict_distribution(X[:5] + 0.02).interval(0.9) for each in (fit, plain)]
    assert_allclose(*found, rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"exposure": "size"}, {"y": -1}, "never negative, but row 3 has -1"),
        ({"exposure": "size"}, {"y": 2.5}, "whole numbers, but row 3 has 2.5"),
        ({"exposure": "size"}, {"size": 0}, "exposure must be positive, but row 3 has 0"),
        ({"trials": "size"}, {"y": 99}, "must not exceed trials, but row 3 has 99"),
        ({"trials": "size"}, {"size": 11.5}, "trials must be whole"),
        ({"response": "binomial", "covariates": "size"}, {}, "must be 0 or 1.*trials="),
        ({"response": "binomial", "exposure": "size"}, {}, "as trials="),
        ({"response": "poisson", "trials": "size"}, {}, "as exposure="),
        ({"response": "gaussian", "exposure": "size"}, {}, "divide y"),
        ({"response": "gamma", "exposure": "size"}, {}, "response must be"),
        ({"exposure": "size", "transform": lsm.BoxCox(0)}, {}, "leave transform out"),
        ({"exposure": "size", "exact": True}, {}, "exact=True"),
        ({"exposure": "size", "trend": -1}, {}, "must be a rate"),
        ({"exposure": "size", "method": "kernel-variogram"}, {}, "default method"),
    ],
)
def test_bad_counts_and_settings_are_refused(settings, change, message):
    X, y, _ = counts("binomial", 20)
    X, y = X.astype(float), y.astype(float)
    y[3], X.loc[3, "size"] = change.get("y", y[3]), change.get("size", X["size"][3])
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Lsm(**settings).fit(X, y)


def test_data_that_say_nothing_and_bad_targets_are_refused():
    X, y, _ = counts("binomial", 20)
    model = lsm.Kriging(FIELD, trials="size")
    for work, message in [
        (lambda: model.fit(X, 0 * y), "every count in y is zero"),
        (lambda: model.fit(X, X["size"]), "every trial in y is a success"),
        (lambda: model.fit(X, y, below_limit=y < 2), "cannot be censored"),
        (lambda: model.fit(X, y, error_variance=1), "leave error_variance out"),
        (lambda: model.fit(X, np.c_[y, y]), "one column of y"),
        (lambda: lsm.Lsm().fit(X[["x", "y"]], y, below_limit=y >= 0), "every value is censored"),
        (lambda: model.fit(X, y).predict(X.assign(size=-1)), "must not be negative"),
        (lambda: model.fit(X, y).predict(X.assign(size=1.5)), "whole numbers"),
    ]:
        with pytest.raises(lsm.LsmError, match=message):
            work()


def test_cross_validation_scores_only_what_lies_above_the_limit():
    X, values, _ = survey(60)
    result = lsm.Kriging(FIELD).fit(X, np.maximum(values, 0), below_limit=values < 0).cross_validate()
    levels = (np.arange(4000)[:, None] + 0.5) / 4000
    excess = np.maximum(stats.norm.ppf(levels, result.mean, result.std), 0) - result.observed
    assert result.scores.crps == pytest.approx(2 * (excess * ((excess > 0) - levels)).mean(), rel=1e-3)
    assert result.scores.bias == pytest.approx(excess.mean(), abs=1e-3)


def test_counts_in_space_and_time():
    places, latent, rng = survey(30)
    X = pd.concat([places.assign(year=year) for year in range(8)])
    rates = np.exp(1 + np.tile(latent, 8) + np.repeat(np.sin(np.arange(8)), 30))
    y, part = rng.poisson(rates), lsm.Exponential(scale=lsm.Free())
    model = lsm.SumMetric(space=part, time=part, joint=lsm.Exponential(sill=0.01, scale=0.2), speed=1)
    found = lsm.Kriging(model, response="poisson", time="year").fit(X, y).predict(X)
    assert np.abs(found - rates).mean() < 0.7 * np.abs(y - rates).mean()
