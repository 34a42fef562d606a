"""Computes what the block cache lacks."""

import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from spherehu.errors import InputError
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.agenda import Agenda, Claim
from spherehu.sweep.run.cores import Threads
from spherehu.sweep.run.crew import Crew
from spherehu.sweep.run.dispatch import Lost, Task
from spherehu.sweep.run.forecast import Load, all_work
from spherehu.sweep.run.pool import Demand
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
from spherehu.sweep.run.worker import run_orders
from spherehu.sweep.store.last_run import save_record

_WORK_A_WORKER = 5  # seconds of work left for which one more worker is worth its start-up
_SHORTEST_TURN = 5.0  # seconds that a stage runs before it may pause
_BETWEEN_ROUNDS = 60.0  # seconds for which idle workers are kept for a goal's next round


class Sampler:
    """One agenda for all the sweeps of this process.

    The crew's thread works through the agenda. A sweep's job only waits until its part is done.
    """

    def __init__(self, study: Study, stop: threading.Event, client: Any = None) -> None:
        self._study, self.progress = study, Progress()
        self.crew = Crew(study, self, self.progress, stop, client)
        self._changed = self.crew.changed
        self._agenda: Agenda | None = None
        self._expected: list[tuple[Sweep, Load]] = []
        self._added: set[str] = set()
        self._growing: set[str] = set()  # sweeps that may want the cluster for another round
        self._ran: dict[str, Counter[str]] = defaultdict(Counter)
        self._computed: Counter[str] = Counter()
        self._tracebacks: dict[str, list[str]] = defaultdict(list)
        self._seconds = 0.0
        self._began = self._ended = 0.0
        self._peak = 0, 0.0  # the most tasks that were left of late, and when

    def expect(self, sweeps: Iterable[tuple[Sweep, Load]]) -> None:
        """These sweeps will be computed whole, so their cheap cells need not wait for a job."""
        for sweep, load in sweeps:
            self.progress.expect(load.samples, load.blocks, load.seconds)
            self._expected.append((sweep, load))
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
                expected, load = self._expected.pop(0)
                agenda.pace.expect(expected, load.seconds)
                agenda.add(assignments(expected))
            is_new = sweep.name not in self._added
            if not sweep.goal and (is_new or (again and agenda.is_done(sweep))):
                self._add(agenda, sweep, list(assignments(sweep, share)))
        wait = partial(self.crew.work_until, partial(agenda.is_done, sweep), backend, cores)
        try:
            if sweep.goal:
                self._rounds(agenda, sweep, share, wait)
            else:
                wait()
            if self._began and not self.demand().keep:
                self.progress.finish()
        finally:
            for text in self._tracebacks.pop(sweep.name, ()):
                log(text)
            log(f"computed {self._computed[sweep.name]} samples")
        return self.failures().get(sweep.name, {})

    def _rounds(self, agenda: Agenda, sweep: Sweep, share: Share, wait: Callable[[], None]) -> None:
        from spherehu.sweep.reduce.rounds import advance

        cache, places = self._study.cache, own_places(sweep, share)
        with self._changed:
            self._growing.add(sweep.name)
        try:
            wait()
            while lacking := advance(sweep, cache, self.failures().get(sweep.name, {}), places):
                with self._changed:
                    self._add(agenda, sweep, whole_assignments(sweep, lacking))
                if share == EVERYTHING:  # for `status`; a job with a share knows only its own cells
                    save_record(self._study.folder, sweep)
                wait()
        finally:
            with self._changed:
                self._growing.discard(sweep.name)

    def _add(self, agenda: Agenda, sweep: Sweep, own: list[Assignment]) -> None:
        held, load = self._study.cache.held, Load()
        for work in all_work((r for item in own for r in item.requests(held)), held.copy()):
            load.add(work)
        self.progress.expect(load.samples, load.blocks, load.seconds)
        agenda.pace.expect(sweep, load.seconds)
        agenda.add(own)

    def failures(self) -> dict[str, dict[str, str]]:
        """For each sweep the cause, without credentials, for each cell that failed."""
        redact, found = self._study.config.redact, self._agenda.failures if self._agenda else {}
        with self._changed:
            return {k: {cell: redact(v[cell]) for cell in v} for k, v in found.items()}

    def has_work(self) -> bool:
        with self._changed:
            has_any = self._agenda is not None and self._agenda.has_work()
            self._changed.notify_all()
        return has_any

    def may_grow(self) -> bool:
        return bool(self._growing)

    def cores_left(self, cores: int) -> float:
        samples, left = self.progress.samples
        each = cores // max(samples, 1)
        return max(cores - each * left, 1) if each > 1 and left else math.inf

    def demand(self) -> Demand:
        with self._changed:
            start = tasks = 0
            if self._agenda and not self._agenda.is_done():
                seconds, blocks = self.progress.left()
                start = math.ceil(max(seconds, self._agenda.pace.seconds_left) / _WORK_A_WORKER)
                tasks = self._agenda.most_tasks() or blocks
            if tasks >= self._peak[0] or time.monotonic() > self._peak[1] + _BETWEEN_ROUNDS:
                self._peak = tasks, time.monotonic()
            return Demand(min(start, tasks), max(self._peak[0], 1) if self._growing else tasks)

    def next_task(self, threads: int) -> Task | None:
        orders: list[tuple[Claim, Order]] = []
        while (agenda := self._agenda) and not orders:
            with self._changed:
                agenda.pace.aim(threads)
                claims = agenda.next_task(is_direct=self.crew.reaches_home)
                self._changed.notify_all()
            if not claims:
                return None
            for claim in claims:
                try:
                    wanted, samples = claim.work.request.sweep.workers, self.progress.samples[0]
                    share = Threads(self.crew.cores, max(samples, 1), wanted)
                    orders.append((claim, order_for(claim.work, claim.inputs, share)))
                except InputError as error:  # an input file has changed, or is gone
                    self._take(agenda, claim, Outcome(failure=Failure(str(error))))
        self._began = self._began or time.monotonic()
        return self._task(agenda, orders) if agenda else None

    def _task(self, agenda: Agenda, orders: list[tuple[Claim, Order]]) -> Task:
        claims, probe = [claim for claim, _ in orders], self.crew.probe
        turn = max(2 * agenda.pace.target, _SHORTEST_TURN)  # so that only a poor guess is cut short

        def done(result: tuple[list[Outcome], bool] | Lost) -> None:
            if isinstance(result, Lost):
                outcomes = [Outcome(failure=Failure(result.cause))] * len(claims)
            else:
                outcomes, has_reached = result
                self.crew.learn(has_reached)
            for claim, outcome in zip(claims, outcomes, strict=True):
                self._take(agenda, claim, outcome)

        def halves() -> list[Task]:
            middle = len(orders) // 2
            return [
                self._task(agenda, half) for half in (orders[:middle], orders[middle:]) if middle
            ]

        # Without a probe, the cache's place and credentials are not to leave this process.
        arguments = [order for _, order in orders], turn, probe, probe and self._study.cache.files
        size = 0 if self.crew.reaches_home else sum(claim.work.bytes for claim in claims)
        return Task(run_orders, arguments, done, halves, size, agenda.pace.target)

    def _take(self, agenda: Agenda, claim: Claim, outcome: Outcome) -> None:
        work, failure = claim.work, outcome.failure
        sweep, is_done = work.request.sweep, not outcome.paused and not outcome.failure
        for block, size in outcome.written.items():
            self._study.cache.enter(block, size)
        for block, data in outcome.blocks.items():
            self._study.cache.write(block, data)
        self.progress.advance(work, outcome)
        with self._changed:
            if failure:
                if not agenda.has_failed(work.request):
                    cell = sweep.describe(work.request.cell)
                    self._tracebacks[sweep.name].append(
                        f"{cell}: {failure.traceback or failure.cause}"
                    )
                agenda.fail(work, failure.cause, failure.configurations)
            agenda.unread.update(claim.inputs if outcome.lacks_inputs else ())
            agenda.pace.learn(work, outcome)
            agenda.release(claim, is_finished=not outcome.paused)
            self._ran[sweep.name].update(outcome.ran)
            self._computed[sweep.name] += work.values.samples if is_done else 0
            self._seconds += outcome.seconds
            self._ended = time.monotonic()
            if agenda.is_done(sweep):
                self._changed.notify_all()

    def close(self) -> dict[str, Any]:
        """Stop the cluster, and tell what was done on it."""
        self.crew.dismiss()
        if not (self._ended or self.crew.most_threads or self.crew.errors):
            return {}
        return {
            "computed": self._computed,
            "ran": self._ran,
            "failures": self.failures(),
            "errors": self.crew.errors,
            "seconds": self._seconds + self.crew.errand_seconds,
            "sampling_seconds": self._ended - (self._began or self._ended),
            "driver_seconds": self.crew.driver_seconds,
            "workers": self.crew.most_threads,
        }
