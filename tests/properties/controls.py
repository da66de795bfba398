"""Drivers for neighbourhoods, azimuths, weights, clouds and given variograms."""

import numpy as np

import lsm
from properties.estimators import of_each
from properties.models import assert_fitted
from properties.odd import assert_finite, drives, missing_rows
from properties.problems import MODEL, SPACES, any_fit, settings_for, survey, targets


@drives("Neighborhood")
def neighborhood(odd, name):
    space, search = odd.pick(*SPACES), odd.call(lsm.Neighborhood, count=6, radius=0.4, per_sector=2)
    fit = lsm.Kriging(MODEL, neighbors=search, **settings_for(space)).fit(*survey(space))
    mean, std = fit.predict(targets(space), return_std=True)
    is_served = fit.kriging_weights(targets(space)).toarray().any(axis=1)
    assert (np.isfinite(mean + std) == is_served).all()


@drives("Azimuth")
def azimuth(odd, name):
    direction = odd.call(lsm.Azimuth, azimuth=30.0, dip=10.0)
    assert_fitted(lsm.Spherical(sill=1, scale=(3, 2, 1), angle=direction))
    assert_finite(lsm.variogram(*survey("box"), directions=direction, tolerance=60).gamma)


@drives(*of_each("kriging_weights"), *of_each("basis"))
def sparse_rows(odd, name):
    fit, places = any_fit(odd, name)
    found, missing = (
        odd.call(getattr(fit, name.split(".")[1]), X=places).toarray(),
        missing_rows(odd.given["X"]),
    )
    assert_finite(found)
    assert len(found) == len(missing), "not a row for each place"
    assert not found[missing].any(), "a number for a missing place"


@drives(*of_each("kriging_diagnostics"))
def diagnostics(odd, name):
    fit, places = any_fit(odd, name)
    table = odd.call(fit.kriging_diagnostics, X=places)[~missing_rows(odd.given["X"])]
    assert_finite(table[["kriging_variance", "lagrange_multiplier"]])
    assert not (table["kriging_efficiency"] > 1).any()


@drives("variogram_cloud")
def cloud(odd, name):
    space = odd.pick(*SPACES)
    X, y = survey(space)
    found = odd.call(lsm.variogram_cloud, X=X, y=y, **settings_for(space))
    assert_finite(found.table)
    assert (found.first < found.second).all()


@drives("variogram_from_lags")
def given_lags(odd, name):
    lags = np.linspace(0.1, 1, 6)
    sample = odd.call(lsm.variogram_from_lags, distance=lags, gamma=np.sqrt(lags), pairs=np.full(6, 30))
    assert_fitted(sample.fit(lsm.Exponential()))


@drives("SampleVariogram.drop")
def drop(odd, name):
    assert_fitted(odd.call(lsm.variogram(*survey()).drop, classes=[0, 2]).fit(lsm.Exponential()))
