"""The curve against its formula, and its fit against scipy's."""

import numpy as np
import pytest
from scipy.optimize import minimize

from spherehu.fits import curve
from spherehu.fits.degrees import Symmetry, long_waves, table
from spherehu.fits.waves import banded, with_scatter, without_silence

ELL = np.arange(1.0, 32)
TABLE = table(ELL, 1, 2) - table(ELL, 1, 2)[-1]


def waves(values, samples=1):
    return long_waves(values, Symmetry(1, 2 * ELL + 1), 1000, 2, samples)


def naive(p):
    limit, end, gamma, bend, q, down, up, foot, mix = p
    x = np.exp(TABLE[:, 0])
    u = np.exp(bend + gamma * (TABLE @ [1, down, up]))
    h = 1 - np.maximum(1 + q * u, 0) ** (-1 / q)
    share = (1 - mix) * h / h[-1] + mix * x**2
    return limit * (1 - share) + share * np.exp(end + foot * x**2)


@pytest.mark.parametrize("q", [-0.6, 0.3, 1])
def test_values_and_slopes(q):
    p = np.array([0.2, -0.3, 1.4, 1.1, q, 0.3, 0.6, 0.1, 0.2])
    values, slopes = np.empty(31), np.empty((32, 9))
    curve.evaluate(p, TABLE, 0.35, values, slopes)
    np.testing.assert_allclose(values, naive(p))
    differences = [np.log(naive(p + step) / naive(p - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(slopes[:-1].T, differences, atol=1e-6)


def test_a_pure_power_is_fitted_as_scipy_fits_it():
    freedom = 50 * (2 * ELL + 1)
    values = 0.3 * np.exp(1.5 * TABLE[:, 0]) * np.random.default_rng(0).chisquare(freedom) / freedom

    def deviance(p):
        ratio = values / naive([0, *p[:2], -7, 0.3, *p[2:], 0, 0])
        return freedom @ (ratio - 1 - np.log(ratio)) + 3.5 * p[2] ** 2

    expected = minimize(deviance, [-1, 1, 0, 0], bounds=[(-9, 9), (0.1, 8), (0, 1), (0, 1.5)])
    found = curve.Fitter(waves(values, 50), late_is_free=True).fit(curve.PURE_POWER)
    assert found.deviance == pytest.approx(expected.fun, abs=0.1)
    assert found.parameters[curve.EXPONENT] == pytest.approx(expected.x[1], abs=0.003)


def test_degrees_of_freedom_follow_the_scatter():
    modes, rng = 2 * ELL + 1, np.random.default_rng(0)
    usual, ragged = (rng.chisquare(modes / k) / (modes / k) for k in (1, 12))
    np.testing.assert_array_equal(with_scatter(waves(usual)).freedom, modes)
    assert 5 < np.median(modes / with_scatter(waves(ragged)).freedom) < 40
    designed = with_scatter(waves(np.where(ELL <= 12, 0.01 * ELL, usual))).freedom
    assert (designed[:12] > 1e5).all()
    np.testing.assert_array_equal(designed[12:], modes[12:])
    assert banded(waves(usual, 10**9)).freedom.max() < 2 / 0.01**2


def test_silent_waves_are_pooled_unless_they_are_a_gap():
    assert len(without_silence(waves(1.0 * (ELL > 6)))) == 31
    assert len(without_silence(waves(1.0 * (ELL > 5)))) == 26
    scattered = without_silence(waves(1.0 * (ELL % 8 == 0)))
    assert scattered.reach.tolist() == [8, 16, 31]
    assert scattered.values[0] == pytest.approx(17 / 80)
