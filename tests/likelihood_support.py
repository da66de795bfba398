"""Gaussian likelihoods written plainly in NumPy, and their minima by SciPy."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist


def linear(X):
    return np.column_stack([np.ones(len(X)), X])


def deviance(covariance, y, design, restricted=True):
    """−2 log L, summed over the columns of `y`, each with its own trend and missing values."""
    total = 0.0
    for column in np.reshape(y, (len(y), -1)).T:
        known = ~np.isnan(column)
        z, terms = column[known], design[known]
        factor = cho_factor(covariance[np.ix_(known, known)])
        information = terms.T @ cho_solve(factor, terms)
        residuals = z - terms @ np.linalg.solve(information, terms.T @ cho_solve(factor, z))
        total += 2 * np.log(np.diag(factor[0])).sum() + residuals @ cho_solve(factor, residuals)
        total += len(z) * np.log(2 * np.pi)
        if restricted:
            total += np.linalg.slogdet(information)[1] - terms.shape[1] * np.log(2 * np.pi)
    return total


def exponential(X, sill, major, minor, angle, nugget):
    """The covariance matrix in the plane, with the angle in degrees."""
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    whitened = X @ np.array([[cosine, -sine], [sine, cosine]]) / [major, minor]
    return sill * np.exp(-cdist(whitened, whitened)) + nugget * np.eye(len(X))


def draw(covariance, seed=0, copies=None):
    shape = len(covariance) if copies is None else (len(covariance), copies)
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=shape)


def least(cost, start):
    """The minimum of `cost` over positive arguments."""
    found = minimize(lambda x: cost(*np.exp(x)), np.log(start), method="L-BFGS-B", options={"ftol": 1e-12})
    return found.fun, np.exp(found.x)
