"""Runs a command, and watches the memory of it and of its children."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    own_gigabytes: float
    largest_gigabytes: float
    own_seconds: float  # of processor time


def _peak(process: psutil.Process) -> float:
    with contextlib.suppress(OSError, IndexError), open(f"/proc/{process.pid}/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return 0.0


def watch(command: Sequence[object]) -> Usage:
    """Wall time, and the peak memory of the command's own process and of the largest of all."""
    started, own, largest, busy = time.monotonic(), 0.0, 0.0, 0.0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                own, busy = max(own, _peak(process)), sum(process.cpu_times()[:2])
                largest = max(largest, own, *map(_peak, process.children(recursive=True)))
                process.wait(0.25)
    if process.returncode:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    return Usage(time.monotonic() - started, own, largest, busy)


if __name__ == "__main__":
    print(watch(sys.argv[1:]))
