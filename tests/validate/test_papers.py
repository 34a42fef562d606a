"""The papers' configs, run in full, against the papers' numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.runs import ROOT, store, sweep

pytestmark = pytest.mark.validate

KLATT = pd.read_csv(Path(__file__).with_name("klatt_tables.csv"), comment="#", index_col="table")
ZEROS = np.array([8.987, 15.451])  # of the sphere's Fourier transform


def paper(name, tmp_path):
    sweep(ROOT / "config" / "papers" / f"{name}.yaml", tmp_path)
    return lambda sweep_name: store(tmp_path, sweep_name)


def check_correlations(cell, table, tolerance):
    rows = KLATT.loc[table]
    ours = {
        "s2": cell.s2,
        "f_sv": cell.f_sv / cell.s,
        "f_ss": cell.f_ss / cell.s**2,
        "exclusion": cell.exclusion_probability,
    }
    for name, curve in ours.items():
        worst = np.nanmax(abs(np.interp(rows.x, curve[curve.dims[0]], curve) - rows[name]))
        print(f"\nTable {table}, {name}: largest difference {worst:.1e}", end="")
        assert worst < (1e-2 if name == "f_ss" else tolerance)


def check_spectrum(cell, table, step, tolerance):
    """The tables round k to one decimal; their rows are multiples of `step`."""
    rows, spectrum = KLATT.loc[table], cell.dropna("k", subset=["k_mean"])
    k = step * np.round(rows.x.values / step)
    ours, error = (
        np.exp(np.interp(k, spectrum.k_mean, np.log(spectrum[name]))) for name in ("chi", "chi_sem")
    )
    share, errors = (
        abs(ours / rows.chi - 1).values,
        (abs(ours - rows.chi) / np.hypot(error, rows.chi_err)).values,
    )
    away = abs(k[:, None] - ZEROS).min(axis=1) > 0.65
    beyond = away & (share > tolerance)
    print(
        f"\nTable {table}: {away.sum()} rows, median {np.median(share[away]):.1%}; beyond"
        f" {tolerance:.0%}:",
        k[beyond],
        share[beyond],
        errors[beyond],
    )
    assert (errors[beyond] < 5).all()  # Student's t at 10⁻⁴, for errors from 16 samples


def check_klatt(result):
    liquid, jammed, overlapping = (
        result(name).isel(n=0) for name in ("liquid", "jammed", "overlapping")
    )
    check_correlations(liquid, "II", 1e-3)
    check_correlations(jammed, "III", 3e-3)
    check_spectrum(liquid, "IV", 4 * np.pi / (10_000 * np.pi / (6 * 0.478)) ** (1 / 3), 0.05)
    check_spectrum(jammed, "V", 0.6, 0.15)
    np.testing.assert_allclose(
        [c.pore_mean for c in (overlapping, liquid, jammed)], [0.115, 0.098, 0.063], atol=2e-3
    )


def test_klatt(tmp_path):
    check_klatt(paper("klatt", tmp_path))


def test_brauchart(tmp_path):
    result = paper("brauchart", tmp_path)
    assert result("spherical").B_inf.item() == pytest.approx(1.954, rel=0.02)
    harmonic = result("harmonic")
    assert abs(harmonic.log_slope - 1 / (2 * np.pi**2)) < 4.5 * harmonic.log_slope_err < 0.015
    for name, expected in (
        ("spherical", "I"),
        ("harmonic", "II"),
        ("jittered", "I"),
        ("uniform", "not hyperuniform"),
    ):
        assert (result(name).hyperuniformity_class == expected).all()


def test_meyra(tmp_path):
    """Against an independent short simulation, since the paper's own exponents differ.

    That simulation is allowed an error of 0.05, and ours four standard errors.
    """
    result = paper("meyra", tmp_path)
    for cells, expected in (
        (
            result("large").sel(potential=["lj", "dd", "dd_parallel", "dc", "cc"]),
            [1.86, 1.86, 1.84, 1.75, 1.62],
        ),
        (result("small").sel(coupling=[1, 3, 6]), [1.78, 1.67, 1.57]),
    ):
        assert (cells.delta_err < 0.03).all()
        assert (abs(cells.delta - expected) < 0.05 + 4 * cells.delta_err).all()
