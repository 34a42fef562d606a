"""A cluster that we started by its class, and whose workers are paid for while they are there."""

import inspect
import math
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from distributed import SpecCluster

from spherehu.errors import InputError, counted
from spherehu.sweep.run.pool import Demand, Pool

_RETRY = 10.0  # seconds after which a provider that has failed is asked again
_REMINDER = 30.0  # and one whose workers have not all come


class _Worker(NamedTuple):
    name: int | str
    threads: int
    is_busy: bool


def _on_the_scheduler() -> tuple[Callable[..., Any], Callable[..., Awaitable[Any]]]:
    """Nested, so that they are sent by value: a scheduler needs no spherehu."""

    def survey(dask_scheduler: Any) -> list[tuple[int | str, int, bool]]:
        workers = dask_scheduler.workers.values()
        return [(w.name, w.nthreads, bool(w.processing or w.has_what)) for w in workers]

    async def retire(count: int, dask_scheduler: Any) -> list[int | str]:
        """Chosen and retired in one step, so that none gets a task in between."""
        idle = [w for w in dask_scheduler.workers.values() if not (w.processing or w.has_what)]
        addresses = [worker.address for worker in idle[:count]]
        retired = await dask_scheduler.retire_workers(addresses, close_workers=True)
        return [worker["name"] for worker in retired.values()]

    return survey, retire


class ElasticPool(Pool):
    """It has up to `most` workers, or without that as many as the class itself has started.

    A provider may take minutes to answer, so a thread does the asking, one change at a time.
    """

    def __init__(self, client: Any, cluster: Any, most: int | None, timeout: float) -> None:
        super().__init__(client, is_ours=True)
        self._cluster, self._most, self._timeout = cluster, most, timeout
        self._asked = self._largest = len(getattr(cluster, "plan", ()))
        self._present, self._threads = 0, 1  # a worker's threads are known once one has come
        self._change: threading.Thread | None = None
        self._trouble, self._retry_at = "", 0.0
        self._refusal: InputError | None = None
        self._scaled = time.monotonic()

    def tend(self, demand: Demand) -> str:
        if self._refusal:
            raise self._refusal
        is_free = not (self._change and self._change.is_alive())
        if is_free and time.monotonic() >= self._retry_at:
            self._change = threading.Thread(target=self._follow, args=[demand], daemon=True)
            self._change.start()
        if (missing := self._asked - self._present) > 0 and not self._trouble:
            return f"waiting for {missing} of {counted(self._asked, 'worker')}"
        return self._trouble

    def settle(self) -> None:
        """Wait for the change under way. A cluster closed before that might yet start workers."""
        if self._change:
            self._change.join()

    def _follow(self, demand: Demand) -> None:
        try:
            workers = [_Worker(*each) for each in self._run(_on_the_scheduler()[0])]
        except Exception:  # the roster says what has become of the scheduler
            return
        self._present = len(workers)
        self._threads = min((worker.threads for worker in workers), default=self._threads)
        size = max(self._asked, self._present)
        self._largest = max(self._largest, size)
        useful = min(math.ceil(demand.keep / self._threads), self._most or self._largest)
        is_short = max(demand.start, 1) > size * self._threads
        try:
            if useful > size and is_short:
                self._scale(useful)
            elif useful < size:
                self._release(workers, useful)
            elif self._present < self._asked and time.monotonic() > self._scaled + _REMINDER:
                self._scale(self._asked)  # dask's own classes replace a lost worker only when told
        except Exception as error:
            self._trouble = f"cannot scale the {type(self._cluster).__name__} ({error!r})"
            self._retry_at = time.monotonic() + _RETRY
            if not size:
                self._refusal = InputError(self._trouble)
        else:
            self._trouble = ""

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.run_on_scheduler(function, *arguments, callback_timeout=self._timeout)

    def _scale(self, count: int) -> None:
        before, self._asked, self._scaled = self._asked, count, time.monotonic()
        try:
            self._cluster.scale(count)
        except Exception:
            self._asked = before
            raise

    def _release(self, workers: list[_Worker], useful: int) -> None:
        busy = sum(worker.is_busy for worker in workers)
        if self._knows_by_name(workers):
            if (surplus := len(workers) - max(useful, busy)) > 0:
                self._drop(self._run(_on_the_scheduler()[1], surplus))
            if self._asked > (count := max(useful, self._present)):
                self._scale(count)  # which gives up those that have not come
            return
        # Kubernetes' operator and Gateway choose for themselves, the idle first, and would replace
        # a worker that we retired. But one that has not come may be counted, and another stopped.
        chooses_well = not isinstance(self._cluster, SpecCluster) and self._asked <= len(workers)
        count = max(useful, busy)
        if (chooses_well or not busy) and count < (self._asked or len(workers)):
            self._scale(count)

    def _knows_by_name(self, workers: list[_Worker]) -> bool:
        """Whether the cluster can stop any one of these workers, and no other with it."""
        cluster = self._cluster
        has_groups = any("group" in spec for spec in getattr(cluster, "worker_spec", {}).values())
        is_planned = {worker.name for worker in workers} <= set(getattr(cluster, "plan", ()))
        return hasattr(cluster, "scale_down") and is_planned and not has_groups

    def _drop(self, names: list[int | str]) -> None:
        async def drop() -> None:
            if inspect.isawaitable(result := self._cluster.scale_down(list(names))):
                await result

        if names:
            self._cluster.sync(drop)
            self._asked = max(self._asked - len(names), self._present - len(names))
            self._present -= len(names)
