import json
import os
import shlex
import signal
import subprocess

import psutil
import pytest

from tests.runs import (
    SLOW,
    SPHEREHU,
    alive,
    assert_same_results,
    blocks,
    family,
    run,
    running,
    samples_in,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)
from tests.sweep.in_process import run_study


def test_a_run_survives_ctrl_c_a_killed_driver_killed_workers_and_damaged_blocks(tmp_path):
    config, out = write_config(tmp_path, SLOW), tmp_path / "out"
    command = sweep_command(config, out, "--cores", "2")

    def wait_for_more():
        known = len(blocks(out))
        wait_until(lambda: len(blocks(out)) > known + 1)

    with running(command, tmp_path) as driver:
        wait_for_more()
        processes = family(driver)
        listening = [
            c.laddr.ip
            for p in [psutil.Process(driver.pid), *processes]
            for c in p.net_connections()
            if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        os.killpg(driver.pid, signal.SIGINT)
        assert "interrupted" in driver.communicate(timeout=60)[1]
        wait_until(lambda: not alive(processes))
        assert driver.returncode != 0

    with running(command, tmp_path) as driver:
        wait_for_more()
        processes = [psutil.Process(driver.pid), *family(driver)]
        driver.send_signal(signal.SIGSTOP)
        assert "in use by another run" in run(command, tmp_path, code=2).stderr
        driver.kill()
        wait_until(lambda: not alive(processes))
    state = json.loads(run([*SPHEREHU, "status", out, "--json"], tmp_path).stdout)
    assert (state["status"], state["sweeps"]["slow"]["samples.zarr"]) == ("killed", "missing")

    first, second = blocks(out)[:2]
    intact = samples_in(blocks(out)[2:])
    first.write_bytes(first.read_bytes()[:100])
    second.write_bytes(second.read_bytes()[::-1])
    with running(command, tmp_path) as driver:
        wait_for_more()
        workers = [
            process for process in family(driver) if "spawn_main" in " ".join(process.cmdline())
        ]
        assert len(workers) == 2
        for worker in workers:
            worker.kill()
        errors = driver.communicate(timeout=600)[1]
        assert driver.returncode == 0, errors
    done = json.loads((out / "run.json").read_text())
    assert (done["computed"], done["reused"]) == (12 * 160 - intact, intact)
    run_study(tmp_path / "undisturbed", SLOW)
    assert_same_results(out, tmp_path / "undisturbed", SLOW)


def test_a_cell_that_raises_stops_no_other(tmp_path):
    discs = {
        "generator": "fluid",
        "potential": "hard_disc",
        "n": 40,
        "density": [0.2, 1.14],
        "equilibration": 100,
    }
    config, out = (
        write_config(tmp_path, {"discs": discs, "fine": {"generator": "spiral", "n": 9}}),
        tmp_path / "out",
    )
    errors = run(sweep_command(config, out), tmp_path, code=1).stderr
    assert (
        "error: discs: cell density=1.14, n=40 failed: ValueError: hard cores still overlap"
        in errors
    )
    assert (out / "fine" / "fits.csv").exists()
    assert not (out / "discs" / "samples.zarr" / "zarr.json").exists()
    discs["density"] = [0.2]
    done = sweep(write_config(tmp_path, {"discs": discs}), out)
    assert (done["computed"], done["reused"]) == (0, 1)


def test_a_full_disk_is_named(tmp_path):
    (tmp_path / "disk").mkdir()
    mount = "mount -t tmpfs -o size=1m tmpfs disk"
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    try:
        subprocess.run([*private, mount], cwd=tmp_path, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system does not let a user mount a small file system")
    config = write_config(tmp_path, {"u": {"generator": "uniform", "n": 10, "samples": 3000}})
    command = shlex.join(map(str, sweep_command(config, "disk/out")))
    assert "the disk is full" in run([*private, f"{mount} && {command}"], tmp_path, code=1).stderr
