import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import lsm
from support import krige, reference

NAMES = ["a", "b", "c"]
NUGGET = np.array([[0.2, 0.1, -0.05], [0.1, 0.3, 0.0], [-0.05, 0.0, 0.1]])
SHORT = np.array([[1.0, 0.6, -0.3], [0.6, 0.8, 0.1], [-0.3, 0.1, 0.7]])
LONG = np.outer([0.5, 1.0, -0.7], [0.5, 1.0, -0.7])
STRUCTURES = [(lsm.Exponential(scale=0.15), SHORT), (lsm.Gaussian(scale=0.5), LONG)]
MODEL = lsm.Coregionalization([(lsm.Nugget(), NUGGET), *STRUCTURES])
TARGETS = np.random.default_rng(9).uniform(size=(7, 2))


def surface(first, second, structures=STRUCTURES):
    """Covariances by place and then by variable."""
    distances = cdist(first, second)
    return sum(
        np.kron(1 - unit._with(sill=1.0).variogram(distances.ravel()).reshape(distances.shape), sills)
        for unit, sills in structures
    )


def sample(n=40, seed=0, missing=0.3):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    root = np.linalg.cholesky(surface(X, X) + np.kron(np.eye(n), NUGGET))
    Y = (root @ rng.normal(size=3 * n)).reshape(n, 3) + np.array([5, -2, 0])
    missing = rng.uniform(size=Y.shape) < missing
    Y[missing & ~missing.all(axis=1, keepdims=True)] = np.nan
    return X, Y


def constant(X):
    return np.ones((len(X), 1))


def linear(X):
    return np.column_stack([constant(X), X])


def cokrige(X, Y, targets, terms=constant, exact=True, errors=0.0, structures=STRUCTURES):
    """The means, and the joint covariance of new observations' errors, from the bordered system."""
    known, (X, places), (targets, spots) = ~np.isnan(Y.ravel()), (X, X[:, :2]), (targets, targets[:, :2])
    own = np.diag(np.repeat(np.broadcast_to(errors, len(X)), 3))
    covariance = surface(places, places, structures) + np.kron(np.eye(len(X)), NUGGET) + own
    cross = surface(places, spots, structures) + exact * np.kron(cdist(places, spots) == 0, NUGGET)
    design, wanted = np.kron(terms(X), np.eye(3))[known], np.kron(terms(targets), np.eye(3))
    system = np.block([[covariance[known][:, known], design], [design.T, np.zeros([design.shape[1]] * 2)]])
    right = np.vstack([cross[known], wanted.T])
    weights = np.linalg.solve(system, right)
    prior = surface(spots, spots, structures) + np.kron(np.eye(len(spots)), NUGGET)
    return (weights[: known.sum()].T @ Y.ravel()[known]).reshape(-1, 3), prior - weights.T @ right


def assert_matches(fit, targets, expected, atol=1e-9):
    mean, covariance = expected
    found, std = fit.predict(targets, return_std=True)
    assert_allclose(found, mean, atol=atol)
    assert_allclose(fit.predict(targets), mean, atol=atol)
    assert_allclose(std.ravel() ** 2, np.diag(covariance), atol=atol)
    blocks = block_diag(*fit.predict_covariance(targets))
    assert_allclose(blocks, covariance * np.kron(np.eye(len(mean)), np.ones((3, 3))), atol=atol)


def jura_with_cadmium_hidden():
    jura = lsm.datasets.jura()
    test = jura["test"] == 1
    return jura[["x", "y"]], jura[["Cd", "Ni", "Zn"]].assign(Cd=jura["Cd"].mask(test)), jura[test]


def test_jura_matches_gstat():
    expected, (X, Y, test) = reference("gstat_jura"), jura_with_cadmium_hidden()
    parts = expected["model"]

    def sills(index):
        entry = lambda a, b: parts[a if a == b else ".".join(sorted([a, b]))][index]["sill"]  # noqa: E731
        return [[entry(a, b) for b in Y] for a in Y]

    units = [lsm.Nugget(), lsm.Spherical(scale=0.2), lsm.Spherical(scale=1.3)]
    model = lsm.Coregionalization([(unit, sills(index)) for index, unit in enumerate(units)])
    mean, std = lsm.Cokriging(model).fit(X, Y / [1, 10, 30]).predict(test[["x", "y"]], return_std=True)
    assert_allclose(mean[:, 0], expected["prediction"], rtol=1e-9)
    assert_allclose(std[:, 0] ** 2, expected["variance"], rtol=1e-9)


