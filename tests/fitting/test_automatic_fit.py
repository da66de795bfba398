"""The automatic fit of one variogram."""

import dataclasses
import pickle

import numpy as np
import pytest

import lsm
from fit_checks import (
    TWO_STRUCTURES,
    cost_ratio,
    fit_problem,
    is_valid,
    theoretical,
    theoretical_map,
    two_structure_errors,
)
from lsm import Cubic, Exponential, Free, Gaussian, Nugget, Spherical
from random_variograms import Problem
from support import reference

LAGS = np.arange(1.0, 31.0)
CUBE = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1), (0, 1, 1), (0, 1, -1)]


def compass(*angles):
    return [(np.cos(turn), np.sin(turn)) for turn in np.radians(angles)]


def assert_same(found, truth, rtol=1e-6):
    assert found.nugget == pytest.approx(truth.nugget, rel=rtol, abs=rtol)
    in_order = [sorted(model.structures, key=lambda part: np.max(part.scale)) for model in (found, truth)]
    for ours, theirs in zip(*in_order, strict=True):
        assert type(ours) is type(theirs)
        assert (ours.sill, ours._shape) == pytest.approx((theirs.sill, theirs._shape), rel=rtol)
        assert ours.scale == pytest.approx(theirs.scale, rel=rtol)
        assert ours.angle == pytest.approx(theirs.angle, abs=100 * rtol)


@pytest.fixture(scope="module")
def meuse():
    table = lsm.datasets.meuse()
    return table[["x", "y"]].to_numpy(float), np.log(table["zinc"].to_numpy())


@pytest.fixture(scope="module")
def sample(meuse):
    return lsm.variogram(*meuse, cutoff=1500)


def test_gstats_fit_on_meuse(sample):
    model = sample.fit(Spherical() + Nugget(), weights="pairs/distance^2")
    found = {"nugget": model.nugget, "sill": model.structures[0].sill, "range": model.structures[0].scale}
    assert found == pytest.approx(reference("gstat_meuse")["fit_n_over_h2"], rel=1e-4)


@pytest.mark.parametrize("weights", ["pairs/distance", "pairs/distance^2", "pairs", "cressie"])
def test_the_reported_cost_is_the_stated_sum_with_equal_directions(meuse, weights):
    sample = lsm.variogram(*meuse, directions=3)
    model = sample.fit(Exponential() + Nugget(), weights=weights)
    gamma = model.variogram(sample.lags)
    weight = sample.pairs / sample.distance ** {"pairs/distance": 1, "pairs/distance^2": 2}.get(weights, 0)
    weight /= 3 * np.bincount(sample.direction, weight)[sample.direction]
    squares = (gamma - sample.gamma) ** 2 / (gamma**2 if weights == "cressie" else 1)
    assert model.fit_report.cost == pytest.approx(0.5 * weight @ squares, rel=1e-10)


def test_the_report_has_the_cost_by_iteration_and_the_reason(sample):
    report = pickle.loads(pickle.dumps(sample.fit(Spherical() + Nugget()))).fit_report
    assert report.converged
    assert report.history[0] > 2 * report.history[-1] == 2 * report.cost
    assert np.all(np.diff(report.history) <= 0)
    with pytest.warns(lsm.LsmWarning, match="max_iterations"):
        report = sample.fit(Spherical() + Nugget(), max_iterations=2).fit_report
    assert (report.converged, len(report.history), report.reason) == (False, 3, "max_iterations was reached")


def test_two_structures_are_recovered_from_their_theoretical_map():
    assert_same(theoretical_map(TWO_STRUCTURES, 50).fit(Spherical() + Spherical()), TWO_STRUCTURES)


def test_two_structures_are_recovered_from_simulated_fields():
    errors = np.median([two_structure_errors(seed) for seed in range(20)], axis=0)
    assert np.all(errors <= [10, 0.3, 0.3])


def test_a_nested_model_is_recovered_in_three_dimensions():
    truth = Spherical(sill=2, scale=(25, 14, 6), angle=(30, 15, 40)) + Nugget(0.4)
    truth += Exponential(sill=1, scale=(5, 3, 1.5), angle=(120, -20, 70))
    assert_same(theoretical(truth, LAGS, CUBE).fit(Spherical() + Exponential() + Nugget()), truth)


