"""Measures inside a region, against closed forms, naive versions and TreeCorr."""

import numpy as np
import pytest
import treecorr
import xarray as xr

import spherehu as sh
from spherehu.numerics.geometry import random_points, to_angles
from tests.families import lattice, noisy, shaken
from tests.specimens import on_spheroid, turned, with_gradient

NORTH = "cap:0,90,90"
RNG = np.random.default_rng
SPIRAL = turned(RNG(0), lattice(2000))


def test_a_spiral_leaks_little():
    spectrum = sh.structure_factor(SPIRAL, 40, region=NORTH)
    assert spectrum[1:4].isnull().all()
    assert abs(spectrum[4:]).max(skipna=False) < 1e-3
    assert sh.structure_factor(SPIRAL[SPIRAL[:, 2] > 0], 40)[1:].min() > 1e-3  # with a sharp edge
    assert sh.mode_spectrum(SPIRAL, region=NORTH).mode_spectrum[:50].max() < 1e-4


def test_points_outside_do_not_count():
    others = np.vstack([SPIRAL[SPIRAL[:, 2] > 0], -abs(random_points(99, RNG(0)))])
    for measure in (sh.structure_factor, sh.cap_variance, sh.mode_spectrum):
        xr.testing.assert_identical(measure(SPIRAL, region=NORTH), measure(others, region=NORTH))


@pytest.mark.parametrize("whole", ["cap:10,20,180", ["lat:-90,0", "lat:0,90"], np.ones(12), "auto"])
def test_the_whole_sphere_changes_nothing(whole):
    points = sh.generate("mitchell", 200)
    for measure in (sh.analyze, sh.structure_factor, sh.cap_variance, sh.local_order):
        xr.testing.assert_identical(measure(points, region=whole), measure(points))


def test_means_are_those_of_the_spherical_ensemble():
    stack, theta = sh.generate("spherical_ensemble", 120, samples=300), [0.2, 0.5, 0.8, 1.5]
    spectrum = sh.structure_factor(stack, 30, region=NORTH).sel(ell=slice(1, None))
    variance = sh.cap_variance(stack, theta, region=NORTH, caps=1000)
    assert variance.sel(theta=1.5).isnull().all()
    for found, exact in (
        (spectrum, sh.theory.structure_factor("spherical_ensemble", 120, 30)),
        (variance, sh.theory.cap_variance("spherical_ensemble", 120, theta)),
    ):
        ratios = (found / exact).dropna(exact.dims[0])
        assert (abs(ratios.mean("sample") - 1) < 0.03 + 4 * ratios.std("sample") / 300**0.5).all()
        assert ratios.mean() == pytest.approx(1, abs=0.03)


def test_what_the_fitted_density_takes_of_the_variance_is_given_back():
    """Without that, this would be 0.55."""
    variance = sh.cap_variance(
        sh.generate("uniform", 200, samples=1500), 0.9, region=NORTH, caps=300
    )
    assert variance.mean() / (50 * np.sin(0.9) ** 2) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("detrend", [6, 10])
def test_it_is_given_back_where_one_degree_has_many_modes(detrend):
    """A line through modes of a single degree would miss by a hundred times the variance."""
    stack = sh.generate("uniform", 2000, samples=40)
    found = sh.cap_variance(stack, 0.08, detrend=detrend, caps=2000)
    ratios = found / sh.theory.cap_variance("uniform", 2000, 0.08)
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    assert ratios.std() < 0.3


def test_the_errors_of_one_set_under_a_trend_are_the_scatter_between_sets():
    """Without the noise of what is given back, they would be half of it."""
    stack = sh.generate("uniform", 1000, samples=100)
    fits = sh.fit_ab(sh.cap_variance(stack, detrend=4, caps=3000))
    results = [sh.analyze(points, detrend=4) for points in stack[:4]]
    for name in "AB":
        stated = np.mean([result[f"{name}_err"] for result in results])
        assert stated / fits[name].std() == pytest.approx(1, abs=0.3)


