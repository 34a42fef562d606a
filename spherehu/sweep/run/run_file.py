"""run.json: what a run set out to do, and how it went."""

import platform
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from spherehu import __version__
from spherehu.errors import InputError
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import whole_requests
from spherehu.sweep.store.stores import FORMAT_VERSION

_LIBRARIES = ("numpy", "scipy", "numba", "ducc0", "xarray", "zarr", "dask", "snakemake")

Ledger = Sequence[Mapping[str, Any]]  # an entry from each process that computed, or met an error


def opening(study: Study) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"spherehu": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
        "config": {
            "seed": study.config.seed,
            "sweeps": {name: sweep.resolved for name, sweep in study.sweeps.items()},
            **study.config.public(),
        },
    }


def _present(study: Study, sweep: Sweep) -> int:
    try:
        if study.is_collected(sweep):
            return sweep.samples
        gaps = (study.cache.held.lacking(request.values) for request in whole_requests(sweep))
        return sweep.samples - sum(gap.samples for some in gaps for gap in some)
    except (OSError, InputError):  # the storage is out of reach
        return 0


def _tally(study: Study, sweep: Sweep, ledger: Ledger) -> dict[str, Any]:
    computed, ran = 0, Counter[str]()
    failed = study.folder.failures(sweep.name, sweep.key)
    for entry in ledger:
        computed += entry.get("computed", {}).get(sweep.name, 0)
        ran.update(entry.get("ran", {}).get(sweep.name, {}))
        failed |= entry.get("failures", {}).get(sweep.name, {})
    generator = sweep.recipe.source.generator
    return {
        "computed": computed,
        "reused": max(_present(study, sweep) - computed, 0),
        "generated": 0 if generator.reads_files else ran[generator.name],
        "stages": dict(+ran),
        "failed": dict(sorted(failed.items())),
    }


def closing(study: Study, ledger: Ledger, started: float) -> dict[str, Any]:
    """All but the status. `started` is a reading of the monotonic clock."""
    sweeps = {name: _tally(study, sweep, ledger) for name, sweep in study.sweeps.items()}
    errors = sorted({text for entry in ledger for text in entry.get("errors", ())})
    for name, tally in sweeps.items():
        errors += [
            f"{name}: cell {cell} failed: {cause}" for cell, cause in tally["failed"].items()
        ]
    return {
        **{
            k: sum(tally[k] for tally in sweeps.values())
            for k in ("computed", "reused", "generated")
        },
        "sweeps": sweeps,
        "errors": errors,
        "wall_seconds": round(time.monotonic() - started, 2),
        "sampling_seconds": round(
            max((e.get("sampling_seconds", 0) for e in ledger), default=0), 2
        ),
        "worker_seconds": round(sum(entry.get("seconds", 0) for entry in ledger), 2),
        "driver_seconds": round(sum(entry.get("driver_seconds", 0) for entry in ledger), 2),
        "workers": max((entry.get("workers", 0) for entry in ledger), default=0),
    }
