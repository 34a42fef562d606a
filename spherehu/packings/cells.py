"""A packing sorted into a grid of cells, for sums over its pairs in O(N) memory."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.packings.packing import Packing

_PAIRS_A_PIECE, _MOST_PIECES = 10**6, 64


class Cells(NamedTuple):
    """`columns` has x, y, z and the radius, cell by cell.

    The `offsets` lead to the cell itself, and then to one of each two opposite cells within reach.
    """

    columns: Array
    starts: Array
    grid: Array
    offsets: Array
    lattice: Array


def summed_over_cells(
    packing: Packing, reach: float, part: Callable[..., Array], *arguments: Any
) -> Array:
    """The sum of `part(cells, first, stop, room, *arguments)`, where `room` is for `gather`."""
    size = max(reach / 2.5, (6 / packing.density) ** (1 / 3))
    grid = np.maximum((packing.widths / size).astype(np.int64), 1)
    spans = np.ceil(reach * grid / packing.widths).astype(np.int64)
    offsets = np.array(list(product(*(range(-span, span + 1) for span in spans))))
    homes = np.ravel_multi_index(np.minimum(packing.fractions * grid, grid - 1).astype(int).T, grid)
    order = np.argsort(homes, kind="stable")
    starts = np.searchsorted(homes[order], np.arange(grid.prod() + 1))
    columns = np.vstack([(packing.fractions[order] @ packing.lattice).T, packing.radii[order]])
    cells = Cells(
        np.ascontiguousarray(columns), starts, grid, offsets[len(offsets) // 2 :], packing.lattice
    )
    room = np.diff(starts).max() * len(cells.offsets) + 1
    count = min(2 * len(packing) * packing.density * reach**3 / _PAIRS_A_PIECE + 1, _MOST_PIECES)
    pieces = threads.pieces(grid.prod(), int(np.ceil(grid.prod() / count)))
    parts = threads.each(
        lambda own: part(cells, own.start, own.stop, np.empty((4, room)), *arguments), pieces
    )
    return np.sum(parts, axis=0)


@kernel
def gather(cells: Cells, cell: int, near: Array) -> int:
    """Fill `near` like the `columns`, with the cell's spheres, then their partners; the count."""
    columns, starts, grid, offsets, lattice = cells
    p, q, r, count = cell // (grid[1] * grid[2]), cell // grid[2] % grid[1], cell % grid[2], 0
    for k in range(len(offsets)):
        turn_a, u = divmod(p + offsets[k, 0], grid[0])
        turn_b, v = divmod(q + offsets[k, 1], grid[1])
        turn_c, w = divmod(r + offsets[k, 2], grid[2])
        other = (u * grid[1] + v) * grid[2] + w
        x = turn_a * lattice[0, 0] + turn_b * lattice[1, 0] + turn_c * lattice[2, 0]
        y = turn_a * lattice[0, 1] + turn_b * lattice[1, 1] + turn_c * lattice[2, 1]
        z = turn_a * lattice[0, 2] + turn_b * lattice[1, 2] + turn_c * lattice[2, 2]
        for j in range(starts[other], starts[other + 1]):
            near[0, count], near[1, count] = columns[0, j] + x, columns[1, j] + y
            near[2, count], near[3, count] = columns[2, j] + z, columns[3, j]
            count += 1
    return count


@kernel
def partners(near: Array, i: int, count: int, reach: float, squares: Array, radii: Array) -> int:
    """The squared distances and the radii of those after i that are within reach; their number."""
    x, y, z, found = near[0, i], near[1, i], near[2, i], 0
    for j in range(np.uint64(i + 1), np.uint64(count)):
        square = (near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 + (near[2, j] - z) ** 2
        squares[np.uint64(found)], radii[np.uint64(found)] = square, near[3, j]
        found += square < reach * reach
    return found


def first_guesses(edges: Array) -> Array:
    """For equal steps from 0 to the last edge, the first edge that is not below each."""
    steps = np.linspace(0, edges[-1], 16 * len(edges) + 1)
    return np.searchsorted(edges, steps * (1 - 1e-12))
