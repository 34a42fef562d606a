"""S(ℓ) from each pair's own polynomials: for a few pairs, or for degrees beyond any table."""

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

_BLOCK = 1024  # pairs at a time: four arrays of this length stay in the first-level cache
_PIECE = 5e-3  # seconds for a thread at a time


def cost(n: int, lmax: int) -> float:
    """Rough seconds on one core."""
    return n * n / 2 * (2e-9 + 7e-11 * lmax) + 2e-10 * lmax**2


def spectra(stack: Array, weights: Array | None, lmax: int) -> Array:
    count, n, _ = stack.shape
    columns, result = np.ascontiguousarray(stack.transpose(0, 2, 1)), np.empty((count, lmax + 1))
    threads.each(
        lambda rows: _legendre_sums(
            columns[rows], None if weights is None else weights[rows], result[rows]
        ),
        threads.pieces(count, int(_PIECE / cost(n, lmax))),
    )
    return result


@kernel
def _legendre_sums(columns: Array, weights: Array | None, result: Array) -> None:
    """Sum Chebyshev polynomials over the pairs, which takes half the work, then convert."""
    count, width, n = columns.shape
    lmax = result.shape[1] - 1
    # P_ℓ(cos ψ) ∝ Σ_k g_k g_{ℓ−k} cos((ℓ − 2k)ψ), with g_k = ((d − 1)/2)_k / k! > 0.
    g = np.ones(lmax + 1)
    for k in range(1, lmax + 1):
        g[k] = g[k - 1] * ((width - 2) / 2 + k - 1) / k
    products = np.empty(8 * (lmax // 8 + 1))
    x, w, low, high = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for sample in range(count):
        products[:] = 0.0
        filled, norm = 0, 0.0
        for i in range(n):
            norm += 1.0 if weights is None else weights[sample, i] ** 2
            start = 0
            while start < i:
                size = min(i - start, _BLOCK - filled)
                _cosines(columns[sample], i, start, x[filled : filled + size], low)
                if weights is not None:
                    for j in range(size):
                        w[filled + j] = weights[sample, i] * weights[sample, start + j]
                filled += size
                start += size
                if filled == _BLOCK or start == n - 1:
                    if weights is None:
                        _chebyshev_products(x[:filled], None, low, high, products)
                    else:
                        _chebyshev_products(x[:filled], w, low, high, products)
                    filled = 0
        for k in range(2, lmax + 1):  # T_{2k} = 2 T_k² − T_0, T_{2k+1} = 2 T_k T_{k+1} − T_1
            products[k] = 2 * products[k] - products[k % 2]
        for ell in range(lmax + 1):
            total, scale = 0.0, 0.0
            for k in range(ell // 2 + 1):
                weight = g[k] * g[ell - k] * (1.0 if 2 * k == ell else 2.0)
                total += weight * products[ell - 2 * k]
                scale += weight
            result[sample, ell] = 1 + 2 * (total / scale) / norm
        if weights is None:
            result[sample, 0] = n


@kernel
def _cosines(columns: Array, i: int, start: int, out: Array, scratch: Array) -> None:
    """From the shorter of |x − y| and |x + y|, so that equal and opposite points give just ±1."""
    size = len(out)
    for j in range(size):
        out[j] = scratch[j] = 0.0
    for axis in range(len(columns)):
        own, others = columns[axis, i], columns[axis, start : start + size]
        for j in range(size):
            out[j] += (others[j] - own) ** 2
            scratch[j] += (others[j] + own) ** 2
    for j in range(size):
        out[j] = 1 - 0.5 * out[j] if out[j] < scratch[j] else 0.5 * scratch[j] - 1


@kernel
def _chebyshev_products(x: Array, w: Array | None, low: Array, high: Array, sums: Array) -> None:
    """Add Σ w T_k² to sums[2k] and Σ w T_k T_{k+1} to sums[2k + 1], four k to a pass."""
    size = len(x)
    for j in range(size):
        low[j] = 1.0
        high[j] = x[j]
        x[j] *= 2
    for k in range(0, len(sums), 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        for j in range(size):
            twice, t0, t1 = x[j], low[j], high[j]
            t2 = twice * t1 - t0
            t3 = twice * t2 - t1
            t4 = twice * t3 - t2
            low[j] = t4
            high[j] = twice * t4 - t3
            u0, u1, u2, u3 = t0, t1, t2, t3
            if w is not None:
                u0, u1, u2, u3 = w[j] * t0, w[j] * t1, w[j] * t2, w[j] * t3
            s0 += u0 * t0
            s1 += u0 * t1
            s2 += u1 * t1
            s3 += u1 * t2
            s4 += u2 * t2
            s5 += u2 * t3
            s6 += u3 * t3
            s7 += u3 * t4
        for offset, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            sums[k + offset] += total
