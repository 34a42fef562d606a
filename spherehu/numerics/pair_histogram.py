"""A fine histogram of the distances between all points on S², in one integer addition a pair.

With q as in `pair_bins`, the leading bits of q + `_FLOOR` name a pair's bin, and the next ones its
place in there. So bins are even within each octave, and close pairs keep their precision.
"""

import sys
import threading
from typing import NamedTuple

import numpy as np

from spherehu.numerics import lanes, threads
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

# A bin's number is six bits of the exponent and ten of the mantissa; a place is the next sixteen.
_BINS, _PLACE_BITS, _BITS_LEFT = 2**16, 16, 26
_FLOOR, _NEAR = 2.0**-31, 2.0**-32  # a side has 32 octaves; the near one is scaled to lie below
_SHRINK, _BELOW_TWO = 1 - _FLOOR / 2, 2 - 2.0**-52  # so that q = 2 ends the last octave
# A pair adds its bits to its bin's word, with one more above them. That is a unit of the bin's own,
# and the place. The places of `_MOST_PAIRS` stay below a unit, so a division tells the two apart.
_ABOVE, _MOST_PAIRS = 2**40, 2**23
_FIRST = int(np.float64(_FLOOR * _NEAR).view(np.int64)) >> _BITS_LEFT
_QUARTER = 1 if sys.byteorder == "little" else 2  # of a word, which holds its bin's number
_ROWS = 1024  # for a thread
_COLUMNS = 128  # points at a time, which stay in the first-level cache


class Histogram(NamedTuple):
    """`(side, bin)`: the counts beyond those of an even spread, and the sums of q − `middles`."""

    edges: Array
    counts: Array
    offsets: Array

    @classmethod
    def of(cls, points: Array) -> "Histogram":
        """Of the pairs i < j."""
        counts, places = _tallies(points).reshape(2, 2, -1)
        starts = (_FIRST + (np.arange(_BINS // 2 + 1) << _PLACE_BITS)) << _BITS_LEFT
        edges = (starts.view(np.float64) / _NEAR - _FLOOR) / _SHRINK
        widths = np.diff(edges)
        offsets = ((places + counts / 2) / 2**_PLACE_BITS - counts / 2) * widths
        return cls(edges, counts - len(points) * (len(points) - 1) / 2 * widths / 4, offsets)

    @property
    def middles(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def merged(self, first: int) -> "Histogram":
        """Its bins joined in twos, from the `first` on, which is 0 or 1."""
        starts = np.arange(-first, len(self.middles), 2).clip(min=0)
        coarse = self._replace(edges=np.append(self.edges[starts], self.edges[-1]))
        steps = self.middles - coarse.middles.repeat(np.diff(starts, append=len(self.middles)))
        counts, offsets = np.add.reduceat(
            [self.counts, self.offsets + self.counts * steps], starts, axis=-1
        )
        return Histogram(coarse.edges, counts, offsets)

    def as_pairs(self) -> tuple[Array, Array]:
        """Two q in each bin, at Gauss's nodes, and `(side, q)` weights that give its two sums."""
        steps, signs = np.diff(self.edges)[:, None] / 12**0.5, np.array([-1, 1])
        weights = (self.counts[..., None] + signs * self.offsets[..., None] / steps) / 2
        return (self.middles[:, None] + signs * steps).ravel(), weights.reshape(2, -1)


def _tallies(points: Array) -> Array:
    """The counts, and the sums of the places. Whole numbers add up alike in any order."""
    columns = lanes.aligned_zeros(3, len(points) + -len(points) % _COLUMNS)
    columns[:, : len(points)], lock = points.T, threading.Lock()
    totals = np.zeros((2, _BINS), np.uint64)

    def add(rows: slice) -> None:
        first, last, words = rows.start, rows.stop, np.zeros(_BINS, np.uint64)
        waiting = lanes.aligned_zeros(_COLUMNS)
        step = _MOST_PAIRS // (last - first) // _COLUMNS * _COLUMNS
        for left in range(0, last, step):
            _tally(columns, first, last, left, min(left + step, last), waiting, words)
            with lock:
                _empty_into(totals, words)

    threads.each(add, threads.pieces(len(points), _ROWS)[::-1])  # the longest first
    return totals.astype(float)


@kernel
def _tally(
    columns: Array, first: int, last: int, left: int, right: int, waiting: Array, words: Array
) -> None:
    """The pairs j < i with first ≤ i < last and left ≤ j < right.

    A row's terms are `waiting` until the next row's are worked out, so that the processor does
    the additions and the vector arithmetic at once. It begins and ends as zeros, which add nothing.
    """
    zero, scale, size = lanes.zero(), 2 * _SHRINK, columns.shape[1]
    two, floor = zero + _BELOW_TWO, zero + _FLOOR
    terms, quarters = waiting.view(np.uint64), waiting.view(np.uint16)
    for start in range(left, right, _COLUMNS):
        for i in range(max(first, start + 1), last):
            x, y, z = scale * columns[0, i], scale * columns[1, i], scale * columns[2, i]
            for j in range(0, _COLUMNS, lanes.WIDTH):
                for lane in range(lanes.WIDTH):
                    k = quarters[np.uint64(4 * (j + lane) + _QUARTER)]
                    words[k] += terms[np.uint64(j + lane)]
                dot = lanes.load(columns, start + j) * x + lanes.load(columns, size + start + j) * y
                dot = dot + lanes.load(columns, 2 * size + start + j) * z
                q = lanes.if_less(zero, dot, two - dot, two + dot)
                q = lanes.if_less(floor, q, q, floor)
                q = lanes.if_less(zero, dot, q * _NEAR, q)
                lanes.store(waiting, j, lanes.shifted_bits(q, _BITS_LEFT, _ABOVE))
            for j in range(i - start, _COLUMNS):
                terms[j] = 0
    for j in range(_COLUMNS):
        words[quarters[4 * j + _QUARTER]] += terms[j]
        terms[j] = 0


@kernel
def _empty_into(totals: Array, words: Array) -> None:
    for k in range(_BINS):
        if words[k]:
            unit = np.uint64(_ABOVE + _FIRST + (k << _PLACE_BITS))
            totals[0, k] += words[k] // unit
            totals[1, k] += words[k] % unit
            words[k] = 0
