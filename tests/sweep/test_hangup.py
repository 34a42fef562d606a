"""Real runs whose terminal closes, and strangers at their ports meanwhile."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.runs import ROOT, alive, family, sweep_command, wait_until, write_config
from tests.sweep.strangers import assert_refused

# It waits in an outside program, until the file `go` exists.
MODEL = """
import subprocess

def waiting(n, folder: str, *, rng):
    script = "touch at-work; until test -e go; do sleep 0.1; done"
    subprocess.run(script, shell=True, cwd=folder, check=True)
    points = rng.normal(size=(n, 3))
    return points / (points**2).sum(axis=1, keepdims=True) ** 0.5
"""
SCRIPT = """
import os, signal, sys, spherehu as sh

def state():
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    variables = {k: v for k, v in os.environ.items() if not k.startswith("__DASK")}
    return signal.getsignal(signal.SIGHUP), blocked, sys.stdout, sys.stderr, variables

run_sweep, before = sh.run_sweep, state()
try:
    run_sweep("config.yaml", "out", cores=1)
finally:
    open("unchanged", "w").write(str(state() == before))
"""
SNAKEFILE = f"""
configfile: "config.yaml"
module spherehu:
    snakefile: "{ROOT}/workflow/Snakefile"
    config: config
use rule * from spherehu
"""
COMMAND = sweep_command("config.yaml", "out", "--cores", "1")


@contextlib.contextmanager
def at_work(command, folder, terminal=True, **cloud):
    """The run's processes, the driver first, and a function that hangs up as ssh and a shell do."""
    (folder / "model.py").write_text(MODEL)
    keys = {"generator": "model.py:waiting", "n": 10, "folder": str(folder), "samples": 1}
    sweeps = {"s": keys | {"measures": "structure_factor"}}
    write_config(folder, sweeps, out="out", cluster={"cloud": cloud})
    ours, theirs = os.openpty() if terminal else os.pipe()
    driver = subprocess.Popen(
        ["setsid", *(["--ctty"] if terminal else []), *map(str, command)],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.environ.get("PYTHONPATH", str(ROOT))},
        stdin=theirs if terminal else subprocess.DEVNULL,
        stdout=theirs,
        stderr=theirs,
    )
    os.close(theirs)
    processes = [psutil.Process(driver.pid)]

    def hang_up():
        output.close()
        for _ in range(2):
            os.killpg(driver.pid, signal.SIGHUP)

    with driver, open(ours, "rb", buffering=0) as output:
        os.set_blocking(ours, False)
        try:
            wait_until(lambda: (output.read(), (folder / "at-work").exists())[1])
            processes += family(driver)
            yield driver, processes, hang_up
            wait_until(lambda: not alive(processes), 30)
        finally:
            for process in alive(processes):
                process.kill()


def status(folder):
    return json.loads((folder / "out" / "run.json").read_text())["status"]


def test_a_default_sweep_admits_no_stranger_and_stops_with_its_terminal(tmp_path):
    with at_work(COMMAND, tmp_path) as (driver, processes, hang_up):
        assert_refused(processes, servers=3)
        hang_up()
        assert driver.wait(60) == 129
    assert status(tmp_path) == "interrupted"


@pytest.mark.cluster
def test_so_does_run_sweep_which_leaves_its_process_as_it_was(tmp_path):
    with at_work([sys.executable, "-c", SCRIPT], tmp_path) as (driver, processes, hang_up):
        assert_refused(processes, servers=3)
        hang_up()
        assert driver.wait(60) == 129
    assert (status(tmp_path), (tmp_path / "unchanged").read_text()) == ("interrupted", "True")


@pytest.mark.cluster
@pytest.mark.parametrize("host", ["command", "module"])
def test_a_cloud_cluster_is_closed_though_the_output_has_no_reader(tmp_path, host):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    module = [sys.executable, "-m", "snakemake", "-c1", "--default-resources", "backend=cloud"]
    command = [*COMMAND, "--profile", "cloud"] if host == "command" else module
    options = {"folder": str(tmp_path), "slow": "close"}
    cloud = {"class": "tests.sweep.providers.Provider", "options": options, "workers": 1}
    with at_work(command, tmp_path, terminal=False, **cloud) as (driver, processes, hang_up):
        assert_refused(processes, servers=2)
        hang_up()
        wait_until((tmp_path / "waiting").exists, 60)
        with contextlib.suppress(subprocess.TimeoutExpired):
            driver.wait(3)  # by when a second Ctrl-C would give the cluster up
        os.killpg(driver.pid, signal.SIGHUP)
        (tmp_path / "go").touch()
        assert driver.wait(60) == (129 if host == "command" else -signal.SIGHUP)
    assert not (tmp_path / "paid").exists()
    assert host == "module" or status(tmp_path) == "interrupted"


@pytest.mark.cluster
def test_under_nohup_the_run_goes_on(tmp_path):
    with at_work(["nohup", *COMMAND], tmp_path, terminal=False) as (driver, _, hang_up):
        hang_up()
        (tmp_path / "go").touch()
        assert driver.wait(120) == 0
    assert status(tmp_path) == "finished"
