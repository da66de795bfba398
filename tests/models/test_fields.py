"""Parameter fields and the non-stationary covariance, against NumPy and SciPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import expm, logm
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import lsm
from lsm import ParameterField


def matrices(scale, angle):
    size = scale.shape[1]
    angles = np.column_stack([angle, np.zeros((len(scale), 2))])[:, :3]
    turns = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[:, :size, :size]
    return turns * scale[:, None, :] ** 2 @ turns.transpose(0, 2, 1)


def reported_matrices(table):
    return matrices(
        table.filter(like="scale").to_numpy(),
        table.reindex(columns=["angle", "dip", "roll"], fill_value=0).to_numpy(),
    )


def random_parameters(rng, count, dimension):
    parameters = {
        "sill": rng.uniform(0.2, 3, count),
        "scale": rng.uniform(0.05, 1, (count, dimension)),
        "nugget": rng.uniform(0.01, 0.3, count),
    }
    return parameters | (
        {"angle": rng.uniform(-200, 200, (count, 3) if dimension == 3 else count)} if dimension > 1 else {}
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("average", ["log", "matrix"])
def test_anchors_are_averaged_with_gaussian_weights(dimension, average):
    rng = np.random.default_rng(dimension)
    anchors, places, given = (
        rng.uniform(size=(7, dimension)),
        rng.uniform(size=(9, dimension)),
        random_parameters(rng, 7, dimension),
    )
    field = ParameterField.from_anchors(anchors, lsm.Exponential(), smoothing=0.3, average=average, **given)
    weights = special.softmax(-cdist(places, anchors, "sqeuclidean") / (2 * 0.3**2), axis=1)
    forward, back = (logm, expm) if average == "log" else (np.asarray, np.asarray)
    at_anchors = np.array(
        [forward(matrix) for matrix in matrices(given["scale"], given.get("angle", np.zeros(7)))]
    )
    table = field.parameters(places)
    assert_allclose(
        reported_matrices(table), [back(each) for each in np.tensordot(weights, at_anchors, 1)], atol=1e-10
    )
    for name in ("sill", "nugget"):
        assert_allclose(
            table[name], np.exp(weights @ np.log(given[name])) if average == "log" else weights @ given[name]
        )


def test_far_from_every_anchor_the_nearest_one_rules():
    field = ParameterField.from_anchors(
        [[0, 0], [1, 0]], lsm.Exponential(scale=1), sill=[2, 5], smoothing=0.01
    )
    table = field.parameters([[-1e6, 3], [1e6, 3], [np.nan, 0]])
    assert_allclose(table["sill"], [2, 5, np.nan])
    assert_allclose(table["nugget"], [0, 0, np.nan])


def test_the_log_average_has_no_jump_where_an_angle_wraps():
    field = ParameterField.from_anchors(
        [[0, 0], [1, 0]], lsm.Exponential(sill=1, scale=(4, 1)), angle=[178, 4]
    )
    middle = field.parameters([[0.5, 0]]).iloc[0]
    assert middle["angle"] == pytest.approx(1)
    assert middle["scale_major"] == pytest.approx(4, rel=0.01)


def test_a_grid_is_interpolated_linearly_and_stays_level_beyond():
    rng = np.random.default_rng(0)
    x, y, sill, scale = [0, 1, 3, 4], [0, 2, 3], rng.uniform(1, 2, (3, 4)), rng.uniform(1, 2, (3, 4, 2))
    places = rng.uniform(-1, 5, (40, 2))
    table = ParameterField.from_grid((x, y), lsm.Matern(1.5), sill=sill, scale=scale).parameters(places)
    inside = np.clip(places, 0, [4, 3])[:, ::-1]
    assert_allclose(table["sill"], np.exp(RegularGridInterpolator((y, x), np.log(sill))(inside)))
    assert_allclose(
        table["scale_major"], np.exp(RegularGridInterpolator((y, x), np.log(scale))(inside)).max(axis=1)
    )
    assert (table["nu"] == 1.5).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("smoothness_varies", [False, True])
def test_the_covariance_is_that_of_paciorek_and_stein(dimension, smoothness_varies):
    rng = np.random.default_rng(dimension)
    places, given = rng.uniform(size=(13, dimension)), random_parameters(rng, 13, dimension)
    nu = rng.uniform(0.3, 3, 13) if smoothness_varies else np.full(13, 1.5)
    field = ParameterField.from_anchors(places, lsm.Matern(), smoothing=1e-6, nu=nu, **given)
    sigma = matrices(given["scale"], given.get("angle", np.zeros(13))) / (2 * nu[:, None, None])
    mean, lags, order = (sigma[:, None] + sigma) / 2, places[:, None] - places, (nu[:, None] + nu) / 2
    t = np.sqrt(np.einsum("ijk,ijkl,ijl->ij", lags, np.linalg.inv(mean), lags)) + 1e-60
    amplitude = np.sqrt(given["sill"] * np.sqrt(np.linalg.det(sigma)) / special.gamma(nu))
    surface = (
        np.outer(amplitude, amplitude)
        / np.sqrt(np.linalg.det(mean))
        * 2 ** (1 - order)
        * t**order
        * special.kv(order, t)
    )
    assert_allclose(field.covariance(places), surface + np.diag(given["nugget"]), atol=1e-10)
    assert_allclose(field.covariance(places[:3], places), surface[:3], atol=1e-10)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    space=st.sampled_from([(1, "plane"), (2, "plane"), (3, "plane"), (2, "sphere")]),
    model=st.sampled_from(
        [lsm.Exponential(), lsm.Gaussian(), lsm.Stable(1.7), lsm.Cauchy(0.5), lsm.Matern()]
    ),
    average=st.sampled_from(["log", "matrix"]),
)
def test_every_field_gives_a_positive_definite_covariance(seed, space, model, average):
    (dimension, geometry), rng = space, np.random.default_rng(seed)
    size, parameters = (90 if geometry == "sphere" else 1), random_parameters(rng, 12, dimension)
    parameters |= {"nugget": 0, "scale": parameters["scale"] * size**2}
    parameters |= {"nu": rng.uniform(0.2, 5, 12)} if isinstance(model, lsm.Matern) else {}
    anchors, places = (size * rng.uniform(-1, 1, (count, dimension)) for count in (12, 70))
    field = ParameterField.from_anchors(
        anchors, model, smoothing=0.1 * size**2, average=average, geometry=geometry, **parameters
    )
    assert np.linalg.eigvalsh(field.covariance(places)).min() > -1e-9


def radial(places):
    return {"sill": 1 + places[:, 0] ** 2, "angle": np.degrees(np.arctan2(places[:, 1], places[:, 0]))}


def test_fields_add_to_each_other_and_to_models_and_pickle():
    places = np.random.default_rng(0).uniform(-1, 1, (8, 2))
    first = ParameterField.from_function(radial, lsm.Exponential(scale=(0.5, 0.1)))
    second = ParameterField.from_anchors(places, lsm.Gaussian(sill=1), scale=np.linspace(0.1, 1, 8))
    total = pickle.loads(
        pickle.dumps(
            lsm.Spherical(sill=2, scale=1) + first + pickle.loads(pickle.dumps(second)) + lsm.Nugget(0.3)
        )
    )
    constant = (
        (lsm.Spherical(sill=2, scale=1) + lsm.Nugget(0.3))
        .covariance(cdist(places, places).ravel())
        .reshape(8, 8)
    )
    assert_allclose(total.covariance(places), first.covariance(places) + second.covariance(places) + constant)
    assert_allclose(total.parameters(places)["angle"], radial(places)["angle"] % 180)
    assert_allclose(total.parameters(places, structure=2)[["sill", "nugget"]], [[2, 0.3]] * 8)


def test_each_anchor_may_have_a_nested_model():
    models = [
        lsm.Exponential(sill=s, scale=1) + lsm.Gaussian(sill=1, scale=s) + lsm.Nugget(0.1 * s) for s in (1, 4)
    ]
    field = ParameterField.from_anchors([[0, 0], [1, 0]], models)
    assert_allclose(field.parameters([[0.5, 0]])[["sill", "nugget"]], [[2, 0.2]])
    assert_allclose(field.parameters([[0.5, 0]], structure=1)[["sill", "scale_minor"]], [[1, 2]])


def test_on_the_sphere_scales_are_kilometres_and_the_angle_is_from_east():
    field = ParameterField.from_anchors(
        [[180, 60]], lsm.Exponential(sill=1, scale=(30, 10), angle=0), geometry="sphere"
    )
    degree = 6371.0088 * np.pi / 180
    steps = [[-180 + 3 / (0.5 * degree), 60], [180, 60 + 3 / degree]]
    assert_allclose(field.covariance([[180, 60]], steps), np.exp([[-0.1, -0.3]]), rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: ParameterField.from_anchors([[0, 0]], lsm.Spherical(sill=1, scale=1)).covariance(
                [[0, 0]]
            ),
            "not a covariance in every dimension",
        ),
        (lambda: ParameterField.from_anchors([[0, 0]], lsm.Exponential(sill=1)), "no value for scale"),
        (
            lambda: ParameterField.from_anchors([[0, 0]], lsm.Exponential(scale=1)).covariance([[0, 0]]),
            "no value for sill",
        ),
        (lambda: ParameterField.from_anchors([[0, 0]], lsm.Exponential(), range=[1]), "must be one of"),
        (
            lambda: ParameterField.from_anchors([[0, 0]], lsm.Exponential(), scale=[1, 2, 3]),
            "each of the 1 places",
        ),
        (
            lambda: ParameterField.from_anchors([[0, 0]], lsm.Exponential(), scale=-1),
            "scale must be positive",
        ),
        (lambda: ParameterField.from_grid(([1, 0], [0, 1]), lsm.Exponential(sill=1, scale=1)), "rising"),
        (
            lambda: ParameterField.from_function(
                lambda p: {"sill": p[:, 0]}, lsm.Exponential(scale=1)
            ).parameters([[-1, 0]]),
            "sill must be",
        ),
    ],
)
def test_a_bad_field_names_its_fault(make, message):
    with pytest.raises(lsm.LsmError, match=message):
        make()
