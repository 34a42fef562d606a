import itertools

import numpy as np
import pytest
from scipy.spatial import SphericalVoronoi
from scipy.spatial.distance import pdist

import spherehu as sh
from spherehu.numerics.geometry import from_angles, hexagonal_spacing, normalize

CUBE = normalize(np.array(list(itertools.product((-1.0, 1), repeat=3))))
UNIFORM = sh.generate("uniform", 300)
PROBES = sh.generate("fibonacci", 200_000)


def test_cells_match_scipy():
    found, cells = sh.local_order(UNIFORM), SphericalVoronoi(UNIFORM)
    np.testing.assert_allclose(found.cell_area, cells.calculate_areas(), atol=1e-10)
    np.testing.assert_array_equal(found.coordination, [len(region) for region in cells.regions])
    assert found.defects == sum(len(region) != 6 for region in cells.regions)


@pytest.mark.parametrize(
    "points",
    [
        UNIFORM,
        UNIFORM[UNIFORM[:, 2] > 0.3],
        from_angles([0.5, 0.5, 0.05, 0.05], [0, np.pi, np.pi / 2, -np.pi / 2]),
        from_angles([0.5, 0.5, 0.05], [0, np.pi, np.pi / 2]),
        from_angles(np.pi / 2, [0, 0.3, 0.7, 1.1]),
        from_angles(1.0, np.arange(7.0)),
        UNIFORM[:2],
        UNIFORM[:3],
        np.array([[0.0, 0, 1], [0, 0, -1]]),
        CUBE,
    ],
)
def test_separation_and_covering_wherever_the_points_lie(points):
    found = sh.local_order(points)
    sampled = np.arccos(np.max([PROBES @ point for point in points], axis=0).min())
    assert -1e-12 < found.covering_radius - sampled < 6e-3
    assert found.separation.item() == pytest.approx(2 * np.arcsin(pdist(points).min() / 2))
    assert found.mesh_ratio == found.covering_radius / found.separation
    assert found.cell_area.sum().item() == pytest.approx(4 * np.pi)


def test_cells_that_meet_at_a_corner_are_not_neighbours():
    assert (sh.local_order(CUBE).coordination == 3).all()
    grid = sh.generate("healpix", nside=8)
    turned = grid @ np.linalg.qr(UNIFORM[:3])[0]
    np.testing.assert_array_equal(
        sh.local_order(grid).coordination, sh.local_order(turned).coordination
    )


def test_first_peak_and_r_follow_the_paper():
    ordered, end = np.sort(np.repeat(pdist(UNIFORM), 2)), 6 * (300 - 2)
    peak, last = ordered[:end], ordered[end - 1]
    ratio = (last - ordered[end - 101 : end - 1]).sum() / (ordered[end : end + 100] - last).sum()
    found = sh.local_order(UNIFORM)
    expected = [peak.mean(), peak.std(), peak.mean() - peak.min(), ratio]
    np.testing.assert_allclose(
        [found.peak_mean, found.peak_std, found.peak_gap, found.peak_ratio], expected
    )


def test_duplicates_and_tight_clusters():
    assert sh.local_order(np.vstack([UNIFORM, UNIFORM[:1]])).separation == 0
    same = sh.local_order(np.tile(UNIFORM[0], (3000, 1)))
    assert (same.covering_radius, same.peak_mean) == (np.pi, 0)
    mixed = np.vstack([UNIFORM, normalize(1e-4 * UNIFORM + np.array([1, 0, 0]))])
    assert sh.local_order(mixed).peak_mean.item() == pytest.approx(
        np.sort(pdist(mixed))[: 3 * 598].mean()
    )


def test_distances_by_kind_of_pair():
    found = sh.defect_distances(sh.generate("icosahedral", h=4, k=4), bins=1, reach=1.35)
    np.testing.assert_allclose(found[:, 0] * 482, [2 * (3 * 480 - 60), 2 * 60, 0])


def test_energies_match_their_sums():
    r, r0 = pdist(UNIFORM), hexagonal_spacing(300)
    expected = {
        "coulomb": 1 / r,
        "log": -np.log(r),
        "harmonic": r**2,
        "spacing": r.min(),
        "riesz": r**-2.5,
        "v2": r**-2.5 * np.exp(-r / r0),
        "v3": (r0 / r) ** 2.5,
        "v4": (r0 / r) ** 2.5 * np.exp(-r / r0),
    }
    for name, terms in expected.items():
        assert sh.energy(UNIFORM, name, 2.5 if name[0] in "rv" else None).item() == pytest.approx(
            terms.sum(), rel=1e-12
        )
    assert sh.energy(UNIFORM, "v1", 11).item() == pytest.approx((r**-11).sum(), rel=1e-12)
    assert sh.energy(UNIFORM[[0, 0, 1]]) == np.inf
