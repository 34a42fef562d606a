"""How a sweep scales with its cells and samples. It wants two idle cores."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Result, slowdown, speedup, wall_seconds
from benchmarks.watch import Usage, watch


def command(folder: Path, cores: int) -> list[object]:
    return [
        "-m",
        "spherehu",
        "sweep",
        folder / "config.yaml",
        "--out",
        folder / "out",
        "--cores",
        cores,
    ]


def prepared(folder: Path, sweep: dict[str, Any], cores: int, keep: bool = False) -> list[object]:
    """The command that runs it."""
    if not keep:
        shutil.rmtree(folder / "out", ignore_errors=True)
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps({"sweeps": {"bench": sweep}}))
    return [sys.executable, *command(folder, cores)]


def run_sweep(
    folder: Path, sweep: dict[str, Any], cores: int = 2, *, keep: bool = False
) -> tuple[Usage, dict[str, Any]]:
    usage = watch(prepared(folder, sweep, cores, keep))
    return usage, json.loads((folder / "out" / "run.json").read_text())


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        grid = {
            "generator": "mitchell",
            "n": {"start": 10, "stop": 109},
            "k": {"start": 1, "stop": 100},
        }
        run_sweep(folder, {**grid, "k": [1, 2], "samples": 2})  # compiles the kernels
        few, _ = run_sweep(folder, {**grid, "samples": 10})
        many, _ = run_sweep(folder, {**grid, "samples": 100})
        yield Result(
            "10⁴ cells, 10⁶ samples: the driver's peak memory in GB", many.own_gigabytes, at_most=1
        )
        yield slowdown("10⁶ samples over 10⁵: time", many.seconds, few.seconds, 11)
        yield Result(
            "10⁶ samples over 10⁵: the driver's memory",
            many.own_gigabytes / few.own_gigabytes,
            at_most=1.3,
        )
        (folder / "Snakefile").write_text("rule all:\n    input: []\n")
        yield slowdown(
            "an unchanged rerun of 10⁴ cells: time over Snakemake's on an empty workflow",
            wall_seconds(*command(folder, 2), repeat=3),
            wall_seconds("-m", "snakemake", "--cores", 1, cwd=folder, repeat=3),
            3,
        )
        searches = {"generator": "thomson", "n": {"start": 100, "stop": 119}}
        run_sweep(folder, {**searches, "n": 10, "measures": "energy"})  # compiles the kernels
        first, _ = run_sweep(folder, searches)
        measures = ["structure_factor", "cap_variance", "local_order", "energy"]
        again, _ = run_sweep(folder, {**searches, "measures": measures}, keep=True)
        yield speedup(
            "one more measure on 20 Thomson searches, over their first run",
            again.seconds,
            first.seconds,
            3,
        )
