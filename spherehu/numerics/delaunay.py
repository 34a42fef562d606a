"""The Delaunay triangles of points on S², each point inserted among its near neighbours.

They are the faces of the convex hull. A new point splits a face that it can see, and edges are
flipped while it sees the face beyond. Points go in along a space-filling curve, coarsely first, so
that the face is a few steps from the last one, whatever the density.
"""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import exact_kernel, unless_small

INTERPRETED_POINTS = 1500

_FLAT = 1e-15  # a height above a face that the rounding of unit vectors can explain
_SAME_POINT = 1e-11
_STEPS_A_POINT = 400  # of walking; ten are usual
_SPREAD_BITS = (np.arange(1024)[:, None] >> np.arange(10) & 1) @ 8 ** np.arange(10)
_FIRST_FOURS = (np.arange(4) + np.arange(1, 33).reshape(8, 4) ** 2 * 0.618034 % 1) / 4
_TETRAHEDRON = [0, 1, 2, 0, 3, 1, 1, 3, 2, 2, 3, 0], [5, 8, 11, 10, 6, 0, 4, 9, 1, 7, 3, 2]


class Delaunay(NamedTuple):
    """`points` are the given ones in the order `rows`. A point that repeats another is left out.

    Half-edge 3t + k runs from `starts[3t + k]` to the next corner of triangle t, anticlockwise
    from outside. Its twin runs back, in the triangle beside it. There may be several `sets` of
    one size, one after another, each on a sphere of its own.
    """

    points: Array
    rows: Array
    starts: Array
    twins: Array
    sets: int = 1

    @property
    def is_whole(self) -> bool:
        """Whether no point is left out."""
        return len(self.starts) == 6 * len(self.points) - 12 * self.sets

    def fans(self) -> "Fans":
        """For a mesh that is whole."""
        first = np.empty(len(self.points), np.int32)
        first[self.starts] = np.arange(len(self.starts), dtype=np.int32)
        following, ends = (np.empty_like(self.starts) for _ in range(2))
        for k in range(3):
            following[k::3] = self.twins[(k + 2) % 3 :: 3]
            ends[k::3] = self.starts[(k + 1) % 3 :: 3]
        return Fans(first.view(np.uint32), following.view(np.uint32), ends.view(np.uint32))


class Fans(NamedTuple):
    """Around each point: its `first` half-edge, the one `following` each, and where each `ends`.

    They are unsigned, which spares a kernel the test for a negative index at every step.
    """

    first: Array
    following: Array
    ends: Array


def triangulate(points: Array, sets: int = 1) -> Delaunay | None:
    """None where rounding decides: for points near one circle, or in clusters of about 1e-7.

    Of several sets, none may leave out a point.
    """
    n, grid = len(points) // sets, ((points + 1) * (2**19 - 1)).astype(np.int32)
    keys = _SPREAD_BITS.take(grid >> 10) << 30 | _SPREAD_BITS.take(grid & 1023)
    rows = (keys[:, 0] | keys[:, 1] << 1 | keys[:, 2] << 2).reshape(sets, n).argsort()
    del grid, keys
    each = np.arange(sets, dtype=np.int32)[:, None]
    rows += n * each
    stack = points.take(rows, axis=0)
    if (fours := _tetrahedra(stack)) is None:
        return None
    starts, twins = np.empty((2, sets, 6 * n), np.int32)
    starts[:, :12], twins[:, :12] = fours[:, _TETRAHEDRON[0]], _TETRAHEDRON[1]
    marks, waiting = np.full((sets, n), -1, np.int32), np.empty(n + 2, np.int32)
    marks[each, fours] = n
    insert = unless_small(_insert, len(points), INTERPRETED_POINTS)
    insides = stack[each, fours].sum(axis=1) / 4
    size = min(
        insert(*own, waiting) for own in zip(stack, insides, starts, twins, marks, strict=True)
    )
    if not size or (sets > 1 and size < 6 * n - 12):
        return None
    starts, twins = starts[:, :size], twins[:, :size]
    starts[1:] += n * each[1:]
    twins[1:] += size * each[1:]
    return Delaunay(stack.reshape(-1, 3), rows.ravel(), starts.ravel(), twins.ravel(), sets)


