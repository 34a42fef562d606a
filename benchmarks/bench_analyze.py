"""`spherehu analyze`, from start to finish."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import spherehu as sh
from benchmarks.harness import Result
from benchmarks.watch import watch


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        usages = []
        for n in (10**6, 10**7):
            sh.write_points(path, sh.generate("uniform", n))
            usages.append(watch([sys.executable, "-m", "spherehu", "analyze", path, "--cores", 2]))
        (_, fewer, *_), (_, more, *_) = usages
        times = [f"{usage.seconds:.0f} s" for usage in usages]
        yield Result("a CSV of 10⁶ points: peak memory in GB", fewer, at_most=4, detail=times[0])
        detail = f"{more:.1f} GB, {times[1]}"
        yield Result("of 10⁷ points: memory over that", more / fewer, at_most=12, detail=detail)
