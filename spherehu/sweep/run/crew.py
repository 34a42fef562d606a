"""This process's cluster, and the thread that feeds it with samples and with errands."""

import contextlib
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from spherehu.sweep.run.access import new_probe
from spherehu.sweep.run.clusters.exposure import is_private
from spherehu.sweep.run.dispatch import Dispatcher, Interrupted, Lost, Task
from spherehu.sweep.run.errands import Errand, Workers
from spherehu.sweep.run.pool import Demand, Pool
from spherehu.sweep.run.progress import Progress
from spherehu.sweep.run.roster import Roster
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.tasks import Delivery
from spherehu.sweep.run.worker import run_errand
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location

_CLOUD_WORKER_TIMEOUT = 300.0
_THROUGH_THE_DRIVER = ", so the driver writes the blocks, and collects, fits and draws"
_LINGER = 30.0  # seconds that an idle cluster waits for errands that are due
# Seconds without any task ending, after which the driver does an errand itself. An ordinary task is
# over by then, even on a machine that takes four times as long as the costs foretell.
_OVERDUE = 10.0
# Seconds between two looks around: while new workers are checked, and else, unless there is news.
_GLANCE, _NAP = 0.03, 0.3


class Feed(Protocol):
    """The sampling. Its methods take the crew's lock themselves."""

    def has_work(self) -> bool: ...

    def may_grow(self) -> bool: ...

    def next_task(self, threads: int) -> Task | None: ...

    def cores_left(self, cores: int) -> float:
        """Of a machine's, beside samples that have several threads."""

    def demand(self) -> Demand:
        """It is over when no worker is to be kept."""


