"""Keeps as many jobs in a queue as there is work for, going by what the queue says of them."""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from spherehu.errors import InputError, counted
from spherehu.sweep.run.pool import Demand
from spherehu.sweep.run.queues.commands import QueueError
from spherehu.sweep.run.queues.systems import Phase, Queue, Status
from spherehu.sweep.run.queues.waiting import (
    LAST_SUBMISSION,
    PATIENCE,
    UNLISTED,
    pause,
    tail,
    tally,
)

_SPARE = 5.0  # seconds for which a job must be of no use, so that a dip in demand ends none
_SLOW_START = 30.0  # seconds after which a running job without workers is named
_MOST_BARREN = 3  # jobs that may end without a worker while no other has one


class Script(NamedTuple):
    """A job's workers carry its `name`. It has no `log` if the user's directives set one."""

    name: str
    path: Path
    log: Path | None


class Presence(NamedTuple):
    """Of one job's workers at the scheduler."""

    threads: int
    is_busy: bool


class Workers(Protocol):
    """The scheduler's workers, by the name of their job."""

    def present(self) -> Mapping[str, Presence]: ...

    def retire(self, name: str) -> bool:
        """Move their results and close them, if all are idle. Whether all are gone."""

    def forget(self, name: str) -> None:
        """Their job is over, though they have not said so."""


@dataclass(eq=False)
class _Job:
    id: str
    script: Script
    since: float  # when it entered its phase
    status: Status = Status(Phase.QUEUED)  # noqa: RUF009 (a tuple)
    was_listed: bool = False
    has_connected: bool = False
    threads: int = 0
    is_busy: bool = False
    spare_since: float = math.inf


