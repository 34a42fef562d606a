"""The shortest distances among points on S², of which there are a few to each point."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spherehu.numerics.delaunay import INTERPRETED_POINTS, Delaunay
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import exact_kernel, unless_small

# For the points from `first` to `last`, it adds squares below `bound` to those `found`, of which so
# many are `filled`, while there is room. It gives the next point and the new count.
_Search = Callable[[int, int, float, Array, int], tuple[int, int]]


def of_a_mesh(
    mesh: Delaunay, count: int, scales: Array | None = None, wanted: Array | None = None
) -> Array:
    """The `count` shortest distances within each of its sets, sorted, as `(set, count)`.

    There must be so many, and the mesh must be whole. With `wanted`, a pair comes once for each
    of its points that is, and its distance is multiplied by the root of both their `scales`.
    """
    total, n = len(mesh.points), len(mesh.points) // mesh.sets
    is_stack = mesh.sets > 1 and scales is None and wanted is None
    scales = np.ones(total) if scales is None else scales[mesh.rows]
    search = _by_bands(mesh) if is_stack else _by_edges(mesh, scales, wanted)
    # Three distances to a point end a little beyond the median edge.
    some = slice(None, None, total // 100 + 1)
    steps = mesh.points.take(mesh.starts[some], 0) - mesh.points.take(
        mesh.starts[mesh.twins[some]], 0
    )
    squares = np.sort(np.einsum("ij,ij->i", steps, steps) * scales[mesh.starts[some]] ** 2)
    rows = np.empty((mesh.sets, 3 * count // 2 + 4 * n))
    for start, found in zip(range(0, total, n), rows, strict=True):
        bound, first, filled, last = 1.9 * squares[len(squares) // 2], start, 0, start + n
        while first < last:
            first, filled = search(first, last, bound, found, filled)
            if filled >= count:  # in a cluster, the bound falls with each buffer that is filled
                found[:filled].partition(count - 1)
                bound, filled = found[count - 1], count
            else:
                first, filled, bound = start, 0, 2 * bound
    rows[:, :count].sort()
    return np.sqrt(rows[:, :count], out=rows[:, :count])


def _by_bands(mesh: Delaunay) -> _Search:
    """A band holds about 2.6√N points. That beats the edges up to N = 4,000, as in any stack."""
    order = mesh.points[:, 2].reshape(mesh.sets, -1).argsort()
    order += order.shape[1] * np.arange(mesh.sets)[:, None]
    search = unless_small(_within_bands, order.size, INTERPRETED_POINTS)
    return partial(search, mesh.points.take(order.ravel(), axis=0))


@exact_kernel
def _within_bands(
    points: Array, first: int, last: int, bound: float, found: Array, filled: int
) -> tuple[int, int]:
    """The points of each set are in the order of z, and each tries those just above it."""
    end = first
    for i in range(first, last):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        end = max(end, i + 1)
        while end < last and (points[end, 2] - z) * (points[end, 2] - z) < bound:
            end += 1
        if filled + end - i > len(found):
            return i, filled
        band, room, added = points[i + 1 : end], found[filled:], np.uint64(0)
        for j in range(len(band)):
            dx, dy, dz = band[j, 0] - x, band[j, 1] - y, band[j, 2] - z
            room[added] = square = dx * dx + dy * dy + dz * dz
            added += np.uint64(square < bound)
        filled += int(added)
    return last, filled


def _by_edges(mesh: Delaunay, scales: Array, wanted: Array | None) -> _Search:
    total, n = len(mesh.points), len(mesh.points) // mesh.sets
    times = np.ones(total, np.int8) if wanted is None else 2 * wanted[mesh.rows].astype(np.int8)
    along = unless_small(_along_edges, total, INTERPRETED_POINTS)
    graph = mesh.points, *mesh.fans(), scales, times
    marks, (waiting, met) = np.empty(total, np.int32), np.empty((2, n), np.uint32)

    def search(first: int, last: int, bound: float, found: Array, filled: int) -> tuple[int, int]:
        marks[last - n : last] = -1
        return along(*graph, first, last, bound, marks, waiting, met, found, filled)

    return search


@exact_kernel
def _along_edges(
    points: Array,
    leaving: Array,
    following: Array,
    ends: Array,
    scales: Array,
    times: Array,
    first: int,
    last: int,
    bound: float,
    marks: Array,
    waiting: Array,
    met: Array,
    found: Array,
    filled: int,
) -> tuple[int, int]:
    """The points within any circle are joined by edges within it.

    A pair is taken at its point of the smaller scale, whose circle is the larger. `times` is
    counted in halves. The points that are `met` are measured in a loop of their own, so that
    neither has a branch to mispredict.
    """
    for i in range(first, last):
        if filled + 2 * len(waiting) > len(found):
            return i, filled
        x, y, z, scale = points[i, 0], points[i, 1], points[i, 2], scales[i]
        marks[i], waiting[0], depth = i, i, 1
        while depth:
            count = 0
            for k in range(depth):
                edge = final = leaving[waiting[k]]
                while True:
                    j = met[count] = ends[edge]
                    count += marks[j] != i
                    marks[j], edge = i, following[edge]
                    if edge == final:
                        break
            depth = 0
            for k in range(count):
                j = waiting[depth] = met[k]
                dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                square = (dx * dx + dy * dy + dz * dz) * scale
                found[filled] = found[filled + 1] = value = square * scales[j]
                depth += square * scale < bound
                is_own = (scales[j] > scale) | ((scales[j] == scale) & (j > i))
                filled += int(is_own & (value < bound)) * (int(times[i] + times[j]) >> 1)
    return last, filled
