"""What a second worker gains, and what the driver spends on a task. It wants two idle cores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_sweep import run_sweep
from benchmarks.harness import Result, speedup

SWEEPS = {
    "40 ms": {"generator": "mitchell", "n": [600, 650], "k": "2N", "samples": 1800},
    "1 ms": {"generator": "mitchell", "n": [140, 150], "k": "2N", "samples": 80_000},
}


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for cost, sweep in SWEEPS.items():
            run_sweep(folder, {**sweep, "samples": 2})  # compiles the kernels
            (one, _), (two, record) = (run_sweep(folder, sweep, cores) for cores in (1, 2))
            yield speedup(
                f"samples of {cost}: two workers over one, from start to report",
                two.seconds,
                one.seconds,
                1.8,
            )
            blocks = [path.stat().st_size for path in (folder / "out").glob("cache/*/*.block")]
            yield Result(
                "workers that one driver can feed on that sweep",
                record["worker_seconds"] / record["driver_seconds"],
                detail=(
                    f"a task: {record['worker_seconds'] / len(blocks):.2f} s on a worker,"
                    f" {1e3 * record['driver_seconds'] / len(blocks):.0f} ms on the driver,"
                    f" {sum(blocks) / len(blocks) / 1e6:.2f} MB"
                ),
            )
