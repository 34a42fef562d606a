"""Workers in the jobs of a batch queue."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Client

from spherehu.errors import import_extra
from spherehu.sweep.plan.config import Jobqueue
from spherehu.sweep.run.clusters.closing import closing
from spherehu.sweep.run.pool import Pool


def batch_pool(
    settings: Jobqueue, logs: Path, options: dict[str, Any], stack: contextlib.ExitStack
) -> Pool:
    """`options` are the client's."""
    cluster = stack.enter_context(closing(_jobqueue(settings, logs)))
    cluster.scale(jobs=settings.max_jobs)
    return Pool(stack.enter_context(closing(Client(cluster, **options))), is_ours=True)


def _jobqueue(settings: Jobqueue, logs: Path) -> Any:
    kind = getattr(import_extra("dask_jobqueue", "slurm"), f"{settings.system.upper()}Cluster")
    configured = dask.config.get(f"jobqueue.{settings.system}", {})
    defaults = {"cores": 2, "memory": "4GB", "log_directory": str(logs), "python": sys.executable}
    options: dict[str, Any] = {
        k: configured.get(k.replace("_", "-")) or v for k, v in defaults.items()
    }
    options |= {"job_name": "spherehu", "silence_logs": "critical", **settings.options}
    options.setdefault("processes", options["cores"])
    options["scheduler_options"] = {
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        **options.get("scheduler_options", {}),
    }
    return kind(**options)
