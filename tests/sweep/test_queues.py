"""Job scripts, options, and each system's commands, against stand-ins for those commands.

Their output follows the manuals of qstat for PBS, of qstat and sge_status for SGE, of bsub and
bjobs for LSF, and of squeue and scancel.
"""

import contextlib
import os
import shlex
import sys
from pathlib import Path

import dask
import pytest

from spherehu.errors import InputError
from spherehu.parts.parameters import size_parameter
from spherehu.sweep.plan.config import Jobqueue, read_config
from spherehu.sweep.run.clusters.batch import batch_pool
from spherehu.sweep.run.pool import Demand
from spherehu.sweep.run.queues.commands import Commands, QueueError
from spherehu.sweep.run.queues.options import Options
from spherehu.sweep.run.queues.systems import Lsf, Pbs, Phase, Sge, Slurm, Status
from tests.runs import wait_until

pytest.importorskip("dask_jobqueue")

RUNNING = Status(Phase.RUNNING)
PBS = """Job Id: 1.far
    job_state = Q
    comment = Not Running: Insufficient amount of re
\tsource: ncpus

Job Id: 2.far
    job_state = R
"""
PBS_HELD = """Job Id: 1.far
    job_state = H
    Hold_Types = s
    comment = job held, too many failed attempts to run
    run_count = 21
"""
SGE = """job-ID  prior   name       user  state submit/start at     queue       slots
-------------------------------------------------------------------------------
      1 0.00000 spherehu   me    hqw   01/02/2026 10:00:00                 2
      2 0.55500 spherehu   me    r     01/02/2026 10:00:05 all.q@node1     2
"""
SGE_DETAILS = """==============================================================
job_number:                 1
error reason    1:          01/02/2026 10:00:05 [501:77]: error: can't chdir to /gone
scheduling info:            (Collecting of scheduler job information is turned off)
"""
SUBMIT = {
    "slurm": ("sbatch", "You have 90 hours left\nSubmitted batch job 17", "scancel"),
    "pbs": ("qsub", "17.far.example", "qdel"),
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
        assert cancel() == [reply if system == "pbs" else "17"]
        return submit(), submit("script")

    return submit


@pytest.mark.parametrize(
    ("system", "requests"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=2", "#SBATCH --mem=4G"]),
        ("pbs", ["#PBS -l select=1:ncpus=2:mem=3815MB"]),
        ("sge", ["#$ -pe smp 2", "#$ -l mem_free=1908M"]),
        ("lsf", ["#BSUB -n 2", "#BSUB -M 4000000", "#BSUB -W 2:00"]),
    ],
)
def test_a_job_asks_for_cores_and_memory_and_its_log_is_one_argument(submitted, system, requests):
    arguments, script = submitted(system, walltime="02:00:00")
    assert set(requests) <= set(script)
    assert " tls://" in script[-1]
    assert "--nthreads 1 " in script[-1]
    assert "--nworkers 2 " in script[-1]
    folder = "/my $logs; 5%%/" if system == "slurm" else "/my $logs; 5%/"
    assert sum(folder in text and text.endswith(".log") for text in arguments) == 1
    assert "logs" not in "".join(script[:-1])


def test_the_sites_own_directives_stand_and_paths_of_keys_are_quoted(submitted):
    directives = ["-pe threads 2", "-o /scratch/mine"]
    options = {"job_extra_directives": directives, "resource_spec": "h_vmem=3G"}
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
            [PBS, "qstat: Unknown Job Id 3.far", 153],
            "Not Running: Insufficient amount of resource: ncpus",
        ),
        (Sge, "qstat", [SGE], "state hqw"),
        (Lsf, "bjobs", ["1|PEND|Job slot limit reached;\n2|RUN|-\n"], "Job slot limit reached"),
    ],
)
def test_a_listing_gives_phases_and_reasons_or_fails(stand_in, queue, command, reply, why):
    stand_in(command, *reply)
    ids = [number + ".far" * (queue is Pbs) for number in "123"]
    assert queue().statuses(ids) == {ids[0]: Status(Phase.QUEUED, why), ids[1]: RUNNING}
    stand_in(command, errors="cannot connect\nto the server", code=1)
    with pytest.raises(QueueError, match=r"^cannot connect; to the server$"):
        queue().statuses(["1"])


def test_a_job_that_could_not_be_started_is_stuck(stand_in):
    for state in ("Eqw", "Ehqw", "EhRqw"):
        stand_in("qstat", SGE.replace("hqw", state) + SGE_DETAILS)
        phase, why, _ = Sge().statuses(["1"])["1"]
        assert phase is Phase.STUCK
        assert why.endswith("can't chdir to /gone")
    asked = stand_in("qstat", PBS_HELD)
    assert Pbs().statuses(["1.far"])["1.far"].phase is Phase.STUCK
    assert asked() == ["-f", "1.far"]
    stand_in("qstat", PBS_HELD.replace("21", "1"))
    assert Pbs().statuses(["1.far"])["1.far"].phase is Phase.QUEUED


def test_the_users_filters_do_not_reach_a_command(monkeypatch):
    for name in ("SCANCEL_PARTITION", "SQUEUE_STATES", "PBS_QSTAT_EXECONLY", "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "users-choice")
    seen = [line for line in Commands().run(["env"]).splitlines() if "users-choice" in line]
    assert seen == ["SBATCH_ACCOUNT=users-choice"]


def test_a_protocol_without_tls_needs_security_false(submitted):
    with pytest.raises(InputError, match="protocol has no TLS"):
        submitted("slurm", protocol="tcp://")
    assert " tcp://" in submitted("slurm", protocol="tcp://", security=False)[1][-1]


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
        given["security"] = False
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
    n = size_parameter().normalize(content["sweeps"]["a"]["n"])
    assert n == content["cluster"]["jobqueue"]["max_jobs"] == 10
