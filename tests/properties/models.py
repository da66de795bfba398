"""Drivers for models, fields, variograms and simulation."""

import numpy as np
import pandas as pd

import lsm
from properties.estimators import assert_works
from properties.odd import assert_covariance, assert_finite, assert_rows, drives, missing_rows
from properties.problems import MODEL, SPACES, settings_for, survey, targets

FAMILIES = {
    **{name: {} for name in ("Exponential", "Gaussian", "Spherical", "Cubic", "Circular", "Wave", "Linear")},
    "Matern": {"nu": 1.2},
    "Stable": {"power": 1.5},
    "Power": {"power": 1.5},
    "Cauchy": {"decay": 2.0},
    "Bessel": {"order": 1.0},
    "Custom": {"function": lambda h: np.exp(-h)},
}
LAGS = np.array([0, 1e-300, 1e-9, 0.1, 1, 30, 1e30])
SILLS = np.array([[2.0, 1.0], [1.0, 2.0]])


def structure(name):
    return getattr(lsm, name)(sill=2.0, scale=0.3, **FAMILIES[name])


def assert_variogram(values, lags, bound):
    assert_rows(values, np.atleast_1d(lags), endless=bound == np.inf)
    assert not (values < 0).any(), "negative"
    assert not (values > bound).any(), "above twice the sill"


@drives(*FAMILIES, "Nugget", "Free")
def family(odd, name):
    if name == "Nugget":
        model = structure("Exponential") + odd.call(lsm.Nugget, sill=0.1)
    elif name == "Free":
        free = odd.call(lsm.Free, start=0.5)
        model = lsm.Matern(**{"nu": 1.5, odd.pick("scale", "sill", "nu", "angle"): free}) + lsm.Nugget()
    else:
        scale = odd.pick(0.3, np.array([0.3, 0.1]))
        model = odd.call(getattr(lsm, name), sill=2.0, scale=scale, angle=30.0, **FAMILIES[name])
    if name != "Free":
        assert_variogram(model.variogram(LAGS), LAGS, np.inf)
        assert model.practical_range >= 0
    X, y = survey()
    estimator = lsm.Kriging(model + lsm.Nugget(0.1) if name in FAMILIES else model)
    assert_works(odd, estimator.set_params(method=odd.pick("variogram", "reml")).fit(X, y), X)


@drives(*(f"{name}.variogram" for name in [*FAMILIES, "Nugget", "Model"]), together=True)
def variogram_at(odd, name):
    name = odd.pick(*FAMILIES)
    found = odd.call((structure(name) + lsm.Nugget(0.5)).variogram, lags=odd.pick(LAGS[:6], targets()))
    assert_variogram(np.atleast_1d(found), odd.given["lags"], np.inf if name in ("Linear", "Power") else 4.5)


@drives(*(f"{name}.covariance" for name in [*FAMILIES, "Nugget", "Model"]), together=True)
def covariance_at(odd, name):
    found = odd.call(structure(odd.pick(*FAMILIES)).covariance, lags=odd.pick(LAGS[:6], targets()))
    assert_variogram(2 - np.atleast_1d(found), odd.given["lags"], 4)


@drives("Coregionalization")
def coregionalization(odd, name):
    terms = [(lsm.Spherical(scale=0.5), odd.spoil(SILLS)), (lsm.Nugget(), SILLS / 10)]
    model = odd.call(lsm.Coregionalization, terms=terms) if odd.pick(1, 0) else lsm.Coregionalization(terms)
    assert_covariance(model.covariance([0.0])[0])
    X, y = survey(columns=2)
    assert_works(odd, lsm.Cokriging(model).fit(X, y), X)


@drives("Coregionalization.variogram", "Coregionalization.covariance", "Coregionalization.variable")
def coregionalization_at(odd, name):
    model = lsm.Coregionalization([(lsm.Spherical(scale=0.5), SILLS)])
    if name.endswith("variable"):
        assert odd.call(model.variable, name=0) == lsm.Spherical(sill=2, scale=0.5)
    else:
        found = odd.call(getattr(model, name.split(".")[1]), lags=LAGS[:6])
        assert_rows(found.reshape(-1, 2, 2), np.atleast_1d(odd.given["lags"]))


def assert_field(odd, field):
    places = targets({1: "line", 2: "plane", 3: "box"}[field.dimension])
    table = field.parameters(places)
    assert_rows(table, places)
    assert (table.filter(like="scale") > 0).all(axis=None), "a scale of zero"
    assert_covariance(field.covariance(places))
    assert_finite(lsm.simulate(field, places, random_state=0))