def test_the_cap_variance_is_that_of_counts_in_caps_that_lie_inside():
    centres, theta = random_points(40_000, RNG(1)), np.array([0.1, 0.3, 0.6])
    naive = [
        ((centres[centres[:, 2] > np.sin(t)] @ SPIRAL.T > np.cos(t)).sum(axis=1)).var()
        for t in theta
    ]
    np.testing.assert_allclose(sh.cap_variance(SPIRAL, theta, region=NORTH), naive, rtol=0.06)


def test_a_and_b_are_those_of_the_whole_sphere():
    stack = np.array([shaken(RNG(seed), SPIRAL, 0.2) for seed in range(60)])
    inside = sh.cap_variance(stack, region=NORTH, caps=3000)
    found, whole = (
        sh.fit_ab(v).mean("sample") for v in (inside, sh.cap_variance(stack, inside.theta))
    )
    assert abs(found.A) < 0.005
    assert found.B.item() == pytest.approx(whole.B.item(), rel=0.06)


def test_the_modes_follow_a_known_spectrum_with_weights():
    rng = RNG(0)
    stack = np.array([shaken(rng, turned(rng, SPIRAL), 0.3) for _ in range(30)])
    found = sh.mode_spectrum(stack, rng.choice([1, 2], (30, 2000)), region=NORTH).mean("sample")
    k = np.sqrt(found.mode_degree * (found.mode_degree + 1) * 4 * np.pi / 2000)
    ratios = (found.mode_spectrum / noisy(1 - 1.5**2 / 2.5, 0.3)(k)).values[:600]
    np.testing.assert_allclose(ratios.reshape(4, -1).mean(axis=1), 1, atol=0.07)


def test_the_pair_distribution_is_that_of_treecorr():
    def catalogue(points):
        colatitude, longitude = to_angles(points[points[:, 2] > 0]).T
        units = {"ra_units": "rad", "dec_units": "rad"}
        return treecorr.Catalog(ra=longitude, dec=np.pi / 2 - colatitude, **units)

    def pairs(points):
        bins = {"min_sep": 0, "max_sep": 1.2, "nbins": 30, "bin_type": "Linear", "bin_slop": 0}
        counts = treecorr.NNCorrelation(**bins, num_threads=1)
        counts.process(catalogue(points))
        return counts.npairs / counts.tot

    points = sh.generate("mitchell", 1500, k=10)
    found = sh.pair_distribution(points, 50, region=NORTH)
    theirs = pairs(points) / pairs(random_points(16_000, RNG(0)))
    assert theirs[0] < 0.2
    np.testing.assert_allclose((found.pair_chord / found.uniform_chord)[:30], theirs, atol=0.025)
    assert np.isnan(found.pair_angle[-1])


def test_inner_cells_are_those_of_the_whole_set():
    points = shaken(RNG(0), SPIRAL, 0.2)
    inside = sh.local_order(points, region=NORTH)
    inner, whole = inside.isel(point=inside.inner.values), sh.local_order(points)
    assert 0.85 < inner.point.size / inside.point.size < 0.95
    for name in ("coordination", "cell_area", "psi6", "charge"):
        np.testing.assert_allclose(inner[name], whole[name].values[inner.point], atol=1e-9)
    assert inside.defects == np.count_nonzero(inner.charge)
    for name in ("peak_mean", "peak_spread", "area_spread", "psi6_mean"):
        assert inside[name].item() == pytest.approx(whole[name].item(), rel=0.06)


def test_a_trend_is_removed_from_every_measure():
    points = with_gradient(SPIRAL)
    assert sh.local_order(points).area_spread > 0.3
    assert sh.local_order(points, detrend=4).area_spread < 0.02
    pairs = sh.pair_distribution(points, 10, detrend=4)
    np.testing.assert_allclose(pairs.pair_cosine, 0.5, rtol=0.01)
    result = sh.analyze(points, detrend=4)
    assert (result.verdict, result.lowest_degree) == ("hyperuniform", 5)
    assert result.trend_ratio.item() == pytest.approx(3, rel=0.05)
    assert result.mode_degree[0].item() == pytest.approx(5, rel=0.01)
    assert (abs(result.A) < 0.005, abs(result.B - 0.9) < 0.06) == (True, True)
    assert "the trend of degree 4 hides S(ℓ) below ℓ = 5" in result.attrs["hidden"]


