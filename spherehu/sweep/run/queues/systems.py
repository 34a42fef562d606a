"""How SLURM, PBS, SGE and LSF are asked to take, list and cancel jobs."""

import abc
import contextlib
import enum
import getpass
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from spherehu.sweep.run.queues.commands import Commands, QueueError

CANCEL_TIMEOUT = 20.0


class Phase(enum.Enum):
    QUEUED = enum.auto()
    RUNNING = enum.auto()
    STUCK = enum.auto()  # it could not be started, and stays in the queue until it is cancelled
    ENDED = enum.auto()


class Status(NamedTuple):
    """`why` it waits or has ended, in the queue's words. Only SLURM tells a job's `script`."""

    phase: Phase
    why: str = ""
    script: str = ""


class Queue(abc.ABC):
    """Every method raises `QueueError` if its command fails. No shell sees an argument."""

    submit_command: str
    cancel_command: str
    bare_id = r"(\d+)(?:[.;]\S*)?"  # a line of the submit command's that holds only the job's id

    def __init__(self) -> None:
        self.commands = Commands()

    @abc.abstractmethod
    def log_options(self, log: Path) -> list[str]:
        """Those of the submit command that send all of a job's output to this file."""

    @abc.abstractmethod
    def statuses(self, ids: Collection[str]) -> dict[str, Status]:
        """By id, and perhaps of other jobs too. One that the queue has forgotten is left out."""

    def submit(self, script: Path, log: Path | None) -> str:
        """The job's id."""
        output = self._send(script, [self.submit_command, *(self.log_options(log) if log else ())])
        # A site may print notices with numbers of their own around it.
        found = re.search(r"(?m)(?:^Submitted batch job |^Your job |^Job <)(\d+)", output)
        if not (found := found or re.search(rf"(?m)^{self.bare_id}\s*$", output)):
            raise QueueError(f"{self.submit_command} named no job: {output}")
        return found[1]

    def _send(self, script: Path, command: Sequence[str]) -> str:
        return self.commands.run([*command, str(script)])

    def cancel(self, ids: Collection[str]) -> None:
        self.commands.run([self.cancel_command, *ids], timeout=CANCEL_TIMEOUT)

    def _listing(self, command: Sequence[str], harmless: str) -> str:
        """For a command that also fails when it only has something `harmless` to say."""
        try:
            return self.commands.run(command)
        except QueueError as error:
            if all(re.search(harmless, line) for line in error.message.splitlines()):
                return error.output
            raise


