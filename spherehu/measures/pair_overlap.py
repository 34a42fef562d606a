"""The sum over all pairs of points of the overlap of their caps, in one pass and little memory.

A pair at angle ψ is placed by u = min(sin(ψ/2), cos(ψ/2)), on the near side or the far side. Each
bin of u keeps the sums of 1, δ, δ² and δ³ over its pairs, δ being the offset within the bin. The
overlap is a cubic in δ to high accuracy, so each cap angle is then one product with a table.

The bins are the leading bits of the float u + u₀: even below u₀ and logarithmic above. That
resolves the kink of the overlap at ψ = 2θ for a tiny cap, and for one that is nearly a hemisphere.
No cubic follows the kink itself, so the few pairs in the two bins beside it add its term one by
one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array, cap_overlap, gauss_nodes
from spherehu.numerics.jit import inline_kernel, kernel

_ROW = 512
_NO_KINK = 1e-12  # so near either end, its effect is below rounding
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
    smallest = kinks[kinks > _NO_KINK].min(initial=1.0)
    # Symmetric sets have many pairs at each distance, so the bins must get finer as N grows.
    bits = min(max(int(np.ceil(np.log2(n) / 2 + 4)), 8), 12)
    mesh = _Mesh(min(1.0, 2.0 ** int(np.floor(np.log2(8 * smallest)))), bits)
    group = max(1, _TABLE_ENTRIES // (8 * mesh.size))
    # A table is read once for each batch of sets; where there are several, it is also made anew.
    batch = group if len(theta) > group else min(max(group, 8), 32)
    by_bin = _kinks_by_bin(mesh, theta.tobytes(), width - 1)
    result = np.zeros((count, len(theta)))
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        columns = np.ascontiguousarray(stack[rows].transpose(0, 2, 1))
        moments = np.zeros((len(columns), 2 * mesh.size, 4))
        own = None if weights is None else weights[rows]
        _bin_moments(columns, own, (*mesh, mesh.first), by_bin, moments, result[rows])
        for start in range(0, len(theta), group):
            table = _table(mesh, theta[start : start + group].tobytes(), width - 1)
            result[rows, start : start + group] += _apply(moments, table)
    return result


def _direct(points: Array, weights: Array | None, theta: Array) -> Array:
    i, j = np.triu_indices(len(points), 1)
    near, far = (np.linalg.norm(points[i] + sign * points[j], axis=1) / 2 for sign in (-1, 1))
    overlaps = cap_overlap(near[:, None], far[:, None], theta, points.shape[1] - 1)
    if weights is not None:
        overlaps *= (weights[i] * weights[j])[:, None]
    return overlaps.sum(axis=0)


class _Kink(NamedTuple):
    """Where the overlap ends on one side, as `height` times the distance to the power (d + 1)/2."""

    place: float
    height: float
    live: Array  # the bins in which the overlap is not zero
    close: Array  # those of them beside the kink


def _kink(edges: Array, side: int, theta: float, dim: int) -> _Kink:
    sine, cosine = np.sin(theta), np.cos(theta)
    # The overlap is not zero below the kink on the near side, and above it on the far side.
    place = cosine if side else sine
    live = np.flatnonzero(edges[1:] > place if side else edges[:-1] < place)
    if not _NO_KINK < place < 0.75:
        return _Kink(place, 0.0, live, live[:0])
    steepness = (
        (2 / cosine) ** ((dim - 1) / 2) / sine
        if side
        else (2 * sine) ** ((dim - 1) / 2) / cosine**dim
    )
    return _Kink(place, 2 * steepness / (np.pi * (dim + 1)), live, live[:2] if side else live[-2:])


@lru_cache(maxsize=8)
def _kinks_by_bin(mesh: _Mesh, packed: bytes, dim: int) -> tuple[Array, Array]:
    """Where each bin's rows begin, and the rows: a θ's index, and its kink's place and height."""
    edges, rows = mesh.edges(), []
    for index, angle in enumerate(np.frombuffer(packed)):
        for side in (0, 1):
            kink = _kink(edges, side, angle, dim)
            rows += [(side * mesh.size + k, index, kink.place, kink.height) for k in kink.close]
    table = np.array(sorted(rows), float).reshape(-1, 4)
    starts = np.searchsorted(table[:, 0], np.arange(2 * mesh.size + 1)).astype(np.uint32)
    return starts, np.ascontiguousarray(table[:, 1:])


