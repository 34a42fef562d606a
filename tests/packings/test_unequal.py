"""Unequal spheres, against sampling and sums that share no code with the measures."""

import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree

import spherehu as sh
from spherehu import packings
from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import random_points
from spherehu.packings import Packing, theory
from spherehu.packings.generators.sizes import diameters
from spherehu.packings.generators.start import separated
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source

pytestmark = pytest.mark.chaotic

SHIFTS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def skewed(sizes):
    """Sheared, in another unit, and with centres outside the cell."""
    cubic = separated(len(sizes), 0.5, np.random.default_rng(1), sizes)
    shear = 3 * np.array([[1.05, 0, 0], [0.15, 1.05, 0], [-0.1, 0.12, 1.1]])
    loose = Packing((cubic.centres - 9) @ shear, cubic.cell @ shear, sizes)
    return Packing(loose.centres, loose.cell, sizes * loose.tightest)


@pytest.fixture(scope="module", params=["binary", "continuous"])
def mixture(request):
    keys = (2.5, 0.2, 0) if request.param == "binary" else (1, 0.5, 0.25)
    return skewed(diameters(400, *keys, "uniform"))


def copies(packing):
    centres = packing.fractions @ packing.lattice + (SHIFTS @ packing.lattice)[:, None]
    return centres.reshape(-1, 3), np.tile(packing.radii, 27)


def clearance(packing, places):
    """From the nearest surface, among more centres than could matter."""
    centres, radii = copies(packing)
    wrapped = places @ np.linalg.inv(packing.lattice) % 1 @ packing.lattice
    distances, rows = KDTree(centres).query(wrapped, 16)
    return (distances - radii[rows]).min(axis=1)


def anywhere(packing, count, rng):
    return rng.random((count, 3)) @ packing.lattice


def on_surfaces(packing, count, rng):
    """Random points of the surfaces, and the spheres that they lie on."""
    owners = rng.choice(packing.n, count, p=packing.radii**2 / (packing.radii**2).sum())
    centres = packing.fractions[owners] @ packing.lattice
    return centres + packing.radii[owners, None] * random_points(count, rng), owners


def agrees(exact, sampled):
    return abs(float(exact) - sampled.mean()) < 4.5 * sampled.std() / len(sampled) ** 0.5


@pytest.mark.parametrize("r", [0.15, 0.8, 1.5])
def test_correlations_match_direct_sampling(mixture, r):
    rng, exact = np.random.default_rng(2), packings.correlations(mixture, [r]).isel(r=0)
    first, steps = anywhere(mixture, 60_000, rng), r * random_points(60_000, rng)
    is_inside = clearance(mixture, first) < 0
    assert agrees(exact.phi, is_inside)
    assert agrees(exact.s2, is_inside & (clearance(mixture, first + steps) < 0))
    starts = on_surfaces(mixture, 60_000, rng)[0]
    assert agrees(exact.f_sv / exact.s, clearance(mixture, starts + steps) > 0)
    # A sphere of radius a at the distance d has the area 2πar/d for each length of r.
    centres, radii = copies(mixture)
    near = KDTree(starts[:10_000]).sparse_distance_matrix(
        KDTree(centres), r + radii.max(), output_type="ndarray"
    )
    a, d = radii[near["j"]], near["v"]
    assert agrees(exact.f_ss / exact.s, np.bincount(near["i"], (abs(d - r) < a) * a / (2 * r * d)))


