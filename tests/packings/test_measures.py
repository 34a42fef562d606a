import itertools

import numpy as np
import pytest
from scipy.integrate import quad

from spherehu import packings
from spherehu.packings import Packing, theory
from spherehu.packings.generators.start import separated
from spherehu.packings.packing import ball_volume

R = np.array([0.03, 0.4, 0.999, 1.0, 1.3, 1.7])
CUBIC = separated(250, 0.45, np.random.default_rng(0))
# Stretched and sheared, in another unit, and with centres outside the cell.
_SHEAR = np.array([[1.15, 0, 0], [0.3, 1.2, 0], [-0.2, 0.25, 1.25]])
SKEWED = Packing(3 * (CUBIC.centres - 9) @ _SHEAR, 3 * CUBIC.cell @ _SHEAR, 3 * 0.95)
FCC, PRIMITIVE = packings.generate("fcc", 500), packings.generate("fcc", repeats=9, primitive=True)


def distances(packing):
    """From every centre to every other and to all their copies, by brute force."""
    centres = packing.fractions @ packing.lattice
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ packing.lattice
    lengths = np.linalg.norm(centres[:, None, None] - centres[:, None] - shifts, axis=-1)
    return lengths[lengths > 0]


@pytest.mark.chaotic
@pytest.mark.parametrize("packing", [CUBIC, SKEWED])
def test_correlations_are_the_sums_of_appendix_a(packing):
    rho, r = distances(packing)[:, None], R
    rho = rho[rho[:, 0] < 3]
    t = np.minimum(abs(r - rho), 1)
    p = ((1 - t) ** 3 * (t**2 + 3 * t + 1) / (20 * rho * r)).sum(axis=0) / packing.n
    q = ((1 - t) ** 2 * (t + 0.5) / (12 * rho * r)).sum(axis=0) / packing.n
    a = ((1 - t) / (4 * rho * r)).sum(axis=0) / packing.n
    found, phi, own = packings.correlations(packing, r), packing.phi, r < 1
    np.testing.assert_allclose(found.s2, phi * (own * (1 - r) ** 2 * (r + 2) / 2 + p), rtol=1e-11)
    np.testing.assert_allclose(found.f_sv, 6 * phi * (1 - own * (1 - r) / 2 - q), rtol=1e-11)
    np.testing.assert_allclose(found.f_ss, 6 * phi * (own / (2 * r) + a), rtol=1e-11)


@pytest.mark.chaotic
def test_sampling_confirms_the_exact_formulas():
    """With so many probes, the tightest bound, that of h_ss, is five standard errors."""
    r = [0.2, 0.7, 1.4]
    exact = packings.correlations(SKEWED, r)
    sampled = packings.canonical_functions(SKEWED, r, probes=1_200_000)
    np.testing.assert_allclose([1 - sampled.h_v, sampled.h_s], [exact.phi, exact.s], rtol=5e-3)
    np.testing.assert_allclose(sampled.h_vv + 1 - 2 * sampled.h_v, exact.s2, atol=3e-3)
    np.testing.assert_allclose(sampled.h_sv, exact.f_sv, rtol=0.01)
    np.testing.assert_allclose(sampled.h_ss, exact.f_ss, rtol=0.05)


def test_limits_at_zero():
    found = packings.correlations(FCC, [0]).isel(r=0)
    assert (found.s2, found.f_sv, found.f_ss) == (FCC.phi, 3 * FCC.phi, np.inf)


