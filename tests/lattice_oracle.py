"""The lattice model with dense matrices, from its nodes and the formulas alone."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

EARTH_RADIUS = 6371.0088


def unit_vectors(points):
    east, north = np.radians(points).T
    return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def chord(a, b):
    return EARTH_RADIUS * cdist(unit_vectors(a), unit_vectors(b))


def great_circle(a, b):
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord(a, b) / (2 * EARTH_RADIUS), 1))


def round_the_ring(a, b):
    turn = (a[:, :1] - b[:, 0] + 180) % 360 - 180
    return np.hypot(turn, cdist(a[:, 1:], b[:, 1:]))


def covariance(points, levels, level_weights, distance=cdist, *, normalize=True, overlap=2.5):
    """For σ² = 1. Each level is (nodes, spacing, center_weights)."""
    total = 0
    for (nodes, spacing, center_weights), weight in zip(levels, level_weights, strict=True):
        apart = distance(nodes, nodes) / spacing
        links = 1.0 * ((apart > 0.5) & (apart < 1.2))
        if distance in (chord, great_circle):
            whole = links.sum(axis=1).min() == 5
            links /= links.sum(axis=1, keepdims=True) if whole else 6
        d = np.minimum(distance(points, nodes) / (overlap * spacing), 1)
        basis = (1 - d) ** 6 * (35 * d**2 + 18 * d + 3) / 3
        root = np.linalg.solve((np.diag(center_weights) - links).T, basis.T)
        if normalize:
            root /= np.linalg.norm(root, axis=0)
        total = total + weight * root.T @ root
    return total


def krige(joint, terms, y, noise):
    """Universal kriging at the points of `joint` and `terms` that follow those of `y`.

    Returns the mean, the covariance of its errors, σ² and the profile log-likelihood.
    """
    n = len(y)
    factor = cho_factor(joint[:n, :n] + np.diag(np.broadcast_to(noise, n)))
    known, across = terms[:n], joint[:n, n:]
    information = known.T @ cho_solve(factor, known)
    trend = np.linalg.solve(information, known.T @ cho_solve(factor, y))
    residuals = y - known @ trend
    sill = residuals @ cho_solve(factor, residuals) / n
    weights = cho_solve(factor, across)
    gap = terms[n:].T - known.T @ weights
    errors = joint[n:, n:] - across.T @ weights + gap.T @ np.linalg.solve(information, gap)
    log_likelihood = -n / 2 * (1 + np.log(2 * np.pi * sill)) - np.log(np.diag(factor[0])).sum()
    return terms[n:] @ trend + weights.T @ residuals, sill * errors, sill, log_likelihood
