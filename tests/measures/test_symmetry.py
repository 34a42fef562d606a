import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import spherehu as sh
from spherehu.fits.degrees import symmetry_of
from spherehu.numerics.delaunay import triangulate
from spherehu.numerics.geometry import normalize, random_points
from spherehu.numerics.harmonics import real_harmonics
from spherehu.numerics.symmetry import census, find_group, free_modes, may_be_symmetric, schoenflies
from tests.families import group, orbits

GROUPS = {
    "Ci": ("C1", True),
    "Cs": ("C1", False, True),
    "C2": ("C2",),
    "C2h": ("C2", True),
    "C5v": ("C5", False, True),
    "S6": ("C3", True),
    "D3": ("D3",),
    "D3d": ("D3", True),
    "D6h": ("D6", True),
    "T": ("T",),
    "Th": ("T", True),
    "O": ("O",),
    "Oh": ("O", True),
    "I": ("I",),
    "Ih": ("I", True),
}


def name(points, weights=None):
    found, mesh = find_group(points, weights), triangulate(normalize(points))
    assert len(find_group(points, weights, mesh)) == len(found)
    assert len(found) == 1 or may_be_symmetric(
        points[None], None if weights is None else weights[None]
    )
    return schoenflies(*census(found), len(found))


@pytest.mark.parametrize("expected", GROUPS)
def test_groups_are_found_in_rounded_points_and_count_their_harmonics(expected):
    rng, matrices = np.random.default_rng(0), group(*GROUPS[expected])
    points = orbits(rng, random_points(8, rng), matrices)
    assert name(points.round(3)) == expected
    # The rank of the harmonics, averaged over the group, counts those that it leaves unchanged.
    probes = random_points(150, rng)
    averaged = sum(real_harmonics(probes @ matrix, 10) for matrix in matrices)
    ranks = [np.linalg.matrix_rank(averaged[ell**2 : (ell + 1) ** 2], 1e-8) for ell in range(11)]
    assert free_modes(find_group(points.round(3)), 10).tolist() == ranks
    if expected in ("Ci", "T", "Th", "O", "I", "Ih"):  # which show in the spectrum alone
        seen = symmetry_of(sh.structure_factor(points, 30).values[1:], 2, 1, None)
        assert seen.order == len(matrices)
        np.testing.assert_array_equal(seen.modes, free_modes(matrices, 30)[1:])


def test_lattices_and_their_defects():
    lattice = sh.generate("icosahedral", 1082)
    assert name(lattice) == "Ih"
    assert name(np.delete(lattice, [100, 707], axis=0)) in ("C1", "Cs")
    assert name(lattice, 2 + lattice @ lattice[0]) == "C5v"
    assert name(sh.generate("fibonacci", 20_000)) == "C2"
    assert name(sh.generate("healpix", nside=4)) == "D4h"
    assert name(np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5) == "Td"


def test_many_points_are_searched_along_the_mesh_of_their_cells(monkeypatch):
    monkeypatch.setattr("spherehu.measures.symmetry._WORTH_A_MESH", 1000)
    monkeypatch.setattr("spherehu.numerics.nearest.Tree", None)
    assert sh.analyze(sh.generate("healpix", nside=16)).symmetry == "D4h"


def test_independent_points_have_none_and_are_mostly_ruled_out_at_once():
    stack = sh.generate("uniform", 100, samples=100)
    assert may_be_symmetric(stack).mean() < 0.2
    assert {name(points) for points in stack[:20]} == {"C1"}


def test_other_dimensions_and_flat_sets():
    assert len(find_group(np.vstack([np.eye(4), -np.eye(4)]))) == 384
    half = sh.generate("uniform", 40, dim=3)
    assert sh.analyze(np.vstack([half, -half])).symmetry == "order 2"
    turns = np.arange(7) * 2 * np.pi / 7
    assert name(np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]).repeat(2, 0)) == "D7h"


@pytest.mark.parametrize("signs", [(1, 1, -1), (1, -1, -1), (-1, -1, -1)], ids=str)
@pytest.mark.parametrize("n", [6, 40, 300])
def test_moments_rule_out_most_random_sets_and_no_symmetric_one(signs, n):
    halves = sh.generate("uniform", n // 2, samples=400)
    stack = np.concatenate([halves, halves * signs], axis=1) @ Rotation.random(rng=n).as_matrix()
    assert may_be_symmetric(normalize(stack.round(3))).all()
    assert may_be_symmetric(sh.generate("uniform", n, samples=400)).mean() < 0.05
