import contextlib
import json
import os
import re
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
    local_workers,
    run,
    running,
    samples_in,
    store,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)
from tests.sweep.in_process import run_study


def assert_no_traceback(errors):
    assert not re.search(r"Traceback|Exception|WorkflowError|KeyboardInterrupt|File .*line", errors)


def assert_interrupted(driver):
    errors = driver.communicate(timeout=60)[1]
    assert_no_traceback(errors)
    assert errors.splitlines()[-1].startswith("interrupted: ")
    assert driver.returncode == 130


@pytest.mark.cluster
def test_a_run_survives_ctrl_c_a_killed_driver_killed_workers_and_damaged_blocks(tmp_path):
    # On a busy machine each interrupted run gets several blocks further, and some must be left.
    sweeps = {"slow": SLOW["slow"] | {"n": {"start": 1500, "stop": 1535}}}
    config, out = write_config(tmp_path, sweeps), tmp_path / "out"
    command = sweep_command(config, out, "--cores", "2")

    def wait_for_more():
        known = len(blocks(out))
        wait_until(lambda: len(blocks(out)) > known + 1)

    with running(command, tmp_path) as driver:
        wait_for_more()
        processes = family(driver)
        listening = []
        for process in [psutil.Process(driver.pid), *processes]:
            with contextlib.suppress(psutil.NoSuchProcess):
                listening += [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
        os.killpg(driver.pid, signal.SIGINT)
        assert_interrupted(driver)
        wait_until(lambda: not alive(processes))

    with running(command, tmp_path) as driver:
        wait_for_more()
        processes = [psutil.Process(driver.pid), *family(driver)]
        driver.send_signal(signal.SIGSTOP)
        assert "in use by another run" in run(command, tmp_path, code=2).stderr
        assert "partial" in run([*SPHEREHU, "report", out], tmp_path).stderr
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
        workers = local_workers(driver)
        assert len(workers) == 2
        for worker in workers:
            worker.kill()
        errors = driver.communicate(timeout=600)[1]
        assert driver.returncode == 0, errors
    done = json.loads((out / "run.json").read_text())
    assert (done["computed"], done["reused"]) == (36 * 160 - intact, intact)
    assert "partial" not in (out / "report.html").read_text()[:2000]
    run_study(tmp_path / "undisturbed", sweeps)
    assert_same_results(out, tmp_path / "undisturbed", sweeps)


@pytest.mark.slow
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
    assert "error: discs: cell density=1.14, n=40 failed: hard cores still overlap" in errors
    assert_no_traceback(errors)
    assert "Traceback" in next(out.glob("logs/discs/sample-*.log")).read_text()
    assert (out / "fine" / "fits.csv").exists()
    assert store(out, "discs").A.isnull().values.ravel().tolist() == [False, True]
    assert "hard cores still overlap" in (out / "report.html").read_text()
    assert "samples.zarr partial" in run([*SPHEREHU, "status", out], tmp_path).stdout
    again = sweep(config, out, code=1)
    assert (again["status"], again["computed"], again["reused"]) == ("failed", 0, 2)
    assert list(again["sweeps"]["discs"]["failed"]) == ["density=1.14, n=40"]
    discs["density"] = [0.2]
    done = sweep(write_config(tmp_path, {"discs": discs}), out)
    assert (done["computed"], done["reused"]) == (0, 1)


@pytest.mark.slow
def test_a_cheap_sweep_is_fitted_while_a_search_runs_which_leaves_a_checkpoint(tmp_path):
    dear = {"generator": "thomson", "n": 200, "effort": 1000, "measures": "energy"}
    cheap = {"generator": "spiral", "n": 9, "measures": "energy"}
    sweeps = {"dear": dear, "dearer": dear | {"n": 201}, "cheap": cheap}
    config, out = write_config(tmp_path, sweeps), tmp_path / "out"
    with running(sweep_command(config, out, "--cores", "2"), tmp_path) as driver:
        wait_until(lambda: (out / "cheap" / "summary.zarr" / "zarr.json").exists())
        wait_until(lambda: list(out.glob("cache/*/*.checkpoint")))
        os.killpg(driver.pid, signal.SIGINT)
        assert_interrupted(driver)
    assert "from a checkpoint" in run(sweep_command(config, out, "--dry-run"), tmp_path).stdout


@pytest.mark.parametrize("phase", ["the libraries load", "the workers start"])
def test_ctrl_c_while(tmp_path, phase):
    with running(sweep_command(write_config(tmp_path, SLOW), "out"), tmp_path) as driver:
        wait_until(lambda: len(family(driver)) > 1)
        if phase == "the workers start":
            wait_until(lambda: local_workers(driver))
        processes = family(driver)
        os.killpg(driver.pid, signal.SIGINT)
        assert_interrupted(driver)
        wait_until(lambda: not alive(processes))


@pytest.mark.parametrize(
    ("megabytes", "meanwhile", "said"),
    [
        (1, "true", "does not fit"),
        (
            20,
            "until test -e disk/out/run.json; do sleep 0.05; done; cat /dev/zero >disk/x",
            "free some",
        ),
    ],
    ids=["from the start", "during the run"],
)
def test_a_full_disk_is_named(tmp_path, megabytes, meanwhile, said):
    (tmp_path / "disk").mkdir()
    mount = f"mount -t tmpfs -o size={megabytes}m tmpfs disk"
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    try:
        subprocess.run([*private, mount], cwd=tmp_path, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system does not let a user mount a small file system")
    config = write_config(tmp_path, {"u": {"generator": "uniform", "n": 10, "samples": 3000}})
    command = shlex.join(map(str, sweep_command(config, "disk/out")))
    script = f"{mount} && {{ ({meanwhile}) & {command}; }}"
    errors = run([*private, script], tmp_path, code=1).stderr
    assert "the disk is full" in errors
    assert said in errors
    assert_no_traceback(errors)
