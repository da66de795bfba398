"""Anchors and local variograms, against LocallyStationaryModels and against their definitions."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import lsm
from support import reference

KERNELS = {
    "gaussian": lambda u: np.exp(-0.5 * u**2),
    "box": lambda u: 1.0 * (u <= 1),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "constant": np.ones_like,
}
REFERENCES = [("lsm_meuse", "meuse", "elev"), ("lsm_swiss", "swiss_rainfall", "rainfall")]


def scatter(n, dimension=2):
    random = np.random.default_rng(0)
    return random.random((n, dimension)), random.normal(size=n)


def by_definition(X, squares, anchors, bandwidth, kernel="gaussian"):
    """Gamma, weights and lags on 8 rings by 8 sectors, in the plane or on a line."""
    i, j = np.nonzero(np.triu(cdist(X, X) < 2 * bandwidth, 1))
    i, j = i[~np.isnan(squares(i, j))], j[~np.isnan(squares(i, j))]
    lags = X[i] - X[j]
    distance = np.linalg.norm(lags, axis=1)
    cells, count = (distance / (bandwidth / 4)).astype(int), 8 ** X.shape[1]
    if X.shape[1] == 2:
        cells += 8 * ((np.pi / 2 + np.arctan(lags[:, 1] / lags[:, 0])) / (np.pi / 8)).astype(int)
    total = lambda values: np.bincount(cells, values, count)  # noqa: E731
    ratio = lambda a, b: np.divide(a, b, out=np.zeros(count), where=b > 0)  # noqa: E731
    gamma, weights = [], []
    for row in KERNELS[kernel](cdist(anchors, X) / bandwidth):
        both = row[i] * row[j] / row.sum() ** 2
        gamma.append(ratio(total(both * squares(i, j)), 2 * total(both)))
        weights.append(ratio(total(both) * total(None), total(distance)))
    lags *= np.sign(lags[:, -1:])
    return gamma, weights, np.column_stack([ratio(total(axis), total(None)) for axis in lags.T])


def assert_local(local, expected):
    for name, values in zip(["gamma", "weights", "lags"], expected, strict=True):
        assert_allclose(getattr(local, name), values, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(("name", "dataset", "column"), REFERENCES)
def test_anchors_and_variograms_match_the_r_package(name, dataset, column):
    expected, data = reference(name), getattr(lsm.datasets, dataset)()
    X = data[["x", "y"]]
    tile = np.ptp(X.to_numpy(), axis=0) / 12
    gaps = cdist(lsm.find_anchors(X) / tile, expected["anchors"] / tile, "chebyshev")
    assert gaps.shape[0] == gaps.shape[1]
    assert gaps.min(axis=0).max() < 0.01
    local = lsm.local_variograms(
        X, data[column], expected["anchors"], bandwidth=expected["bandwidth"], n_lags=expected["n_intervals"]
    )
    lags = np.column_stack([expected["lag_x"], expected["lag_y"]])
    assert_local(local, [expected["gamma"], expected["weights"], lags])


def test_anchors_on_edges_lines_and_in_space():
    assert_allclose(lsm.find_anchors([0, 0.1, 0.4], tiles=4), [[0.05], [0.15], [0.35]])
    assert_allclose(lsm.find_anchors([[0, 5], [1, 5]], tiles=2), [[0.25, 5], [0.75, 5]])
    assert len(lsm.find_anchors(scatter(2000, 3)[0], tiles=3)) == 27


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("dimension", [1, 2])
def test_each_kernel_follows_the_definition(kernel, dimension):
    X, y = scatter(700, dimension)
    anchors = np.random.default_rng(1).random((19, dimension))
    local = lsm.local_variograms(X, y, anchors, bandwidth=0.2, kernel=kernel)
    assert_local(local, by_definition(X, lambda i, j: (y[i] - y[j]) ** 2, anchors, 0.2, kernel))


def test_skipping_far_anchors_changes_nothing():
    X, y = scatter(2500)
    anchors = lsm.find_anchors(X, tiles=5)
    local = lsm.local_variograms(X, y, anchors, bandwidth=0.05)
    assert_local(local, by_definition(X, lambda i, j: (y[i] - y[j]) ** 2, anchors, 0.05))


def test_curves_with_gaps():
    X, random = scatter(300)[0], np.random.default_rng(1)
    y, quadrature = random.normal(size=(300, 5)), np.array([1, 2, 3, 2, 1.0])
    y[np.arange(300)[:, None], random.integers(5, size=(300, 4))] = np.nan

    def squares(i, j):
        shared = ~np.isnan(y[i] - y[j]) @ quadrature
        return np.nan_to_num(y[i] - y[j]) ** 2 @ quadrature / np.where(shared > 0, shared, np.nan)

    local = lsm.local_variograms(X, y, X[:3], bandwidth=0.2, quadrature=quadrature)
    assert_local(local, by_definition(X, squares, X[:3], 0.2))


def test_sectors_in_space_have_equal_areas_and_their_own_directions():
    X = np.random.default_rng(0).normal(size=(1500, 3))
    local = lsm.local_variograms(X, X[:, 2], [[0, 0, 0]], bandwidth=1, kernel="constant", n_lags=4)
    assert local.pairs.sum() == (cdist(X, X) < 2).sum() // 2 - 750
    assert_allclose(local.pairs.reshape(25, 4).sum(axis=1), local.pairs.sum() / 25, rtol=0.1)
    assert (np.linalg.norm(local.lags, axis=1) > 0.93 * local.distance).all()
    assert_allclose(local.gamma[0], local.lags[:, 2] ** 2 / 2, atol=0.08)


def test_the_sphere_is_the_same_at_the_equator_the_date_line_and_the_pole():
    flat, y = scatter(500)
    flat = flat * 200 - 100
    plane = lsm.local_variograms(flat, y, [[0, 0]], bandwidth=40)
    radius = 6371.0088
    polar = np.degrees([np.arctan2(flat[:, 0], -flat[:, 1]), np.pi / 2 - np.hypot(*flat.T) / radius]).T
    level = np.degrees(flat / radius)
    for X, anchor in [(level, [0, 0]), (level + np.array([180, 0]), [-180, 0]), (polar, [0, 90])]:
        local = lsm.local_variograms(X, y, [anchor], bandwidth=40, geometry="sphere")
        assert_allclose(local.gamma, plane.gamma, rtol=0.02)
        assert_allclose(local.lags[0], plane.lags, atol=0.1)
        assert 100 <= len(lsm.find_anchors(X, geometry="sphere")) <= 144


def test_anchors_on_the_sphere_turn_with_the_data():
    X = scatter(800)[0] * [300, 140] - [0, 60]
    here, there = (lsm.find_anchors(X + np.array([turn, 0]), geometry="sphere") for turn in (0, 77))
    assert_allclose((there - here - [77, 0] + 180) % 360, 180)


@pytest.mark.parametrize(("shift", "length", "size"), [(1e7, 1, 1), (0, 1e6, 1e-6), (0, 1e-6, 1e6)])
@pytest.mark.parametrize("shape", [(25, 25), (9, 9, 9)])
def test_units_and_row_order_move_no_pair_off_an_edge(shape, shift, length, size):
    X = np.indices(shape).reshape(len(shape), -1).T * 0.1
    y, order = scatter(len(X))[1], np.random.default_rng(0).permutation(len(X))
    first = lsm.local_variograms(X, y, bandwidth=0.4, tiles=4, kernel="box")
    second = lsm.local_variograms(
        X[order] * length + shift, y[order] * size, bandwidth=0.4 * length, tiles=4, kernel="box"
    )
    assert_array_equal(second.pairs, first.pairs)
    assert_allclose(second.lags, first.lags * length, atol=1e-7 * length)
    assert_allclose(second.gamma, first.gamma * size**2, rtol=1e-9)


def test_pairs_on_an_edge_go_to_the_cell_that_starts_there():
    for lag, cell in [((0, 1), 2), ((1, 0), 34), ((1, 1), 50), ((1, -1), 18), ((0, 0.5), 1)]:
        local = lsm.local_variograms([(0, 0), lag], [0, 1], [[0, 0]], bandwidth=2)
        assert np.flatnonzero(local.pairs) == [cell]


def test_repeated_sites_alone_give_a_cell_no_weight():
    local = lsm.local_variograms([[0, 0], [0, 0], [1, 0]], [0, 1, 2], [[0, 0]], bandwidth=1)
    assert local.pairs[0] == 1
    assert np.flatnonzero(local.weights[0]) == [36]


def test_an_anchor_far_from_the_data_still_has_finite_values():
    local = lsm.local_variograms(*scatter(200), [[30, 30]], bandwidth=0.3)
    assert np.isfinite([local.gamma, local.weights]).all()
    assert local.weights.any()


def test_threads_change_no_bit_and_results_pickle():
    alone, shared = (lsm.local_variograms(*scatter(2500), bandwidth=0.1, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert_array_equal(pickle.loads(pickle.dumps(shared)).gamma, alone.gamma)


def test_scalar_and_vector_paths_agree():
    script = (
        "import lsm, numpy as np; X = np.random.default_rng(0).random((400, 3)); X, y = X[:, :2], X[:, 2];"
        "print(*lsm.local_variograms(X, y, bandwidth=0.2, tiles=5).gamma.ravel(),"
        " *lsm.variogram(X, y, directions=4).gamma, *lsm.variogram_map(X, y, n_lags=3).gamma.ravel())"
    )
    scalar, vector = (
        subprocess.check_output([sys.executable, "-c", script], env={**os.environ, "LSM_SIMD": level}).split()
        for level in ("scalar", "")
    )
    assert_allclose(np.array(scalar, float), np.array(vector, float), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "bandwidth"),
        ({"bandwidth": np.inf}, "bandwidth"),
        ({"bandwidth": 1e-9}, "raise bandwidth"),
        ({"kernel": "tricube"}, "'epanechnikov'"),
        ({"n_angles": 7}, "even"),
        ({"n_lags": 0}, "n_lags"),
        ({"n_lags": 1000, "n_angles": 180, "tiles": 50}, "fewer tiles"),
        ({"tiles": 0}, "tiles"),
        ({"anchors": np.ones((3, 3))}, "anchors"),
        ({"anchors": [[0, np.nan]]}, "anchors"),
        ({"anchors": np.ones((0, 2))}, "anchors"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.local_variograms(*scatter(60), **{"bandwidth": 0.2, **options})
