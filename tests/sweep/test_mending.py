"""One rerun mends what is damaged, and neither a failing storage nor a wrong clock does harm."""

import dataclasses
import itertools
import json
import os
import shutil
import sys
import time

import numpy as np
import pytest
import xarray as xr
from fsspec import register_implementation

import spherehu as sh
from spherehu.errors import SweepError
from spherehu.parts import registry
from spherehu.sweep.store.damage import is_damaged
from spherehu.sweep.store.examples import store_examples
from spherehu.sweep.store.location import Remote, sizes_below
from tests.runs import ROOT, assert_same_results, run, store, sweep, write_config
from tests.sweep.in_process import foresee, run_study
from tests.sweep.test_storage import Folders

KEYS = {"generator": "mitchell", "n": [10, 20], "k": [2, "2N"], "samples": 3}
SWEEPS = {"m": KEYS | {"measures": ["energy", "discrepancy"]}}
MEANS = ".spherehu/sweeps/m/means.zarr"


def flip(path, where=0.5):
    data = bytearray(path.read_bytes())
    data[int(len(data) * where)] ^= 1
    path.write_bytes(data)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-5])


def files_of(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files_of(folder)}


def computed(out):
    return json.loads((out / "run.json").read_text())["computed"]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A finished folder, which no test changes."""
    out = tmp_path_factory.mktemp("sound")
    run_study(out, SWEEPS)
    shutil.rmtree(out / "m")  # so that every job runs, and none needs a worker
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spherehu.report.gallery._topics", lambda space: [])
        sh.run_sweep({"sweeps": SWEEPS}, out, cores=1)
    return out


@pytest.fixture
def out(sound, tmp_path, monkeypatch):
    """A copy of it. Nothing is drawn, and nothing pauses before a new attempt."""
    monkeypatch.setattr("spherehu.report.gallery._topics", lambda space: [])
    monkeypatch.setattr("spherehu.sweep.store.location._PAUSES", (0, 0, 0))
    return shutil.copytree(sound, tmp_path / "out")


@pytest.fixture
def far(out, tmp_path):
    """The config with which `out` has its cache and its stores at a URL."""
    register_implementation("folders", Folders)
    shutil.copytree(out / "cache", tmp_path / "far" / "cache")
    config = {"sweeps": SWEEPS, "storage": {"url": f"folders://{tmp_path}/far"}}
    sh.run_sweep(config, out, cores=1)
    return config


@pytest.mark.parametrize("name", ["m/samples.zarr", "m/summary.zarr", MEANS])
def test_damage_to_any_file_of_a_store_is_noticed(out, name):
    assert not is_damaged(out / name)
    harms = itertools.cycle([flip, truncate, os.unlink])
    for path, harm in zip(files_of(out / name), harms, strict=False):
        data = path.read_bytes()
        if path.name == "zarr.json":
            assert b"crc32c" in data or b'"group"' in data
        if harm is flip and path.name == "zarr.json":
            path.write_bytes(data.replace(b'"zarr_format": 3', b'"zarr_format": 2'))
        else:
            harm(path)
        assert is_damaged(out / name), path
        path.write_bytes(data)


@pytest.mark.parametrize(
    ("file", "harm", "kept"),
    [
        ("m/samples.zarr/coulomb_energy/c/0/0/0", flip, None),
        ("m/samples.zarr/zarr.json", flip, None),
        ("m/summary.zarr/coulomb_energy/c/0/0", os.unlink, "m/samples.zarr/zarr.json"),
        (f"{MEANS}/k/c/0", truncate, "m/samples.zarr/zarr.json"),
    ],
)
def test_one_rerun_mends_a_store_from_the_cache(sound, out, cli, file, harm, kept):
    harm(out / file)
    if not file.startswith(MEANS):
        assert f"{file.split('/')[1]} damaged" in cli("status", out).out
    before = snapshot(out)
    summary = sh.run_sweep({"sweeps": SWEEPS}, out, cores=1)["m"]
    xr.testing.assert_identical(summary, store(sound, "m"))
    assert_same_results(out, sound, SWEEPS)
    assert (out / file).read_bytes() == (sound / file).read_bytes()
    assert computed(out) == 0
    assert not kept or snapshot(out)[out / kept] == before[out / kept]
    assert not list(out.glob("m/earlier-*"))


@pytest.mark.parametrize(
    ("file", "stages"),
    [
        ("coulomb_energy/c/0/0/0", {"mitchell": 12, "energy": 12}),
        ("coulomb_energy/zarr.json", {}),
        ("zarr.json", {}),
        ("spherehu/record/c/0", {}),
        ("spherehu/example_points/c/0/0", {"mitchell": 4}),
    ],
)
def test_without_a_cache_only_what_was_damaged_is_computed(sound, out, file, stages):
    shutil.rmtree(out / "cache")
    flip(out / "m/samples.zarr" / file)
    assert run_study(out, SWEEPS).stages("m") == stages
    assert_same_results(out, sound, SWEEPS)
    np.testing.assert_equal(*(store_examples(place / "m/samples.zarr") for place in (out, sound)))
    assert not list(out.glob("m/earlier-*"))


def test_a_run_is_not_stopped_by_its_own_damaged_notes(out, cli):
    for path in out.glob(".spherehu/**/*.json"):
        truncate(path)
    sh.run_sweep({"sweeps": SWEEPS}, out, cores=1)
    assert "samples.zarr complete, summary.zarr complete" in cli("status", out).out


def test_a_report_is_not_drawn_from_a_damaged_store(out, cli):
    (out / "m/summary.zarr/coulomb_energy/c/0/0").unlink()
    cli("report", out)
    assert "this shows 12 of its 12 samples" in (out / "report.html").read_text()
    shutil.rmtree(out / ".spherehu")
    assert "is damaged; run the sweep again" in cli("report", out, code=2).err


@pytest.mark.parametrize(
    "file",
    [
        "far/m/samples.zarr/coulomb_energy/c/0/0/0",
        "out/m/samples.zarr/coulomb_energy/c/0/0/0",
        "far/m/summary.zarr/zarr.json",
    ],
)
def test_a_store_and_its_copy_mend_each_other(sound, out, far, tmp_path, file):
    shutil.rmtree(tmp_path / "far" / "cache")
    flip(tmp_path / file)
    sh.run_sweep(far, out, cores=1)
    assert computed(out) == 0
    for place in (out, tmp_path / "far"):
        assert_same_results(place, sound, SWEEPS)


def failing(function, times, is_hit=lambda path: True):
    """`function`, which fails so many times for the paths that it hits."""
    left = itertools.count(times, -1)

    def call(*arguments, **named):
        if is_hit(str(arguments[-1])) and next(left) > 0:
            raise TimeoutError("no answer")
        return function(*arguments, **named)

    return call


def test_a_failed_listing_is_tried_again_and_never_looks_empty(out, monkeypatch):
    register_implementation("folders", Folders)
    whole = sizes_below(out / "m")
    for place, owner, name in (
        (out / "m", os, "scandir"),
        (Remote(f"folders://{out}/m", {}), Folders, "ls"),
    ):
        for times in (2, 99):
            with monkeypatch.context() as patch:
                lister = failing(getattr(owner, name), times, lambda path: path.endswith("n/c"))
                patch.setattr(owner, name, lister)
                if times == 2:
                    assert sizes_below(place) == whole
                    continue
                with pytest.raises(OSError, match="no answer"):
                    sizes_below(place)


def test_an_error_of_the_storage_is_not_taken_for_damage(sound, out, far, tmp_path, monkeypatch):
    far["storage"]["local_copy"] = False
    shutil.rmtree(out / "m")
    shutil.rmtree(tmp_path / "far" / "cache")
    before = snapshot(tmp_path / "far" / "m" / "samples.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(Folders, "cat_file", failing(Folders.cat_file, 999, lambda p: "/c/0/0/" in p))
        with pytest.raises((OSError, SweepError), match="no answer"):
            sh.run_sweep(far, out, cores=1)
    assert snapshot(tmp_path / "far" / "m" / "samples.zarr") == before
    monkeypatch.setattr(Folders, "cat_file", failing(Folders.cat_file, 2, lambda p: "/c/0/0/" in p))
    sh.run_sweep(far, out, cores=1)
    assert computed(out) == 0
    assert_same_results(tmp_path / "far", sound, SWEEPS)
    assert not list(tmp_path.glob("*/m/earlier-*"))


def test_etags_spare_fetching_a_store_until_they_change(sound, out, far, tmp_path, monkeypatch):
    listed = Folders.ls

    def with_etags(system, path, **named):
        found = listed(system, path, **named)
        return [
            i | {"ETag": i["type"] == "file" and str(hash(cat(system, i["name"])))} for i in found
        ]

    cat = Folders.cat_file
    monkeypatch.setattr(Folders, "ls", with_etags)
    shutil.rmtree(out / "m")
    sh.run_sweep(far, out, cores=1)
    with monkeypatch.context() as patch:
        patch.setattr(Folders, "cat_file", failing(cat, 999, lambda path: "/c/" in path))
        sh.run_sweep(far, out, cores=1)
    flip(tmp_path / "far/m/samples.zarr/coulomb_energy/c/0/0/0")
    sh.run_sweep(far, out, cores=1)
    assert_same_results(tmp_path / "far", sound, SWEEPS)


def redate(folder, *seconds):
    """Move the files' times away from now, by each of these amounts in turn."""
    for path, shift in zip(files_of(folder), itertools.cycle(seconds), strict=False):
        os.utime(path, (time.time() + shift,) * 2)


