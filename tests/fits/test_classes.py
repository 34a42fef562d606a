import numpy as np
import pytest

import spherehu as sh
from spherehu.fits.classes import classify
from spherehu.fits.one_cell import fit_all
from tests.families import NO, UNDECIDED, YES, concluded, noisy, of_spectrum, with_vacancies
from tests.runs import store
from tests.sweep.in_process import run_study


def drawn(model, n, samples, seed=0):
    return fit_all(of_spectrum(np.random.default_rng(seed), n, samples, model, 0).measured, {})


@pytest.mark.parametrize("height", [1e-5, 0.2])
@pytest.mark.parametrize(
    ("exponent", "expected"), [(0.5, "III"), (0.9, "III"), (1, "II"), (2, "I")]
)
@pytest.mark.parametrize(("n", "samples"), [(100_000, 1), (2000, 200)])
def test_power_laws_of_any_height(n, samples, exponent, expected, height):
    result = drawn(lambda k: height * (k / 3.5) ** exponent, n, samples)
    assert result.hyperuniformity_class == expected
    assert 6 <= result.class_margin < np.inf
    assert result.spectral_exponent_low < exponent < result.spectral_exponent_high
    assert result.spectral_exponent.item() == pytest.approx(exponent, abs=0.05)


@pytest.mark.parametrize(
    ("model", "n", "samples", "expected"),
    [
        (noisy(0.3, 0.3), 1000, 200, NO),
        (noisy(1, 0), 100, 200, NO),
        (noisy(0, 0.3), 1000, 200, "I"),
        (lambda k: k / (k + 12), 10_000, 100, "II"),  # which is near k^0.9
        (lambda k: 1e-6 + 0.002 * k**4, 1000, 400, "I"),
        (lambda k: k / 6, 300, 1, UNDECIDED),
        (noisy(0, 1), 3000, 1, UNDECIDED),  # γ is 2, but a floor may hide under it
    ],
)
def test_spectra_that_are_no_pure_power(model, n, samples, expected):
    assert drawn(model, n, samples).hyperuniformity_class == expected


def test_a_floor_below_the_threshold_has_no_class():
    result = concluded([with_vacancies(np.random.default_rng(0), 9970, 30)])
    assert (result.verdict, result.hyperuniformity_class) == (YES, NO)
    assert result.spectral_exponent == 0


def test_sizes_share_their_evidence():
    windows = [drawn(lambda k: 0.01 * k, 2000, 3, seed)["_window"].item() for seed in range(5)]
    one, five = (classify(some, YES).exponent for some in (windows[:1], windows))
    assert five.low < 1 < five.high
    assert five.high - five.low < 0.85 * (one.high - one.low)


def test_the_harmonic_ensemble_is_of_class_ii_from_small_sizes():
    def window(n, seed):
        exact = sh.theory.structure_factor("harmonic_ensemble", n, 16).values[1:]
        return drawn(lambda k: exact[: len(k)], n, 400, [n, seed])["_window"].item()

    found = [classify([window(n, s) for n in (36, 64, 121, 256)], UNDECIDED).name for s in range(5)]
    assert set(found) <= {"II", UNDECIDED}
    assert found.count("II") >= 3


@pytest.mark.chaotic
def test_designed_spectra_in_a_sweep(tmp_path):
    designed = {"generator": "stealthy", "gap": 14, "measures": "structure_factor", "lmax": 30}
    run_study(
        tmp_path,
        {
            "powers": designed | {"n": [300, 600], "target": 0.05, "gamma": [0.5, 0.9, 1, 2]},
            "gap": designed | {"n": 300},
        },
    )
    powers, gap = store(tmp_path, "powers"), store(tmp_path, "gap")
    assert powers.hyperuniformity_class.values.tolist() == ["III", "III", "II", "I"]
    np.testing.assert_allclose(powers.spectral_exponent, powers.gamma, atol=0.03)
    assert (gap.hyperuniformity_class.item(), gap.class_margin.item()) == ("I", np.inf)


def test_a_packing_has_a_class_and_a_replicated_box_has_no_gap():
    rng, sites = np.random.default_rng(0), np.indices((24,) * 3).reshape(3, -1).T
    spectra = [
        sh.packings.structure_factor(sh.packings.Packing(centres, 24, 1.0, penetrable=True), 2.5)
        for centres in (
            sites + rng.normal(0, 0.1, sites.shape),
            (
                8 * np.indices((3,) * 3).reshape(3, -1).T[:, None] + rng.uniform(0, 8, (500, 3))
            ).reshape(-1, 3),
        )
    ]
    assert sh.packings.verdict(spectra[0]).verdict == YES
    assert sh.packings.verdict(spectra[1]).verdict != YES
    assert sh.packings.analyze(sh.packings.generate("fcc", 500)).hyperuniformity_class == "I"


def test_a_crystal_of_small_spheres_is_judged_below_its_first_peak():
    crystal = sh.packings.generate("fcc", 500)
    small = sh.packings.Packing(crystal.centres, crystal.cell, crystal.diameter / 4)
    assert sh.packings.verdict(sh.packings.structure_factor(small, 2.5)).verdict == YES


@pytest.mark.parametrize(
    ("model", "n", "samples", "wrong"),
    [
        (lambda k: 0.1 * k**0.85, 10_000, 1, "II"),
        (lambda k: 0.1 * k**0.5, 10_000, 1, NO),
        (noisy(0.001, 0.2), 1000, 100, "I"),  # a floor of one defect
        (lambda k: 0.02 + 0.03 * k**2 / (1 + k**2), 6000, 1, "III"),
        (lambda k: 0.02 + 0.03 * k**2 / (1 + k**2), 1000, 10, "III"),
    ],
)
def test_the_nearest_rival_is_seldom_chosen(model, n, samples, wrong):
    found = [drawn(model, n, samples, seed).hyperuniformity_class.item() for seed in range(12)]
    assert found.count(wrong) <= 1
