"""Points that stand for their antipodes too."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import spherehu as sh
from spherehu.errors import SpherehuWarning


def energy(axes):
    return (1 / pdist(axes)).sum() + (1 / cdist(axes, -axes)[np.triu_indices(len(axes), 1)]).sum()


@pytest.mark.parametrize("dim", [2, 3])
def test_axes_are_their_points_with_their_antipodes(dim):
    rng, points = np.random.default_rng(0), sh.generate("uniform", 40, dim=dim)
    weights, doubled = rng.uniform(1, 2, 40), np.vstack([points, -points])
    flipped = points * rng.choice([-1, 1], (40, 1))
    for measure in (sh.structure_factor, sh.cap_variance):
        expected = measure(doubled, weights=np.tile(weights, 2)).values
        np.testing.assert_allclose(
            measure(flipped, weights=weights, axes=True), expected, atol=1e-9
        )
        np.testing.assert_allclose(measure(doubled, axes=True), measure(doubled), atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"exclude": "cap:0,40,25", "detrend": 2}])
def test_independent_axes_have_a_and_s_of_1(options):
    stack = sh.generate("uniform", 300, samples=100)
    variance = sh.cap_variance(stack, axes=True, caps=500, **options)
    assert sh.fit_ab(variance).A.mean() == pytest.approx(1, abs=0.25)
    if options:
        powers = sh.mode_spectrum(stack, axes=True, **options).mode_spectrum[:, :300]
        np.testing.assert_allclose(powers.mean("sample").coarsen(mode=30).mean(), 1, atol=0.1)
        assert powers.var() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_half_of_the_sphere_suggests_them(dim):
    points = sh.generate("uniform", 100, dim=dim)
    with pytest.warns(SpherehuWarning) as caught:
        assert sh.analyze(points * np.sign(points[:, :1])).verdict == "undecided"
    assert any("--axes" in str(warning.message) for warning in caught)
    assert sh.analyze(points, axes=True).p_uniform > 0.001


def test_six_axes_are_those_of_the_icosahedron():
    start = sh.generate("uniform", 6)
    for axes in (sh.generate("thomson", 6, axes=True), sh.relax(start, "coulomb", axes=True)):
        np.testing.assert_allclose(abs(axes @ axes.T)[~np.eye(6, dtype=bool)], 5**-0.5, atol=1e-6)


def test_relaxed_axes_are_a_minimum_with_their_antipodes():
    axes = sh.generate("uniform", 300, relax="v3", alpha=12, axes=True)
    doubled = np.vstack([axes, -axes])
    np.testing.assert_allclose(sh.relax(doubled, "v3", 12, tolerance=1e-6), doubled, atol=1e-6)


@pytest.mark.chaotic
def test_sixty_axes_are_as_good_as_those_of_mrtrix(reference_data):
    theirs = sh.read_points(reference_data / "regions" / "mrtrix60.txt")
    assert energy(sh.generate("thomson", 60, axes=True)) <= energy(theirs) * (1 + 1e-6)
    with pytest.warns(SpherehuWarning, match="--axes"):
        assert sh.analyze(theirs).verdict == "undecided"
    result = sh.analyze(theirs, axes=True)
    assert (result.verdict, result["rank"]) == ("hyperuniform", 1)
    assert np.degrees(result.separation) == pytest.approx(18.277, abs=1e-3)


def test_the_orientations_of_the_600_cell_are_an_11_design(reference_data):
    found = sh.read_file(reference_data / "regions" / "c600v.quat")
    assert sh.analyze(found.points, found.point_weights, axes=True).design_strength == 11
