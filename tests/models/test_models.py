"""Stationary models against their formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial.transform import Rotation

import lsm

UNIT = {"sill": 2.0, "scale": 3.0}
H = np.concatenate([np.geomspace(1e-6, 0.5, 40), np.linspace(0.5, 12, 80), [45.0, 130.0, 700.0]])


def matern(nu, h):
    t = np.sqrt(2 * nu) * h
    return np.exp((1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(t) - t) * special.kve(nu, t)


def bessel(order, h):
    return 2**order * special.gamma(order + 1) * special.jv(order, h) / h**order


def cut(h):
    return np.minimum(h, 1)


FORMULAS = [
    (lsm.Exponential(**UNIT), lambda h: np.exp(-h)),
    (lsm.Gaussian(**UNIT), lambda h: np.exp(-(h**2))),
    *[(lsm.Matern(nu, **UNIT), lambda h, nu=nu: matern(nu, h)) for nu in (0.15, 0.5, 1, 1.3, 2.5, 10, 30)],
    (lsm.Stable(1.4, **UNIT), lambda h: np.exp(-(h**1.4))),
    (lsm.Cauchy(0.8, **UNIT), lambda h: (1 + h**2) ** -0.8),
    (lsm.Spherical(**UNIT), lambda h: 1 - 1.5 * cut(h) + 0.5 * cut(h) ** 3),
    (lsm.Cubic(**UNIT), lambda h: np.polyval([0.75, 0, -3.5, 0, 8.75, -7, 0, 1], cut(h))),
    (lsm.Circular(**UNIT), lambda h: 2 / np.pi * (np.arccos(cut(h)) - cut(h) * np.sqrt(1 - cut(h) ** 2))),
    (lsm.Wave(**UNIT), lambda h: np.sin(h) / h),
    *[(lsm.Bessel(order, **UNIT), lambda h, order=order: bessel(order, h)) for order in (0, 0.7, 4)],
    (lsm.Custom(lambda h: (1 + h) * np.exp(-h), **UNIT), lambda h: (1 + h) * np.exp(-h)),
    (lsm.Custom(lambda h: max(0.0, 1 - h), dimension=1, **UNIT), lambda h: 1 - cut(h)),
]


@pytest.mark.parametrize(("model", "correlation"), FORMULAS, ids=[repr(pair[0]) for pair in FORMULAS])
def test_each_family_follows_its_formula(model, correlation):
    assert_allclose(model.covariance(3 * H), 2 * correlation(H), atol=2e-12)
    assert_allclose(model.variogram([0.0, 3.0]), [0, 2 - 2 * correlation(1.0)], atol=2e-12)
    assert pickle.loads(pickle.dumps(model)) == model


def test_models_with_no_covariance_give_only_a_variogram():
    assert_allclose(lsm.Linear(**UNIT).variogram(3 * H), 2 * H, atol=1e-14)
    assert_allclose(lsm.Power(1.5, **UNIT).variogram(3 * H), 2 * H**1.5, atol=1e-14)
    assert lsm.Linear(**UNIT).practical_range == np.inf
    with pytest.raises(lsm.LsmError, match="no covariance"):
        lsm.Linear(**UNIT).covariance([1.0])


def test_a_sum_adds_variograms_and_has_its_nugget_only_off_the_origin():
    model = (
        lsm.Spherical(sill=1, scale=4) + lsm.Nugget(0.2) + lsm.Exponential(sill=3, scale=1) + lsm.Nugget(0.1)
    )
    assert_allclose(model.variogram([0, 2, np.nan]), [0, 0.3 + 0.6875 + 3 * (1 - np.exp(-2)), np.nan])
    assert model.covariance(0.0) == pytest.approx(4.3)
    assert model.practical_range == 4


def test_the_practical_range_is_where_correlation_falls_to_one_twentieth():
    assert lsm.Exponential(sill=1, scale=(2, 5)).practical_range == pytest.approx(5 * np.log(20))
    assert lsm.Gaussian(sill=1, scale=2).practical_range == pytest.approx(2 * np.sqrt(np.log(20)))


@pytest.mark.parametrize(
    ("scale", "angle"), [((5, 2), 30), ((5, np.inf), -70), ((5, 2, 0.5), (30, -50, 110))]
)
def test_anisotropy_turns_as_scipy_does(scale, angle):
    size = len(scale)
    turn = Rotation.from_euler("ZYX", angle if size == 3 else (angle, 0, 0), degrees=True).as_matrix()
    lags = np.random.default_rng(0).normal(size=(50, size))
    h = np.linalg.norm(lags @ turn[:size, :size] / scale, axis=1)
    assert_allclose(lsm.Exponential(sill=1, scale=scale, angle=angle).covariance(lags), np.exp(-h))


def test_models_are_immutable_values():
    model = lsm.Matern(1.5, scale=(lsm.Free(30, high=46), 2)) + lsm.Nugget()
    same = lsm.Nugget() + lsm.Matern(nu=1.5, scale=[lsm.Free(30, high=46), 2.0])
    assert model == same
    assert hash(model) == hash(same)
    assert model != model.structures[0]
    assert repr(model) == "Matern(scale=(Free(30, high=46), 2), nu=1.5) + Nugget()"
    with pytest.raises(AttributeError, match="immutable"):
        model.structures[0].sill = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lsm.Exponential(sill=-1), "sill must be"),
        (lambda: lsm.Exponential(sill=np.nan), "sill must be"),
        (lambda: lsm.Exponential(scale=0), "scale must be positive"),
        (lambda: lsm.Exponential(scale="3"), "scale must be"),
        (lambda: lsm.Exponential(scale=(1, 2, 3, 4)), "scale takes"),
        (lambda: lsm.Exponential(scale=np.inf), "must be finite"),
        (lambda: lsm.Exponential(scale=(1, 2), angle=(1, 2, 3)), "one angle"),
        (lambda: lsm.Stable(2.5), "power must be from 0.01 to 2"),
        (lambda: lsm.Power(2), "power must be"),
        (lambda: lsm.Free(5, high=1), "low <= start <= high"),
        (lambda: lsm.Nugget() + lsm.Nugget(1), "only one Nugget"),
        (lambda: lsm.Exponential(sill=1).variogram([1]), "no value for scale"),
        (
            lambda: lsm.Exponential(sill=1, scale=(1, 2)).variogram(np.ones((2, 3))),
            "2 numbers but the places have 3",
        ),
        (lambda: lsm.Circular(**UNIT).variogram(np.ones((2, 3))), "at most 2 dimensions"),
        (lambda: lsm.Custom(lambda h: 1 - np.exp(-h)), "1 at distance 0"),
        (lambda: lsm.Custom(lambda h: 1 + h), "between -1 and 1"),
    ],
)
def test_a_bad_model_names_its_fault(make, message):
    with pytest.raises(lsm.LsmError, match=message):
        make()


def test_a_custom_function_that_its_table_cannot_follow_is_reported():
    with pytest.warns(lsm.LsmWarning, match="table is off"):
        lsm.Custom(np.cos)
