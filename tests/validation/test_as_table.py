"""A cross-validation as a data frame."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import lsm

SOIL = lsm.datasets.meuse()[:20]
MODEL = lsm.Exponential(sill=1e5, scale=300) + lsm.Nugget(1e4)


def test_a_row_for_each_held_out_value():
    result = lsm.Kriging(MODEL).fit(SOIL[["x", "y"]], SOIL["zinc"]).cross_validate(4)
    table = pd.DataFrame(result)
    assert list(table["row"]) == list(range(20))
    assert_allclose(table[["x", "y", "observed"]], SOIL[["x", "y", "zinc"]])
    assert_allclose(np.sqrt(np.mean((table["mean"] - table["observed"]) ** 2)), result.scores.rmse)
    assert_allclose(table["upper"] - table["lower"], 2 * 1.959964 * table["std"])


def test_several_columns_are_stacked_without_their_missing_values():
    y = SOIL[["zinc", "lead"]].astype(float)
    y.iloc[0, 1] = np.nan
    table = pd.DataFrame(lsm.Kriging(MODEL).fit(SOIL[["x"]].set_axis(["mean"], axis=1), y).cross_validate())
    assert list(table.columns[:3]) == ["row", "mean_coordinate", "column"]
    assert_allclose(table.pivot(index="row", columns="column", values="observed")[y.columns], y)
    assert len(table) == 39