@drives("ParameterField.from_anchors", "ParameterField.from_grid", "ParameterField.from_function")
def field(odd, name):
    make, model = getattr(lsm.ParameterField, name.split(".")[1]), lsm.Matern(1.2, sill=1, scale=0.3)
    varying, values = odd.pick("scale", "sill", "angle", "nu", "nugget"), np.linspace(0.5, 1.5, 4)
    if name.endswith("anchors"):
        given = {"anchors": targets()[:4], varying: values}
    elif name.endswith("grid"):
        given = {"axes": np.array([[0.0, 1.0], [0.0, 1.0]]), varying: values.reshape(2, 2)}
    else:
        value = odd.spoil(1.5)
        given = {"function": lambda places: {varying: value}}
    assert_field(odd, odd.call(make, model=model, **given))


@drives("ParameterField.parameters", "ParameterField.covariance")
def field_at(odd, name):
    space = odd.pick(*SPACES)
    places, scales = targets(space), np.linspace(0.1, 0.5, 5)
    field = lsm.ParameterField.from_anchors(places, MODEL, scale=scales, **settings_for(space))
    if name.endswith("parameters"):
        assert_rows(odd.call(field.parameters, X=places), odd.given["X"])
    else:
        matrix = odd.call(field.covariance, X=places)
        (assert_finite if "others" in odd.given else assert_covariance)(matrix)


@drives("simulate")
def simulate(odd, name):
    space, model = odd.pick(*SPACES), structure(odd.pick("Exponential", *FAMILIES))
    fields = odd.call(lsm.simulate, model=model, places=targets(space), n=2, **settings_for(space))
    assert len(fields) == odd.given["n"]
    assert_rows(fields.swapaxes(0, 1), odd.given["places"])


def sample_of(odd, function, space="plane", **more):
    X, y = survey(space, odd.pick(None, None, 2))
    return odd.call(function, X=X, y=y, **settings_for(space), **more)


def assert_fitted(model):
    assert_finite(model.variogram([0.0, 0.5]))
    assert " nan" not in repr(model)


@drives("variogram", "variogram_map")
def variogram(odd, name):
    more = odd.pick({}, {"directions": np.array([0.0, 90.0])}) if name == "variogram" else {}
    sample = sample_of(odd, getattr(lsm, name), odd.pick(*SPACES), **more)
    assert_finite(sample.gamma[sample.pairs > 0], sample.variance)
    assert sample.names is not None or not (sample.gamma < 0).any(), "negative"
    assert_fitted(sample.fit(lsm.Exponential()))


@drives("SampleVariogram.fit", "VariogramMap.fit")
def fit_variogram(odd, name):
    sample = (lsm.variogram if name.startswith("Sample") else lsm.variogram_map)(*survey())
    assert_fitted(odd.call(sample.fit, model=lsm.Exponential()))


@drives("find_anchors")
def find_anchors(odd, name):
    space = odd.pick(*SPACES)
    anchors = odd.call(lsm.find_anchors, X=survey(space)[0], **settings_for(space))
    assert_finite(anchors)
    assert 0 < len(anchors) <= (~missing_rows(odd.given["X"])).sum()


@drives("local_variograms")
def local_variograms(odd, name):
    space = odd.pick(*SPACES)
    width = 50.0 if space == "sphere" else 0.5
    local = sample_of(odd, lsm.local_variograms, space, anchors=targets(space)[:2], bandwidth=width)
    assert_finite(local.gamma, local.weights, local.effective_points)
    assert min(local.gamma.min(), local.weights.min()) >= 0, "negative"
    assert_field(odd, local.fit().smooth())


@drives("LocalVariograms.fit", "AnchorFits.smooth", "AnchorFits.smoothing_from_anchors")
def local_steps(odd, name):
    X, y = survey()
    local = lsm.local_variograms(X, y, tiles=2, bandwidth=0.5)
    if name.endswith("fit"):
        assert_field(odd, odd.call(local.fit).smooth())
    elif name.endswith("smooth"):
        assert_field(odd, odd.call(local.fit().smooth))
    else:
        fits = lsm.local_variograms(X, odd.spoil(y), tiles=2, bandwidth=0.5).fit()
        assert 0 < odd.call(fits.smoothing_from_anchors) < np.inf


@drives(*(f"datasets.{name}" for name in lsm.datasets.__all__), cost=10**6)
def dataset(odd, name):
    table = odd.call(getattr(lsm.datasets, name.split(".")[1]))
    assert isinstance(table, pd.DataFrame)
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)
