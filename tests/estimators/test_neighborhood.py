"""Search radii, sectors and the least number of points: against gstat, and a search by brute force."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.linear_model import Ridge

import lsm
from lattice_oracle import chord, unit_vectors
from support import exponential_field, krige, reference

MODEL = lsm.Exponential(sill=1, scale=0.2) + lsm.Nugget(0.05)
SEARCH = lsm.Neighborhood(10, radius=0.12, min_points=3)
TARGETS = np.random.default_rng(1).uniform(-0.1, 1.1, (70, 2))


def one_warning(call, lacking, total):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    assert [str(each.message).split()[:3] for each in caught] == [[str(lacking), "of", str(total)]]
    return result


@pytest.mark.filterwarnings("ignore:.*too few points")
@pytest.mark.parametrize(
    ("key", "search"),
    [
        ("radius", lsm.Neighborhood(8, radius=12, min_points=4)),
        ("sectors", lsm.Neighborhood(radius=40, per_sector=3)),
    ],
)
def test_against_gstat(key, search):
    known = reference("gstat_practice")
    X, T = (np.c_[known[part]["x"], known[part]["y"]] for part in ("data", "targets"))
    model = lsm.Exponential(sill=1, scale=25) + lsm.Nugget(0.1)
    mean, std = (
        lsm.Kriging(model, neighbors=search).fit(X, known["data"]["value"]).predict(T, return_std=True)
    )
    assert_allclose(mean, np.array(known[key]["prediction"], float), rtol=1e-9)
    assert_allclose(std**2, np.array(known[key]["variance"], float), rtol=1e-9)


def chosen(search, lags, distances, ranks):
    """The rows that serve one target."""
    rows = [row for row in np.argsort(ranks) if distances[row] <= (search.radius or np.inf)]
    if search.per_sector:
        sectors = [tuple(lags[row] < 0) for row in rows]
        rows = [row for at, row in enumerate(rows) if sectors[:at].count(sectors[at]) < search.per_sector]
    rows = rows[: search.count]
    return rows if len(rows) >= search.min_points else []


def by_brute_force(model, search, X, y, target):
    lags = X - target
    rows = chosen(search, lags, np.linalg.norm(lags, axis=1), model.variogram(lags))
    if not rows:
        return np.nan, np.nan
    among = model.covariance((X[rows][:, None] - X[rows]).reshape(-1, X.shape[1])).reshape(len(rows), -1)
    across, ones = model.covariance(lags[rows])[:, None], np.ones((len(rows), 1))
    return np.ravel(krige(among, across, model.covariance([0]), y[rows], ones, ones[:1]))


@pytest.mark.filterwarnings("ignore:.*too few points")
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    "search",
    [
        lsm.Neighborhood(radius=0.15),
        lsm.Neighborhood(per_sector=2),
        lsm.Neighborhood(5, radius=0.25, per_sector=2, min_points=3),
    ],
    ids=repr,
)
def test_the_radius_and_sectors_are_plain_and_the_nearest_follow_the_model(search, dimension):
    X, y = exponential_field(150, dimension=dimension)
    scale, angle = [(0.5, None), ((0.9, 0.3), 25), ((0.9, 0.5, 0.3), (25, 15, 40))][dimension - 1]
    model = lsm.Exponential(sill=1, scale=scale, angle=angle) + lsm.Nugget(0.05)
    targets = np.random.default_rng(2).uniform(-0.2, 1.2, (40, dimension))
    fit = lsm.Kriging(model, neighbors=search).fit(X, y)
    mean, std = fit.predict(targets, return_std=True)
    expected = [by_brute_force(model, search, X, y, target) for target in targets]
    assert_allclose(np.c_[mean, std**2], expected, rtol=1e-8, atol=1e-10)
    left_out = fit.cross_validate()
    expected = [
        by_brute_force(model, search, np.delete(X, row, 0), np.delete(y, row), X[row]) for row in range(20)
    ]
    assert_allclose(np.c_[left_out.mean, left_out.std**2][:20], expected, rtol=1e-8, atol=1e-10)


def test_on_the_sphere_the_radius_is_in_kilometres_and_sectors_follow_the_compass():
    X, y = exponential_field(150)
    X, targets = X * [40, 20] + [160, 50], np.array([[180.0, 60], [165, 55], [195, 68]])
    search = lsm.Neighborhood(radius=500, per_sector=2)
    fit = lsm.Kriging(lsm.Exponential(sill=1, scale=400), geometry="sphere", neighbors=search).fit(X, y)
    for target, weights in zip(targets, fit.kriging_weights(targets).toarray(), strict=True):
        compass = unit_vectors(np.array([[target[0] + 90, 0], [target[0], target[1] + 90]]))
        distances = chord(X, target[None])[:, 0]
        rows = chosen(search, unit_vectors(X) @ compass.T, distances, distances)
        assert_array_equal(np.flatnonzero(weights), np.sort(rows))


def test_points_on_the_rim_and_on_the_axes_count_alike_in_any_units_and_order():
    X = np.indices((9, 9)).reshape(2, -1).T.astype(float)
    y, order = np.sin(X @ [1.0, 2.3]), np.random.default_rng(0).permutation(81)

    def weights(unit, origin, rows, **limits):
        model = lsm.Exponential(sill=1, scale=3 * unit) + lsm.Nugget(0.1)
        fit = lsm.Kriging(model, neighbors=lsm.Neighborhood(radius=2 * unit, **limits))
        found = fit.fit(X[rows] * unit + origin, y[rows]).kriging_weights(X * unit + origin)
        return found.toarray()[:, np.argsort(rows)]

    assert np.count_nonzero(weights(0.1, 1e5, order)[40]) == 13
    for limits in ({}, {"per_sector": 2, "count": 6}):
        assert_allclose(weights(0.1, 1e5, order, **limits), weights(1, 0, np.arange(81), **limits), atol=1e-8)


@pytest.mark.parametrize("count", [12, 500])
def test_a_count_alone_is_the_plain_count(count):
    X, y = exponential_field(100)
    plain, limited = (
        lsm.Kriging(MODEL, neighbors=each).fit(X, y) for each in (count, lsm.Neighborhood(count))
    )
    assert_allclose(limited.predict(TARGETS, return_std=True), plain.predict(TARGETS, return_std=True))


ESTIMATORS = {
    "plain": lsm.Kriging(MODEL),
    "exact": lsm.Kriging(MODEL, exact=True),
    "known mean": lsm.Kriging(MODEL, trend=1.0),
    "local mean": lsm.Kriging(MODEL, trend="local"),
    "root": lsm.Kriging(MODEL, transform=lsm.BoxCox(0.5)),
    "inverse": lsm.Kriging(MODEL, transform=lsm.BoxCox(-0.1)),
    "taylor": lsm.Kriging(MODEL, transform=lsm.BoxCox(0, bias="taylor")),
    "scores": lsm.Kriging(MODEL, transform=lsm.NormalScore()),
    "joint": lsm.Lsm(),
    "curves": lsm.FunctionalKriging(MODEL),
    "cokriging": lsm.Cokriging(
        lsm.Coregionalization([(lsm.Exponential(scale=0.2), [[1, 0.5], [0.5, 1]]), (lsm.Nugget(), np.eye(2))])
    ),
}


@pytest.mark.filterwarnings("ignore:with lmbda")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_too_few_points_give_nan_and_one_warning_everywhere(kind):
    X, y = exponential_field(100)
    y = np.exp(y / 2)
    y = np.c_[y, y + exponential_field(100, seed=3)[1]] if kind in ("curves", "cokriging") else y
    fit = clone(ESTIMATORS[kind]).set_params(neighbors=SEARCH).fit(X, y)
    targets = np.r_[TARGETS, X[:30]]
    lacks = (cdist(targets, X) <= 0.12).sum(axis=1) < 3
    assert lacks[:70].any()
    assert lacks[70:].any()

    def assert_gaps(lacks, *results):
        for result in results:
            missing = np.isnan(np.reshape(result, (len(lacks), -1)))
            assert_array_equal(missing, np.broadcast_to(lacks[:, None], missing.shape))

    def at_targets(method, **options):
        return one_warning(lambda: method(targets, **options), lacks.sum(), len(targets))

    assert_gaps(lacks, at_targets(fit.predict), *at_targets(fit.predict, return_std=True))
    found = at_targets(fit.predict_distribution)
    assert_gaps(
        lacks, found.mean, found.std, *found.interval(), found.cdf(1), found.exceedance(1), found.pdf(1)
    )
    assert_gaps(lacks, *at_targets(fit.simulate, n=2, random_state=0))
    if kind == "cokriging":
        assert_gaps(lacks, at_targets(fit.predict_covariance))

    cells = np.indices((10, 10)).reshape(2, -1).T[:, ::-1] / 10 + 0.05
    lacks = (cdist(cells, X) <= 0.12).sum(axis=1) < 3
    grid = one_warning(lambda: fit.grid(0.1, bounds=(0, 0, 1, 1)), lacks.sum(), 100).sortby("y")
    assert_gaps(lacks, *(grid[name].transpose("y", "x", ...).values for name in ("mean", "std")))

    near, halves = cdist(X, X) <= 0.12, np.arange(100) % 2
    folds = [(np.flatnonzero(halves != half), np.flatnonzero(halves == half)) for half in (0, 1)]
    for cv, usable in ((None, ~np.eye(100, dtype=bool)), (folds, halves[:, None] != halves)):
        lacks = (near & usable).sum(axis=1) < 3
        result = one_warning(lambda cv=cv: fit.cross_validate(cv), lacks.sum(), 100)
        assert_gaps(lacks, result.mean, result.std)
        assert np.isfinite(list(result.scores.values())).all()


def test_the_summary_counts_the_rows_that_it_could_not_score():
    X, y = exponential_field(100)
    lacking = ((cdist(X, X) <= 0.12).sum(axis=1) < 4).sum()
    text = dict(lsm.Kriging(MODEL, neighbors=SEARCH).fit(X, y).summary().lines)["Leave-one-out"]
    assert text.endswith(f"; too few points in the neighbourhood of {lacking} of the rows")
    for search in (SEARCH, lsm.Neighborhood(radius=1e-4)):
        with pytest.warns(lsm.LsmWarning, match="held-out rows have too few"):
            assert "nan" not in lsm.Lsm(neighbors=search).fit(X, y).summary()


def test_counts_and_regression_kriging_leave_the_same_gaps():
    X, y = exponential_field(100)
    counts = np.random.default_rng(0).poisson(np.exp(1 + y / 2))
    lacks = (cdist(TARGETS, X) <= 0.12).sum(axis=1) < 3
    for estimator in (
        lsm.Kriging(response="poisson", neighbors=SEARCH),
        lsm.RegressionKriging(Ridge(), lsm.Kriging(neighbors=SEARCH)),
    ):
        fit = estimator.fit(X, counts)
        found = one_warning(lambda fit=fit: fit.predict(TARGETS, return_std=True), lacks.sum(), len(TARGETS))
        assert_array_equal(np.isnan(found), [lacks, lacks])


def test_tiles_leave_the_same_gaps():
    X, y = exponential_field(300)
    single = lsm.Kriging(MODEL, neighbors=lsm.Neighborhood(10, radius=0.05))
    tiled = lsm.Tiled(single, tile_points=200).fit(X, y)
    with pytest.warns(lsm.LsmWarning, match="too few points"):
        assert_allclose(tiled.predict(TARGETS), single.fit(X, y).predict(TARGETS), atol=1e-9)


def test_simulations_have_the_neighbourhoods_mean_and_variance():
    fit = lsm.Kriging(MODEL, neighbors=lsm.Neighborhood(radius=0.4, per_sector=1)).fit(*exponential_field(60))
    mean, std = fit.predict(TARGETS[:5], return_std=True, include_noise=False)
    fields = fit.simulate(TARGETS[:5], 4000, random_state=0)
    assert_allclose((fields.mean(axis=0) - mean) / std, 0, atol=0.06)
    assert_allclose(fields.std(axis=0), std, rtol=0.05)


def test_a_radius_that_holds_too_many_points_says_so():
    X = np.random.default_rng(0).uniform(size=(1100, 2))
    fit = lsm.Kriging(MODEL, neighbors=lsm.Neighborhood(radius=5)).fit(X, X[:, 0])
    with pytest.warns(lsm.LsmWarning, match="only the nearest 1000"):
        assert fit.kriging_weights([[0.5, 0.5]]).nnz == 1000


@pytest.mark.filterwarnings("ignore:.*too few points")
def test_it_is_saved_and_pickled(tmp_path):
    search = lsm.Neighborhood(np.int64(7), radius=0.15, per_sector=2, min_points=3)
    fit = lsm.Kriging(MODEL, neighbors=search).fit(*exponential_field(80))
    fit.save(tmp_path / "model.lsm")
    for other in (lsm.load(tmp_path / "model.lsm"), pickle.loads(pickle.dumps(fit))):
        assert other.neighbors == search
        assert_array_equal(other.predict(TARGETS), fit.predict(TARGETS))
    assert repr(search) == "Neighborhood(count=7, radius=0.15, per_sector=2, min_points=3)"


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "needs a count"),
        ({"count": 0}, "count must be"),
        ({"radius": -1}, "radius must be"),
        ({"per_sector": 1.5}, "per_sector must be"),
        ({"count": 4, "min_points": 5}, "min_points must be"),
        ({"per_sector": 1, "min_points": 5}, "min_points must be from 1 to 4"),
    ],
)
def test_unsound_limits_are_refused(limits, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Kriging(MODEL, neighbors=lsm.Neighborhood(**limits)).fit(*exponential_field(20))


@pytest.mark.parametrize("kind", [lsm.LatticeKriging, lsm.BayesianKriging])
def test_global_models_refuse_it(kind):
    X, y = exponential_field(20)
    with pytest.raises(lsm.LsmError, match="one model of all the points"):
        kind(neighbors=SEARCH).fit(X, np.exp(y))
