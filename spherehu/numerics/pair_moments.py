"""Sums of many functions of distance over all pairs of points, for the price of one.

Each bin of `pair_bins` collects the sums of the first eight powers of its pairs' places. A function
is then summed by one product with the table of its polynomials.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.numerics.pair_bins import LARGEST, ORDER, Side
from spherehu.numerics.pair_rows import summed_over_rows

_BUFFER = 256  # pairs at a time, which stay in the first-level cache beside their bins
_ROW = _BUFFER + 3 * lanes.WIDTH
_BATCH_BYTES = 2**19  # of moments, which stay in the second-level cache
_TOGETHER = 6  # sets that share one reading of a table; more would not fit in AVX2's registers
# A pair's bin is guessed from the leading bits of q + _FLOOR: evenly below that, then by octaves.
# The far side's are scaled to lie above the near side's.
_FLOOR, _FAR, _SHIFT = 2.0**-7, 2.0**9, 52 - 7
_FIRST, _LAST = (int(np.float64(q).view(np.int64)) >> _SHIFT for q in (_FLOOR, _FLOOR * _FAR))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits


class Bins(NamedTuple):
    """The near side's and then the far side's, as the kernel finds them."""

    ends: Array  # the bits of the largest q, which are ordered as it is
    anchors: Array
    guesses: Array
    is_crowded: bool  # whether a guess may fall short by more than one bin

    @classmethod
    def even(cls, side: Side) -> "Bins":
        """For `Side.even`, whose bins need no search. Their moments are of δ, and not of t."""
        return cls.of_sides(side, side)._replace(guesses=np.empty(0, np.uint32))

    @classmethod
    def of_sides(cls, near: Side, far: Side) -> "Bins":
        edges = (np.arange(_FIRST, _LAST + 1) << _SHIFT).view(np.float64) - _FLOOR
        ends = [np.append(side.high[:-1], np.inf) for side in (near, far)]
        below, above = (np.searchsorted(own, edges[:-1] - 1e-15) for own in ends)
        guesses = np.append(below, len(near.high) + above).astype(np.uint32)
        bits, anchors = np.append(*ends).view(np.uint64), np.append(near.anchor, far.anchor)
        reached = np.concatenate([np.searchsorted(own, edges[1:] + 1e-15) for own in ends])
        return cls(bits, anchors, guesses, bool((reached - np.append(below, above) > 1).any()))

    def moments(self, q: Array, weights: Array) -> Array:
        """`(bin, power)`, for pairs at these q with `(side, q)` weights. Not for `even` bins."""
        ends = self.ends.view(np.float64)
        near = int(ends.argmax()) + 1
        rows = np.append(ends[:near].searchsorted(q), near + ends[near:].searchsorted(q))
        t, terms = np.sqrt(abs(np.tile(q, 2) - self.anchors[rows])), weights.flatten()
        result = np.empty((len(ends), ORDER))
        for power in range(ORDER):
            result[:, power] = np.bincount(rows, terms, len(ends))
            terms *= t
        return result


class Table:
    """Polynomials `(bin, power, function)`, in the form in which moments are multiplied by them."""

    def __init__(self, polynomials: Array) -> None:
        bins, _, self._count = polynomials.shape
        flat = np.pad(polynomials.reshape(bins * ORDER, -1), ((0, 0), (0, -self._count % ORDER)))
        blocks = flat.reshape(len(flat), -1, lanes.WIDTH).transpose(1, 0, 2)
        self._blocks = lanes.aligned_zeros(*blocks.shape)
        self._blocks[...] = blocks

    def sums(self, moments: Array) -> Array:
        """`(set, function)`, from `(set, bin, power)`."""
        result = np.empty((len(moments), len(self._blocks) * lanes.WIDTH))
        _multiply(moments.reshape(len(moments), -1), self._blocks, result)
        return result[:, : self._count]


def over_pairs(
    stack: Array, weights: Array | None, bins: Bins, finish: Callable[[Array], Array]
) -> Array:
    """`finish(moments)` for a stack, a batch at a time. Each pair i < j counts w_i w_j times."""

    def moments_of(columns: Array, first: int, last: int) -> Array:
        moments = lanes.aligned_zeros(len(columns), len(bins.ends), ORDER)
        scratch = lanes.aligned_zeros(4 * _ROW)
        _collect(columns, first, last, *bins, scratch, scratch.view(np.uint64), moments)
        return moments

    most = max(_BATCH_BYTES // (8 * ORDER * len(bins.ends) * _TOGETHER), 1) * _TOGETHER
    return summed_over_rows(stack, weights, moments_of, finish, most)


@kernel
def _collect(
    columns: Array,
    first: int,
    last: int,
    ends: Array,
    anchors: Array,
    guesses: Array,
    is_crowded: bool,
    scratch: Array,
    bits: Array,
    moments: Array,
) -> None:
    """The rows of `scratch` hold each pair's x, bin, weight and anchor; `bits` is the same memory.

    Parts as kernels of their own, or arrays made here, would double the time of compiling.
    """
    lanes.keep_loops()
    width, length, side = columns.shape[1] - 1, columns.shape[2], len(ends) / 2
    scale, zero, two = side / np.sqrt(LARGEST), lanes.zero(), lanes.zero() + 2.0
    for sample in range(len(columns)):
        filled, i, start, sums = 0, max(first, 1), 0, moments[sample]
        while i < last:
            stop = min(i, start + (_BUFFER - filled + 7) // 8 * 8)  # so that loads stay aligned
            own = (
                columns[sample, 0, np.uint64(i)],
                columns[sample, 1, np.uint64(i)],
                columns[sample, 2, np.uint64(i)],
            )
            weight = columns[sample, np.uint64(width), np.uint64(i)]
            for j in range(start, stop, lanes.WIDTH):  # the next row overwrites the excess
                at, to = sample * (width + 1) * length + j, filled + j - start
                x, y = lanes.load(columns, at), lanes.load(columns, at + length)
                z, at = lanes.load(columns, at + 2 * length), at + 3 * length
                u, v, w = x - own[0], y - own[1], z - own[2]
                x, y, z = x + own[0], y + own[1], z + own[2]
                near, far = u * u + v * v + w * w, x * x + y * y + z * z
                for axis in range(3, width):
                    x = lanes.load(columns, at)
                    u, x = x - columns[sample, axis, i], x + columns[sample, axis, i]
                    near, far, at = near + u * u, far + x * x, at + length
                q = lanes.if_less(far, near, far, near)
                q = lanes.if_less(q, two, q, two)  # whatever the vectors, no bin is missed
                if len(guesses):
                    key = (q + _FLOOR) * lanes.if_less(far, near, _FAR, 1.0)
                else:
                    # A tie is rounded to even, so with an even `side` q = 0 falls into its bin.
                    q = lanes.root(q) * scale + lanes.if_less(far, near, side - 0.5, -0.5)
                    key = q + _ROUNDER
                    q = (q - (key - _ROUNDER)) * 2.0
                lanes.store(scratch, to, q)
                lanes.store(scratch, _ROW + to, key)
                lanes.store(scratch, 2 * _ROW + to, lanes.load(columns, at) * weight)
            filled, start = filled + stop - start, stop
            if start == i:
                i, start = i + 1, 0
            if filled < _BUFFER and i < last:
                continue
            # A second comparison is dear, so it has a loop of its own.
            for j in range(filled if len(guesses) and not is_crowded else 0):
                k = np.uint64(guesses[(bits[_ROW + j] >> np.uint64(_SHIFT)) - np.uint64(_FIRST)])
                k += np.uint64(bits[j] > ends[k])
                scratch[3 * _ROW + j], bits[_ROW + j] = anchors[k], k
            for j in range(filled if len(guesses) and is_crowded else 0):
                k = np.uint64(guesses[(bits[_ROW + j] >> np.uint64(_SHIFT)) - np.uint64(_FIRST)])
                k += np.uint64(bits[j] > ends[k])
                while bits[j] > ends[k]:
                    k += np.uint64(1)
                scratch[3 * _ROW + j], bits[_ROW + j] = anchors[k], k
            lanes.store(scratch, _ROW + filled, zero)  # the last lanes add nothing, to bin 0
            lanes.store(scratch, 2 * _ROW + filled, zero)
            for j in range(0, filled, lanes.WIDTH):
                x, w = lanes.load(scratch, j), lanes.load(scratch, 2 * _ROW + j)
                x = lanes.root(x - lanes.load(scratch, 3 * _ROW + j)) if len(guesses) else x
                lanes.add_powers(sums, bits, _ROW + j, x, w)
            filled = 0


@kernel
def _multiply(moments: Array, blocks: Array, result: Array) -> None:
    """Not BLAS, whose rounding would depend on how many sets come together."""
    lanes.keep_loops()
    last, size, row = len(moments) - 1, moments.shape[1], result.shape[1]
    for block in range(len(blocks)):
        for a in range(0, len(moments), _TOGETHER):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            e, f = min(a + 4, last), min(a + 5, last)
            of_a = of_b = of_c = of_d = of_e = of_f = lanes.zero()
            for k in range(size):
                entries = lanes.load(blocks, (block * size + k) * lanes.WIDTH)
                of_a, of_b = of_a + entries * moments[a, k], of_b + entries * moments[b, k]
                of_c, of_d = of_c + entries * moments[c, k], of_d + entries * moments[d, k]
                of_e, of_f = of_e + entries * moments[e, k], of_f + entries * moments[f, k]
            for own, sums in ((a, of_a), (b, of_b), (c, of_c), (d, of_d), (e, of_e), (f, of_f)):
                lanes.store(result, own * row + block * lanes.WIDTH, sums)
