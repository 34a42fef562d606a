"""Feeds tasks to a dask cluster, a bounded number at a time, and sees each through to a result.

Tasks are sent, and results fetched, in batches: a round trip costs more than a task within it.
"""

import contextlib
import pickle
import queue
import threading
import time
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from spherehu.limits import available_memory
from spherehu.sweep.plan.fingerprint import installation
from spherehu.sweep.run.roster import Roster

MOST_LOSSES = 9
_BATCH_TASKS, _BATCH_BYTES = 64, 2**26
_STUCK_FETCH = 30.0
_SLOW_FETCH = 0.5  # seconds, after which other results do not wait for it


class Task(NamedTuple):
    """A call of one of our functions. `done` gets its result, or `Lost`.

    `halves` gives two tasks that do the same, if there are such. `bytes` is the result's size,
    and `seconds` the time that the task is meant to take.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    done: Callable[[Any], None]
    halves: "Callable[[], Sequence[Task]]" = tuple
    bytes: int = 0
    seconds: float = 0.0
    is_urgent: bool = False


class Lost(NamedTuple):
    """The task came to nothing again and again."""

    cause: str


class Interrupted(Exception):
    """The run was told to stop."""


@dataclass(eq=False)
class _Attempt:
    task: Task
    losses: int = 0
    futures: list[Any] = field(default_factory=list)
    bytes: int = 0

    @property
    def is_last(self) -> bool:
        return self.losses >= MOST_LOSSES - 1


def _entry_point() -> Callable[..., Any]:
    """Nested, so that it is sent by value: a scheduler needs no spherehu to pass it on."""

    def spherehu_task(payload: bytes, driver: str) -> Any:
        import pickle
        import time

        from spherehu.sweep.plan.fingerprint import installation

        if driver != installation():  # it has joined since the workers were last checked
            raise ValueError(f"a worker has spherehu {installation()}, the driver {driver}")
        started = time.perf_counter()
        function, arguments = pickle.loads(payload)  # noqa: S301 (made by the driver, a moment ago)
        return function(*arguments), time.perf_counter() - started

    return spherehu_task


class Dispatcher:
    """One thread calls `turn` again and again, and all of the tasks' callbacks run in it."""

    def __init__(self, client: Any, roster: Roster) -> None:
        self._client, self._roster = client, roster
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._attempts: dict[Any, _Attempt] = {}  # by their futures
        self._again: deque[_Attempt] = deque()
        self._suspects: set[_Attempt] = set()  # under way, and lost before
        self._finished: deque[Any] = deque()
        self._fetching: dict[Any, float] = {}  # when each future's fetch began
        self._fetching_since: float | None = None
        self._bytes, self._most_bytes = 0, available_memory() // 8
        self._typical_seconds = self._meant_seconds = 0.0
        self.last_movement = time.monotonic()

    @property
    def is_idle(self) -> bool:
        return not (self._attempts or self._again)

    def wake(self) -> None:
        """From any thread: there may be a new task."""
        self._events.put(lambda: None)

    def close(self) -> None:
        for future in self._attempts:
            future.release()
        self._attempts.clear()

    def give_up_urgent(self) -> None:
        """When no worker is left for them."""
        under_way = {attempt for attempt in self._attempts.values() if attempt.task.is_urgent}
        waiting = [attempt for attempt in self._again if attempt.task.is_urgent]
        self._again = deque(attempt for attempt in self._again if not attempt.task.is_urgent)
        for attempt in under_way:
            self._end(attempt, list(attempt.futures))
        for attempt in (*under_way, *waiting):
            attempt.task.done(Lost("the end of all workers"))

    def _end(self, attempt: _Attempt, futures: list[Any]) -> None:
        for future in futures:
            attempt.futures.remove(future)
            del self._attempts[future]
            self._fetching.pop(future, None)
            future.release()
        if not attempt.futures:
            self._bytes -= attempt.bytes
            self._suspects.discard(attempt)

    def turn(self, next_task: Callable[[bool], Task | None], patience: float = 0.1) -> None:
        """Send what there is room for, wait up to `patience`, and hand over what has come back.

        `next_task` is told whether a thread is free to begin at once.
        """
        batch = self._next_batch(next_task)
        for urgent in {attempt.task.is_urgent for attempt, _ in batch}:
            alike = [pair for pair in batch if pair[0].task.is_urgent == urgent]
            self._send(alike, priority=int(urgent))
        if not batch:
            self._stand_in_for_silent_workers()
        with contextlib.suppress(queue.Empty):
            self._events.get(block=len(batch) < _BATCH_TASKS, timeout=patience)()
            for _ in range(self._events.qsize()):
                self._events.get()()
        self._fetch_finished()

    def _window(self) -> int:
        """One task a thread; and in reserve, as many as end within a second."""
        threads = self._roster.threads
        reserve = threads / max(self._typical_seconds, self._meant_seconds, 1)
        return threads and threads + int(reserve) + 1

    def _next_batch(self, next_task: Callable[[bool], Task | None]) -> list[tuple[_Attempt, bytes]]:
        batch: list[tuple[_Attempt, bytes]] = []
        room = min(self._window() - len(self._attempts), _BATCH_TASKS)
        free = self._roster.threads - self._roster.silent_threads - len(self._attempts)
        while len(batch) < room and self._bytes <= self._most_bytes:
            if not (attempt := self._next_retry()):
                if not (task := next_task(len(batch) < free)):
                    break
                attempt, self._meant_seconds = _Attempt(task), task.seconds or self._meant_seconds
            batch.append((attempt, payload := _payload(attempt.task)))
            attempt.bytes = len(payload)
            self._bytes += attempt.bytes
        return batch

    def _next_retry(self) -> _Attempt | None:
        """A task's last try is beside no other suspect, which might be what kills its workers."""
        if not self._again:
            return None
        if self._suspects and any(each.is_last for each in (self._again[0], *self._suspects)):
            return None
        self._suspects.add(attempt := self._again.popleft())
        return attempt

    def _send(self, batch: Sequence[tuple[_Attempt, bytes]], **options: Any) -> None:
        payloads = [payload for _, payload in batch]
        if self._roster.silent and (responsive := self._roster.responsive):
            options |= {"workers": responsive, "allow_other_workers": True}
        with self._roster.connected():
            futures = self._client.map(
                _entry_point(), payloads, driver=installation(), pure=False, **options
            )
        for (attempt, _), future in zip(batch, futures, strict=True):
            attempt.futures.append(future)
            self._attempts[future] = attempt
            future.add_done_callback(self._note_end)
        self.last_movement = time.monotonic()

    def _note_end(self, future: Any) -> None:
        self._events.put(partial(self._finished.append, future))

    def _stand_in_for_silent_workers(self) -> None:
        """One may be frozen, or only busy. Its task goes to another too; the first one counts."""
        roster = self._roster
        if not (keys := {key for worker in roster.silent for key in worker.keys}):
            return
        for future, since in list(self._fetching.items()):  # it holds up a whole batch's fetch
            if future.key not in keys and time.monotonic() - since > _STUCK_FETCH:
                del self._fetching[future]
                self._finished.append(future)
        stuck = [attempt for future, attempt in self._attempts.items() if future.key in keys]
        free = roster.threads - roster.silent_threads - (len(self._attempts) - len(stuck))
        if alone := [attempt for attempt in stuck if len(attempt.futures) == 1][: max(free, 0)]:
            batch = [(attempt, _payload(attempt.task)) for attempt in alone]
            self._send(batch)

    def _fetch_finished(self) -> None:
        """In a thread, since a worker that has vanished holds up a fetch for a minute."""
        now, batch, size = time.monotonic(), [], 0
        if self._fetching_since and now - self._fetching_since < _SLOW_FETCH:
            return
        while self._finished and size < _BATCH_BYTES:
            if attempt := self._attempts.get(future := self._finished.popleft()):
                batch.append(future)
                size += attempt.task.bytes
        if batch:
            self._fetching_since = now
            self._fetching |= dict.fromkeys(batch, now)
            threading.Thread(target=self._fetch, args=[batch], daemon=True).start()

    def _fetch(self, futures: list[Any]) -> None:
        try:
            results = self._client.gather(futures)
        except (Exception, CancelledError) as error:
            if len(futures) > 1:
                for future in sorted(futures, key=lambda future: not future.done()):
                    self._fetch([future])
                return
            results = [error]
        self._events.put(partial(self._take, futures, results))

    def _take(self, futures: list[Any], results: list[Any]) -> None:
        self._fetching_since, self.last_movement = None, time.monotonic()
        for future, result in zip(futures, results, strict=True):
            if not (attempt := self._attempts.get(future)):
                continue
            is_lost = isinstance(result, BaseException)
            self._end(attempt, [future] if is_lost else list(attempt.futures))
            if attempt.futures:
                continue
            if is_lost:
                self._retry(attempt, result)
            else:
                value, seconds = result
                self._typical_seconds += (seconds - self._typical_seconds) / 8
                attempt.task.done(value)

    def _retry(self, attempt: _Attempt, error: BaseException) -> None:
        """Most workers are lost through no fault of their task. Halving finds the part that is."""
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker):
            self._roster.update()  # it raises if the scheduler is lost, or a worker is unfit
        if halves := attempt.task.halves():
            self._again += map(_Attempt, halves)
            return
        was_last = attempt.is_last
        attempt.losses += error.allowed_failures + 1 if isinstance(error, KilledWorker) else 1
        if not was_last:
            self._again.append(attempt)
        elif isinstance(error, KilledWorker):
            cause = "it may crash them, need more memory, or outlast their job or their worker-ttl"
            attempt.task.done(Lost(f"its workers died {attempt.losses} times; {cause}"))
        else:
            attempt.task.done(Lost(f"{type(error).__name__}: {error}"))


def _payload(task: Task) -> bytes:
    return pickle.dumps((task.function, task.arguments))
