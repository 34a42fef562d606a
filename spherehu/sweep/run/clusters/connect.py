"""Picks the cluster for a backend."""

import contextlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask

from spherehu.errors import unknown
from spherehu.sweep.plan.config import Cluster
from spherehu.sweep.run.clusters.batch import batch_pool
from spherehu.sweep.run.clusters.cloud import cloud_pool
from spherehu.sweep.run.clusters.local import local_pool
from spherehu.sweep.run.clusters.unclosed import explaining_waits
from spherehu.sweep.run.pool import Pool

# A nanny in this process logs a traceback when its worker is released.
_LOG_LEVELS = {"distributed": logging.ERROR, "distributed.nanny": logging.CRITICAL}
_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "2GB",  # input files travel inside tasks
    "distributed.scheduler.allowed-failures": 0,  # the driver sends lost tasks again itself
    "distributed.worker.profile.enabled": False,
    # dask's self-monitoring would otherwise take 2 to 4 % of a core in every process.
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.client.scheduler-info-interval": "30s",
    # The scheduler would otherwise remember the last 100,000 events of every kind.
    "distributed.admin.low-level-log-length": 100,
}


def connect(
    backend: str,
    settings: Cluster,
    *,
    cores: int,
    logs: Path,
    locate: Callable[[str], str],
    stop: threading.Event,
    stack: contextlib.ExitStack,
) -> Pool:
    """The backend's cluster. `stack` closes whatever was started here, and no more.

    `locate` resolves a file's path, and `stop` is set when the run is interrupted.
    """
    for name, level in _LOG_LEVELS.items():
        log = logging.getLogger(name)
        stack.callback(log.setLevel, log.level)  # the process may be the user's notebook
        log.setLevel(level)
    stack.enter_context(dask.config.set(_SETTINGS))
    options: dict[str, Any] = {"timeout": settings.connect_timeout, "set_as_default": False}
    stack.enter_context(explaining_waits(stop))
    if backend == "local":
        return local_pool(cores, options, stack)
    if backend == "jobqueue":
        return batch_pool(settings.jobqueue, logs, options, stack)
    if backend == "cloud":
        return cloud_pool(settings, locate, stop, options, stack)
    raise unknown("backend", backend, ("local", "jobqueue", "cloud"))
