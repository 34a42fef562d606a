"""Results are always there: in spite of failures, interruptions, reruns and pruning."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from spherehu.measures import discrepancy
from spherehu.sweep.run import work
from spherehu.sweep.store.examples import store_examples
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.publish import publish
from spherehu.sweep.store.stores import store_attributes
from tests.runs import assert_same_results, blocks, store, write_config
from tests.sweep.in_process import foresee, run_study

GRID = {"generator": "mitchell", "n": [10, 20], "k": [2, 3], "samples": 30, "lmax": 6}
SEARCH = {"generator": "thomson", "n": [8, 9], "effort": 0.05, "measures": ["energy"]}


@pytest.mark.parametrize("region_bytes", [2**24, 5000])
@pytest.mark.slow
def test_a_finished_store_stands_in_for_the_cache(tmp_path, monkeypatch, region_bytes):
    monkeypatch.setattr("spherehu.sweep.store.stores.REGION_BYTES", region_bytes)
    out = tmp_path / "out"
    padded = {"generator": "poisson", "n": [5, 40], "samples": 3, "measures": "points"}
    warned = {"generator": "spiral", "n": 30, "alpha": 2, "relax_max_steps": 2, "lmax": 3}
    run_study(out, {"m": GRID, "p": padded, "w": warned})
    shutil.rmtree(out / "cache")
    shutil.rmtree(out / ".spherehu")
    sweeps = {
        "m": GRID | {"n": [10, 15], "samples": 35},
        "renamed": padded | {"n": [5]},
        "w": warned,
    }
    assert "would compute 80 samples" in foresee(out, sweeps)
    assert not (out / "cache").exists()
    assert run_study(out, sweeps).counts == (80, 80)
    run_study(tmp_path / "fresh", sweeps)
    assert_same_results(out, tmp_path / "fresh", sweeps)
    assert store_attributes(out / "w" / "samples.zarr")["warnings"]
    assert store_examples(out / "w" / "samples.zarr")
    # What left the store was in no other place, and has not been lost.
    assert run_study(out, {"m": GRID}).counts == (0, 0)


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("x")])
def test_a_damaged_store_is_not_trusted_by_prune(tmp_path, cli, damage):
    run_study(tmp_path, {"m": GRID})
    damage(next(p for p in tmp_path.glob("m/samples.zarr/cap_variance/c/**/*") if p.is_file()))
    run_study(tmp_path, {"other": GRID | {"n": 5}})
    assert "120 samples exist nowhere else" in cli("prune", tmp_path, "--dry-run").err


def fail_where(monkeypatch, condition):
    """Make the discrepancy raise for some sets."""
    real = discrepancy.of_samples

    def of_samples(samples):
        if any(map(condition, samples)):
            raise ArithmeticError("<b>no</b> way")
        return real(samples)

    monkeypatch.setattr(discrepancy, "of_samples", of_samples)


@pytest.mark.parametrize("sizes", [{42, 162}, {12, 42, 92}, {12, 42, 92, 162}], ids=str)
@pytest.mark.slow
def test_failed_cells_are_nan_and_the_rest_is_fitted_and_drawn(tmp_path, monkeypatch, sizes):
    measures = [
        "structure_factor",
        "cap_variance",
        "local_order",
        "pair_distribution",
        "discrepancy",
    ]
    sweep = {"generator": "uniform", "n": [12, 42, 92, 162], "samples": 4, "measures": measures}
    sweeps = {"u": sweep | {"alpha": [1, 2, 3, 5], "relax_tolerance": 1e-2, "lmax": 20}}
    with monkeypatch.context() as patch:
        fail_where(patch, lambda sample: len(sample.value) in sizes and sample.label.endswith("/2"))
        done = run_study(tmp_path, sweeps, failing=True)
    samples, summary = store(tmp_path, "u", "samples"), store(tmp_path, "u")
    failed = summary.n.isin(list(sizes))
    assert (samples.structure_factor.isnull() == failed).all()
    assert (summary.A.isnull() == failed).all()
    assert not samples.attrs["complete"]
    assert not summary.attrs["complete"]
    table = pd.read_csv(tmp_path / "u" / "fits.csv")
    assert table.failed.tolist() == table.A.isna().tolist() == 4 * failed.values.tolist()
    causes = done.told["sweeps"]["u"]["failed"]
    assert causes == json.loads(summary.attrs["failures"])
    assert causes[f"alpha=1.0, n={min(sizes)}"] == "ArithmeticError: <b>no</b> way"
    page = done.report()
    assert f"{4 * len(sizes)} cells failed" in page
    assert "&lt;b&gt;no&lt;/b&gt; way" in page
    assert ("<img" in page) == (len(sizes) < 4)
    # Neither the relaxations nor the other measures of those cells are paid for again.
    assert "(it failed in the last run)" in foresee(tmp_path, sweeps)
    assert run_study(tmp_path, sweeps).stages("u") == {"discrepancy": 16 * len(sizes)}
    assert store(tmp_path, "u").attrs["complete"]


def test_a_search_that_fails_is_tried_once_for_all_its_cells(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr("spherehu.generators.thomson._budget", lambda n, effort: 0)
    monkeypatch.setattr(
        "spherehu.generators.thomson.symmetric_start", lambda n, rng: calls.append(n) or 1 / 0
    )
    done = run_study(tmp_path, {"t": SEARCH | {"n": 8, "alpha": [1, 2, 3]}}, failing=True)
    assert (calls, len(done.told["errors"])) == ([8], 3)


def test_a_file_that_changes_during_the_run_fails_its_own_cell(tmp_path, monkeypatch):
    for name, points in (("a", np.eye(3)), ("b", np.vstack([np.eye(3), -np.eye(3)]))):
        np.save(tmp_path / f"{name}.npy", points)
    monkeypatch.setattr(
        "tests.sweep.in_process.save_plan", lambda *_: np.save(tmp_path / "a.npy", -np.eye(3))
    )
    (tmp_path / "out" / ".spherehu" / "sweeps" / "f").mkdir(parents=True)
    sweeps = {"f": {"generator": "file", "path": "*.npy", "measures": "energy"}}
    done = run_study(tmp_path / "out", sweeps, failing=True)
    assert done.counts == (1, 0)
    assert "a.npy changed during the run" in done.told["sweeps"]["f"]["failed"]["n=3"]


def test_a_report_needs_only_the_stores(tmp_path, cli):
    out = tmp_path / "out"
    page = run_study(out, {"m": GRID | {"k": 2}}).report()
    for kind in ("samples.zarr", "summary.zarr"):
        shutil.copytree(out / "m" / kind, tmp_path / "copy" / "m" / kind)
    assert cli("report", tmp_path / "copy").out == f"{tmp_path / 'copy' / 'report.html'}\n"
    assert (tmp_path / "copy" / "report.html").read_text() == page
    assert "holds no results" in cli("report", tmp_path, code=2).err


@pytest.mark.slow
def test_a_report_of_an_unfinished_run_is_marked_and_leaves_no_store(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(work, "TASK_BYTES", 6000)  # ten samples a block
    monkeypatch.setattr("spherehu.sweep.run.agenda.TASK_BYTES", 6000)
    np.save(tmp_path / "a.npy", np.eye(3))
    sweeps = {
        "f": {"generator": "file", "path": "a.npy", "measures": "energy"},
        "m": GRID,
        "t": SEARCH | {"effort": 900},
    }
    out = tmp_path / "out"
    done = run_study(out, sweeps, most_tasks=6).told["sweeps"]["m"]["computed"]
    assert 30 < done < 120
    (tmp_path / "a.npy").unlink()
    shutil.rmtree(out / "f")
    stores = list(out.rglob("*.zarr"))
    assert "not finished: f, m, t" in cli("report", out).err
    page = (out / "report.html").read_text()
    assert "<title>Sweep report (partial)" in page
    for shown in ("1 of its 1 sample", f"{done} of its 120 samples", "0 of its 2 samples"):
        assert f"this shows {shown}" in page
    assert "<img" in page
    assert [*out.rglob("*.zarr"), *out.rglob("*.png"), *out.rglob("*.csv")] == stores


def test_a_store_of_the_config_before_is_not_reported_as_this_one(tmp_path, cli):
    run_study(tmp_path, {"m": GRID})
    run_study(tmp_path, {"m": GRID | {"samples": 50}}, most_tasks=0)
    cli("report", tmp_path)
    assert "this shows 120 of its 200 samples" in (tmp_path / "report.html").read_text()
    assert "samples.zarr outdated" in cli("status", tmp_path).out


def test_prune_names_what_exists_nowhere_else(tmp_path, monkeypatch, cli):
    run_study(tmp_path, {"t": SEARCH, "gone": GRID})
    run_study(tmp_path, {"t": SEARCH | {"n": [8]}})
    count = len(blocks(tmp_path))
    said = cli("prune", tmp_path, "--dry-run")
    assert (
        "the values of 1 sample exist nowhere else" in said.err
    )  # those of `gone` are in its store
    assert "the configurations of 1 sample exist nowhere else" in said.err
    assert len(blocks(tmp_path)) == count

    with monkeypatch.context() as patch:
        patch.setattr(sys.stdin, "isatty", lambda: True)
        patch.setattr("click.confirm", lambda *arguments, **named: False)
        assert "removed 4 blocks" in cli("prune", tmp_path).out
    assert "would compute 0 samples" in foresee(tmp_path, {"t": SEARCH, "gone": GRID})

    assert "removed 0 blocks" in cli("prune", tmp_path).out
    assert "removed 2 blocks" in cli("prune", tmp_path, "--yes").out
    assert run_study(tmp_path, {"t": SEARCH | {"measures": "points"}}).counts == (2, 1)


@pytest.mark.parametrize(
    "name",
    [
        "report.html",
        "run.json",
        "figures/mine.png",
        "logs/mine.log",
        "m/fits.csv",
        "m/figures/a.png",
        "m",
    ],
)
def test_files_of_the_user_are_not_overwritten(tmp_path, cli, name):
    config, out = write_config(tmp_path, {"m": GRID}), tmp_path / "out"
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text('{"mine": 1}')
    before = sorted(out.rglob("*"))
    for options in ((), ("--dry-run",)):
        assert (
            "choose another output folder" in cli("sweep", config, "-o", out, *options, code=2).err
        )
    assert sorted(out.rglob("*")) == before


def test_a_folder_may_hold_other_things_but_not_a_foreign_report(tmp_path, cli):
    (tmp_path / "logs").mkdir()
    (tmp_path / "m").mkdir()
    (tmp_path / "m" / "notes.txt").write_text("mine")
    assert "would compute 120" in foresee(tmp_path, {"m": GRID})
    run_study(tmp_path, {"m": GRID})
    (tmp_path / "report.html").write_text("mine")
    assert "holds report.html" in cli("report", tmp_path, code=2).err
    assert (tmp_path / "report.html").read_text() == "mine"


def test_publishing_replaces_only_a_report_of_ours(tmp_path):
    done = run_study(tmp_path / "out", {"s": {"generator": "spiral", "n": 9, "measures": "energy"}})
    page, target = done.report(), tmp_path / "site" / "report.html"
    arguments = Folder(done.study.folder.root, target.parent), ["s"], lambda: None
    for _ in range(2):
        publish(*arguments)
    assert target.read_text() == page
    target.write_text("mine")
    (target.parent / "t").mkdir()
    (target.parent / "t" / "fits.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"no sweep wrote \S*report.html, \S*t/fits.csv, which"):
        publish(arguments[0], ["s", "t"], lambda: None)
    assert target.read_text() == "mine"


def test_a_cache_that_has_moved_is_pointed_out(tmp_path, cli):
    run_study(tmp_path / "out", {"t": SEARCH})
    config = write_config(tmp_path, {"t": SEARCH | {"measures": "points"}})
    command = "sweep", config, "-o", tmp_path / "out", "--dry-run"
    assert "kept its cache" not in cli(*command).out
    assert f"looks in {tmp_path}/far/cache" in cli(*command, "--storage", tmp_path / "far").out


def test_a_study_that_cannot_fit_is_refused(tmp_path, cli):
    config = write_config(
        tmp_path,
        {"u": {"generator": "uniform", "n": 10**6, "samples": 10**8, "measures": "points"}},
    )
    said = cli("sweep", config, "-o", tmp_path / "out", "--dry-run", code=1)
    assert "would compute 100000000 samples" in said.out
    assert "the study does not fit" in said.err


def test_the_estimate_of_the_disk_is_near_the_truth(tmp_path):
    sweeps = {"m": GRID | {"samples": 4000, "lmax": 100}}
    estimate = float(foresee(tmp_path, sweeps).split(" MB of disk")[0].split()[-1])
    run_study(tmp_path, sweeps)
    used = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) / 1e6
    assert used <= estimate <= 1.4 * used
