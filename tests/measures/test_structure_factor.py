import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import spherehu as sh
from spherehu.measures import pair_recurrence, pair_spectrum
from tests import naive
from tests.families import drawn_set

METHODS = ["auto", "pairs", "harmonics"]


def close(found, expected):
    assert (np.abs(found - expected) <= 1e-9 * np.maximum(1, expected)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "lmax"), [(2, 0), (3, 1), (46, 7), (47, 8), (120, 150)])
def test_every_method_gives_the_definition(method, n, lmax):
    points = sh.generate("uniform", n)
    found = sh.structure_factor(points, lmax, method=method)
    close(found, naive.structure_factor(points, lmax))
    assert (found.dims, found.n, found[0]) == (("ell",), n, n)


@pytest.mark.parametrize("method", METHODS)
def test_weights_of_either_sign(method):
    points, weights = sh.generate("uniform", 70), np.random.default_rng(0).normal(1, 1, 70)
    close(
        sh.structure_factor(points, 40, weights, method=method),
        naive.structure_factor(points, 40, weights),
    )


@pytest.mark.parametrize("method", METHODS)
def test_duplicate_antipodal_and_polar_points(method):
    one, ell = sh.generate("uniform", 2)[0], np.arange(1501)
    for point in (one, np.array([0.0, 0, 1])):
        close(sh.structure_factor([point] * 3, 1500, method=method), np.full(1501, 3))
        close(sh.structure_factor([point, -point], 1500, method=method), 1 + (-1.0) ** ell)


@pytest.mark.parametrize("dim", [3, 6])
def test_higher_spheres_use_gegenbauer_polynomials(dim):
    points = sh.generate("uniform", 50, dim=dim)
    close(sh.structure_factor(points, 30), naive.structure_factor(points, 30))
    with pytest.raises(ValueError, match="only on S²"):
        sh.structure_factor(points, method="harmonics")


def test_a_stack_gives_each_set_its_own_bits():
    stack = sh.generate("uniform", 60, samples=11)
    found = sh.structure_factor(stack, 50)
    assert found.dims == ("sample", "ell")
    np.testing.assert_array_equal(found, [sh.structure_factor(points, 50) for points in stack])


def test_a_large_set_agrees_with_its_pair_sum():
    points = sh.generate("fibonacci", 3000)
    close(
        sh.structure_factor(points, 200, method="harmonics"),
        sh.structure_factor(points, 200, method="pairs").values,
    )


@given(st.integers(2, 40), st.integers(0, 10**6))
def test_rotation_and_order_do_not_matter(n, seed):
    points = sh.generate("uniform", n, seed=seed)
    turned = Rotation.random(rng=seed).apply(points)[::-1]
    close(sh.structure_factor(turned, 30), sh.structure_factor(points, 30).values)


def test_multipoles_and_first_peak():
    np.testing.assert_allclose(sh.multipoles(naive.OCTAHEDRON, 4), [6, 0, 0, 0, 21**0.5], atol=1e-9)
    assert sh.first_peak(sh.structure_factor(naive.OCTAHEDRON, 5)) == 4
    assert np.isnan(sh.first_peak(sh.structure_factor(sh.generate("spiral", 500), 20)))


@pytest.mark.parametrize(
    ("weights", "cause"), [([1, 2], "shape"), (np.zeros(6), "all zero"), ([np.nan] * 6, "NaN")]
)
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=cause):
        sh.structure_factor(naive.OCTAHEDRON, 4, weights)


@pytest.mark.parametrize("seed", range(8))
def test_binned_pairs_are_good_to_the_stated_accuracy(seed):
    points, lmax = drawn_set(seed, 300, 700)[0], (15, 40, 100, 250)[seed // 2]
    points = np.vstack([points, points[:9], -points[:9], np.eye(3), -np.eye(3)])
    found = sh.structure_factor(points, lmax, method="pairs")
    close(found, pair_recurrence.spectra(points[None], None, lmax)[0])
    assert pair_spectrum.cost(len(points), lmax) < pair_recurrence.cost(len(points), lmax)
