"""Cokriging of transformed variables, against cokriging of values that were transformed by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsm
from support import exponential_field

X, FIRST = exponential_field(40)
LOGS = pd.DataFrame({"a": 2 + FIRST / 2, "b": FIRST / 2 + exponential_field(40, seed=1)[1] / 4})
LOGS.loc[:4, "a"] = np.nan
TARGETS = np.random.default_rng(5).uniform(size=(6, 2))
MODEL = lsm.Coregionalization(
    [(lsm.Exponential(scale=0.2), [[0.3, 0.2], [0.2, 0.3]]), (lsm.Nugget(), [[0.05, 0.02], [0.02, 0.05]])]
)
LOG = lsm.BoxCox(0)


def test_logarithms_give_the_lognormal_moments():
    fit, plain = lsm.Cokriging(MODEL, transform=LOG).fit(X, np.exp(LOGS)), lsm.Cokriging(MODEL).fit(X, LOGS)
    center, spread = plain.predict(TARGETS, return_std=True)
    mean = np.exp(center + spread**2 / 2)
    covariance = mean[:, :, None] * mean[:, None, :] * np.expm1(plain.predict_covariance(TARGETS))
    assert_allclose(fit.predict(TARGETS, return_std=True), [mean, mean * np.sqrt(np.expm1(spread**2))])
    assert_allclose(fit.predict_covariance(TARGETS), covariance)
    assert_allclose(fit.coefficients_, plain.coefficients_)
    assert_allclose(fit.simulate(TARGETS, random_state=1), np.exp(plain.simulate(TARGETS, random_state=1)))


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("leave_out", ["site", "variable"])
@pytest.mark.parametrize("transform", [{"a": LOG}, [LOG, None]])
def test_one_variable_may_be_transformed_alone(transform, leave_out, cv):
    fit = lsm.Cokriging(MODEL, transform=transform, trend=[np.e**2, 0]).fit(
        X, LOGS.assign(a=np.exp(LOGS["a"]))
    )
    plain = lsm.Cokriging(MODEL, trend=[2, 0]).fit(X, LOGS)
    ours, theirs = (each.cross_validate(cv, leave_out=leave_out) for each in (fit, plain))
    assert_allclose(np.log(ours.distribution.median[5:, 0]), theirs.mean[5:, 0])
    assert_allclose(ours.by_variable.loc["b"], theirs.by_variable.loc["b"])
    assert ours.by_variable.loc["a", "coverage"] == theirs.by_variable.loc["a", "coverage"]
    assert fit.lmbda_ == {"a": 0}
    assert "known means 7.38906, 0" in fit.summary()


def test_each_variable_gets_its_own_power():
    values = pd.DataFrame({"a": np.exp(2 * FIRST), "b": 5 + FIRST})
    fit = lsm.Cokriging(lsm.Exponential(scale=0.2) + lsm.Nugget(), transform=lsm.BoxCox()).fit(X, values)
    assert fit.lmbda_["a"] < 0.2 < fit.lmbda_["b"]


@pytest.mark.parametrize(
    ("transform", "errors", "message"),
    [
        (LOG, None, "for variable 'b', .* positive values"),
        ({"c": LOG}, None, "names 'c'"),
        ([LOG], None, "each of the 2 variables"),
        ("log", None, "transform must be"),
        ({"a": lsm.BoxCox()}, None, "give each power"),
        ({"a": lsm.BoxCox(0, bias="taylor")}, None, "bias='exact'"),
        ({"a": LOG}, 0.1, "leave out error_variance"),
    ],
)
def test_bad_transforms(transform, errors, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Cokriging(MODEL, transform=transform).fit(X, LOGS, error_variance=errors)
