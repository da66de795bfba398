"""Directions by the compass, and the words in which a fit gives its directions, ranges and trend."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsm
from lattice_oracle import EARTH_RADIUS, unit_vectors
from support import exponential_field, reference


@pytest.mark.parametrize(
    ("key", "scale", "angle"),
    [
        ("azimuth_2d", (60, 24), lsm.Azimuth(30)),
        ("azimuth_3d", (80, 40, 16), lsm.Azimuth(30, dip=10, rake=20)),
    ],
)
def test_against_gstat(key, scale, angle):
    known = reference("gstat_practice")
    X, T = (np.transpose([known[part][axis] for axis in "xyz"[: len(scale)]]) for part in ("data", "targets"))
    model = lsm.Spherical(sill=1, scale=scale, angle=angle) + lsm.Nugget(0.1)
    mean, std = lsm.Kriging(model).fit(X, known["data"]["value"]).predict(T, return_std=True)
    assert_allclose(mean, known[key]["prediction"], rtol=1e-9)
    assert_allclose(std**2, known[key]["variance"], rtol=1e-9)


def test_a_free_azimuth_keeps_its_bounds():
    model = lsm.Matern(scale=(None, None), angle=lsm.Azimuth(lsm.Free(30, low=10, high=45)))
    assert model.angle == lsm.Free(60, low=45, high=80)


def test_fields_take_azimuths():
    model, places = lsm.Exponential(sill=1, scale=(3, 1)), [[0, 0], [9, 0]]
    fields = [
        lsm.ParameterField.from_anchors(places, model, smoothing=1, angle=lsm.Azimuth([10, 60])),
        lsm.ParameterField.from_anchors(places, model, smoothing=1, angle=[lsm.Azimuth(10), lsm.Azimuth(60)]),
        lsm.ParameterField.from_grid([[0, 9], [0, 9]], model, angle=lsm.Azimuth([[10, 60], [0, 0]])),
        lsm.ParameterField.from_function(lambda at: {"angle": lsm.Azimuth(10 + at[:, 0] * 50 / 9)}, model),
    ]
    for field in fields:
        assert_allclose(field.parameters(places)["angle"], [80, 30], atol=1e-6)
    solid, places = lsm.Exponential(sill=1, scale=(3, 2, 1)), np.eye(3)
    field = lsm.ParameterField.from_anchors(places, solid, angle=lsm.Azimuth(30, dip=10, rake=20))
    assert_allclose(field.parameters(places)[["angle", "dip", "roll"]], [[60, -10, 20]] * 3)


def test_given_ellipses_take_azimuths_and_are_saved(tmp_path):
    X, y = exponential_field(60)
    ellipses = pd.DataFrame({"scale_major": 0.4, "scale_minor": 0.2, "angle": [lsm.Azimuth(30)] * 2})
    lsm.Lsm(method=lsm.LocalLikelihood(anchors=X[:2], ellipses=ellipses)).fit(X, y).save(tmp_path / "fit.lsm")
    loaded = lsm.load(tmp_path / "fit.lsm")
    assert_allclose(loaded.parameters(X[:2])["angle"], 60)
    assert loaded.method.ellipses["angle"][0] == lsm.Azimuth(30)


def test_zonal_anisotropy_has_no_range_along_its_azimuth():
    model = lsm.Exponential(sill=1, scale=(np.inf, 1), angle=lsm.Azimuth(70)) + lsm.Nugget(0.1)
    for kind in (lsm.Kriging, lsm.Lsm):
        lines = dict(kind(model).fit(*exponential_field(15)).summary().lines)
        assert "unbounded along azimuth 70°" in lines["Practical range"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lsm.Azimuth(np.nan), "azimuth must be a finite"),
        (lambda: lsm.Azimuth(30, dip="10"), "dip must be a finite"),
        (lambda: lsm.Azimuth([1, 2], rake=[1, 2, 3]), "one shape"),
        (lambda: lsm.Spherical(scale=(2, 1), angle=lsm.Azimuth(30, dip=5)), "takes three scales"),
        (lambda: lsm.Spherical(angle=lsm.Azimuth([1, 2, 3])), "single numbers"),
        (lambda: lsm.variogram(*exponential_field(9), directions=[lsm.Azimuth(3), 4]), "mixes Azimuth"),
        (lambda: lsm.variogram(*exponential_field(9), directions=lsm.Azimuth(3, dip=4)), "three coordinates"),
        (lambda: lsm.variogram(*exponential_field(9), directions=lsm.Azimuth(lsm.Free())), "takes numbers"),
    ],
)
def test_unsound_azimuths_are_refused(make, message):
    with pytest.raises(lsm.LsmError, match=message):
        make()


def test_the_summary_gives_practical_ranges_azimuths_and_units():
    X, y = exponential_field(30)
    model = lsm.Exponential(sill=1, scale=(100, 40), angle=lsm.Azimuth(120)) + lsm.Spherical(sill=1, scale=20)
    lines = dict(lsm.Kriging(model, geometry="sphere").fit(X, y).summary().lines)
    assert lines["Practical range 1"] == "Exponential: 300 km along azimuth 120°, 120 km across"
    assert lines["Practical range 2"] == "Spherical: 20 km"
    assert lines["Units"] == "lengths in km; azimuths in degrees clockwise from north"
    lines = dict(lsm.Kriging(lsm.Linear(sill=1, scale=2)).fit(X, y).summary().lines)
    assert lines["Practical range"].startswith("Linear: none")
    assert lines["Units"] == "lengths in the units of x, y"


def test_the_summary_takes_the_unit_from_the_crs():
    geopandas = pytest.importorskip("geopandas")
    X, y = exponential_field(30)
    layer = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*(1000 * X + [5e5, 5e6]).T), crs=32632)
    fit = lsm.Kriging(lsm.Spherical(sill=1, scale=300)).fit(layer, y)
    assert dict(fit.summary().lines)["Practical range"] == "Spherical: 300 m"


def test_the_summary_of_a_field_gives_its_typical_direction_across_north():
    X, y = exponential_field(60)
    model = lsm.Exponential(sill=1, scale=(0.3, 0.1))
    field = lsm.ParameterField.from_function(lambda at: {"angle": lsm.Azimuth(60 * at[:, 0] - 20)}, model)
    text = dict(lsm.Lsm(method=field).fit(X, y).summary().lines)["Practical range"]
    found = re.fullmatch(r"Exponential: typically 0.899 along azimuth (.*)°, 0.3 across", text)
    assert float(found[1]) == pytest.approx(60 * X[:, 0].mean() - 20, abs=2)


@pytest.mark.parametrize("angles", [(60, -10, 20), (150, 25, 130), (-100, 70, -35)])
def test_the_summarys_three_angles_give_the_same_model(angles):
    X, y = exponential_field(30, dimension=3)
    model = lsm.Spherical(sill=1, scale=(3, 2, 1), angle=angles)
    text = dict(lsm.Kriging(model).fit(X, y).summary().lines)["Practical range"]
    azimuth, dip, rake = map(float, re.findall(r"(\S+)°", text))
    same = lsm.Spherical(sill=1, scale=(3, 2, 1), angle=lsm.Azimuth(azimuth, dip=dip, rake=rake))
    assert_allclose(same.variogram(X - 0.5), model.variogram(X - 0.5))


def test_coefficients_on_the_sphere_are_named_for_what_they_multiply():
    X, noise = exponential_field(80)
    fit = lsm.Kriging(lsm.Nugget(1e-6), trend="linear", geometry="sphere")
    region = pd.DataFrame(np.add(X, [10, 59.5]), columns=["lon", "lat"])
    slopes = fit.fit(region, 111.2 * (3 * X[:, 1] + X[:, 0]) + 1e-3 * noise).coefficients_["estimate"]
    assert_allclose(slopes[["km east", "km north"]], [2, 3], rtol=0.02)
    globe = X * [360, 160] - [180, 80]
    slopes = fit.fit(globe, EARTH_RADIUS * unit_vectors(globe) @ [1, 2, 3]).coefficients_["estimate"]
    assert_allclose(slopes[["km toward 0°E", "km toward 90°E", "km toward north pole"]], [1, 2, 3])
