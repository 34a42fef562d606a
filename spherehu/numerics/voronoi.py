"""The Voronoi cells of points on S², from their convex hull."""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array, hexagonal_spacing, normalize

# Where four or more cells meet at one corner, as on the cube or HEALPix, rounding splits the corner
# into a tiny edge. Cells that share less than this, in units of r₀, are not neighbours.
SHORTEST_EDGE = 1e-6


class Voronoi(NamedTuple):
    """`edges` `(E, 2, 3)` holds the ends of each Voronoi edge, and `pairs` the points beside it.

    Each of the `corners` is the centre of an empty cap, of the angle `radii`, that passes through
    the three points of one of the `triangles`. Points on one circle have none of these.

    Of points that coincide, one gets the cell; the others have no area and no neighbours.
    """

    coordination: Array
    areas: Array
    covering_radius: float
    edges: Array
    pairs: Array = np.empty((0, 2), int)
    corners: Array = np.empty((0, 3))
    radii: Array = np.empty(0)
    triangles: Array = np.empty((0, 3), int)


def angle_between(a: Array, b: Array) -> Array:
    """Along the last axis, accurate near 0 and π."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def voronoi(points: Array) -> Voronoi:
    """The cells of unit vectors `(N, 3)`, wherever on the sphere they lie."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(points)
    except QhullError:
        return _on_one_circle(points)
    n, corners = len(points), hull.equations[:, :3]
    facet, side = np.nonzero(hull.neighbors > np.arange(len(corners))[:, None])
    first, second = (hull.simplices[facet, (side + shift) % 3] for shift in (1, 2))
    start, end, site = corners[facet], corners[hull.neighbors[facet, side]], points[first]
    real = ((start - end) ** 2).sum(axis=1) > (SHORTEST_EDGE * hexagonal_spacing(n)) ** 2
    # An edge spans mirror-image triangles with the two points that it separates.
    volume = np.abs(np.einsum("ij,ij->i", site, np.cross(start - site, end - site)))
    cosines = 1 + np.einsum("ij,ij->i", start, end + site) + np.einsum("ij,ij->i", end, site)
    area = 2 * np.arctan2(volume, cosines)
    radii = angle_between(corners, points[hull.simplices[:, 0]])
    covering = radii.max()
    if (exposed := hull.equations[:, 3] > -1e-12).any():
        # Within a hemisphere, the farthest place may be opposite the middle of a hull edge.
        rims = points[hull.simplices[exposed]]
        covering = max(
            covering, _farthest(points, -(rims + np.roll(rims, 1, axis=1)).reshape(-1, 3))
        )
    return Voronoi(
        np.bincount(first[real], minlength=n) + np.bincount(second[real], minlength=n),
        np.bincount(first, area, n) + np.bincount(second, area, n),
        float(covering),
        np.stack([start[real], end[real]], axis=1),
        np.column_stack([first[real], second[real]]),
        corners,
        radii,
        hull.simplices,
    )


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
        return Voronoi(coordination, areas, np.pi, np.empty((0, 2, 3)))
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
    edges = [np.stack(np.broadcast_arrays(between, pole), axis=1) for pole in (axis, -axis)]
    return Voronoi(coordination, areas, _farthest(points, candidates), np.concatenate(edges))
