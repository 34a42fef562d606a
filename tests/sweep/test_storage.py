"""A study whose cache and stores are at a URL."""

import json
import shlex
import shutil
import subprocess

import pytest
import xarray as xr
from distributed import Client
from fsspec import register_implementation
from fsspec.implementations.local import LocalFileSystem

import spherehu as sh
from spherehu.parts import registry
from spherehu.sweep.run import crew
from spherehu.sweep.store.location import Remote, sizes_below, write
from spherehu.sweep.store.stores import open_store
from tests.runs import (
    assert_same_results,
    dask_cluster,
    run,
    s3_server,
    store,
    sweep_command,
    write_config,
)
from tests.sleepy import sleepy
from tests.sweep.in_process import run_study

SMALL = {"m": {"generator": "mitchell", "n": [10, 30], "samples": 20, "measures": "energy"}}


class Folders(LocalFileSystem):
    """Like SFTP or SMB, it writes no file into a folder that is not there."""

    protocol = "folders"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("folders://"))


@pytest.fixture
def far(tmp_path, monkeypatch):
    """A URL with real folders, none of which is there. Nothing is drawn, and no worker starts."""
    monkeypatch.setattr("spherehu.report.gallery._topics", lambda space: [])
    monkeypatch.chdir(tmp_path)
    register_implementation("folders", Folders)
    return f"folders://{tmp_path}/far"


def cached_there(tmp_path, sweeps=SMALL):
    run_study(tmp_path / "local", sweeps)
    shutil.copytree(tmp_path / "local" / "cache", tmp_path / "far" / "cache", dirs_exist_ok=True)


def test_folders_are_made_where_the_storage_has_them(tmp_path, far):
    write(Remote(far, {}) / "a/b" / "c", b"123")
    assert (tmp_path / "far/a/b/c").read_bytes() == b"123"
    assert sizes_below(Remote(far, {}) / "a") == {"b/c": 3}
    assert "hunter2" not in f"{Remote('ftp://me:hunter2@host/x', {'password': 'hunter2'}) / 'y'}"


def test_a_lapsed_connection_is_replaced_and_a_lasting_error_is_named(tmp_path, far, monkeypatch):
    write(file := Remote(far, {}) / "c", b"123")

    def lapsed(*arguments):
        raise EOFError("the server hung up on ftp://me:hunter2@host")

    file.use(lambda system, path: setattr(system, "cat_file", lapsed))
    assert file.read_bytes() == b"123"
    monkeypatch.setattr(Folders, "info", lapsed)
    with pytest.raises(OSError, match=r"far/c: the server hung up on ftp://\*\*\*@host"):
        file.exists()


def test_without_a_local_copy_the_folder_has_pointers_that_serve_every_command(tmp_path, far, cli):
    cached_there(tmp_path)
    out, config = tmp_path / "out", {"sweeps": SMALL, "storage": {"url": far, "local_copy": False}}
    summary = sh.run_sweep(config, out)["m"]
    xr.testing.assert_identical(summary, store(tmp_path / "local", "m"))
    assert_same_results(tmp_path / "far", tmp_path / "local", SMALL)
    assert [list(sizes_below(path)) for path in out.rglob("*.zarr")] == [["zarr.json"]] * 3
    with pytest.raises(TypeError, match="this store is kept at folders:"):
        store(out, "m", "samples")
    assert "samples.zarr complete, summary.zarr complete" in cli("status", out).out
    page = (out / "report.html").read_bytes()
    cli("report", out)
    assert (out / "report.html").read_bytes() == page == (tmp_path / "far/report.html").read_bytes()
    assert "removed 0 blocks" in cli("prune", out).out

    elsewhere = write_config(tmp_path, SMALL)
    assert "would compute 40" in cli("sweep", elsewhere, "-o", out, "--dry-run").out
    shutil.rmtree(tmp_path / "far" / "cache")  # the store at the URL still has every value
    fewer = {"m": SMALL["m"] | {"n": [10]}}
    assert sh.run_sweep(config | {"sweeps": fewer}, out)["m"].samples.sum() == 20
    sh.run_sweep(config, out)
    assert json.loads((out / "run.json").read_text())["computed"] == 0

    written = (tmp_path / "far/m/summary.zarr/zarr.json").stat().st_mtime_ns
    for _ in range(2):
        sh.run_sweep(config | {"storage": {"url": far}}, out)
    assert_same_results(out, tmp_path / "local", SMALL)
    assert (tmp_path / "far/m/summary.zarr/zarr.json").stat().st_mtime_ns == written


def test_a_store_that_is_gone_is_built_again_and_one_of_another_folder_is_not_lost(
    tmp_path, far, cli
):
    cached_there(tmp_path)
    storage = {"url": far, "options": {"auto_mkdir": False}, "local_copy": False}
    config = write_config(tmp_path, SMALL, storage=storage)
    sh.run_sweep(config, "out")
    assert "add --config" in cli("report", "out", code=2).err
    cli("report", "out", "--config", config)
    samples = open_store(Remote(far, {}) / "m/samples.zarr")
    shutil.rmtree(tmp_path / "far" / "m")
    with pytest.raises(sh.errors.InputError, match="lost a chunk"):
        samples.load()
    assert "samples.zarr missing" in cli("status", "out", "--config", config).out
    sh.run_sweep(config, "out")
    assert_same_results(tmp_path / "far", tmp_path / "local", SMALL)

    shutil.rmtree(tmp_path / "far" / "cache")
    sh.run_sweep({"sweeps": {"m": SMALL["m"] | {"n": [10]}}, "storage": storage}, "second")
    sh.run_sweep(config, "out")
    for out in ("second", "out"):
        assert json.loads((tmp_path / out / "run.json").read_text())["computed"] == 0
    assert_same_results(tmp_path / "far", tmp_path / "local", SMALL)


