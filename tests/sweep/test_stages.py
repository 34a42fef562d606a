"""Nothing is computed twice, and what is reused is what would have been computed."""

import dataclasses
import shutil

import numpy as np
import pytest
import xarray as xr

import spherehu as sh
from spherehu.generators import thomson
from spherehu.measures import energy
from spherehu.parts.sampling import samples_of
from spherehu.sweep.run import worker
from spherehu.sweep.store.blocks import CHECKPOINT, encode
from spherehu.sweep.store.configurations import Checkpoint
from tests.runs import assert_same_results, store
from tests.sweep.in_process import foresee, run_study

pytestmark = pytest.mark.chaotic

SEARCH = {"generator": "thomson", "n": [9, 14], "effort": 0.05, "lmax": 8, "theta": {"count": 6}}
QUICK = {"measures": ["structure_factor"], "lmax": 4}


def assert_as_if_fresh(out, sweeps):
    fresh = out.parent / "fresh"
    shutil.rmtree(fresh, ignore_errors=True)
    run_study(fresh, sweeps)
    assert_same_results(out, fresh, sweeps)


def test_measures_come_and_go_without_a_search(tmp_path):
    out, sweep = tmp_path / "out", SEARCH | {"measures": ["structure_factor", "cap_variance"]}
    assert run_study(out, {"t": sweep}).counts == (2, 2)

    sweep["measures"] = [*sweep["measures"], "energy"]
    said = "2 samples: measure energy on kept configurations (energy is a new measure)"
    assert said in foresee(out, {"t": sweep})
    assert run_study(out, {"t": sweep}).stages("t") == {"energy": 2}

    sweep["lmax"] = 11
    assert "(lmax changed)" in foresee(out, {"t": sweep})
    assert run_study(out, {"t": sweep}).stages("t") == {"structure_factor": 2}
    assert_as_if_fresh(out, {"t": sweep})

    del sweep["theta"]
    sweep["measures"] = ["structure_factor", "energy"]
    dropped = run_study(out, {"t": sweep})
    assert (dropped.counts, dropped.tasks) == ((0, 0), [])
    assert "values of 2 samples leave samples.zarr" in dropped.notes[0]
    assert_as_if_fresh(out, {"t": sweep})


def test_cheap_configurations_are_made_again_and_not_kept(tmp_path):
    out, sweep = tmp_path / "out", {"generator": "mitchell", "n": 20, "samples": 30, **QUICK}
    run_study(out, {"m": sweep})
    assert len(list(out.glob("cache/*/*"))) == 1
    sweep |= {"measures": ["structure_factor", "discrepancy"], "samples": 40}
    assert "10 samples: run mitchell, then measure discrepancy, structure_factor (more" in foresee(
        out, {"m": sweep}
    )
    stages = run_study(out, {"m": sweep}).stages("m")
    assert stages == {"mitchell": 40, "discrepancy": 40, "structure_factor": 10}
    assert_as_if_fresh(out, {"m": sweep})


def test_cells_and_sweeps_share_a_search_and_its_steps(tmp_path):
    out, base = (
        tmp_path / "out",
        {"generator": "thomson", "n": 14, "effort": 0.05, "measures": "points"},
    )
    sweeps = {
        "shaken": base | {"perturb": [0.1, 0.2], "relax": ["none", "log"], "samples": 4},
        "plain": base,
        "twin": base,
    }
    assert "would compute 17 samples and reuse 1" in foresee(out, sweeps)
    first = run_study(out, sweeps)
    assert first.counts == (17, 1)
    sweeps["shaken"] |= {"relax": ["log", "v2"], "samples": 5}
    stages = run_study(out, sweeps).stages("shaken")
    assert (stages["relax"], "thomson" in stages) == (2 * 1 + 2 * 5, False)
    expected = sh.generate("thomson", 14, effort=0.05, perturb=0.2, relax="log", samples=5)
    found = store(out, "shaken", "samples").points.sel(perturb=0.2, relax="log", n=14)
    np.testing.assert_array_equal(found, expected)


