"""The Voronoi cells of points on S²."""

import math
from typing import NamedTuple

import numpy as np

from spherehu.numerics.delaunay import INTERPRETED_POINTS, Delaunay, triangulate
from spherehu.numerics.geometry import Array, hexagonal_spacing, normalize
from spherehu.numerics.jit import exact_kernel, unless_small

# Where four or more cells meet at one corner, as on the cube or HEALPix, rounding splits the corner
# into a tiny edge. Cells that share less than this, in units of r₀, are not neighbours.
SHORTEST_EDGE = 1e-6
_RIGHT_ANGLE = np.pi / 2 - 1e-12
_AREA_ROUNDING = 1e-6
_BACKWARDS = 1000  # times that: an edge which runs the wrong way for so far is no rounding


class Voronoi(NamedTuple):
    """Each Voronoi edge has `ends` among the `corners`, and lies between one of the `pairs`.

    Each of the `corners` is the centre of an empty cap, of the angle `radii`, that passes through
    the three points of one of the `triangles`. Points on one circle have neither, nor pairs.

    Of points that coincide, one gets the cell; the others have no area and no neighbours.
    """

    coordination: Array
    areas: Array
    covering_radius: float
    corners: Array = np.empty((0, 3))
    ends: Array = np.empty((0, 2), int)
    pairs: Array = np.empty((0, 2), int)
    radii: Array = np.empty(0)
    triangles: Array = np.empty((0, 3), int)
    mesh: Delaunay | None = None

    @property
    def edges(self) -> Array:
        """`(E, 2, 3)`."""
        return self.corners[self.ends]

    @property
    def sets(self) -> int:
        """One, but for `of_a_stack`."""
        return self.mesh.sets if self.mesh else 1


def angle_between(a: Array, b: Array) -> Array:
    """Along the last axis, accurate near 0 and π."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def voronoi(points: Array) -> Voronoi:
    """The cells of unit vectors `(N, 3)`, wherever on the sphere they lie."""
    if len(points) >= 4 and (mesh := triangulate(points)) and (cells := _of_triangles(mesh)):
        return _with_rim(cells, points)
    return of_the_hull(points)


def of_a_stack(stack: Array) -> Voronoi | None:
    """The cells of all its sets, with their points numbered through. None unless all are plain."""
    if stack.shape[1] < 4 or not (mesh := triangulate(stack.reshape(-1, 3), len(stack))):
        return None
    cells = _of_triangles(mesh)
    return cells if cells and cells.covering_radius <= _RIGHT_ANGLE else None


def _of_triangles(mesh: Delaunay) -> Voronoi | None:
    """None if a tie has folded the triangles, or has hidden a flip that matters."""
    n, count = len(mesh.points), len(mesh.starts) // 3
    corners, radii, edges = (
        np.empty((count, 3)),
        np.empty(count),
        np.empty((3 * count // 2, 4), np.int32),
    )
    coordination, areas = np.zeros(n, int), np.zeros(n)
    least = float(SHORTEST_EDGE * hexagonal_spacing(n // mesh.sets)) ** 2
    dual = unless_small(_dual, n, INTERPRETED_POINTS)
    edges = edges[: dual(*mesh[:4], least, corners, radii, edges, coordination, areas)]
    misses = abs(areas.reshape(mesh.sets, -1).sum(axis=1) - 4 * np.pi)
    if not len(edges) or misses.max() > _AREA_ROUNDING:
        return None
    coordination[mesh.rows], areas[mesh.rows] = coordination.copy(), areas.copy()
    triangles = mesh.rows.astype(np.int32).take(mesh.starts).reshape(-1, 3)
    return Voronoi(
        coordination,
        areas,
        float(radii.max()),
        corners,
        edges[:, :2],
        edges[:, 2:],
        radii,
        triangles,
        mesh,
    )


@exact_kernel
def _dual(
    points: Array,
    rows: Array,
    starts: Array,
    twins: Array,
    least: float,
    corners: Array,
    radii: Array,
    edges: Array,
    coordination: Array,
    areas: Array,
) -> int:
    """The sums of `of_the_hull`. The number of `edges`, each as its ends and its pair; or 0.

    `coordination` and `areas` are in the order of the mesh, which keeps them in the cache.
    """
    count = 0
    for t in range(len(corners)):
        a, b, c = starts[3 * t], starts[3 * t + 1], starts[3 * t + 2]
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        ux, uy, uz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        vx, vy, vz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        scale = 1 / np.sqrt(nx * nx + ny * ny + nz * nz)
        nx, ny, nz = nx * scale, ny * scale, nz * scale
        corners[t, 0], corners[t, 1], corners[t, 2] = nx, ny, nz
        ux, uy, uz = ny * z - nz * y, nz * x - nx * z, nx * y - ny * x
        radii[t] = math.atan2(math.sqrt(ux * ux + uy * uy + uz * uz), nx * x + ny * y + nz * z)
        for edge in range(3 * t, 3 * t + 3):
            other, a = twins[edge] // 3, starts[edge]
            if other > t:
                continue
            x, y, z = points[a, 0], points[a, 1], points[a, 2]
            mx, my, mz = corners[other, 0], corners[other, 1], corners[other, 2]
            ux, uy, uz, vx, vy, vz = nx - x, ny - y, nz - z, mx - nx, my - ny, mz - nz
            volume = x * (uy * vz - uz * vy) + y * (uz * vx - ux * vz) + z * (ux * vy - uy * vx)
            cosines = 1 + nx * (mx + x) + ny * (my + y) + nz * (mz + z) + mx * x + my * y + mz * z
            area, b = 2 * math.atan2(abs(volume), cosines), starts[twins[edge]]
            areas[a] += area
            areas[b] += area
            square = vx * vx + vy * vy + vz * vz
            if not (volume < 0 or square < least * _BACKWARDS**2):
                return 0
            if square > least:
                edges[count, 0], edges[count, 1] = t, other
                edges[count, 2], edges[count, 3] = rows[a], rows[b]
                coordination[a] += 1
                coordination[b] += 1
                count += 1
    return count


def of_the_hull(points: Array) -> Voronoi:
    """Several times slower than `voronoi`, but qhull copes with any rounding."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(points)
    except QhullError:
        return _on_one_circle(points)
    n, corners = len(points), hull.equations[:, :3]
    facet, side = np.nonzero(hull.neighbors > np.arange(len(corners))[:, None])
    first, second = (hull.simplices[facet, (side + shift) % 3] for shift in (1, 2))
    ends = np.column_stack([facet, hull.neighbors[facet, side]])
    start, end, site = corners[facet], corners[ends[:, 1]], points[first]
    real = ((start - end) ** 2).sum(axis=1) > (SHORTEST_EDGE * hexagonal_spacing(n)) ** 2
    # An edge spans mirror-image triangles with the two points that it separates.
    volume = np.abs(np.einsum("ij,ij->i", site, np.cross(start - site, end - site)))
    cosines = 1 + np.einsum("ij,ij->i", start, end + site) + np.einsum("ij,ij->i", end, site)
    area = 2 * np.arctan2(volume, cosines)
    radii = angle_between(corners, points[hull.simplices[:, 0]])
    cells = Voronoi(
        np.bincount(first[real], minlength=n) + np.bincount(second[real], minlength=n),
        np.bincount(first, area, n) + np.bincount(second, area, n),
        float(radii.max()),
        corners,
        ends[real],
        np.column_stack([first[real], second[real]]),
        radii,
        hull.simplices,
    )
    return _with_rim(cells, points)


