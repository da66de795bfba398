"""The two bounded minimisers against SciPy's."""

import numpy as np
import pytest
from scipy import optimize

from lsm import _core

INF = np.inf


def solve(solver, cost, start, lower, upper, **settings):
    """Run one of our solvers, and fail if it ever looks outside the box."""
    start = np.asarray(start, dtype=float)
    lower, upper = (np.broadcast_to(bound, start.shape).astype(float) for bound in (lower, upper))
    calls = []

    def guarded(x):
        assert np.all((lower <= x) & (x <= upper))
        calls.append(1)
        return cost(x)

    result = solver(guarded, start, lower, upper, settings)
    assert result["evaluations"] == len(calls)
    assert np.all(np.diff(result["history"]) <= 0)
    assert result["history"][-1] == result["cost"]
    return result | {"point": np.array(result["point"])}


def lbfgsb(cost, start, lower=-INF, upper=INF, **settings):
    return solve(_core.optimize.minimize, cost, start, lower, upper, **settings)


def trust_region(residuals, jacobian, start, lower=-INF, upper=INF, **settings):
    def cost(x):
        r, j = residuals(x), jacobian(x)
        return 0.5 * r @ r, j.T @ r, (j.T @ j).ravel()

    return solve(_core.optimize.least_squares, cost, start, lower, upper, **settings)


def scipy_lbfgsb(cost, start, lower, upper):
    options = {"ftol": 1e-11, "gtol": 1e-8}
    bounds = optimize.Bounds(lower, upper)
    return optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def random_quadratic(rng, size):
    root = rng.normal(size=(size + 3, size)) * 10 ** rng.uniform(-0.5, 0.5, size)
    target = root @ rng.normal(scale=1.5, size=size)
    return root, target, lambda x: (0.5 * np.sum((root @ x - target) ** 2), root.T @ (root @ x - target))


@pytest.mark.parametrize("size", [1, 2, 4, 12, 13, 40, 200])
def test_quadratics_end_on_the_same_faces_as_bounded_least_squares(size):
    rng = np.random.default_rng(size)
    ours = theirs = held = 0
    for _ in range(6):
        root, target, cost = random_quadratic(rng, size)
        bounded = rng.random(size) < rng.choice([0.3, 1.0])
        lower, upper = np.where(bounded, -1.0, -INF), np.where(bounded, 0.7, INF)
        start = rng.uniform(-1, 0.7, size)
        exact = optimize.lsq_linear(root, target, (lower, upper), method="bvls", tol=1e-14)
        result = lbfgsb(cost, start, lower, upper, max_iterations=3000)
        assert result["cost"] == pytest.approx(exact.cost, rel=1e-6, abs=1e-7)
        on_bound = (result["point"] == lower) | (result["point"] == upper)
        np.testing.assert_array_equal(on_bound, exact.active_mask != 0)
        held += on_bound.sum()
        ours += result["evaluations"]
        theirs += scipy_lbfgsb(cost, start, lower, upper).nfev

        region = trust_region(lambda x: root @ x - target, lambda x: root, start, lower, upper)  # noqa: B023
        np.testing.assert_allclose(region["point"], exact.x, atol=1e-6)
    assert held > 0
    assert ours <= 1.2 * theirs + 6


@pytest.mark.parametrize("size", [2, 5, 25])
@pytest.mark.parametrize(
    ("lower", "upper"), [(-INF, INF), (-2, 0.5), (1.5, 3), (-3, -1)], ids=["free", "face", "edge", "corner"]
)
def test_rosenbrock_matches_scipy(size, lower, upper):
    start = np.clip(np.full(size, 0.2), lower, upper) - 0.5 * (upper < 0)
    result, reference = lbfgsb(rosenbrock, start, lower, upper), scipy_lbfgsb(rosenbrock, start, lower, upper)
    # SciPy can stall with a large gradient left, so it gets a second run from where it stopped.
    polished = scipy_lbfgsb(rosenbrock, reference.x, lower, upper)
    np.testing.assert_allclose(result["point"], polished.x, atol=2e-4)
    assert result["cost"] == pytest.approx(polished.fun, rel=1e-8, abs=1e-8)
    assert result["evaluations"] <= 1.5 * (reference.nfev + polished.nfev) + 5


@pytest.mark.parametrize("size", [6, 30, 150])
def test_iterates_are_scipys_while_both_take_whole_steps(size):
    # A wrong Cauchy point or subspace step would still converge, but along another path.
    rng = np.random.default_rng(size)
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix, centre = basis * rng.uniform(0.4, 1.5, size) @ basis.T, rng.normal(size=size)
    width = np.where(rng.random(size) < 0.5, 0.6, 50.0)

    def cost(x):
        return 0.5 * (x - centre) @ matrix @ (x - centre), matrix @ (x - centre)

    start, costs = np.zeros(size), []
    optimize.minimize(
        cost,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-width, width),
        options={"maxcor": 3, "maxiter": 6, "ftol": 0, "gtol": 0},
        callback=lambda x: costs.append(cost(x)[0]),
    )
    result = lbfgsb(cost, start, -width, width, memory=3, first_step=np.linalg.norm(cost(start)[1]))
    np.testing.assert_allclose(result["history"][1:7], costs, rtol=1e-11)


