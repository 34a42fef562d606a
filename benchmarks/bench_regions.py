"""`spherehu analyze` with a region, beside the same command on as many points without one."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import spherehu as sh
from benchmarks.harness import Result, command, seconds, slowdown, typical_turn
from benchmarks.watch import watch

_CAP = "cap:0,0,90"
_ANALYZE = "-m", "spherehu", "analyze"


def _write(folder: str, n: int) -> tuple[Path, Path]:
    whole, half = Path(folder) / "whole.csv", Path(folder) / "half.csv"
    sh.write_points(whole, sh.generate("uniform", n))
    points = sh.generate("uniform", 2 * n)
    sh.write_points(half, points[points[:, 0] > 0])
    return whole, half


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        whole, half = _write(folder, 1000)
        for region in (_CAP, "auto"):
            inside, plain = typical_turn(
                command(*_ANALYZE, half, "--region", region), command(*_ANALYZE, whole), 5
            )
            yield slowdown(f"1,000 points in {region}: time over none", inside, plain, 3)
        whole, half = _write(folder, 10**6)
        for region in (_CAP, "auto"):
            inside, plain = typical_turn(
                command(*_ANALYZE, half, "--region", region), command(*_ANALYZE, whole), 5
            )
            yield slowdown(f"10⁶ points in {region}: time over none", inside, plain, 2)
        usage = watch([sys.executable, *_ANALYZE, half, "--region", "auto"])
        yield Result("and its peak memory in GB", usage.own_gigabytes, at_most=4)
    stack = sh.generate("uniform", 2000, samples=100)
    first = seconds(lambda: sh.mode_spectrum(stack[0], region=_CAP), 1, warm_up=False)
    later = seconds(lambda: sh.mode_spectrum(stack, region=_CAP)) / len(stack)
    yield slowdown(
        "the modes' spectrum of a further sample: time over the first", later, first, 0.02
    )
