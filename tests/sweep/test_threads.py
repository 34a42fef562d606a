"""The threads of a sample's kernels, and the processes that the command line forks."""

import os
import sys

import numpy as np
import pytest
from distributed import Client

import spherehu as sh
from spherehu.numerics import threads
from spherehu.sweep.run.cores import Threads, granted_cores
from spherehu.sweep.run.jobs import Jobs
from tests.runs import dask_cluster, run, store, sweep, write_config
from tests.sweep import in_process

MODELS = """
import multiprocessing, os, time
import numpy as np
from spherehu.numerics import threads

def probe(points):
    return threads.count()

def scaled(points, workers):
    return workers

def process(points):
    time.sleep(1)
    return {
        "pid": os.getpid(),
        "draw": np.random.random(),
        "is_forked": float(os.getppid() != multiprocessing.parent_process().pid),
        "is_path_safe": float("PYTHONSAFEPATH" in os.environ),
    }
"""
PROBE = {"generator": "uniform", "n": 10, "measures": "models.py:probe"}
two_cores = pytest.mark.skipif(granted_cores() < 2, reason="needs two cores")


@pytest.fixture(autouse=True)
def models(tmp_path):
    (tmp_path / "models.py").write_text(MODELS)


def counts(out):
    return store(out, "s", "samples").probe.values.ravel().tolist()


@pytest.mark.parametrize(
    ("given", "slurm", "expected"),
    [
        (Threads(16, 1), "", 16),
        (Threads(16, 3), "", 5),
        (Threads(16, 9), "", 1),
        (Threads(16, 1000), "", 1),
        (Threads(4, 1), "", 4),
        (Threads(64, 2), "", 8),
        (Threads(16, 2), "6", 3),
        (Threads(16, 8), "6", 1),
        (Threads(1, 1000, wanted=4), "", 4),
        (Threads(16, 1, wanted=1), "", 1),
        (Threads(1, 1000, wanted=-1), "", 16),
        (Threads(16, 1, wanted=8), "6", 6),
    ],
)
def test_a_sample_gets_its_share_of_the_cores_that_were_granted(
    given, slurm, expected, monkeypatch
):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 16)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_PER_TASK": slurm, "OMP_NUM_THREADS": "1"})
    assert given.here() == expected


@two_cores
@pytest.mark.slow
def test_a_single_sample_has_all_cores_and_one_of_many_has_one(tmp_path):
    for samples in (1, 3):
        config = write_config(tmp_path, {"s": PROBE | {"samples": samples}})
        sweep(config, tmp_path / "out", "--cores", "2")
    assert counts(tmp_path / "out") == [2, 1, 1]


@two_cores
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.slow
def test_a_clients_workers_use_no_more_cores_than_they_have_threads(tmp_path, monkeypatch, size):
    monkeypatch.chdir(tmp_path)
    with dask_cluster(tmp_path, size) as (address, _), Client(address) as client:
        client.wait_for_workers(size)
        sh.run_sweep({"sweeps": {"s": PROBE}}, "out", client=client)
    assert counts(tmp_path / "out") == [size]


@two_cores
def test_the_key_workers_sets_the_threads_and_is_in_no_cache_key(tmp_path):
    out, keys = tmp_path / "out", PROBE | {"samples": 3}
    assert in_process.run_study(out, {"s": keys | {"workers": 2}}).counts == (3, 3)
    assert counts(out) == [2, 2, 2]
    for other in ({}, {"workers": 1}, {"workers": -1}):
        study = in_process.plan(out, {"s": keys | other})
        assert study.is_collected(study.sweeps["s"])
        assert study.is_fitted(study.sweeps["s"])


@pytest.mark.parametrize("workers", [0, -2, 1.5, "many", [1, 2]])
def test_workers_is_one_number_of_threads(tmp_path, workers):
    with pytest.raises(ValueError, match=r"sweeps\.s: workers"):
        in_process.plan(tmp_path / "out", {"s": PROBE | {"workers": workers}})


def test_an_argument_of_the_users_keeps_the_name_workers(tmp_path):
    keys = PROBE | {"measures": ["models.py:scaled", "models.py:probe"], "workers": 7}
    in_process.run_study(tmp_path / "out", {"s": keys})
    assert store(tmp_path / "out", "s").scaled.item() == 7
    assert counts(tmp_path / "out") == [1]


def test_a_job_of_the_driver_has_one_thread(tmp_path):
    jobs = Jobs(in_process.plan(tmp_path / "out", {"s": PROBE}), LookupError, remote_job=False)
    with threads.using(4), jobs.job("fit", str(tmp_path / "log")):
        assert threads.count() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
@pytest.mark.slow
def test_forked_workers_share_no_random_stream_and_get_the_users_environment(tmp_path):
    keys = PROBE | {"measures": "models.py:process", "samples": 6}
    sweep(write_config(tmp_path, {"s": keys}), tmp_path / "out", "--cores", "2")
    found = store(tmp_path / "out", "s", "samples")
    assert (found.process_is_forked.all(), found.process_is_path_safe.any()) == (
        True,
        "PYTHONSAFEPATH" in os.environ,
    )
    assert (len(np.unique(found.process_pid)), len(np.unique(found.process_draw))) == (2, 6)


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
@pytest.mark.slow
def test_a_driver_whose_workers_do_the_work_does_not_import_their_libraries(tmp_path):
    config = write_config(tmp_path, {"s": {"generator": "uniform", "n": 20, "samples": 2}})
    code = (
        "import sys; from spherehu.cli import main; assert not main(sys.argv[1:]);"
        " print(*{'dask.array', 'matplotlib', 'numba'} & {*sys.modules}, '.')"
    )
    done = run([sys.executable, "-c", code, "sweep", config, "--cores", "2"], tmp_path)
    assert done.stdout.splitlines()[-1] == "."
