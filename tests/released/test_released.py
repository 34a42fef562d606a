"""What the first release stored, and what its docs showed, keep working. make.py made the files."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import xarray as xr
import yaml

import spherehu as sh
from spherehu.cli import main
from tests.runs import SPHEREHU, blocks, run, store, sweep, write_config
from tests.sweep.in_process import foresee, run_study
from tests.test_docs import BLOCK, run_examples

HERE = Path(__file__).parent


def unpack(name, folder):
    with tarfile.open(HERE / name) as archive:
        archive.extractall(folder, filter="data")


@pytest.fixture
def old(tmp_path):
    """The sweeps of the study in `tmp_path`, of which `before` has a copy."""
    for folder in (tmp_path, tmp_path / "before"):
        unpack("study.tar.gz", folder)
    return yaml.safe_load((tmp_path / "config.yaml").read_text())["sweeps"]


def assert_values_stay(tmp_path, names):
    for name in names:
        then, now = (store(p / "results", name, "samples") for p in (tmp_path / "before", tmp_path))
        now = now.sel({axis: then[axis].values for axis in ("n", "seed") if axis in then.dims})
        if name == "shaken":  # 0.30000000000000004 has become 0.3
            now["perturb"] = then.perturb.values
        xr.testing.assert_equal(now[list(then.data_vars)], then)


@pytest.mark.slow
def test_a_folder_opens_reports_and_grows_by_one_size(tmp_path, old):
    out = tmp_path / "results"
    state = json.loads(run([*SPHEREHU, "status", out, "--json"], tmp_path).stdout)
    assert state["sweeps"]["mitchell"] == {
        "samples": 24,
        "cached": 24,
        "samples.zarr": "complete",
        "summary.zarr": "complete",
    }
    assert main(["report", str(out)]) == 0
    page = (out / "report.html").read_text()
    assert "partial" not in page.lower()
    assert "has not equilibrated" in page
    assert (out / "thomson" / "figures" / "points.png").exists()

    old["thomson"]["n"].append(9)
    old["mitchell"]["n"].append(30)
    done = sweep(write_config(tmp_path, old, seed=3), out)
    assert (done["computed"], done["generated"], done["reused"]) == (13, 13, 40)
    assert_values_stay(tmp_path, old)
    then, now = store(tmp_path / "before" / "results", "mitchell"), store(out, "mitchell")
    xr.testing.assert_allclose(now[["A", "B_err"]].sel(n=then.n), then[["A", "B_err"]])
    assert set(then.data_vars) <= set(now.data_vars)
    assert "has not equilibrated" in store(out, "fluid").attrs["warnings"]
    assert not list(out.glob("*/earlier-*"))


@pytest.mark.parametrize(
    "lost",
    [
        ["cache"],
        ["*/*.zarr"],
        ["*/*.zarr", "run.json", ".spherehu", "logs", "*/*.csv"],
        ["cache", "run.json"],
    ],
    ids=str,
)
def test_either_the_blocks_or_the_stores_are_enough(tmp_path, old, lost):
    out = tmp_path / "results"
    for path in [path for pattern in lost for path in out.glob(pattern)]:
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    if "run.json" in lost:  # which alone tells that its streams were named with a rounding error
        del old["rounded"]
    old["mitchell"]["n"].append(30)
    assert "would compute 12 samples" in foresee(out, old, seed=3)
    assert run_study(out, old, seed=3).counts == (12, 12)
    assert_values_stay(tmp_path, old)
    run_study(tmp_path / "fresh", {"crystal": old["crystal"]}, seed=3)
    gained = ["doubtful_contacts", "crystalline", "number_density"]
    now, fresh = (store(place, "crystal")[gained] for place in (out, tmp_path / "fresh"))
    xr.testing.assert_equal(now, fresh)
    assert now.number_density.notnull().all()


def test_blocks_that_the_last_run_did_not_use_are_found_later(tmp_path, old):
    out = tmp_path / "results"
    run_study(out, {"thomson": old["thomson"]}, seed=3)
    assert run_study(out, {"m": old["mitchell"] | {"n": [10, 15, 20]}}, seed=3).counts == (0, 0)
    assert all("." in path.stem for path in blocks(out))


def test_a_measure_is_added_to_its_searches_without_repeating_them(tmp_path, old):
    out, measures = (
        tmp_path / "results",
        ["structure_factor", "cap_variance", "local_order", "energy"],
    )
    done = run_study(out, {"thomson": old["thomson"] | {"measures": measures}}, seed=3)
    assert done.stages("thomson") == {"energy": 2}
    assert_values_stay(tmp_path, ["thomson"])
    summary = store(out, "thomson")
    xr.testing.assert_allclose(summary.coulomb_energy, summary.thomson_energy)


@pytest.mark.parametrize("is_known", [True, False])
def test_a_sample_is_never_pieced_together_from_two_streams(tmp_path, old, is_known):
    out, rounded = tmp_path / "results", old["rounded"] | {"measures": ["energy", "points"]}
    if not is_known:
        (out / "run.json").unlink()
    assert run_study(out, {"rounded": old["rounded"]}, seed=3).counts[0] == (0 if is_known else 1)
    assert bool(list(out.glob("rounded/earlier-*"))) != is_known
    done = run_study(out, {"rounded": rounded | {"temperature": [1.2]}}, seed=3)
    assert done.stages("rounded")["points"] == 1
    sample = store(out, "rounded", "samples").squeeze()
    assert sample.coulomb_energy.item() == pytest.approx(sh.energy(sample.points).item(), rel=1e-5)


def test_a_conversion_that_is_cut_short_loses_nothing_to_prune(tmp_path, old, monkeypatch):
    out = tmp_path / "results"
    for path in out.glob("*/*.zarr"):
        shutil.rmtree(path)
    with monkeypatch.context() as patch:
        patch.setattr("tests.sweep.in_process.save_plan", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run_study(out, old, seed=3)
    assert main(["prune", str(out), "--yes"]) == 0
    assert "would compute 0 samples" in foresee(out, old, seed=3)


def test_an_interrupted_run_is_reported_and_pruned(tmp_path, old, capsys):
    out = tmp_path / "results"
    for path in out.glob("mitchell/*.zarr"):
        shutil.rmtree(path)
    assert main(["report", str(out)]) == 0
    assert "this shows 24 of its 24 samples" in (out / "report.html").read_text()
    old["mitchell"]["n"] = [15]
    assert main(["prune", str(out), "--config", str(write_config(tmp_path, old, seed=3))]) == 0
    assert main(["prune", str(out), "--yes"]) == 0
    said = capsys.readouterr()
    assert said.out.splitlines()[-2:] == ["removed 0 blocks, 0.0 MB", "removed 2 blocks, 0.0 MB"]
    assert "the values of 12 samples exist nowhere else" in said.err


def test_a_store_that_cannot_be_identified_is_set_aside(tmp_path, old):
    out = tmp_path / "results"
    (out / "run.json").unlink()
    done = run_study(out, {"mitchell": old["mitchell"] | {"lmax": 5}}, seed=3)
    assert "the config that made them is not known" in done.notes[0]
    (aside,) = out.glob("mitchell/earlier-*")
    xr.testing.assert_identical(
        store(aside.parent, aside.name), store(tmp_path / "before" / "results", "mitchell")
    )


def pages():
    with tarfile.open(HERE / "docs.tar.gz") as archive:
        texts = {entry.name: archive.extractfile(entry).read().decode() for entry in archive}
    return {name: text for name, text in texts.items() if BLOCK.search(text)}


@pytest.mark.parametrize("name", pages())
def test_the_examples_of_its_docs_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, pages()[name], tmp_path)
