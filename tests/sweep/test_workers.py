"""Workers that crash, freeze, hold the GIL, or run other code."""

import json
import shutil
import signal
import threading

import pytest
from distributed import Client

import spherehu as sh
from spherehu.sweep.run import crew, reductions, roster
from tests.runs import (
    assert_same_results,
    blocks,
    dask_cluster,
    run,
    store,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)
from tests.sleepy import sleepy
from tests.sweep.in_process import run_study

pytestmark = pytest.mark.cluster


def test_a_sample_that_crashes_its_workers_fails_no_other_cell(tmp_path):
    config = write_config(tmp_path, {"s": sleepy(tmp_path, "crashing", n=list(range(10, 18)))})
    impatient = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms"}  # less than any restart
    done = sweep(config, tmp_path / "out", "--cores", "1", code=1, **impatient)
    ((cell, cause),) = done["sweeps"]["s"]["failed"].items()
    assert cell == "n=13"
    assert "its workers died 9 times" in cause
    assert store(tmp_path / "out", "s").samples.sum() == 7


def test_a_sample_that_holds_the_gil_keeps_its_worker(tmp_path):
    diary = tmp_path / "diary"
    keys = sleepy(tmp_path, "holding_the_gil", n=10, seconds=15, diary=str(diary))
    config = write_config(tmp_path, {"s": keys})
    sweep(config, tmp_path / "out", DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="5s")
    assert diary.read_text() == "begun\n"


def test_the_task_of_a_frozen_worker_goes_to_another(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 4.0)
    monkeypatch.chdir(tmp_path)
    sweeps = {"s": sleepy(tmp_path, n=[10, 20], seconds=0.5, samples=25)}
    with dask_cluster(tmp_path) as (address, (_, frozen, _)), Client(address) as client:

        def freeze():
            wait_until(lambda: len(blocks(tmp_path / "out")) > 4)
            frozen.send_signal(signal.SIGSTOP)

        threading.Thread(target=freeze, daemon=True).start()
        sh.run_sweep({"sweeps": sweeps}, "out", client=client)
        assert len(client.nthreads()) == 2  # the scheduler has not given it up
    assert "1 worker silent for up to" in capsys.readouterr().err
    run_study(tmp_path / "local", sweeps)
    assert_same_results(tmp_path / "out", tmp_path / "local", sweeps)


def pretending(folder, role, code):
    """The environment in which a `dask scheduler` or a `dask worker` first runs this code."""
    (folder / "site").mkdir()
    text = f"import sys\nif {role!r} in sys.orig_argv:\n    {code}\n"
    (folder / "site" / "sitecustomize.py").write_text(text)
    return str(folder / "site")


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_another_python_is_named_before_any_work(tmp_path, monkeypatch, role):
    code = "import platform; exec('def python_version(): return \"3.99.1\"', vars(platform))"
    monkeypatch.setenv("PYTHONPATH", pretending(tmp_path, role, code))
    config = write_config(tmp_path, {"s": sleepy(tmp_path, n=10)})
    with dask_cluster(tmp_path, 1) as (address, _):
        said = run(sweep_command(config, "out", "--scheduler", address), tmp_path, code=1).stderr
    assert f"the {role} " in said
    assert "runs Python 3.99.1, but the driver" in said
    assert not blocks(tmp_path / "out")


def test_another_numpy_is_warned_of_once_and_the_scheduler_needs_no_spherehu(tmp_path, monkeypatch):
    code = (
        "import importlib.metadata as m; real = m.version;"
        " m.version = lambda name: '2.99' if name == 'numpy' else real(name)\n"
        "if 'scheduler' in sys.orig_argv: sys.modules['spherehu'] = None"
    )
    monkeypatch.setenv("PYTHONPATH", pretending(tmp_path, "worker", code))
    config = write_config(tmp_path, {"s": sleepy(tmp_path, n=10)})
    with dask_cluster(tmp_path) as (address, _):
        said = run(sweep_command(config, "out", "--scheduler", address), tmp_path).stderr
    assert said.count("warning: a worker has numpy 2.99") == 1
    assert json.loads((tmp_path / "out" / "run.json").read_text())["computed"] == 1


def test_a_large_reduction_starts_workers_or_goes_on_without_them(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reductions, "_WORTH_LOADING", 1e-3)
    monkeypatch.setattr(crew, "_OVERDUE", 600)
    sweeps = {"s": {"generator": "uniform", "n": [10, 20], "samples": 50}}
    for out in ("local", "with", "without"):
        run_study(tmp_path / out, sweeps)
    for out in ("with", "without"):
        shutil.rmtree(tmp_path / out / "s")
    hands = crew.Crew.hands

    def once_started(self, check):
        wait_until(lambda: self.threads or not self._thread)
        return hands(self, check)

    monkeypatch.setattr(crew.Crew, "hands", once_started)
    with dask_cluster(tmp_path) as (address, _), Client(address) as client:
        sh.run_sweep({"sweeps": sweeps}, tmp_path / "with", client=client)
    done = json.loads((tmp_path / "with" / "run.json").read_text())
    assert (done["computed"], done["worker_seconds"] > 0) == (0, True)
    sh.run_sweep({"sweeps": sweeps}, tmp_path / "without", client=client)
    assert "the driver goes on without workers" in capsys.readouterr().err
    for out in ("with", "without"):
        assert_same_results(tmp_path / out, tmp_path / "local", sweeps)
