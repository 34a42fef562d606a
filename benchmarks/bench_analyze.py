"""`spherehu analyze`, from start to finish."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import spherehu as sh
from benchmarks.harness import Result, slowdown, wall_seconds
from benchmarks.watch import watch


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        sh.write_points(path, sh.generate("uniform", 1000))
        yield slowdown(
            "spherehu analyze, 1,000 points: time over importing numba and xarray",
            wall_seconds("-m", "spherehu", "analyze", path),
            wall_seconds("-c", "import numba, xarray"),
            2,
        )
        sh.write_points(path, sh.generate("uniform", 10**6))
        usage = watch([sys.executable, "-m", "spherehu", "analyze", path])
        yield Result(
            "a CSV of 10⁶ points: peak memory in GB",
            usage.own_gigabytes,
            at_most=4,
            detail=f"{usage.seconds:.0f} s",
        )