@pytest.mark.parametrize(
    "truth",
    [
        Exponential(sill=3, scale=6),
        Cubic(sill=1, scale=7) + Spherical(sill=2, scale=22) + Nugget(0.5),
        Gaussian(sill=1, scale=(9, 4), angle=45) + Nugget(0.3),
        Exponential(sill=1, scale=3) + Spherical(sill=2, scale=25),
    ],
    ids=repr,
)
def test_with_no_model_the_true_structures_are_picked_out(truth):
    assert_same(theoretical(truth, LAGS, compass(0, 45, 90, 135)).fit(), truth)


@pytest.mark.parametrize(
    "truth",
    [
        lsm.Matern(1.7, sill=2, scale=6),
        lsm.Stable(1.4, sill=2, scale=6),
        lsm.Cauchy(0.6, sill=2, scale=6),
        lsm.Bessel(1.2, sill=2, scale=2),
        lsm.Wave(sill=2, scale=1.5),
        lsm.Circular(sill=2, scale=17),
        lsm.Power(1.3, sill=2, scale=15),
        lsm.Linear(sill=2, scale=15),
    ],
    ids=repr,
)
def test_every_family_is_recovered_with_its_shape(truth):
    assert_same(
        theoretical(truth + Nugget(0.2), LAGS).fit(type(truth)() + Nugget()), truth + Nugget(0.2), 1e-5
    )


def test_zonal_anisotropy_is_found_or_taken_as_given():
    truth = Spherical(sill=1, scale=(np.inf, 12), angle=25) + Exponential(sill=2, scale=4)
    sample = theoretical(truth, LAGS, compass(0, 30, 60, 90, 120, 150))
    assert_same(sample.fit(Spherical() + Exponential(scale=Free())), truth)
    assert_same(sample.fit(Spherical(scale=(np.inf, None)) + Exponential(scale=Free())), truth)


def test_only_what_the_directions_can_tell_is_fitted():
    truth = Spherical(sill=1, scale=(20, 8), angle=100)
    assert_same(theoretical(truth, LAGS, compass(10)).fit(Spherical()), Spherical(sill=1, scale=8))
    assert_same(theoretical(truth, LAGS, compass(10, 100)).fit(Spherical()), truth)
    assert theoretical(truth, LAGS, compass(0, 90)).fit(Spherical()).angle == pytest.approx(90)
    for directions in (None, compass(10)):
        with pytest.raises(lsm.LsmError, match="several directions"):
            theoretical(truth, LAGS, directions).fit(Spherical(scale=(None, None)))


@pytest.mark.parametrize(
    ("scale", "angle", "directions"),
    [((20, 12, 5), 35, [*CUBE[:5]]), ((20, 12, 5), 0, CUBE[:3]), ((20, 20, 5), 0, [CUBE[0], CUBE[2]])],
)
def test_level_directions_and_the_vertical_give_an_upright_ellipsoid(scale, angle, directions):
    truth = Spherical(sill=1, scale=scale, angle=(angle, 0, 0))
    assert_same(theoretical(truth, LAGS, directions).fit(Spherical()), truth)


def test_numbers_are_fixed_and_bounds_are_kept(sample):
    model = sample.fit(Spherical(sill=0.5, scale=Free(300, high=600)) + Nugget(Free(low=0.2)))
    assert (model.structures[0].sill, model.nugget) == (0.5, 0.2)
    assert 600 * (1 - 1e-12) < model.structures[0].scale <= 600
    assert model.fit_report.on_bounds == ("Spherical.scale",)
    fixed = Spherical(sill=0.59, scale=900) + Nugget(0.05)
    assert sample.fit(fixed) == fixed
    mean = np.average(sample.gamma, weights=sample.pairs)
    assert sample.fit(Nugget(), weights="pairs").nugget == pytest.approx(mean)


def test_weak_structures_are_pruned_unless_kept():
    truth = Spherical(sill=1, scale=20) + Exponential(sill=0.03, scale=2) + Nugget(0.01)
    sample, candidates = theoretical(truth, LAGS), Spherical() + Exponential() + Nugget()
    pruned = sample.fit(candidates)
    assert list(map(type, pruned.structures)) == [Spherical]
    assert pruned.fit_report.dropped == ("Exponential",)
    assert pruned.fit_report.unpruned_cost < 1e-20 < 1e-7 < pruned.fit_report.cost
    for options in ({"prune": 0}, {"keep": [Exponential, Nugget]}, {"keep": (1, Nugget())}):
        assert_same(sample.fit(candidates, **options), truth)
    assert Cubic in map(type, sample.fit(keep=Cubic).structures)