def _with_rim(cells: Voronoi, points: Array) -> Voronoi:
    """Within a hemisphere, the farthest place may be opposite the middle of an edge of the rim."""
    if cells.covering_radius <= _RIGHT_ANGLE:
        return cells
    rims = points[cells.triangles[cells.radii > _RIGHT_ANGLE]]
    opposite = -(rims + np.roll(rims, 1, axis=1)).reshape(-1, 3)
    # Only a place beyond a right angle from all of the rim counts, and no point within is nearer.
    farthest = _farthest(rims.reshape(-1, 3), opposite)
    return cells._replace(covering_radius=max(cells.covering_radius, farthest))


def _farthest(points: Array, candidates: Array) -> float:
    from scipy.spatial import KDTree

    places = normalize(candidates[np.linalg.norm(candidates, axis=1) > 1e-12])
    return float(angle_between(places, points[KDTree(points).query(places)[1]]).max(initial=0))


def _on_one_circle(points: Array) -> Voronoi:
    """The cells are lunes about the circle's axis."""
    n = len(points)
    distinct, owners = np.unique(points.round(14) + 0.0, axis=0, return_index=True)
    coordination, areas = np.zeros(n, int), np.zeros(n)
    if len(distinct) == 1:
        areas[0] = 4 * np.pi
        return Voronoi(coordination, areas, np.pi)
    # Two points span no plane; with the origin they do, and any plane through them serves.
    spanning = distinct - distinct.mean(axis=0) if len(distinct) > 2 else distinct
    u, v, axis = np.linalg.svd(np.vstack([spanning, np.zeros(3)]), full_matrices=False)[2]
    longitude = np.arctan2(distinct @ v, distinct @ u)
    order = np.argsort(longitude)
    gaps = np.diff(longitude[order], append=longitude[order[0]] + 2 * np.pi)
    areas[owners[order]] = gaps + np.roll(gaps, 1)
    coordination[owners] = min(len(distinct) - 1, 2)
    middle = longitude[order] + gaps / 2
    between = np.outer(np.cos(middle), u) + np.outer(np.sin(middle), v)
    ring = distinct[order]
    candidates = np.vstack([axis, -axis, between, -(ring + np.roll(ring, 1, axis=0))])
    count = len(between)
    ends = np.column_stack([np.tile(np.arange(count), 2), np.repeat([count, count + 1], count)])
    corners = np.vstack([between, axis, -axis])
    return Voronoi(coordination, areas, _farthest(points, candidates), corners, ends)
