"""Timing shared by the benchmarks. Each `bench_*.py` has `run() -> Iterator[Result]`."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    """One measured figure, and the bound that it is meant to keep."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def seconds(function: Callable[[], object], repeat: int = 3, *, warm_up: bool = True) -> float:
    """The least processor time of `repeat` calls, which other load on the machine barely moves."""
    if warm_up:
        function()
    times = []
    for _ in range(repeat):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def typical_turn(ours: Callable[[], float], peer: Callable[[], float], rounds: int) -> list[float]:
    """The two times of the round whose ratio is the median.

    They take turns, so that a slow spell of the machine hits both. The least times would favour
    whichever is the likelier to fit into a quiet spell.
    """
    times = sorted(([ours(), peer()] for _ in range(rounds)), key=lambda pair: pair[1] / pair[0])
    return times[rounds // 2]


def timer(
    function: Callable[[], object], clock: Callable[[], float] = time.process_time
) -> Callable[[], float]:
    """For `typical_turn`."""

    def once() -> float:
        start = clock()
        function()
        return clock() - start

    return once


def beside(ours: Callable[[], object], peer: Callable[[], object], rounds: int) -> list[float]:
    """The processor times of a typical turn, once our kernels are compiled."""
    ours()
    return typical_turn(timer(ours), timer(peer), rounds)


def wall_seconds(*arguments: object, cwd: Path | None = None, repeat: int = 5) -> float:
    """The least time of a few runs of Python with these arguments."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *map(str, arguments)], check=True, capture_output=True, cwd=cwd
        )
        times.append(time.perf_counter() - start)
    return min(times)


def command(*arguments: object) -> Callable[[], float]:
    """For `typical_turn`: the wall time of Python with these arguments."""
    return lambda: wall_seconds(*arguments, repeat=1)


def speedup(name: str, ours: float, peer: float, at_least: float | None) -> Result:
    """How many times faster than the peer."""
    return Result(name, peer / ours, at_least=at_least, detail=f"{ours:.3g} s; peer {peer:.3g} s")


def slowdown(name: str, ours: float, peer: float, at_most: float) -> Result:
    """How many times the peer's time."""
    return Result(name, ours / peer, at_most=at_most, detail=f"{ours:.3g} s; peer {peer:.3g} s")


def peak_gigabytes(code: str) -> float:
    """The peak resident memory of a fresh Python process that runs `code`."""
    # ru_maxrss would inherit this process's peak across the fork; VmHWM starts afresh.
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", f"{code}\n{report}"]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return int(output.split()[-1]) * 1024 / 1e9
