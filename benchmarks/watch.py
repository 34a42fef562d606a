"""Runs commands, and watches the time and the memory of them and of their children."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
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


def in_slices(commands: Sequence[Sequence[object]], slices: Sequence[float]) -> list[float]:
    """The wall time of each. One runs at a time, for its slice of seconds, while the rest are held.

    A shared machine's speed drifts within a minute, and so it drifts alike for all of them.
    """
    processes, seconds = dict[int, psutil.Popen](), [0.0] * len(commands)
    waiting = deque(range(len(commands)))
    try:
        while waiting:
            if (index := waiting.popleft()) in processes:
                with _on_the_next_cores(processes[index]):
                    started = time.monotonic()
                    _signal_all(processes[index], signal.SIGCONT)
            else:
                started = time.monotonic()
                processes[index] = psutil.Popen(
                    list(map(str, commands[index])), stdout=subprocess.DEVNULL
                )
            try:
                if code := processes[index].wait(slices[index]):
                    raise RuntimeError(f"{commands[index]} ended with {code}")
            except psutil.TimeoutExpired:
                _signal_all(processes[index], signal.SIGSTOP)
                waiting.append(index)
            seconds[index] += time.monotonic() - started
    finally:
        for process in processes.values():
            _signal_all(process, signal.SIGKILL)
    return seconds


@contextlib.contextmanager
def _on_the_next_cores(process: psutil.Process) -> Iterator[None]:
    """A lone worker would keep to one core, and cores differ where other users share them."""
    cores = sorted(os.sched_getaffinity(0))
    following = dict(zip(cores, cores[1:] + cores[:1], strict=True))
    for thread in _threads(process):
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            os.sched_setaffinity(thread, [following[psutil.Process(thread).cpu_num()]])
    yield
    for thread in _threads(process):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(thread, cores)


def _family(process: psutil.Process) -> Iterator[psutil.Process]:
    with contextlib.suppress(psutil.NoSuchProcess):
        yield from (process, *process.children(recursive=True))


def _threads(process: psutil.Process) -> Iterator[int]:
    for own in _family(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            yield from (thread.id for thread in own.threads())


def _signal_all(process: psutil.Process, number: int) -> None:
    for own in _family(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            own.send_signal(number)


if __name__ == "__main__":
    print(watch(sys.argv[1:]))