def test_a_linear_cost_ends_exactly_in_a_corner():
    slope = np.array([1.0, -2.0, 1e-3, -1e3])
    result = lbfgsb(lambda x: (slope @ x, slope), np.zeros(4), -7.3, 11.1)
    np.testing.assert_array_equal(result["point"], [-7.3, 11.1, -7.3, 11.1])
    assert result["stop"] == "small_gradient"


@pytest.mark.parametrize("bad", [np.nan, INF, -INF])
def test_both_back_off_from_a_cost_that_is_not_finite(bad):
    def barrier(x):
        return (np.sum(50 * x - np.log(x)), 50 - 1 / x) if np.all(x > 0) else (bad, np.full(3, bad))

    np.testing.assert_allclose(lbfgsb(barrier, [0.3, 2.0, 0.1])["point"], 0.02, rtol=1e-5)
    region = trust_region(
        lambda x: np.log(x / 0.02) if x[0] > 0 else np.array([bad]), lambda x: np.diag(1 / x), [0.9]
    )
    np.testing.assert_allclose(region["point"], 0.02, rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_units_of_the_cost_do_not_matter(factor):
    settings = {"cost_floor": 0.0, "gradient_tolerance": 0.0, "max_iterations": 8}
    plain = lbfgsb(rosenbrock, [-1.2, 1.0], -2, 2, **settings)
    scaled = lbfgsb(lambda x: tuple(factor * part for part in rosenbrock(x)), [-1.2, 1.0], -2, 2, **settings)
    np.testing.assert_allclose(scaled["point"], plain["point"], rtol=1e-7)


def test_limits_are_kept_and_reported():
    result = lbfgsb(rosenbrock, [-1.2, 1.0], max_iterations=3)
    assert (result["iterations"], result["stop"]) == (3, "max_iterations")
    result = lbfgsb(rosenbrock, [-1.2, 1.0], max_evaluations=7)
    assert (result["evaluations"], result["stop"]) == (7, "max_evaluations")
    assert lbfgsb(lambda x: (x @ x, -2 * x), [1.0])["stop"] == "no_descent"


def test_an_error_of_the_cost_ends_the_search():
    def interrupted(x):
        if x[0] != -1.2:
            raise KeyboardInterrupt
        return rosenbrock(x)

    with pytest.raises(KeyboardInterrupt):
        lbfgsb(interrupted, [-1.2, 1.0])


def test_bad_starts_and_bounds_are_refused():
    with pytest.raises(ValueError, match="leave it no value"):
        lbfgsb(rosenbrock, [0.0, 0.0], 1, -1)
    with pytest.raises(ValueError, match="finite start"):
        lbfgsb(rosenbrock, [0.0, np.nan])
    with pytest.raises(ValueError, match="not finite at the starting values"):
        lbfgsb(lambda x: (np.nan, x), [0.0])


def test_many_parameters():
    rng = np.random.default_rng(0)
    size = 50_000
    weight, centre = rng.uniform(1, 10, size), rng.normal(size=size)
    lower = np.where(np.arange(size) % 100 == 0, 0.0, -INF)
    result = lbfgsb(lambda x: (0.5 * weight @ (x - centre) ** 2, weight * (x - centre)), np.ones(size), lower)
    np.testing.assert_allclose(result["point"], np.maximum(centre, lower), atol=1e-3)


@pytest.mark.parametrize("upper", [INF, 1.1], ids=["free", "face"])
def test_trust_region_matches_scipy_though_a_parameter_has_no_effect(upper):
    time = np.linspace(0, 4, 40)
    data = 2 * np.exp(-1.3 * time) + 0.05 * np.random.default_rng(1).normal(size=40)

    def residuals(x):
        return x[0] * np.exp(-x[1] * time) - data

    def jacobian(x):
        return np.column_stack([np.exp(-x[1] * time), -x[0] * time * np.exp(-x[1] * time), 0 * time])

    start, bounds = [0.1, 0.1, 0.4], (0, [INF, upper, INF])
    reference = optimize.least_squares(residuals, start, jacobian, bounds, ftol=1e-14, xtol=1e-14, gtol=1e-14)
    result = trust_region(residuals, jacobian, start, *bounds)
    np.testing.assert_allclose(result["point"], [*reference.x[:2], 0.4], rtol=1e-5)
