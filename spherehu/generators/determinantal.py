"""The spherical and the harmonic ensemble, sampled exactly as projection processes.

Points are drawn in turn (Hough, Krishnapur, Peres and Virág): a uniform candidate is accepted with
the probability that is the squared part of its unit feature vector outside the span of those
accepted so far. Candidates come in batches, so that nearly all the work is in matrix products, and
after each batch the features are expressed in a basis of the ever smaller space that is left.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spherehu.generators.sizes import by_index
from spherehu.limits import require_memory
from spherehu.numerics.geometry import Array, random_points
from spherehu.numerics.harmonics import harmonic_count, real_harmonics
from spherehu.numerics.jit import kernel
from spherehu.numerics.lapack import Reflections, gram_matrix
from spherehu.parts.parameters import DIM, Parameter, Values, size_parameter
from spherehu.parts.specs import Generator

_MOST = 20_000
Features = Callable[[Array, Array | None], Array]


def _sample(n: int, dim: int, features: Features, rng: np.random.Generator) -> Array:
    """`features(points, basis)` gives the unit feature vectors as rows, times `basis` if given."""
    require_memory(100 * n * n, "a determinantal sample")
    chosen, basis, left = [], None, n
    while left:
        candidates = random_points(max(n // 2, 32), rng, dim)
        rows = features(candidates, basis)
        thresholds = rng.random(len(rows))
        # What is left of a vector only shrinks, so most candidates can be turned down at once.
        flat = rows.view(float)
        hopeful = np.flatnonzero(np.einsum("ij,ij->i", flat, flat) > thresholds)
        if not len(hopeful):
            continue
        rows = rows[hopeful]
        accepted = _accept(gram_matrix(rows.T).T, thresholds[hopeful], left)
        chosen.append(candidates[hopeful[accepted]])
        if left := left - len(accepted):
            reflections = Reflections(rows[accepted].conj().T)
            if basis is None:
                basis = reflections.apply(np.eye(n, left, -len(accepted), rows.dtype, "F"), "L")
            else:
                basis = reflections.apply(basis, "R")[:, len(accepted) :]
    return np.concatenate(chosen)


@kernel
def _accept(gram: Array, thresholds: Array, most: int) -> Array:
    """A Cholesky factorisation of the lower triangle that skips the rows it turns down."""
    count = len(gram)
    factor = np.empty((min(most, count), count), gram.dtype)
    left = np.array([gram[i, i].real for i in range(count)])
    accepted, found = np.empty(len(factor), np.int64), 0
    for i in range(count):
        if found < len(factor) and left[i] > thresholds[i]:
            column = factor[found, i + 1 :]
            column[:] = gram[i + 1 :, i]
            for k in range(found):
                weight, other = np.conj(factor[k, i]), factor[k, i + 1 :]
                for j in range(len(column)):
                    column[j] -= weight * other[j]
            column *= 1 / np.sqrt(left[i])
            for j in range(len(column)):
                left[i + 1 + j] -= column[j].real ** 2 + column[j].imag ** 2
            accepted[found] = i
            found += 1
    return accepted[:found]


@kernel
def _coherent_states(points: Array, n: int) -> tuple[Array, Array]:
    """√C(N−1, k) p^(k/2) (1 − p)^((N−1−k)/2) exp(ikφ), with p = (1 + z)/2 (Brauchart Eq. 21).

    Each row is built outwards from its peak, and ends at 10⁻¹⁷ of it; its span is returned too.
    """
    rows, spans = np.zeros((len(points), n), np.complex128), np.empty((len(points), 2), np.int64)
    ratios = np.sqrt((n - 1.0 - np.arange(n)) / np.arange(1, n + 1))
    for i in range(len(points)):
        x, y, z = points[i]
        row, low = rows[i], min(int(n * (1 + z) / 2), n - 1)
        high, total, up = low, 1.0, complex(x, y) / max(1 - z, 1e-300)
        row[low] = 1.0
        while high < n - 1 and abs(row[high].real) + abs(row[high].imag) > 1e-17:
            row[high + 1] = row[high] * up * ratios[high]
            high += 1
            total += row[high].real ** 2 + row[high].imag ** 2
        down = complex(x, -y) / max(1 + z, 1e-300)
        while low > 0 and abs(row[low].real) + abs(row[low].imag) > 1e-17:
            row[low - 1] = row[low] * down * (1 / ratios[low - 1])
            low -= 1
            total += row[low].real ** 2 + row[low].imag ** 2
        row[low : high + 1] *= 1 / np.sqrt(total)
        spans[i] = low, high + 1
    return rows, spans


def _spherical_features(points: Array, basis: Array | None, n: int) -> Array:
    rows, spans = _coherent_states(points, n)
    if basis is None:
        return rows
    # A row is zero but for a band set by its height, so rows of like height share a small product.
    result = np.empty((len(rows), basis.shape[1]), complex)
    for group in np.array_split(np.argsort(points[:, 2]), max(len(rows) // 64, 1)):
        band = slice(spans[group, 0].min(), spans[group, 1].max())
        result[group] = rows[group, band] @ basis[band]
    return result


def spherical_ensemble(n: int, rng: np.random.Generator) -> Array:
    """The law of the eigenvalues of A⁻¹B for complex Gaussian matrices, mapped onto the sphere."""
    return _sample(n, 2, partial(_spherical_features, n=n), rng)


def harmonic_ensemble(n: int, degree: int, dim: int, rng: np.random.Generator) -> Array:
    """The projection onto the harmonics of S^dim up to `degree`."""

    def features(points: Array, basis: Array | None) -> Array:
        rows = real_harmonics(points, degree).T / math.sqrt(n)
        return np.ascontiguousarray(rows if basis is None else rows @ basis)

    return _sample(n, dim, features, rng)


def _cost(cell: Values) -> float:
    return 1e-3 + 2e-5 * cell["n"] + 2e-10 * cell["n"] ** 3


complete_harmonic = by_index(
    "harmonic_ensemble", "degree", lambda degree, cell: harmonic_count(degree, cell["dim"])
)
GENERATORS = (
    Generator(
        "spherical_ensemble",
        "The spherical ensemble: eigenvalues of a ratio of complex Gaussian matrices, on S².",
        spherical_ensemble,
        (size_parameter(maximum=_MOST),),
        cost=_cost,
    ),
    Generator(
        "harmonic_ensemble",
        "The determinantal process of all harmonics up to a degree L; N = (L + 1)² on S².",
        harmonic_ensemble,
        (
            size_parameter(maximum=_MOST, required=False),
            Parameter("degree", int, "the highest degree L", minimum=1, maximum=140),
            DIM,
        ),
        complete=complete_harmonic,
        cost=_cost,
    ),
)
