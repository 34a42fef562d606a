"""How far places in a packing are from the surface of the nearest sphere."""

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.packings.packing import Packing

_FIRST_RANKS, _MOST_ENTRIES = 5, 2**22


class Surfaces:
    """For places in the cell, and distances up to `limit`."""

    def __init__(self, packing: Packing, limit: float) -> None:
        from scipy.spatial import KDTree

        points, owners = packing.images(limit + packing.radii.max())
        members = (np.isin(owners, own) for own in packing.size_classes)
        self._limit = limit
        self._classes = [
            (KDTree(points[own], balanced_tree=False), packing.radii[owners[own]])
            for own in members
        ]

    def clearance(self, places: Array) -> Array:
        """Negative within a sphere, and infinite beyond the limit.

        The nearest surface need not have the nearest centre. So ever more centres are tried, until
        even the largest sphere would not be nearer at the distance of the last.
        """
        best = np.full(len(places), np.inf)
        for tree, radii in self._classes:
            largest, padded = radii.max(), np.append(radii, 0)
            rows, count = np.arange(len(places)), 1 if radii.min() == largest else _FIRST_RANKS
            while len(rows):
                open_rows = []
                for own in np.array_split(rows, len(rows) * count // _MOST_ENTRIES + 1):
                    distances, found = tree.query(
                        places[own], range(1, count + 1), distance_upper_bound=self._limit + largest
                    )
                    best[own] = np.minimum(best[own], (distances - padded[found]).min(axis=1))
                    open_rows.append(own[distances[:, -1] - largest < best[own]])
                rows, count = np.concatenate(open_rows), 3 * count
        return np.where(best <= self._limit, best, np.inf)


def clearance(packing: Packing, places: Array) -> Array:
    """`Surfaces.clearance`, however large it is."""
    limit = packing.density ** (-1 / 3)
    found = Surfaces(packing, limit).clearance(places)
    while (far := np.isinf(found)).any():
        found[far] = Surfaces(packing, limit := 2 * limit).clearance(places[far])
    return found
