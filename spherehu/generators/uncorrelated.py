"""Independent points: the reference that is not hyperuniform."""

import numpy as np

from spherehu.limits import MAX_POINTS
from spherehu.numerics.geometry import Array, random_points
from spherehu.parts.parameters import DIM, size_parameter
from spherehu.parts.specs import Generator


def poisson(n: int, dim: int, rng: np.random.Generator) -> Array:
    """A Poisson number of uniform points, `n` on average."""
    return random_points(rng.poisson(n), rng, dim)


GENERATORS = (
    Generator("uniform", "Independent uniform points.", random_points, (size_parameter(), DIM)),
    Generator(
        "poisson",
        "A Poisson process: the number of points fluctuates about a mean of n.",
        poisson,
        (size_parameter(1, MAX_POINTS // 2), DIM),
        fluctuating=True,
    ),
)
