"""Workers on this machine."""

import asyncio
import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster, Scheduler

from spherehu.sweep.run.clusters import template
from spherehu.sweep.run.clusters.closing import closing_quietly
from spherehu.sweep.run.clusters.exposure import no_web_pages
from spherehu.sweep.run.pool import Pool

# A worker that dies is restarted by its nanny. dask would close that nanny for good if the worker
# is absent 15 s after a death: after a slow restart, or because it has just died again.
_KEEP_NANNIES = {"distributed.deploy.lost-worker-timeout": "365 days"}
# With dask's threshold, every array of 128 kB is mapped, and its pages are faulted in, anew.
_KEEP_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
_FORK = {"distributed.worker.multiprocessing-method": "forkserver"}


def local_pool(cores: int, options: dict[str, Any], stack: contextlib.ExitStack) -> Pool:
    """`options` are the client's."""
    stack.enter_context(_main_not_imported())
    stack.enter_context(no_web_pages())
    # A nanny sets its worker's variables in this process, which may be the user's.
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    stack.enter_context(template.environment({name: os.environ.get(name) for name in names}))
    stack.enter_context(
        dask.config.set(_KEEP_NANNIES | _KEEP_MEMORY | (_FORK if template.is_at_hand() else {}))
    )
    cluster = stack.enter_context(closing_quietly(_local(cores)))
    stack.callback(_stop_workers, cluster)
    cluster.sync(_calm, cluster.scheduler)
    return Pool(stack.enter_context(closing_quietly(Client(cluster, **options))), is_ours=True)


@contextlib.contextmanager
def _main_not_imported() -> Iterator[None]:
    """A new worker would run the user's script again, sweep and all, to find what it defines.

    Functions travel by value, so it need not; and multiprocessing skips a module of this name.
    """
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


def _local(workers: int) -> LocalCluster:
    template.shield_children()
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        security=True,  # every user of this machine can reach loopback
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        scheduler_sync_interval=60,
        memory_limit=0,  # spherehu checks memory before it allocates
        silence_logs=logging.CRITICAL,
        env=template.ONE_THREAD,
    )


async def _calm(scheduler: Scheduler) -> None:
    """It would ask eight times a second whether to shut itself down, on the workers' cores."""
    for name in ("idle-timeout", "no-workers-timeout"):
        if callback := scheduler.periodic_callbacks.pop(name, None):
            callback.stop()


def _stop_workers(cluster: LocalCluster) -> None:
    """dask would wait several seconds for a task under way, whose result nobody will take."""

    async def stop() -> None:
        await asyncio.gather(*(nanny.close(timeout=1) for nanny in cluster.workers.values()))

    programs = []  # those that a user's function has started are as deaf as their worker
    for pid in filter(None, (nanny.pid for nanny in cluster.workers.values())):
        with contextlib.suppress(psutil.Error):
            programs += psutil.Process(pid).children(recursive=True)
    with contextlib.suppress(Exception):
        cluster.sync(stop)
    for program in programs:
        with contextlib.suppress(psutil.Error):
            program.kill()