def results_of(out):
    return {path: data for path, data in snapshot(out).items() if path.match("m/*.zarr/*/c/*")}


@pytest.mark.parametrize("seconds", [(600,), (-600,), (600, -600, 0)], ids=str)
def test_times_of_files_do_not_decide_what_run_sweep_does(out, seconds):
    redate(out, *seconds)
    before, page = results_of(out), (out / "report.html").read_text()
    sh.run_sweep({"sweeps": SWEEPS}, out, cores=1)
    assert results_of(out) == before
    fewer = sh.run_sweep({"sweeps": {"m": SWEEPS["m"] | {"samples": 2}}}, out, cores=1)["m"]
    assert (fewer.samples == 2).all()
    assert (out / "report.html").read_text() != page


@pytest.mark.slow
def test_the_command_line_needs_no_right_clock_and_no_home(sound, out, tmp_path):
    (tmp_path / "file").touch()
    home = {"HOME": str(tmp_path / "file" / "home"), "XDG_CACHE_HOME": str(tmp_path / "file" / "x")}
    redate(out, 600, -600, 0)
    before = results_of(out)
    sweep(write_config(tmp_path, SWEEPS), out, "--cores", "1", **home)
    assert results_of(out) == before

    redate(out, 600)
    flip(out / MEANS / "coulomb_energy/c/0/0")
    (out / "report.html").write_text(page := (out / "report.html").read_text() + "<!-- old -->")
    fitted = {"m": SWEEPS["m"] | {"fit": {"n_min": 15}}}
    assert sweep(write_config(tmp_path, fitted), out, "--cores", "1")["computed"] == 0
    assert json.loads(store(out, "m").attrs["fit"])["n_min"] == 15
    xr.testing.assert_equal(store(out, "m").coulomb_energy, store(sound, "m").coulomb_energy)
    assert (out / "m" / "fits.csv").exists()
    assert (out / "report.html").read_text() != page


