"""Accuracy at sizes that take minutes. Each test prints the figure that the docs quote."""

import numpy as np
import pytest
from scipy.special import sph_harm_y

import spherehu as sh
from spherehu.numerics.geometry import cap_overlap, default_angles, to_angles
from tests.families import drawn_set

pytestmark = pytest.mark.validate

THETA = default_angles()[[0, 9, 30, 62, 63]]


def summed_over_pairs(points, theta):
    """The closed form for every pair, with each row's uniform background taken off first."""
    share, total = np.sin(theta / 2) ** 2, np.zeros(len(theta))
    for point in points:
        near, far = (np.linalg.norm(points + sign * point, axis=1)[:, None] / 2 for sign in (-1, 1))
        total += (cap_overlap(near, far, theta, 2) - share**2).sum(axis=0)
    return total


@pytest.mark.parametrize(
    ("name", "n"),
    [("fibonacci", 20_000), ("healpix", 19_200), ("icosahedral", 20_282), ("icosahedral", 1922)],
)
def test_pairs(name, n):
    points = sh.generate(name, n)
    found = sh.cap_variance(points)
    error = abs(found.sel(theta=THETA) - summed_over_pairs(points, THETA)).max() / found.max()
    print(f"\n{name}, N = {n}: error {float(error):.1e} of the maximum")
    assert error < 1e-5


@pytest.mark.parametrize(
    ("name", "n"), [("fibonacci", 10**6), ("healpix", 12 * 289**2), ("jittered", 10**6)]
)
def test_a_million_points(name, n):
    """The reference is the same series taken twice as far."""
    points = sh.generate(name, n)
    found, reference = sh.cap_variance(points), sh.cap_variance(points, lmax=12_000)
    error = abs(found - reference).max() / reference.max()
    print(
        f"\n{name}: error {float(error):.1e}, estimated"
        f" {float(found.error.max() / found.max()):.1e}"
    )
    assert error < 0.02


def test_the_spectrum_of_a_million_points():
    points = sh.generate("uniform", 10**6)
    found, angles = sh.structure_factor(points, 2000), to_angles(points).T
    for ell in (1, 2, 30):
        power = sum(
            (1 + (m > 0)) * abs(sph_harm_y(ell, m, *angles).sum()) ** 2 for m in range(ell + 1)
        )
        assert found[ell].item() == pytest.approx(
            4 * np.pi * power / (2 * ell + 1) / 10**6, abs=1e-9
        )


def test_a_large_stealthy_set():
    assert sh.structure_factor(sh.generate("stealthy", 10**5, gap=200), 200)[1:].max() < 1e-18


@pytest.mark.parametrize("method", ["spectrum", "histogram"])
def test_tolerances_are_met(method):
    shares = []
    for seed in range(1000, 1160):
        points, theta = drawn_set(seed, *((400, 1500) if method == "spectrum" else (2000, 30_000)))
        tolerance = 10 ** np.random.default_rng(seed).uniform(-3.3, -1.5)
        exact = sh.cap_variance(points, theta, method="pairs")
        found = sh.cap_variance(points, theta, method=method, tolerance=tolerance)
        error = abs(found - exact).max()
        shares.append([error / exact.max() / tolerance, error / found.error.max()])
    print(f"\nerror over tolerance, and over its estimate: median {np.median(shares, axis=0)}")
    print(f"largest {np.max(shares, axis=0)}; above 1 in {(np.array(shares) > 1).sum(axis=0)}")
    assert (np.array(shares) > 1).mean(axis=0).max() <= 0.02
