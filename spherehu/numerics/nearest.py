"""Which points of a set lie nearest to a place, or to each other."""

from typing import Protocol

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.delaunay import Delaunay
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

_AT_ONCE = 2**14  # places that a thread looks up
_MOST_TO_SCAN, _PRODUCTS_AT_ONCE = 500, 2**16
_SIDE = 128  # of a grid over the cube, whose cells each hold a point to start from


class Finder(Protocol):
    """`order` lists the points so that each is near the last, which is the quickest to look up."""

    order: Array

    def nearest(self, places: Array) -> tuple[Array, Array]:
        """For each row of `places`, the chord to the nearest point, and that point's row."""

    def spacings(self, count: int) -> Array:
        """`(count, N)`: the chords from each point to so many nearest others, shortest first."""


def finder_for(points: Array, mesh: Delaunay | None = None) -> Finder:
    """The quickest for these points."""
    if mesh and mesh.is_whole:
        return Walk(mesh)
    return Scan(points) if len(points) <= _MOST_TO_SCAN else Tree(points)


class Scan:
    """Over all of a few points: as fast as a `Tree`, whose import takes as long as 100 searches.

    Points are chosen by products, so of two within 2e-8 of a place it may give either.
    """

    def __init__(self, points: Array) -> None:
        self._points, self.order = points, np.arange(len(points))
        self._columns = np.vstack([points.T, -0.5 * (points**2).sum(axis=1)])

    def _nearness(self, places: Array) -> Array:
        """For each place, half its own square less half that of each chord."""
        return np.column_stack([places, np.ones(len(places))]) @ self._columns

    def nearest(self, places: Array) -> tuple[Array, Array]:
        rows = np.empty(len(places), int)
        for some in threads.pieces(len(places), _PRODUCTS_AT_ONCE // len(self.order)):
            rows[some] = self._nearness(places[some]).argmax(axis=1)
        return np.linalg.norm(places - self._points[rows], axis=1), rows

    def spacings(self, count: int) -> Array:
        nearness, rows = self._nearness(self._points), np.tile(self.order, (count + 1, 1))
        for rank in range(count):
            nearness[self.order, rows[rank]] = -np.inf
            rows[rank + 1] = nearness.argmax(axis=1)
        return np.sort(np.linalg.norm(self._points[rows[1:]] - self._points, axis=2), axis=0)


class Tree:
    """For any set, in any dimension."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import cKDTree

        self._points = points
        self._tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        self.order: Array = self._tree.indices

    def nearest(self, places: Array) -> tuple[Array, Array]:
        chords, rows = np.empty(len(places)), np.empty(len(places), int)

        def fill(some: slice) -> None:
            chords[some], rows[some] = self._tree.query(places[some])

        threads.each(fill, threads.pieces(len(places), _AT_ONCE))
        return chords, rows

    def spacings(self, count: int) -> Array:
        chords = np.empty((count, len(self.order)))

        def fill(some: slice) -> None:
            rows = self.order[some]
            chords[:, rows] = self._tree.query(self._points[rows], range(2, count + 2))[0].T

        threads.each(fill, threads.pieces(len(self.order), _AT_ONCE))
        return chords


class Walk:
    """Along the edges of one set's whole mesh: several times faster than a `Tree`.

    A point that is not the nearest to a place has a neighbour that is nearer. And the points within
    any circle are joined by edges within it.
    """

    def __init__(self, mesh: Delaunay) -> None:
        self.order, self._graph = mesh.rows, (mesh.points, *mesh.fans())
        self._grid = np.zeros((_SIDE,) * 3, np.uint32)
        some = np.arange(0, len(mesh.points), len(mesh.points) // (16 * _SIDE**2) + 1)
        self._grid[tuple(((mesh.points[some].T + 1) * (_SIDE - 1) / 2).astype(int))] = some

    def nearest(self, places: Array) -> tuple[Array, Array]:
        places = np.ascontiguousarray(places)
        chords, found = np.empty(len(places)), np.empty(len(places), np.uint32)
        threads.each(
            lambda some: _walk(*self._graph, self._grid, places[some], chords[some], found[some]),
            threads.pieces(len(places), _AT_ONCE),
        )
        return chords, self.order.take(found)

    def spacings(self, count: int) -> Array:
        chords = np.empty((count, len(self.order)))

        def fill(some: slice) -> None:
            squares = np.full((some.stop - some.start, count), np.inf)
            _around(*self._graph, some.start, np.empty(count, np.uint32), squares)
            chords[:, self.order[some]] = np.sqrt(squares.T)

        threads.each(fill, threads.pieces(len(self.order), _AT_ONCE))
        return chords


@kernel
def _walk(
    points: Array,
    leaving: Array,
    following: Array,
    ends: Array,
    grid: Array,
    places: Array,
    chords: Array,
    found: Array,
) -> None:
    """A walk begins in the place's cell of the grid, or where the last ended if that is nearer."""
    best, scale = 0, (len(grid) - 1) / 2
    for k in range(len(places)):
        x, y, z = places[k, 0], places[k, 1], places[k, 2]
        least = (points[best, 0] - x) ** 2 + (points[best, 1] - y) ** 2 + (points[best, 2] - z) ** 2
        j = grid[int((x + 1) * scale), int((y + 1) * scale), int((z + 1) * scale)]
        square = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2
        if square < least:
            best, least = j, square
        at = -1
        while at != best:
            at = best
            edge = final = leaving[at]
            while True:
                j, edge = ends[edge], following[edge]
                square = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2
                if square < least:
                    best, least = j, square
                if edge == final:
                    break
        chords[k], found[k] = np.sqrt(least), best


@kernel
def _around(
    points: Array,
    leaving: Array,
    following: Array,
    ends: Array,
    first: int,
    others: Array,
    squares: Array,
) -> None:
    """Fills each row of `squares`, which begins infinite, for the points from `first` on.

    The next nearest is a neighbour of the point itself, or of one of the `others` before it.
    """
    count = len(others)
    for k in range(len(squares)):
        i = first + k
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for rank in range(count):
            others[rank] = i
        for settled in range(count):
            edge = final = leaving[others[settled - 1] if settled else i]
            while True:
                j, edge = ends[edge], following[edge]
                square = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2
                is_new = square < squares[k, count - 1] and j != i
                for rank in range(count if is_new else 0):
                    is_new &= others[rank] != j
                if is_new:
                    rank = count - 1
                    while rank > settled and square < squares[k, rank - 1]:
                        squares[k, rank], others[rank] = squares[k, rank - 1], others[rank - 1]
                        rank -= 1
                    squares[k, rank], others[rank] = square, j
                if edge == final:
                    break
