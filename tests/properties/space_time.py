"""The drivers for the space-time models."""

import numpy as np

import lsm
from properties.odd import assert_finite, drives
from properties.problems import survey

PART = lsm.Exponential(sill=1.0, scale=0.3) + lsm.Nugget(0.1)
MODELS = {
    "SumMetric": {"joint": PART, "speed": 0.5, "drift": np.array([0.1, 0.0])},
    "ProductSum": {"k": 0.5},
    "Separable": {},
}


@drives(*MODELS, *(f"{name}.variogram" for name in MODELS))
def space_time_model(odd, name):
    kind = name.split(".")[0]
    model = odd.call(getattr(lsm, kind), space=PART, time=PART, **MODELS[kind])
    if name != kind:
        assert not (odd.call(model.variogram, distances=np.array([0, 0.1, 9]), time_lags=1.0) < 0).any()
        return
    X, y = survey()
    X = np.column_stack([X, np.arange(len(X)) % 4])
    fit = odd.call(lsm.Kriging(model, time=2, neighbors=odd.pick("auto", 8)).fit, X=X, y=y)
    for found in fit.predict(X[:5] + 0.01, return_std=True):
        assert_finite(found)