@pytest.mark.parametrize(("nugget", "kept"), [(0.002, 0), (0.01, 0.01)])
def test_a_nugget_is_pruned_by_its_share_of_the_shortest_lag(nugget, kept):
    sample = theoretical(Spherical(sill=1, scale=20) + Nugget(nugget), LAGS)
    assert sample.fit(Spherical() + Cubic() + Nugget()).nugget == pytest.approx(kept, abs=1e-6)


def test_the_default_fit_keeps_the_small_nugget_of_a_smooth_field():
    truth, coverages = lsm.Matern(2.5, sill=1, scale=0.2) + Nugget(0.0025), []
    for seed in range(8):
        X = np.random.default_rng(seed).random((450, 2))
        z = lsm.simulate(truth, X, random_state=seed)[0]
        fit = lsm.Kriging(lsm.variogram(X[:250], z[:250]).fit()).fit(X[:250], z[:250])
        coverages.append(lsm.scores(z[250:], fit.predict_distribution(X[250:])).coverage)
    assert np.mean(coverages) > 0.88
    assert min(coverages) > 0.7


def test_a_gaussian_structure_keeps_a_nugget():
    model = theoretical(Gaussian(sill=1, scale=8), LAGS).fit()
    assert list(map(type, model.structures)) == [Gaussian]
    assert 1e-7 < model.nugget < 1e-5


def test_the_default_fit_of_a_noisy_map_or_directions_kriges_well():
    rain = lsm.datasets.swiss_rainfall()
    data = rain[["x", "y"]], rain["rainfall"]
    plain = lsm.Kriging(lsm.variogram(*data).fit(Spherical() + Nugget())).fit(*data).cross_validate().scores
    for sample in (lsm.variogram(*data, directions=4), lsm.variogram_map(*data)):
        scores = lsm.Kriging(sample.fit()).fit(*data).cross_validate().scores
        assert scores.rmse < 1.05 * plain.rmse
        assert scores.coverage > 0.9


def test_random_problems_in_any_units_give_valid_models():
    assert all(is_valid(fit_problem(Problem.draw(seed))) for seed in range(60))


def test_random_problems_reach_the_best_of_scipys_starts():
    assert max(cost_ratio(Problem.draw(seed)) for seed in range(3)) <= 1.01


def test_units_and_threads_do_not_matter(meuse):
    X, y = meuse
    plain = lsm.variogram(X, y, directions=4)
    model = plain.fit(n_jobs=1)
    assert plain.fit(n_jobs=3) == model
    scaled = lsm.variogram(1e-6 * (X + 1e7), 1e6 * y, directions=4).fit()
    np.testing.assert_allclose(1e-12 * scaled.variogram(1e-6 * plain.lags), model.variogram(plain.lags), 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "equal"}, "weights must be one of"),
        ({"prune": 1.5}, "prune is a share"),
        ({"prune": "no"}, "prune must be a share"),
        ({"keep": [lsm.Wave]}, "keep names 'Wave'"),
        ({"keep": 7}, "keep names 7"),
        ({"effort": -1}, "effort must be a whole number"),
        ({"model": "spherical"}, "model must be a model"),
        ({"model": Spherical(scale=(1, 2, 3))}, "scale"),
    ],
)
def test_bad_options_are_named(sample, options, message):
    with pytest.raises(lsm.LsmError, match=message):
        sample.fit(**options)


@pytest.mark.parametrize(("value", "message"), [(0.0, "do not vary"), (np.nan, "finite"), (-1.0, "negative")])
def test_a_variogram_that_cannot_be_fitted_is_refused(sample, value, message):
    with pytest.raises(lsm.LsmError, match=message):
        dataclasses.replace(sample, gamma=np.full_like(sample.gamma, value)).fit()


def test_a_family_that_is_not_valid_in_three_dimensions_is_refused():
    with pytest.raises(lsm.LsmError, match="Circular is valid in at most 2"):
        theoretical(Spherical(sill=1, scale=9), LAGS, CUBE).fit(lsm.Circular())