def test_stores_from_before_the_storage_was_named_go_there(tmp_path, far):
    cached_there(tmp_path)
    sh.run_sweep({"sweeps": SMALL}, "local")
    sh.run_sweep({"sweeps": SMALL, "storage": {"url": far}}, "local")
    assert_same_results(tmp_path / "far", tmp_path / "local", SMALL)


def test_a_store_of_another_revision_is_set_aside_at_the_url(tmp_path, far, monkeypatch):
    cached_there(tmp_path)
    config = {"sweeps": SMALL, "storage": {"url": far, "local_copy": False}}
    sh.run_sweep(config, "out")
    revisions = registry.revisions
    monkeypatch.setattr(registry, "revisions", lambda space: revisions(space) | {"energy": 99})
    sh.run_sweep(config | {"sweeps": {"m": SMALL["m"] | {"samples": 10}}}, "out")
    (aside,) = (tmp_path / "far" / "m").glob("earlier-*")
    assert (tmp_path / "out" / "m" / aside.name / "samples.zarr" / "zarr.json").exists()
    xr.testing.assert_identical(store(aside, "", "samples"), store("local", "m", "samples"))


def test_files_of_others_at_the_url_stop_the_run_before_any_work(tmp_path, far):
    write(tmp_path / "far" / "m" / "fits.csv", b"mine")
    with pytest.raises(sh.errors.SweepError, match=r"no sweep wrote \S*m/fits.csv"):
        sh.run_sweep({"sweeps": SMALL, "storage": {"url": far}}, "out")
    assert list(sizes_below(tmp_path / "far")) == ["m/fits.csv"]


@pytest.mark.cluster
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("is_direct", [True, False])
def test_the_driver_writes_no_block_and_no_chunk_unless_told_to(tmp_path, monkeypatch, is_direct):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(crew, "_OVERDUE", 600)  # however slow this machine is
    monkeypatch.setattr("spherehu.sweep.store.stores.REGION_BYTES", 2000)
    drawn, written, use = [], [], Remote.use
    monkeypatch.setattr("spherehu.report.gallery._topics", lambda space: drawn.append(1) or [])

    def watched(remote, action):
        written.append(remote.parts)
        return use(remote, action)

    monkeypatch.setattr(Remote, "use", watched)
    sweeps = {
        "own": sleepy(tmp_path, n=[10, 20, 30], samples=50),
        "goal": {"generator": "uniform", "n": 20, "samples": {"until": {"A_err": 0.2}, "max": 999}},
    }
    with s3_server(tmp_path) as options, dask_cluster(tmp_path) as (address, _):
        storage = {"url": "s3://bucket/study", "options": options, "direct": is_direct}
        config = {"sweeps": sweeps, "storage": storage | {"local_copy": False}}
        with Client(address) as client:
            sh.run_sweep(config, "out", client=client)
            sweeps["own"]["measures"] += ["energy"]  # on configurations that the workers read
            monkeypatch.setattr(xr, "load_dataset", lambda *_, **__: None)
            written.clear()
            sh.run_sweep(config, "out", client=client)
        assert json.loads((tmp_path / "out" / "run.json").read_text())["generated"] == 0
        touched = {parts[-1].rpartition(".")[2] for parts in written if parts[:1] == ("cache",)}
        chunks = [parts for parts in written if "c" in parts and "spherehu" not in parts]
        assert [bool(touched & {"block", "configurations"}), bool(chunks), bool(drawn)] == [
            not is_direct
        ] * 3
        assert not sizes_below(Remote(storage["url"], options) / ".spherehu" / "probes")
        sh.run_sweep(config | {"storage": storage}, "out")
    run_study(tmp_path / "local", sweeps)
    assert_same_results(tmp_path / "out", tmp_path / "local", sweeps)
    assert bool(list((tmp_path / "out" / "own" / "figures").glob("*.png"))) == is_direct


@pytest.mark.cluster
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_study_at_a_url_may_be_larger_than_the_drivers_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    mount = "mount -t tmpfs -o size=10m tmpfs disk"
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    try:
        subprocess.run([*private, mount], cwd=tmp_path, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system does not let a user mount a small file system")
    sweeps = {"u": {"generator": "uniform", "n": [50, 60], "samples": 40_000}}
    with s3_server(tmp_path) as options:
        config = write_config(
            tmp_path, sweeps, storage={"url": "s3://bucket/s", "options": options}
        )
        command = shlex.join(map(str, sweep_command(config, "disk/out")))
        said = run([*private, f"{mount} && {command} && cp -r disk/out kept"], tmp_path).stderr
        assert sum(sizes_below(Remote("s3://bucket/s/u/samples.zarr", options)).values()) > 50e6
        summary = xr.open_zarr("s3://bucket/s/u/summary.zarr", storage_options=options).load()
    assert "no room here for a copy of s3://bucket/s/u/samples.zarr" in said
    assert (abs(summary.A - 1) < 5 * summary.A_err).all()
    assert (tmp_path / "kept" / "u" / "fits.csv").exists()
