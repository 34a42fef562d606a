"""Feeds tasks to a dask cluster, a bounded number at a time, and hands back their results."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from spherehu.sweep.plan.fingerprint import installation
from spherehu.sweep.run.pool import Demand

T = TypeVar("T")


class Task(NamedTuple, Generic[T]):
    """What the caller knows a task by, and the arguments of `worker.run_task`."""

    item: T
    arguments: tuple[Any, ...]


class Interrupted(Exception):
    """The run was told to stop."""


class WorkersDied(Exception):
    """One task took down every worker that tried it."""


def _remote_functions() -> tuple[Callable[..., Any], Callable[[], str]]:
    """Nested, so that they are sent by value: a scheduler needs no spherehu to pass them on."""

    def spherehu_task(payload: bytes) -> Any:
        import pickle

        from spherehu.sweep.run.worker import run_task

        return run_task(*pickle.loads(payload))  # noqa: S301 (made by the driver, a moment ago)

    def version() -> str:
        try:
            import spherehu
        except ImportError:
            return "not installed"
        try:
            from spherehu.sweep.plan.fingerprint import installation
        except ImportError:
            return str(getattr(spherehu, "__version__", "unknown"))
        return installation()

    return spherehu_task, version


class Dispatcher:
    """One lazily started client, driven by one thread at a time."""

    def __init__(
        self,
        start: Callable[[contextlib.ExitStack], Any],
        stop: threading.Event,
        worker_timeout: float | None,
        demand: Callable[[], Demand],
    ) -> None:
        self._demand, self._remark = demand, ""
        self._start, self._stop, self._worker_timeout = start, stop, worker_timeout
        self._stopped = False
        self._stack = contextlib.ExitStack()
        self._client: Any = None
        self._checked: set[str] = set()
        self._threads = 0
        self._polled = self._last_worker = 0.0
        self.most_threads = 0

    def stop(self) -> None:
        """Make `map` raise `Interrupted`, from any thread."""
        self._stopped = True

    def close(self) -> None:
        """`map` would start the cluster again."""
        self._stack.close()
        self._client, self._threads, self._polled = None, 0, 0.0

    def _poll(self) -> None:
        """Connect if need be, count the workers, and refuse any with other code."""
        if self._stopped or self._stop.is_set():
            raise Interrupted
        if self._client is None:
            self._pool = self._start(self._stack)
            self._client = self._pool.client
            self._last_worker = time.monotonic()
        if time.monotonic() - self._polled > (1 if self._threads else 0.1):
            self._survey()

    def _survey(self) -> None:
        client = self._client
        try:
            if client.status != "running":
                raise OSError(f"the client is {client.status}")
            threads = client.sync(client.scheduler.ncores, callback_timeout=client._timeout)
        except (OSError, TimeoutError, AttributeError) as error:
            raise ValueError(f"lost the connection to the dask scheduler ({error})") from None
        if new := sorted(set(threads) - self._checked):
            with contextlib.suppress(OSError):  # one that has just died; tasks check again anyway
                versions = client.run(_remote_functions()[1], workers=new, on_error="ignore")
                for address, version in versions.items():
                    if version != installation():
                        raise ValueError(
                            f"the worker at {address} has spherehu {version}, but the driver has "
                            f"{installation()}; install the same version on both"
                        )
                self._checked.update(new)
        self._threads, self._polled = sum(threads.values()), time.monotonic()
        self._remark = self._pool.tend(self._demand())
        self.most_threads = max(self.most_threads, self._threads)
        if threads:
            self._last_worker = self._polled
        elif self._worker_timeout and self._polled - self._last_worker > self._worker_timeout:
            raise ValueError(
                f"the cluster has had no worker for {self._worker_timeout:g} s; start some, or "
                "raise cluster.worker_timeout"
            )

    def map(
        self, next_task: Callable[[], Task[T] | None], show: Callable[[int, str], None]
    ) -> Iterator[tuple[T, Any]]:
        """Each task with its result or `WorkersDied`, as they finish. No task, no cluster.

        `next_task` is asked again after every result, even if it had none before. `show` is told
        the number of workers, several times a second.
        """
        import pickle

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: dict[Any, T] = {}
        task: Task[T] | None = None
        try:
            while (task := task or next_task()) or pending:
                self._poll()
                while task and self._threads and len(pending) < 2 * self._threads + 1:
                    data = pickle.dumps(task.arguments)
                    future = self._client.submit(_remote_functions()[0], data, pure=False)
                    future.add_done_callback(finished.put)
                    pending[future], task = task.item, next_task()
                show(self._threads, self._remark)
                try:
                    future = finished.get(timeout=0.2)
                except queue.Empty:
                    continue
                if (result := self._fetch(future)) is None:
                    future.add_done_callback(finished.put)
                else:
                    future.release()
                    yield pending.pop(future), result
        finally:
            for future in pending:
                future.release()

    def _fetch(self, future: Any) -> Any:
        """None if the result was lost with its worker, in which case dask computes it again."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result(timeout=30)
        except KilledWorker:
            return WorkersDied("its workers died again and again; it may need more memory")
        except TimeoutError:
            return None
        except (CancelledError, OSError) as error:
            if self._stop.is_set():
                raise Interrupted from None
            raise ValueError(f"lost the connection to the dask scheduler ({error})") from None
