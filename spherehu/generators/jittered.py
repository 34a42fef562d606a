"""Jittered sampling: one uniform point in each cell of an equal-area partition."""

from functools import lru_cache

import numpy as np

from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.parts.parameters import DIM, size_parameter
from spherehu.parts.specs import Generator


@lru_cache(maxsize=4)
def partition(n: int, dim: int) -> Array:
    """Leopardi's partition as boxes `(n, dim, 2)`, in coordinates in which area is volume.

    The first is the longitude over 2π; each further one is the share of a cap of the next sphere.
    """
    import eqsp

    bounds = np.asarray(eqsp.eq_regions(dim, n), float).transpose(2, 0, 1).copy()
    bounds[:, 0] /= 2 * np.pi
    bounds[:, 0, 1] += bounds[:, 0, 1] - bounds[:, 0, 0] < 1e-12  # a cell across longitude 0
    for axis in range(1, dim):
        bounds[:, axis] = cap_fraction(bounds[:, axis], axis + 1)
    return bounds


def within(boxes: Array, fractions: Array) -> Array:
    """The unit vectors at these fractions `(..., dim)` of the way through the boxes."""
    place = boxes[..., 0] + (boxes[..., 1] - boxes[..., 0]) * fractions
    longitude = 2 * np.pi * place[..., 0]
    points = np.stack([np.cos(longitude), np.sin(longitude)], axis=-1)
    for axis in range(1, place.shape[-1]):
        share = place[..., axis, None]
        if axis > 1:  # to sin²(θ/2), which on S² is the share itself
            from scipy.special import betaincinv

            share = betaincinv((axis + 1) / 2, (axis + 1) / 2, share)
        points = np.concatenate([2 * np.sqrt(share * (1 - share)) * points, 1 - 2 * share], axis=-1)
    return points


def jittered(n: int, dim: int, rng: np.random.Generator) -> Array:
    """One uniform point in each of n cells."""
    return within(partition(n, dim), rng.random((n, dim)))


GENERATORS = (
    Generator(
        "jittered",
        "One uniform point in each cell of Leopardi's equal-area partition.",
        jittered,
        (size_parameter(maximum=2_000_000), DIM),
        cost=lambda cell: 6e-5 + (1e-7 + 1e-6 * (cell["dim"] - 2)) * cell["n"],
    ),
)