def test_contact_parts_are_those_of_appendix_b():
    r = np.array([0.3, 0.8, 1.2, 1.9])
    found, scale, near = packings.correlations(FCC, r), 12 * FCC.density * np.pi, r < 1
    np.testing.assert_allclose([found.contact_number, found.contact_number_sv], 12, rtol=1e-5)
    np.testing.assert_allclose(
        found.f_ss_contact, scale / 4 * np.where(near, 1, (2 - r) / r), rtol=1e-7
    )
    b7 = np.where(near, (3 * r - 2 * r**2) / 6, (2 * r**3 - 9 * r**2 + 12 * r - 4) / (6 * r))
    b8 = np.where(
        near, r**2 * (r**2 - 5 * r + 5), -(r**4) + 5 * r**3 - 5 * r**2 - 10 * r + 20 - 8 / r
    )
    np.testing.assert_allclose(found.f_sv_contact, scale / 4 * b7, rtol=1e-7)
    np.testing.assert_allclose(found.s2_contact, scale / 120 * b8, rtol=1e-7)


def test_overlapping_spheres_follow_their_closed_forms():
    spheres, r = packings.generate("overlapping", 100_000, phi=0.4), [0.3, 0.8, 1.5]
    exact, sampled = (
        theory.overlapping_correlations(0.4, r),
        packings.canonical_functions(spheres, r, probes=200_000),
    )
    np.testing.assert_allclose(sampled.h_vv + 1 - 2 * sampled.h_v, exact.s2, atol=4e-3)
    np.testing.assert_allclose(sampled.h_sv, exact.f_sv, rtol=0.02)
    np.testing.assert_allclose(sampled.h_ss, exact.f_ss, rtol=0.05)
    np.testing.assert_allclose(
        packings.exclusion_probability(spheres, [0.4, 0.7]),
        theory.overlapping_exclusion(0.4, np.array([0.4, 0.7])),
        atol=3e-3,
    )
    larger = packings.canonical_functions(spheres, [2.5], b1=0.2, b2=-0.1)
    assert larger.h_vv.item() == pytest.approx(0.6 ** (1.4**3 + 0.8**3), abs=5e-3)
    mean = quad(lambda d: theory.overlapping_exclusion(0.4, d + 0.5) / 0.6, 0, 3)[0]
    assert packings.pore_sizes(spheres).pore_mean.item() == pytest.approx(mean, abs=2e-3)


@pytest.mark.chaotic
def test_structure_factor_is_the_direct_sum_on_every_vector():
    found = packings.spectral_density(SKEWED, 5)
    indices = np.array(list(itertools.product(range(-12, 13), repeat=3)))
    lengths = np.linalg.norm(indices @ np.linalg.inv(SKEWED.lattice).T * 2 * np.pi, axis=1)
    np.testing.assert_allclose(found.k, np.sort(lengths[lengths <= 5])[1:])
    phases = np.exp(
        2j * np.pi * np.column_stack([found.h1, found.h2, found.h3]) @ SKEWED.fractions.T
    )
    np.testing.assert_allclose(
        found.structure_factor, abs(phases.sum(axis=1)) ** 2 / 250, atol=1e-8
    )
    binned = packings.spectral_density(SKEWED, 5, k_step=0.5)
    assert (binned.chi * binned.modes).sum().item() == pytest.approx(found.chi.sum().item())


@pytest.mark.chaotic
def test_both_routes_give_one_spectral_density():
    """In one liquid they differ by up to 1.4 % on average, and scatter about that by 1.7 %."""
    liquids = [
        packings.generate("hard_sphere_liquid", 3000, phi=0.3, equilibration=10, seed=seed)
        for seed in range(4)
    ]
    direct, transformed = (
        sum(packings.spectral_density(p, 7.5, k_step=0.5, method=m).chi[7:-1] for p in liquids)
        for m in ("direct", "autocovariance")
    )
    np.testing.assert_allclose(direct, transformed, rtol=0.05)


@pytest.mark.chaotic
def test_pair_correlation_counts_pairs():
    edges = np.arange(0.9, 2.6, 0.2)
    expected = np.histogram(distances(SKEWED), edges)[0] / (
        250 * SKEWED.density * np.diff(ball_volume(edges))
    )
    np.testing.assert_allclose(packings.pair_correlation(SKEWED, edges[:-1] + 0.1), expected)


