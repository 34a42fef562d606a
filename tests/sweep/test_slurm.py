"""Both SLURM profiles against a real SLURM: `.ci/slurm make test-slurm`."""

import os
import signal
import subprocess
import time

import pytest

import spherehu as sh
from tests.own_code import SWEEPS, write_models
from tests.runs import (
    SLOW,
    alive,
    assert_same_results,
    blocks,
    dask_cluster,
    family,
    running,
    store,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)

pytestmark = pytest.mark.slurm

CLUSTER = {
    "jobqueue": {
        "max_jobs": 2,
        "options": {"cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}},
    }
}
QUICK = [
    "--",
    "--set-scatter",
    "jobs=2",
    "--set-threads",
    "sample=2",
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--seconds-between-status-checks",
    "2",
]
OPTIONS = {"slurm": QUICK, "slurm-dask": []}


def queue(*options):
    return subprocess.run(
        ["squeue", "--noheader", *options], check=True, capture_output=True, text=True
    ).stdout.splitlines()


def test_one_config_gives_identical_stores_under_all_four_profiles(tmp_path):
    sh.write_points(tmp_path / "mine.csv", sh.generate("spiral", 50))
    sweeps = {
        "my mitchell": {"generator": "mitchell", "n": [20, 60], "k": [2, "2N"], "samples": 50},
        "files": {
            "generator": "file",
            "path": "mine.csv",
            "alpha": 7,
            "perturb": 0.1,
            "samples": 3,
        },
    }
    sweeps |= SWEEPS
    write_models(tmp_path)
    config = write_config(tmp_path, sweeps, cluster=CLUSTER)
    computed = sweep(config, tmp_path / "default")["computed"]
    assert computed == sum(store(tmp_path / "default", name).samples.sum() for name in sweeps)
    with dask_cluster(tmp_path) as (address, _):
        options = ["--profile", "cloud", "--scheduler", address]
        assert sweep(config, tmp_path / "cloud", *options)["computed"] == computed
    for profile, options in OPTIONS.items():
        before = set(queue("--states=all", "--format=%i"))
        done = sweep(config, tmp_path / profile, "--profile", profile, *options)
        assert (done["computed"], done["reused"]) == (computed, 0)
        assert len(set(queue("--states=all", "--format=%i")) - before) >= (
            4 if profile == "slurm" else 1
        )
        wait_until(lambda: not queue())
    for profile in ("cloud", *OPTIONS):
        assert_same_results(tmp_path / "default", tmp_path / profile, sweeps)


@pytest.mark.parametrize("profile", OPTIONS)
def test_ctrl_c_leaves_no_process_and_no_job(tmp_path, profile):
    sweeps = {"slow": {**SLOW["slow"], "samples": 3000}}
    command = sweep_command(
        write_config(tmp_path, sweeps, cluster=CLUSTER),
        "out",
        "--profile",
        profile,
        *OPTIONS[profile],
    )
    with running(command, tmp_path) as driver:
        wait_until(lambda: blocks(tmp_path / "out") and len(queue("--states=running")) == 2)
        processes, started = family(driver), time.monotonic()
        os.killpg(driver.pid, signal.SIGINT)
        driver.communicate(timeout=60)
        print(f"Ctrl-C under {profile} took {time.monotonic() - started:.1f} s")
    assert not queue("--states=pending,running")
    wait_until(lambda: not alive(processes) and not queue())
