"""Classes as covariates of `Kriging` and `Lsm`, against indicator columns made by pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsm
from support import exponential_field


@pytest.mark.parametrize("make", [lambda **roles: lsm.Kriging(method="reml", **roles), lsm.Lsm])
def test_a_class_is_its_indicators_against_the_commonest(make):
    places, z = exponential_field(60)
    soil = pd.Series(np.random.default_rng(0).permutation(["clay"] * 30 + ["peat"] * 10 + ["sand"] * 20))
    X, y = pd.DataFrame(places, columns=["x", "y"]), z + soil.map({"clay": 0, "peat": 3, "sand": -2})
    coded = X.join(pd.get_dummies(soil, drop_first=True, dtype=float))
    fit, plain = (
        make(covariates="soil").fit(X.assign(soil=soil), y),
        make(covariates=["peat", "sand"]).fit(coded, y),
    )
    assert_allclose(fit.predict(X.assign(soil=soil)), plain.predict(coded))
    assert_allclose(fit.coefficients_.loc["soil = peat"], plain.coefficients_.loc["peat"])
    with pytest.warns(lsm.LsmWarning, match="chalk"):
        unseen = fit.predict(X.assign(soil="chalk"))
    assert_allclose(unseen, plain.predict(X.assign(peat=1 / 6, sand=1 / 3)))