def test_jura_needs_no_setting():
    X, Y, test = jura_with_cadmium_hidden()
    fit = lsm.Cokriging().fit(X, Y)
    mean, std = fit.predict(test[["x", "y"]], return_std=True)
    found = lsm.scores(test["Cd"], (mean[:, 0], std[:, 0]))
    assert found.rmse <= 0.65
    assert 0.88 <= found.coverage <= 0.99
    assert_array_equal(mean[:, 1:], test[["Ni", "Zn"]])
    assert not std[:, 1:].any()


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("trend", "terms"), [("constant", constant), ("linear", linear)])
def test_means_and_error_covariances_match_the_bordered_system(trend, terms, exact):
    X, Y = sample()
    targets = np.vstack([TARGETS, X[:10]])
    fit = lsm.Cokriging(MODEL, trend=trend, exact=exact).fit(X, Y)
    assert_matches(fit, targets, cokrige(X, Y, targets, terms, exact))


@pytest.mark.parametrize("means", [[5, -2, 0], {"c": 0, "a": 5, "b": -2}, pd.Series([0, -2, 5], NAMES[::-1])])
def test_simple_cokriging(means):
    X, Y = sample()
    mean, covariance = cokrige(X, Y - [5, -2, 0], TARGETS, lambda X: X[:, :0])
    fit = lsm.Cokriging(MODEL, trend=means).fit(X, pd.DataFrame(Y, columns=NAMES))
    assert_matches(fit, TARGETS, (np.add(mean, [5, -2, 0]), covariance))
    assert_allclose(fit.predict_trend(TARGETS), np.tile([5, -2, 0], (7, 1)))


def test_covariates_and_error_variances():
    (X, Y), rng = sample(), np.random.default_rng(1)
    X, errors = np.column_stack([X, rng.normal(size=40)]), rng.uniform(size=40) * (np.arange(40) % 2)
    targets = np.vstack([np.column_stack([TARGETS, np.arange(7)]), X[:6]])
    fit = lsm.Cokriging(MODEL, covariates=[2]).fit(X, Y, error_variance=errors)
    assert_matches(fit, targets, cokrige(X, Y, targets, lambda X: linear(X[:, 2]), errors=errors))


def test_a_variogram_with_no_sill():
    (X, Y), structures = sample(), [(lsm.Linear(scale=0.1), SHORT), STRUCTURES[1]]
    model = lsm.Coregionalization([(lsm.Nugget(), NUGGET), *structures])
    assert_matches(lsm.Cokriging(model).fit(X, Y), TARGETS, cokrige(X, Y, TARGETS, structures=structures))
    with pytest.raises(lsm.LsmError, match="needs unknown means"):
        lsm.Cokriging(model, trend=0).fit(X, Y)


@pytest.mark.parametrize(("trend", "terms"), [("constant", constant), ("linear", linear)])
def test_a_neighbourhood_is_taken_for_each_variable(trend, terms):
    X, Y = sample(80)
    Y[20:, 0], Y[20:, 1] = np.nan, np.nan_to_num(Y[20:, 1])
    fit = lsm.Cokriging(MODEL, trend=trend, neighbors=6).fit(X, Y)
    for target in np.vstack([TARGETS, X[20:24]])[:, None]:
        ranks = np.where(np.isnan(Y), np.inf, cdist(X, target)).argsort(axis=0).argsort(axis=0)
        assert_matches(fit, target, cokrige(X, np.where(ranks < 6, Y, np.nan), target, terms), 1e-8)


def test_many_values_get_a_neighbourhood_by_themselves():
    X, Y = np.random.default_rng(0).uniform(size=(2, 700, 3))
    auto, counted = (lsm.Cokriging(MODEL, neighbors=count).fit(X[:, :2], Y) for count in ("auto", 42))
    assert_array_equal(auto.predict(TARGETS), counted.predict(TARGETS))
    with pytest.raises(lsm.LsmError, match="2097 in all"):
        lsm.Cokriging(MODEL, neighbors=699).fit(X[:, :2], Y)


def test_noise_is_the_nugget_that_the_sample_leaves_untold():
    X, Y = sample(missing=0)
    Y[0, 0] = np.nan
    fit, targets = lsm.Cokriging(MODEL).fit(X, Y), np.vstack([X[:1], TARGETS[:1]])
    noise = fit.predict_covariance(targets) - fit.predict_covariance(targets, include_noise=False)
    assert_allclose(noise, [np.diag([1 / np.linalg.inv(NUGGET)[0, 0], 0, 0]), NUGGET], atol=1e-12)