@pytest.mark.slow
def test_snakemake_writes_nothing_unless_it_runs_jobs(sound, out, tmp_path):
    flip(out / "m/samples.zarr/coulomb_energy/c/0/0/0")
    redate(out, 600)
    config = write_config(tmp_path, SWEEPS, out=str(out))
    snakemake = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        config,
    ]
    before = snapshot(out)
    for option in ("--list-rules", "--summary", "--dry-run"):
        run([*snakemake, option], tmp_path)
        assert snapshot(out) == before, option
    run([*snakemake, "--cores", "1", "out/m/fits.csv"], tmp_path)
    assert_same_results(out, sound, SWEEPS)


def test_a_bug_in_a_job_gets_a_traceback(out, monkeypatch, capsys):
    monkeypatch.setattr("spherehu.sweep.reduce.summary.cell_table", lambda summary: int("x"))
    (out / "m" / "fits.csv").unlink()
    with pytest.raises(SweepError, match="m: ValueError: invalid literal"):
        sh.run_sweep({"sweeps": SWEEPS}, out, cores=1)
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize("lost", [None, "cache"])
def test_a_gained_variable_is_computed_without_repeating_a_search(tmp_path, monkeypatch, lost):
    sweeps = {
        "cheap": KEYS | {"measures": "energy"},
        "search": {"generator": "thomson", "n": 8, "effort": 0.05, "measures": "energy"},
    }
    out, measure = tmp_path / "out", registry.measure
    run_study(out, sweeps)
    before = {name: store(out, name, "samples").coulomb_energy for name in sweeps}

    def grown(name, *arguments):
        old = measure(name, *arguments)

        def compute(samples, values):
            found = old.compute(samples, values)
            energy = found["coulomb_energy"]
            return {**found, "twice": 2 * energy, "coulomb_energy": energy + 1e-9}

        variables = {**old.variables, "twice": old.variables["coulomb_energy"]}
        return dataclasses.replace(old, compute=compute, variables=variables)

    monkeypatch.setattr(registry, "measure", grown)
    monkeypatch.setattr("spherehu.generators.thomson.symmetric_start", lambda *_: 1 / 0)
    if lost:
        shutil.rmtree(out / lost)
    assert "its stores and fits are made from the cache" in foresee(out, sweeps)
    run_study(out, sweeps)
    for name, energy in before.items():
        after = store(out, name, "samples")
        xr.testing.assert_equal(after.coulomb_energy, energy)
        np.testing.assert_equal(
            after.twice.values, energy.values * (np.nan if lost and name == "search" else 2)
        )
    assert "made from the cache" not in foresee(out, sweeps)
