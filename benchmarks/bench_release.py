"""Kernels and whole commands, beside the first release. It wants two idle cores."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spherehu as sh
from benchmarks.harness import Result, in_turns, speedup
from benchmarks.released import COMMIT, Version, versions

_KERNELS = """
import sys, time, spherehu as sh
stack, times = sh.generate("uniform", int(sys.argv[1]), samples=int(sys.argv[2])), []
for _ in range(8):
    start = time.process_time()
    sh.structure_factor(stack, 100), sh.cap_variance(stack)
    times.append(time.process_time() - start)
print(min(times) / len(stack))
"""


def _kernels(version: Version, n: int, samples: int) -> float:
    return float(version.run("-c", _KERNELS, n, samples, one_thread=True)[1])


def _analysis(version: Version, path: Path, is_first: bool) -> float:
    if is_first:
        shutil.rmtree(version.kernels, ignore_errors=True)
    return version.run("-m", "spherehu", "analyze", path)[0]


def _sweep(version: Version) -> float:
    out, config = version.kernels.with_name("out"), version.tree / "config" / "config.yaml"
    shutil.rmtree(out, ignore_errors=True)
    return version.run("-m", "spherehu", "sweep", config, "--out", out, "--cores", 2)[0]


def _write_inputs(folder: Path) -> None:
    sh.write_points(folder / "few.csv", sh.generate("uniform", 1000))
    sh.write_points(folder / "many.csv", sh.generate("uniform", 10**6))
    sh.write_points(folder / "spiral.csv", sh.generate("fibonacci", 10**6))
    np.save(folder / "frames.npy", frames := sh.generate("uniform", 300, samples=1000))
    with (folder / "frames.xyz").open("w") as file:
        for points in frames:
            np.savetxt(file, points, "C %.8f %.8f %.8f", header="300\n", comments="")


def run() -> Iterator[Result]:
    with versions() as both:
        _write_inputs(folder := both[0].kernels.parent)
        # The first run comes first; what else has to be compiled, the least of the rounds omits.
        for name, file, rounds, target in (
            ("the first analyze, of 1,000 points", "few.csv", 5, 2.5),
            ("analyze, 1,000 frames of 300 points as XYZ", "frames.xyz", 4, 3),
            ("the same frames as a NumPy file", "frames.npy", 3, None),
            ("analyze, a CSV of 10⁶ independent points", "many.csv", 2, 3),
            ("the same of a Fibonacci spiral", "spiral.csv", 3, 3),
        ):
            timers = [partial(_analysis, v, folder / file, file == "few.csv") for v in both]
            ours, theirs = in_turns(*timers, rounds=rounds)
            yield speedup(f"{name}: times faster than {COMMIT}", ours, theirs, target)
        for n, samples in ((100, 1000), (400, 200)):
            ours, theirs = in_turns(*(partial(_kernels, v, n, samples) for v in both))
            name = f"S(ℓ) to 100 and σ², each of {samples:,} sets of N = {n}, on one thread"
            yield speedup(f"{name}: times faster than {COMMIT}", ours, theirs, 1.7)
        ours, theirs = in_turns(*(partial(_sweep, version) for version in both), rounds=5)
        yield speedup(f"the default sweep: times faster than {COMMIT}", ours, theirs, 1.7)
