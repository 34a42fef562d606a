"""The Voronoi cells that the edge of a region does not touch."""

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts.specs import Sample
from spherehu.regions.outline import cells_of


def inner_corners(sample: Sample) -> Array:
    """For `Sample.shared`: whether each corner's empty cap lies inside the region."""
    cells = sample.shared(cells_of)
    if not sample.scene or not len(cells.radii):
        return np.full(len(cells.radii), True)
    return sample.scene.domain.pixels.holds(cells.corners, cells.radii)


def inner_cells(sample: Sample) -> Array:
    """For `Sample.shared`: whether each point's cell is the same whatever lies outside."""
    cells = sample.shared(cells_of)
    is_inner = np.full(len(sample.value), not sample.scene or len(cells.radii) > 0)
    is_inner[cells.triangles[~sample.shared(inner_corners)]] = False
    return is_inner
