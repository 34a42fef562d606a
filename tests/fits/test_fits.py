import numpy as np
import pytest
import xarray as xr
from scipy.stats import linregress

import spherehu as sh
from spherehu.fits.first_peak import decay, fit_curve, sigmoid
from spherehu.fits.lines import fit_line
from spherehu.numerics.geometry import default_angles
from spherehu.theory import estimates

THETA = default_angles()


def curve(values, n=85):
    return xr.DataArray(values, {"theta": THETA, "n": n}, "theta")


def test_a_and_b_are_plain_least_squares():
    variance = sh.cap_variance(sh.generate("mitchell", 85, samples=4))
    design = np.column_stack(
        [estimates.uniform_variance(85, THETA), estimates.lattice_variance(85, THETA)]
    )
    fit = sh.fit_ab(variance)
    np.testing.assert_allclose([fit.A, fit.B], np.linalg.lstsq(design, variance.values.T)[0])
    assert fit.A.dims == ("sample",)
    assert fit.n == 85


def test_a_fit_needs_two_angles_and_labels():
    with pytest.raises(ValueError, match="two angles"):
        sh.fit_ab(sh.cap_variance(sh.generate("spiral", 20), [0, 1, np.pi - 1]))
    with pytest.raises(ValueError, match="result of cap_variance"):
        sh.fit_ab(np.ones(5))


def test_the_residual_fit_recovers_equation_c4():
    ell0, k = estimates.peak_degree(400), np.arange(-20, 21)[:, None]
    envelope = (np.exp(-0.8 * k**2) * np.cos(2 * k * THETA)).sum(axis=0) / np.exp(-0.8 * k**2).sum()
    wave = (
        -0.5 * 400 / (2 * np.pi * ell0) * envelope * np.sin(THETA) * np.sin((2 * ell0 + 1) * THETA)
    )
    fit = sh.fit_residual(curve(estimates.lattice_variance(400, THETA) + wave, 400))
    np.testing.assert_allclose([fit.residual_C, fit.residual_lambda], [0.5, 0.8], rtol=0.02)
    assert abs(fit.residual_peaks - estimates.peak_count(400)) <= 1


def test_estimates_agree_with_each_other_and_with_data():
    ell0 = estimates.peak_degree(300)
    series = sum(ell0 * estimates.peak_variance(300, 1, k * ell0) for k in range(1, 10**4))
    assert series == pytest.approx(estimates.lattice_variance(300, 1), rel=1e-3)
    assert estimates.gap_variance(300, 1, ell0) == pytest.approx(9 / np.pi**2 * series, rel=1e-3)
    smooth = estimates.smooth_variance(
        300, 1, sh.theory.structure_factor("spherical_ensemble", 300, 200), limit=0
    )
    assert smooth == pytest.approx(
        sh.theory.cap_variance("spherical_ensemble", 300, 1).item(), rel=0.05
    )


def test_lines_match_scipy_and_numpy():
    x, y = np.arange(6.0), np.array([0.1, 1.2, 1.9, 3.3, 3.8, 5.1])
    sem = np.linspace(0.3, 0.6, 6)
    along = [xr.DataArray(values, dims="n") for values in (x, y, sem)]
    plain, expected = fit_line(*along[:2], None, "n"), linregress(x, y)
    np.testing.assert_allclose(
        [plain.intercept, plain.slope, plain.intercept_err, plain.slope_err],
        [expected.intercept, expected.slope, expected.intercept_stderr, expected.stderr],
    )
    weighted, (values, covariance) = (
        fit_line(*along, "n"),
        np.polyfit(x, y, 1, w=1 / sem, cov="unscaled"),
    )
    np.testing.assert_allclose(
        [weighted.slope, weighted.intercept, weighted.intercept_err],
        [*values, covariance[1, 1] ** 0.5],
    )


@pytest.mark.parametrize("shape", [sigmoid, decay])
def test_curves_over_alpha_fit_or_say_that_they_do_not(shape):
    alpha = np.arange(1.0, 9)
    limit, error, height, scale, fits = fit_curve(
        alpha, 0.045 + 0.01 * shape(alpha, np.array(2.5)), shape
    )
    np.testing.assert_allclose([limit, height, scale, fits], [0.045, 0.01, 2.5, 1], rtol=1e-3)
    assert error < 1e-6
    limit, *_, fits = fit_curve(
        np.array([1.0, 3, 7, 12]), np.array([0.0516, 0.0494, 0.0479, 0.0485]), shape
    )
    assert np.isnan(limit)
    assert fits == 0
