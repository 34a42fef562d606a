"""What one driver can feed, and how much of a study is left to it. It wants two idle cores.

The large cluster is a simulation: its workers are threads on this machine, and their samples sleep.
The driver, its scheduler, the tasks and the blocks are real.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Result
from benchmarks.watch import Usage, watch

PROCESSES, THREADS = 4, 250
SLEEP, SAMPLES = 1.0, 150_000
MODEL = """
import time

import numpy as np


def sleeping(n, seconds, *, rng):
    time.sleep(seconds)
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
"""
# A thread that waits for Python's lock wakes at every switch interval. At the usual 5 ms, a queue
# of 250 threads fills the cores with wake-ups, and so grows. A real worker has no such queue.
PRELOAD = "import sys\nsys.setswitchinterval(0.5)"
BOZIC = Path(__file__).parents[1] / "config" / "papers" / "bozic.yaml"


def _sweep(config: Path, out: Path, *options: str) -> tuple[Usage, dict[str, Any]]:
    usage = watch([sys.executable, "-m", "spherehu", "sweep", config, "--out", out, *options])
    return usage, json.loads((out / "run.json").read_text())


def _simulated(folder: Path, *, is_direct: bool) -> Iterator[Result]:
    sizes = [20, 40, 80]
    sweep = {"generator": "model.py:sleeping", "n": sizes, "seconds": SLEEP, "lmax": 10}
    sweep |= {"samples": SAMPLES // len(sizes), "measures": "structure_factor"}
    options = {"n_workers": PROCESSES, "threads_per_worker": THREADS, "memory_limit": 0}
    options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    options["preload"] = PRELOAD
    out = folder / f"out-{is_direct}"
    config = {
        "sweeps": {"sleep": sweep},
        "cluster": {"cloud": {"class": "distributed.LocalCluster", "options": options}},
        "storage": {"url": str(out), "direct": is_direct},
    }
    (folder / "model.py").write_text(MODEL)
    (folder / "config.yaml").write_text(json.dumps(config))
    usage, run = _sweep(folder / "config.yaml", out, "--profile", "cloud")
    threads, seconds = PROCESSES * THREADS, run["sampling_seconds"]
    way = "write their blocks" if is_direct else "send their blocks to the driver"
    # The rest of a task is the simulation's own: a thousand threads waiting for two cores.
    asleep = run["computed"] * SLEEP / (threads * seconds)
    yield Result(
        f"{threads:,} simulated workers that {way}: share of the sampling time in tasks",
        run["worker_seconds"] / (threads * seconds),
        at_least=0.85,
        detail=(
            f"{asleep:.2f} asleep in samples; {seconds:.0f} s, with"
            f" {run['driver_seconds']:.0f} s of the driver's processor"
        ),
    )
    yield Result("GB in that driver, with its scheduler", usage.own_gigabytes, at_most=1)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        for is_direct in (True, False):
            yield from _simulated(Path(name), is_direct=is_direct)
        usage, done = _sweep(BOZIC, Path(name) / "bozic", "--cores", "2")
        yield Result(
            "Božič config: the driver's processor time, from start to end, over the workers'",
            usage.own_seconds / done["worker_seconds"],
            at_most=0.03,
            detail=(
                f"{usage.own_seconds:.1f} s and {done['worker_seconds']:.0f} s,"
                f" in {usage.seconds:.0f} s; {usage.largest_gigabytes:.2f} GB at most"
            ),
        )
