"""The zeros of Kostlan's random polynomial, mapped onto the sphere."""

import numpy as np

from spherehu.generators.spirals import fibonacci
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.parts.parameters import size_parameter
from spherehu.parts.specs import Generator

_MOST = 3000  # the coefficients span 2^(N/2), which must fit the range of a float


def kostlan_coefficients(n: int, rng: np.random.Generator) -> Array:
    """Complex Gaussians of variance C(n, k), lowest power first, up to a common factor."""
    k = np.arange(n)
    logs = np.concatenate([[0], np.cumsum(np.log((n - k) / (k + 1)))]) / 2
    return rng.standard_normal((n + 1, 2)).view(complex)[:, 0] * np.exp(logs - logs.max() / 2)


def zeros_on_sphere(coefficients: Array) -> Array:
    """By Aberth's iteration, which takes O(N²) and, unlike a companion matrix, stays accurate."""
    x, y, z = fibonacci(len(coefficients) - 1).T
    real, imaginary = x / (1 - z), y / (1 - z)
    if not _aberth(coefficients, real, imaginary):
        raise ArithmeticError("the zeros of the polynomial did not converge")
    square = real**2 + imaginary**2
    return np.column_stack([2 * real, 2 * imaginary, square - 1]) / (square + 1)[:, None]


@kernel
def _log_derivative(coefficients: Array, z: complex) -> complex:
    """p′/p; outside the unit disc from the reversed polynomial, so that no power exceeds 1."""
    n, inside = len(coefficients) - 1, abs(z) <= 1
    w, value, slope = z if inside else 1 / z, 0j, 0j
    for k in range(n + 1):
        slope = slope * w + value
        value = value * w + coefficients[n - k if inside else k]
    size = abs(value)
    if size == 0:
        return 1e150 + 0j
    ratio = (slope / size) * (value / size).conjugate()
    return ratio if inside else w * (n - w * ratio)


@kernel
def _aberth(coefficients: Array, real: Array, imaginary: Array) -> bool:
    moving = np.ones(len(real), np.bool_)
    for _ in range(500):
        for i in np.flatnonzero(moving):
            x, y, sum_x, sum_y = real[i], imaginary[i], 0.0, 0.0
            for j in range(len(real)):
                dx, dy = x - real[j], y - imaginary[j]
                inverse = 1 / (dx * dx + dy * dy + 1e-300)  # the zero itself adds nothing
                sum_x, sum_y = sum_x + dx * inverse, sum_y - dy * inverse
            step = 1 / (_log_derivative(coefficients, complex(x, y)) - complex(sum_x, sum_y))
            real[i], imaginary[i] = x - step.real, y - step.imag
            moving[i] = not abs(step) < 1e-11 * (1 + x * x + y * y)
        if not moving.any():
            return True
    return False


GENERATORS = (
    Generator(
        "polynomial_zeros",
        "The zeros of Kostlan's random polynomial, on S².",
        lambda n, rng: zeros_on_sphere(kostlan_coefficients(n, rng)),
        (size_parameter(maximum=_MOST),),
        cost=lambda cell: 1e-4 + 3e-8 * cell["n"] ** 2,
    ),
)
