"""The sum over all pairs of points of the overlap of their caps, in one pass and little memory.

A pair at angle ψ is placed by u = min(sin(ψ/2), cos(ψ/2)), on the near side or the far side. Each
bin of u keeps the sums of 1, δ, δ² and δ³ over its pairs, δ being the offset within the bin. The
overlap is a cubic in δ to high accuracy, so each cap angle is then one product with a table.

The bins are the leading bits of the float u + u₀: even below u₀ and logarithmic above. That
resolves the kink of the overlap at ψ = 2θ for a tiny cap, and for one that is nearly a hemisphere.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spherehu.geometry import Array, cap_overlap, gauss_nodes
from spherehu.jit import kernel

_ROW = 512
_TABLE_ENTRIES = 2**21
_DIRECT_UP_TO = 9  # so few points that the overlap is simply evaluated for every pair
# From the Legendre coefficients of a cubic on [-1, 1] to its monomial ones.
_MONOMIALS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-0.5, 0, 1.5, 0], [0, -1.5, 0, 2.5]])


class _Mesh(NamedTuple):
    offset: float  # u₀, a power of two
    bits: int  # 2**bits bins to an octave

    @property
    def first(self) -> int:
        return int(np.float64(self.offset).view(np.int64)) >> (52 - self.bits)

    @property
    def size(self) -> int:
        """Bins on one side."""
        last = int(np.float64(self.offset + 0.70711).view(np.int64)) >> (52 - self.bits)
        return last - self.first + 1

    def edges(self) -> Array:
        codes = (self.first + np.arange(self.size + 1, dtype=np.int64)) << (52 - self.bits)
        return codes.view(np.float64) - self.offset


def overlap_sums(stack: Array, weights: Array | None, theta: Array) -> Array:
    """Σ_{i<j} w_i w_j overlap(ψ_ij; θ) for each set of a stack, and each 0 ≤ θ ≤ π/2."""
    count, n, width = stack.shape
    if n <= _DIRECT_UP_TO:
        each = [None] * count if weights is None else weights
        return np.array([_direct(p, w, theta) for p, w in zip(stack, each, strict=True)])
    kinks = np.minimum(np.sin(theta), np.cos(theta))
    smallest = kinks[kinks > 1e-12].min(initial=1.0)
    # The error grows as N times the bin width squared, and the variance at least as √N.
    # Symmetric sets, whose pairs share a few distances, need more.
    bits = int(np.clip(np.ceil(max(np.log2(n) / 4 + 7.25, 0.75 * np.log2(n) + 1.75)), 9, 13))
    mesh = _Mesh(min(1.0, 2 ** np.floor(np.log2(8 * smallest))), bits)
    group = max(1, _TABLE_ENTRIES // (8 * mesh.size))
    batch = group if len(theta) > group else 8  # several tables: make each serve many sets
    result = np.zeros((count, len(theta)))
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        columns = np.ascontiguousarray(stack[rows].transpose(0, 2, 1))
        moments = np.zeros((len(columns), 2 * mesh.size, 4))
        own = None if weights is None else weights[rows]
        _bin_moments(columns, own, mesh.offset, mesh.bits, mesh.first, moments)
        for start in range(0, len(theta), group):
            table = _table(mesh, theta[start : start + group].tobytes(), width - 1)
            result[rows, start : start + group] = _apply(moments, table)
    return result


def _direct(points: Array, weights: Array | None, theta: Array) -> Array:
    i, j = np.triu_indices(len(points), 1)
    near, far = (np.linalg.norm(points[i] + sign * points[j], axis=1) / 2 for sign in (-1, 1))
    overlaps = cap_overlap(near[:, None], far[:, None], theta, points.shape[1] - 1)
    if weights is not None:
        overlaps *= (weights[i] * weights[j])[:, None]
    return overlaps.sum(axis=0)


@lru_cache(maxsize=8)
def _table(mesh: _Mesh, packed: bytes, dim: int) -> Array:
    """`(bin, power of δ, θ)`: the least-squares cubic of the overlap in each bin.

    Least squares leaves a residual of mean zero, so the N² pairs of the uniform background add no
    bias, even in the bin with the kink.
    """
    theta = np.frombuffer(packed)
    edges = mesh.edges()
    low, width = edges[:-1], np.diff(edges)
    table = np.zeros((2, mesh.size, 4, len(theta)))

    def overlap(side: int, u: Array, angle: float) -> Array:
        other = np.sqrt((1 - u) * (1 + u))
        return cap_overlap(*((other, u) if side else (u, other)), angle, dim)

    def project(values: Array, nodes: Array, weights: Array) -> Array:
        basis = np.polynomial.legendre.legvander(2 * nodes - 1, 3) * (2 * np.arange(4) + 1)
        return ((values * weights)[..., None] * basis).sum(axis=-2)

    nodes, weights = gauss_nodes(4)
    fine_nodes, fine_weights = gauss_nodes(12)
    for index, angle in enumerate(theta):
        for side, kink in enumerate((np.sin(angle), np.cos(angle))):
            # The overlap is not zero below the kink on the near side, and above it on the far side.
            live = np.flatnonzero(edges[1:] > kink if side else low < kink)
            u = low[live, None] + width[live, None] * nodes
            table[side, live, :, index] = project(overlap(side, u, angle), nodes, weights)
            # Beside the kink it goes as |u − kink|^(3/2), which is smooth in the root of that.
            close = live[:3] if side else live[-3:]
            sign = 1 if side else -1
            ends = np.sqrt(
                np.maximum(sign * (np.stack([edges[close], edges[close + 1]]) - kink), 0)
            )
            root = ends[0, :, None] + (ends[1] - ends[0])[:, None] * fine_nodes
            u = kink + sign * root**2
            measure = 2 * root * (np.abs(ends[1] - ends[0]) / width[close])[:, None] * fine_weights
            offsets = (u - low[close, None]) / width[close, None]
            table[side, close, :, index] = project(overlap(side, u, angle), offsets, measure)
    return np.einsum("sblt,lp->sbpt", table, _MONOMIALS).reshape(2 * mesh.size, 4, -1).copy()


@kernel
def _bin_moments(
    columns: Array, weights: Array | None, offset: float, bits: int, first: int, moments: Array
) -> None:
    count, width, n = columns.shape
    shift, size = 52 - bits, moments.shape[1] // 2
    mask, scale = (1 << shift) - 1, 2.0 / (1 << shift)
    near, far, place = np.empty(_ROW), np.empty(_ROW), np.empty(_ROW)
    code = place.view(np.int64)
    slot = np.empty(_ROW, np.uint64)
    for sample in range(count):
        sums = moments[sample]
        for i in range(n):
            for start in range(0, i, _ROW):
                length = min(_ROW, i - start)
                for j in range(length):
                    near[j] = far[j] = 0.0
                for axis in range(width):
                    own, others = columns[sample, axis, i], columns[sample, axis, start:]
                    for j in range(length):
                        near[j] += (others[j] - own) ** 2
                        far[j] += (others[j] + own) ** 2
                for j in range(length):
                    place[j] = 0.5 * np.sqrt(far[j] if far[j] < near[j] else near[j]) + offset
                for j in range(length):
                    slot[j] = (code[j] >> shift) - first + (size if far[j] < near[j] else 0)
                    near[j] = (code[j] & mask) * scale - 1
                for j in range(length):
                    w = 1.0 if weights is None else weights[sample, i] * weights[sample, start + j]
                    k, delta = slot[j], near[j]
                    sums[k, 0] += w
                    sums[k, 1] += w * delta
                    sums[k, 2] += w * delta * delta
                    sums[k, 3] += w * delta * delta * delta


@kernel
def _apply(moments: Array, table: Array) -> Array:
    """Not BLAS, whose rounding would depend on how many sets come together."""
    result = np.zeros((len(moments), table.shape[2]))
    for k in range(len(table)):
        t0, t1, t2, t3 = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
        for sample in range(len(moments)):
            m0, m1, m2, m3 = moments[sample, k]
            if m0 != 0 or m1 != 0:
                row = result[sample]
                for t in range(len(row)):
                    row[t] += m0 * t0[t] + m1 * t1[t] + m2 * t2[t] + m3 * t3[t]
    return result
