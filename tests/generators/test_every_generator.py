import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import ks_2samp

import spherehu as sh
from spherehu.generators.mitchell import mitchell
from spherehu.numerics.geometry import normalize
from spherehu.parts import registry

CASES = {
    **{name: {"n": 30} for name in registry.GENERATORS["sphere"] if name != "file"},
    "icosahedral": {"n": 72},
    "tegmark": {"n": 92},
    "polar": {"n": 484},
    "healpix": {"n": 48},
    "harmonic_ensemble": {"n": 25},
    "thomson": {"n": 14},
    "tammes": {"n": 14},
    "stealthy": {"n": 30, "gap": 4},
}


@pytest.mark.chaotic
@pytest.mark.parametrize("name", CASES)
def test_distinct_unit_vectors_that_the_seed_fixes(name):
    points = sh.generate(name, seed=5, **CASES[name])
    assert points.dtype == np.float64
    assert name == "poisson" or points.shape == (CASES[name]["n"], 3)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1, atol=1e-14)
    assert pdist(points).min() > 1e-3
    np.testing.assert_array_equal(points, sh.generate(name, seed=5, **CASES[name]))
    assert (
        np.array_equal(points, sh.generate(name, seed=6, **CASES[name]))
        != registry.generator(name).random
    )


def test_spellings_of_a_value_give_one_stream():
    expected = sh.generate("mitchell", 20, k="2N")
    np.testing.assert_array_equal(sh.generate("mitchell", "20", k="2.0 n", seed="0"), expected)
    np.testing.assert_array_equal(sh.generate("mitchell", 20.0, k="2N", samples=3)[0], expected)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("mitchel", {"n": 5}, "did you mean 'mitchell'"),
        ("mitchell", {"n": 5, "k": 0}, "multiple of N"),
        ("mitchell", {"n": 5, "kk": 2}, "did you mean 'k'"),
        ("uniform", {}, "n is required"),
        ("uniform", {"n": 2.5}, "whole number"),
        ("uniform", {"n": 5, "seed": -1}, "at least 0"),
        ("spiral", {"n": 5, "dim": 3}, "unknown parameter"),
        ("uniform", {"n": 5, "dim": 3, "relax": "v3"}, "only for dim = 2"),
        ("icosahedral", {"n": 100}, "92 or 122"),
        ("icosahedral", {"n": 2}, "is 12"),
        ("icosahedral", {"h": 2}, "both h and k"),
        ("icosahedral", {"n": 12, "h": 2, "k": 0}, "make n = 42"),
        ("tegmark", {"n": 100}, "92 or 252"),
        ("healpix", {"n": 500}, "432 or 588"),
        ("polar", {"n": 485}, "484 or"),
        ("harmonic_ensemble", {"n": 20, "dim": 3}, "14 or 30"),
        ("stealthy", {"n": 100, "gap": 20}, "n ≥ 222 or gap ≤ 13"),
        ("fluid", {"n": 50, "radius": 3, "density": 1}, "only two"),
    ],
)
def test_bad_requests_name_their_cause(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        sh.generate(name, **options)


@pytest.mark.parametrize(("name", "b"), [("spiral", 0.8918), ("fibonacci", 0.9028)])
def test_spirals_have_their_known_b(name, b):
    assert sh.fit_ab(sh.cap_variance(sh.generate(name, 500))).B.item() == pytest.approx(b, abs=1e-4)


def test_saff_kuijlaars_follows_its_recurrence():
    points, longitude = sh.generate("saff_kuijlaars", 50), 0.0
    np.testing.assert_array_equal(points[[0, -1]], [[0, 0, -1], [0, 0, 1]])
    for x, y, z in points[1:-1]:
        longitude += 3.6 / np.sqrt(50 * (1 - z * z))
        assert np.exp(1j * longitude) == pytest.approx((x + 1j * y) / np.hypot(x, y))


def naive_mitchell(n, k, rng):
    points = normalize(rng.standard_normal((n, 3)))
    for i in range(1, n):
        candidates = normalize(rng.standard_normal((k, 3)))
        points[i] = candidates[(candidates @ points[:i].T).max(axis=1).argmin()]
    return points


@pytest.mark.parametrize(("n", "k", "samples"), [(30, 3, 100), (20, 600, 60), (1500, 3, 4)])
def test_mitchell_has_the_law_of_a_naive_version(n, k, samples):
    def last_gaps(points):
        return [(points[:i] @ points[i]).max() for i in range(n // 2, n)]

    rng = np.random.default_rng(0)
    ours = [last_gaps(points) for points in sh.generate("mitchell", n, k=k, samples=samples)]
    naive = [last_gaps(naive_mitchell(n, k, rng)) for _ in range(samples)]
    assert ks_2samp(np.ravel(ours), np.ravel(naive)).pvalue > 1e-3


def splitmix_points(state):
    """Marsaglia's points of the sphere, from one number of SplitMix64 at a time."""
    while True:
        bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ bits >> shift) * factor % 2**64
        u, v = ((half + 0.5) / 2**31 - 1 for half in divmod(bits, 2**32))
        if (square := u * u + v * v) < 1:
            yield 2 * u * (1 - square) ** 0.5, 2 * v * (1 - square) ** 0.5, 1 - 2 * square


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (300, 3), (40, 80), (5, 1100), (700, 2)])
def test_mitchell_takes_each_candidate_of_its_stream_once_and_in_turn(n, k):
    for seed in range(8):
        stream = splitmix_points(int(np.random.PCG64(seed).random_raw()) >> 1)
        points = np.array([next(stream)])
        while len(points) < n:
            candidates = np.array([next(stream) for _ in range(k)])
            points = np.vstack([points, candidates[(candidates @ points.T).max(axis=1).argmin()]])
        np.testing.assert_allclose(mitchell(n, k, np.random.default_rng(seed)), points, atol=1e-12)


@pytest.mark.parametrize(("n", "k"), [(2, 50), (9, 2000), (150, "2N"), (700, 100)])
def test_sifting_mitchells_candidates_loses_no_winner(n, k, monkeypatch):
    sifted = sh.generate("mitchell", n, k=k, samples=3)
    monkeypatch.setattr("spherehu.generators.mitchell._SIFT_FROM", np.inf)
    np.testing.assert_array_equal(sifted, sh.generate("mitchell", n, k=k, samples=3))


def test_poisson_counts_have_equal_mean_and_variance():
    counts = [len(sh.generate("poisson", 20, sample=index)) for index in range(1500)]
    assert np.mean(counts) == pytest.approx(20, abs=0.4)
    assert np.var(counts) == pytest.approx(20, abs=2.5)


@pytest.mark.chaotic
@pytest.mark.parametrize(("n", "gap"), [(1000, 30), (240, 20)])
def test_stealthy_sets_are_designs(n, gap):
    spectrum = sh.structure_factor(sh.generate("stealthy", n, gap=gap), gap + 3)
    assert spectrum[1 : gap + 1].max() < 1e-18
    assert spectrum[gap + 1 :].min() > 1e-3


@pytest.mark.chaotic
def test_stealthy_meets_a_target():
    found = sh.structure_factor(sh.generate("stealthy", 400, gap=12, target=0.3, gamma=0.5), 12)
    np.testing.assert_allclose(found[1:], 0.3 * (np.arange(1, 13) / 12) ** 0.5, atol=1e-9)
    found = sh.structure_factor(sh.generate("stealthy", 50, spectrum=[0, 2, 0.5]), 3)
    np.testing.assert_allclose(found[1:], [0, 2, 0.5], atol=1e-9)
