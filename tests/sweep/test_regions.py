"""Regions, trends, surfaces and axes as keys of a sweep."""

import numpy as np
import pytest

import spherehu as sh
from spherehu.regions import domain
from spherehu.regions.view import View
from spherehu.sweep.store.last_run import load_plan
from tests.runs import ROOT, store, sweep, write_config
from tests.specimens import on_spheroid
from tests.sweep.in_process import foresee, plan, run_study

MODELS = """
from tests.specimens import on_spheroid
import spherehu as sh

def north(points):
    return points[:, 2] > 0

def egg(n, height):
    return on_spheroid(sh.generate("spiral", n), height)
"""


def test_it_gives_what_analyze_gives_and_prepares_a_region_once(tmp_path, monkeypatch):
    prepared, find = [], domain.lowest_modes
    monkeypatch.setattr(domain, "lowest_modes", lambda *a: prepared.append(a) or find(*a))
    options = {"region": "lat:-41,50", "exclude": ["cap:0,0,10"], "detrend": 1}
    keys = {"generator": "mitchell", "n": [300, 600], "samples": 5, "theta": {"count": 100}}
    run_study(tmp_path, {"m": keys | options})
    assert len(prepared) == 1
    swept = store(tmp_path, "m").sel(n=600)
    result = sh.analyze(
        sh.generate("mitchell", 600, samples=5), theta=swept.theta, lmax=100, **options
    )
    assert (swept.verdict, swept.region) == (result.verdict.item(), "lat:-41,50")
    for name in ("A", "B", "S0_high", "equivalent_n", "structure_factor", "mode_spectrum"):
        assert np.isfinite(swept[name]).any()
        np.testing.assert_allclose(swept[name], result[name], rtol=1e-5, atol=1e-9, err_msg=name)


def test_a_mask_counts_by_its_content_and_is_not_needed_later(tmp_path):
    keys = {"generator": "thomson", "n": 40, "effort": 0.01, "region": "mask.npy"}
    np.save(tmp_path / "mask.npy", np.arange(12) < 8)
    first = run_study(out := tmp_path / "out", {"t": keys})
    assert run_study(out, {"t": keys}).counts == (0, 0)
    np.save(tmp_path / "mask.npy", np.arange(12) > 3)
    assert "the region, trend, surface or axes changed" in foresee(out, {"t": keys})
    (tmp_path / "mask.npy").unlink()
    kept = load_plan(first.study.folder)["t"].record
    assert kept.sweep("t", {}).key == first.study.sweeps["t"].key


def test_values_cached_with_a_line_of_15_modes_are_used_only_where_it_has_15():
    """The keys are those under which such values lie in a cache."""
    cached = {2: "f7ef2b50fa87a438a57723cd", 3: "358168a41c9315fef50be8e3"}
    assert [View.of(detrend=degree).key == key for degree, key in cached.items()] == [True, False]


def test_axes_count_twice_in_every_fit(tmp_path):
    keys = {"generator": "uniform", "n": 30, "relax": "coulomb", "axes": True}
    run_study(tmp_path, {"a": keys | {"measures": ["structure_factor", "cap_variance", "points"]}})
    swept = store(tmp_path, "a").sel(n=30)
    result = sh.analyze(sh.generate("uniform", 30, relax="coulomb", axes=True), axes=True)
    for name in ("A", "B", "delta", "ell0", "residual"):
        np.testing.assert_allclose(swept[name], result[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"region": "cap:1,2"}, "sweeps.s: region: expected cap:"),
        ({"detrend": [1, 2]}, "cannot be an axis"),
        ({"regoin": "auto"}, "did you mean 'region'"),
        ({"region": "auto", "dim": 3}, "only for dim = 2"),
        ({"region": "auto", "measures": ["energy"]}, "energy exists only on the whole sphere"),
        ({"surface": "ellipsoid", "measures": ["cap_variance"]}, "not on another surface"),
        ({"surface": "ellipsoid", "perturb": 0.1}, "on no other surface"),
        ({"measures": ["mode_spectrum"]}, "only with a region or a trend"),
    ],
)
def test_what_cannot_be_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        plan(tmp_path, {"s": {"generator": "uniform", "n": 100} | keys})


@pytest.mark.slow
def test_a_study_on_workers_with_its_report(tmp_path):
    (tmp_path / "models.py").write_text(MODELS)
    np.savetxt(tmp_path / "egg.txt", on_spheroid(sh.generate("spiral", 500), 2))
    goal = {"until": {"A_err": 0.5}, "max": 20}
    sweeps = {
        "half": {"generator": "uniform", "n": 1000, "samples": goal, "region": "models.py:north"},
        "egg": {"generator": "models.py:egg", "n": 500, "height": 2, "surface": "ellipsoid"},
        "read": {"generator": "file", "path": "egg.txt", "surface": "ellipsoid"},
    }
    sweep(write_config(tmp_path, sweeps), out := tmp_path / "out", PYTHONPATH=str(ROOT))
    verdicts = [store(out, name).verdict.item() for name in sweeps]
    assert verdicts == ["not hyperuniform", "hyperuniform", "hyperuniform"]
    assert all((out / name / "figures" / "modes.png").exists() for name in sweeps)
