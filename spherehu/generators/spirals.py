"""Points along a spiral from pole to pole, evenly spaced in height."""

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import size_parameter
from spherehu.parts.specs import Generator


def _midpoint_heights(n: int) -> Array:
    return 1 - (2 * np.arange(1, n + 1) - 1) / n


def _at(z: Array, longitude: Array) -> Array:
    radius = np.sqrt((1 - z) * (1 + z))
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), z])


def spiral(n: int) -> Array:
    """Bauer's spiral: z_k = 1 − (2k − 1)/N, φ_k = √(Nπ) arccos z_k."""
    z = _midpoint_heights(n)
    return _at(z, np.sqrt(n * np.pi) * np.arccos(z))


def saff_kuijlaars(n: int) -> Array:
    """z_k = −1 + 2(k − 1)/(N − 1), φ_k = φ_{k−1} + 3.6/√(N(1 − z_k²)), φ_1 = φ_N = 0."""
    z = np.linspace(-1, 1, n)
    longitude = np.zeros(n)
    longitude[1:-1] = np.cumsum(3.6 / np.sqrt(n * (1 - z[1:-1] ** 2)))
    return _at(z, longitude)


def fibonacci(n: int) -> Array:
    """z_k = 1 − (2k − 1)/N, φ_k = k times the golden angle."""
    return _at(_midpoint_heights(n), np.arange(1, n + 1) * (np.pi * (3 - np.sqrt(5))))


GENERATORS = tuple(
    Generator(make.__name__, summary, make, (size_parameter(),), random=False)
    for make, summary in (
        (spiral, "Bauer's generalised spiral."),
        (saff_kuijlaars, "The spiral of Saff and Kuijlaars, with a point at each pole."),
        (fibonacci, "The Fibonacci lattice: successive points turn by the golden angle."),
    )
)
