"""The kernel's moments, against bins that NumPy looks up."""

import numpy as np
import pytest

import spherehu as sh
from spherehu.numerics import pair_moments
from spherehu.numerics.jit import dispatcher_of
from spherehu.numerics.pair_bins import LARGEST, Side


def side_with(edges):
    return Side(np.append(0, edges), np.append(edges, LARGEST), np.append(0, edges))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("near", "far", "is_crowded"),
    [
        ([0.1, 0.5, 1.0, 1.3], [0.7, 1.9], False),
        ([0.1, 1.001, 1.003, 1.005], [0.7], True),
        ([0.1], [1.501, 1.505], True),
    ],
)
def test_each_pair_adds_its_powers_to_its_own_bin(near, far, is_crowded, compiled, monkeypatch):
    bins = pair_moments.Bins.of_sides(side_with(near), side_with(far))
    assert bins.is_crowded == is_crowded
    if not compiled:
        monkeypatch.setattr(pair_moments, "_collect", dispatcher_of(pair_moments._collect).py_func)
    points, weights = sh.generate("uniform", 150), np.random.default_rng(0).random(150)
    i, j = np.triu_indices(len(points), 1)
    q = np.array([((points[i] + sign * points[j]) ** 2).sum(axis=1) for sign in (-1, 1)])
    expected = bins.moments(q.min(axis=0), (q == q.min(axis=0)) * weights[i] * weights[j])
    (found,) = pair_moments.over_pairs(points[None], weights[None], bins, lambda moments: moments)
    assert expected[:, 0].all()
    np.testing.assert_allclose(found, expected, rtol=1e-9)
