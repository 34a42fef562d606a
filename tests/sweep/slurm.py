"""A real SLURM to run sweeps on and to meddle with, and the recipes of docs/clusters.md."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import threading
from pathlib import Path

import yaml

from tests.runs import ROOT, running, sweep_command, wait_until, write_config

# While the file `gate` exists, all but the smallest size wait. So a test decides when a run ends.
MODELS = """
import os
import time
from pathlib import Path


def gated(n, *, rng):
    place = Path(os.environ["TEST_SCRATCH"])
    while n > 20 and (place / "gate").exists():
        job = os.environ["SLURM_JOB_ID"], str(os.getppid())  # a requeued job keeps its id
        (place / "at-work" / "-".join(job)).touch()
        time.sleep(0.2)
    time.sleep(0.02)
    points = rng.normal(size=(n, 3))
    return points / (points**2).sum(axis=1, keepdims=True) ** 0.5
"""
SWEEPS = {
    "gated": {
        "generator": "gated.py:gated",
        "n": [20, 22, 24, 26],
        "samples": 12,
        "lmax": 6,
        "measures": ["structure_factor"],
    }
}


def _recipe(section, language):
    text = (ROOT / "docs" / "clusters.md").read_text().split(f"\n## {section}\n")[1]
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def slurm_recipe():
    """The options for Snakemake."""
    return shlex.split(_recipe("slurm", "console").replace("\\\n", "").partition(" -- ")[2])


def dask_recipe():
    return yaml.safe_load(_recipe("slurm-dask", "yaml"))["cluster"]["jobqueue"]


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()


def queue(*options):
    return slurm("squeue", "--noheader", "--format=%i", *options)


def field(job, code):
    return queue("--states=all", f"--jobs={job}", f"--format=%{code}")[0]


def preempt():
    """Take the whole node for a moment."""
    command = ["--partition=urgent", "--cpus-per-task=64", "--output=/dev/null", "--wrap=true"]
    job = slurm("sbatch", "--parsable", *command)[0]
    wait_until(lambda: job not in queue())


@contextlib.contextmanager
def configured(**settings):
    """SLURM with further lines in its config. Only the one that .ci/slurm starts is changed."""
    file = Path("/etc/slurm/slurm.conf")
    before = file.read_text()
    assert before.startswith("ClusterName=test\n")
    file.write_text(before + "".join(f"{key}={value}\n" for key, value in settings.items()))
    try:
        slurm("scontrol", "reconfigure")
        yield
    finally:
        file.write_text(before)
        slurm("scontrol", "reconfigure")


class Run:
    """A sweep in a folder whose name a shell would mangle."""

    def __init__(self, folder):
        self.folder, self.out, self.said = folder, folder / "my $results; (1)", ""
        self._seen, self._before = set(), set(queue("--states=all"))
        for name in ("at-work", "bin"):
            (folder / name).mkdir()
        (folder / "gated.py").write_text(MODELS)
        (folder / "gate").touch()

    def wrap(self, command, script):
        """Put shell `script` in the place of a command, which it calls as `real`."""
        file = self.folder / "bin" / command
        real = f'real() {{ {shutil.which(command)} "$@"; }}'
        file.write_text(f"#!/bin/sh\n{real}\n{script}\n")
        file.chmod(0o755)

    @contextlib.contextmanager
    def started(self, profile, *options, **cluster):
        config = write_config(self.folder, SWEEPS, cluster=cluster)
        command = sweep_command(config, self.out, "--profile", profile, *options)
        path = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        environment = {"PATH": path, "TEST_SCRATCH": str(self.folder)}
        with running(command, self.folder, **environment) as self.driver:
            self._listener = threading.Thread(target=self._listen, daemon=True)
            self._listener.start()
            try:
                yield
            finally:
                print(self.said, self.journal)

    def _listen(self):
        with contextlib.suppress(ValueError):  # a failed test has closed it
            for line in self.driver.stderr:
                self.said += line

    @property
    def journal(self):
        file = self.out / "logs" / "queue.log"
        return file.read_text() if file.exists() else ""

    @property
    def jobs(self):
        """All that the queue has had since the run was made."""
        return sorted(
            set(queue("--states=all", "--partition=main,compute")) - self._before, key=int
        )

    def until(self, condition):
        def has_come():
            has_ended = self.driver.poll() is not None
            value = condition()
            assert value or not has_ended, self.said
            return value

        return wait_until(has_come, 300)

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.said))

    def next_at_work(self):
        """The id of a job that has begun to work, or begun again, since this was last asked."""
        new = self.until(lambda: set(os.listdir(self.folder / "at-work")) - self._seen)
        self._seen.add(name := min(new))
        return name.partition("-")[0]

    def end(self, code=0):
        """Open the gate, and give run.json. No job may be left."""
        (self.folder / "gate").unlink(missing_ok=True)
        assert self.driver.wait(timeout=600) == code, self.said
        self._listener.join()
        assert not queue("--states=pending,running")
        wait_until(lambda: not queue())
        assert "Traceback" not in self.said
        return json.loads((self.out / "run.json").read_text())
