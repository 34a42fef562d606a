"""Kernels and whole commands, beside the first release. It wants two idle cores."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import spherehu as sh
from benchmarks.harness import Result, speedup, typical_turn
from benchmarks.released import COMMIT, Version, versions

_KERNELS = """
import os, sys, time, spherehu as sh
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # the same core for both versions
stack = sh.generate("uniform", {n}, samples={samples})
for _ in sys.stdin:
    start = time.process_time()
    sh.structure_factor(stack, 100), sh.cap_variance(stack)
    print((time.process_time() - start) / len(stack), flush=True)
"""


def _analysis(version: Version, path: Path, is_first: bool) -> float:
    if is_first:
        shutil.rmtree(version.kernels, ignore_errors=True)
    return version.seconds("-m", "spherehu", "analyze", path)


def _sweep(version: Version) -> float:
    out, config = version.kernels.with_name("out"), version.tree / "config" / "config.yaml"
    shutil.rmtree(out, ignore_errors=True)
    return version.seconds("-m", "spherehu", "sweep", config, "--out", out, "--cores", 2)


def _write_inputs(folder: Path) -> None:
    sh.write_points(folder / "few.csv", sh.generate("uniform", 1000))
    sh.write_points(folder / "many.csv", sh.generate("uniform", 10**6))
    sh.write_points(folder / "spiral.csv", sh.generate("fibonacci", 10**6))
    np.save(folder / "frames.npy", frames := sh.generate("uniform", 300, samples=1000))
    with (folder / "frames.xyz").open("w") as file:
        for points in frames:
            np.savetxt(file, points, "C %.8f %.8f %.8f", header="300\n", comments="")


def _row(name: str, timers: Sequence[Callable[[], float]], rounds: int, target: float) -> Result:
    ours, theirs = timers
    return speedup(
        f"{name}: times faster than {COMMIT}", *typical_turn(ours, theirs, rounds), target
    )


def run() -> Iterator[Result]:
    # A row's first round may have kernels to compile, which the median leaves out.
    with versions() as both:
        _write_inputs(folder := both[0].kernels.parent)
        for name, file, rounds, target in (
            ("the first analyze, of 1,000 points", "few.csv", 5, 2.5),
            ("analyze, 1,000 frames of 300 points as XYZ", "frames.xyz", 3, 3),
            ("the same frames as a NumPy file", "frames.npy", 15, 3),
            ("analyze, a CSV of 10⁶ independent points", "many.csv", 3, 3),
            ("the same of a Fibonacci spiral", "spiral.csv", 5, 3),
        ):
            timers = [partial(_analysis, v, folder / file, file == "few.csv") for v in both]
            yield _row(name, timers, rounds, target)
        for n, samples in ((100, 1000), (400, 200)):
            code = _KERNELS.format(n=n, samples=samples)
            name = f"S(ℓ) to 100 and σ², each of {samples:,} sets of N = {n}, on one thread"
            with both[0].answering(code) as ours, both[1].answering(code) as theirs:
                yield _row(name, [ours, theirs], 61, 1.7)
        yield _row("the default sweep", [partial(_sweep, version) for version in both], 7, 1.7)
