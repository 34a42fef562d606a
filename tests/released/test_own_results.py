"""What 4e2ed08 stored, the user's own results among it, and what its docs showed, keep working."""

import json
import shutil
import tarfile

import pytest
import xarray as xr

from spherehu.cli import main
from spherehu.sweep.plan.config import read_config
from tests.released.test_released import HERE, unpack
from tests.runs import ROOT, SPHEREHU, run, store, sweep_command, write_config
from tests.sweep.in_process import foresee, run_study
from tests.test_docs import BLOCK, run_examples

NOTE = "inputs were not recorded"


@pytest.fixture
def old(tmp_path):
    """The sweeps of the study in `tmp_path`, of which `before` has a copy."""
    for folder in (tmp_path, tmp_path / "before"):
        unpack("study-4e2ed08.tar.gz", folder)
    return json.loads(json.dumps(read_config(tmp_path / "config.yaml")["sweeps"]))


@pytest.mark.slow
def test_a_folder_opens_and_grows_without_computing_an_old_sample(tmp_path, old):
    out = tmp_path / "results"
    state = json.loads(run([*SPHEREHU, "status", out, "--json"], tmp_path).stdout)["sweeps"]
    assert {state[name]["summary.zarr"] for name in old} == {"complete"}
    del old["cold"], old["hot"]
    old["mine"]["n"].append(30)
    old["mitchell"]["samples"] += 1
    command = sweep_command(write_config(tmp_path, old, seed=3), out)
    said = run(command, tmp_path).stderr
    assert said.count(NOTE) == 1
    assert "computed 10 samples, reused 40" in said
    for name in old:
        then, now = (store(p / "results", name, "samples") for p in (tmp_path / "before", tmp_path))
        then = then.drop_vars("samples")
        xr.testing.assert_equal(now.sel(n=then.n, seed=then.seed)[list(then.data_vars)], then)
    told = run([*command, "--dry-run"], tmp_path).stdout
    assert "would compute 0 samples" in told
    assert NOTE not in told


@pytest.mark.parametrize("lost", ["cache", "mine"])
def test_own_results_stay_in_use_until_an_input_is_seen_to_change(tmp_path, old, lost):
    out, sweeps = tmp_path / "results", {"mine": old["mine"]}
    shutil.rmtree(out / lost)
    assert "would compute 12 " in foresee(out, {"mine": old["mine"] | {"depends": "scale.txt"}}, 3)
    first = run_study(out, sweeps, seed=3)
    assert first.counts == (0, 0)
    assert sum(NOTE in note for note in first.notes) == 1
    assert main(["prune", str(out), "--yes"]) == 0

    (tmp_path / "weight.json").write_text("4")
    second = run_study(out, sweeps, seed=3)
    remade = {"models.py:noisy": 12} if lost == "cache" else {}  # which held the configurations
    assert second.stages("mine") == {"models.py:dipole": 12, **remade}
    assert not any(NOTE in note for note in second.notes)
    xr.testing.assert_equal(
        store(out, "mine").dipole, 2 * store(tmp_path / "before" / "results", "mine").dipole
    )

    sweeps["mine"]["samples"] += 1  # these show what the generator reads
    assert run_study(out, sweeps, seed=3).counts == (4, 4)
    (tmp_path / "scale.txt").write_text("2")
    assert "would compute 16 " in foresee(out, sweeps, seed=3)


def test_results_that_two_files_of_one_text_shared_are_put_right(tmp_path, old):
    out = tmp_path / "results"
    assert store(out, "cold").heat == store(out, "hot").heat
    run_study(out, {name: old[name] for name in ("cold", "hot")}, seed=3)
    assert (store(out, "cold").heat, store(out, "hot").heat) == (1, 2)


def pages():
    """Those whose examples today's docs do not have, and so do not run; and that on own code."""
    with tarfile.open(HERE / "docs-4e2ed08.tar.gz") as archive:
        texts = {entry.name: archive.extractfile(entry).read().decode() for entry in archive}
    now = {name: (ROOT / name).read_text() for name in texts if (ROOT / name).exists()}
    now.pop("docs/own-code.md")
    return {k: v for k, v in texts.items() if BLOCK.findall(v) != BLOCK.findall(now.get(k, ""))}


@pytest.mark.slow
@pytest.mark.parametrize("name", pages())
def test_the_examples_of_its_docs_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, pages()[name], tmp_path)
