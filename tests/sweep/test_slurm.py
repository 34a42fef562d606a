"""Both SLURM profiles against a real SLURM: `.ci/slurm make test-slurm`."""

import contextlib
import os
import re
import shutil
import signal
import stat
import time

import psutil
import pytest
import yaml

import spherehu as sh
from spherehu.sweep.plan.config import Jobqueue
from spherehu.sweep.run.clusters.batch import batch_pool
from spherehu.sweep.run.pool import Demand
from tests.own_code import SWEEPS, write_models
from tests.runs import (
    ROOT,
    alive,
    assert_same_results,
    dask_cluster,
    family,
    store,
    sweep,
    wait_until,
    write_config,
)
from tests.sweep import slurm as site
from tests.sweep.slurm import Run, configured, field, preempt, queue, slurm
from tests.sweep.strangers import assert_refused

pytestmark = pytest.mark.slurm

ONE_JOB = ["--", "--set-scatter", "jobs=1", "--set-threads", "sample=1"]
OPTIONS = {"slurm": ["--", "--set-scatter", "jobs=1"], "slurm-dask": []}
both_profiles = pytest.mark.parametrize("profile", OPTIONS)
both_options = pytest.mark.parametrize("is_recipe", [False, True], ids=["defaults", "recipe"])
# The first jobs wait 20 s, until a test removes this.
DELAY = 'real --begin=now+20 "$@"'


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The results of a run on this machine."""
    folder = tmp_path_factory.mktemp("local")
    (folder / "gated.py").write_text(site.MODELS)
    sweep(write_config(folder, site.SWEEPS), folder / "out", TEST_SCRATCH=str(folder))
    return folder / "out"


@pytest.fixture
def run(tmp_path):
    made = Run(tmp_path)
    yield made
    if left := set(made.jobs) & set(queue()):
        slurm("scancel", *left)
        wait_until(lambda: not queue())


def run_out_of_time(job):
    """SLURM's shortest limit is a minute, which it checks twice a minute; so bring the end near."""
    slurm("scontrol", "update", f"JobId={job}", "EndTime=now+1")


def processes_of(job):
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            found += [process] * (process.environ().get("SLURM_JOB_ID") == job)
    return found


def workers_of(job):
    """The job's processes that dask has started as workers."""
    found = []
    for process in processes_of(job):
        with contextlib.suppress(psutil.Error):
            found += [process] * ("--multiprocessing-fork" in process.cmdline())
    return found


def dask_processes_of(job):
    """Its workers, and the process of their nannies, without SLURM's own."""
    return [*(workers := workers_of(job)), workers[0].parent()]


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
    config = write_config(tmp_path, sweeps)
    computed = sweep(config, tmp_path / "default")["computed"]
    assert computed == sum(store(tmp_path / "default", name).samples.sum() for name in sweeps)
    with dask_cluster(tmp_path) as (address, _):
        options = ["--profile", "cloud", "--scheduler", address]
        assert sweep(config, tmp_path / "cloud", *options)["computed"] == computed
    for profile, options in OPTIONS.items():
        before = set(queue("--states=all"))
        done = sweep(config, tmp_path / profile, "--profile", profile, *options)
        assert (done["computed"], done["reused"]) == (computed, 0)
        assert len(set(queue("--states=all")) - before) >= (4 if profile == "slurm" else 1)
        wait_until(lambda: not queue())
    for profile in ("cloud", *OPTIONS):
        assert_same_results(tmp_path / "default", tmp_path / profile, sweeps)


@both_options
def test_slurm_dask_outlasts_what_a_site_does_to_its_jobs(run, local, is_recipe):
    jobqueue = site.dask_recipe() if is_recipe else {}
    run.wrap("sbatch", DELAY)
    with run.started("slurm-dask", jobqueue=jobqueue | {"max_jobs": 1}):
        run.says(r"1 job queued \(BeginTime\)")
        run.wrap("sbatch", 'real "$@"')
        first = run.next_at_work()
        assert run.jobs == [first]
        cores = jobqueue["options"]["cores"] if is_recipe else 2
        assert field(first, "C") == str(cores)
        wait_until(lambda: len(workers_of(first)) == cores)
        if is_recipe:
            assert [field(first, code) for code in "Pl"] == ["compute", "2:00:00"]
        else:
            processes = [psutil.Process(run.driver.pid), *dask_processes_of(first)]
            assert_refused(processes, servers=1 + 2 * cores)
        (key,) = run.out.glob("logs/workers/.tls-*/key")
        assert [stat.S_IMODE(p.stat().st_mode) for p in (key, key.parent)] == [0o600, 0o700]

        run.wrap("sbatch", "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1")
        slurm("scancel", first)
        run.says("refuses a job .*QOSMaxSubmitJobPerUserLimit")
        run.wrap("sbatch", 'real "$@"')
        second = run.next_at_work()

        run.wrap("squeue", "echo 'Socket timed out' >&2; exit 1")
        run.says(r"cannot be read \(Socket timed out\)")
        run.wrap("squeue", 'real "$@"')
        assert run.jobs == [first, second]

        preempt()
        third = run.next_at_work()
        assert (third == second) == is_recipe  # its partition requeues, and the other cancels
        assert is_recipe or f"job {second} ended (PREEMPTED)" in run.journal

        run_out_of_time(third)
        assert run.next_at_work() != third
        assert f"job {third} ended (TIMEOUT)" in run.journal
        run.end()
    assert "warning" not in run.said
    assert not list(run.out.glob("logs/workers/.tls-*"))
    assert_same_results(local, run.out, site.SWEEPS)