class Fleet:
    """One thread calls `step` again and again. Any other may read `remark`, and `close`.

    `write` makes a new job's script, whose workers have so many `threads` in all.
    """

    def __init__(
        self,
        queue: Queue,
        write: Callable[[], Script],
        workers: Workers,
        *,
        threads: int,
        most_jobs: int,
        log: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._queue, self._write, self._workers = queue, write, workers
        self._threads, self._most_jobs, self._log, self._clock = threads, most_jobs, log, clock
        self._jobs: list[_Job] = []  # replaced, never changed, so that other threads can read it
        self._doubtful: dict[str, Script] = {}  # by path; a submission may fail and yet arrive
        self._submitting, self._is_closed = threading.Lock(), False
        self._was_accepted = self._must_list = False
        self._began = self._polled = self._changed = self._last_job = self._retry_at = clock()
        self._setbacks = self._barren = 0
        self._lost: list[str] = []
        self._refusal = self._silence = self._last_barren = ""

    def step(self, demand: Demand) -> None:
        """Raises `InputError` if no worker will ever come."""
        self._count_workers()
        now = self._clock()
        if now - self._polled >= pause(now - self._began, now - self._changed):
            self._poll()
        if self._barren >= _MOST_BARREN and not self._jobs:
            raise InputError(
                f"{self._barren} jobs ended before any worker connected; {self._last_barren}"
            )
        self._shrink(max(demand))
        self._grow(demand.start)

    def remark(self) -> str:
        """For the progress line."""
        absent, now = [job for job in self._jobs if not job.threads], self._clock()
        queued = [job.status.why for job in absent if job.status.phase is Phase.QUEUED]
        running = [job for job in absent if job.status.phase is Phase.RUNNING]
        late = [job for job in running if now - job.since > _SLOW_START]
        parts = [
            tally(queued, "queued"),
            tally(["" for job in running if job not in late], "starting"),
            tally([f"job {job.id}" for job in late], "running without a connected worker"),
            f"see {late[0].script.log}" if late and late[0].script.log else "",
            tally(self._lost, "lost"),
            self._refusal and f"the queue refuses a job ({self._refusal})",
            self._silence and f"the queue cannot be read ({self._silence})",
        ]
        return "; ".join(filter(None, parts))

    def _count_workers(self) -> None:
        present, now = self._workers.present(), self._clock()
        for job in self._jobs:
            threads, job.is_busy = present.get(job.script.name, Presence(0, False))
            if bool(threads) != bool(job.threads):
                self._changed = job.since = now
            if threads and not job.has_connected:
                job.has_connected, self._setbacks = True, 0
            job.threads = threads
        if present:
            self._barren = 0

    def _poll(self) -> None:
        if not (self._jobs or self._doubtful):
            return
        try:
            listed, self._silence = self._queue.statuses([job.id for job in self._jobs]), ""
        except QueueError as error:  # which says nothing of the jobs
            if self._silence != str(error):
                self._log(f"the queue cannot be read: {error}")
            self._silence = str(error)
            return
        finally:
            self._polled, self._must_list = self._clock(), False
        self._adopt(listed)
        for job in self._jobs:
            is_overdue = job.was_listed or self._clock() - job.since > UNLISTED
            if status := listed.get(job.id):
                job.was_listed = True
                self._update(job, status)
            elif is_overdue:
                self._update(job, Status(Phase.ENDED))

    def _adopt(self, listed: Mapping[str, Status]) -> None:
        for job_id, status in listed.items():
            if script := self._doubtful.pop(status.script, None):
                self._enter(job_id, script)

    def _enter(self, job_id: str, script: Script) -> None:
        self._jobs = [*self._jobs, _Job(job_id, script, self._clock())]
        self._was_accepted, self._refusal, self._changed = True, "", self._clock()
        self._log(
            f"submitted job {job_id}" + (f", with the log {script.log}" if script.log else "")
        )

    def _leave(self, job: _Job) -> None:
        self._jobs = [other for other in self._jobs if other is not job]
        self._changed = self._last_job = self._clock()

    def _update(self, job: _Job, status: Status) -> None:
        if status.phase is not job.status.phase:
            self._changed = job.since = self._clock()
        job.status = status
        if status.phase in (Phase.QUEUED, Phase.RUNNING):
            return
        if status.phase is Phase.STUCK and self._cancel({job.id}):
            return  # it is tried again after the next listing
        ending = f"job {job.id} ended" + (f" ({status.why})" if status.why else "")
        self._log(ending)
        self._leave(job)
        self._lost = [*self._lost, status.why]
        if job.threads:
            self._workers.forget(job.script.name)
        if not job.has_connected and status.why != "PREEMPTED":
            self._barren += 1
            self._last_barren = f"{ending}, and {tail(job.script.log)}"
            self._set_back()

    def _set_back(self) -> None:
        """Wait twice as long each time, so that a fault does not flood the queue."""
        if self._clock() >= self._retry_at:
            self._setbacks += 1
            self._retry_at = self._clock() + 2 ** min(self._setbacks, 6)

    def _shrink(self, keep: int) -> None:
        """A job is spare if it is not working, and those ahead of it cover `keep`."""
        ahead, now = 0, self._clock()
        for job in sorted(self._jobs, key=lambda job: (not job.is_busy, not job.threads)):
            is_spare = ahead >= keep and not job.is_busy
            job.spare_since = min(job.spare_since, now) if is_spare else math.inf
            if not is_spare:
                ahead += job.threads or self._threads
            elif now - job.spare_since >= _SPARE and not self._is_closed:
                self._release(job)

    def _release(self, job: _Job) -> None:
        job.spare_since = math.inf
        if not self._workers.retire(job.script.name):
            return
        try:
            self._queue.cancel([job.id])
        except QueueError as error:
            if not job.threads:  # else it ends with its workers, and may have done so already
                self._log(f"cannot cancel job {job.id}: {error}")
                return
        self._log(f"released job {job.id}")
        self._leave(job)

    def _grow(self, start: int) -> None:
        wanted = min(math.ceil(start / self._threads), self._most_jobs)
        if len(self._jobs) >= wanted:
            self._refusal, self._last_job = "", self._clock()
        while len(self._jobs) < wanted and self._may_submit():
            with self._submitting:
                if not self._is_closed:
                    self._submit()

    def _may_submit(self) -> bool:
        is_in_doubt = self._barren >= _MOST_BARREN  # until a job that is left connects, or ends
        is_barred = self._is_closed or self._must_list or is_in_doubt
        return self._clock() >= self._retry_at and not is_barred

    def _submit(self) -> None:
        script = self._write()
        self._doubtful[str(script.path)] = script
        try:
            job_id = self._queue.submit(script.path, script.log)
        except QueueError as error:
            self._refusal, self._must_list = str(error), True  # the job may yet have arrived
            self._log(text := f"the queue refused a job: {error}")
            has_waited = not self._jobs and self._clock() - self._last_job > PATIENCE
            if has_waited or not self._was_accepted:
                raise InputError(text) from None
            self._set_back()
        else:
            self._enter(job_id, self._doubtful.pop(str(script.path)))

    def close(self) -> None:
        """Cancel every job. Raises `InputError`, with their ids, if some may be left."""
        self._is_closed = True
        known = {job.id for job in self._jobs}
        left = self._cancel(known)
        is_settled = self._submitting.acquire(timeout=LAST_SUBMISSION)
        self._queue.commands.abandon()
        if is_settled or self._submitting.acquire(timeout=1):
            self._submitting.release()
        late = {job.id for job in self._jobs} - known
        if self._doubtful:
            listed = self._alive(()) or {}
            late |= {job_id for job_id in listed if listed[job_id].script in self._doubtful}
        if left := self._cancel(left | late):
            command = f"{self._queue.cancel_command} {' '.join(sorted(left))}"
            self._log(text := f"could not cancel {counted(len(left), 'job')}; run `{command}`")
            raise InputError(text)

    def _cancel(self, ids: set[str]) -> set[str]:
        """Those that may be left. Most queues also complain of a job that has just ended."""
        try:
            if ids:
                self._queue.cancel(sorted(ids))
                self._log(f"cancelled {', '.join(sorted(ids))}")
        except QueueError as error:
            self._log(f"cannot cancel: {error}")
            return ids if (alive := self._alive(ids)) is None else ids & alive.keys()
        return set()

    def _alive(self, ids: Collection[str]) -> dict[str, Status] | None:
        try:
            listed = self._queue.statuses(ids)
        except QueueError:
            return None
        return {k: status for k, status in listed.items() if status.phase is not Phase.ENDED}
