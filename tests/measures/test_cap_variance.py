import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import spherehu as sh
from spherehu.measures.cap_series import Series
from spherehu.measures.inside.counts import counts_within
from spherehu.numerics.geometry import cap_fraction, cap_overlap, default_angles, normalize
from spherehu.numerics.harmonics import cap_window
from spherehu.parts.specs import Sample
from tests import naive

FIBONACCI = sh.generate("fibonacci", 100)
SETS = {
    "uniform": sh.generate("uniform", 150),
    "fibonacci": FIBONACCI,
    "lattice": sh.generate("icosahedral", h=3, k=3),
    "healpix": sh.generate("healpix", nside=4),
    "antipodal": np.vstack([FIBONACCI, -FIBONACCI]),
    "doubled": np.vstack([FIBONACCI, FIBONACCI]),
    "polar": sh.generate("saff_kuijlaars", 30),
    "cluster": normalize(1e-3 * FIBONACCI + np.array([0, 0, 1])),
    "octahedron": naive.OCTAHEDRON,
}
ANGLES = {
    "default": default_angles(),
    "whole": np.linspace(0, np.pi, 25),
    "tiny": np.array([1e-5, 4e-4, 1e-3]),
    "near a hemisphere": np.array([1.5707, 1.57, 1.56, np.pi / 2, 1.2]),
}


@pytest.mark.parametrize("angles", ANGLES)
@pytest.mark.parametrize("name", SETS)
def test_pairs_match_the_closed_form(name, angles):
    expected = naive.cap_variance(SETS[name], ANGLES[angles])
    found = sh.cap_variance(SETS[name], ANGLES[angles])
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max(), rtol=0)


@given(st.integers(2, 60), st.lists(st.floats(0, np.pi), min_size=1, max_size=5))
def test_any_size_and_angles(n, angles):
    points, theta = sh.generate("uniform", n), np.array([*angles, 1.0])
    expected = naive.cap_variance(points, theta)
    np.testing.assert_allclose(
        sh.cap_variance(points, theta), expected, atol=1e-6 * expected.max(), rtol=0
    )


@pytest.mark.parametrize("dim", [2, 3, 5])
@pytest.mark.parametrize("weighted", [False, True])
def test_random_caps_agree_within_their_error(dim, weighted):
    points, theta = sh.generate("uniform", 60, dim=dim), [2.0, 0.7, 1.3]
    weights = np.linspace(-0.5, 2, 60) if weighted else None
    sampled = sh.cap_variance(points, theta, weights=weights, method="random_caps", caps=100_000)
    exact = sh.cap_variance(points, theta, weights=weights)
    assert (abs(sampled - exact) < 4 * sampled.error).all()
    assert (sampled.error < 0.01 * exact).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_the_variance_is_a_sum_over_the_spectrum(dim):
    points, theta = sh.generate("uniform", 30, dim=dim), np.array([0.6, 1.4])
    excess = sh.structure_factor(points, 3000).values - 1
    series = sum(s * g for s, g in list(zip(excess, cap_window(theta, dim), strict=False))[1:])
    expected = 30 * series + sh.theory.cap_variance("uniform", 30, theta, dim=dim)
    np.testing.assert_allclose(sh.cap_variance(points, theta), expected, rtol=1e-4)


@pytest.mark.parametrize("kind", ["fibonacci", "uniform", "lattice", "healpix", "doubled"])
def test_the_spectrum_is_within_two_percent_and_knows_its_error(kind):
    points = {
        "lattice": lambda: sh.generate("icosahedral", h=13, k=13),
        "healpix": lambda: sh.generate("healpix", nside=20),
        "doubled": lambda: np.repeat(sh.generate("spiral", 2500), 2, axis=0),
    }.get(kind, lambda: sh.generate(kind, 5000))()
    exact = sh.cap_variance(points)
    found = sh.cap_variance(points, method="spectrum", lmax=int(6 * len(points) ** 0.5))
    worst = abs(found - exact).max()
    assert worst < 0.02 * exact.max()
    assert worst / 3 < found.error.max() < 30 * worst


def test_a_stack_gives_each_set_its_own_bits():
    stack = sh.generate("uniform", 40, samples=19)
    found = sh.cap_variance(stack)
    assert found.dims == ("sample", "theta")
    np.testing.assert_array_equal(found, [sh.cap_variance(points) for points in stack])


def test_many_angles_and_a_single_one():
    theta = np.linspace(0, np.pi, 700)
    curve = sh.cap_variance(FIBONACCI, theta)
    np.testing.assert_allclose(curve, naive.cap_variance(FIBONACCI, theta), atol=1e-5)
    assert sh.cap_variance(FIBONACCI, theta[300]).item() == pytest.approx(
        curve[300].item(), abs=1e-5
    )