@pytest.mark.parametrize("window", [0.3, 1.1, 2.4])
def test_variances_match_windows_thrown_at_random(mixture, window):
    centres, radii = copies(mixture)
    near = KDTree(anywhere(mixture, 20_000, np.random.default_rng(3))).sparse_distance_matrix(
        KDTree(centres), window + radii.max(), output_type="ndarray"
    )
    a, d = radii[near["j"]], near["v"]
    # The heights of the sphere's cap within the window, and of the window's within the sphere.
    own = np.clip((window**2 - (d - a) ** 2) / (2 * d), 0, 2 * a)
    other = np.clip((a**2 - (d - window) ** 2) / (2 * d), 0, 2 * window)
    lenses = np.pi / 3 * (own**2 * (3 * a - own) + other**2 * (3 * window - other))
    for function, parts, mean in (
        (packings.volume_fraction_variance, lenses, mixture.phi),
        (packings.surface_variance, 2 * np.pi * a * own, mixture.surface),
    ):
        shares = np.bincount(near["i"], parts, 20_000) / (4 * np.pi / 3 * window**3)
        assert agrees(mean, shares)
        assert agrees(function(mixture, [window]).item(), (shares - mean) ** 2)


def test_spectral_densities_are_the_direct_sums(mixture):
    found = packings.spectral_density(mixture, 9).isel(k=slice(None, None, 37))
    waves = np.exp(
        2j * np.pi * np.column_stack([found.h1, found.h2, found.h3]) @ mixture.fractions.T
    )
    k, a = found.k.values[:, None], mixture.radii
    solid = 4 * np.pi * (np.sin(k * a) - k * a * np.cos(k * a)) / k**3
    volume = mixture.n / mixture.density
    for name, form, norm in (
        ("structure_factor", 1, mixture.n),
        ("chi", solid, volume),
        ("chi_surface", 4 * np.pi * a * np.sin(k * a) / k, volume),
        ("chi_scaled", solid, (solid**2).sum(axis=1)),
    ):
        expected = abs((form * waves).sum(axis=1)) ** 2 / norm
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=1e-8)


def test_pores_and_test_particles_match_direct_sampling(mixture):
    gaps = clearance(mixture, anywhere(mixture, 60_000, np.random.default_rng(4)))
    found = packings.pore_sizes(mixture, [0.05, 0.2])
    assert agrees(found.pore_mean, gaps[gaps > 0])
    assert agrees(found.pore_tail[1], gaps[gaps > 0] > 0.2)
    sampled = packings.canonical_functions(mixture, [1], b1=0.1, probes=300_000)
    assert agrees(sampled.h_v, gaps > 0.1)


def test_near_pairs_are_all_pairs(mixture):
    centres, radii = copies(mixture)
    own = slice(13 * mixture.n, 14 * mixture.n)
    ratios = np.linalg.norm(centres[own, None] - centres, axis=2) / (radii[own, None] + radii)
    expected = np.sort(ratios[(ratios > 0) & (ratios < 1.4)])[::2]
    np.testing.assert_allclose(np.sort(mixture.near_pairs(1.4).ratios), expected)
    assert mixture.tightest == pytest.approx(expected[0])


def test_sizes_that_hardly_differ_give_the_values_of_equal_ones():
    equal = separated(300, 0.45, np.random.default_rng(0))
    assert Packing(equal.centres, equal.cell, np.ones(300)).diameter == 1
    almost = Packing(equal.centres, equal.cell, 1 + 2e-6 * (-1) ** np.arange(300))
    assert not almost.is_equal
    for measure in (
        lambda p: packings.correlations(p, [0.3, 0.9, 1.7])[["s2", "f_sv", "f_ss"]].to_dataarray(),
        lambda p: packings.spectral_density(p, 8, k_step=1)[["chi", "chi_surface"]].to_dataarray(),
        lambda p: packings.volume_fraction_variance(p, [0.4, 2]),
        lambda p: packings.pore_sizes(p, probes=20_000).pore_mean,
    ):
        np.testing.assert_allclose(measure(almost), measure(equal), rtol=1e-4)


