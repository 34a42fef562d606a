"""Computes what the block cache lacks."""

import contextlib
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.fingerprint import installation
from spherehu.sweep.run.agenda import Agenda, Claim
from spherehu.sweep.run.dispatch import Dispatcher, Task, WorkersDied
from spherehu.sweep.run.forecast import Load, all_work
from spherehu.sweep.run.pool import Demand, Pool
from spherehu.sweep.run.progress import Progress
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.tasks import Failure, Order, Outcome, order_for
from spherehu.sweep.run.work import (
    EVERYTHING,
    Assignment,
    Share,
    assignments,
    own_places,
    whole_assignments,
)
from spherehu.sweep.store.last_run import save_record

_CLOUD_WORKER_TIMEOUT = 300.0


class Sampler:
    """Owns this process's cluster, and one agenda for all the sweeps that use it.

    A thread of its own works through the agenda. A sweep's job only waits until its part is done.
    """

    def __init__(self, study: Study, stop: threading.Event, client: Any = None) -> None:
        self._study, self._stop, self._client = study, stop, client
        self._changed = threading.Condition()
        self._agenda: Agenda | None = None
        self._dispatcher: Dispatcher | None = None
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None
        self._expected: list[Sweep] = []
        self._added: set[str] = set()
        self._growing: set[str] = set()  # sweeps that may want the cluster for another round
        self._ran: dict[str, Counter[str]] = defaultdict(Counter)
        self._computed: Counter[str] = Counter()
        self._tracebacks: dict[str, list[str]] = defaultdict(list)
        self._seconds = self._driver_seconds = 0.0
        self.progress = Progress()

    def expect(self, sweeps: Iterable[tuple[Sweep, Load]]) -> None:
        """These sweeps will be computed whole, so their cheap cells need not wait for a job."""
        for sweep, load in sweeps:
            self.progress.expect(load.samples, load.blocks, load.seconds)
            self._expected.append(sweep)
            self._added.add(sweep.name)
            if sweep.goal and load.samples:
                self._growing.add(sweep.name)

    def fill(
        self,
        sweep: Sweep,
        backend: str,
        cores: int,
        log: Callable[[str], None],
        share: Share = EVERYTHING,
        *,
        again: bool = False,
    ) -> dict[str, str]:
        """Compute and cache one share of the missing blocks; give the cause for each failed cell.

        `again` is for blocks that have turned out to be damaged.
        """
        with self._changed:
            agenda = self._agenda = self._agenda or Agenda(self._study.cache)
            while self._expected:
                agenda.add(assignments(self._expected.pop(0)))
            is_new = sweep.name not in self._added
            if not sweep.goal and (is_new or (again and agenda.is_done(sweep))):
                self._add(agenda, list(assignments(sweep, share)))
        try:
            if sweep.goal:
                self._rounds(
                    agenda, sweep, share, partial(self._await, agenda, sweep, backend, cores)
                )
            else:
                self._await(agenda, sweep, backend, cores)
        finally:
            for text in self._tracebacks.pop(sweep.name, ()):
                log(text)
            log(f"computed {self._computed[sweep.name]} samples")
        return self.failures().get(sweep.name, {})

    def _await(self, agenda: Agenda, sweep: Sweep, backend: str, cores: int) -> None:
        with self._changed:
            if not agenda.is_done(sweep) and not self._thread and not self._error:
                self._dispatcher = self._dispatcher or self._new_dispatcher(backend, cores)
                arguments = agenda, self._dispatcher
                self._thread = threading.Thread(target=self._drive, args=arguments, daemon=True)
                self._thread.start()
            self._changed.notify_all()
            self._changed.wait_for(lambda: agenda.is_done(sweep) or self._error)
            if self._error and not agenda.is_done(sweep):
                raise self._error

    def _rounds(self, agenda: Agenda, sweep: Sweep, share: Share, wait: Callable[[], None]) -> None:
        from spherehu.sweep.reduce.rounds import advance

        cache, places = self._study.cache, own_places(sweep, share)
        with self._changed:
            self._growing.add(sweep.name)
        try:
            wait()
            while lacking := advance(sweep, cache, self.failures().get(sweep.name, {}), places):
                with self._changed:
                    self._add(agenda, whole_assignments(sweep, lacking))
                if share == EVERYTHING:  # for `status`; a job with a share knows only its own cells
                    save_record(self._study.folder, sweep)
                wait()
        finally:
            with self._changed:
                self._growing.discard(sweep.name)
                self._changed.notify_all()

    def _add(self, agenda: Agenda, own: list[Assignment]) -> None:
        held, load = self._study.cache.held, Load()
        for work in all_work((r for item in own for r in item.requests(held)), held.copy()):
            load.add(work)
        self.progress.expect(load.samples, load.blocks, load.seconds)
        agenda.add(own)

    def failures(self) -> dict[str, dict[str, str]]:
        """For each sweep the cause, without credentials, for each cell that failed."""
        redact, found = self._study.config.redact, self._agenda.failures if self._agenda else {}
        with self._changed:
            return {k: {cell: redact(v[cell]) for cell in v} for k, v in found.items()}

    def _new_dispatcher(self, backend: str, cores: int) -> Dispatcher:
        study, settings = self._study, self._study.config.cluster

        def start(stack: contextlib.ExitStack) -> Any:
            if self._client is not None:
                return Pool(self._client, is_ours=False)
            from spherehu.sweep.run.clusters.connect import connect

            return connect(
                backend,
                settings,
                cores=cores if self._growing else min(cores, self.progress.left()[1]),
                stop=self._stop,
                logs=study.folder.root / "logs" / "workers",
                locate=study.locate,
                stack=stack,
            )

        # A batch queue may rightly keep its jobs waiting for hours.
        timeout = settings.worker_timeout or (
            None if backend == "jobqueue" else _CLOUD_WORKER_TIMEOUT
        )
        return Dispatcher(start, self._stop, timeout, self._demand)

    def _demand(self) -> Demand:
        seconds, blocks = self.progress.left()
        return Demand(min(math.ceil(seconds / 5), blocks), blocks)

    def _next_task(self, agenda: Agenda) -> Task[list[Claim]] | None:
        orders: dict[Claim, Order] = {}
        while not orders:
            with self._changed:
                claims = agenda.next_task()
                self._changed.notify_all()
            if not claims:
                return None
            for claim in claims:
                try:
                    orders[claim] = order_for(claim.work, claim.inputs)
                except ValueError as error:  # an input file has changed, or is gone
                    self._take(agenda, claim, Outcome(failure=Failure(str(error))))
        return Task(list(orders), (installation(), list(orders.values())))

    def _drive(self, agenda: Agenda, dispatcher: Dispatcher) -> None:
        first_result, next_task = None, partial(self._next_task, agenda)
        try:
            while True:
                for claims, outcomes in dispatcher.map(next_task, self.progress.show):
                    if isinstance(outcomes, WorkersDied):
                        outcomes = [Outcome(failure=Failure(str(outcomes)))] * len(claims)
                    for claim, outcome in zip(claims, outcomes, strict=True):
                        self._take(agenda, claim, outcome)
                    first_result = first_result or time.process_time()
                # The whole process counts, since a local scheduler lives in it too.
                self._driver_seconds += time.process_time() - (first_result or time.process_time())
                first_result = None
                with self._changed:
                    self._changed.wait_for(lambda: not (self._growing and agenda.is_done()))
                    if not agenda.is_done():  # another round
                        continue
                self.progress.finish()
                dispatcher.close()  # fits and the report need no workers
                with self._changed:
                    if agenda.is_done():  # unless a job has found a damaged block meanwhile
                        self._thread = None
                        return
        except Exception as error:
            with self._changed:
                self._error, self._thread = error, None
                self._changed.notify_all()

    def _take(self, agenda: Agenda, claim: Claim, outcome: Outcome) -> None:
        work, failure = claim.work, outcome.failure
        sweep, is_done = work.request.sweep, not outcome.paused and not outcome.failure
        for block, data in outcome.blocks.items():
            self._study.cache.write(block, data)
        with self._changed:
            if failure:
                if not agenda.has_failed(work.request):
                    cell = sweep.describe(work.request.cell)
                    self._tracebacks[sweep.name].append(
                        f"{cell}: {failure.traceback or failure.cause}"
                    )
                agenda.fail(work, failure.cause, failure.configurations)
            agenda.pace.learn(work, outcome)
            agenda.release(claim, is_finished=not outcome.paused)
            self._ran[sweep.name].update(outcome.ran)
            self._computed[sweep.name] += work.values.samples if is_done else 0
            self._seconds += outcome.seconds
            self._changed.notify_all()
        self.progress.advance(work, outcome)

    def close(self) -> dict[str, Any]:
        """Stop the cluster, and tell what was done on it."""
        if not (dispatcher := self._dispatcher):
            return {}
        dispatcher.stop()
        with self._changed:
            self._growing.clear()
            self._changed.notify_all()
        if thread := self._thread:
            thread.join()
        dispatcher.close()
        self._dispatcher = None
        return {
            "computed": self._computed,
            "ran": self._ran,
            "failures": self.failures(),
            "seconds": self._seconds,
            "driver_seconds": self._driver_seconds,
            "workers": dispatcher.most_threads,
        }
