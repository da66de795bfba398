"""Theoretical variograms, and the statistical checks of the automatic fit that tests and benchmarks share."""

import warnings

import numpy as np

import lsm
from lsm._variograms.results import SampleVariogram, VariogramMap

# The hardest test of Desassis and Renard (2013).
TWO_STRUCTURES = lsm.Spherical(sill=1, scale=(10, 4), angle=20) + lsm.Spherical(
    sill=1, scale=(40, 20), angle=150
)


def as_sample(distance, gamma, pairs, direction, directions):
    """A sample variogram with these classes. `directions` are unit vectors, or None."""
    return SampleVariogram(
        distance=distance,
        gamma=gamma,
        pairs=pairs,
        variance=gamma[-1],
        dimension=2 if directions is None else directions.shape[1],
        geometry="plane",
        names=None if gamma.ndim == 1 else tuple(range(gamma.shape[1])),
        share=1.0,
        directions=directions,
        direction=direction,
        lags=None if directions is None else distance[:, None] * directions[direction],
        cutoff=distance.max(),
    )


def theoretical(model, distances, directions=None):
    """The model's own variogram at these distances, along each of the vectors or with no direction."""
    units = None if directions is None else directions / np.linalg.norm(directions, axis=1, keepdims=True)
    count = 1 if units is None else len(units)
    distance, direction = np.tile(distances, count), np.repeat(np.arange(count), len(distances))
    gamma = model.variogram(distance if units is None else distance[:, None] * units[direction])
    return as_sample(distance, gamma, np.full(gamma.shape, 100), direction, units)


def theoretical_map(model, reach):
    axis = np.arange(-reach, reach + 1.0)
    lags = np.stack(np.meshgrid(axis, axis), axis=-1)
    gamma = model.variogram(lags.reshape(-1, 2))
    gamma = gamma.reshape(lags.shape[:2] + gamma.shape[1:])
    return VariogramMap(
        distance=np.linalg.norm(lags, axis=-1),
        gamma=gamma,
        pairs=np.full(gamma.shape, 100),
        variance=gamma[0, 0],
        dimension=2,
        geometry="plane",
        names=None if gamma.ndim == 2 else tuple(range(gamma.shape[-1])),
        share=1.0,
        axes=(axis, axis),
        lags=lags,
    )


def two_structure_errors(seed):
    """From one 100 × 100 field: for each structure, the angle's error and each scale's relative error."""
    axis = np.arange(100.0)
    X = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    y = lsm.simulate(TWO_STRUCTURES, (axis, axis), random_state=seed).ravel()
    model = lsm.variogram_map(X, y, cutoff=50).fit(lsm.Spherical() + lsm.Spherical(), prune=0)
    found = sorted(model.structures, key=lambda part: np.prod(part.scale))
    return [
        (abs((ours.angle - true.angle + 90) % 180 - 90), *np.abs(np.divide(ours.scale, true.scale) - 1))
        for ours, true in zip(found, TWO_STRUCTURES.structures, strict=True)
    ]


def fit_problem(problem):
    turns = np.arange(4) * np.pi / 4
    directions = None if problem.bearing is None else np.column_stack([np.cos(turns), np.sin(turns)])
    distance, gamma = problem.distance * problem.length_unit, problem.gamma * problem.value_unit**2
    sample = as_sample(distance, gamma, problem.pairs, problem.direction, directions)
    candidates = sum((getattr(lsm, family)() for family in problem.candidates), lsm.Nugget())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit reached max_iterations")
        return sample.fit(candidates, weights=problem.weights)


def is_valid(model):
    sills = np.array([model.nugget, *(part.sill for part in model.structures)])
    scales = [np.atleast_1d(part.scale) for part in model.structures]
    angles = [part.angle or 0 for part in model.structures]
    return bool(
        np.all(np.isfinite(sills) & (sills >= 0))
        and sills.sum() > 0
        and all(0 < axes.min() < np.inf for axes in scales)
        and all(0 <= angle < 180 for angle in angles)
    )


def cost_ratio(problem):
    """Our cost before pruning, over the best of 20 starts of SciPy's."""
    unit = 1 if problem.weights == "cressie" else problem.value_unit**4
    return fit_problem(problem).fit_report.unpruned_cost / unit / problem.scipy_cost()


def random_coregionalization(variables, seed=0, rank=None, anisotropic=False):
    """A nugget and two structures, with variables in units from 10⁻³ to 10³."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, variables, rank or variables)) * np.geomspace(1e-3, 1e3, variables)[:, None]
    terms = [lsm.Nugget(), lsm.Exponential(scale=3.0), lsm.Spherical(scale=20.0)]
    if anisotropic:
        terms[1:] = lsm.Exponential(scale=(4, 2), angle=120), lsm.Spherical(scale=(24, 12), angle=30)
    return lsm.Coregionalization(zip(terms, factors @ factors.transpose(0, 2, 1), strict=True))
