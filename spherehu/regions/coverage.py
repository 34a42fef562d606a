"""Whether points fill the region or the surface that they are said to."""

from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.regions.outline import CHANCE, SMALLEST_HOLE, bulk_of
from spherehu.regions.scene import Scene

_PROBES = 20_000
_THINNED = 0.4  # of the mean density; a trend that falls further may be following a hole
_STRIP = 1.25  # spacings
_MEDIAN_OF_CHI2 = 0.455


def empty_share(scene: Scene) -> float:
    """Of a region or a surface, if it is clearly more than the set's own gaps leave; else 0."""
    from scipy.spatial import KDTree

    mesh, rng = scene.domain.mesh, np.random.default_rng(0)
    nodes, weights, _ = mesh.quadrature
    steps = (
        np.arange(_PROBES) + rng.random(_PROBES)
    ) / _PROBES  # so that all stand for equal areas
    nodes = nodes[
        np.searchsorted(np.cumsum(weights) / weights.sum(), steps).clip(max=len(nodes) - 1)
    ]
    stretch = 1 if mesh.semiaxes is None else mesh.semiaxes
    probes = KDTree(nodes * stretch)
    points = KDTree(scene.points * stretch, 64, compact_nodes=False, balanced_tree=False)
    worth = np.maximum(scene.relative_density(nodes), _THINNED) * scene.density  # points, by area
    area = weights.sum() / _PROBES
    return max(_in_holes(probes, points, worth, area), _along_the_edge(scene, probes, worth * area))


def _in_holes(probes: Any, points: Any, worth: Array, area: float) -> float:
    """Each probe has a largest empty disc, of which only the part within the region counts."""
    some = slice(None, None, 4)
    radii = points.query(probes.data[some])[0]
    inside = probes.query_ball_point(probes.data[some], radii, return_length=True)
    gaps = worth[some] * np.minimum(np.pi * radii**2, area * (inside + np.sqrt(inside)))
    mean = worth.mean() * area * _PROBES / points.n
    middle, scale, one_point = bulk_of(gaps, 0.1, 0.7, lambda bound: mean * np.mean(gaps <= bound))
    bound = max(middle + scale * (np.log(points.n) + CHANCE), SMALLEST_HOLE * one_point)
    # Discs that are too small to hold probes count whole, though half may lie outside.
    if gaps.max() < bound * (2 if points.n > _PROBES / 4 else 1.25):
        return 0.0
    return float(np.mean(gaps > bound / 3))


def _along_the_edge(scene: Scene, probes: Any, worth: Array) -> float:
    """A strip that is wide enough for a row of any lattice should hold its share of the points."""
    from scipy.spatial import KDTree

    mesh, width = scene.domain.mesh, _STRIP * scene.density**-0.5
    if mesh.free.all():
        return 0.0
    width = max(width, np.sqrt(scene.domain.areas.sum() / mesh.free.sum()))
    rim, stretch = KDTree(mesh.positions[~mesh.free]), 1 if mesh.semiaxes is None else mesh.semiaxes
    # A point in the strip has the corners of its triangle within two sides of that.
    corners = mesh.positions[mesh.triangles]
    reach = width + 2 * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max()
    is_near = np.isfinite(rim.query(mesh.positions, distance_upper_bound=reach)[0])
    in_strip, found = (
        np.isfinite(rim.query(places, distance_upper_bound=width)[0])
        for places in (probes.data, scene.points[is_near[scene.places.corners[:, 0]]] * stretch)
    )
    lacking = (expected := worth[in_strip].sum()) - found.sum()
    noise = np.sqrt(expected * max(np.median(scene.powers[:100]) / _MEDIAN_OF_CHI2, 1))
    return float(lacking / worth.sum()) if lacking > max(expected / 2, 4.5 * noise) else 0.0
