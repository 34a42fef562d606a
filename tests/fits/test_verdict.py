from collections import Counter

import numpy as np
import pytest
import xarray as xr

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.fits.one_cell import fit_all
from spherehu.measures.structure_factor import above_noise
from spherehu.numerics.geometry import from_angles, normalize, random_points
from tests.families import (
    UNDECIDED,
    YES,
    concluded,
    group,
    noisy,
    of_points,
    of_spectrum,
    orbits,
    shaken,
    with_vacancies,
)

SPIRAL = sh.generate("spiral", 1000)


def verdict(points, **options):
    return sh.verdict(sh.structure_factor(points, 40), **options).verdict.item()


def test_the_window_follows_a_spectrum_that_bends_early():
    result = concluded([sh.generate("fibonacci", 20_000, perturb=2)])
    assert result.S0_low == 0 < result.S0_high < 0.05
    assert result.spectral_exponent_low < 2 < result.spectral_exponent_high


def test_few_vacancies_under_strong_noise_are_not_missed_by_many_samples():
    rng, truth = np.random.default_rng(0), 0.0146
    cases = [of_spectrum(rng, 1024, 200, noisy(truth, 0.6), truth).score() for _ in range(20)]
    assert sum(case["covers"] for case in cases) >= 18
    assert not any(case["wrong verdict"] for case in cases)
    result = concluded([with_vacancies(rng, 1009, 15, 0.6) for _ in range(200)])
    assert 0.005 < result.S0_low < truth < result.S0_high < 0.025


@pytest.mark.parametrize(("inversion", "size"), [(False, 1), (False, 2), (True, 1)])
def test_forbidden_degrees_are_no_gap(inversion, size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        points = orbits(rng, random_points(size, rng), group("I", inversion))
        assert YES not in (concluded([points]).verdict, verdict(points), verdict(points.round(3)))


def test_a_symmetry_that_leaves_no_long_waves_is_the_reason():
    icosahedron = sh.generate("icosahedral", 12)
    result = concluded([icosahedron])
    assert (result.verdict, result.points_needed) == (UNDECIDED, 169)
    assert "symmetry forbids every degree up to ℓ = 5" in result.reason.item()
    rounded = sh.structure_factor(normalize(icosahedron.repeat(90, axis=0).round(4)), 5)
    assert "could silence" in sh.verdict(rounded).reason.item()
    clumps = np.vstack([np.eye(9), -np.eye(9)]).repeat(10, axis=0)  # its group is too large to find
    assert "low only up to ℓ = 3" in sh.verdict(sh.structure_factor(clumps)).reason.item()


def test_noise_does_not_hide_a_symmetry():
    rng = np.random.default_rng(0)
    points = shaken(rng, orbits(rng, random_points(5, rng), group("I")), 0.03)
    result = concluded([points])
    assert result.symmetry_order == 1
    assert result.S0_low < 1 < result.S0_high
    small = (shaken(rng, orbits(rng, random_points(2, rng), group("I")), 0.1) for _ in range(100))
    assert Counter(map(verdict, small))[YES] <= 3


@pytest.mark.parametrize("name", ["C7", "D3"])
def test_a_symmetry_sets_the_degrees_of_freedom(name):
    """Without its group, the scatter between the samples has to do."""
    rng = np.random.default_rng(0)
    case = of_points([orbits(rng, random_points(60, rng), group(name)) for _ in range(200)], 1)
    known = fit_all(case.measured, {})
    unknown = fit_all(case.measured.drop_vars(["symmetry_order", "free_modes"]), {})
    assert 0.6 < known.S0_low < 1 < known.S0_high < 1.5
    assert unknown.S0_low < 1 < unknown.S0_high


def test_opposite_pairs_are_no_trend_in_density():
    for half in sh.generate("uniform", 150, samples=25):
        assert not concluded([np.vstack([half, -half])])["_uneven"]
    assert not sh.analyze(np.vstack([half, -half])).attrs["warnings"]


@pytest.mark.chaotic
def test_rounding_does_not_close_a_gap():
    points = sh.generate("stealthy", 10_000, gap=6)
    for result in (concluded([points]), concluded([normalize(points.round(3))])):
        assert (result.verdict, result.verdict_window) == (YES, 6)
        assert result.S0_high < 1e-4


def test_a_ragged_spectrum_tends_to_no_more_than_it_reaches():
    points = sh.generate("polar", 484)
    result = concluded([points])
    assert result.verdict == YES
    assert result.S0_high.item() == pytest.approx(result.structure_factor[1:12].max().item())


def test_too_little_information_says_what_would_decide():
    def judged(n, samples):
        return fit_all(of_spectrum(rng, n, samples, noisy(0, 0.5), 0).measured, {})

    rng = np.random.default_rng(0)
    found = [judged(300, 1) for _ in range(7)]
    assert {result.verdict.item() for result in found} == {UNDECIDED}
    assert "it would take about" in found[0].reason.item()
    samples, points = (np.median([r[f"{x}_needed"] for r in found]) for x in ("samples", "points"))
    for n, count in ((300, 4 * int(samples)), (4 * int(points), 1)):
        assert sum(judged(n, count).verdict == YES for _ in range(5)) >= 3
    assert sum(judged(int(points / 8), 1).verdict == YES for _ in range(5)) <= 1
    near = fit_all(of_spectrum(rng, 10**5, 1000, noisy(0.01, 0), 0).measured, {})
    assert near.verdict == UNDECIDED


def test_the_fitted_curve_follows_the_mean():
    rng = np.random.default_rng(0)
    result = fit_all(of_spectrum(rng, 1000, 1000, noisy(0.1, 0.5), 0.1).measured, {})
    ratio = (result.structure_factor_fit / result.structure_factor).dropna("ell")
    assert ratio.ell.values.tolist() == list(range(1, 32))
    np.testing.assert_allclose(ratio, 1, atol=0.08)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_spectrum_must_be_finite_and_know_its_size(bad):
    spectrum = sh.structure_factor(SPIRAL, 10)
    with pytest.raises(ValueError, match="finite"):
        sh.verdict(spectrum.where(spectrum.ell != 4, bad))
    with pytest.raises(ValueError, match="coordinate `n`"):
        sh.verdict(spectrum.drop_vars("n"))


@pytest.mark.parametrize(
    ("name", "right", "at_least"),
    [
        ("uniform", "not hyperuniform", 0.9),
        ("mitchell", "not hyperuniform", 0.9),
        ("jittered", "hyperuniform", 0.4),
        ("polynomial_zeros", "hyperuniform", 0.9),
    ],
)
def test_single_samples_of_random_ensembles(name, right, at_least):
    counts = Counter(map(verdict, sh.generate(name, 1000, samples=40)))
    assert counts[right] >= at_least * 40
    assert counts[right] + counts["undecided"] >= 37


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("spiral", {"n": 1000}),
        ("saff_kuijlaars", {"n": 1000}),
        ("healpix", {"nside": 9}),
        ("tegmark", {"n": 1212}),
        ("stealthy", {"n": 1000, "gap": 8}),
        ("fibonacci", {"n": 1000, "relax": "coulomb", "relax_tolerance": 1e-3}),
    ],
)
def test_even_sets_are_hyperuniform(name, options):
    result = sh.analyze(sh.generate(name, **options))
    assert (result.verdict, result.attrs["warnings"]) == ("hyperuniform", [])


