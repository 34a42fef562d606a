"""The real workflow, through `spherehu sweep` and plain `snakemake`."""

import json
import re
import shutil
import sys

import pytest

import spherehu as sh
from tests.runs import (
    ROOT,
    SPHEREHU,
    assert_same_results,
    blocks,
    run,
    store,
    sweep,
    sweep_command,
    write_config,
)


@pytest.mark.slow
def test_a_rerun_computes_only_what_changed(tmp_path):
    out = tmp_path / "out {x} $(y) 'z'"
    grid = {"generator": "mitchell", "n": [10, 20], "k": [2, "2N"], "samples": 30}
    sweeps = {"my grid": grid, "files": {"generator": "file", "path": "*.csv"}}
    for name, n in (("a", 30), ("=b", 30), ("c", 40)):
        sh.write_points(tmp_path / f"{name}.csv", sh.generate("uniform", n, seed=len(name)))

    def counts(*options):
        done = sweep(write_config(tmp_path, sweeps), out, *options)
        return done["computed"], done["reused"]

    assert counts() == (123, 0)
    written = (out / "report.html").stat().st_mtime_ns
    assert counts() == (0, 123)
    assert (out / "report.html").stat().st_mtime_ns == written
    assert json.loads((out / "run.json").read_text())["workers"] == 0

    grid |= {"n": [20, 15, 10], "samples": 50}
    sh.write_points(tmp_path / "c.csv", sh.generate("spiral", 40))
    dry = run(sweep_command(write_config(tmp_path, sweeps), out, "--dry-run"), tmp_path)
    assert "would compute 181 samples and reuse 122" in dry.stdout
    assert counts() == (4 * 20 + 2 * 50 + 1, 122)

    # Grown in steps on two workers, or made at once on one from a grid in another order.
    reordered = {"files": sweeps["files"], "my grid": {"k": ["2n", 2.0], **grid, "n": [10, 20, 15]}}
    sweep(write_config(tmp_path, reordered, "other.yaml"), tmp_path / "once", "--cores", "1")
    assert_same_results(out, tmp_path / "once", sweeps)

    before = store(out, "my grid")
    grid["fit"] = {"theta_max": 1}
    shutil.rmtree(out / ".snakemake")
    assert counts() == (0, 303)
    assert (store(out, "my grid").A != before.A).all()

    del grid["fit"]
    grid |= {"n": [10], "samples": 20}
    assert counts() == (0, 43)
    assert store(out, "my grid", "samples").sizes["seed"] == 20
    cached = len(blocks(out))
    assert "my grid: 40 of 40 samples cached" in run([*SPHEREHU, "status", out], tmp_path).stdout
    assert (
        "removed 1 block,"
        in run([*SPHEREHU, "prune", out, "--config", "other.yaml", "-y"], tmp_path).stdout
    )
    assert len(blocks(out)) == cached - 1
    run([*SPHEREHU, "prune", out, "--yes"], tmp_path)
    assert len(blocks(out)) == 2 + 3


@pytest.mark.slow
def test_plain_snakemake_runs_the_same_workflow(tmp_path):
    for name in ("Snakefile", "workflow", "profiles"):
        (shutil.copytree if name.islower() else shutil.copy)(ROOT / name, tmp_path / name)
    snakemake = [sys.executable, "-m", "snakemake"]
    assert "would compute 75590 samples" in run([*snakemake, "--dry-run"], tmp_path).stdout
    config = write_config(tmp_path, {"s": {"generator": "uniform", "n": 10, "samples": 3}})
    run([*snakemake, "--configfile", config, "--config", "seed=4"], tmp_path)
    done = json.loads((tmp_path / "results" / "run.json").read_text())
    assert (done["computed"], done["config"]["seed"], list(done["config"]["sweeps"])) == (
        3,
        4,
        ["s"],
    )
    write_config(tmp_path, {"s": {"generator": "unifrom"}})
    assert (
        "did you mean 'uniform'"
        in run([*snakemake, "--configfile", config], tmp_path, code=2).stderr
    )


@pytest.mark.slow
def test_comments_and_docstrings_can_change_everywhere(tmp_path):
    sweeps = {"t": {"generator": "thomson", "n": 8, "alpha": 3, "measures": "energy"}}
    config, out = write_config(tmp_path, sweeps), tmp_path / "out"
    assert sweep(config, out)["generated"] == 1
    results = [out / "report.html", *out.glob("t/*.zarr/zarr.json")]
    written = [path.stat().st_mtime_ns for path in results]
    edited = tmp_path / "edited"
    for name in ("spherehu", "workflow", "profiles"):
        shutil.copytree(ROOT / name, edited / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "Snakefile", edited)
    for path in edited.rglob("*.py"):
        path.write_text(
            "# A remark.\n" + re.sub(r'(?m)^( *""")(?=\w)', r"\1New. ", path.read_text())
        )
    said = run(sweep_command(config, out), tmp_path, PYTHONPATH=str(edited)).stderr
    assert str(edited) in said
    assert "computed 0 samples, reused 1" in said
    assert [path.stat().st_mtime_ns for path in results] == written
