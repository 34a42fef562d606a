"""Solves a sparse, positive definite system for many right-hand sides.

SuperLU finds the factors L D Lᵀ. Its own substitution takes several times as long as this one,
which reads each entry of L once for a whole row of sides.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

_SIDES = 3 * lanes.WIDTH  # at a time


def solver_of(matrix: Any) -> Callable[[Array], Array]:
    """From `(n, sides)` to the solutions, in the same shape."""
    from scipy.sparse.linalg import splu

    pivots = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **pivots)
    lower, diagonal, order = factors.L, factors.U.diagonal(), factors.perm_c
    lower.sort_indices()  # so that each column begins with its 1

    def solve_some(sides: Array) -> Array:
        rows = lanes.aligned_zeros(len(sides), _SIDES)
        rows[order, : sides.shape[1]] = sides
        _substitute(lower.indptr, lower.indices, lower.data, 1 / diagonal, rows)
        return rows[order, : sides.shape[1]]

    return lambda sides: np.hstack(
        [solve_some(sides[:, k : k + _SIDES]) for k in range(0, sides.shape[1], _SIDES)]
    )


@kernel
def _substitute(starts: Array, below: Array, entries: Array, scales: Array, rows: Array) -> None:
    lanes.keep_loops()
    for j in range(len(rows)):
        at = j * _SIDES
        a, b, c = lanes.load(rows, at), lanes.load(rows, at + 8), lanes.load(rows, at + 16)
        for k in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            at, entry = below[k] * _SIDES, entries[k]
            lanes.store(rows, at, lanes.load(rows, at) - a * entry)
            lanes.store(rows, at + 8, lanes.load(rows, at + 8) - b * entry)
            lanes.store(rows, at + 16, lanes.load(rows, at + 16) - c * entry)
    for j in range(len(rows) - 1, -1, -1):
        own, scale = j * _SIDES, scales[j]
        a, b = lanes.load(rows, own) * scale, lanes.load(rows, own + 8) * scale
        c = lanes.load(rows, own + 16) * scale
        for k in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            at, entry = below[k] * _SIDES, entries[k]
            a, b = a - lanes.load(rows, at) * entry, b - lanes.load(rows, at + 8) * entry
            c = c - lanes.load(rows, at + 16) * entry
        lanes.store(rows, own, a)
        lanes.store(rows, own + 8, b)
        lanes.store(rows, own + 16, c)