def test_a_block_is_the_mean_of_its_points():
    X, Y = sample()
    fit, corners = (
        lsm.Cokriging(MODEL).fit(X, Y),
        X[0] + 0.05 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]),
    )
    mean, covariance = cokrige(X, Y, corners)
    covariance = (covariance - np.kron(np.eye(4), NUGGET)).reshape(4, 3, 4, 3).mean(axis=(0, 2))
    assert_allclose(fit.predict(X[:1], block=0.2, block_points=2)[0], mean.mean(axis=0))
    assert_allclose(fit.predict_covariance(X[:1], block=0.2, block_points=2)[0], covariance)


@pytest.mark.parametrize(
    "settings",
    [{}, {"exact": False}, {"neighbors": 9}, {"trend": "linear"}, {"trend": 1.5}, {"geometry": "sphere"}],
)
def test_uncorrelated_variables_are_kriged_each_alone(settings):
    X, Y = sample()
    scale = (30, 12) if "geometry" in settings else (0.3, 0.12)
    terms = [
        (lsm.Exponential(scale=scale, angle=25), np.diag([1, 2, 3])),
        (lsm.Nugget(), np.diag([0.1, 0, 1])),
    ]
    model, targets = lsm.Coregionalization(terms), np.vstack([TARGETS, X[:8]])
    together = lsm.Cokriging(model, **settings).fit(X, Y)
    for noise in (True, False):
        mean, std = together.predict(targets, return_std=True, include_noise=noise)
        for index, known in enumerate(~np.isnan(Y.T)):
            alone = lsm.Kriging(model.variable(index), **{"exact": True} | settings).fit(
                X[known], Y[known, index]
            )
            expected = alone.predict(targets, return_std=True, include_noise=noise)
            assert_allclose([mean[:, index], std[:, index]], expected, atol=1e-7)
    if settings.get("trend") == "linear":
        assert_allclose(together.coefficients_.loc[2], alone.coefficients_)
        assert_allclose(together.predict_trend(targets)[:, 2], alone.predict_trend(targets))


def test_anisotropy_on_the_sphere_keeps_the_cross_terms():
    X, Y = sample()
    X, targets = X * 0.01, TARGETS * 0.01
    model = lsm.Coregionalization(
        [(lsm.Exponential(scale=(0.3, 0.1), angle=30), SHORT), (lsm.Nugget(), NUGGET)]
    )
    on_sphere = lsm.Cokriging(model, geometry="sphere").fit(X, Y).predict(targets, return_std=True)
    kilometres = np.radians(6371.0088)
    on_plane = lsm.Cokriging(model).fit(X * kilometres, Y).predict(targets * kilometres, return_std=True)
    assert_allclose(on_sphere, on_plane, atol=1e-4)


@pytest.mark.parametrize("leave_out", ["site", "variable"])
def test_leaving_out_matches_solving_again(leave_out):
    X, Y = sample(20)
    errors = 0.3 * (np.arange(20) % 2)
    fit = lsm.Cokriging(MODEL, trend="linear").fit(X, Y, error_variance=errors)
    found = fit.cross_validate(leave_out=leave_out)
    assert_array_equal(np.isnan(found.mean), np.isnan(Y))
    for row, variable in np.argwhere(~np.isnan(Y)):
        rest = Y.copy()
        rest[row, slice(None) if leave_out == "site" else variable] = np.nan
        mean, covariance = cokrige(X, rest, X[[row]], linear, errors=errors)
        assert found.mean[row, variable] == pytest.approx(mean[0, variable])
        assert found.std[row, variable] ** 2 == pytest.approx(covariance[variable, variable] + errors[row])
    assert_allclose(found.by_variable["rmse"], np.sqrt(np.nanmean((found.mean - Y) ** 2, axis=0)))


