"""Snakemake's SLURM executor, with our own watch over the jobs that it submits.

The plugin waits for ever on a job that is pre-empted or that squeue has forgotten, tells nothing of
the queue, and can miss jobs when it cancels. It still builds and submits every job.
"""

import asyncio
import contextlib
import re
import shlex
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import snakemake_executor_plugin_slurm as plugin
from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from spherehu.sweep.run.queues.bulletin import Bulletin
from spherehu.sweep.run.queues.commands import QueueError
from spherehu.sweep.run.queues.systems import Phase, Slurm, Status
from spherehu.sweep.run.queues.waiting import (
    LAST_SUBMISSION,
    PATIENCE,
    UNLISTED,
    pause,
    tail,
    tally,
)

# Remarks on what the bulletin tells, or on a problem that is solved here.
_CHATTER = re.compile(r"Job \S+ has been submitted|Trying to restart|MinJobAge |Cleaning up SLURM")


class _Refusal(NamedTuple):
    job: Any
    message: str


class _Watched(NamedTuple):
    """`status` is None until the job has been listed."""

    submitted: float
    status: Status | None = None


def executor_for(bulletin: Bulletin) -> type["Executor"]:
    """Snakemake wants a class, and gives it no arguments of ours."""
    return type("Executor", (Executor,), {"bulletin": bulletin})


