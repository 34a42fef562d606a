"""Triangles for a region of the sphere or of an ellipsoid, and for the user's own surface."""

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.regions.mesh import Mesh, without_unused
from spherehu.regions.raster import Raster
from spherehu.regions.shapes import healpix, pixels_of

_VERTICES = 6000  # fifteen for each mode
_FINEST_FOR_AN_EDGE = 0.65  # of the usual step, where the edge is long
_MOST_SPLIT = 60_000  # vertices, up to which long triangles are split
# The vertices are HEALPix centres, turned so that they share no symmetry with a region or a grid.
_TURN = np.linalg.qr(np.array([[1, 0.3, 0.7], [-0.4, 1, 0.2], [0.5, -0.9, 1]]))[0]


def mesh_of_region(raster: Raster, semiaxes: Array) -> Mesh:
    """Even vertices within, and fixed ones along the edge, as close as the raster's nodes."""
    from scipy.spatial import ConvexHull

    step = np.sqrt(4 * np.pi * raster.fraction / _VERTICES)
    step = np.clip(raster.breadth / 5, _FINEST_FOR_AN_EDGE * step, step)
    grid = healpix(round(np.sqrt(np.pi / 3) / step), "RING")
    inner = grid.pix2vec(np.unique(pixels_of(grid, raster.nodes @ _TURN))) @ _TURN.T
    inner = inner[(raster.depth(inner, step) > step / 2) & raster.region.contains(inner)]
    if len(inner) < _VERTICES / 20:
        raise InputError("the region is too thin or too ragged to hold any long wave")
    points = np.vstack([inner, _thinned(raster.edge, min(step / 2, 2 * raster.step))])
    triangles = ConvexHull(points).simplices
    used, triangles = without_unused(triangles[triangles.min(axis=1) < len(inner)])
    return Mesh(points[used], triangles, used < len(inner), semiaxes)


def mesh_of_surface(vertices: Array, triangles: Array) -> Mesh:
    """Its vertices joined, its triangles split until they are small, and its rim fixed."""
    size = np.ptp(vertices, axis=0).max() or 1.0
    keys = np.rint((vertices - vertices[0]) / size * 1e7).astype(np.int64)
    _, first, joined = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vertices, triangles = vertices[first], np.unique(np.sort(joined[triangles]), axis=0)
    areas, longest = _sizes(vertices, triangles)
    used, triangles = without_unused(triangles[areas > 1e-9 * longest**2])
    if not len(triangles):
        raise InputError("the surface has no triangle with an area")
    vertices = vertices[used]
    while True:
        areas, longest = _sizes(vertices, triangles)
        sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], -1).reshape(-1, 2))
        edges, owners, uses = np.unique(sides, axis=0, return_inverse=True, return_counts=True)
        is_fine = areas @ longest**2 < 3 * areas.sum() ** 2 / _VERTICES
        if is_fine or len(vertices) + len(edges) > _MOST_SPLIT:
            return Mesh(vertices, triangles, ~np.isin(np.arange(len(vertices)), edges[uses == 1]))
        middles = len(vertices) + owners.reshape(-1, 3)
        corners = np.stack([triangles, middles, np.roll(middles, -1, axis=1)], -1).reshape(-1, 3)
        vertices = np.vstack([vertices, vertices[edges].mean(axis=1)])
        triangles = np.vstack([corners, middles])


def _sizes(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Each triangle's area, and its longest side."""
    sides = vertices[triangles] - vertices[np.roll(triangles, 1, axis=1)]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    return areas, np.linalg.norm(sides, axis=2).max(axis=1)


def _thinned(points: Array, gap: float) -> Array:
    """No two of those that stay are nearer than `gap`."""
    from scipy.spatial import KDTree

    stays = np.ones(len(points), bool)
    for index, near in enumerate(KDTree(points).query_ball_point(points, gap)):
        if stays[index]:
            stays[near], stays[index] = False, True
    return points[stays]