def test_counts_have_the_right_mean_and_variance():
    shares = sh.cap_counts(FIBONACCI, 1.0, caps=50_000)
    mean = (shares * shares["count"]).sum()
    assert shares.sum() == pytest.approx(1)
    assert mean.item() == pytest.approx(100 * np.sin(0.5) ** 2, abs=0.02)
    assert (shares * (shares["count"] - mean) ** 2).sum().item() == pytest.approx(
        sh.cap_variance(FIBONACCI, 1.0).item(), rel=0.03
    )


def test_pair_distribution_is_the_histogram_of_all_pairs():
    points = SETS["uniform"]
    found, chords = sh.pair_distribution(points, 37), pdist(points)
    for name, values, ends in (
        ("chord", chords, (0, 2)),
        ("angle", 2 * np.arcsin(chords / 2), (0, np.pi)),
        ("cosine", 1 - chords**2 / 2, (-1, 1)),
    ):
        np.testing.assert_allclose(
            found[f"pair_{name}"], np.histogram(values, 37, ends, density=True)[0]
        )
    np.testing.assert_allclose(found.uniform_chord, found.chord / 2)
    np.testing.assert_allclose(found.uniform_cosine, 0.5)
    assert sh.pair_distribution(
        SETS["antipodal"], 10
    ).pair_angle.sum() * np.pi / 10 == pytest.approx(1)


def test_discrepancy_is_the_integral_of_the_variance():
    theta = np.linspace(0, np.pi, 801)
    integral = np.trapezoid(sh.cap_variance(FIBONACCI, theta) * np.sin(theta), theta)
    assert sh.discrepancy(FIBONACCI).item() == pytest.approx(integral**0.5 / 100, rel=1e-4)
    assert Series.of(Sample(FIBONACCI), 400).stolarsky_sum() == pytest.approx(
        integral / 100, rel=1e-4
    )


@pytest.mark.parametrize("name", ["uniform", "doubled", "antipodal", "cluster"])
def test_discrepancy_is_stolarskys_mean_distance(name):
    points = SETS[name]
    weights = np.linspace(0.1, 2, len(points))
    mean = 2 * pdist(points) @ pdist(weights[:, None], lambda a, b: (a * b)[0]) / weights.sum() ** 2
    assert sh.discrepancy(points, weights) ** 2 == pytest.approx((4 / 3 - mean) / 4, rel=1e-10)
    if name != "cluster":
        series = Series.of(Sample(points, weights=weights), 1000).stolarsky_sum()
        effective = weights.sum() ** 2 / (weights @ weights)
        assert series / effective == pytest.approx((4 / 3 - mean) / 4, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_pairs_at_awkward_angles(seed):
    """Angles that crowd, on every scale and at both ends, and pairs that sit on their kinks."""
    rng, dim = np.random.default_rng(seed), (2, 2, 3, 7)[seed % 4]
    small = 10 ** rng.uniform(-7, 0, 4)
    theta = np.concatenate([small, np.pi / 2 - small, np.pi / 4 + small / 9, 0.6 + small**2])
    theta = np.append(rng.permutation(theta)[: rng.integers(1, 17)], [1.0, np.pi - 1])
    points = sh.generate("uniform", 12, dim=dim, seed=seed)
    turns = np.concatenate([[0, np.pi], 2 * theta, 2 * theta * (1 - 1e-9), 2 * small])
    points = np.vstack([points, np.outer(np.cos(turns), np.eye(dim + 1)[0])])
    points[12:, 1] = np.sin(turns)
    folded = np.minimum(theta, np.pi - theta)
    near, far = (np.linalg.norm(points[:, None] + s * points, axis=2) / 2 for s in (-1, 1))
    sums = cap_overlap(near[..., None], far[..., None], folded, dim).sum(axis=(0, 1))
    expected = sums - (len(points) * cap_fraction(folded, dim)) ** 2
    np.testing.assert_allclose(sh.cap_variance(points, theta), expected, rtol=2e-7)


@pytest.mark.parametrize(("n", "size"), [(3, 1), (1000, 1), (40_000, 1), (5000, 1e-3)])
def test_counts_by_blocks_are_the_direct_ones(n, size):
    rng, shift = np.random.default_rng(n), [0, 0, size < 1]
    points, centres = (normalize(size * sh.generate("uniform", k) + shift) for k in (n, 70))
    weights, angles = rng.normal(1, 1, n), np.append(size * rng.uniform(0, np.pi, 20), np.pi)
    reaches = np.where(rng.random(70) < 0.3, np.pi, size * rng.uniform(0, np.pi, 70))
    found = counts_within(points, weights, centres, reaches, angles)
    distances = np.arccos((centres @ points.T).clip(-1, 1))
    expected = np.column_stack([(distances <= angle) @ weights for angle in angles])
    within = angles <= reaches[:, None]
    np.testing.assert_allclose(found[within], expected[within], atol=1e-9)
