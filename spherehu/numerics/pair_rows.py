"""Cuts a sum over the pairs of a stack of sets into pieces for threads."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from spherehu.numerics import lanes, threads
from spherehu.numerics.geometry import Array

_PIECE = 2**20  # pairs: a few milliseconds
_MOST_PIECES = 256  # of one set


def row_blocks(n: int) -> list[tuple[int, int]]:
    """Ranges of i that have about equally many pairs j < i."""
    count = min(max(n * n // 2 // _PIECE, 1), _MOST_PIECES)
    return list(pairwise(round(n * (k / count) ** 0.5) for k in range(count + 1)))


def summed_over_rows(
    stack: Array,
    weights: Array | None,
    part: Callable[[Array, int, int], Array],
    finish: Callable[[Array], Array] = lambda sums: sums,
    most: int = 1024,
) -> Array:
    """`finish` of the sum of `part(columns, first, last)`, for at `most` so many sets at a time.

    A part covers the pairs j < i with first ≤ i < last. `columns` is `(set, axis, point)`, with the
    weights as a last axis, and is filled up with zeros to whole `lanes`.
    """
    count, n, width = stack.shape
    blocks, batch = row_blocks(n), min(max(_PIECE // (n * n // 2 + 1), 1), most)

    def of_batch(first: int) -> Array:
        points = stack[first : first + batch]
        columns = lanes.aligned_zeros(len(points), width + 1, n + -n % lanes.WIDTH)
        columns[:, :width, :n] = points.transpose(0, 2, 1)
        columns[:, width, :n] = 1 if weights is None else weights[first : first + batch]
        parts = threads.each(lambda rows: part(columns, *rows), blocks)
        return finish(sum(parts[1:], parts[0]))

    return np.concatenate(threads.each(of_batch, range(0, count, batch)))
