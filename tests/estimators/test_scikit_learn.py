"""scikit-learn's estimator checks, and the estimators among its tools."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import lsm
from support import exponential_field

# The checks pass up to ten columns: the first two are the coordinates, and the rest covariates.
REST = slice(2, None)
MODEL = lsm.Exponential(scale=lsm.Free()) + lsm.Nugget()
ESTIMATORS = [
    lsm.AutoKriging(covariates=REST),
    lsm.Kriging(MODEL, covariates=REST),
    lsm.Lsm(MODEL, lsm.JointLikelihood(strength=0.1, neighbors=5), covariates=REST),
    lsm.Cokriging(MODEL, covariates=REST),
    lsm.FunctionalKriging(MODEL, covariates=REST),
    lsm.BayesianKriging(lsm.Exponential(scale=1) + lsm.Nugget(1), draws=4, covariates=REST),
    lsm.LatticeKriging(1, 3, buffer=1, covariates=REST),
    lsm.Tiled(lsm.Kriging(MODEL, covariates=REST)),
]


def exceptions(estimator):
    found = {"check_fit1d": "a flat X is one coordinate, such as depth or time, so it is no mistake"}
    if isinstance(estimator, lsm.BayesianKriging):
        found["check_supervised_y_2d"] = "a y of one column keeps that axis, so there is no warning to give"
    return found


@pytest.mark.filterwarnings("ignore::lsm.LsmWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=exceptions)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("transform", [None, lsm.BoxCox(0)])
def test_a_pipeline_takes_the_transform_for_a_setting(transform):
    X, y = exponential_field(30)
    fit = lsm.Kriging(MODEL, transform=transform)
    pipeline = make_pipeline(StandardScaler(), fit).set_output(transform="pandas")
    pipeline.fit(pd.DataFrame(X, columns=["east", "north"]), np.exp(y))
    assert list(fit.feature_names_in_) == ["east", "north"]
    assert fit.get_params()["transform"] is transform
    assert hasattr(fit, "transform") == (transform is not None)
