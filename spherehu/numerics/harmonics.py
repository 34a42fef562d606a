"""Spherical harmonics: transforms at arbitrary points of S², and the polynomials of S^d."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from spherehu.limits import require_memory
from spherehu.numerics import gridding, threads
from spherehu.numerics.geometry import Array, angle_density, cap_fraction, to_angles

EPSILON = 1e-12
_MANY_POINTS, _HIGH_DEGREE = 100_000, 600  # from either, a transform is worth several threads


def transform(
    points: Array, lmax: int, weights: Array | None = None, epsilon: float = EPSILON
) -> Array:
    """a_ℓm = Σ w_i conj(Y_ℓm(x_i)) for m ≥ 0, ordered by m and then by ℓ.

    The `points` are unit vectors, or their `to_angles`.
    """
    what, single = f"a harmonic transform to lmax = {lmax:,}", epsilon >= gridding.ROUGH
    if epsilon >= EPSILON and (len(points) >= _MANY_POINTS or lmax >= _HIGH_DEGREE):
        require_memory((20 if single else 40) * lmax**2 + 32 * len(points), what)
        return gridding.transform(points, weights, lmax, epsilon)
    import ducc0

    require_memory((60 if single else 150) * lmax**2, what)
    values = np.ones(len(points)) if weights is None else weights
    return ducc0.sht.adjoint_synthesis_general(
        map=values.astype(np.float32 if single else np.float64, copy=False)[None],
        spin=0,
        lmax=lmax,
        loc=to_angles(points) if points.shape[1] == 3 else points,
        epsilon=epsilon,
        nthreads=1,
    )[0]


def power(coefficients: Array, lmax: int) -> Array:
    """4π/(2ℓ + 1) Σ_m |a_ℓm|², which equals Σ_ij w_i w_j P_ℓ(x_i · x_j)."""
    if lmax <= 512:
        total: Array = np.bincount(degrees(lmax), coefficients.real**2 + coefficients.imag**2)
    else:  # an index array would take more memory than the coefficients
        total = np.sum(
            threads.each(partial(_squares, coefficients, lmax), threads.pieces(lmax + 1, 64)), 0
        )
    zonal = coefficients[: lmax + 1].real ** 2 + coefficients[: lmax + 1].imag ** 2
    return (2 * total - zonal) * (4 * np.pi / (2 * np.arange(lmax + 1) + 1))


def _squares(coefficients: Array, lmax: int, orders: slice) -> Array:
    """Σ |a_ℓm|² over some orders. Row m begins m too early, and that part is left out."""
    m = np.arange(orders.start, orders.stop)
    windows = np.lib.stride_tricks.sliding_window_view(coefficients, lmax + 1 - m[0])
    rows = windows[m * (2 * lmax + 1 - m) // 2 + m[0]].astype(complex, copy=False)
    rows[:, : len(m)] = np.triu(rows[:, : len(m)])
    parts = np.einsum("ij,ij->j", rows.view(float), rows.view(float))
    return np.append(np.zeros(m[0]), parts[::2] + parts[1::2])


def transform_cost(n: int, lmax: int) -> float:
    """Rough seconds on one core."""
    return 1.2e-4 + 1.5e-7 * n + 6e-8 * lmax**2 + 4e-11 * lmax**3


@lru_cache(maxsize=4)
def degrees(lmax: int) -> Array:
    """The ℓ of each coefficient of `transform`."""
    return np.concatenate([np.arange(m, lmax + 1) for m in range(lmax + 1)])


def multiplicity(ell: Array, dim: int = 2) -> Array:
    """Z(d, ℓ), the number of independent harmonics of degree ℓ on S^d."""
    count = (2.0 * ell + dim - 1) / (dim - 1)
    for k in range(1, dim - 1):
        count = count * (ell + k) / k
    return count


def legendre(x: Array, dim: int = 2) -> Iterator[Array]:
    """P_0(x), P_1(x), ... of S^dim: Gegenbauer polynomials scaled to P_ℓ(1) = 1."""
    previous, current, ell = np.zeros_like(x), np.ones_like(x), 0
    while True:
        yield current
        following = ((2 * ell + dim - 1) * x * current - ell * previous) / (ell + dim - 1)
        previous, current, ell = current, following, ell + 1


def cap_window(theta: Array, dim: int = 2) -> Iterator[Array]:
    """G_0(θ), G_1(θ), ... such that σ²(θ) = N Σ_{ℓ≥1} S(ℓ) G_ℓ(θ).

    Božič Eq. 14 on S², Brauchart Eqs. 13 and 14 on S^d.
    """
    yield cap_fraction(theta, dim) ** 2
    scale = angle_density(theta, dim) * np.sin(theta) / dim
    for ell, polynomial in enumerate(legendre(np.cos(theta), dim + 2), start=1):
        yield multiplicity(np.float64(ell), dim) * (scale * polynomial) ** 2  # type: ignore[arg-type]


def harmonic_count(degree: int, dim: int = 2) -> int:
    """The number of independent harmonics of S^dim up to `degree`."""
    return math.comb(degree + dim, dim) + math.comb(degree + dim - 1, dim)


def real_harmonics(points: Array, degree: int) -> Array:
    """`(harmonics, N)`: an orthonormal basis up to `degree`, for the measure of total mass 1.

    The harmonics of each sphere are those of its equator times polynomials of the last coordinate.
    """
    radius = np.hypot(points[:, 0], points[:, 1])
    turns = np.arange(1, degree + 1)[:, None] * np.arctan2(points[:, 1], points[:, 0])
    pairs = np.sqrt(2) * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    by_degree = [np.ones((1, len(points))), *pairs]
    for dim in range(2, points.shape[1]):
        inner, radius = radius, np.hypot(radius, points[:, dim])
        sine, cosine = inner / radius, points[:, dim] / radius
        order = np.arange(degree + 1)[:, None] + (dim - 1) / 2
        # Gegenbauer polynomials of all orders at once, each started at its own norm.
        growth = np.sqrt((order[:-1] + 1) / (order[:-1] + 0.5)) * sine
        current = np.cumprod(np.vstack([np.ones(len(points)), growth]), axis=0)
        previous, below = np.zeros_like(current), np.zeros_like(order)
        parts: list[list[Array]] = [[] for _ in by_degree]
        for step in range(degree + 1):
            for j in range(degree + 1 - step):
                parts[j + step].append(current[j] * by_degree[j])
            k, order = step + 1, order[:-1]
            above = 0.5 * np.sqrt(k * (k + 2 * order - 1) / ((k + order) * (k + order - 1)))
            following = (cosine * current[:-1] - below[:-1] * previous[: len(order)]) / above
            previous, current, below = current, following, above
        by_degree = [np.concatenate(part) for part in parts]
    return np.concatenate(by_degree)