@both_options
def test_slurm_outlasts_what_a_site_does_to_its_jobs(run, local, is_recipe):
    jobs, threads = (2, 8) if is_recipe else (4, 4)
    run.wrap("sbatch", DELAY)
    with run.started("slurm", "--", *(site.slurm_recipe() if is_recipe else ())):
        run.says(rf"0 of 48 samples cached; {jobs} jobs queued \(BeginTime\)")
        run.wrap("sbatch", 'real "$@"')
        assert [field(job, "C") for job in run.jobs] == [str(threads)] * jobs
        if is_recipe:
            asked = [field(run.jobs[0], code) for code in "Palm"]
            assert asked == ["compute", "my-project", "10:00:00", "16000M"]

        first = run.next_at_work()
        slurm("scancel", first)
        run.says(rf"job {first} for sample gated \d-of-\d ended \(CANCELLED\), and is submitted")
        wait_until(lambda: not workers_of(first))
        second = run.next_at_work()
        run_out_of_time(second)
        run.says(rf"job {second} .* ended \(TIMEOUT\), and is submitted")
        run.end()
    assert "threads" not in run.said
    for rule in ("collect", "means", "fit", "report"):
        assert re.search(rf"submitted job \d+ for {rule}", run.journal)
    assert_same_results(local, run.out, site.SWEEPS)


def test_slurm_outlasts_preemption_and_a_queue_that_forgets(run, local):
    """The job starts in a partition that requeues it, and is moved to one that cancels it."""
    options = ["--set-scatter", "jobs=1", "--set-threads", "sample=4"]
    options += ["--set-resources", "sample:slurm_partition=compute", "sample:slurm_account=0123456"]
    with run.started("slurm", "--", *options):
        first = run.next_at_work()
        assert [field(first, code) for code in "Ca"] == ["4", "0123456"]
        wait_until(lambda: len(workers_of(first)) == 4)
        assert_refused(dask_processes_of(first), servers=9)
        preempt()
        slurm("scontrol", "update", f"JobId={first}", "Partition=main")
        assert run.next_at_work() == first
        assert "submitted again" not in run.said

        run.wrap("sbatch", "echo 'sbatch: error: Unable to contact controller' >&2; exit 1")
        preempt()
        run.says(rf"job {first} .* ended \(PREEMPTED\), and is submitted again")
        run.says("1 job refused for now .*Unable to contact controller")
        run.wrap("sbatch", 'real "$@"')
        second = run.next_at_work()

        with configured(MinJobAge=2):
            run.wrap("squeue", "echo 'Socket timed out' >&2; exit 1")
            run.says(r"cannot be read \(Socket timed out\)")
            slurm("scancel", second)
            wait_until(lambda: second not in queue("--states=all"))
            # From here on, a job is forgotten the moment that it ends.
            run.wrap("squeue", 'real "$@" --states=pending,running,completing')
            run.says(rf"job {second} .* \(no longer in the queue\), and is submitted again")
        run.end()
    assert run.journal.count("for collect gated ended (COMPLETED)") == 1
    assert_same_results(local, run.out, site.SWEEPS)


def test_slurm_gives_a_job_up_after_three_attempts_and_says_what_caps_its_threads(run, tmp_path):
    shutil.copytree(ROOT / "profiles" / "slurm", mine := tmp_path / "mine")
    settings = yaml.safe_load((mine / "config.yaml").read_text())
    settings["default-resources"]["slurm_account"] = "0123456"
    settings["set-scatter"]["jobs"] = 1
    (mine / "config.yaml").write_text(yaml.safe_dump(settings))
    run.wrap("sbatch", "printf '#!/bin/sh\\necho no such module; exit 3' | real \"$@\"")
    with run.started(mine, "--cores", "3"):
        (error,) = run.end(code=1)["errors"]
    assert re.search(r"ended \(FAILED\) on its last attempt; .* ends: no such module", error)
    assert [(field(job, "C"), field(job, "a")) for job in run.jobs] == [("3", "0123456")] * 3
    assert "jobs of the rule sample get 3 of their 4 threads, since --cores is 3" in run.said


