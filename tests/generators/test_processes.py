import math

import numpy as np
import pytest
from scipy.integrate import quad

import spherehu as sh
from spherehu.generators.jittered import partition
from spherehu.generators.polynomial_zeros import kostlan_coefficients, zeros_on_sphere
from spherehu.numerics.harmonics import cap_window

THETA = np.array([0.4, 0.9, np.pi / 2, 2.5])
PROCESSES = [
    ("uniform", 20, 2),
    ("uniform", 20, 3),
    ("spherical_ensemble", 25, 2),
    ("spherical_ensemble", 90, 2),
    ("harmonic_ensemble", 25, 2),
    ("harmonic_ensemble", 30, 3),
    ("jittered", 25, 2),
    ("jittered", 30, 3),
]


def largest_z(stack, name, dim):
    n, scores = stack.shape[1], []
    for measured, expected in (
        (sh.structure_factor(stack, 12)[:, 1:], sh.theory.structure_factor(name, n, 12, dim=dim)),
        (sh.cap_variance(stack, THETA), sh.theory.cap_variance(name, n, THETA, dim=dim)),
    ):
        error = measured.std("sample", ddof=1) / len(stack) ** 0.5
        scores.append(abs((measured.mean("sample") - expected) / error).max())
    return max(scores)


@pytest.mark.chaotic
@pytest.mark.parametrize(("name", "n", "dim"), PROCESSES)
def test_means_agree_with_their_own_theory_and_with_no_other(name, n, dim):
    """The largest of 16 scores passes 5 by chance in a few runs of 10⁵."""
    stack = sh.generate(name, n, samples=1000, **({} if dim == 2 else {"dim": dim}))
    assert largest_z(stack, name, dim) < 5
    for other in {"uniform", "jittered", "spherical_ensemble" if dim == 2 else "uniform"} - {name}:
        assert largest_z(stack, other, dim) > 8


def test_the_spherical_ensemble_is_that_of_random_matrices():
    a, b = np.random.default_rng(0).standard_normal((2, 500, 12, 24)).view(complex)
    z = np.linalg.eigvals(np.linalg.solve(a, b))
    stack = (
        np.stack([2 * z.real, 2 * z.imag, abs(z) ** 2 - 1], axis=-1) / (abs(z) ** 2 + 1)[..., None]
    )
    assert largest_z(stack, "spherical_ensemble", 2) < 4


@pytest.mark.parametrize("n", [2, 50, 10_000])
def test_spherical_variance_is_braucharts_remark(n):
    def remark(theta):
        integral = quad(
            lambda v: (1 - v * v) ** 0.5 * (1 - (v * np.sin(theta)) ** 2) ** (n - 1),
            0,
            1,
            points=[min(0.5, 6 / n**0.5)],
            epsabs=1e-13,
        )
        return n * np.sin(theta) ** 2 / np.pi * integral[0]

    np.testing.assert_allclose(
        sh.theory.cap_variance("spherical_ensemble", n, THETA),
        [remark(t) for t in THETA],
        rtol=1e-8,
    )


@pytest.mark.parametrize(
    ("name", "n", "dim"),
    [("spherical_ensemble", 40, 2), ("harmonic_ensemble", 49, 2), ("harmonic_ensemble", 55, 3)],
)
def test_theory_of_the_variance_follows_from_that_of_the_spectrum(name, n, dim):
    excess = sh.theory.structure_factor(name, n, 60, dim=dim).values - 1
    series = sum(s * g for s, g in list(zip(excess, cap_window(THETA, dim), strict=False))[1:])
    expected = n * series + sh.theory.cap_variance("uniform", n, THETA, dim=dim)
    np.testing.assert_allclose(sh.theory.cap_variance(name, n, THETA, dim=dim), expected, rtol=1e-9)


def test_asymptotic_forms():
    def both(name, n):
        return (
            f(name, n, 1.0).item() / n**0.5
            for f in (sh.theory.cap_variance, sh.theory.asymptotic_cap_variance)
        )

    for name in ("spherical_ensemble", "jittered"):
        exact, leading = both(name, 5000)
        assert leading == pytest.approx(exact, rel=1e-3)
    # What the logarithm leaves of the harmonic ensemble no longer grows.
    assert np.subtract(*both("harmonic_ensemble", 400)) == pytest.approx(
        np.subtract(*both("harmonic_ensemble", 10_000)), rel=2e-3
    )
    assert sh.fit_ab(sh.theory.cap_variance("spherical_ensemble", 10**6)).B.item() == pytest.approx(
        2 * (3 / np.pi) ** 0.5, rel=1e-4
    )


def test_theory_refuses_what_does_not_exist():
    with pytest.raises(ValueError, match="only for dim = 2"):
        sh.theory.structure_factor("spherical_ensemble", 10, dim=3)
    with pytest.raises(ValueError, match="16 or 25"):
        sh.theory.cap_variance("harmonic_ensemble", 20)


@pytest.mark.parametrize(("n", "dim"), [(2, 2), (3, 2), (101, 2), (77, 3), (40, 4)])
def test_cells_of_the_partition_have_equal_area(n, dim):
    np.testing.assert_allclose(np.diff(partition(n, dim)).prod(axis=1), 1 / n, rtol=1e-6)


def test_zeros_match_the_companion_matrix_where_that_is_accurate():
    coefficients = kostlan_coefficients(25, np.random.default_rng(0))
    x, y, z = zeros_on_sphere(coefficients).T
    np.testing.assert_allclose(
        np.sort_complex((x + 1j * y) / (1 - z)),
        np.sort_complex(np.roots(coefficients[::-1])),
        atol=1e-9,
    )


@pytest.mark.parametrize(("n", "samples"), [(10, 1000), (1000, 20)])
def test_zeros_have_their_exact_mean_logarithmic_energy(n, samples):
    """The expectation is that of Armentano, Beltrán and Shub (2011)."""
    energies = [
        sh.energy(points, "log") for points in sh.generate("polynomial_zeros", n, samples=samples)
    ]
    expected = -(n * (n - 1) * math.log(4 / math.e) + n * math.log(n)) / 4
    assert abs(np.mean(energies) - expected) < 4 * np.std(energies) / samples**0.5
