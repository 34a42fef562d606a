"""Workers in the jobs of a batch queue. dask-jobqueue gives the scheduler and the job script."""

import contextlib
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler
from distributed.scheduler import WorkerState

from spherehu.errors import InputError, import_extra
from spherehu.sweep.plan.config import Jobqueue
from spherehu.sweep.run.clusters.closing import closing
from spherehu.sweep.run.clusters.exposure import no_web_pages
from spherehu.sweep.run.pool import Demand, Pool
from spherehu.sweep.run.queues.fleet import Fleet, Presence
from spherehu.sweep.run.queues.options import Options, expanded
from spherehu.sweep.run.queues.scripts import Scripts, job_of
from spherehu.sweep.run.queues.systems import Lsf, Pbs, Queue, Sge, Slurm
from spherehu.sweep.run.queues.waiting import journal

_SLOW_STEP = 10.0  # seconds, after which the progress line says that the queue is slow


def batch_pool(
    settings: Jobqueue, logs: Path, options: dict[str, Any], stack: contextlib.ExitStack
) -> Pool:
    """`options` are the client's."""
    kind = getattr(import_extra("dask_jobqueue", "slurm"), f"{settings.system.upper()}Cluster")
    chosen = Options(settings)
    job_logs = expanded(chosen.get("log_directory", logs))
    job_logs.mkdir(parents=True, exist_ok=True)
    arguments = chosen.for_cluster(job_logs, stack)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spherehu-")))
    if arguments["scheduler_options"].get("dashboard") is False:
        stack.enter_context(no_web_pages())
    with dask.config.set({f"{chosen.section}.log-directory": None}):
        try:
            cluster = stack.enter_context(closing(kind(**arguments)))
        except (ValueError, RuntimeError) as error:  # dask's, for an option or an address
            raise InputError(f"cluster.jobqueue.options: {error}".splitlines()[0]) from None
        scripts = Scripts(cluster, settings.system, folder, job_logs)
    client = stack.enter_context(closing(Client(cluster, **options)))
    fleet = Fleet(
        _queue(chosen),
        scripts.write,
        _Workers(cluster.scheduler, cluster.sync),
        threads=scripts.threads,
        most_jobs=settings.max_jobs,
        log=journal(logs.parent / "queue.log"),
    )
    pool = _BatchPool(client, fleet)
    stack.callback(pool.close)
    return pool


def _queue(options: Options) -> Queue:
    if options.system == "lsf":
        return Lsf(options.get("use_stdin", True))
    kinds: dict[str, Callable[[], Queue]] = {"slurm": Slurm, "pbs": Pbs, "sge": Sge}
    return kinds[options.system]()


class _BatchPool(Pool):
    """A queue's commands may be slow, so `tend` only starts a step of the fleet, in a thread."""

    def __init__(self, client: Client, fleet: Fleet) -> None:
        super().__init__(client, is_ours=True)
        self._fleet, self._began = fleet, 0.0
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    def tend(self, demand: Demand) -> str:
        if not (self._thread and self._thread.is_alive()):
            if self._error:
                raise self._error
            self._began = time.monotonic()
            self._thread = threading.Thread(target=self._step, args=[demand], daemon=True)
            self._thread.start()
        waited = time.monotonic() - self._began
        slow = f"waiting {waited:.0f} s for the queue to answer" if waited > _SLOW_STEP else ""
        return "; ".join(filter(None, [self._fleet.remark(), slow]))

    def _step(self, demand: Demand) -> None:
        try:
            self._fleet.step(demand)
        except Exception as error:
            self._error = error

    def close(self) -> None:
        try:
            self._fleet.close()
        finally:
            if self._thread:  # it may be using the scheduler, which is closed next
                self._thread.join(timeout=1)


class _Workers:
    """`sync` runs a coroutine in the scheduler's loop, where its state holds still."""

    def __init__(self, scheduler: Scheduler, sync: Callable[..., Any]) -> None:
        self._scheduler, self._sync = scheduler, sync

    def _by_job(self) -> dict[str, list[WorkerState]]:
        jobs = defaultdict(list)
        for worker in self._scheduler.workers.values():
            jobs[job_of(worker.name)].append(worker)
        return jobs

    def present(self) -> dict[str, Presence]:
        async def look() -> dict[str, Presence]:
            return {
                name: Presence(sum(w.nthreads for w in own), any(w.processing for w in own))
                for name, own in self._by_job().items()
            }

        return self._sync(look)

    def retire(self, name: str) -> bool:
        async def retire() -> bool:
            own = self._by_job()[name]
            if own and not any(worker.processing for worker in own):
                await self._scheduler.retire_workers([w.address for w in own], close_workers=True)
            return not self._by_job()[name]

        return self._sync(retire)

    def forget(self, name: str) -> None:
        async def forget() -> None:
            for worker in self._by_job()[name]:
                await self._scheduler.remove_worker(worker.address, stimulus_id=f"{name}-ended")

        self._sync(forget)
