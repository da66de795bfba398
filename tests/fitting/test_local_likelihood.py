"""The local-likelihood method on simulated fields."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sklearn.base import clone

import lsm
from likelihood_support import deviance, draw, least, linear

ANCHORS = np.array([[0.25, 0.5], [1.75, 0.5]])
ELLIPSES = {"scale_major": [0.3, 0.2], "scale_minor": [0.1, 0.05], "angle": [30, 120]}


def halves(n=240, copies=None, model=None, **varying):
    """Data whose left and right halves differ."""
    X = np.random.default_rng(0).uniform(size=(n, 2)) * [2, 1]
    model = model or lsm.Exponential(sill=1) + lsm.Nugget(0.05)
    field = lsm.ParameterField.from_anchors(ANCHORS, model, smoothing=0.2, **ELLIPSES, **varying)
    return X, 3 + draw(field.covariance(X), 1, copies)


def local(model=None, *, trend="auto", covariates=None, **settings):
    method = lsm.LocalLikelihood(**{"anchors": ANCHORS, "radius": 0.7, "smoothing": 0.2} | settings)
    return lsm.Lsm(model, method, trend=trend, covariates=covariates)


def test_replicates_with_missing_values_give_back_the_ellipses_sills_and_nuggets():
    X, y = halves(copies=25, sill=[1, 4], nugget=[0.05, 0.5])
    y[np.random.default_rng(2).uniform(size=y.shape) < 0.1] = np.nan
    y[X[:, 0] < 1.2, 0] = np.nan
    fit = local(vary=["sill", "nugget"]).fit(X, y)
    found = fit.parameters(ANCHORS)
    assert found["angle"].tolist() == pytest.approx([30, 120], abs=4)
    assert found["scale_major"].tolist() == pytest.approx([0.3, 0.2], rel=0.2)
    assert found["sill"].tolist() == pytest.approx([1, 4], rel=0.2)
    assert found["nugget"].tolist() == pytest.approx([0.05, 0.5], rel=0.4)
    assert fit.anchor_fits_["points"].tolist() == [(np.hypot(*(X - a).T) < 0.7).sum() for a in ANCHORS]
    assert fit.predict(ANCHORS).shape == (2, 25)


@pytest.mark.parametrize("vary", [(), ("sill",), ("nugget",)])
def test_what_does_not_vary_maximises_the_likelihood_of_all_the_data(vary):
    X, y = halves(150, copies=2, sill=[1, 3], nugget=[0.2, 0.6])
    fit = local(vary=vary).fit(X, y)
    found = fit.parameters(X)
    surface, noise = fit.field_.covariance(X, X), np.diag(found["nugget"])
    for name in ("sill", "nugget"):
        assert (np.ptp(found[name]) > 1e-9) == (name in vary)

    def cost(sill, nugget):
        return deviance(
            (1 if "sill" in vary else sill) * surface + (1 if "nugget" in vary else nugget) * noise,
            y,
            linear(X),
        )

    assert cost(1, 1) == pytest.approx(least(cost, [1, 1])[0], abs=1e-3)


def test_smoothness_varies_or_is_fitted_once():
    X, y = halves(160, copies=20, model=lsm.Matern(sill=1) + lsm.Nugget(0.01), nu=[0.6, 2.0])
    rough, smooth = local(vary="nu").fit(X, y).parameters(ANCHORS)["nu"]
    assert rough == pytest.approx(0.6, rel=0.25)
    assert smooth == pytest.approx(2, rel=0.35)
    first, second = local(lsm.Matern() + lsm.Nugget()).fit(X, y).parameters(ANCHORS)["nu"]
    assert rough < first == second < smooth


def test_covariates_get_generalised_least_squares_and_standard_errors():
    X, y = halves()
    # The second covariate is constant around each anchor.
    extra = np.column_stack([np.random.default_rng(3).normal(size=len(X)), X[:, 0] > 1])
    table = pd.DataFrame(np.column_stack([X, extra]), columns=["x", "y", "height", "east"])
    fit = local(covariates=["height", "east"]).fit(table, y + 2 * extra[:, 0])
    design = linear(table.to_numpy())
    weighted = np.linalg.solve(fit.field_.covariance(X), design)
    covariance = np.linalg.inv(design.T @ weighted)
    np.testing.assert_allclose(
        fit.coefficients_["estimate"], covariance @ weighted.T @ (y + 2 * extra[:, 0]), 1e-8
    )
    np.testing.assert_allclose(fit.coefficients_["standard_error"], np.sqrt(np.diag(covariance)), 1e-8)
    assert fit.anchor_fits_["nugget"].max() < 0.3


def test_given_ellipses_are_kept_while_the_sill_varies():
    X, y = halves(copies=10, sill=[1, 4])
    found = local(ellipses=pd.DataFrame(ELLIPSES), vary=["sill"]).fit(X, y).parameters(ANCHORS)
    np.testing.assert_allclose(found[list(ELLIPSES)], pd.DataFrame(ELLIPSES), rtol=1e-6)
    assert found["sill"].tolist() == pytest.approx([1, 4], rel=0.15)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_an_ellipse_given_as_a_matrix_is_that_metric(dimension):
    rng = np.random.default_rng(dimension)
    X, root = rng.uniform(size=(30, dimension)), rng.normal(size=(dimension, dimension))
    method = lsm.LocalLikelihood(anchors=X[:1], ellipses=[root @ root.T])
    fit = lsm.Lsm(lsm.Exponential(sill=1), method).fit(X, rng.normal(size=30))
    distances = np.linalg.norm(np.linalg.solve(root, (X - X[0]).T), axis=0)
    np.testing.assert_allclose(fit.field_.covariance(X)[0], np.exp(-distances), rtol=1e-9)
    assert fit.radius_ is None


def test_the_radius_is_cross_validated_and_is_shorter_where_the_field_changes():
    X, y = halves(copies=6, sill=[1, 25])
    fit = local(radius=None, vary=["sill"]).fit(X, y)
    tried = fit.cv_results_
    assert len(tried["radius"]) >= 3
    assert fit.radius_ == tried["radius"][np.argmin(tried["crps"])] < 1.2
    assert "cross-validated" in str(fit.summary())


def test_the_defaults_serve_and_units_row_order_and_threads_do_not_matter():
    X, y = halves()
    fit = lsm.Lsm(method="local-likelihood", n_jobs=1).fit(X, y)
    targets, expected = X[:20] + 0.01, fit.predict(X[:20] + 0.01)
    assert fit.smoothing_ == pytest.approx(np.ptp(X[:, 1]) / 4)
    assert (clone(fit).set_params(n_jobs=3).fit(X[::-1], y[::-1]).predict(targets) == expected).all()
    moved = clone(fit).fit(1e6 * X + 1e7, 1e-6 * y).predict(1e6 * targets + 1e7)
    np.testing.assert_allclose(1e6 * moved, expected, rtol=1e-6)
    assert (pickle.loads(pickle.dumps(fit)).predict(targets) == expected).all()


def test_on_the_sphere_a_turn_to_the_pole_changes_nothing():
    X, y = halves()

    def turned(degrees, turn):
        longitude, latitude = np.radians(10 * degrees).T
        east, north, up = turn.apply(
            np.column_stack(
                [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
            )
        ).T
        return np.degrees(np.column_stack([np.arctan2(north, east), np.arcsin(up)]))

    predictions = []
    for turn in (Rotation.identity(), Rotation.from_euler("zy", [-4, -84], degrees=True)):
        method = lsm.LocalLikelihood(anchors=turned(ANCHORS, turn), radius=800)
        fit = lsm.Lsm(method=method, geometry="sphere").fit(turned(X, turn), y)
        predictions.append(fit.predict(turned(X[:30] + 0.02, turn), return_std=True))
    np.testing.assert_allclose(*predictions, rtol=2e-3)


def test_many_points_use_the_nearest_neighbour_likelihood():
    X = np.random.default_rng(0).uniform(size=(3000, 2)) * [2, 1]
    y = lsm.simulate(
        lsm.Exponential(sill=2, scale=(0.09, 0.03), angle=60) + lsm.Nugget(0.2), X, random_state=1
    )[0]
    found = local().fit(X, y).parameters(ANCHORS)
    assert found["angle"].tolist() == pytest.approx([60, 60], abs=6)
    assert found["sill"].tolist() == pytest.approx([2, 2], rel=0.2)


def test_a_local_trend_takes_any_family():
    X, y = halves()
    fit = local(lsm.Spherical() + lsm.Nugget(), trend="local").fit(X, y)
    assert fit.cross_validate().scores.rmse < 0.9 * y.std()


def test_an_anchor_far_from_the_data_is_left_out_with_a_warning():
    X, y = halves()
    with pytest.warns(lsm.LsmWarning, match="1 of 3 anchors"):
        fit = local(anchors=np.vstack([[9, 9], ANCHORS])).fit(X, y)
    assert fit.anchor_fits_["points"][0] == 0
    assert np.isnan(fit.anchor_fits_["sill"][0])
    np.testing.assert_allclose(fit.predict(X), local().fit(X, y).predict(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radius": 0.01}, "raise radius"),
        ({"radius": -1}, "radius must be a positive"),
        ({"vary": ["range"]}, "'sill', 'nugget', 'nu'"),
        ({"vary": ["nu"], "model": lsm.Exponential()}, "use Matern"),
        ({"vary": ["nugget"], "model": lsm.Exponential()}, "add Nugget"),
        ({"model": lsm.Spherical()}, "not a covariance in every dimension"),
        ({"model": lsm.Linear()}, "no covariance"),
        ({"model": lsm.Nugget()}, "needs a structure"),
        ({"tiles": 3}, "not both"),
        ({"ellipses": [np.eye(2)]}, "one ellipse for each"),
        ({"ellipses": [np.eye(2), -np.eye(2)]}, "positive definite"),
        ({"ellipses": [1, 2]}, "shape"),
        ({"ellipses": {"scale_major": [1, 1]}}, "has no scale_minor"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(lsm.LsmError, match=message):
        local(**settings).fit(*halves(60))


def test_too_few_points_for_any_local_fit_are_refused():
    with pytest.raises(lsm.LsmError, match="too few points"):
        lsm.Lsm(method="local-likelihood").fit(*halves(9))
