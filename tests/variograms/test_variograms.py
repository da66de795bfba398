"""Sample variograms and their maps, against gstat and against plain loops over all pairs."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import lsm
from support import reference

RADIUS = 6371.0088


def scatter(n, dimension, columns=None, seed=0):
    random = np.random.default_rng(seed)
    X = random.random((n, dimension))
    y = random.normal(size=(n, columns or 1)) + np.sin(5 * X[:, :1])
    return X, y if columns else y[:, 0]


def with_missing_values(y, seed=0):
    missing = np.random.default_rng(seed).random(y.shape) < 0.3
    missing[missing.all(axis=1), 0] = False
    return np.where(missing, np.nan, y)


def differences(values):
    first, second = np.triu_indices(len(values), 1)
    return values[first] - values[second]


def class_means(distance, terms, cutoff, n_lags):
    """Pairs, mean distance and half the mean term of the classes that hold a pair."""
    kept = (distance > 0) & (distance <= cutoff) & ~np.isnan(terms)
    ring = np.ceil(distance[kept] / cutoff * n_lags).astype(int)
    pairs = np.bincount(ring)
    mean = lambda values: np.bincount(ring, values[kept])[pairs > 0] / pairs[pairs > 0]  # noqa: E731
    return pairs[pairs > 0], mean(distance), mean(terms) / 2


def assert_classes(sample, expected):
    assert_array_equal(sample.pairs, expected[0])
    assert_allclose(sample.distance, expected[1], rtol=1e-9)
    assert_allclose(sample.gamma, expected[2], rtol=1e-9)


def on_earth(X):
    longitude, latitude = np.radians(X.T)
    return RADIUS * np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("variogram", {}),
        ("cressie", {"estimator": "cressie-hawkins"}),
        ("direction_45", {"directions": [45]}),
    ],
)
def test_meuse_matches_gstat(key, options):
    meuse, expected = lsm.datasets.meuse(), reference("gstat_meuse")[key]
    sample = lsm.variogram(meuse[["x", "y"]], np.log(meuse["zinc"]), cutoff=1500, **options)
    assert_classes(sample, [expected[name] for name in ("pairs", "distance", "gamma")])


def test_jura_cross_variograms_match_gstat():
    jura = lsm.datasets.jura().query("test == 0")
    table = lsm.variogram(jura[["x", "y"]], jura[["Cd", "Ni", "Zn"]] / [1, 10, 30], cutoff=2, n_lags=10).table
    groups = pd.DataFrame(reference("gstat_jura")["variograms"]).groupby("id")
    assert len(groups) == 6
    for name, expected in groups:
        ours = table[(table["first"] == name[:2]) & (table["second"] == name[-2:])]
        assert_allclose(ours[["distance", "gamma"]], expected[["distance", "gamma"]], rtol=1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("cutoff", "n_lags"), [(0.05, 4), (0.7, 12), (2, 300)])
def test_every_pair_is_counted_once(dimension, cutoff, n_lags):
    X, y = scatter(1100, dimension)
    sample = lsm.variogram(X, y, cutoff=cutoff, n_lags=n_lags)
    assert_classes(sample, class_means(pdist(X), differences(y) ** 2, cutoff, n_lags))
    assert sample.variance == pytest.approx(y.var(ddof=1))
    assert not sample.sampled


def test_directions_in_space_may_overlap():
    X, y = scatter(300, 3)
    vectors = np.array([[1, 0, 0], [1, 0.3, 0.2], [0, 0, -2]])
    sample = lsm.variogram(X, y, cutoff=0.6, n_lags=5, directions=vectors, tolerance=30)
    for index, vector in enumerate(vectors / np.linalg.norm(vectors, axis=1, keepdims=True)):
        inside = np.abs(differences(X) @ vector) >= np.cos(np.radians(30)) * pdist(X)
        pairs, distance, gamma = class_means(pdist(X)[inside], differences(y)[inside] ** 2, 0.6, 5)
        own = sample.direction == index
        assert_array_equal(sample.pairs[own], pairs)
        assert_allclose(sample.gamma[own], gamma)
        assert_allclose(sample.lags[own], np.outer(distance, vector))


def test_a_count_of_directions_shares_out_all_pairs():
    X, y = scatter(300, 2)
    assert lsm.variogram(X, y, directions=6).pairs.sum() == lsm.variogram(X, y).pairs.sum()
    assert_allclose(lsm.variogram(*scatter(300, 3), directions=2).directions, np.eye(3), atol=1e-15)


def test_the_sphere_uses_chords_and_ignores_the_date_line():
    X, y = scatter(400, 2)
    X = X * [60, 50] + [150, 40]
    options = {"cutoff": 2000, "n_lags": 6, "geometry": "sphere"}
    expected = class_means(pdist(on_earth(X)), differences(y) ** 2, 2000, 6)
    assert_classes(lsm.variogram(X, y, **options), expected)
    here, there = (lsm.variogram(X - [turn, 0], y, directions=4, geometry="sphere") for turn in (0, 200))
    assert_classes(there, (here.pairs, here.distance, here.gamma))


def test_directions_on_the_sphere_are_east_and_north():
    X = scatter(600, 2)[0] * [10, 5] + [175, 60]
    sample = lsm.variogram(X, X[:, 1], directions=[0, 90], tolerance=3, n_lags=3, geometry="sphere")
    northward = 0.5 * np.degrees(sample.distance / RADIUS) ** 2
    assert (sample.gamma / northward)[sample.direction == 0].max() < 0.01
    assert_allclose((sample.gamma / northward)[sample.direction == 1], 1.07, atol=0.08)


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_residuals_from_a_trend_and_a_covariate(trend):
    X, y = scatter(200, 3)
    a, b, covariate = X.T
    terms = {"constant": [], "linear": [a, b], "quadratic": [a, b, a * a, a * b, b * b]}[trend]
    basis = np.column_stack([np.ones(200), covariate, *terms])
    residuals = y - basis @ np.linalg.lstsq(basis, y)[0]
    sample = lsm.variogram(X, y, cutoff=0.5, n_lags=5, trend=trend, covariates=[2])
    assert_classes(sample, class_means(pdist(X[:, :2]), differences(residuals) ** 2, 0.5, 5))


def test_cross_variograms_use_the_pairs_that_have_both_variables():
    X, y = scatter(200, 2, columns=5)
    y = with_missing_values(y)
    sample = lsm.variogram(X, y, cutoff=0.5, n_lags=5)
    assert_allclose(sample.variance, pd.DataFrame(y).cov())
    for a, b in itertools.product(range(5), repeat=2):
        pairs, _, gamma = class_means(pdist(X), differences(y[:, a]) * differences(y[:, b]), 0.5, 5)
        assert_array_equal(sample.pairs[:, a, b], pairs)
        assert_allclose(sample.gamma[:, a, b], gamma)


def test_variables_that_share_no_site_have_no_cross_variogram():
    X, y = scatter(100, 2, columns=2)
    y[:50, 0] = y[50:, 1] = np.nan
    sample = lsm.variogram(X, y, n_lags=3, trend="linear")
    assert not sample.pairs[:, 0, 1].any()
    assert np.isnan(sample.gamma[:, 0, 1]).all()
    alone = lsm.variogram(X[50:], y[50:, 0], n_lags=3, cutoff=sample.cutoff, trend="linear")
    assert_allclose(sample.gamma[:, 0, 0], alone.gamma)


def test_trace_variogram_of_curves_with_gaps():
    X, y = scatter(200, 2, columns=6)
    y, quadrature = with_missing_values(y), np.array([1, 3, 2, 0.5, 0, 4])
    squares = differences(y) ** 2
    shared = ~np.isnan(squares) @ quadrature
    assert (shared == 0).any()
    terms = np.nan_to_num(squares) @ quadrature / np.where(shared > 0, shared, np.nan)
    sample = lsm.variogram(X, y, cutoff=0.5, n_lags=5, curves=True, quadrature=quadrature)
    assert_classes(sample, class_means(pdist(X), terms, 0.5, 5))


def test_past_max_pairs_a_seeded_sample_is_used_and_reported():
    X, y = scatter(3000, 2)
    full, sample = lsm.variogram(X, y, n_lags=5), lsm.variogram(X, y, n_lags=5, max_pairs=500_000)
    assert sample.sampled
    assert "sample of" in repr(sample)
    assert sample.pairs.sum() == pytest.approx(500_000, rel=0.2)
    assert sample.pairs.sum() == pytest.approx(sample.share * full.pairs.sum(), rel=0.05)
    assert_allclose(sample.gamma, full.gamma, rtol=0.1)
    assert_array_equal(lsm.variogram(X[::-1], y[::-1], n_lags=5, max_pairs=500_000).gamma, sample.gamma)
    assert lsm.variogram(X, y, n_lags=5, max_pairs=500_000, random_state=1).gamma[0] != sample.gamma[0]


def gappy_grid(shape, spacing, columns=None):
    nodes = np.indices(shape).reshape(len(shape), -1).T
    nodes = nodes[np.random.default_rng(1).random(len(nodes)) < 0.7]
    return nodes * spacing, scatter(len(nodes), 1, columns)[1]


def plain_map(X, a, b, width, reach):
    """Pairs, gamma and mean lags, from every ordered pair."""
    terms = np.tile(differences(a) * differences(b), 2)
    lags = np.vstack([differences(X), -differences(X)])
    steps = (np.sign(lags) * np.ceil(np.abs(lags) / width - 0.5 - 1e-9)).astype(int)
    kept = (np.abs(steps) <= reach).all(axis=1) & ~np.isnan(terms)
    shape = (2 * reach + 1,) * X.shape[1]
    cells = np.ravel_multi_index((steps[kept] + reach).T[::-1], shape)
    total = lambda values: np.bincount(cells, values[kept], np.prod(shape)).reshape(shape)  # noqa: E731
    pairs = total(np.ones(len(terms)))
    divisor = np.where(pairs > 0, pairs, np.nan)
    pairs[(reach,) * X.shape[1]] /= 2
    return pairs, total(terms) / divisor / 2, np.stack([total(axis) / divisor for axis in lags.T], axis=-1)


@pytest.mark.parametrize(
    "data",
    [
        *(scatter(300, dimension) for dimension in (1, 2, 3)),
        gappy_grid((90,), 0.02),
        gappy_grid((23, 17), [0.05, 0.07]),
        gappy_grid((9, 8, 5), [0.1, 0.15, 0.05]),
    ],
)
def test_maps_of_scattered_and_gridded_data(data):
    X, y = data
    found = lsm.variogram_map(X, y + 1e3, cutoff=0.4, n_lags=4)
    pairs, gamma, lags = plain_map(X, y, y, 0.1, 4)
    assert_allclose(found.axes[0], np.linspace(-0.4, 0.4, 9), atol=1e-15)
    assert_array_equal(found.pairs, pairs)
    assert_allclose(found.gamma, gamma, rtol=1e-9)
    assert_allclose(found.lags, lags, atol=1e-12)


@pytest.mark.parametrize("data", [scatter(200, 2, columns=3), gappy_grid((20, 15), 0.1, columns=3)])
def test_cross_variogram_maps_with_missing_values(data):
    X, y = data[0], with_missing_values(data[1]) * [1, 1e6, 1e-6]
    found = lsm.variogram_map(X, y, cutoff=0.3, n_lags=3)
    for a, b in itertools.product(range(3), repeat=2):
        pairs, gamma, _ = plain_map(X, y[:, a], y[:, b], 0.1, 3)
        assert_array_equal(found.pairs[..., a, b], pairs)
        assert_allclose(found.gamma[..., a, b], gamma, rtol=1e-8)


def test_a_large_grid_uses_every_pair_at_its_own_spacing():
    X = np.indices((300, 400)).reshape(2, -1).T * [2.0, 3.0] + 1e7
    found = lsm.variogram_map(X, X[:, 0], cutoff=60, max_pairs=1000)
    assert not found.sampled
    assert found.gamma.shape == (41, 61)
    assert found.pairs[20, 31] == 299 * 400
    assert_allclose(found.gamma[0], found.axes[0] ** 2 / 2, atol=1e-7)


@pytest.mark.parametrize(("shift", "length", "size"), [(1e7, 1, 1), (0, 1e6, 1e-6), (0, 1e-6, 1e6)])
def test_units_and_row_order_move_no_pair_off_an_edge(shift, length, size):
    X, y = gappy_grid((20, 20), 0.1)
    order = np.random.default_rng(0).permutation(len(y))
    options = {"n_lags": 10, "directions": [0, 45], "tolerance": 45}
    first = lsm.variogram(X, y, cutoff=1, **options)
    second = lsm.variogram(X[order] * length + shift, y[order] * size, cutoff=length, **options)
    assert_array_equal(second.pairs, first.pairs)
    assert_allclose(second.gamma, first.gamma * size**2, rtol=1e-12)


def test_threads_change_no_bit_and_results_pickle():
    X, y = scatter(2000, 2)
    alone, shared = (lsm.variogram(X, y, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert_array_equal(pickle.loads(pickle.dumps(shared)).gamma, alone.gamma)


def test_repeated_sites_constant_values_and_missing_rows():
    sample = lsm.variogram([0, 0, 1], [1, 3, 7], cutoff=1, n_lags=2)
    assert_classes(sample, ([2], [1], [13]))
    assert not lsm.variogram(scatter(50, 2)[0], np.full(50, 0.1)).gamma.any()
    with pytest.warns(lsm.LsmWarning, match="1 "):
        assert_classes(lsm.variogram([0, 1, 2], [1, 3, np.nan], cutoff=5), ([1], [1], [2]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": -1}, "cutoff"),
        ({"cutoff": np.nan}, "cutoff"),
        ({"cutoff": "far"}, "cutoff"),
        ({"cutoff": 1e-9}, "raise it"),
        ({"n_lags": 0}, "n_lags"),
        ({"n_lags": 2.5}, "n_lags"),
        ({"n_lags": 10**9}, "lower n_lags"),
        ({"max_pairs": 0}, "max_pairs"),
        ({"trend": "cubic"}, "'quadratic'"),
        ({"geometry": "torus"}, "'sphere'"),
        ({"quadrature": [1, 2]}, "quadrature"),
        ({"y": np.ones(3)}, "rows"),
        ({"X": np.zeros((30, 2))}, "one place"),
        ({"X": [[0, 0]], "y": [1]}, "at least 2"),
        ({"y": np.full(30, np.inf)}, "finite"),
        ({"y": np.ones((30, 2)), "curves": True, "quadrature": [1, -1]}, "quadrature"),
    ],
)
@pytest.mark.parametrize("function", ["variogram", "variogram_map"])
def test_bad_input_is_named(function, options, message):
    X, y = scatter(30, 2)
    with pytest.raises(lsm.LsmError, match=message):
        getattr(lsm, function)(**{"X": X, "y": y, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "median"}, "'cressie-hawkins'"),
        ({"estimator": "cressie-hawkins", "y": np.ones((30, 2))}, "one variable"),
        ({"directions": [[0, 0]]}, "directions"),
        ({"directions": [[1, 0, 0]]}, "directions"),
        ({"directions": "north"}, "directions"),
        ({"directions": 4, "tolerance": 100}, "tolerance"),
        ({"directions": 2, "X": np.arange(30)}, "2 or 3 coordinates"),
    ],
)
def test_bad_directions_and_estimators_are_named(options, message):
    X, y = scatter(30, 2)
    with pytest.raises(lsm.LsmError, match=message):
        lsm.variogram(**{"X": X, "y": y, **options})