def test_a_job_refuses_a_config_that_has_changed(run):
    run.wrap("sbatch", 'real --hold "$@"')
    with run.started("slurm", *ONE_JOB, "--retries", "0"):
        run.says(r"1 job queued \(JobHeld")
        write_config(run.folder, site.SWEEPS, seed=1)
        slurm("scontrol", "release", *run.jobs)
        assert "changed during the run" in " ".join(run.end(code=1)["errors"])


@both_profiles
@both_options
def test_a_refusal_ends_the_run_with_the_message(run, profile, is_recipe):
    jobqueue = site.dask_recipe() if is_recipe else {"options": {}}
    jobqueue["options"]["queue"] = "nowhere"
    recipe = site.slurm_recipe() if is_recipe else ["--default-resources"]
    options = ["--", *recipe, "slurm_partition=nowhere"] if profile == "slurm" else []
    with run.started(profile, *options, jobqueue=jobqueue):
        (error,) = run.end(code=1)["errors"]
    for text in (error, run.said, run.journal):
        assert "invalid partition specified: nowhere" in text


def test_jobs_that_never_connect_end_the_run_with_their_log(run):
    options = {"python": "/no/such/python", "security": False}
    with run.started("slurm-dask", jobqueue={"max_jobs": 1, "options": options}):
        (error,) = run.end(code=1)["errors"]
    assert re.search(r"3 jobs ended before any worker connected.* /no/such/python: No such", error)
    assert len(run.jobs) == 3


def test_a_job_that_can_never_start_is_named_until_the_timeout(run):
    with run.started("slurm-dask", jobqueue={"options": {"cores": 200}}, worker_timeout=12):
        run.says(r"1 job queued \(PartitionConfig\)")
        assert "no worker for 12 s" in run.end(code=1)["errors"][0]


def test_an_idle_job_is_released_while_another_works_on(run):
    """Against the pool itself, since a sweep's demand is only an estimate."""
    options = {"cores": 2, "shared_temp_directory": str(run.folder / "bin")}
    settings = Jobqueue(max_jobs=2, options=options | {"interface": "lo"})

    def wait_at(gate):
        while gate.exists():
            time.sleep(0.1)
        return os.environ["SLURM_JOB_ID"]

    def tended(demand, condition):
        wait_until(lambda: (pool.tend(demand), condition())[1])

    with contextlib.ExitStack() as stack:
        pool = batch_pool(settings, run.out / "workers", {"set_as_default": False}, stack)
        client = pool.client
        assert list(run.folder.glob("bin/.tls-*/key"))
        tended(Demand(100, 100), lambda: len(client.nthreads()) == 4)
        workers = client.run(lambda: os.environ["SLURM_JOB_ID"])
        (idle, working), on = run.jobs, {job: [address] for address, job in workers.items()}
        result = client.submit(str, 7, workers=on[idle], allow_other_workers=True)
        long = client.submit(wait_at, run.folder / "gate", workers=on[working])
        wait_until(result.done)
        held_by = client.who_has([result])[result.key]
        tended(Demand(0, 1), lambda: queue() == [working])
        assert client.who_has([result])[result.key] != held_by
        (run.folder / "gate").unlink()
        assert (result.result(), long.result()) == ("7", working)
    wait_until(lambda: not queue())


@both_profiles
@pytest.mark.parametrize(
    ("moment", "number"), [("at work", signal.SIGHUP), ("submitting", signal.SIGINT)]
)
def test_a_signal_leaves_no_process_and_no_job(run, profile, moment, number, monkeypatch):
    monkeypatch.setenv("SCANCEL_PARTITION", "urgent")
    if moment == "submitting":  # the queue has the job, but the driver has not learnt its id
        run.wrap("sbatch", 'id=$(real "$@"); sleep 600; echo "$id"')
    with run.started(profile, *(ONE_JOB if profile == "slurm" else ())):
        run.until(queue if moment == "submitting" else run.next_at_work)
        processes = family(run.driver)
        os.killpg(run.driver.pid, number)
        assert run.driver.wait(timeout=60) == 128 + number
        monkeypatch.undo()
        assert run.end(code=128 + number)["status"] == "interrupted"
    assert not list(run.out.glob("logs/workers/.tls-*"))
    assert {field(job, "T") for job in run.jobs} == {"CANCELLED"}
    wait_until(lambda: not alive(processes))
