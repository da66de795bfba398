"""What a user's type checker must see. mypy checks this file, and nothing runs it."""

import pandas as pd
from typing_extensions import assert_type

import lsm


def fitted_attributes(X: pd.DataFrame, y: pd.DataFrame) -> None:
    fit = lsm.Lsm().fit(X, y)
    assert_type(fit.field_, lsm.ParameterField)
    assert_type(fit.strength_, dict[str, float])
    assert_type(fit.anchor_fits_, pd.DataFrame)
    assert_type(fit.lmbda_, float)
    assert_type(fit.n_features_in_, int)
    assert_type(lsm.Cokriging().fit(X, y).model_, lsm.Coregionalization)
    assert_type(lsm.LatticeKriging().fit(X, y).sill_, float)


def from_a_variogram_to_kriging(X: pd.DataFrame, y: pd.DataFrame) -> None:
    model = lsm.variogram(X, y).fit()
    assert_type(model, lsm.Model | lsm.Coregionalization)
    assert_type(lsm.Kriging(model).fit(X, y).aic_, float)
    assert_type(lsm.Cokriging(model).fit(X, y), lsm.Cokriging)