def _tetrahedra(stack: Array) -> Array | None:
    """The first four points of each set, in the order of `_TETRAHEDRON`. None if any are flat."""
    fours, each = (_FIRST_FOURS * stack.shape[1]).astype(int), np.arange(len(stack))
    sides = stack[:, fours[:, 1:]] - stack[:, fours[:, :1]]
    volumes = np.linalg.det(sides)
    best = abs(volumes).argmax(axis=1)
    volumes, sides, fours = volumes[each, best], sides[each, best], fours[best]
    if (abs(volumes) <= 1000 * _FLAT * (sides**2).sum(axis=(1, 2))).any():
        return None
    return np.where(volumes[:, None] < 0, fours, fours[:, [0, 2, 1, 3]])


@exact_kernel
def _insert(
    points: Array, inside: Array, starts: Array, twins: Array, marks: Array, waiting: Array
) -> int:
    """The number of half-edges, or 0. `marks` has the last point that was joined to each, or −1.

    The new point's triangles begin with the edge opposite to it.
    """
    n, size, face, stride, steps = len(points), 12, 0, 1, _STEPS_A_POINT * len(points)
    while 8 * stride < n:
        stride *= 4
    new = -stride
    while stride > 1 or new < n - 1:
        new += stride
        if new >= n:
            new, stride = 0, stride // 4
        if marks[new] >= 0:
            continue
        x, y, z = points[new, 0], points[new, 1], points[new, 2]
        is_placed, depth, edge = False, 0, 0
        while True:
            a, b, c = starts[face], starts[face + 1], starts[face + 2]
            ax, ay, az = points[a, 0] - x, points[a, 1] - y, points[a, 2] - z
            bx, by, bz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
            cx, cy, cz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
            nx, ny, nz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            aa, bb = ax * ax + ay * ay + az * az, bx * bx + by * by + bz * bz
            cc = cx * cx + cy * cy + cz * cz
            if not is_placed and min(aa, bb, cc) < _SAME_POINT**2:
                marks[new] = n
                break
            sees = nx * cx + ny * cy + nz * cz < -_FLAT * (aa + bb + cc)
            if not (sees or is_placed):  # walk on, across an edge that hides it from the inside
                ux, uy, uz = x - inside[0], y - inside[1], z - inside[2]
                mx, my, mz = cy * uz - cz * uy, cz * ux - cx * uz, cx * uy - cy * ux
                steps -= 1
                if nx * ux + ny * uy + nz * uz < 0:
                    edge = twins[face]
                elif mx * bx + my * by + mz * bz < 0:
                    edge = twins[face + 1]
                elif mx * ax + my * ay + mz * az > 0:
                    edge = twins[face + 2]
                else:
                    return 0
                if steps < 0:
                    return 0
                face = edge - edge % 3
                continue
            if sees:
                if is_placed:  # flip: the triangles on either side of `edge` are made anew
                    one = face + (twins[edge] + 1) % 3
                    two = face + (twins[edge] + 2) % 3
                    a, b, c = starts[one], starts[two], starts[edge + 1]
                    if marks[b] == new:
                        return 0
                    first, second, after = edge, face, twins[edge + 1]
                    beyond_first, beyond_second = twins[one], twins[two]
                    twins[after], twins[second + 1] = second + 1, after
                else:  # split: a third triangle joins these two
                    first, second, third = face, size, size + 3
                    beyond_first, beyond_second = twins[face], twins[face + 1]
                    starts[third], starts[third + 1], starts[third + 2] = c, a, new
                    twins[third], twins[twins[face + 2]] = twins[face + 2], third
                    twins[third + 1], twins[first + 2] = first + 2, third + 1
                    twins[third + 2], twins[second + 1] = second + 1, third + 2
                    waiting[0], depth, size, is_placed = third, 1, size + 6, True
                    marks[new] = marks[a] = marks[c] = new
                starts[first], starts[first + 1], starts[first + 2] = a, b, new
                starts[second], starts[second + 1], starts[second + 2] = b, c, new
                twins[first], twins[beyond_first] = beyond_first, first
                twins[second], twins[beyond_second] = beyond_second, second
                twins[first + 1], twins[second + 2] = second + 2, first + 1
                waiting[depth], waiting[depth + 1], marks[b] = first, second, new
                depth += 2
            if not depth:
                break
            depth -= 1
            edge = waiting[depth]
            face = twins[edge] - twins[edge] % 3
    return size
