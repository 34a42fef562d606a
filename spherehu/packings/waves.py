"""The Fourier transforms of a packing's centres, spheres and surfaces on its reciprocal lattice."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.limits import require_memory
from spherehu.numerics import form_factors, threads
from spherehu.numerics.geometry import Array
from spherehu.packings.packing import Packing
from spherehu.packings.theory import sphere_transform, surface_transform

_EPSILON, _ROUGHEST = 1e-11, 1e-3
_STEP = 0.01  # of k times the largest radius, in the table of the form factors


class Powers(NamedTuple):
    """For one of each pair k, −k: the squares of the transforms, over N.

    `independent` is what `spheres` would be on average if the centres were independent. Only
    vectors that are `listed` have their `indices`, and are in the order of their lengths.
    """

    lengths: Array
    indices: tuple[Array, ...]
    centres: Array
    spheres: Array
    surfaces: Array
    independent: Array


def powers(
    packing: Packing, kmax: float, *, of_centres: bool = False, listed: bool = False
) -> Powers:
    """With `of_centres`, the spheres count as equal. That takes one non-uniform FFT."""
    lengths, indices, transform = _lattice(packing, kmax, listed)
    if packing.is_equal or of_centres:
        values = _squared(transform(1.0, _EPSILON)) / len(packing)
        solid, hollow = sphere_transform(lengths) ** 2, surface_transform(lengths) ** 2
        return Powers(lengths, indices, values, solid * values, hollow * values, solid)
    from scipy.interpolate import CubicSpline

    k = np.linspace(0, kmax * 1.001, int(kmax * packing.radii.max() / _STEP) + 50)

    def forms(radii: Array) -> Array:
        size, x = 2 * radii, 2 * np.outer(k, radii)
        return np.array([1 + 0 * x, size**3 * sphere_transform(x), size**2 * surface_transform(x)])

    terms = form_factors.separated(packing.radii, forms, kmax)

    def term(index: int) -> tuple[Array, Array]:
        epsilon = min(0.1 * form_factors.ACCURACY / terms.strengths[index], _ROUGHEST)
        factors = CubicSpline(k, terms.factors[index, 1:].T)(lengths)
        return transform(terms.weights[index], epsilon), factors

    sums = np.zeros((3, len(lengths)), complex)
    for index, (amplitudes, factors) in enumerate(
        threads.streamed(term, range(len(terms.weights)))
    ):
        for row, factor in zip(sums, (terms.factors[index, 0, 0], *factors.T), strict=True):
            row += factor * amplitudes
    centres, spheres, surfaces = _squared(sums) / len(packing)
    independent = CubicSpline(k, terms.squares[1])(lengths)
    return Powers(lengths, indices, centres, spheres, surfaces, independent)


def _squared(amplitudes: Array) -> Array:
    return amplitudes.real**2 + amplitudes.imag**2


def _lattice(
    packing: Packing, kmax: float, listed: bool
) -> tuple[Array, tuple[Array, ...], Callable[[Array | float, float], Array]]:
    """The vectors' lengths and indices, and what gives Σ w exp(−ik·x) on them to some accuracy."""
    import ducc0

    highest = np.floor(kmax * np.linalg.norm(packing.lattice, axis=1) / (2 * np.pi) + 1e-9)
    each = 130 if packing.is_equal else 100 * (1 + threads.count())
    require_memory(each * np.prod(2 * highest + 2), f"S(k) up to kmax = {kmax:g}")
    shape = 2 * highest.astype(int) + 2
    shape[0] = 2 * (shape[0] // 4 + 1)
    reciprocal = 2 * np.pi * np.linalg.inv(packing.lattice).T
    origin = 0, shape[1] // 2, shape[2] // 2
    grids = np.ix_(*(np.arange(size) - zero for size, zero in zip(shape, origin, strict=True)))
    squares: Any = sum(
        sum(h * b for h, b in zip(grids, column, strict=True)) ** 2 for column in reciprocal.T
    )
    kept = squares <= kmax**2 * (1 + 1e-12)
    kept[0, : origin[1]] = kept[0, origin[1], : origin[2] + 1] = False
    if not np.any(kept):
        raise InputError(f"this box has no wave vector up to kmax = {kmax:g}; raise kmax")
    places = np.flatnonzero(kept)
    lengths, indices = np.sqrt(squares.take(places)), list[Array]()
    if listed:  # sorting each result afterwards would take longer
        order = np.argsort(lengths)
        lengths, places = lengths.take(order), places.take(order)
        rest = places
        for size, zero in zip(shape[::-1], origin[::-1], strict=True):
            whole = rest // size  # several times faster than a remainder
            indices.insert(0, rest - whole * size - zero)
            rest = whole
    phases = np.ascontiguousarray(2 * np.pi * packing.fractions)
    shift = np.exp(-1j * (shape[0] // 2) * phases[:, 0])  # so that the first index starts at 0

    def transform(weights: Array | float, epsilon: float) -> Array:
        amplitudes = ducc0.nufft.nu2u(
            points=weights * shift,
            coord=phases,
            forward=True,
            epsilon=epsilon,
            out=np.empty(shape, complex),
            sigma_max=1.8,
            nthreads=1,
        )
        return amplitudes.take(places)

    return lengths, tuple(indices), transform
