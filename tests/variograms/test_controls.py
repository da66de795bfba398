"""Given edges, bands, clouds, and variograms that are given or edited."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lsm
from support import exponential_field, reference

matplotlib.use("Agg")


def all_pairs(X, y):
    first, second = np.triu_indices(len(X), 1)
    return first, second, X[second] - X[first], (y[first] - y[second]) ** 2 / 2


def test_edges_against_gstat():
    known = reference("gstat_practice")
    data, expected = known["data"], known["edges"]
    sample = lsm.variogram(np.c_[data["x"], data["y"]], data["value"], edges=[0, 5, 12, 30, 60])
    assert_array_equal(sample.pairs, expected["np"])
    assert_allclose([sample.distance, sample.gamma], [expected["dist"], expected["gamma"]], rtol=1e-9)


def test_a_pair_on_an_edge_is_in_the_lower_class_in_any_units():
    steps = np.arange(12.0)
    for unit, origin in ((1, 0), (0.1, 1e6)):
        sample = lsm.variogram(steps[:, None] * unit + origin, steps, edges=np.array([1, 3, 4, 7]) * unit)
        assert_array_equal(sample.pairs, [10 + 9, 8, 7 + 6 + 5])


def test_min_pairs_drops_classes_and_single_entries():
    X, y = exponential_field(60)
    whole, cut = (lsm.variogram(X, y, min_pairs=fewest) for fewest in (1, 40))
    assert 0 < len(cut.gamma) < len(whole.gamma)
    assert_array_equal(cut.gamma, whole.gamma[whole.pairs >= 40])
    both = np.c_[y, np.where(np.arange(60) % 2, y, np.nan)]
    whole, cut = (lsm.variogram(X, both, min_pairs=fewest) for fewest in (1, 12))
    kept = whole.pairs[:, 0, 0] >= 12
    assert np.isnan(cut.gamma).any()
    assert_array_equal(cut.gamma, np.where(whole.pairs >= 12, whole.gamma, np.nan)[kept])
    assert np.isfinite(cut.fit(lsm.Exponential()).sills).all()


@pytest.mark.parametrize(
    ("direction", "axis"),
    [(lsm.Azimuth(30), [0.5, 0.75**0.5]), (lsm.Azimuth(90, dip=-30), [0.75**0.5, 0, -0.5])],
)
def test_a_band_along_an_azimuth(direction, axis):
    X, y = exponential_field(200, dimension=len(axis))
    first, second, lags, gamma = all_pairs(X, y)
    lengths, along = np.linalg.norm(lags, axis=1), np.abs(lags @ axis)
    in_cone = (along >= lengths * np.cos(np.radians(30))) & (lengths <= 0.6)
    kept = in_cone & (lengths**2 - along**2 <= 0.1**2)
    assert kept.sum() < 0.7 * in_cone.sum()
    limits = {"directions": direction, "tolerance": 30, "bandwidth": 0.1}
    sample = lsm.variogram(X, y, edges=[0, 0.2, 0.6], **limits)
    assert_allclose(
        sample.gamma, [gamma[kept & (lengths <= 0.2)].mean(), gamma[kept & (lengths > 0.2)].mean()]
    )
    cloud = lsm.variogram_cloud(X, y, cutoff=0.6, **limits)
    assert_array_equal([cloud.first, cloud.second], [first[kept], second[kept]])


def test_the_cloud_names_the_callers_rows():
    X, y = exponential_field(700)
    y[5], X[9] = np.nan, X[2]
    first, second, lags, gamma = all_pairs(X, y)
    lengths = np.hypot(*lags.T)
    kept = (lengths > 0) & (lengths <= 0.3) & ~np.isnan(gamma)
    with pytest.warns(lsm.LsmWarning, match="missing"):
        cloud = lsm.variogram_cloud(X, y, cutoff=0.3)
    assert_allclose(cloud.table, np.c_[first, second, lengths, gamma][kept])
    assert not cloud.sampled


def test_the_clouds_means_are_the_variogram_on_the_sphere_too():
    X, y = exponential_field(150)
    options = {"geometry": "sphere", "directions": 3, "cutoff": 900, "trend": "linear"}
    cloud = lsm.variogram_cloud(30 * X + 40, y, **options)
    sample = lsm.variogram(30 * X + 40, y, n_lags=1, **options)
    assert_allclose(cloud.table.groupby("direction")["gamma"].mean(), sample.gamma)


def test_a_large_cloud_is_a_sample():
    X = np.random.default_rng(0).uniform(size=(20_000, 2))
    cloud = lsm.variogram_cloud(X, X[:, 0], max_pairs=20_000)
    assert cloud.sampled
    assert 12_000 < len(cloud.gamma) < 30_000


def test_given_lags_fit_as_the_computed_ones_do():
    sample = lsm.variogram(*exponential_field(200), directions=[100, 10, 55])
    order = np.r_[np.flatnonzero(sample.direction == 0)[::-1], np.flatnonzero(sample.direction > 0)]
    given = lsm.variogram_from_lags(
        sample.distance[order],
        sample.gamma[order],
        pairs=sample.pairs[order],
        directions=lsm.Azimuth(np.array([-10, 80, 35])[sample.direction[order]]),
    )
    assert_allclose(given.lags, sample.lags, atol=1e-15)
    model = lsm.Exponential(scale=(None, None)) + lsm.Nugget()
    assert_allclose(
        given.fit(model).variogram(sample.lags), sample.fit(model).variogram(sample.lags), rtol=1e-5
    )


def test_dropping_a_wild_class_gives_back_the_model():
    model, distance = lsm.Spherical(sill=2, scale=40) + lsm.Nugget(0.5), np.arange(5.0, 70, 5)
    sample = lsm.variogram_from_lags(distance, model.variogram(distance) + 3 * (distance == 10))
    for classes in (1, [1], sample.distance == 10):
        fitted = sample.drop(classes).fit(lsm.Spherical() + lsm.Nugget())
        assert_allclose(fitted.variogram(distance), model.variogram(distance), rtol=1e-4)
    assert_array_equal(sample.drop([]).gamma, sample.gamma)


def test_plots_name_azimuths_and_draw_every_pair():
    X, y = exponential_field(60)
    directions = [lsm.Azimuth(0), lsm.Azimuth(120)]
    cloud = lsm.variogram_cloud(X, y, directions=directions)
    dots = lsm.plot.variogram_cloud(cloud)
    assert_array_equal(np.concatenate([line.get_ydata() for line in dots.lines]), cloud.gamma)
    for ax in (dots, lsm.plot.variogram(lsm.variogram(X, y, directions=directions))):
        legend = ax.get_legend()
        assert [text.get_text() for text in (legend.get_title(), *legend.texts)] == ["azimuth", "0°", "120°"]
    plt.close("all")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda X, y: lsm.variogram(X, y, edges=[0, 2, 1]), "rising"),
        (lambda X, y: lsm.variogram(X, y, edges=5), "rising"),
        (lambda X, y: lsm.variogram(X, y, edges=[0, np.inf]), "finite"),
        (lambda X, y: lsm.variogram(X, y, edges=[0, 1], n_lags=4), "leave out cutoff and n_lags"),
        (lambda X, y: lsm.variogram(X, y, edges=[5, 6]), "widen them"),
        (lambda X, y: lsm.variogram(X, y, min_pairs=10_000), "the fullest has"),
        (lambda X, y: lsm.variogram(X, y, bandwidth=0.1), "give directions too"),
        (lambda X, y: lsm.variogram(X, y).drop(99), "positions below"),
        (lambda X, y: lsm.variogram(X, y, n_lags=1).drop(0), "keep at least one"),
        (lambda X, y: lsm.variogram_cloud(X, np.c_[y, y]), "one variable"),
        (lambda X, y: lsm.variogram_from_lags([0, 1], [0, 1]), "lag zero"),
        (lambda X, y: lsm.variogram_from_lags([1, 2], [1]), "gamma must have"),
        (lambda X, y: lsm.variogram_from_lags([1, 2], [1, 2], pairs=[0, 2]), "whole numbers"),
        (lambda X, y: lsm.variogram_from_lags([1, 2], [1, 2], directions=[0, 5, 9]), "one for each"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(lsm.LsmError, match=message):
        make(*exponential_field(30))