@lru_cache(maxsize=8)
def _table(mesh: _Mesh, packed: bytes, dim: int) -> Array:
    """`(bin, power of δ, θ)`: the least-squares cubic of the overlap, less its kink, in each bin.

    Least squares leaves a residual of mean zero, so the N² pairs of the uniform background add no
    bias.
    """
    theta = np.frombuffer(packed)
    edges = mesh.edges()
    low, width = edges[:-1], np.diff(edges)
    table = np.zeros((2, mesh.size, 4, len(theta)))

    def overlap(side: int, u: Array, angle: float) -> Array:
        other = np.sqrt((1 - u) * (1 + u))
        return cap_overlap(other, u, angle, dim) if side else cap_overlap(u, other, angle, dim)

    def project(values: Array, nodes: Array, weights: Array) -> Array:
        basis = np.polynomial.legendre.legvander(2 * nodes - 1, 3) * (2 * np.arange(4) + 1)
        return ((values * weights)[..., None] * basis).sum(axis=-2)

    nodes, weights = gauss_nodes(4)
    fine_nodes, fine_weights = gauss_nodes(12)
    for index, angle in enumerate(theta):
        for side, sign in enumerate((-1, 1)):
            place, height, live, close = _kink(edges, side, angle, dim)
            u = low[live, None] + width[live, None] * nodes
            table[side, live, :, index] = project(overlap(side, u, angle), nodes, weights)
            # Beside the kink, the overlap is smooth in the root of the distance to it.
            ends = np.sqrt(
                np.maximum(sign * (np.stack([edges[close], edges[close + 1]]) - place), 0)
            )
            root = ends[0, :, None] + (ends[1] - ends[0])[:, None] * fine_nodes
            u = place + sign * root**2
            rest = overlap(side, u, angle) - height * root ** (dim + 1)
            measure = 2 * root * (np.abs(ends[1] - ends[0]) / width[close])[:, None] * fine_weights
            table[side, close, :, index] = project(
                rest, (u - low[close, None]) / width[close, None], measure
            )
    return np.einsum("sblt,lp->sbpt", table, _MONOMIALS).reshape(2 * mesh.size, 4, -1).copy()


@kernel
def _bin_moments(
    columns: Array,
    weights: Array | None,
    mesh: tuple[float, int, int],
    kinks: tuple[Array, Array],
    moments: Array,
    at_kinks: Array,
) -> None:
    (offset, bits, first), (starts, rows) = mesh, kinks
    count, width, n = columns.shape
    shift, size = 52 - bits, moments.shape[1] // 2
    mask, scale = (1 << shift) - 1, 2.0 / (1 << shift)
    place, scratch, delta = np.empty(_ROW), np.empty(_ROW), np.empty(_ROW)
    code, slot, hits = place.view(np.int64), np.empty(_ROW, np.uint64), np.empty(_ROW, np.uint64)
    has_kink = starts[1:] > starts[:-1]
    for sample in range(count):
        pairs = moments[sample].view(np.complex128)  # two sums to an addition
        for i in range(n):
            for start in range(0, i, _ROW):
                length = min(_ROW, i - start)
                _locate(columns[sample], i, start, offset, place[:length], scratch)
                for j in range(length):
                    magnitude = code[j] & 0x7FFFFFFFFFFFFFFF
                    slot[j] = (magnitude >> shift) - first + (size if code[j] < 0 else 0)
                    delta[j] = (magnitude & mask) * scale - 1
                found = np.uint64(0)
                for j in range(length):
                    w = 1.0 if weights is None else weights[sample, i] * weights[sample, start + j]
                    k, square = slot[j], w * delta[j] * delta[j]
                    pairs[k, 0] += complex(w, w * delta[j])
                    pairs[k, 1] += complex(square, square * delta[j])
                    hits[found] = j
                    found += np.uint64(has_kink[k])
                for hit in hits[:found]:
                    w = (
                        1.0
                        if weights is None
                        else weights[sample, i] * weights[sample, start + int(hit)]
                    )
                    for row in range(starts[slot[hit]], starts[slot[hit] + np.uint64(1)]):
                        beyond = abs(place[hit]) - offset - rows[row, 1]
                        beyond = max(beyond if place[hit] < 0 else -beyond, 0.0)
                        power = beyond * np.sqrt(beyond) if width == 3 else beyond ** (width / 2)
                        at_kinks[sample, int(rows[row, 0])] += w * rows[row, 2] * power


@inline_kernel
def _signed(near: float, far: float, offset: float) -> float:
    """u + u₀ from |x − y|² and |x + y|², negative on the far side."""
    place = 0.5 * np.sqrt(far if far < near else near) + offset
    return -place if far < near else place


@inline_kernel
def _locate(columns: Array, i: int, start: int, offset: float, place: Array, far: Array) -> None:
    if len(columns) == 3:
        x, y, z = columns[0, start:], columns[1, start:], columns[2, start:]
        a, b, c = columns[0, i], columns[1, i], columns[2, i]
        for j in range(len(place)):
            near = (x[j] - a) ** 2 + (y[j] - b) ** 2 + (z[j] - c) ** 2
            place[j] = _signed(near, (x[j] + a) ** 2 + (y[j] + b) ** 2 + (z[j] + c) ** 2, offset)
        return
    place[:] = far[:] = 0.0
    for axis in range(len(columns)):
        own, others = columns[axis, i], columns[axis, start:]
        for j in range(len(place)):
            place[j] += (others[j] - own) ** 2
            far[j] += (others[j] + own) ** 2
    for j in range(len(place)):
        place[j] = _signed(place[j], far[j], offset)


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
