"""The cells from inserting points, beside those from qhull."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

import spherehu as sh
from spherehu.measures import bond_order
from spherehu.measures.local_order import shortest_chords
from spherehu.numerics import delaunay, short_chords
from spherehu.numerics import voronoi as module
from spherehu.numerics.geometry import from_angles, normalize, random_points
from spherehu.numerics.voronoi import of_a_stack, of_the_hull, voronoi
from spherehu.parts import registry
from spherehu.parts.specs import Sample

UNIFORM = sh.generate("uniform", 2000)
GRID = from_angles((np.arange(30)[:, None] + 0.5) * np.pi / 30, np.arange(60) * np.pi / 30)
SETS = {
    "uniform": UNIFORM,
    "spiral": sh.generate("spiral", 2000),
    "healpix": sh.generate("healpix", nside=12),
    "lattice": sh.generate("icosahedral", h=8, k=8),
    "grid": GRID.reshape(-1, 3),
    "rounded grid": normalize(GRID.reshape(-1, 3).round(5)),
    "hemisphere": UNIFORM[UNIFORM[:, 2] > 0],
    "small cap": normalize(UNIFORM * [0.01, 0.01, 0] + [0, 0, 1]),
    "band": normalize(UNIFORM * [1, 1, 1e-3]),
    "clusters": normalize(np.repeat(UNIFORM[:20], 100, axis=0) + 1e-3 * UNIFORM),
}


def bonds(cells):
    return set(map(frozenset, cells.pairs.tolist()))


@pytest.mark.parametrize("name", SETS)
def test_the_cells_are_those_of_the_hull(name):
    points = SETS[name]
    found, expected = voronoi(points), of_the_hull(points)
    assert found.mesh is not None
    assert bonds(found) == bonds(expected)
    np.testing.assert_array_equal(found.coordination, expected.coordination)
    np.testing.assert_allclose(found.areas, expected.areas, rtol=1e-7, atol=1e-11)
    assert found.covering_radius == pytest.approx(expected.covering_radius, abs=1e-10)
    for count in (1, 3 * len(points), 20 * len(points)):
        np.testing.assert_allclose(
            shortest_chords(points, count, found.mesh), np.sort(pdist(points))[:count], rtol=1e-14
        )


@given(st.integers(4, 40), st.integers(0, 10**6), st.sampled_from([0, 1e-16, 1e-14, 1e-12, 1e-3]))
def test_points_that_nearly_share_circles_or_places(n, seed, noise):
    """Of a coarse grid, drawn with replacement."""
    rng = np.random.default_rng(seed)
    places = GRID[2::5, ::10].reshape(-1, 3)
    chosen = rng.integers(len(places), size=n)
    points = normalize(places[chosen] + noise * rng.normal(size=(n, 3)))
    distinct, owners = np.unique(chosen, return_inverse=True)
    # qhull keeps near copies, and gives them corners that are mere rounding.
    is_merged = (found := voronoi(points)).mesh is not None and noise < 1e-11
    expected = of_the_hull(places[distinct] if is_merged else points)
    areas = expected.areas if is_merged else np.bincount(owners, expected.areas)
    np.testing.assert_allclose(np.bincount(owners, found.areas), areas, atol=1e-7)
    assert found.covering_radius == pytest.approx(expected.covering_radius, abs=1e-7)


def test_a_repeated_point_gets_no_cell_and_needs_no_hull():
    cells = voronoi(np.vstack([UNIFORM, UNIFORM[:30]]))
    assert cells.mesh is not None
    assert (np.minimum(cells.areas[:30], cells.areas[2000:]) == 0).all()
    np.testing.assert_allclose(cells.areas[:30] + cells.areas[2000:], voronoi(UNIFORM).areas[:30])


def test_clusters_below_rounding_go_to_the_hull():
    cells = voronoi(normalize(np.repeat(UNIFORM[:20], 100, axis=0) + 1e-8 * UNIFORM))
    assert cells.mesh is None
    assert cells.areas.sum() == pytest.approx(4 * np.pi)


def test_interpreted_kernels_give_the_same_bits(monkeypatch):
    results = []
    for limit in (0, 10**12):
        for owner in (delaunay, short_chords, module, bond_order):
            monkeypatch.setattr(owner, "INTERPRETED_POINTS", limit)
        results.append([sh.local_order(SETS[name][::7]) for name in ("uniform", "grid")])
    for compiled, interpreted in zip(*results, strict=True):
        assert compiled.identical(interpreted)


@pytest.mark.parametrize("interpreted", [0, 10**12])
@pytest.mark.parametrize("count", [1, 330, 4950])
def test_chords_of_a_stack(count, interpreted, monkeypatch):
    monkeypatch.setattr(short_chords, "INTERPRETED_POINTS", interpreted)
    stack = np.array([points[np.arange(100) * 7] for points in SETS.values()])
    found = short_chords.of_a_mesh(delaunay.triangulate(stack.reshape(-1, 3), len(stack)), count)
    np.testing.assert_allclose(found, [np.sort(pdist(own))[:count] for own in stack], rtol=1e-14)


def test_chords_of_some_points_at_their_local_scale():
    points, rng = UNIFORM[:400], np.random.default_rng(0)
    scales, wanted = 1.5 + points[:, 0], rng.random(400) < 0.7
    every = squareform(pdist(points)) * np.outer(scales, scales) ** 0.5 + np.diag([np.inf] * 400)
    (found,) = short_chords.of_a_mesh(voronoi(points).mesh, 2500, scales, wanted)
    np.testing.assert_allclose(found, np.sort(every[wanted], axis=None)[:2500], rtol=1e-14)


@pytest.mark.parametrize("seed", [113, 363, 1163, 1698, *range(20)])
def test_close_points_in_rows(seed):
    """In the first four, a sliver lies across the cluster, and its corner is anywhere."""
    rng = np.random.default_rng(seed)
    others = random_points(n := int(rng.integers(4, 60)), rng)[:4]
    grid = rng.integers(0, 5, (n, 2)) * 10 ** rng.uniform(-12, -4)
    points = normalize(np.vstack([np.column_stack([np.ones(n), grid]), others]))
    farthest = np.arccos((UNIFORM @ points.T).max(axis=1).min())
    assert farthest <= voronoi(points).covering_radius < farthest + 0.15


@pytest.mark.parametrize("name", ["local_order", "bond_order"])
@pytest.mark.parametrize("n", [2, 4, 12, 300])
def test_sets_that_are_measured_together_give_the_bits_of_each_alone(name, n):
    """Among them a repeated point, half a sphere, a cluster, a lattice, and another size."""
    sets = [*sh.generate("uniform", n, samples=90), sh.generate("uniform", n + 7)]
    sets[3][-1] = sets[3][0]
    sets[30][:, 2] = abs(sets[30][:, 2])
    sets[60][n // 2 :] = normalize(sets[60][n // 2 :] + np.array([0, 0, 100]))
    sets[61] = sh.generate("fibonacci", n)
    compute = registry.measures("sphere")[name].compute
    together = compute([Sample(points) for points in sets], {"nu": 100})
    alone = [compute([Sample(points)], {"nu": 100}) for points in sets]
    for key, values in together.items():
        np.testing.assert_array_equal(values, [own[key][0] for own in alone], key)
    assert n < 300 or of_a_stack(np.array(sets[45:70])).sets == 25