class Executor(plugin.Executor):
    bulletin: Bulletin

    def __init__(self, workflow: Any, logger: Any) -> None:
        # First, since the base class starts the thread that checks on jobs.
        self._queues: dict[str, Slurm] = {}  # by cluster
        self._watched: dict[Any, _Watched] = {}  # by job
        self._refused: deque[_Refusal] = deque()
        self._accepted: set[str] = set()  # the rules of which the queue has taken a job
        self._submissions = threading.Condition()
        self._submitting, self._is_cancelled, self._silence = 0, False, ""
        self._began = self._polled = self._changed = self._last_job = time.monotonic()
        logger.addFilter(lambda record: not _CHATTER.match(str(record.msg)))
        super().__init__(workflow, logger)
        self.bulletin.open(self._remark)

    def _queue(self, job: Any) -> Slurm:
        named = (job.resources.get(key) for key in ("cluster", "clusters", "slurm_cluster"))
        cluster = str(next(filter(None, named), ""))
        return self._queues.setdefault(cluster, Slurm(cluster))

    def _receipt(self, job: Any) -> Path:
        """A job that succeeds leaves this file, so the queue need not be asked, nor remember."""
        return Path(self.tmpdir) / f"{job.jobid}.{job.attempt}.done"

    def get_job_exec_suffix(self, job: Any) -> str:
        return f"touch {shlex.quote(str(self._receipt(job)))}"

    def get_account_arg(self, job: Any) -> Iterator[str]:
        """Without an account, SLURM takes the user's default. The plugin would guess, and warn."""
        return super().get_account_arg(job) if job.resources.get("slurm_account") else iter([""])

    def run_jobs(self, jobs: list[Any]) -> None:
        _ = self.tmpdir  # made on first use, which two submitting threads would both think theirs
        super().run_jobs(jobs)

    def run_job(self, job: Any) -> None:
        with self._submissions:
            if self._is_cancelled:
                return
            self._queue(job)
            self._submitting += 1
        try:
            super().run_job(job)
            if self._is_cancelled:
                self._cancel_all()
        finally:
            with self._submissions:
                self._submitting -= 1
                self._submissions.notify_all()

    def report_job_submission(self, job_info: SubmittedJobInfo, register_job: bool = True) -> None:
        job, self._changed = job_info.job, time.monotonic()
        self._queue(job)
        self._watched[job] = _Watched(self._changed)
        self._accepted.add(job.name)
        what = f"job {job_info.external_jobid} for {_title(job)}"
        self.bulletin.log(f"submitted {what}, with the log {_log_of(job_info)}")
        super().report_job_submission(job_info, register_job)

    def report_job_error(self, job_info: SubmittedJobInfo, msg: Any = None, **more: Any) -> None:
        """The plugin calls this for a job that it could not submit. That is not the job's fault."""
        message = str(QueueError(str(msg).partition("sbatch call:")[0]))
        self.bulletin.log(f"the queue refused {_title(job_info.job)}: {message}")
        self._refused.append(_Refusal(job_info.job, message))

    async def check_active_jobs(
        self, active_jobs: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        now, listed = time.monotonic(), {}
        is_due = now - self._polled >= pause(now - self._began, now - self._changed)
        if is_due and (active_jobs or self._refused):
            listed, self._polled = self._listings(), time.monotonic()
        for info in active_jobs:
            if self._goes_on(info, listed.get(self._queue(info.job))):
                yield info
        if active_jobs:
            self._last_job = time.monotonic()
        if is_due and self._refused and not self._is_cancelled:
            self._try_again(is_alone=not (active_jobs or self._watched or self._submitting))

    def _listings(self) -> dict[Slurm, dict[str, Status]]:
        """Of the queues that answer. One that does not says nothing of its jobs."""
        listed, silence = {}, ""
        for queue in list(self._queues.values()):
            try:
                listed[queue] = queue.statuses(())
            except QueueError as error:
                silence = str(error)
        self._silence = silence
        return listed

    def _goes_on(self, info: SubmittedJobInfo, listed: dict[str, Status] | None) -> bool:
        """Return whether the job goes on, and else tell Snakemake how it ended.

        Without a new listing, only its receipt is looked for.
        """
        job, before = info.job, self._watched[info.job]
        if self._receipt(job).exists():
            status: Status | None = Status(Phase.ENDED, "COMPLETED")
        elif listed is None:
            return True
        else:
            status = listed.get(str(info.external_jobid))
        if not status:
            if not before.status and time.monotonic() - before.submitted < UNLISTED:
                return True
            status = Status(Phase.ENDED, "no longer in the queue")
        if not before.status or status.phase is not before.status.phase:
            self._changed = time.monotonic()
        if status.phase is not Phase.ENDED:
            self._watched[job] = before._replace(status=status)
            return True
        del self._watched[job]
        log = _log_of(info)
        ending = f"job {info.external_jobid} for {_title(job)} ended ({status.why})"
        self.bulletin.log(ending)
        if status.why == "COMPLETED":
            if not self.workflow.executor_settings.keep_successful_logs:
                with contextlib.suppress(OSError):
                    log.unlink()
            self.report_job_success(info)
        elif not self._is_cancelled:
            if job.attempt <= job.restart_times:
                self.bulletin.say(f"note: {ending}, and is submitted again")
            else:
                self.bulletin.fail(f"{ending} on its last attempt; {tail(log)}")
            self.workflow.scheduler.error_callback(job)
        return False

    def _try_again(self, is_alone: bool) -> None:
        """A refusal may pass while we have other jobs, or if there is cause to blame the queue."""
        job, message = self._refused[0]
        is_queue_at_fault = job.name in self._accepted or (self._accepted and self._silence)
        if is_alone and not (is_queue_at_fault and time.monotonic() - self._last_job < PATIENCE):
            self._is_cancelled = True
            self.bulletin.fail(text := f"the queue refused {_title(job)}: {message}")
            self.workflow.scheduler.executor_error_callback(WorkflowError(text))
            return
        for _ in range(len(self._refused)):
            job = self._refused.popleft().job
            self.run_job(job)
            if job not in self._watched:  # the others would meet the same
                break

    async def sleep(self) -> None:
        """Wait only briefly, since `check_active_jobs` decides when the queue is asked."""
        await asyncio.sleep(0.5)

    def _remark(self) -> str:
        statuses = [each.status or Status(Phase.QUEUED) for each in list(self._watched.values())]
        refused = [refusal.message for refusal in list(self._refused)]
        parts = [
            tally(("" for status in statuses if status.phase is Phase.RUNNING), "running"),
            tally((status.why for status in statuses if status.phase is Phase.QUEUED), "queued"),
            tally([""] * self._submitting, "being submitted"),
            tally(refused, "refused for now"),
            self._silence and f"the queue cannot be read ({self._silence})",
        ]
        return "; ".join(filter(None, parts))

    def cancel_jobs(self, active_jobs: list[SubmittedJobInfo]) -> None:
        """By the run's name: the list lacks the jobs that are being checked or submitted."""
        with self._submissions:
            self._is_cancelled, is_submitting = True, bool(self._submitting)
        self._cancel_all()
        if is_submitting:
            with self._submissions:
                self._submissions.wait_for(lambda: not self._submitting, LAST_SUBMISSION)
            self._cancel_all()

    def _cancel_all(self) -> None:
        for queue in list(self._queues.values()):
            queue.commands.abandon()
            try:
                queue.cancel_named(self.run_uuid)
            except QueueError as error:
                command = f"scancel --name={self.run_uuid}"
                self.bulletin.say(f"warning: jobs may be left ({error}); run `{command}`")

    def shutdown(self) -> None:
        self.bulletin.close()
        if not self.workflow.remote_execution_settings.immediate_submit and (
            self._refused or self._watched
        ):
            self._cancel_all()  # a submission may fail and yet arrive
        super().shutdown()


def _log_of(info: SubmittedJobInfo) -> Path:
    return (info.aux or {})["slurm_logfile"]


def _title(job: Any) -> str:
    wildcards = {} if job.is_group() else job.wildcards_dict
    parts = [job.name, wildcards.get("sweep"), wildcards.get("scatteritem")]
    return " ".join(filter(None, parts))
