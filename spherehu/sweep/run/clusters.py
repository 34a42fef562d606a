"""Starts, or connects to, the dask cluster that a profile asks for."""

import asyncio
import contextlib
import logging
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security
from distributed.deploy import Adaptive

from spherehu.errors import import_extra, unknown
from spherehu.sweep.plan.config import Cloud, Cluster, Jobqueue

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "DUCC0")}
_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "2GB",  # input files travel inside tasks
    "distributed.scheduler.allowed-failures": 8,  # pre-empted workers are no fault of their task
    "distributed.worker.profile.enabled": False,
    # dask's self-monitoring would otherwise take 2 to 4 % of a core in every process.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # The scheduler would otherwise remember the last 100,000 events of every kind.
    "distributed.admin.low-level-log-length": 100,
}
# Seconds of work left for which one more worker is worth its start-up.
_WORK_A_WORKER = 5


def connect(
    backend: str,
    settings: Cluster,
    *,
    cores: int,
    work_left: Callable[[], tuple[float, int]],
    logs: Path,
    locate: Callable[[str], str],
    stack: contextlib.ExitStack,
) -> Client:
    """A client of the backend's cluster. `stack` closes whatever was started here, and no more.

    `work_left` gives the seconds and the blocks still to compute; `locate` resolves a file's path.
    """
    log = logging.getLogger("distributed")
    stack.callback(log.setLevel, log.level)  # the process may be the user's notebook
    log.setLevel(logging.ERROR)
    stack.enter_context(dask.config.set(_SETTINGS))
    options: dict[str, Any] = {"timeout": settings.connect_timeout, "set_as_default": False}
    if backend == "local":
        stack.enter_context(_main_not_imported())
        cluster = stack.enter_context(_closing(_local(cores)))
        stack.callback(_stop_workers, cluster)
    elif backend == "jobqueue":
        cluster = stack.enter_context(_closing(_jobqueue(settings.jobqueue, logs)))
        _scale_with_work(cluster, settings.jobqueue.max_jobs, work_left)
    elif backend != "cloud":
        raise unknown("backend", backend, ("local", "jobqueue", "cloud"))
    elif settings.cloud.class_:
        cluster = stack.enter_context(_closing(_named_class(settings.cloud)))
        if settings.cloud.workers:
            cluster.scale(settings.cloud.workers)
    else:
        return stack.enter_context(_closing(_existing(settings, locate, options)))
    return stack.enter_context(_closing(Client(cluster, **options)))


@contextlib.contextmanager
def _closing(resource: Any) -> Any:
    try:
        yield resource
    finally:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a dying cluster is talkative
        with contextlib.suppress(Exception):
            resource.close()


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


def _start_tracker() -> None:
    """multiprocessing's helper. Starting it later would lift the signal mask that `_local` sets.

    It is told not to warn when it cleans up after a worker that was stopped at its work.
    """
    before = os.environ.get("PYTHONWARNINGS", "")
    os.environ["PYTHONWARNINGS"] = "ignore"
    try:
        resource_tracker.ensure_running()
    finally:
        os.environ["PYTHONWARNINGS"] = before


def _local(workers: int) -> LocalCluster:
    # Ctrl-C reaches every process of the terminal's group, but the driver decides what ends.
    # Workers inherit this thread's mask, so they are deaf to it even while they start.
    _start_tracker()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # spherehu checks memory before it allocates
        silence_logs=logging.CRITICAL,
        env=_ONE_THREAD,
    )


def _stop_workers(cluster: LocalCluster) -> None:
    """dask would wait several seconds for a task under way, whose result nobody will take."""

    async def stop() -> None:
        await asyncio.gather(*(nanny.close(timeout=1) for nanny in cluster.workers.values()))

    with contextlib.suppress(Exception):
        cluster.sync(stop)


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


def _scale_with_work(
    cluster: Any, max_jobs: int, work_left: Callable[[], tuple[float, int]]
) -> None:
    class ByWorkLeft(Adaptive):
        """The scheduler sees only a window of the tasks, so its own estimate would be too low."""

        async def target(self) -> int:
            seconds, blocks = work_left()
            return min(math.ceil(seconds / _WORK_A_WORKER), blocks)

    cluster.adapt(ByWorkLeft, minimum_jobs=0, maximum_jobs=max_jobs, interval="1s", wait_count=5)


def _named_class(settings: Cloud) -> Any:
    module, _, name = (settings.class_ or "").replace(":", ".").rpartition(".")
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"cluster.cloud.class: cannot import {settings.class_} ({error})"
        ) from None
    if not (isinstance(kind, type) and hasattr(kind, "scale")):
        raise ValueError(f"cluster.cloud.class: {settings.class_} is not a dask cluster class")
    return kind(**settings.options)


def _existing(settings: Cluster, locate: Callable[[str], str], options: dict[str, Any]) -> Client:
    cloud = settings.cloud
    if cloud.tls:
        files = {"tls_ca_file": cloud.tls.ca_file, "tls_client_cert": cloud.tls.cert}
        files |= {"tls_client_key": cloud.tls.key} if cloud.tls.key else {}
        options["security"] = Security(
            require_encryption=True, **{k: locate(v) for k, v in files.items()}
        )
    if cloud.address or not cloud.scheduler_file:
        target = options["address"] = cloud.address or dask.config.get("scheduler-address", None)
        if not target:
            raise ValueError(
                "the cloud profile needs --scheduler, or address, scheduler_file or class under "
                "cluster.cloud"
            )
    else:
        deadline = time.monotonic() + settings.connect_timeout
        while not Path(
            target := locate(cloud.scheduler_file)
        ).is_file():  # dask would wait for ever
            if time.monotonic() > deadline:
                raise ValueError(f"the scheduler file {target} does not exist")
            time.sleep(0.2)
        options["scheduler_file"] = target
    try:
        return Client(**options)
    except (OSError, TimeoutError) as error:
        cause = error.__cause__ or error
        raise ValueError(f"cannot reach the dask scheduler at {target} ({cause})") from None
