import numpy as np
import pytest
from scipy.spatial import ConvexHull

import spherehu as sh
from spherehu.numerics.geometry import normalize


def test_psi6_is_the_mean_over_the_bonds_in_each_tangent_plane():
    points = sh.generate("mitchell", 60)
    order, triangles = sh.local_order(points), ConvexHull(points).simplices
    for index, point in enumerate(points):
        others = points[np.setdiff1d(triangles[(triangles == index).any(axis=1)], index)]
        east = normalize(np.cross([0, 0, 1], point))
        psi = np.exp(6j * np.arctan2(others @ np.cross(point, east), others @ east)).mean()
        found = order.isel(point=index)
        assert complex(found.psi6 * np.exp(6j * found.psi6_angle)) == pytest.approx(psi)
        assert found.charge == 6 - len(others)
    assert order.total_charge == 12


def test_a_lattice_has_twelve_disclinations():
    order = sh.local_order(sh.generate("icosahedral", 1082))
    assert (order.disclinations, order.dislocations, order.scars) == (12, 0, 0)
    assert order.psi6.where(order.charge == 1).max() < 1e-9
    assert order.psi6.where(order.charge == 0).min() > 0.8


def test_clusters_are_named_by_their_charge():
    """Turning one bond makes two fives and two sevens; next to a corner they join its five."""
    points = sh.generate("icosahedral", 1082)
    corner = points[sh.local_order(points).charge.values.argmax()]
    for rank, expected in ((100, (12, 1, 0)), (6, (11, 0, 1))):
        moved, first = points.copy(), np.argsort(-points @ corner)[rank]
        near = np.argsort(-points @ points[first])[1:7]
        second = near[np.argsort(points[near] @ corner)[4 if rank == 6 else 0]]
        moved[[first, second]] += np.outer([0.4, -0.4], points[first] - points[second])
        order = sh.local_order(normalize(moved))
        assert (order.disclinations, order.dislocations, order.scars) == expected
        assert order.cluster.max() + 1 == sum(expected)
        assert order.total_charge == 12
