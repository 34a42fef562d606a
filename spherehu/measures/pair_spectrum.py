"""S(ℓ) as a sum over pairs. With `pair_moments`, a pair costs the same whatever lmax is."""

from functools import lru_cache
from itertools import islice

import numpy as np

from spherehu.measures import pair_recurrence
from spherehu.numerics import harmonics, pair_moments
from spherehu.numerics.geometry import Array
from spherehu.numerics.pair_bins import Side, polynomials_of, series_of
from spherehu.numerics.pair_moments import Bins, Table

_HIGHEST_DEGREE = 400  # its tables take 130 lmax² bytes
_BINS_A_DEGREE = 2  # on each side; S is then good to about 1e-10


def cost(n: int, lmax: int) -> float:
    """Rough seconds on one core."""
    return min(_binned_cost(n, lmax), pair_recurrence.cost(n, lmax))


def spectra(stack: Array, weights: Array | None, lmax: int) -> Array:
    """S(0..lmax) of every set in a stack of unit vectors."""
    n = stack.shape[1]
    if _binned_cost(n, lmax) > pair_recurrence.cost(n, lmax):
        return pair_recurrence.spectra(stack, weights, lmax)
    norms = n if weights is None else (weights**2).sum(axis=1, keepdims=True)
    result = 1 + 2 * _binned_sums(stack, weights, lmax) / norms
    result[:, :1] = n if weights is None else weights.sum(axis=1, keepdims=True) ** 2 / norms
    return result


def _binned_cost(n: int, lmax: int) -> float:
    return 1.4e-9 * (n * n + (lmax + 4) ** 2) if 0 < lmax <= _HIGHEST_DEGREE else np.inf


def _binned_sums(stack: Array, weights: Array | None, lmax: int) -> Array:
    bins, even, odd = _tabulated(lmax, stack.shape[2] - 1)
    side = len(bins.ends) // 2

    def finish(moments: Array) -> Array:
        near, far = moments[:, :side], moments[:, side:]  # P_ℓ(−x) = (−1)^ℓ P_ℓ(x)
        sums = np.empty((len(moments), lmax + 1))
        sums[:, ::2], sums[:, 1::2] = even.sums(near + far), odd.sums(near - far)
        return sums

    return pair_moments.over_pairs(stack, weights, bins, finish)


@lru_cache(maxsize=4)
def _tabulated(lmax: int, dim: int) -> tuple[Bins, Table, Table]:
    side = Side.even(_BINS_A_DEGREE * (lmax + dim))
    values = np.stack(list(islice(harmonics.legendre(1 - side.nodes() / 2, dim), lmax + 1)), -1)
    polynomials = polynomials_of(series_of(values))
    return Bins.even(side), Table(polynomials[..., ::2]), Table(polynomials[..., 1::2])
