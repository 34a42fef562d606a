"""Job scripts, options, and each system's commands, against stand-ins for those commands."""

import contextlib
import os
import shlex
import sys
from pathlib import Path

import dask
import pytest

from spherehu.sweep.plan.config import Jobqueue, read_config
from spherehu.sweep.run.clusters.batch import batch_pool
from spherehu.sweep.run.pool import Demand
from spherehu.sweep.run.queues.commands import Commands, QueueError
from spherehu.sweep.run.queues.options import Options
from spherehu.sweep.run.queues.systems import Lsf, Pbs, Phase, Sge, Slurm, Status
from tests.runs import wait_until

pytest.importorskip("dask_jobqueue")

RUNNING = Status(Phase.RUNNING)
PBS = """Job Id: 1.head
    job_state = Q
    comment = Not Running: Insufficient amount of re
\tsource: ncpus

Job Id: 2.head
    job_state = R
"""
SGE = """job-ID  prior   name       user  state submit/start at     queue       slots
-------------------------------------------------------------------------------
      1 0.00000 spherehu   me    Eqw   01/02/2026 10:00:00                 2
      2 0.55500 spherehu   me    r     01/02/2026 10:00:05 all.q@node1     2
"""
SUBMIT = {
    "slurm": ("sbatch", "You have 90 hours left\nSubmitted batch job 17", "scancel"),
    "pbs": ("qsub", "17.head", "qdel"),
    "sge": ("qsub", 'Your job 17 ("spherehu") has been submitted', "qdel"),
    "lsf": ("bsub", "Job <17> is submitted to queue <normal>.", "bkill"),
}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Makes a command that notes its arguments and its script. No real one can be found."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def make(name, output="", errors="", code=0):
        (folder / name).write_text(
            f"#!/bin/sh\nPATH={os.defpath}\nfor last; do :; done\n"
            'case $last in *.sh) cat "$last";; *) cat;; esac >"$0.script"\n'
            'printf "%s\\n" "$@" >"$0.arguments"\n'
            f"printf %s {shlex.quote(output)}; printf %s {shlex.quote(errors)} >&2; exit {code}\n"
        )
        (folder / name).chmod(0o755)
        return lambda kind="arguments": (folder / f"{name}.{kind}").read_text().splitlines()

    return make


@pytest.fixture
def submitted(stand_in, tmp_path):
    """The arguments and the script of a pool's first job, which it cancels when it closes."""

    def submit(system, **options):
        name, reply, cancel_name = SUBMIT[system]
        submit, cancel = stand_in(name, reply), stand_in(cancel_name)
        options["scheduler_options"] = {"host": "127.0.0.1"}
        with contextlib.ExitStack() as stack:
            settings, logs = Jobqueue(system=system, options=options), tmp_path / "my $logs; 5%"
            pool = batch_pool(settings, logs, {"set_as_default": False}, stack)
            wait_until(lambda: pool.tend(Demand(1, 1)) == "1 job queued")
        assert cancel() == ["17"]
        return submit(), submit("script")

    return submit


@pytest.mark.parametrize(
    ("system", "requests"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=2", "#SBATCH --mem=4G"]),
        ("pbs", ["#PBS -l select=1:ncpus=2:mem=3815MB"]),
        ("sge", ["#$ -pe smp 2", "#$ -l mem_free=1908M"]),
        ("lsf", ["#BSUB -n 2", "#BSUB -M 4000000"]),
    ],
)
def test_a_job_asks_for_cores_and_memory_and_its_log_is_one_argument(submitted, system, requests):
    arguments, script = submitted(system, security=False)
    assert set(requests) <= set(script)
    assert "--nthreads 1 " in script[-1]
    assert "--nworkers 2 " in script[-1]
    folder = "/my $logs; 5%%/" if system == "slurm" else "/my $logs; 5%/"
    assert sum(folder in text and text.endswith(".log") for text in arguments) == 1
    assert "logs" not in "".join(script[:-1])


def test_the_sites_own_directives_stand_and_paths_of_keys_are_quoted(submitted):
    directives = ["-pe threads 2", "-o /scratch/mine"]
    options = {"job_extra_directives": directives, "resource_spec": "h_vmem=3G", "security": True}
    arguments, script = submitted("sge", **options)
    assert "-o" not in arguments
    assert not any("-pe smp" in line or "mem_free" in line for line in script)
    words = shlex.split(script[-1])
    key = Path(words[words.index("--tls-key") + 1])
    assert key.parent.parent.name == "my $logs; 5%"
    assert not key.parent.exists()


