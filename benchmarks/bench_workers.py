"""What a second worker gains. It wants two idle cores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_sweep import prepared, run_sweep
from benchmarks.harness import Result, speedup
from benchmarks.watch import in_slices

SWEEPS = {
    "40 ms": {"generator": "mitchell", "n": [1350, 1400], "k": "2N", "samples": 1800},
    "1 ms": {"generator": "mitchell", "n": [240, 250], "k": "2N", "samples": 80_000},
}
_SLICES = 3.7, 2  # seconds, so that the two end at about the same time


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for cost, sweep in SWEEPS.items():
            run_sweep(folder, {**sweep, "samples": 2})  # compiles the kernels
            commands = [prepared(folder / str(cores), sweep, cores) for cores in (1, 2)]
            one, two = in_slices(commands, _SLICES)
            yield speedup(
                f"samples of {cost}: two workers over one, from start to report",
                two,
                one,
                1.8,
            )