@pytest.mark.parametrize(
    ("leave_out", "missing", "neighbors", "in_folds"),
    # The shortcut finds a spare neighbour of every variable, so that 24 of 25 become all.
    [
        ("site", 0.3, "all", "all"),
        ("variable", 0.3, "all", "all"),
        ("site", 0, 8, 8),
        ("variable", 0, 24, "all"),
    ],
)
def test_folds_of_one_row_agree_with_the_shortcut(leave_out, missing, neighbors, in_folds):
    X, Y = sample(25, missing=missing)
    quick = lsm.Cokriging(MODEL, neighbors=neighbors).fit(X, Y).cross_validate(leave_out=leave_out)
    slow = lsm.Cokriging(MODEL, neighbors=in_folds).fit(X, Y).cross_validate(25, leave_out=leave_out)
    known = ~np.isnan(Y)
    assert_allclose([quick.mean[known], quick.std[known]], [slow.mean[known], slow.std[known]], atol=1e-9)


def test_refitting_in_folds():
    X, Y = sample(90, missing=0.1)
    fit = lsm.Cokriging(lsm.Exponential() + lsm.Nugget()).fit(X, Y)
    site, variable = (fit.cross_validate(3, refit=True, leave_out=what) for what in ("site", "variable"))
    assert (variable.by_variable["rmse"] < site.by_variable["rmse"]).all()
    assert not np.allclose(site.mean, fit.cross_validate(3).mean)


@pytest.mark.parametrize(("exact", "include_noise"), [(True, True), (True, False), (False, True)])
def test_simulations_have_the_joint_covariance_of_the_errors(exact, include_noise):
    X, Y = sample(25)
    targets, count = np.vstack([TARGETS[:3], TARGETS[0] + 0.02, X[:5]]), 20_000
    fit = lsm.Cokriging(MODEL, exact=exact).fit(X, Y, error_variance=0.2 * (np.arange(25) % 2))
    fields = fit.simulate(targets, count, include_noise=include_noise, random_state=1)
    mean, covariance = cokrige(X, Y, targets, exact=exact, errors=0.2 * (np.arange(25) % 2))
    if not include_noise:
        covariance -= block_diag(
            *fit.predict_covariance(targets) - fit.predict_covariance(targets, include_noise=False)
        )
    spread = np.sqrt(np.abs(np.diag(covariance)))
    assert fields.shape == (count, 9, 3)
    assert (np.abs(fields.mean(axis=0) - mean).ravel() <= 4.5 * spread / np.sqrt(count) + 1e-9).all()
    misfit = np.abs(np.cov(fields.reshape(count, -1).T) - covariance)
    assert (misfit <= 4.5 * np.sqrt(2 / count) * np.outer(spread, spread) + 1e-9).all()


def test_simulations_from_a_neighbourhood_have_its_error_covariance():
    fit = lsm.Cokriging(MODEL, neighbors=5).fit(*sample())
    fields, covariance = (
        fit.simulate(TARGETS, 5000, random_state=2),
        fit.predict_covariance(TARGETS, include_noise=False),
    )
    errors = fields - fit.predict(TARGETS)
    assert_allclose(
        np.einsum("nta,ntb->tab", errors, errors) / 5000, covariance, atol=0.08 * covariance.max()
    )


def test_threads_and_row_order_change_nothing():
    X, Y = sample(150)
    order = np.random.default_rng(0).permutation(150)
    one, two = lsm.Cokriging(n_jobs=1).fit(X, Y), lsm.Cokriging(n_jobs=2).fit(X[order], Y[order])
    assert_array_equal(one.predict(TARGETS, return_std=True), two.predict(TARGETS, return_std=True))
    assert_array_equal(one.simulate(TARGETS, 3, random_state=4), two.simulate(TARGETS, 3, random_state=4))
    assert not np.allclose(one.simulate(TARGETS, random_state=4), one.simulate(TARGETS, random_state=5))


@pytest.mark.parametrize("neighbors", ["all", 12])
def test_units_do_not_matter(neighbors):
    (X, Y), units = sample(100), np.array([1e-6, 1, 1e6])
    plain = lsm.Cokriging(neighbors=neighbors).fit(X, Y)
    scaled, targets = lsm.Cokriging(neighbors=neighbors).fit(1e3 * X + 1e7, Y * units), 1e3 * TARGETS + 1e7
    assert_allclose(scaled.predict(targets) / units, plain.predict(TARGETS), atol=1e-4)
    covariance = scaled.predict_covariance(targets) / np.outer(units, units)
    assert_allclose(covariance, plain.predict_covariance(TARGETS), atol=1e-4)