def test_on_a_round_ellipsoid_the_modes_are_the_harmonics():
    """Over seeds, the mesh leaves the worst degree's power 1 to 2.3 % off."""
    points = sh.generate("mitchell", 800)
    found = sh.mode_spectrum(3 * points + [1, 2, 3], surface="ellipsoid")
    ell = np.arange(1, 13)
    degrees, powers = (
        np.add.reduceat(found[k].values[:168], ell**2 - 1) / (2 * ell + 1)
        for k in ("mode_degree", "mode_spectrum")
    )
    np.testing.assert_allclose(degrees, ell, rtol=0.02)
    np.testing.assert_allclose(powers, sh.structure_factor(points, 12)[1:], rtol=0.04)


def test_a_spheroid_is_fitted_and_judged():
    points = turned(RNG(0), 40 * on_spheroid(lattice(1000), 2.5)) + np.array([5, 6, 7])
    result = sh.analyze(points, surface="ellipsoid")
    np.testing.assert_allclose([result.semiaxes, result.centre], [[40, 40, 100], [5, 6, 7]])
    assert result.verdict == "hyperuniform"
    assert result.mode_spectrum[:20].mean() < 1e-5
    assert "cap_variance" not in result
    assert "exist only on the sphere" in result.attrs["hidden"][0]


def test_an_open_mesh_has_the_modes_of_a_clamped_plate():
    """The second mode of a disc is (J₁(kr)/J₁(k) − I₁(kr)/I₁(k)) cos φ, with k = 4.611."""
    from scipy.spatial import Delaunay
    from scipy.special import i1, j1

    radii, turns = np.sqrt(np.linspace(0, 0.95, 1500)), 2.39996 * np.arange(1500)
    flat = np.append(radii * np.exp(1j * turns), np.exp(2j * np.pi * np.arange(140) / 140))
    disc = np.column_stack([flat.real, flat.imag, 0 * flat.real])
    grid = np.pad(np.indices((45, 45)).reshape(2, -1).T / 18 - 1.21, ((0, 0), (0, 1)))
    found = sh.mode_spectrum(grid, surface=(disc, Delaunay(disc[:, :2]).simplices))
    assert found.points_seen == pytest.approx((np.linalg.norm(grid, axis=1) < 1).sum(), abs=2)
    r = np.linspace(1e-6, 1, 5000)
    shape = j1(4.611 * r) / j1(4.611) - i1(4.611 * r) / i1(4.611)
    steepness = ((np.gradient(shape, r) ** 2 + (shape / r) ** 2) @ r) / (shape**2 @ r)
    degree = found.mode_degree.values[0]
    assert 4 * degree * (degree + 1) == pytest.approx(steepness, rel=0.01)
    assert sh.verdict(found).verdict == "hyperuniform"


@pytest.mark.slow
def test_waves_across_the_holes_of_a_ragged_mask_are_unbiased():
    rng = RNG(0)
    mask = rng.random(12 * 24**2) > 0.08
    stack = np.array([rng.permutation(turned(rng, lattice(1200)))[:1080] for _ in range(60)])
    found = sh.mode_spectrum(stack, region=mask)
    means = found.mean("sample")
    assert means.bridge_floor.mean() > 0.04
    assert (means.bridge_spectrum - means.bridge_floor).mean() == pytest.approx(0.1, abs=0.015)
    assert (means.mode_spectrum - means.mode_floor)[:200].mean() == pytest.approx(0.1, abs=0.01)
    result = sh.verdict(found)
    assert 0.01 < result.S0_low < 0.1 < result.S0_high
