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
    check_correlations(jammed, "III", 2e-3)
    assert jammed.excess_contacts == jammed.crystallised == 0
    check_spectrum(liquid, "IV", 4 * np.pi / (10_000 * np.pi / (6 * 0.478)) ** (1 / 3), 0.05)
    check_spectrum(jammed, "V", 0.6, 0.15)
    np.testing.assert_allclose(
        [c.pore_mean for c in (overlapping, liquid, jammed)], [0.115, 0.098, 0.063], atol=2e-3
    )


def test_klatt(tmp_path):
    check_klatt(paper("klatt", tmp_path))


def test_bozic(tmp_path):
    """The paper's A and B, its first peak, and verdicts that are never wrong."""
    result = paper("bozic", tmp_path)
    uniform, mitchell = result("uniform"), result("mitchell")
    assert abs(uniform.A_joint - 1) < 4 * uniform.A_joint_err < 0.03
    assert abs(uniform.B_joint) < 4 * uniform.B_joint_err < 0.3
    np.testing.assert_allclose(
        mitchell.A_joint.sel(k=["2", "3", "4"]), [1 / 2, 1 / 3, 1 / 4], atol=0.03
    )
    packed = mitchell.sel(k="2N")
    np.testing.assert_allclose([packed.B.mean(), packed.B_joint], [0.87, 1], atol=0.02)
    assert packed.A_joint < 0.1
    for random in (uniform, mitchell):
        assert (random.verdict != "hyperuniform").all()
        assert (random.verdict.sel(n=slice(50, None)) == "not hyperuniform").mean() > 0.95
    for name in ("spiral", "thomson", "tammes"):
        ordered = result(name).sel(n=slice(30, None))
        assert abs(ordered.A_joint) < 0.003
        assert 0.88 < ordered.B_joint < 0.95
        assert (ordered.ell0 / (np.pi * np.sqrt(ordered.n / 3))).mean() == pytest.approx(
            1, abs=0.05
        )
        assert (ordered.verdict == "not hyperuniform").mean() < 0.05
    for name in ("spiral", "thomson"):
        verdicts = result(name).verdict.sel(n=slice(33, None))
        icosahedral = verdicts.n.isin([72, 122])  # too few allowed degrees to decide
        assert (verdicts[~icosahedral] == "hyperuniform").all()


def test_del_bono(tmp_path):
    """Against the paper, and against an independent relaxation of the same lattices."""
    result = paper("del_bono", tmp_path)
    lattice = result("lattice").sel(relax=["none", "coulomb"]).squeeze()
    np.testing.assert_allclose(lattice.peak_spread, [0.074373, 0.051638], atol=2e-6)
    assert (lattice.defects == 12).all()
    for name in ("lattice", "polar"):
        assert result(name).verdict.sel(relax="coulomb") == "hyperuniform"
    spread = result("potentials").peak_spread
    np.testing.assert_allclose(
        spread.sel(relax=["v1", "v2"]), spread.sel(relax=["v3", "v4"]), atol=1e-6
    )
    largest, large, small = result("largest"), result("large"), result("limits")
    np.testing.assert_allclose(largest.peak_spread[-3:], [0.04429, 0.04406, 0.04395], atol=1e-5)
    for cells, expected in ((largest, 0.04365), (large.sel(alpha=1), 0.0499)):
        assert abs(cells.spread_inf - expected) < 2 * cells.spread_inf_err < 3e-4
    assert (abs(small.spread_inf - large.spread_inf) < 2 * small.spread_inf_err).all()
    np.testing.assert_allclose(largest.structure_factor.sel(ell=6) / largest.n, 2.55e-5, rtol=0.03)
    assert largest.hyperuniformity_class == "not hyperuniform"
    assert (largest.verdict != "hyperuniform").all()
    assert result("beyond").double_limit.isnull()
    assert abs(result("stability").stability_shift.sel(relax="v3")).max() < 1e-7


def test_brauchart(tmp_path):
    result = paper("brauchart", tmp_path)
    assert result("harmonic").B_inf.isnull()
    assert not abs(result("harmonic").A_inf) > 2 * result("harmonic").A_inf_err
    assert result("spherical").B_inf.item() == pytest.approx(1.954, rel=0.02)
    harmonic = result("harmonic")
    assert abs(harmonic.log_slope - 1 / (2 * np.pi**2)) < 4.5 * harmonic.log_slope_err < 0.015
    for name, expected in (
        ("spherical", "I"),
        ("harmonic", "II"),
        ("jittered", "I"),
        ("polynomial_zeros", "I"),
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
    strong = result("large_4a2").delta.sel(potential=["dd_parallel", "dc", "cc"])
    np.testing.assert_allclose(strong, [1.8, 1.7, 1.4], atol=0.12)  # Table I itself
    np.testing.assert_allclose(result("small_4a2").delta, [1.7, 1.3, 1.1], atol=0.12)