@pytest.mark.chaotic
def test_number_variance_by_pairs_counts_and_throws():
    r = [0.4, 1.1, 2.2]
    exact, shares = (
        packings.number_variance(SKEWED, r),
        packings.number_distribution(SKEWED, r, throws=50_000),
    )
    mean = SKEWED.density * ball_volume(r)
    squares = (shares["count"].values - mean[:, None]) ** 2
    second, fourth = ((shares.number_distribution.values * squares**p).sum(axis=1) for p in (1, 2))
    assert (abs(second - exact) < 4.5 * np.sqrt((fourth - second**2) / 50_000)).all()
    thrown = [
        packings.number_variance(SKEWED, r, method="throws", seed=seed) for seed in range(300)
    ]
    np.testing.assert_allclose(np.mean(thrown, axis=0), exact, rtol=0.08)
    assert shares.gaussian_distance[2] < 0.04 < shares.gaussian_distance[0]


def test_growth_fit_recovers_its_coefficients():
    variance = packings.number_variance(CUBIC, np.linspace(1, 3, 9))
    fit = packings.fit_number_variance(
        variance.copy(data=0.9 * variance.r**2 + 0.1 * variance.r**3)
    )
    np.testing.assert_allclose([fit.b2, fit.b3], [0.9, 0.1])


def test_fcc_is_the_same_in_a_primitive_and_a_cubic_cell():
    for measure, tolerance in (
        (lambda p: packings.correlations(p, R).to_dataarray(), 1e-7),
        (lambda p: packings.number_variance(p, R), 1e-9),
        (lambda p: packings.exclusion_probability(p, [0.3, 0.55, 0.65]), 1e-3),
    ):
        np.testing.assert_allclose(measure(PRIMITIVE), measure(FCC), atol=tolerance)
    for packing in (FCC, PRIMITIVE, packings.generate("fcc", 1, primitive=True)):
        spectrum, order = packings.structure_factor(packing, 9), packings.jamming(packing)
        peaks = spectrum.where(spectrum.structure_factor > 0.5, drop=True)
        np.testing.assert_allclose(peaks.k, [np.pi * 6**0.5] * 8 + [np.pi * 8**0.5] * 6)
        np.testing.assert_allclose(peaks.structure_factor, packing.n)
        np.testing.assert_allclose(
            [order.backbone_contacts, order.q6, packings.covering_radius(packing)],
            [12, 0.574524, 0.5**0.5],
            rtol=1e-6,
        )


def test_bcc_has_its_covering_radius_and_quantizer_error():
    """The latter is 19/(192 · 2^(1/3)) (Conway and Sloane)."""
    bcc = packings.generate("bcc", 16)
    assert packings.covering_radius(bcc).item() == pytest.approx((5 / 3) ** 0.5 / 2)
    assert packings.pore_sizes(bcc).quantizer_error_scaled.item() == pytest.approx(
        19 / (192 * 2 ** (1 / 3)), rel=2e-4
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: packings.correlations(CUBIC, [2.4]), "beyond the valid range"),
        (lambda: packings.number_variance(CUBIC, [3.5]), "beyond the valid range"),
        (lambda: packings.correlations(CUBIC, [-1]), "negative"),
        (lambda: packings.correlations(Packing(CUBIC.centres, CUBIC.cell, 1.05), [1]), "overlap"),
        (lambda: packings.spectral_density(packings.generate("overlapping", 99), 5), "overlap"),
        (lambda: packings.spectral_density(CUBIC, 1e5), "memory"),
        (lambda: Packing(CUBIC.centres[:3], 9, [1, 2]), "one number, or 3 of them"),
        (lambda: Packing(CUBIC.centres, None, 1), "box is missing"),
        (lambda: Packing(CUBIC.centres, np.ones((3, 3)), 1), "no volume"),
        (lambda: Packing(CUBIC.centres, 9, 0), "above 0"),
        (lambda: packings.correlations(CUBIC.centres, [1]), "expected a Packing"),
        (lambda: packings.generate("fcc", 100), "32 or 108"),
    ],
)
def test_bad_input_gives_no_curve(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
