import numpy as np
import pytest

import spherehu as sh
from spherehu.numerics import nearest, threads
from spherehu.numerics.delaunay import triangulate
from spherehu.numerics.geometry import normalize, random_points

RANDOM = sh.generate("uniform", 900)
RINGS, TURNS = (own.ravel() for own in np.meshgrid(np.arange(1, 12) / 12, np.arange(80) / 40))
GRID = np.column_stack(
    [*np.sin(np.pi * RINGS) * [np.cos(np.pi * TURNS), np.sin(np.pi * TURNS)], np.cos(np.pi * RINGS)]
)
SETS = {
    "independent": RANDOM,
    "five": RANDOM[:5],
    "a lattice, full of ties": sh.generate("healpix", nside=8),
    "a grid, with 80 edges at each pole": np.vstack([GRID, [0, 0, 1], [0, 0, -1]]),
    "a small cap": normalize(RANDOM + np.array([0, 30, 0])),
    "clumps": normalize(RANDOM[:30].repeat(30, axis=0) + 1e-3 * RANDOM),
}


@pytest.mark.parametrize("finder", ["Scan", "Tree", "Walk"])
@pytest.mark.parametrize("name", SETS)
def test_each_finder_agrees_with_all_distances(name, finder, monkeypatch):
    monkeypatch.setattr(nearest, "_AT_ONCE", 250)
    points = SETS[name]
    places = np.vstack([random_points(500, np.random.default_rng(1)), points[::3], -np.eye(3)])
    found = getattr(nearest, finder)(triangulate(points) if finder == "Walk" else points)
    with threads.using(2):
        (chords, rows), spacings = found.nearest(places), found.spacings(4)
    to_places, among = (np.linalg.norm(own[:, None] - points, axis=2) for own in (places, points))
    np.testing.assert_allclose(chords, to_places.min(axis=1), atol=1e-14)
    np.testing.assert_allclose(chords, to_places[np.arange(len(places)), rows], atol=1e-14)
    np.testing.assert_allclose(spacings.T, np.sort(among)[:, 1:5], atol=1e-14)
    assert sorted(found.order) == [*range(len(points))]