@pytest.mark.chaotic
def test_symmetry_does_not_make_random_points_hyperuniform():
    for half in sh.generate("uniform", 500, samples=20):
        assert verdict(np.vstack([half, -half])) != "hyperuniform"
    counts = Counter(map(verdict, sh.generate("stealthy", 1000, gap=1, samples=20)))
    assert counts["hyperuniform"] == 0
    assert counts["undecided"] <= 6  # each is with a chance of 4 %


def test_pooling_and_the_threshold():
    stack = sh.generate("mitchell", 200, k="2N", samples=100)
    pooled, single = sh.analyze(stack), sh.analyze(stack[0])
    assert pooled.S0_high - pooled.S0_low < (single.S0_high - single.S0_low) / 3
    assert (verdict(stack), verdict(stack, threshold=0.2)) == ("not hyperuniform", "hyperuniform")
    assert 0 < pooled.A_err < 0.02


@pytest.mark.parametrize(
    ("points", "warning", "expected"),
    [
        (sh.generate("icosahedral", 1082), "density varies", "undecided"),
        (normalize(SPIRAL + np.array([0, 0, 0.03])), "density varies", "undecided"),
        (SPIRAL[SPIRAL[:, 2] > 0], "only part", "undecided"),
        (
            from_angles(*np.radians(np.mgrid[5:180:5, 0:360:5]).reshape(2, -1)),
            "density varies",
            "not hyperuniform",
        ),
    ],
)
def test_failed_premises_are_named(points, warning, expected):
    with pytest.warns(SpherehuWarning) as caught:
        result = sh.analyze(points)
    assert warning in result.attrs["warnings"][0] == str(caught[0].message)
    assert result.verdict == expected


def test_independent_points_fail_no_premise_and_have_no_peak():
    for points in sh.generate("uniform", 400, samples=12):
        result = sh.analyze(points)
        assert not result.attrs["warnings"]
        assert np.isnan(result.ell0)


@pytest.mark.parametrize("n", [400, 10**4, 10**6])
def test_chance_gives_no_peak_however_many_degrees_it_has(n):
    ell = np.arange(int(3 * n**0.5))
    noise = np.random.default_rng(n).chisquare(2 * ell + 1, (1500, len(ell))) / (2 * ell + 1)
    spectra = xr.DataArray(noise, {"ell": ell, "n": n}, ("set", "ell"))
    assert sh.first_peak(above_noise(spectra, 1)).notnull().mean() < 0.008
    peak = int(1.8 * n**0.5)
    spectra[:, peak] = (1 + 5.5 * (2 / (9 * (2 * peak + 1))) ** 0.5) ** 3
    assert (sh.first_peak(above_noise(spectra, 1)) == peak).mean() > 0.99


@pytest.mark.chaotic
@pytest.mark.filterwarnings("ignore:12 points")
def test_analysis_reports_strength_and_rank():
    icosahedron, uniform = (
        sh.analyze(sh.generate("icosahedral", 12)),
        sh.analyze(sh.generate("uniform", 500)),
    )
    assert (icosahedron.design_strength, icosahedron["rank"]) == (5, 1)
    assert uniform.design_strength == 0
    assert uniform["rank"] >= 3
    assert sh.analyze(sh.generate("stealthy", 300, gap=15), lmax=5).design_strength == 15
    assert sh.analyze(sh.generate("uniform", 2000, dim=3)).verdict == "not hyperuniform"


@pytest.mark.chaotic
def test_the_grid_that_is_most_even_among_neighbours_is_not_called_hyperuniform():
    result = concluded(
        [sh.generate("icosahedral", 1472, relax="v3", alpha=7, relax_tolerance=1e-4)]
    )
    assert result.verdict != YES
    assert result["_uneven"]


def test_the_interval_allows_for_the_chance_in_a_count_of_defects():
    """Exactly 25 vacancies, where a process that leaves 25 on average leaves 25 ± 10."""
    spectrum = sh.theory.structure_factor("uniform", 2500, 50) / 100
    result = sh.verdict(spectrum)
    np.testing.assert_allclose([result.S0_low, result.S0_high], [0.006, 0.014], atol=5e-4)
