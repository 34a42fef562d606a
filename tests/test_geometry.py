import numpy as np
import pytest
from scipy.integrate import quad

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import cap_fraction, cap_overlap
from spherehu.numerics.harmonics import harmonic_count, legendre, multiplicity, real_harmonics
from tests.naive import OCTAHEDRON

ENTRY_POINTS = [
    sh.structure_factor,
    sh.cap_variance,
    sh.local_order,
    sh.analyze,
    sh.relax,
    sh.energy,
    sh.discrepancy,
    sh.pair_distribution,
    sh.cap_counts,
]


@pytest.mark.parametrize("function", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[1, 0, 0], [np.nan, 0, 1]], "NaN"),
        ([[1, 0, 0], [0, 0, 0]], "zero vector"),
        (np.ones((5, 2)), "shape"),
        (np.ones(3), "shape"),
        (sh.generate("spiral", 40).T, "transpose"),
        (sh.generate("spiral", 6).T, "transpose"),
        ([[0, 0, 1]], "too few"),
        (np.empty((0, 3)), "too few"),
        ([[1, 0, 0], [1, 0]], "rectangular"),
        (np.column_stack([OCTAHEDRON, np.full(6, 0.1)]), "weight"),
        (1j * OCTAHEDRON, "real"),
    ],
)
def test_bad_points_are_refused(function, points, cause):
    with pytest.raises(ValueError, match=cause):
        function(points)


@pytest.mark.parametrize("function", ENTRY_POINTS)
def test_no_function_changes_its_input(function):
    points = 3 * sh.generate("uniform", 40)
    before = points.copy()
    function(points)
    np.testing.assert_array_equal(points, before)


@pytest.mark.parametrize("scale", [1e-200, 6371.0, 1e200])
def test_any_radius_gives_the_same_result(scale):
    np.testing.assert_allclose(
        sh.structure_factor(scale * OCTAHEDRON, 4), [6, 0, 0, 0, 3.5], atol=1e-12
    )


def test_unequal_lengths_are_directions_with_a_warning():
    with pytest.warns(SpherehuWarning, match="directions"):
        assert sh.structure_factor(OCTAHEDRON * np.arange(1, 7)[:, None], 4)[4] == pytest.approx(
            3.5
        )


@pytest.mark.parametrize(
    ("theta", "cause"), [([10, 45], "degrees"), (-0.1, r"\[0, π\]"), ([], "shape"), (np.nan, "NaN")]
)
def test_bad_angles_are_refused(theta, cause):
    with pytest.raises(ValueError, match=cause):
        sh.cap_variance(OCTAHEDRON, theta)


def test_limits_and_memory_are_checked_before_allocating(monkeypatch):
    with pytest.raises(ValueError, match="at most 20,000"):
        sh.structure_factor(OCTAHEDRON, 10**6)
    with pytest.raises(ValueError, match="at most 20,000,000"):
        sh.generate("uniform", 10**12)
    monkeypatch.setattr("spherehu.limits.available_memory", lambda: 10**9)
    with pytest.raises(ValueError, match="GB of memory"):
        sh.structure_factor(OCTAHEDRON, 20_000, method="harmonics")


@pytest.mark.parametrize("dim", [2, 3, 4, 7, 16])
@pytest.mark.parametrize("theta", [1e-5, 0.02, 0.5, 1.3, np.pi / 2])
def test_overlap_is_braucharts_integral(dim, theta):
    def integrand(v):
        return (np.sin(theta - v) * np.sin(theta + v) / np.cos(v) ** 2) ** ((dim - 1) / 2) / np.pi

    half = theta * np.array([0, 0.3, 0.9])
    expected = [quad(integrand, v, theta, epsabs=0, epsrel=1e-11)[0] for v in half]
    found = cap_overlap(np.sin(half), np.cos(half), theta, dim)
    np.testing.assert_allclose(found, expected, atol=1e-9 * expected[0], rtol=0)
    assert found[0] == pytest.approx(cap_fraction(theta, dim), rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_harmonics_obey_the_addition_theorem(dim):
    points = sh.generate("uniform", 9, dim=dim)
    basis = real_harmonics(points, 6)
    kernel = sum(
        multiplicity(ell, dim) * p
        for ell, p in zip(range(7), legendre(points @ points.T, dim), strict=False)
    )
    assert len(basis) == harmonic_count(6, dim)
    np.testing.assert_allclose(basis.T @ basis, kernel, atol=1e-10)
