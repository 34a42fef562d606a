"""One line on standard error: how much is done, and how long the rest will take."""

import math
import sys
import threading
import time
from collections import defaultdict

from spherehu.errors import counted
from spherehu.sweep.run.tasks import Outcome
from spherehu.sweep.run.work import Work, block_size, most_tasks

# Cheap cells come first, and their pace says little about the dear ones. So the estimate counts
# as if it had been confirmed on this share of the work.
_TRUST = 0.05
_SLACK = 1.25  # the most wall time that is expected for a second of each worker's


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(200), duration(8000)
    ('42 s', '3 min 20 s', '2 h 13 min')
    """
    minutes, rest = divmod(math.ceil(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def write_line(text: str, end: str = "") -> None:
    """On a terminal it replaces the progress line, and without an `end` is replaced in turn."""
    sys.stderr.write(f"\r\x1b[K{text}{end}" if sys.stderr.isatty() else f"{text}\n")
    sys.stderr.flush()


class Progress:
    """Counts work by its estimated cost, and corrects the estimate by the pace so far."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._samples = self._blocks = self._done = 0
        self._cost = self._cost_done = self._worked = 0.0
        self._counted_early: dict[str, float] = defaultdict(float)  # for work that paused, by key
        self._shown = time.monotonic()
        self._said: set[str] = set()
        self._is_finished = True
        self._first: tuple[float, float] | None = None

    def expect(self, samples: int, blocks: int, seconds: float) -> None:
        with self._lock:
            self._is_finished &= not samples
            self._samples += samples
            self._blocks += blocks
            self._cost += seconds

    @property
    def samples(self) -> tuple[int, int]:
        """How many this process has to compute in all, and how many of them are left."""
        return self._samples, max(self._samples - self._done, 0)

    def left(self) -> tuple[float, int]:
        """Seconds on one core, and blocks, that are still to be computed; never quite none."""
        trust = 1 + _TRUST * self._cost
        pace = (self._worked + trust) / (self._cost_done + trust)
        return max((self._cost - self._cost_done) * pace, 1e-3), max(self._blocks, 1)

    def advance(self, work: Work, outcome: Outcome) -> None:
        values, cost = work.values, work.cost
        with self._lock:
            early = min(self._counted_early.pop(values.key, 0.0), cost)
            if outcome.paused and not work.request.series.recipe.is_cost_known:
                gained = sum(stage.cost * outcome.ran[stage.name] for stage in work.stages)
            elif outcome.paused:  # its estimate is taken to be right
                gained = min(outcome.seconds, cost - early)
                self._counted_early[values.key] = early + gained
            else:
                gained = cost - early
                self._done += 0 if outcome.failure else values.samples
                is_last = values.stop == work.request.series.samples
                if not work.request.series.recipe.is_cost_known:
                    self._blocks -= most_tasks(work)
                else:
                    size = block_size(work.request)
                    ended = -(-values.stop // size) if is_last else values.stop // size
                    self._blocks -= ended - values.start // size
            self._cost_done += gained
            self._worked += outcome.seconds
            # The pace is taken from the first result on, which leaves out starting and compiling.
            self._first = self._first or (time.monotonic(), self._cost_done)

    def finish(self) -> None:
        if not self._is_finished:
            write_line(self._count(), "\n")
        self._is_finished = True

    def say(self, text: str) -> None:
        """On a line of its own, and once."""
        if text not in self._said:
            self._said.add(text)
            write_line(text, "\n")

    def _count(self) -> str:
        return f"{self._done:,} of {counted(max(self._samples, self._done), 'sample')} computed"

    def show(self, threads: int, waiting: str) -> None:
        """`waiting` says what the cluster waits for. After sampling there is no other news."""
        now = time.monotonic()
        is_due = now - self._shown >= (0.3 if sys.stderr.isatty() else 5)
        if not is_due or (self._is_finished and threads and not waiting):
            return
        self._shown, remark = now, ""
        if not threads:
            remark = ", waiting for workers"
        elif self._is_finished:
            remark = ""
        elif not self._first:
            remark = "; loading kernels, or compiling them if this is their first use"
        elif self._cost_done < self._cost:
            trust, sharing = _TRUST * self._cost, min(threads, self._blocks)
            elapsed, gained = now - self._first[0], self._cost_done - self._first[1]
            # Long tasks that are under way have taken time, and have nothing to show for it yet.
            elapsed = min(elapsed, _SLACK * self._worked / max(sharing, 1))
            pace = (elapsed + trust / max(sharing, 1)) / (gained + trust)
            remark = f", about {duration((self._cost - self._cost_done) * pace)} left"
        write_line(self._count() + remark + (f"; {waiting}" if waiting else ""))
