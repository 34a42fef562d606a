"""Random organisation on a sphere, after Lei, Zheng and Ni (arXiv:2304.12720)."""

import numpy as np
from scipy.spatial import KDTree


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def diameter(n: int, phi: float) -> float:
    """The angle across a disc, if n of them cover the share phi of the sphere."""
    return 2 * np.arccos(1 - 2 * phi / n)


def overlapping(points: np.ndarray, phi: float) -> np.ndarray:
    chord = 2 * np.sin(diameter(len(points), phi) / 2)
    return np.unique(KDTree(points).query_pairs(chord, output_type="ndarray"))


def organise(
    n: int, phi: float, kick: float = 1.0, steps: int = 500, *, rng: np.random.Generator
) -> np.ndarray:
    """Discs that overlap jump at random, by up to `kick` diameters, until none overlap."""
    points = unit(rng.normal(size=(n, 3)))
    for _ in range(steps):
        moving = overlapping(points, phi)
        if not len(moving):
            break
        here = points[moving]
        direction = unit(np.cross(here, rng.normal(size=here.shape)))
        angle = kick * diameter(n, phi) * rng.random((len(here), 1))
        points[moving] = here * np.cos(angle) + direction * np.sin(angle)
    return points


def active(points: np.ndarray, phi: float) -> float:
    """The share of discs that still overlap."""
    return len(overlapping(points, phi)) / len(points)
