"""What the stores hold, against the library and plain NumPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import spherehu as sh
from spherehu.fits.means import _BatchMoments
from spherehu.sweep.store.stores import finish_store, new_store, open_store
from spherehu.theory import estimates
from tests.runs import store
from tests.sweep.in_process import run_study


@pytest.mark.parametrize("region_bytes", [2**24, 5000])
def test_samples_means_and_fits(tmp_path, monkeypatch, region_bytes):
    monkeypatch.setattr("spherehu.sweep.store.stores.REGION_BYTES", region_bytes)
    run_study(
        tmp_path,
        {
            "m": {
                "generator": "mitchell",
                "k": ["2N", 2],
                "n": [30, 10, 20],
                "samples": 25,
                "lmax": 9,
            }
        },
        seed=3,
    )
    samples, summary = store(tmp_path, "m", "samples"), store(tmp_path, "m")
    assert samples.structure_factor.dims == ("k", "n", "seed", "ell")
    assert samples.attrs["format_version"] == summary.attrs["format_version"] == 1
    stack = sh.generate("mitchell", 20, k="2N", seed=3, samples=25)
    np.testing.assert_allclose(
        samples.structure_factor.sel(k="2N", n=20), sh.structure_factor(stack, 9), atol=1e-12
    )
    np.testing.assert_allclose(
        samples.cap_variance.sel(k="2N", n=20), sh.cap_variance(stack), atol=1e-12
    )
    fit = sh.fit_ab(samples.cap_variance)
    for name, values in {
        "structure_factor": samples.structure_factor,
        "cap_variance": samples.cap_variance,
        "A": fit.A,
        "B": fit.B,
    }.items():
        np.testing.assert_allclose(summary[name], values.mean("seed"), atol=1e-12)
        np.testing.assert_allclose(
            summary.get(f"{name}_sem", summary.get(f"{name}_err")),
            values.std("seed", ddof=1) / 5,
            atol=1e-12,
        )
    np.testing.assert_allclose(summary.A_sample, fit.A)
    table = pd.read_csv(tmp_path / "m" / "fits.csv")
    np.testing.assert_allclose(table.A, summary.A.values.ravel())
    assert list(table.columns[:2]) == ["k", "n"]

    n, theta = samples.n.values[:, None], samples.theta.values
    design = np.column_stack(
        [f(n, theta).ravel() for f in (estimates.uniform_variance, estimates.lattice_variance)]
    )
    rows = np.linalg.pinv(design).reshape(2, 3, -1)
    parts = np.einsum("pnt,nst->pns", rows, samples.cap_variance.sel(k="2").values)
    joint = summary.sel(k="2")
    np.testing.assert_allclose([joint.A_joint, joint.B_joint], parts.mean(axis=2).sum(axis=1))
    np.testing.assert_allclose(
        [joint.A_joint_err, joint.B_joint_err], (parts.var(axis=2, ddof=1).sum(axis=1) / 25) ** 0.5
    )


def test_poisson_variance_includes_the_fluctuation_of_n(tmp_path):
    run_study(
        tmp_path,
        {"p": {"generator": "poisson", "n": [1, 60], "samples": 1500, "theta": [0.5, 1, 1.5, 3]}},
    )
    samples, summary = store(tmp_path, "p", "samples"), store(tmp_path, "p")
    share = np.sin(samples.theta / 2) ** 2
    np.testing.assert_allclose(
        summary.cap_variance,
        samples.cap_variance.mean("seed") + samples.point_count.var("seed", ddof=1) * share**2,
    )
    assert (abs(summary.cap_variance - summary.n * share) < 4 * summary.cap_variance_sem).all()


def test_intervals_of_a_and_b_cover_the_exact_values(tmp_path):
    run_study(
        tmp_path,
        {
            "u": {
                "generator": "uniform",
                "n": {"start": 20, "stop": 219},
                "samples": 100,
                "measures": "cap_variance",
            }
        },
    )
    summary = store(tmp_path, "u")
    for name, exact in (("A", 1), ("B", 0)):
        assert 0.9 <= (abs(summary[name] - exact) < 1.96 * summary[f"{name}_err"]).mean() <= 0.99
    assert abs(summary.A_inf - 1) < 3 * summary.A_inf_err
    assert abs(summary.large_cap_exponent - 1) < 3 * summary.large_cap_exponent_err
    late = summary.sel(n=slice(100, None))
    assert 0.88 <= (abs(late.delta - 2) < 1.96 * late.delta_err).mean() <= 0.995


def test_errors_allow_for_correlated_samples():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((300, 1600)))
    moments = _BatchMoments(1, np.full(300, 100))
    moments.add(series[:, :750], 0)
    moments.add(series[:, 750:], 750)
    mean, error = moments.result()
    np.testing.assert_allclose(mean, series.mean(axis=1))
    assert error.mean() == pytest.approx(mean.std(), rel=0.1)


def test_tammes_and_thomson_files_give_their_known_values(tmp_path, reference_data):
    patterns = {"tammes": "tammes/pack.*", "thomson": "thomson/*.xyz"}
    run_study(
        tmp_path,
        {
            k: {"generator": "file", "path": str(reference_data / v), "samples": 9}
            for k, v in patterns.items()
        },
    )
    tammes, thomson = store(tmp_path, "tammes"), store(tmp_path, "thomson")
    np.testing.assert_allclose(
        [tammes.A.sel(n=100), tammes.B.sel(n=100)], [-0.0013, 0.9268], atol=1e-4
    )
    np.testing.assert_allclose(
        [thomson.A.sel(n=[100, 400]), thomson.B.sel(n=[100, 400])],
        [[-0.0007, 0], [0.8984, 0.8866]],
        atol=1e-4,
    )
    assert tammes.ell0.sel(n=[85, 100, 130]).values.tolist() == [17, 18, 21]
    assert (tammes.samples == 1).all()


EVERYTHING = [
    "structure_factor",
    "cap_variance",
    "local_order",
    "pair_distribution",
    "defect_distances",
    "energy",
    "cap_counts",
    "discrepancy",
    "points",
]
SWEEPS = {
    "lattices": {
        "generator": "icosahedral",
        "n": [122, 272, 482],
        "alpha": [1, 2, 4, 6],
        "measures": "local_order",
    },
    "stability": {
        "generator": "icosahedral",
        "h": [2, 3],
        "k": 2,
        "relax": ["none", "v3"],
        "perturb": [0, 0.05],
        "samples": 2,
    },
    "fluid": {
        "generator": "fluid",
        "radius": [3, 4],
        "samples": 30,
        "measures": ["cap_variance", "pair_distribution"],
        "bins": 400,
    },
    "sparse": {
        "generator": "harmonic_ensemble",
        "dim": [2, 3],
        "n": {"start": 4, "stop": 36},
        "samples": 3,
    },
    "tiny": {
        "generator": "poisson",
        "n": 2,
        "samples": 30,
        "measures": EVERYTHING,
        "caps": 50,
        "theta": 1,
    },
    "ünï code": {
        "generator": "stealthy",
        "n": 30,
        "spectrum": [0, 0.5],
        "measures": EVERYTHING,
        "cap_method": "random_caps",
        "caps": 500,
    },
    "liquid": {
        "generator": "hard_sphere_liquid",
        "n": 150,
        "phi": [0.2, 0.4],
        "samples": 2,
        "probes": 5000,
        "throws": 500,
    },
    "overlapping": {
        "generator": "overlapping",
        "n": 150,
        "probes": 5000,
        "throws": 500,
        "canonical_probes": 1000,
    },
    "stored": {"generator": "file", "space": "box", "path": "fcc.xyz", "measures": "jamming"},
    "crystal": {"generator": "fcc", "repeats": [2, 4], "probes": 5000, "throws": 500},
}


def assert_labelled_and_portable(data, path):
    for name, variable in data.variables.items():
        assert variable.attrs["long_name"] != name, name
        assert name not in data.coords or variable.attrs["units"], name
    data.to_netcdf(path)
    xr.testing.assert_equal(xr.load_dataset(path), data)


@pytest.mark.chaotic
@pytest.mark.slow
def test_every_kind_of_sweep_reaches_the_report(tmp_path):
    sh.packings.write(tmp_path / "fcc.xyz", sh.packings.generate("fcc", 32))
    page = run_study(tmp_path, SWEEPS).report()
    drawn = {path.stem for path in tmp_path.rglob("figures/*.png")}
    assert drawn >= {
        "first_peak",
        "double_limit",
        "stability",
        "g2",
        "regimes",
        "defect_distances",
        "correlations",
        "number_variance",
        "results_phi",
        "results_relax",
        "maps",
    }
    files = [
        {path.with_suffix("") for path in tmp_path.rglob(f"*.{end}")} for end in ("png", "pdf")
    ]
    assert files[0] == files[1]
    assert page.count('class="explorer"') == len(SWEEPS)
    assert page.count('src="data:image/png') == len(list(tmp_path.rglob("figures/*.png")))
    assert "http://" not in page
    assert "https://" not in page

    for name, kind in itertools.product(SWEEPS, ("samples", "summary")):
        assert_labelled_and_portable(store(tmp_path, name, kind), tmp_path / "copy.nc")

    fluid = store(tmp_path, "fluid")
    assert (fluid.theta.units, fluid.radius.units) == ("rad", "sigma")
    assert fluid.n.values.tolist() == [57, 101]
    np.testing.assert_allclose(fluid.cap_variance_from_g2, fluid.cap_variance, rtol=0.02)
    assert abs(store(tmp_path, "stability").stability_shift.sel(relax="v3")).max() < 1e-7
    lattices = store(tmp_path, "lattices")
    np.testing.assert_allclose(
        [lattices.spread_slope, lattices.spread_inf],
        np.polyfit(lattices.n**-0.5, lattices.peak_spread.T, 1),
    )
    assert len(pd.read_csv(tmp_path / "sparse" / "fits.csv")) == 8
    assert store(tmp_path, "stored").backbone_contacts == 12
    crystal = store(tmp_path, "crystal")
    assert crystal.s2.sel(repeats=4).dropna("r").r.max() == pytest.approx(2 * 2**0.5 - 1, abs=0.015)


def test_a_store_that_is_not_whole_does_not_open(tmp_path):
    run_study(tmp_path, {"s": {"generator": "spiral", "n": 10}})
    (tmp_path / "s" / "samples.zarr" / "zarr.json").unlink()
    with pytest.raises(ValueError, match="not a complete store"):
        open_store(tmp_path / "s" / "samples.zarr")
    with pytest.raises(FileNotFoundError):
        store(tmp_path, "s", "samples")


def test_a_store_that_was_opened_before_reads_as_it_stands_now(tmp_path):
    path = tmp_path / "s.zarr"
    for sizes in ([10, 20], [30, 40]):
        small = xr.Dataset({"x": ("n", np.sqrt(sizes))}, {"n": sizes}, {"spherehu_version": "1"})
        with new_store(path) as building:
            finish_store(building, small)
        for _ in range(2):
            found = open_store(path).load()
            xr.testing.assert_equal(found, small)
            assert "mine" not in found.x.attrs
            found.x.values[:], found.x.attrs["mine"] = 0, 1
