"""Slow, plain versions of the definitions, to check the fast ones against."""

import numpy as np
from scipy.special import eval_gegenbauer

OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)])


def structure_factor(points, lmax, weights=None):
    weights = np.ones(len(points)) if weights is None else weights
    cosines = np.clip(points @ points.T, -1, 1)
    np.fill_diagonal(cosines, 1)
    order = (points.shape[1] - 2) / 2
    return np.array(
        [
            weights
            @ eval_gegenbauer(ell, order, cosines)
            @ weights
            / eval_gegenbauer(ell, order, 1)
            for ell in range(lmax + 1)
        ]
    ) / (weights @ weights)


def cap_variance(points, theta):
    """Brauchart's formula for the difference of two caps on S², in extended precision."""
    points = points.astype(np.longdouble)
    points /= np.sqrt((points**2).sum(axis=1))[:, None]
    i, j = np.triu_indices(len(points), 1)
    near, far = (np.sqrt(((points[i] + s * points[j]) ** 2).sum(axis=1)) for s in (-1, 1))
    half = np.arctan2(near, far)
    result = []
    for angle in np.minimum(theta, np.pi - np.asarray(theta)).astype(np.longdouble):
        share = np.sin(angle / 2) ** 2
        h = half[half < angle]
        difference = np.arcsin(np.sin(h) / np.sin(angle))
        difference -= np.arcsin(np.tan(h) / np.tan(angle)) * np.cos(angle)
        overlap = (share - difference / np.pi).sum()
        result.append(len(points) * share + 2 * overlap - (len(points) * share) ** 2)
    return np.array(result, float)