def test_a_jammed_mixture_is_hyperuniform_only_in_its_volume():
    """One such packing has about 60 waves below kD = 1.5, whose mean scatters by a fifth."""
    packing = packings.generate("torquato_jiao", 500, start="quench", size_ratio=1.6)
    assert abs(packings.jamming(packing).excess_contacts) <= 1
    spectrum = packings.spectral_density(packing, 4)
    long, short = (spectrum.sel(k=(spectrum.k < 1.5) ^ side).mean() for side in (False, True))
    assert long.chi_scaled < min(0.02, short.chi_scaled / 3)
    assert long.structure_factor > 0.1
    found = packings.verdict(spectrum)
    assert found.S0_low < 0.01
    assert "S of the centres need not vanish" in found.reason.item()
    with pytest.raises(ValueError, match="needs a result of spectral_density"):
        packings.verdict(packings.structure_factor(packing, 4))


@pytest.mark.parametrize("sizes", [{"size_ratio": 3}, {"size_width": 0.45}])
def test_contacts_are_found_among_many_small_rattlers(sizes):
    """Noise lets a few near misses pass as contacts. A wrong gap is off by 7 % or more."""
    packing = packings.generate("torquato_jiao", 200, start="quench", **sizes)
    noise = np.random.default_rng(0).uniform(-1e-7, 1e-7, (200, 3))
    found = packings.jamming(Packing(packing.centres + noise, packing.cell, packing.diameter))
    assert found.rattlers > 20
    true = packings.jamming(packing)
    assert abs(true.excess_contacts) <= 1
    assert abs(found.contacts - true.contacts) <= 0.03 * true.contacts


def test_a_liquid_mixture_has_boubliks_pressure():
    keys = {"n": 600, "phi": 0.4, "size_ratio": 1.8}
    samples = draw(Source("hard_sphere_liquid", "box"), keys, 0, 0, 30)
    assert min(sample.value.tightest for sample in samples) > 1 - 1e-12
    expected = theory.carnahan_starling(0.4, samples[0].value.diameter)
    assert expected < 0.93 * theory.carnahan_starling(0.4)
    assert np.mean([s.reports["pressure"] for s in samples]) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("law", ["uniform", "lognormal"])
def test_continuous_sizes_have_the_width_that_was_asked_for(law):
    sizes = packings.generate("overlapping", 5000, size_width=0.2, size_law=law).diameter
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, 0.2), rel=2e-3)


def test_growing_spheres_of_many_sizes_jam_without_overlap():
    packing = packings.generate("lubachevsky_stillinger", 200, size_width=0.25)
    assert packing.tightest == pytest.approx(1, abs=1e-9)
    assert 0.625 < packing.phi < 0.69
    assert packing.diameter.std() == pytest.approx(0.25, rel=1e-3)


@pytest.mark.slow
def test_the_size_ratio_is_an_axis_of_a_sweep(tmp_path):
    sweep = {"generator": "hard_sphere_liquid", "n": 400, "phi": 0.4, "size_ratio": [1, 2]}
    sweep |= {"samples": 6, "probes": 5000}
    sweep["measures"] = ["jamming", "spectral_density", "correlations", "phase_variance", "pores"]
    found = sh.run_sweep({"sweeps": {"mix": sweep}}, tmp_path, cores=1)["mix"].squeeze("n")
    assert found.chi_scaled.notnull().any("k").values.tolist() == [False, True]
    assert (found.verdict != "hyperuniform").all()
    assert found.S0[1] < 0.6 * found.structure_factor[1].dropna("k")[:3].mean()
    assert (found.volume_fraction_variance.sel(window=2) > 0).all()
    assert "Variances of volume and surface" in (tmp_path / "report.html").read_text()


def test_soft_spheres_are_measured_with_a_note_of_what_that_costs():
    fcc = packings.generate("fcc", 256)
    soft = Packing(fcc.centres, fcc.cell, 1.008)
    with pytest.warns(SpherehuWarning, match="overlap by up to 0.79%") as caught:
        found = packings.analyze(soft)
    assert len(caught) == 1
    assert (found.backbone_contacts, found.widest_contact) == (12, 0)
    lens = np.pi * 0.008**2 * (2 * 1.008 + 1) / 12
    assert f"{6 * 2**0.5 * lens:.1e} of the volume twice" in found.attrs["warnings"][0]
