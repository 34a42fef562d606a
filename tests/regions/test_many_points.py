"""The shortcuts that large sets take give what the plain ways give."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import spherehu as sh
from spherehu.numerics.sparse_solver import solver_of
from spherehu.regions import mesh
from spherehu.regions.domain import on_ellipsoid
from spherehu.regions.raster import _across_the_edge, rasterize
from spherehu.regions.shapes import Cap, Region, Voids, healpix

POINTS = sh.generate("uniform", 60_000)
HOLED = Region((Cap(10, 20, 70),), (Cap(30, 30, 12), Cap(0, 0, 0.7)))


@pytest.mark.parametrize("region", [Region(), HOLED])
def test_a_walk_finds_the_triangles_that_a_tree_finds(monkeypatch, region):
    own = on_ellipsoid(region, (1.0, 1.0, 1.0), 0, 1000).mesh
    expected = own.locate(POINTS[:20_000])
    monkeypatch.setattr(mesh, "_WORTH_A_WALK", 1)
    found = own.locate(POINTS[:20_000])
    np.testing.assert_array_equal(found.corners, expected.corners)
    np.testing.assert_allclose(found.shares, expected.shares, atol=1e-12)
    inside = POINTS[region.contains(POINTS)]
    assert (own._walked_to(inside, np.empty(inside.shape)) >= 0).mean() > 0.98


@pytest.mark.parametrize("n", [20_000, 60_000])
@pytest.mark.parametrize(
    ("caps", "least", "most"),
    [(1, 3.115, 3.116), (2, 1, 2), (60, 0.01, 0.4), (300, 0.001, 0.05)],
)
def test_voids_hold_the_points_of_any_of_their_caps(n, caps, least, most):
    centres = sh.generate("uniform", 300, seed=1)[:caps]
    radii = np.random.default_rng(0).uniform(least, most, caps)
    expected = (np.cos(radii) < POINTS[:n] @ centres.T).any(axis=1)
    assert 0 < expected.sum() < n
    np.testing.assert_array_equal(Voids(centres, radii, centres).contains(POINTS[:n]), expected)


def test_a_raster_holds_the_caps_that_keep_off_its_edge():
    raster, radii = rasterize(HOLED, 40_000), np.random.default_rng(0).uniform(0, 0.06, len(POINTS))
    expected = HOLED.contains(POINTS) & (raster.depth(POINTS, 0.1) >= radii)
    np.testing.assert_array_equal(raster.holds(POINTS, radii), expected)


def test_no_pixel_of_the_edge_is_passed_over():
    grid = healpix(128)
    inside = HOLED.contains(grid.pix2vec(np.arange(grid.npix())))
    around = grid.neighbors(pixels := np.flatnonzero(inside))
    rows, columns = np.nonzero(~inside[around] & (around >= 0))
    found = _across_the_edge(grid, pixels, slice(None))
    np.testing.assert_array_equal(found, [pixels[rows], around[rows, columns]])


@pytest.mark.parametrize("radius", [1e-4, 1, 90, 170])
def test_a_caps_rim_is_sharp_at_any_size(radius):
    angles = np.radians(radius) + np.array([-1e-6, -1e-10, 0, 1e-10, 1e-6])
    points = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert Cap(0, 90, radius).contains(points).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("sides", [1, 24, 50])
def test_the_sparse_solver_is_scipys(sides):
    own = on_ellipsoid(HOLED, (1.0, 1.0, 1.0), 0, 1000).mesh
    matrix = (own.stiffness + own.mass).tocsc()
    given = np.random.default_rng(0).standard_normal((matrix.shape[0], sides))
    expected = spsolve(matrix, given).reshape(given.shape)
    np.testing.assert_allclose(solver_of(matrix)(given), expected, atol=1e-9 * abs(expected).max())