class Crew:
    """`changed` guards all that the thread and the jobs share.

    `client` is the user's, and takes the place of any backend's cluster.
    """

    def __init__(
        self, study: Study, feed: Feed, progress: Progress, stop: threading.Event, client: Any
    ) -> None:
        self._study, self._feed, self._progress = study, feed, progress
        self._stop, self._client = stop, client
        self.changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._dispatcher: Dispatcher | None = None
        self._error: Exception | None = None
        self._is_dismissed = self._has_started = False
        self._engaged = 0  # workers that are worth starting for errands
        self._last_errand = 0.0
        self._waiting: deque[Errand] = deque()
        self._sent: set[Errand] = set()
        self._offered: deque[Errand] = deque()  # for threads that would be idle
        self._early: list[Errand] = []  # those of them that were sent, and are not yet claimed
        self._reached: Counter[bool] = Counter()
        self.probe: Location | None = None
        self.hands_wanted = 0  # for errands that are yet to come
        self.threads = self.most_threads = 0
        self.cores = 1  # that the run may use on any of its machines
        self.errand_seconds = self.driver_seconds = 0.0
        self.errors: list[str] = []

    def work_until(self, is_done: Callable[[], bool], backend: str, cores: int) -> None:
        """Start the cluster if need be, and wait. It raises what the thread has met."""
        with self.changed:
            while not is_done():
                if self._error:
                    raise self._error
                if not self._thread:
                    self._start(backend, cores)
                self.wake()
                self.changed.wait_for(lambda: is_done() or not self._thread)

    def wake(self) -> None:
        """There is news for the thread."""
        if dispatcher := self._dispatcher:
            dispatcher.wake()

    def engage(self, backend: str, cores: int, workers: int) -> None:
        """Start the cluster for errands alone, unless it has run already. None waits for it."""
        with self.changed:
            if not self._has_started:
                self._engaged = workers
                self._start(backend, cores)

    def _start(self, backend: str, cores: int) -> None:
        self._is_dismissed, self._has_started = False, True
        self._thread = threading.Thread(target=self._run, args=[backend, cores], daemon=True)
        self._thread.start()

    def dismiss(self) -> None:
        """Close the cluster. A first Ctrl-C meanwhile stops the run, but not the closing."""
        with self.changed:
            self._is_dismissed, is_stopped = True, self._stop.is_set()
            self.wake()
            while self._thread:
                try:
                    self.changed.wait()
                except KeyboardInterrupt:
                    if is_stopped:
                        raise
                    is_stopped = True
                    self._stop.set()

    @property
    def reaches_home(self) -> bool:
        """Whether most workers do, as far as is known."""
        return self.probe is not None and self._reached[True] >= self._reached[False]

    def learn(self, has_reached: bool) -> None:
        self._reached[has_reached] += 1
        if self.probe and not self.reaches_home:
            self.note(f"the workers do not reach {self._study.folder.home}{_THROUGH_THE_DRIVER}")

    def note(self, text: str) -> None:
        self._progress.say(f"note: {self._study.config.redact(text)}")

    def _warn(self, text: str) -> None:
        self._progress.say(f"warning: {text}")

    def hands(self, check: Callable[[], None]) -> Hands:
        """The workers, if any are there or on their way that can work on what is at home."""
        is_staffed = self._dispatcher and self.reaches_home
        is_starting = self._thread and self._engaged and not self._dispatcher
        return (
            Workers(self, check)
            if self.hands_wanted and (is_staffed or is_starting)
            else Hands(check)
        )

    def send(self, errand: Errand) -> None:
        with self.changed:
            self._last_errand = time.monotonic()
            if self._dispatcher and self.threads and self.reaches_home:
                self._waiting.append(errand)
                self._dispatcher.wake()
            else:
                errand.ended.set()

    def offer(self, errand: Errand) -> None:
        with self.changed:
            self.claim(errand)  # what it reads has been written anew
            self._offered.append(errand)
            self.wake()

    def claim(self, errand: Errand) -> Errand | None:
        with self.changed:
            self._offered = deque(each for each in self._offered if not each.is_like(errand))
            if early := next(filter(errand.is_like, self._early), None):
                self._early.remove(early)
            return early

    def take_back(self, errand: Errand, *, if_overdue: bool) -> bool:
        with self.changed:
            if not self._dispatcher or errand not in self._waiting:
                return False
            if if_overdue and time.monotonic() - self._dispatcher.last_movement < _OVERDUE:
                return False
            self._waiting.remove(errand)
            return True

    def _run(self, backend: str, cores: int) -> None:
        error, stack = None, contextlib.ExitStack()
        try:
            self._drive(backend, cores, stack)
        except Exception as met:
            error = Interrupted() if self._stop.is_set() else met
            if not (isinstance(error, Interrupted) or self._feed.demand().keep):
                self.note(f"the driver goes on without workers: {error}")
        with self.changed:
            self._dispatcher, self.threads = None, 0
            for errand in [*self._waiting, *self._sent]:
                errand.ended.set()
            self._waiting.clear()
            self._sent.clear()
        try:
            stack.close()
        except Exception as met:
            self.errors.append(self._study.config.redact(str(met)))
        with self.changed:
            self._error, self._thread = error, None
            self.changed.notify_all()

    def _drive(self, backend: str, cores: int, stack: contextlib.ExitStack) -> None:
        self._check_stop()
        if not (self._engaged or self._feed.has_work()):
            return
        pool = self._connect(backend, cores, stack)
        self._check_stop()
        settings = self._study.config.cluster
        # A batch queue may rightly keep its jobs waiting for hours.
        patience = None if backend == "jobqueue" else _CLOUD_WORKER_TIMEOUT
        roster = Roster(
            pool, settings.connect_timeout, settings.worker_timeout or patience, self._warn
        )
        self._leave_probe(pool, stack)
        dispatcher = self._dispatcher = Dispatcher(pool.client, roster)
        stack.callback(dispatcher.close)
        is_local = backend == "local" and self._client is None  # it may have few workers
        surveyed = tended = 0.0
        remark, counted_to = "", time.process_time()
        while not self._is_over(dispatcher):
            self._check_stop()
            if time.monotonic() - surveyed > (_GLANCE if roster.is_checking else 1):
                roster.update()
                self.threads, surveyed = roster.threads, time.monotonic()
                self.cores = cores if is_local else roster.threads_a_machine
                self.most_threads = max(self.most_threads, self.threads)
                if self._sent and not roster.responsive:
                    dispatcher.give_up_urgent()
            if time.monotonic() - tended > 1:
                remarks = [pool.tend(self._demand(roster)), *roster.remarks()]
                remark, tended = "; ".join(filter(None, remarks)), time.monotonic()
            self._progress.show(self.threads, remark)
            dispatcher.turn(self._next_task, _GLANCE if roster.is_checking else _NAP)
            # The whole process counts, since a local scheduler lives in it too.
            before, counted_to = counted_to, time.process_time()
            self.driver_seconds += counted_to - before if self._reached else 0

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise Interrupted

    def _is_over(self, dispatcher: Dispatcher) -> bool:
        if self._is_dismissed:
            if self._feed.has_work():
                raise Interrupted
            return True
        if self._feed.demand().keep or self._waiting or not dispatcher.is_idle:
            return False
        has_lingered = time.monotonic() - max(dispatcher.last_movement, self._last_errand) > _LINGER
        return has_lingered or not (self.hands_wanted and self.reaches_home)

    def _demand(self, roster: Roster) -> Demand:
        """Silent workers count for nothing."""
        start, keep = self._feed.demand()
        errands = len(self._waiting) + len(self._sent)
        keep = max(keep + errands, self.hands_wanted * self.reaches_home)
        start = max(start, min(self._engaged, self.hands_wanted))
        return Demand(start + roster.silent_threads, keep + roster.silent_threads)

    def _connect(self, backend: str, cores: int, stack: contextlib.ExitStack) -> Pool:
        if self._client is not None:
            return Pool(self._client, is_ours=False)
        from spherehu.sweep.run.clusters.connect import connect

        wanted = max(self._feed.demand().keep, self.hands_wanted)
        return connect(
            backend,
            self._study.config.cluster,
            cores=cores if self._engaged or self._feed.may_grow() else min(cores, wanted),
            logs=self._study.folder.root / "logs" / "workers",
            locate=self._study.locate,
            stop=self._stop,
            stack=stack,
        )

    def _leave_probe(self, pool: Pool, stack: contextlib.ExitStack) -> None:
        config = self._study.config
        self.probe = None
        if config.storage and not config.storage.direct:
            return
        if config.has_storage_secrets and not is_private(
            pool.client, config.cluster.connect_timeout
        ):
            self.note(f"the storage's credentials are not sent without TLS{_THROUGH_THE_DRIVER}")
            return
        self.probe = stack.enter_context(new_probe(self._study.folder.home))

    def _next_task(self, is_thread_free: bool) -> Task | None:
        """An errand goes first, but only to a free thread, lest it queue behind a long sample."""
        with self.changed:
            has_room = is_thread_free and len(self._sent) < self._feed.cores_left(self.cores)
            if self._waiting:
                return self._task_of(self._waiting.popleft()) if has_room else None
        if task := self._feed.next_task(self.threads):
            return task
        with self.changed:
            # One thread is left to the errands that the rest of the run waits for.
            is_spare = len(self._sent.intersection(self._early)) < self.threads - 1
            if self._offered and has_room and is_spare and self.reaches_home:
                self._early.append(errand := self._offered.popleft())
                return self._task_of(errand)
        return None

    def _task_of(self, errand: Errand) -> Task:
        self._sent.add(errand)
        arguments = self.probe, errand.function, errand.arguments
        return Task(run_errand, arguments, partial(self._deliver, errand), is_urgent=True)

    def _deliver(self, errand: Errand, result: Delivery | Lost) -> None:
        if isinstance(result, Lost):
            result = Delivery(None, is_done=False, trouble=result.cause)
        else:
            self.learn(result.is_done or bool(result.trouble))
        self.errand_seconds += result.seconds
        with self.changed:
            self._sent.discard(errand)
        errand.delivery = result
        errand.ended.set()
