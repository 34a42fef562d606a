"""Workers on this machine."""

import asyncio
import contextlib
import logging
import signal
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler

from spherehu.sweep.run.clusters import template
from spherehu.sweep.run.clusters.closing import closing_quietly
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
    # Ctrl-C reaches every process of the terminal's group, but the driver decides what ends.
    # Workers inherit this thread's mask, so they are deaf to it even while they start.
    template.start_tracker()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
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

    with contextlib.suppress(Exception):
        cluster.sync(stop)
