import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2, kstest

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.fits.uniformity import REDUCTIONS
from spherehu.numerics.geometry import normalize


def p_values(stack, weights=None):
    """Each set as a cell of its own."""
    spectra = sh.structure_factor(stack, 15, weights)
    return REDUCTIONS[0].compute(
        xr.Dataset({"structure_factor": spectra, "effective_samples": 1}), {}
    )


@pytest.mark.parametrize(
    ("n", "dim", "axes"), [(20, 2, False), (150, 2, False), (40, 3, False), (40, 2, True)]
)
def test_p_is_uniform_for_independent_points(n, dim, axes):
    stack = normalize(np.random.default_rng(0).standard_normal((1500, n, dim + 1)))
    found = p_values(np.concatenate([stack, -stack], axis=1) if axes else stack)
    for name in ("p_uniform", "p_bingham") if axes else found:
        assert kstest(found[name], "uniform").statistic < 0.05
        assert 0.03 < (found[name] < 0.05).mean() < 0.07


def test_weights_do_not_make_independent_points_suspect():
    rng = np.random.default_rng(0)
    found = p_values(normalize(rng.standard_normal((1000, 50, 3))), rng.lognormal(size=(1000, 50)))
    assert 0.01 < (found.p_uniform < 0.05).mean() < 0.07


@pytest.mark.parametrize(("n", "power"), [(20, 0.5), (50, 0.95)])
def test_it_answers_for_small_even_sets(n, power):
    assert (p_values(sh.generate("mitchell", n, samples=200)).p_uniform < 0.05).mean() > power


def test_rayleigh_and_bingham_are_the_textbook_tests():
    points = normalize(np.random.default_rng(0).standard_normal((200, 3)) + np.array([0, 0, 0.1]))
    scatter, result = points.T @ points / 200, sh.analyze(points)
    rayleigh = 3 * 200 * (points.mean(axis=0) ** 2).sum()
    bingham = 7.5 * 200 * (np.trace(scatter @ scatter) - 1 / 3)
    expected = chi2.sf([rayleigh, bingham], [3, 5])
    np.testing.assert_allclose([result.p_rayleigh, result.p_bingham], expected, rtol=0.03)


def test_a_lopsided_set_is_named():
    with pytest.warns(SpherehuWarning, match="density varies"):
        result = sh.analyze(normalize(sh.generate("fibonacci", 60) + np.array([0, 0, 0.6])))
    assert result.p_rayleigh < 1e-5
    assert result.p_uniform < 1e-4
