"""The linear model of coregionalisation, and its automatic fit."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import lsm
from fit_checks import random_coregionalization, theoretical, theoretical_map
from lsm import Coregionalization, Exponential, Nugget, Spherical
from support import reference

LAGS = np.arange(1.0, 31.0)
METALS = ["Cd", "Ni", "Zn"]
GSTATS = Nugget() + Spherical(scale=0.2) + Spherical(scale=1.3)


def matrices(model):
    return np.array([model.nugget, *model.sills])


def correlations(model):
    spreads = np.sqrt(np.diag(matrices(model).sum(axis=0)))
    return matrices(model) / np.outer(spreads, spreads)


def assert_same(found, truth, tolerance=1e-6):
    for ours, theirs in zip(found.structures, truth.structures, strict=True):
        assert type(ours) is type(theirs)
        assert ours.scale == pytest.approx(theirs.scale, rel=tolerance)
        assert (ours.angle or 0) == pytest.approx(theirs.angle or 0, rel=tolerance)
    spreads = np.sqrt(np.diag(matrices(truth).sum(axis=0)))
    assert np.abs((matrices(found) - matrices(truth)) / np.outer(spreads, spreads)).max() < tolerance


@pytest.fixture(scope="module")
def jura():
    table = lsm.datasets.jura().query("test == 0")
    return table[["x", "y"]], table[METALS] / [1, 10, 30]


@pytest.fixture(scope="module")
def sample(jura):
    return lsm.variogram(*jura, cutoff=2, n_lags=10)


@pytest.mark.parametrize("rank", [18, 3])
def test_eighteen_variables_are_recovered_from_five_candidates(rank):
    truth = random_coregionalization(18, rank=rank)
    found = theoretical(truth, LAGS).fit()
    assert_same(found, truth)
    assert found.fit_report.dropped == ("Gaussian", "Cubic")


@pytest.mark.parametrize("algorithm", ["goulard-voltz", "cholesky"])
def test_anisotropy_is_recovered_from_a_map(algorithm):
    truth = random_coregionalization(3, anisotropic=True)
    found = theoretical_map(truth, 12).fit(Exponential() + Spherical() + Nugget(), algorithm=algorithm)
    assert_same(found, truth)


def test_the_cost_on_jura_is_far_below_gstats(sample):
    stored = reference("gstat_jura")["model"]
    keys = [[a if a == b else ".".join(sorted([a, b])) for b in METALS] for a in METALS]
    sills = np.array([[[term["sill"] for term in stored[key]] for key in row] for row in keys])
    gstats = Coregionalization(zip([Nugget(), *GSTATS.structures], sills.transpose(2, 0, 1), strict=True))

    def cost(model):
        squares = (model.variogram(sample.distance) - sample.gamma) ** 2
        return np.sum(sample.pairs / sample.distance[:, None, None] ** 2 * squares)

    assert cost(sample.fit(GSTATS, weights="pairs/distance^2")) < 0.2 * cost(gstats)
    assert cost(sample.fit(weights="pairs/distance^2")) < cost(gstats)


def test_with_unequal_weights_both_algorithms_reach_scipys_minimum(jura):
    X, Y = jura
    missing = np.random.default_rng(0).random(Y.shape) < [0.6, 0.0, 0.3]
    sample = lsm.variogram(X, Y.mask(missing), cutoff=2, n_lags=10)
    spreads = np.sqrt(np.diag(np.average(sample.gamma, axis=0, weights=sample.pairs)))
    weights = sample.pairs / sample.distance[:, None, None]
    weights, gamma = weights / weights.sum(axis=0) / 9, sample.gamma / np.outer(spreads, spreads)
    terms = [Nugget(1), Spherical(sill=1, scale=0.2), Spherical(sill=1, scale=1.3)]
    units = np.array([term.variogram(sample.distance) for term in terms])

    def cost(entries):
        factors = entries.reshape(3, 3, 3)
        residuals = np.einsum("rj,rac,rbc->jab", units, factors, factors) - gamma
        slopes = 2 * np.einsum("rj,jab,rbc->rac", units, weights * residuals, factors)
        return 0.5 * np.sum(weights * residuals**2), slopes.ravel()

    least = minimize(cost, np.tile(0.5 * np.eye(3).ravel(), 3), jac=True, options={"gtol": 1e-10}).fun
    for algorithm in ("goulard-voltz", "cholesky"):
        model = sample.fit(GSTATS, algorithm=algorithm, prune=0)
        assert model.fit_report.cost == pytest.approx(least, rel=1e-6)
        assert np.all(np.diff(model.fit_report.history) <= 1e-15)
        lowest = np.linalg.eigvalsh(correlations(model))[:, 0]
        assert -1e-14 < lowest.min() < 1e-5, "some matrix must be on the edge of the cone, and none past it"


def test_units_of_the_variables_and_threads_do_not_matter(jura, sample):
    units, candidates = np.array([1e-6, 1.0, 1e6]), Nugget() + Spherical() + Spherical()
    model = sample.fit(candidates, n_jobs=1)
    assert sample.fit(candidates, n_jobs=3) == model
    scaled = lsm.variogram(jura[0], jura[1] * units, cutoff=2, n_lags=10).fit(candidates)
    found = scaled.variogram(sample.distance) / np.outer(units, units)
    np.testing.assert_allclose(found, model.variogram(sample.distance), atol=1e-5)


def test_a_structure_that_matters_to_one_variable_alone_is_kept():
    lone = np.diag([0.0] * 5 + [0.5])
    truth = Coregionalization([(Exponential(scale=3), lone), (Spherical(scale=20), 0.5 + 0.5 * np.eye(6))])
    assert_same(theoretical(truth, LAGS).fit(), truth)


def test_awkward_variables_work_or_are_named(jura):
    X, Y = jura
    odd = Y.assign(flat=3.0, twin=Y["Cd"])
    with pytest.warns(lsm.LsmWarning, match="'flat' is constant"):
        chosen = lsm.Cokriging().fit(X, odd).model_
    for model in (lsm.variogram(X, odd).fit(GSTATS), chosen):
        total = matrices(model).sum(axis=0)
        assert not total[3].any()
        assert total[4, 4] == pytest.approx(total[0, 0], rel=1e-4)
        assert total[0, 4] == pytest.approx(total[0, 0], rel=0.021)

    even = np.arange(len(Y)) % 2 == 0
    apart = Y[["Cd", "Ni"]].where(np.column_stack([even, ~even]))
    with pytest.warns(lsm.LsmWarning, match="'Cd' and 'Ni'"):
        assert not matrices(lsm.variogram(X, apart).fit(GSTATS))[:, 0, 1].any()
    with pytest.warns(lsm.LsmWarning, match="'Cd' and 'Ni'"):
        model = lsm.Cokriging().fit(X, apart).model_
    assert not matrices(model)[:, 0, 1].any()
    with pytest.raises(lsm.LsmError, match="'Zn' has values at 4 places"):
        lsm.Cokriging().fit(X, Y.assign(Zn=Y["Zn"][:4]))


def test_a_variable_at_a_few_scattered_sites_still_gets_a_model(jura):
    X, Y = (table.to_numpy().copy() for table in jura)
    Y[np.arange(len(Y)) % 50 != 0, 0] = np.nan
    model = lsm.Cokriging().fit(X, Y).model_
    assert 0.2 < matrices(model)[:, 0, 0].sum() / np.nanvar(Y[:, 0]) < 10


def test_requests_that_make_no_sense_for_several_variables_are_refused(sample):
    with pytest.raises(lsm.LsmError, match="leave the sills out"):
        sample.fit(Spherical(sill=1) + Nugget())
    with pytest.raises(lsm.LsmError, match="choose other weights"):
        sample.fit(weights="cressie")
    with pytest.raises(lsm.LsmError, match="'Ni' has no pair"):
        dataclasses.replace(sample, pairs=sample.pairs * np.outer([1, 0, 1], [1, 0, 1])).fit()
    with pytest.raises(lsm.LsmError, match="Cholesky form takes at most 200"):
        theoretical(random_coregionalization(18), LAGS).fit(algorithm="cholesky")


def test_the_model_is_a_value():
    noise, sills = np.array([[0.1, 0.05], [0.05, 0.2]]), np.array([[1.0, -1.0], [-1.0, 4.0]])
    model = Coregionalization([(Exponential(scale=2), sills), (Nugget(), noise)], names=["a", "b"])
    np.testing.assert_allclose(model.covariance([0, 2]), [sills + noise, sills / np.e])
    np.testing.assert_allclose(model.variogram([[0, 0], [0, 2]]), [0 * sills, noise + sills * (1 - 1 / np.e)])
    assert model.variable("b") == Exponential(sill=4, scale=2) + Nugget(0.2)
    assert len({model, pickle.loads(pickle.dumps(model)), eval(repr(model))}) == 1
    np.testing.assert_array_equal(model._for_variables(["b", "a"]).sills[0], sills[::-1, ::-1])
    with pytest.raises(lsm.LsmError, match="y has the columns"):
        model._for_variables(["a", "c"])
    model.sills[:] = 0
    assert model.sills.any()
    with pytest.raises(AttributeError, match="immutable"):
        model.names = None


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([(Nugget(), [[1e-12, 2], [2, 1e12]])], "not positive semi-definite"),
        ([(Nugget(), [[0, 1e-9], [1e-9, 1]])], "not positive semi-definite"),
        ([(Nugget(), [[1, 0.5], [0.1, 1]])], "symmetric"),
        ([(Nugget(), [1, 2])], "square matrix"),
        ([(Nugget(), np.eye(2)), (Spherical(scale=1), np.eye(3))], "sizes"),
        ([(Spherical(sill=2, scale=1), np.eye(2))], "sill of its own"),
        ([(Spherical(), np.eye(2))], "no value for scale"),
        ([Spherical(scale=1)], "must be a pair"),
        ([], "list of pairs"),
    ],
)
def test_a_bad_model_is_refused(terms, message):
    with pytest.raises(lsm.LsmError, match=message):
        Coregionalization(terms)
