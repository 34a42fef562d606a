"""The cloud profile, against real dask processes and a moto S3 server on loopback."""

import json
import shutil
import socket

import pytest
import xarray as xr
from distributed import Security

import spherehu as sh
from tests.runs import (
    ROOT,
    SLOW,
    assert_same_results,
    blocks,
    dask_cluster,
    run,
    running,
    s3_server,
    store,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)
from tests.sweep.in_process import run_study

SMALL = {"u": {"generator": "uniform", "n": 10, "samples": 2}}


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.cluster
def test_tls_workers_and_s3_let_another_machine_resume(tmp_path):
    sh.write_points(tmp_path / "mine.csv", sh.generate("spiral", 50))
    sweeps = {
        "m": {"generator": "mitchell", "n": [10, 30], "samples": 20},
        "files": {"generator": "file", "path": str(tmp_path / "mine.csv")},
    }
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    tls = {
        "ca_file": str(tmp_path / "cert.pem"),
        "cert": str(tmp_path / "cert.pem"),
        "key": str(tmp_path / "key.pem"),
    }
    flags = [
        "--protocol",
        "tls",
        "--tls-ca-file",
        tls["ca_file"],
        "--tls-cert",
        tls["cert"],
        "--tls-key",
        tls["key"],
    ]
    with s3_server(tmp_path) as options:
        storage = {"url": "s3://bucket/study", "options": options}
        cluster = {"cloud": {"scheduler_file": "scheduler.json", "tls": tls}}
        config = write_config(tmp_path, sweeps, cluster=cluster, storage=storage)
        with dask_cluster(tmp_path, 2, flags) as (address, processes):
            assert address.startswith("tls://")
            assert sweep(config, tmp_path / "first", "--profile", "cloud")["computed"] == 41
            assert all(process.poll() is None for process in processes)
        assert sweep(config, tmp_path / "second", "--profile", "cloud")["computed"] == 0
        remote = xr.open_zarr("s3://bucket/study/m/summary.zarr", storage_options=options).load()
    assert not blocks(tmp_path / "first")
    assert not list(tmp_path.glob("worker*/*"))
    run_study(tmp_path / "local", sweeps)
    xr.testing.assert_identical(remote, store(tmp_path / "local", "m"))
    for out in ("first", "second"):
        assert_same_results(tmp_path / out, tmp_path / "local", sweeps)
        written = b"".join(
            path.read_bytes() for path in (tmp_path / out).rglob("*") if path.is_file()
        )
        assert options["secret"].encode() not in written
        assert options["key"].encode() not in written


def test_a_cluster_class_named_in_the_config(tmp_path):
    options = {
        "n_workers": 0,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    cluster = {"cloud": {"class": "distributed.LocalCluster", "options": options, "workers": 1}}
    done = sweep(
        write_config(tmp_path, SMALL, cluster=cluster), tmp_path / "out", "--profile", "cloud"
    )
    assert (done["computed"], done["workers"]) == (2, 2)


def test_a_worker_of_another_version_is_refused_before_any_work(tmp_path):
    shutil.copytree(
        ROOT / "spherehu",
        tmp_path / "old" / "spherehu",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    file = tmp_path / "old" / "spherehu" / "__init__.py"
    file.write_text(file.read_text().replace(sh.__version__, "0.0.1"))
    with dask_cluster(tmp_path, 1, PYTHONPATH=str(tmp_path / "old")) as (address, _):
        errors = run(
            sweep_command(write_config(tmp_path, SMALL), "out", "--scheduler", address),
            tmp_path,
            code=1,
        ).stderr
    assert "has spherehu 0.0.1" in errors
    assert not blocks(tmp_path / "out")


@pytest.mark.cluster
def test_a_scheduler_that_is_not_there_has_no_workers_or_dies(tmp_path):
    config = write_config(tmp_path, SLOW, cluster={"connect_timeout": 3, "worker_timeout": 1})
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert (
            "cannot reach the dask scheduler"
            in run(sweep_command(config, "out", "--scheduler", address), tmp_path, code=1).stderr
        )
    (tmp_path / "empty").mkdir()
    with dask_cluster(tmp_path / "empty", 0) as (address, _):
        assert (
            "no worker for 1 s"
            in run(sweep_command(config, "out", "--scheduler", address), tmp_path, code=1).stderr
        )
    write_config(tmp_path, SLOW, cluster={"connect_timeout": 5})
    with (
        dask_cluster(tmp_path, 1) as (address, (scheduler, _)),
        running(sweep_command(config, "out", "--scheduler", address), tmp_path) as driver,
    ):
        wait_until(lambda: blocks(tmp_path / "out"))
        scheduler.kill()
        assert "lost the connection" in driver.communicate(timeout=120)[1]
    assert json.loads((tmp_path / "out" / "run.json").read_text())["status"] == "failed"
