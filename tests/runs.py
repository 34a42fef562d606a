"""Running the real command line, and real dask and S3 servers on loopback."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import xarray as xr
import yaml

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # no test may ask a cloud for credentials

ROOT = Path(__file__).parents[1]
SPHEREHU = [sys.executable, "-m", "spherehu"]
# About 15 s of work in many small blocks, to be interrupted.
SLOW = {
    "slow": {"generator": "uniform", "n": {"start": 1500, "stop": 1511}, "samples": 160, "lmax": 8}
}


def write_config(folder, sweeps, name="config.yaml", **sections):
    (folder / name).write_text(yaml.safe_dump({"sweeps": sweeps, **sections}, sort_keys=False))
    return folder / name


def start(command, cwd, **environment):
    return subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def run(command, cwd, code=0, **environment):
    with running(command, cwd, **environment) as process:
        out, err = process.communicate(timeout=3600)
    assert process.returncode == code, err
    return subprocess.CompletedProcess(command, code, out, err)


@contextlib.contextmanager
def running(command, cwd, **environment):
    """A process that ends, with its children, when the block does."""
    with start(command, cwd, **environment) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*family(process), psutil.Process(process.pid)]:
                    with contextlib.suppress(psutil.Error):
                        member.kill()


def family(process):
    return psutil.Process(process.pid).children(recursive=True)


def local_workers(process):
    """Spawned by it, or forked from its template."""
    found = []
    for member in family(process):
        with contextlib.suppress(psutil.NoSuchProcess):  # a child may end at any moment
            line = " ".join(member.cmdline())
            if "spawn_main" in line or ("forkserver" in line and member.ppid() != process.pid):
                found.append(member)
    return found


def alive(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            found += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return found


def sweep_command(config, out, *options):
    return [*SPHEREHU, "sweep", config, "--out", out, *options]


def sweep(config, out, *options, **named):
    """Run a sweep to its end, and give its run.json."""
    run(sweep_command(config, out, *options), Path(config).parent, **named)
    return json.loads((Path(out) / "run.json").read_text())


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def blocks(out):
    return sorted(Path(out).glob("cache/*/*.block"))


def samples_in(paths):
    return sum(
        int(stop) - int(first) for _, first, stop in (path.stem.split("-") for path in paths)
    )


def store(out, name, kind="summary"):
    return xr.open_zarr(Path(out) / name / f"{kind}.zarr").load()


def assert_same_results(first, second, names):
    for name in names:
        for kind in ("samples", "summary"):
            xr.testing.assert_identical(store(first, name, kind), store(second, name, kind))
        assert (first / name / "fits.csv").read_bytes() == (second / name / "fits.csv").read_bytes()


@contextlib.contextmanager
def dask_cluster(folder, workers=2, options=(), **environment):
    """`dask scheduler` and `dask worker`, each in an empty folder of its own."""
    dask, file = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
        *options,
    ]
    quiet = {"DASK_LOGGING__DISTRIBUTED": "critical"}
    with contextlib.ExitStack() as stack:
        (folder / "scheduler").mkdir()
        processes = [
            stack.enter_context(
                running([*dask, "scheduler", "--port", "0", *local], folder / "scheduler", **quiet)
            )
        ]
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        for index in range(workers):
            (place := folder / f"worker{index}").mkdir()
            command = [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
            processes.append(stack.enter_context(running(command, place, **quiet, **environment)))
        yield json.loads(file.read_text())["address"], processes


@contextlib.contextmanager
def s3_server(folder):
    """The options that reach a moto server with one bucket, `bucket`."""
    import s3fs

    code = (
        "import logging, time; from moto.server import ThreadedMotoServer as Server\n"
        "logging.disable(); server = Server('127.0.0.1', 0, verbose=False); server.start()\n"
        "print(server.get_host_and_port()[1], flush=True); time.sleep(3600)"
    )
    with running([sys.executable, "-c", code], folder) as server:
        port = int(server.stdout.readline())
        options = {
            "key": "dummy-key-id",
            "secret": "dummy-secret-value",
            "endpoint_url": f"http://127.0.0.1:{port}",
        }
        s3fs.S3FileSystem(**options).mkdir("bucket")
        yield options
