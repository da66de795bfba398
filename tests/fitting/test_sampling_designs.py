"""Stationary fits on boreholes and survey lines, against kriging with the true model."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import lsm
from lsm import Free, Kriging, Matern, Nugget


def draw(scaled, rng, noise=0.1):
    """A Matérn 1½ field of variance 1 at places in units of its scales, with noise."""
    h = np.sqrt(3) * cdist(scaled, scaled)
    return np.linalg.cholesky((1 + h) * np.exp(-h) + noise**2 * np.eye(len(h))) @ rng.normal(size=len(h))


def turn(*degrees):
    return Rotation.from_euler("zyx", degrees, degrees=True).as_matrix()


def boreholes(holes, samples, box, rng):
    """The data's places, followed by 200 scattered targets."""
    collars = np.repeat(rng.uniform(0, box[:-1], (holes, len(box) - 1)), samples, axis=0)
    return np.r_[
        np.c_[collars, np.tile(np.linspace(0, box[-1], samples), holes)], rng.uniform(0, box, (200, len(box)))
    ]


def against_the_truth(estimator, places, scaled, z):
    """The RMSE at the last 200 places over the true model's, and the coverage of 95 % intervals."""
    truth = Kriging(Matern(1.5, sill=1, scale=1) + Nugget(0.01)).fit(scaled[:-200], z[:-200])
    best = lsm.scores(z[-200:], truth.predict_distribution(scaled[-200:]))
    ours = lsm.scores(z[-200:], estimator.fit(places[:-200], z[:-200]).predict_distribution(places[-200:]))
    return ours.rmse / best.rmse, ours.coverage


LAYERS = {
    "level": (18, 18, (4000, 4000, 12), (2000, 2000, 2), np.eye(3), np.eye(3)),
    "turned, in kilometres": (18, 18, (4000, 4000, 12), (2000, 2000, 2), np.eye(3), 1e-3 * turn(70, 35, 10)),
    "dipping": (10, 36, (400, 400, 120), (500, 500, 5), turn(130, 12, 0), np.eye(3)),
    "a section": (10, 25, (4000, 15), (2000, 2), np.eye(2), np.eye(2)),
    "zonal": (12, 15, (4000, 4000, 12), (1e9, 1e9, 2), np.eye(3), np.eye(3)),
}


@pytest.mark.parametrize("method", ["variogram", "reml"])
@pytest.mark.parametrize("name", LAYERS)
def test_layers_are_found_from_boreholes(name, method):
    holes, samples, box, scales, dip, frame = LAYERS[name]
    rng = np.random.default_rng(4)
    places = boreholes(holes, samples, box, rng)
    scaled = places @ dip / scales
    ratio, coverage = against_the_truth(Kriging(method=method), places @ frame, scaled, draw(scaled, rng))
    assert ratio < 1.15
    assert coverage > 0.85


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("ml", Matern(1.5, angle=(0, 0, 0)) + Nugget()),
        ("reml", Matern(1.5, scale=(Free(high=1e4), Free(high=1e4), None)) + Nugget()),
        ("variogram", Matern(1.5, scale=(None, None, None)) + Nugget()),
    ],
)
def test_layers_are_found_with_a_given_model(method, model):
    rng = np.random.default_rng(5)
    places = boreholes(18, 14, (4000, 4000, 12), rng)[:-200]
    found = Kriging(model, method).fit(places, draw(places / (2000, 2000, 2), rng)).model_.structures[0]
    assert np.all(np.abs(np.log(np.divide(found.scale, (2000, 2000, 2)))) < np.log(2))


def test_units_do_not_change_the_layers():
    rng = np.random.default_rng(6)
    places = boreholes(12, 14, (4000, 4000, 12), rng)
    z = draw(places[:-200] / (2000, 2000, 2), rng)
    metres, moved = (Kriging().fit(X[:-200], z).predict(X[-200:]) for X in (places, 1e-3 * places + 500))
    np.testing.assert_allclose(moved, metres, atol=1e-3)


@pytest.mark.parametrize("method", ["variogram", "reml"])
def test_a_chance_alignment_of_distant_lines_is_not_taken_for_anisotropy(method):
    lines = np.array([(x, y) for y in np.linspace(0, 1000, 5) for x in np.linspace(0, 1000, 50)])
    for seed in range(4):
        rng = np.random.default_rng(seed)
        places = np.r_[lines, rng.uniform(0, 1000, (200, 2))]
        estimator = Kriging(Matern(1.5) + Nugget(), method)
        assert against_the_truth(estimator, places, places / 70, draw(places / 70, rng))[1] > 0.88
        assert np.ndim(estimator.model_.structures[0].scale) == 0


def test_a_clear_anisotropy_is_kept_on_lines():
    rng = np.random.default_rng(0)
    lines = np.array([(x, y) for y in np.linspace(0, 1000, 9) for x in np.linspace(0, 1000, 40)])
    z = draw(lines @ turn(60, 0, 0)[:2, :2] / (400, 120), rng)
    found = Kriging(Matern(1.5) + Nugget(), "reml").fit(lines, z).model_.structures[0]
    assert found.angle == pytest.approx(60, abs=10)
