"""Frames that remember each other, and the errors of one set."""

import numpy as np
import pytest
from scipy.signal import lfilter

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.fits.correlated import effective_samples
from spherehu.numerics.geometry import random_points
from tests.families import diffusing, shaken, with_vacancies
from tests.runs import store
from tests.sweep.in_process import run_study

MODES = 2 * np.arange(1, 13) + 1


def spectra(rng, count, memory):
    """Each mode keeps `memory` of its amplitude from one frame to the next."""
    noise = rng.standard_normal((count + 500, MODES.sum()))
    modes = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[500:]
    return np.add.reduceat(modes**2, np.cumsum(MODES) - MODES, axis=1) / MODES


@pytest.mark.parametrize("count", [2, 5, 50, 500])
def test_independent_samples_count_in_full(count):
    rng = np.random.default_rng(0)
    assert sum(effective_samples(spectra(rng, count, 0), MODES) < count for _ in range(100)) <= 2


@pytest.mark.parametrize("memory", [0.8, 0.97])
def test_a_known_correlation_time(memory):
    rng, time = np.random.default_rng(0), (1 + memory**2) / (1 - memory**2)
    found = np.median([effective_samples(spectra(rng, 2000, memory), MODES) for _ in range(9)])
    assert found == pytest.approx(2000 / time, rel=0.3)


def test_copies_count_once_in_any_order_and_designed_degrees_do_not_count():
    rng = np.random.default_rng(0)
    rows = spectra(rng, 40, 0)
    assert effective_samples(rows[[0] * 9], MODES) == 1
    assert effective_samples(rows[0] * rng.normal(1, 0.01, (3, 12)), MODES) < 1.01
    assert 20 < effective_samples(rows.repeat(10, axis=0), MODES) < 45
    assert effective_samples(np.where(MODES < 14, 0.1, rows), MODES) == 40


def test_frames_that_vibrate_about_one_structure_count_as_few():
    def worth(stack):
        return sh.verdict(sh.structure_factor(np.array(stack), 20)).effective_samples.item()

    rng = np.random.default_rng(0)
    for rest in sh.generate("uniform", 500, samples=4):
        assert worth([shaken(rng, rest, 0.7) for _ in range(50)]) < 4
    assert worth([with_vacancies(rng, 200, 2) for _ in range(100)]) == 100


def test_slow_frames_have_the_errors_of_one_set():
    rng = np.random.default_rng(4)
    stack = diffusing(rng, random_points(200, rng), 50, 0.002)
    with pytest.warns(SpherehuWarning, match="50 frames are correlated, and worth about 1.0"):
        result = sh.analyze(stack)
    first = sh.analyze(stack[0])
    assert abs(result.A - 1) < 2 * result.A_err
    assert 0.7 < result.A_err / first.A_err < 2
    assert result.S0_low < 1 < result.S0_high
    assert 0.3 < (result.structure_factor_sem / result.structure_factor)[2:6].mean() < 1.5
    assert sh.verdict(sh.structure_factor(stack)).effective_samples == result.effective_samples


def test_the_errors_of_one_set_are_those_of_its_degrees():
    """A is linear in S, and for independent points var S(ℓ) = 2/(2ℓ + 1)."""
    stack = sh.generate("uniform", 100, samples=1000)
    spread = sh.fit_ab(sh.cap_variance(stack)).std("sample")
    errors = np.median([[r.A_err, r.B_err] for r in map(sh.analyze, stack[:7])], axis=0)
    assert (errors > 0.7 * spread.to_array()).all()
    assert (errors < 2 * spread.to_array()).all()


def test_a_sweep_tests_files_and_chains_but_not_seeds(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "slow.npy", diffusing(rng, random_points(60, rng), 40, 0.003))
    np.save(tmp_path / "free.npy", sh.generate("uniform", 61, samples=40))
    chain = {"generator": "fluid", "potential": "gem", "n": 30, "samples": 64, "chain_length": 64}
    files = {"generator": "file", "path": str(tmp_path / "*.npy")}
    run_study(tmp_path, {"files": files, "chain": chain | {"equilibration": 50}})
    exact = {"generator": "spiral", "n": 30}
    run_study(tmp_path, {"caps": files | {"measures": "cap_variance"}, "exact": exact})
    files, caps = store(tmp_path, "files"), store(tmp_path, "caps")
    plain = files.A_sample.std("seed", ddof=1) / 40**0.5
    assert files.effective_samples[0] < 1.1
    assert (files.effective_samples[1], caps.effective_samples[1]) == (40, 40)
    assert files.A_err[0] > 30 * plain[0]
    assert files.A_err[1].item() == pytest.approx(plain[1].item())
    assert caps.effective_samples[0] < 10
    assert 10 < store(tmp_path, "chain").effective_samples <= 64
    assert store(tmp_path, "exact").A_err.isnull()