class Slurm(Queue):
    """`cluster` is another than the one that we are on."""

    submit_command, cancel_command = "sbatch", "scancel"
    _ENDED = frozenset(
        {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
        | {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
    )
    _RUNNING = frozenset({"RUNNING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT"})

    def __init__(self, cluster: str = "") -> None:
        super().__init__()
        self._cluster = cluster

    @property
    def _where(self) -> list[str]:
        return [f"--clusters={self._cluster}"] if self._cluster else []

    def log_options(self, log: Path) -> list[str]:
        """SLURM expands `%` in a path, unless there is a backslash, which it takes as an escape."""
        special = "\\" if "\\" in str(log) else "%"
        return ["--open-mode=append", f"--output={str(log).replace(special, 2 * special)}"]

    def _send(self, script: Path, command: Sequence[str]) -> str:
        output = super()._send(script, command)
        if found := re.search(r"(?m)(?:batch job \d+ on cluster |^\d+;)(\S+)", output):
            self._cluster = found[1]
        return output

    def statuses(self, ids: Collection[str]) -> dict[str, Status]:
        command = ["squeue", "--noheader", "--all", "--array", "--states=all", *self._where]
        listing = self.commands.run([*command, f"--user={os.getuid()}", "--format=%i|%T|%r|%o"])
        rows = (line.split("|", 3) for line in listing.splitlines())
        return {row[0]: self._status(*row[1:]) for row in rows if len(row) == 4}

    def _status(self, state: str, reason: str, script: str) -> Status:
        if state in self._ENDED:
            return Status(Phase.ENDED, state, script)
        if state in self._RUNNING:
            return Status(Phase.RUNNING, "", script)
        return Status(Phase.QUEUED, state if reason == "None" else reason, script)

    def cancel(self, ids: Collection[str]) -> None:
        self.commands.run(["scancel", *self._where, *ids], timeout=CANCEL_TIMEOUT)

    def cancel_named(self, name: str) -> None:
        self.cancel([f"--user={os.getuid()}", f"--name={name}"])


class Pbs(Queue):
    """An id keeps its server, since a number alone names a job of the default server."""

    submit_command, cancel_command = "qsub", "qdel"
    bare_id = r"(\d+(?:\.\S+)?)"
    _MOST_STARTS = 20  # after more failures to start a job, the server holds it for good

    def log_options(self, log: Path) -> list[str]:
        return ["-j", "oe", "-o", str(log)]

    def statuses(self, ids: Collection[str]) -> dict[str, Status]:
        if not ids:  # qstat would describe everyone's
            return {}
        listing = self._listing(["qstat", "-f", *ids], "Unknown Job Id|Job has finished")
        found = {}
        for record in listing.replace("\n\t", "").split("Job Id: ")[1:]:  # long lines are folded
            fields = dict(re.findall(r"(?m)^ +(\w+) = (.*)$", record))
            state = fields.get("job_state", "")
            if state in ("C", "F", "X"):
                status = Status(Phase.ENDED, fields.get("comment", ""))
            elif state == "H" and int(fields.get("run_count", 0)) > self._MOST_STARTS:
                status = Status(Phase.STUCK, fields.get("comment", ""))
            elif state in ("R", "E", "B"):
                status = Status(Phase.RUNNING)
            else:
                status = Status(Phase.QUEUED, fields.get("comment", f"state {state}"))
            found[record.split()[0]] = status
        return found


class Sge(Queue):
    submit_command, cancel_command = "qsub", "qdel"

    def log_options(self, log: Path) -> list[str]:
        return ["-j", "y", "-o", str(log)]

    def statuses(self, ids: Collection[str]) -> dict[str, Status]:
        # `-s` overrides any choice of states in the user's or the site's sge_qstat file.
        listing = self.commands.run(["qstat", "-s", "prs", "-u", getpass.getuser()])
        rows = (row for row in map(str.split, listing.splitlines()) if row[4:] and row[0] in ids)
        return {row[0]: self._status(row[0], row[4]) for row in rows}

    def _status(self, job: str, state: str) -> Status:
        if "E" in state:
            reasons = []
            with contextlib.suppress(QueueError):
                details = self.commands.run(["qstat", "-j", job])
                reasons = re.findall(r"(?m)^error reason[ \d]*: *(.*)", details)
            return Status(Phase.STUCK, ": ".join([f"state {state}", *reasons[:1]]))
        if state.lstrip("dhR") in ("r", "t"):
            return Status(Phase.RUNNING)
        return Status(Phase.QUEUED, f"state {state}")


class Lsf(Queue):
    """Before LSF 10.1, bsub reads a script's directives only from standard input."""

    submit_command, cancel_command = "bsub", "bkill"

    def __init__(self, use_stdin: bool = True) -> None:
        super().__init__()
        self._use_stdin = use_stdin

    def log_options(self, log: Path) -> list[str]:
        return ["-o", str(log)]

    def _send(self, script: Path, command: Sequence[str]) -> str:
        if self._use_stdin:
            return self.commands.run(command, script.read_text(encoding="utf-8"))
        return super()._send(script, command)

    def statuses(self, ids: Collection[str]) -> dict[str, Status]:
        command = ["bjobs", "-a", "-noheader", "-o", "jobid stat pend_reason delimiter='|'"]
        rows = (line.split("|", 2) for line in self._listing(command, "job found").splitlines())
        return {row[0]: self._status(*row[1:]) for row in rows if len(row) == 3}

    def _status(self, state: str, reason: str) -> Status:
        if state in ("DONE", "EXIT", "ZOMBI"):
            return Status(Phase.ENDED, state)
        if state == "RUN":
            return Status(Phase.RUNNING)
        return Status(Phase.QUEUED, reason.strip("-; ") or state)
