from collections import Counter

import numpy as np
import pytest

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.fits.low_limit import low_limit
from spherehu.numerics.geometry import from_angles, normalize

SPIRAL = sh.generate("spiral", 1000)


def verdict(points, **options):
    return sh.verdict(sh.structure_factor(points, 40), **options).verdict.item()


def test_the_interval_covers_the_true_limit():
    x, rng = np.arange(1, 17) + 0.5, np.random.default_rng(0)
    truth = 0.2 + 1e-3 * x**2
    limits = [low_limit(x, truth * rng.chisquare(2 * x) / (2 * x), 2 * x) for _ in range(300)]
    assert 0.92 <= np.mean([limit.low <= 0.2 <= limit.high for limit in limits]) <= 0.995


@pytest.mark.parametrize(
    ("name", "right", "at_least"),
    [
        ("uniform", "not hyperuniform", 0.9),
        ("mitchell", "not hyperuniform", 0.9),
        ("jittered", "hyperuniform", 0.6),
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
        (SPIRAL[SPIRAL[:, 2] > 0], "only part", "not hyperuniform"),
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
    for points in sh.generate("uniform", 400, samples=30):
        result = sh.analyze(points)
        assert not result.attrs["warnings"]
        assert np.isnan(result.ell0)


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
