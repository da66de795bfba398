"""`AutoKriging` on counts, proportions, amounts and censored values, against simulated truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import lsm

FIELD = lsm.Exponential(sill=1, scale=0.2)


def survey(n, seed=0):
    rng = np.random.default_rng(seed + 100)
    X = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["x", "y"])
    return X, lsm.simulate(FIELD, X, random_state=seed)[0], rng


@pytest.fixture(scope="module", params=["exposure", "trials"])
def counted(request):
    X, latent, rng = survey(700)
    X["size"], X["depth"] = rng.integers(1, 30, 700), rng.normal(size=700)
    latent += 0.5 - X["depth"].to_numpy() ** 2 / 2
    y = (
        rng.binomial(X["size"], special.expit(latent))
        if request.param == "trials"
        else rng.poisson(X["size"] * np.exp(latent - 1))
    )
    settings = {request.param: "size", "covariates": "depth"}
    return X, y, settings, lsm.AutoKriging(**settings).fit(X[:200], y[:200])


def test_counts_are_predicted_on_their_own_support_and_follow_a_bent_covariate(counted):
    X, y, settings, fit = counted
    found, straight = (
        each.predict_distribution(X[200:]) for each in (fit, lsm.Lsm(**settings).fit(X[:200], y[:200]))
    )
    assert lsm.scores(y[200:], found).crps < lsm.scores(y[200:], straight).crps
    quantiles = found.quantile([0.05, 0.5, 0.95])
    assert_array_equal(quantiles, quantiles.round())
    assert "trials" not in settings or (quantiles <= X["size"][200:].to_numpy()).all()
    levels = found.cdf(y[200:]) - np.random.default_rng(0).uniform(size=500) * found.pdf(y[200:])
    assert np.mean(np.abs(levels - 0.5) < 0.45) == pytest.approx(0.9, abs=0.06)
    assert fit.members_["weight"].sum() == pytest.approx(1)


def test_the_moments_are_those_of_the_probabilities_and_the_mean_is_the_rate_times_the_size(counted):
    X, _, _, fit = counted
    targets, whole = X[300:303].assign(size=[1, 4, 25]), np.arange(3000.0)[:, None]
    found = fit.predict_distribution(targets)
    masses = found.pdf(whole)
    assert_allclose((masses * whole).sum(axis=0), found.mean, rtol=1e-3)
    assert_allclose(np.sqrt((masses * (whole - found.mean) ** 2).sum(axis=0)), found.std, rtol=0.01)
    assert_allclose(fit.predict(targets.drop(columns="size")) * targets["size"], found.mean, rtol=1e-6)
    assert_allclose(fit.predict_distribution(targets, include_noise=False).mean, found.mean, rtol=2e-3)


@pytest.mark.parametrize("include_noise", [True, False])
def test_simulated_counts_have_the_predicted_distributions(counted, include_noise):
    X, _, _, fit = counted
    found = fit.predict_distribution(X[300:304], include_noise=include_noise)
    draws = fit.simulate(X[300:304], 4000, include_noise=include_noise, random_state=0)
    for limit in found.quantile([0.3, 0.8]):
        assert_allclose((draws > limit).mean(axis=0), found.exceedance(limit), atol=0.03)


def test_it_is_saved_pickled_and_cross_validated(counted, tmp_path):
    X, _, _, fit = counted
    fit.save(tmp_path / "fit.lsm")
    for other in (lsm.load(tmp_path / "fit.lsm"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(other.predict(X[200:220], return_std=True), fit.predict(X[200:220], return_std=True))
    assert fit.cross_validate(4).scores.crps == pytest.approx(fit.cross_validate().scores.crps, rel=0.25)
    assert "field has the weight" in fit._repr_html_()


def test_amounts_that_are_no_counts_are_mapped_as_rates():
    X, latent, rng = survey(80)
    X["area"] = rng.uniform(1, 3, 80)
    y = X["area"] * np.maximum(latent, 0) ** 2
    rates = lsm.AutoKriging(limits=(0, None)).fit(X[["x", "y"]], y / X["area"])
    fit, targets = lsm.AutoKriging(exposure="area").fit(X, y), X[:9] + 0.02
    assert_allclose(
        fit.predict(targets), targets["area"] * rates.predict(targets[["x", "y"]]), rtol=0.03, atol=1e-3
    )
    with pytest.raises(lsm.LsmError, match="must not be negative"):
        fit.fit(X, y - 1)


@pytest.mark.parametrize("side", ["below_limit", "above_limit"])
def test_with_half_the_values_censored_the_intervals_hold_and_substitution_is_beaten(side):
    X, latent, rng = survey(900, seed=1)
    truth = np.exp(0.7 * (latent + 0.3 * rng.normal(size=900)))
    limit = np.median(truth)
    is_censored = truth[:250] < limit if side == "below_limit" else truth[:250] > limit
    fit = lsm.AutoKriging().fit(X[:250], np.where(is_censored, limit, truth[:250]), **{side: is_censored})
    rival = lsm.AutoKriging().fit(
        X[:250], np.where(is_censored, limit / (1 + (side == "below_limit")), truth[:250])
    )
    found, other = (
        lsm.scores(truth[250:], each.predict_distribution(X[250:]), level=0.9) for each in (fit, rival)
    )
    assert found.crps < other.crps
    assert 0.83 < found.coverage < 0.96