def test_rows_on_one_site_are_one_sample():
    X, Y = sample(missing=0)
    split = np.vstack([Y * [1, np.nan, np.nan], Y * [np.nan, 1, 1]])
    expected = cokrige(X, Y, TARGETS)
    assert_matches(lsm.Cokriging(MODEL).fit(np.vstack([X, X]), split), TARGETS, expected)
    with pytest.warns(lsm.LsmWarning, match="40 values of . repeat a site"):
        twice = lsm.Cokriging(MODEL).fit(np.vstack([X, X]), np.vstack([Y - 1, Y + 1]))
    assert_matches(twice, TARGETS, expected)
    X, Y = np.vstack([X, X]), np.vstack([Y - 1, Y + 1])
    assert_matches(lsm.Cokriging(MODEL, exact=False).fit(X, Y), TARGETS, cokrige(X, Y, TARGETS, exact=False))


def frame(n=80):
    X, Y = sample(n, missing=0)
    return X, pd.DataFrame(Y, columns=NAMES)


def test_a_variable_with_no_values_is_named():
    X, Y = frame()
    with pytest.raises(lsm.LsmError, match="'b' has no values"):
        lsm.Cokriging().fit(X, Y.assign(b=np.nan))
    with pytest.raises(lsm.LsmError, match="'b' has values at 2 places"):
        lsm.Cokriging().fit(X, Y.assign(b=Y["b"][:2]))


@pytest.mark.parametrize("neighbors", ["all", 10])
def test_a_constant_variable_stays_constant(neighbors):
    X, Y = frame()
    with pytest.warns(lsm.LsmWarning, match="'b' is constant"):
        fit = lsm.Cokriging(neighbors=neighbors).fit(X, Y.assign(b=0.1))
    mean, std = fit.predict(TARGETS, return_std=True)
    assert_allclose([mean[:, 1], std[:, 1]], [[0.1] * 7, [0] * 7], atol=1e-13)
    assert_allclose(fit.simulate(TARGETS, 2)[..., 1], 0.1)
    others = lsm.Cokriging(fit.model_, neighbors=neighbors).fit(X, Y[["a", "c"]])
    assert_allclose(others.predict(TARGETS, return_std=True), [mean[:, ::2], std[:, ::2]])
    assert fit.cross_validate().by_variable.loc["b", "rmse"] < 1e-13


def test_all_variables_constant():
    X, Y = frame()
    with pytest.warns(lsm.LsmWarning, match="is constant"):
        fit = lsm.Cokriging().fit(X, Y * 0 + [1, 2, 3])
    assert_allclose(fit.predict(TARGETS, return_std=True), [[[1, 2, 3]] * 7, np.zeros((7, 3))])


def test_identical_variables_get_one_map():
    X, Y = frame()
    mean, std = lsm.Cokriging().fit(X, Y.assign(c=Y["a"])).predict(TARGETS, return_std=True)
    assert_allclose([mean[:, 2], std[:, 2]], [mean[:, 0], std[:, 0]], rtol=1e-6)
    without, spread = lsm.Cokriging().fit(X, Y[["a", "b"]]).predict(TARGETS, return_std=True)
    assert (np.abs(mean[:, :2] - without) < 0.5 * spread).all()


@pytest.mark.parametrize("neighbors", ["all", 10])
@pytest.mark.parametrize(("third", "names"), [([1, 0], "'a', 'c'"), ([-1, -1], "'a', 'b', 'c'")])
def test_variables_that_the_model_ties_are_named_and_add_nothing(third, names, neighbors):
    (X, Y), tie = frame(), np.array([[1, 0], [0, 1], third])
    terms = [(unit, tie @ sills[:2, :2] @ tie.T) for unit, sills in [*STRUCTURES, (lsm.Nugget(), NUGGET)]]
    with pytest.warns(lsm.LsmWarning, match=f"variables {names} follows from the others"):
        fit = lsm.Cokriging(lsm.Coregionalization(terms), neighbors=neighbors).fit(
            X, Y.assign(c=Y[["a", "b"]] @ third)
        )
    without = lsm.Cokriging(fit.model_, neighbors=neighbors).fit(X, Y[["a", "b"]])
    assert_allclose(fit.predict(TARGETS), without.predict(TARGETS) @ tie.T, atol=1e-4)
    covariance = tie @ without.predict_covariance(TARGETS) @ tie.T
    assert_allclose(fit.predict_covariance(TARGETS), covariance, atol=1e-4)
    assert_allclose(fit.cross_validate().mean, without.cross_validate().mean @ tie.T, atol=1e-4)


