"""The outline of points on S²: the empty caps that are too large to be gaps between neighbours."""

from collections.abc import Callable

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.numerics.voronoi import Voronoi, voronoi
from spherehu.parts.specs import Sample
from spherehu.regions.shapes import Voids

SMALLEST_HOLE = 7.0  # points' worth; three vacancies side by side leave up to 5, and one 3.6
_BESIDE_A_HOLE = 4.0  # once a set is known to have holes, smaller ones count too
CHANCE = 7.0  # a gap passes for a hole in about one set of e⁷
_AT_ONCE = 2**14  # triangles
_LANDMARKS = 5000  # within the outline


def cells_of(sample: Sample) -> Voronoi:
    """For `Sample.shared`."""
    return voronoi(sample.value)


def voids_of(sample: Sample) -> Voids | None:
    """For `Sample.shared`."""
    return find_voids(sample.value, sample.shared(cells_of))


def bulk_of(
    gaps: Array, start: float, far: float, one_point: Callable[[float], float]
) -> tuple[float, float, float]:
    """The median of the gaps that are no holes, the scale of their tail, and a point's area.

    `one_point` gives that area if the gaps end at a bound. The bound rises from the quantile
    `start`, so that holes do not enter its estimate. The scale is taken at the quantile `far`.
    """
    bound = float(np.quantile(gaps, start))
    while True:
        middle, high = np.quantile(gaps[gaps <= bound], [0.5, far])
        scale, area = (high - middle) / np.log(0.5 / (1 - far)), one_point(bound)
        further = max(middle + scale * (np.log(len(gaps)) + CHANCE), SMALLEST_HOLE * area)
        if further <= bound:
            return middle, scale, area
        bound = further


def find_voids(points: Array, cells: Voronoi) -> Voids | None:
    """Each point touches a largest empty cap, and their areas have at most an exponential tail."""
    if not len(cells.radii):
        return None
    shares, largest = cap_fraction(cells.radii), np.zeros(len(points))
    for corner in cells.triangles.T:
        np.maximum.at(largest, corner, shares)
    largest = np.sort(largest[largest > 0])  # a point that repeats another has none

    def areas_of(rows: slice) -> Array:
        a, b, c = points.take(cells.triangles[rows].T, axis=0)
        return abs(np.einsum("ij,ij->i", a, np.cross(b - a, c - a))) / (8 * np.pi)

    areas = np.concatenate(threads.each(areas_of, threads.pieces(len(shares), _AT_ONCE)))
    middle, scale, one_point = bulk_of(
        largest, 0.5, 0.9, lambda bound: 2 * areas[shares <= bound].mean()
    )
    tail = middle + scale * (np.log(len(largest)) + CHANCE)
    bound = max(tail, SMALLEST_HOLE * one_point)
    if shares.max() <= bound:
        return None
    is_void = shares > max(tail, _BESIDE_A_HOLE * one_point)
    some = points[:: len(points) // _LANDMARKS + 1]
    return Voids(cells.corners[is_void], cells.radii[is_void], some)
