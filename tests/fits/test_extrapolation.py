import numpy as np
import pytest
import xarray as xr

import spherehu as sh
from spherehu.fits import ab, first_peak
from spherehu.fits.extrapolation import extrapolate
from spherehu.parts.parameters import resolve
from tests.families import between
from tests.runs import store
from tests.sweep.in_process import run_study


def limits(fit):
    return ab._limits(fit.assign_attrs(axes=["n"]), {"power": 1, "n_min": 0})


def test_three_noisy_values_without_errors_have_a_wide_one():
    rng, n = np.random.default_rng(0), np.array([30, 60, 100])
    found = [extrapolate(n, rng.normal(size=3), np.nan * n, 1) for _ in range(400)]
    assert np.mean([abs(x.value) > 2 * x.error for x in found]) < 0.1


def test_a_line_that_fits_is_kept():
    n, errors = 20.0 * np.arange(1, 10), np.linspace(0.01, 0.02, 9)
    values = 0.5 + 0.1 / n + errors * np.random.default_rng(0).standard_normal(9)
    (_, limit), covariance = np.polyfit(1 / n, values, 1, w=1 / errors, cov="unscaled")
    found = extrapolate(n, values, errors, 1)
    assert (found.value, found.withheld) == (pytest.approx(limit), "")
    assert 1 <= found.error / covariance[1, 1] ** 0.5 < 3


@pytest.mark.parametrize("is_noisy", [False, True])
def test_two_errors_cover_limits_drawn_at_random(is_noisy):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        n = np.geomspace(1, between(rng, 4, 100), rng.integers(4, 12))
        power = between(rng, 0.3, 2)
        values = 1 + rng.normal() * n**-power * (1 + rng.normal(0, 0.2) * n**-0.5)
        errors = np.full(len(n), between(rng, 1e-4, 0.03) if is_noisy else np.nan)
        found = extrapolate(n, values + np.nan_to_num(errors) * rng.normal(size=len(n)), errors, 1)
        covered += [] if found.withheld else [abs(found.value - 1) < 2 * found.error]
    assert len(covered) > 200
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("grows", [np.log, np.sqrt, lambda n: 100 + 0.1 * np.log(n)])
@pytest.mark.parametrize("noise", [np.nan, 1e-4])
def test_what_does_not_converge_is_withheld(grows, noise):
    n = np.geomspace(30, 1000, 6)
    found = extrapolate(n, grows(n), np.full(6, noise), 1)
    assert np.isnan([found.value, found.error]).all()
    assert "do not level off" in found.withheld


def test_values_that_turn_round_or_are_too_few_are_withheld():
    n = np.geomspace(30, 1000, 6)
    assert (
        "no power" in extrapolate(n, np.array([1, 3, 2.2, 2, 1.9, 1.9]), 0 * n + 1e-3, 1).withheld
    )
    assert "three" in extrapolate(n[:2], n[:2], n[:2], 1).withheld


@pytest.mark.parametrize("samples", [1, 400])
def test_the_harmonic_ensemble_has_no_b_and_its_a_vanishes(samples):
    sizes = [36, 64, 121, 256]
    exact = xr.concat(
        [sh.fit_ab(sh.theory.cap_variance("harmonic_ensemble", n)) for n in sizes], "n"
    )
    scale = samples**-0.5 if samples > 1 else np.nan
    fit = exact.assign(A_err=0.1 * scale + 0 * exact.A, B_err=0.7 * scale + 0 * exact.A)
    found = limits(fit)
    assert found.B_inf.isnull()
    assert "do not level off" in found.B_inf_withheld.item()
    assert not abs(found.A_inf) > 2 * found.A_inf_err


def test_b_is_withheld_in_class_ii_however_flat_it_looks():
    fit = xr.Dataset(
        {x: ("n", [1.0, 1.01, 1]) for x in ("A", "B", "A_err", "B_err")}, {"n": [1, 2, 4]}
    )
    found = limits(fit.assign(hyperuniformity_class="II"))
    assert (found.A_inf.notnull(), found.B_inf.isnull()) == (True, True)
    assert "classes II and III" in found.B_inf_withheld.item()


@pytest.mark.chaotic
def test_del_bonos_limit_at_alpha_7_covers_that_of_large_lattices(tmp_path):
    lattices = {"generator": "icosahedral", "n": [482, 752, 1082, 1472, 1922], "relax": "v3"}
    options = {"alpha": 7, "relax_tolerance": 1e-5, "measures": "local_order"}
    run_study(tmp_path, {"s": lattices | options})
    found = store(tmp_path, "s")
    assert abs(found.spread_inf - 0.04365) < 2 * found.spread_inf_err < 0.001


def test_limits_in_alpha_carry_the_error_of_their_curve():
    def limit(values):
        summary = xr.Dataset(
            {"peak_spread": ("alpha", values), "peak_spread_sem": ("alpha", np.nan * values)},
            {"alpha": alpha},
            {"axes": ["alpha"]},
        )
        (reduction,) = first_peak.REDUCTIONS
        return reduction.compute(summary, resolve(reduction.options, {}, ""))

    alpha = np.arange(1.0, 8)
    exact, slow = limit(1 + first_peak.sigmoid(alpha, 2.5)), limit(1 + 1 / (1 + (alpha / 3) ** 2))
    assert abs(exact.sigmoid_limit - 1) < exact.sigmoid_limit_err < 0.05
    assert 0.05 < slow.sigmoid_limit - 1 < 2 * slow.sigmoid_limit_err
    assert "do not level off" in limit(-np.log(alpha)).sigmoid_limit_withheld.item()
    assert "does not follow" in limit((alpha - 5) ** 2).sigmoid_limit_withheld.item()
