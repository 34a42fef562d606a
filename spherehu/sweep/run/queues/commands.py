"""Runs a queue's commands, none of which may hold up a run for ever."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Sequence

_TIMEOUT = 120.0  # a busy controller may take a minute
# The user's variables for looking at the queue and for cancelling would pass over our jobs.
_FILTERS = ("SQUEUE_", "SCANCEL_", "PBS_QSTAT_")


class QueueError(Exception):
    """A command failed. The text is its own message, in one line, and `output` what it printed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__("; ".join(filter(None, map(str.strip, message.splitlines()))))
        self.message, self.output = message, output


class Commands:
    """Any thread may `run` one, and another may `abandon` it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[str]] = set()

    def run(self, command: Sequence[str], stdin: str = "", timeout: float = _TIMEOUT) -> str:
        """What it prints. It has its own session, so Ctrl-C does not cut a submission in half."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_FILTERS)}
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            raise QueueError(f"cannot run {command[0]} ({error.strerror})") from None
        with process:
            with self._lock:
                self._running.add(process)
            try:
                output, errors = process.communicate(stdin, timeout)
            except subprocess.TimeoutExpired:
                _kill(process)
                raise QueueError(f"{command[0]} gave no answer in {timeout:g} s") from None
            finally:
                with self._lock:
                    self._running.discard(process)
        if code := process.returncode:
            message = errors.strip() or output.strip() or f"{command[0]} ended with code {code}"
            raise QueueError(message, output)
        return output

    def abandon(self) -> None:
        with self._lock:
            for process in self._running:
                _kill(process)


def _kill(process: "subprocess.Popen[str]") -> None:
    """With its children, since a site's command is often a wrapper."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