@pytest.mark.parametrize(
    ("queue", "command", "reply", "why"),
    [
        (Slurm, "squeue", ["1|PENDING|Priority|\n2|RUNNING|None|\n"], "Priority"),
        (
            Pbs,
            "qstat",
            [PBS, "qstat: Unknown Job Id 3.head", 153],
            "Not Running: Insufficient amount of resource: ncpus",
        ),
        (Sge, "qstat", [SGE], "state Eqw"),
        (Lsf, "bjobs", ["1|PEND|Job slot limit reached;\n2|RUN|-\n"], "Job slot limit reached"),
    ],
)
def test_a_listing_gives_phases_and_reasons_or_fails(stand_in, queue, command, reply, why):
    stand_in(command, *reply)
    assert queue().statuses(["1", "2", "3"]) == {"1": Status(Phase.QUEUED, why), "2": RUNNING}
    stand_in(command, errors="cannot connect\nto the server", code=1)
    with pytest.raises(QueueError, match=r"^cannot connect; to the server$"):
        queue().statuses(["1"])


def test_an_empty_lsf_queue_is_no_failure(stand_in):
    stand_in("bjobs", errors="No job found", code=255)
    assert Lsf().statuses(["1"]) == {}


def test_a_job_is_followed_to_another_slurm_cluster(stand_in, tmp_path):
    stand_in("sbatch", "Submitted batch job 5 on cluster far")
    listing, cancel, queue = stand_in("squeue"), stand_in("scancel"), Slurm()
    queue.statuses([job := queue.submit(tmp_path / "script", None)])
    queue.cancel([job])
    assert "--clusters=far" in listing()
    assert cancel() == ["--clusters=far", "5"]


def test_a_command_that_hangs_or_is_missing_fails(tmp_path):
    with pytest.raises(QueueError, match="sh gave no answer"):
        Commands().run(["sh", "-c", "sleep 600; true"], timeout=0.05)
    with pytest.raises(QueueError, match=r"cannot run .*sbatch"):
        Commands().run([str(tmp_path / "sbatch")])


def options_at(site, **given):
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        return Options(Jobqueue(options=given)).for_cluster(Path(), contextlib.ExitStack())


def test_the_config_comes_before_the_site_and_the_site_before_our_defaults():
    scheduler = {"interface": "ib0", "port": 9000, "dashboard_address": "127.0.0.1:9001"}
    site = {"cores": 32, "processes": 8, "memory": "1TB", "name": "lab", "python": "run python"}
    chosen = options_at(site | {"scheduler-options": scheduler})
    assert chosen["scheduler_options"] == scheduler
    keys = "cores", "processes", "memory", "job_name", "python"
    assert [chosen[key] for key in keys] == list(site.values())
    given = {"processes": 4, "scheduler_options": {"host": "head"}}
    chosen = options_at(site | {"scheduler-options": {"interface": "ib0", "port": 9}}, **given)
    assert chosen["processes"] == 4
    assert chosen["scheduler_options"].items() >= {"host": "head", "port": 9}.items()
    assert "interface" not in chosen["scheduler_options"]
    with pytest.raises(ValueError, match=r"jobqueue\.slurm they are 2 and 8"):
        options_at(site, cores=2)


def test_the_path_of_python_is_quoted(tmp_path, monkeypatch):
    (python := tmp_path / "my python").touch()
    monkeypatch.setattr(sys, "executable", str(python))
    assert shlex.split(options_at({})["python"]) == [str(python)]


def test_a_name_of_digits_stays_text_in_free_form_options_alone(tmp_path):
    options = (
        "{account: 0123456, walltime: 02:00:00, long: 12:00:00, nested: {ids: [007, 2024_01]},"
        " cores: 16, zero: 0, size: 50_000, share: 0.50, security: false}"
    )
    (file := tmp_path / "config.yaml").write_text(
        f"sweeps: {{a: {{n: 010}}}}\nstorage: {{options: {options}}}\ncluster:\n"
        f"  jobqueue: {{max_jobs: 010, options: {options}}}\n  cloud: {{options: {options}}}\n"
    )
    content = read_config(file)
    expected = {"account": "0123456", "walltime": "02:00:00", "long": "12:00:00", "cores": 16}
    expected |= {"nested": {"ids": ["007", "2024_01"]}, "zero": 0, "size": 50000, "share": 0.5}
    for section in (content["storage"], *content["cluster"].values()):
        assert section["options"] == expected | {"security": False}
    assert content["sweeps"]["a"]["n"] == content["cluster"]["jobqueue"]["max_jobs"] == 10