def test_the_frames_of_a_file_are_relaxed_once_for_all_their_perturbations(tmp_path):
    np.save(tmp_path / "frames.npy", sh.generate("uniform", 12, samples=3))
    steps = {"alpha": 2, "relax_first": True, "perturb": 0.1}
    sweep = {"generator": "file", "path": "frames.npy", "samples": 4, "measures": "points", **steps}
    done = run_study(tmp_path / "out", {"f": sweep})
    assert (done.stages("f")["relax_first"], done.counts) == (3, (12, 0))
    expected = sh.generate("file", path=str(tmp_path / "frames.npy"), samples=3, **steps)
    found = store(tmp_path / "out", "f", "samples").points.sel(n=12)
    np.testing.assert_array_equal(found[:3], expected)
    assert len(np.unique(found.values[:, 0, 0])) == 12


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"perturb": 0.3}, {"perturb": 0.1 + 0.2}),
        ({"perturb": [1 / 3]}, {"perturb": 1 - 2 / 3}),
        ({"alpha": 7}, {"relax": "v3"}),
        ({"alpha": 3}, {"relax": "v3", "alpha": [3]}),
        ({"relax": "coulomb"}, {"relax": ["v1", "riesz", "v3"], "alpha": 1}),
        ({"relax": "v2"}, {"relax": "v4"}),
        ({"relax": "log"}, {"relax": "log", "alpha": [2, 3]}),
        ({}, {"relax": "none", "alpha": 2, "perturb": 0, "relax_tolerance": 1e-3}),
        (
            {"generator": "stealthy", "gap": 2, "target": 0.3},
            {"generator": "stealthy", "gap": 2, "target": 3 * 0.1},
        ),
    ],
)
def test_cells_that_mean_the_same_are_the_same(tmp_path, first, second):
    base = {"generator": "uniform", "n": 12, "samples": 2, "measures": "points"}
    run_study(tmp_path, {"a": base | first})
    done = run_study(tmp_path, {"b": base | second})
    assert done.counts == (0, 0)
    # Which is right only if each would have come out the same by itself.
    sweep, stored = done.study.sweeps["b"], store(tmp_path, "b", "samples").points.values
    for place, cell in sweep.cells.items():
        alone = samples_of(sweep.recipe.source, cell.values, 0, 0, 2)
        np.testing.assert_array_equal(stored[place], [sample.value for sample in alone])


@pytest.mark.parametrize(
    "change",
    [{"alpha": 3.000001}, {"relax": "v2"}, {"relax_tolerance": 1e-4}, {"relax_first": True}],
)
def test_cells_that_differ_are_computed(tmp_path, change):
    base = {"generator": "spiral", "n": 12, "alpha": 3, "perturb": 0.1, **QUICK}
    run_study(tmp_path, {"a": base})
    assert run_study(tmp_path, {"a": base | change}).stages("a")["relax"] == 1


def test_a_seed_does_not_touch_what_draws_no_numbers(tmp_path):
    sweeps = {"grid": {"generator": "healpix", "n": 48, "alpha": 3, **QUICK}, "t": SEARCH}
    run_study(tmp_path, sweeps)
    assert "(another seed)" in foresee(tmp_path, sweeps, seed=1)
    done = run_study(tmp_path, sweeps, seed=1)
    assert (done.stages("grid"), done.told["generated"]) == ({"structure_factor": 1}, 2)


def test_a_revision_computes_its_own_stage_and_those_after_it(tmp_path, monkeypatch):
    sweeps = {"t": SEARCH | {"measures": ["structure_factor", "cap_variance", "energy"]}}
    run_study(tmp_path, sweeps)
    before = store(tmp_path, "t")
    monkeypatch.setattr(energy, "MEASURE", dataclasses.replace(energy.MEASURE, revision=2))
    assert "(energy went from revision 1 to 2)" in foresee(tmp_path, sweeps)
    done = run_study(tmp_path, sweeps)
    assert done.stages("t") == {"energy": 2}
    assert '"energy": 2' in store(tmp_path, "t").attrs["revisions"]
    # This version could not make the old values again, so they are set aside.
    (aside,) = tmp_path.glob("t/earlier-*")
    assert f"move to t/{aside.name}" in done.notes[0]
    xr.testing.assert_identical(store(aside.parent, aside.name), before)
    revised = dataclasses.replace(thomson.GENERATORS[0], revision=2)
    monkeypatch.setattr(thomson, "GENERATORS", (revised,))
    assert set(run_study(tmp_path, sweeps).stages("t")) == {"thomson", *sweeps["t"]["measures"]}


