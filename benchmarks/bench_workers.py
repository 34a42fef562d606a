"""What a second worker gains. It wants two idle cores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_sweep import run_sweep
from benchmarks.harness import Result, speedup

SWEEPS = {
    "40 ms": {"generator": "mitchell", "n": [1200, 1250], "k": "2N", "samples": 1800},
    "1 ms": {"generator": "mitchell", "n": [220, 230], "k": "2N", "samples": 80_000},
}


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for cost, sweep in SWEEPS.items():
            run_sweep(folder, {**sweep, "samples": 2})  # compiles the kernels
            one, two = (run_sweep(folder, sweep, cores)[0] for cores in (1, 2))
            yield speedup(
                f"samples of {cost}: two workers over one, from start to report",
                two.seconds,
                one.seconds,
                1.8,
            )