def test_variables_that_never_share_a_site():
    X, Y = frame(120)
    Y = pd.DataFrame({"a": Y["a"][:60], "b": Y["b"][60:]})
    with pytest.warns(lsm.LsmWarning, match="'a' and 'b'"):
        fit = lsm.Cokriging().fit(X, Y)
    alone = lsm.Kriging(fit.model_.variable("a")).fit(X[:60], Y["a"][:60])
    assert_allclose(fit.predict(TARGETS)[:, 0], alone.predict(TARGETS), atol=1e-6)
    Y = Y.assign(c=np.arange(120.0)).to_numpy()
    assert_matches(lsm.Cokriging(MODEL).fit(X, Y), TARGETS, cokrige(X, Y, TARGETS))


def test_the_shared_interface():
    X, Y = frame()
    Y.iloc[::3, 0] = np.nan
    fit = lsm.Cokriging(MODEL).fit(X, Y)
    restored = pickle.loads(pickle.dumps(fit))
    assert_array_equal(restored.predict(TARGETS, return_std=True), fit.predict(TARGETS, return_std=True))
    assert list(fit.grid(0.25)["mean"]["variable"].values) == NAMES
    assert fit.parameters(TARGETS, structure=1).loc[0, ["scale_major", "sill_c", "nugget_b"]].tolist() == (
        pytest.approx([0.5, 0.49, 0.3])
    )
    assert f"RMSE {fit.cross_validate().by_variable.loc['b', 'rmse']:.4g}" in fit.summary()
    assert "a and b 0.69" in fit.summary()
    assert np.isnan(fit.predict_covariance([[np.nan, 0], [0, 0]])).all(axis=(1, 2)).tolist() == [True, False]
    assert fit.predict(TARGETS[:0]).shape == fit.simulate(TARGETS[:0])[0].shape == (0, 3)
    assert cross_val_score(clone(fit), X, Y, cv=3).mean() > 0.1


def test_a_named_model_is_matched_to_the_columns():
    (X, Y), named = frame(), lsm.Coregionalization([(lsm.Nugget(), NUGGET), *STRUCTURES], names=NAMES)
    turned = lsm.Cokriging(named).fit(X, Y[NAMES[::-1]])
    assert_allclose(turned.predict(TARGETS)[:, ::-1], cokrige(X, Y.to_numpy(), TARGETS)[0])
    with pytest.raises(lsm.LsmError, match="y has the columns"):
        lsm.Cokriging(named).fit(X, Y.rename(columns={"a": "z"}))
    single = lsm.Cokriging(named).fit(X, Y["b"])
    assert_allclose(single.predict(TARGETS), lsm.Kriging(named.variable("b")).fit(X, Y["b"]).predict(TARGETS))


def test_one_variable_is_plain_kriging():
    X, Y = sample(missing=0)
    fit = lsm.Cokriging().fit(X, Y[:, 0])
    covariance = fit.model_.covariance(cdist(X, np.vstack([X, TARGETS])).ravel()).reshape(40, 47)
    expected = krige(
        covariance[:, :40], covariance[:, 40:], covariance[0, 0], Y[:, 0], constant(X), constant(TARGETS)
    )
    mean, std = fit.predict(TARGETS, return_std=True)
    assert_allclose([mean, std**2], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trend": "local", "neighbors": "all"}, "give a count"),
        ({"trend": [1, 2]}, "each of the 3 variables"),
        ({"trend": {"a": 1}}, "no known mean for variable 'b'"),
        ({"model": "spherical"}, "model must be"),
        ({"neighbors": 0}, "neighbors"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        lsm.Cokriging(**settings).fit(*frame())


def test_bad_data_name_the_variable():
    X, Y = frame()
    with pytest.raises(lsm.LsmError, match="more than one column named 'a'"):
        lsm.Cokriging().fit(X, Y.set_axis(["a", "b", "a"], axis=1))
    rare = Y.assign(b=Y["b"][:1])
    with pytest.raises(lsm.LsmError, match="variable 'b', the data cannot determine the trend"):
        lsm.Cokriging(MODEL, trend="linear").fit(X, rare)
    fit = lsm.Cokriging(MODEL).fit(X, rare)
    for options in ({}, {"cv": 4}, {"cv": 4, "refit": True}, {"cv": 4, "leave_out": "variable"}):
        with pytest.raises(lsm.LsmError, match="'b'"):
            fit.cross_validate(**options)
    with pytest.raises(lsm.LsmError, match="leave_out"):
        fit.cross_validate(leave_out="row")