LONG = {
    "thomson": {"generator": "thomson", "n": 30, "effort": 0.02},
    "tammes": {"generator": "tammes", "n": 9, "effort": 0.5},
    "stealthy": {"generator": "stealthy", "n": 20, "gap": 5, "max_steps": 6, "samples": 2},
    "relax": {
        "generator": "uniform",
        "n": 30,
        "alpha": 30,
        "relax_first": True,
        "perturb": 0.1,
        "samples": 2,
    },
    "neighbours": {"generator": "spiral", "n": 900, "alpha": 24, "relax_max_steps": 25},
    "fluid": {"generator": "fluid", "n": 30, "equilibration": 30, "chain_length": 3, "samples": 5},
    "cell lists": {
        "generator": "fluid",
        "potential": "gem",
        "n": 600,
        "equilibration": 400,
        "samples": 2,
    },
    "liquid": {
        "generator": "hard_sphere_liquid",
        "n": 500,
        "equilibration": 170,
        "chain_length": 2,
        "samples": 3,
    },
    "torquato_jiao": {"generator": "torquato_jiao", "n": 20, "strain": 0.02},
}


def everything(sweep):
    """With measures that see every bit of a configuration."""
    if sweep["generator"] in ("hard_sphere_liquid", "torquato_jiao"):
        return sweep | {"measures": ["spectral_density"], "kmax": 5}
    return sweep | {"measures": ["points", "cap_counts", "energy"], "caps": 20, "theta": 1}


@pytest.mark.parametrize("name", LONG)
def test_work_that_pauses_wherever_it_can_gives_the_same_bits(tmp_path, monkeypatch, name):
    sweeps = {name: everything(LONG[name])}
    monkeypatch.setattr(worker, "turn_seconds", lambda *_: 1e9)
    whole = run_study(tmp_path / "whole", sweeps)
    monkeypatch.setattr(worker, "turn_seconds", lambda *_: 0)
    killed = run_study(tmp_path / "paused", sweeps, most_tasks=3)
    assert list(tmp_path.glob("paused/cache/*/*.checkpoint"))
    assert "from a checkpoint" in foresee(tmp_path / "paused", sweeps)
    rest = run_study(tmp_path / "paused", sweeps)
    assert_same_results(tmp_path / "whole", tmp_path / "paused", sweeps)
    assert not list(tmp_path.glob("paused/cache/*/*.checkpoint"))
    assert tuple(np.add(killed.counts, rest.counts)) == whole.counts
    assert len(rest.tasks) > len(whole.tasks)


def test_a_killed_search_repeats_no_turn_and_survives_a_damaged_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "turn_seconds", lambda *_: 0)
    sweeps = {"t": everything(LONG["thomson"])}
    turns = len(run_study(tmp_path / "whole", sweeps).tasks)
    for out in ("sound", "damaged"):
        run_study(tmp_path / out, sweeps, most_tasks=turns - 2)
    (checkpoint,) = tmp_path.glob("damaged/cache/*/*.checkpoint")
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    for out, left in (("sound", 2), ("damaged", turns)):
        assert len(run_study(tmp_path / out, sweeps).tasks) == left
        assert_same_results(tmp_path / "whole", tmp_path / out, sweeps)


def test_a_checkpoint_that_other_code_wrote_and_this_cannot_use_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "turn_seconds", lambda *_: 0)
    sweeps = {"t": everything(LONG["thomson"])}
    run_study(tmp_path / "whole", sweeps)
    study = run_study(tmp_path / "old", sweeps, most_tasks=2).study
    (block,) = study.cache.sizes
    other = Checkpoint({"_Search": {"renamed": 1}}, 5.0, (), "0.0.1").content()
    study.cache.write(block, encode(block, {CHECKPOINT: other}))
    run_study(tmp_path / "old", sweeps)
    assert_same_results(tmp_path / "whole", tmp_path / "old", sweeps)


def test_cheap_cells_come_first_whichever_sweep_they_are_in(tmp_path):
    sweeps = {
        "dear": {"generator": "thomson", "n": [8, 400], "effort": [0.01, 1000], **QUICK},
        "cheap": {"generator": "uniform", "n": [10, 20], "samples": 50, **QUICK},
    }
    (first,) = run_study(tmp_path, sweeps, most_tasks=1).tasks
    cells = {(order.cell["n"], order.cell.get("effort")) for order in first}
    assert cells == {(8, 0.01), (400, 0.01), (10, None), (20, None)}
