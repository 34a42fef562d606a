"""One line on standard error: how much is done, and how long the rest will take."""

import sys
import threading
import time
from collections.abc import Iterable

from spherehu.sweep.run.tasks import Work


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(200), duration(8000)
    ('42 s', '3 min 20 s', '2 h 13 min')
    """
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


class Progress:
    """Counts work by its estimated cost, and corrects the estimate by the pace so far."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.samples = self.blocks = self._done = 0
        self._cost = self._cost_done = self._worked = 0.0
        self._shown = time.monotonic()
        self._first: tuple[float, float] | None = None

    def expect(self, work: Iterable[Work]) -> None:
        with self._lock:
            for item in work:
                self.samples += item.block.samples
                self.blocks += 1
                self._cost += item.cost

    def left(self) -> tuple[float, int]:
        """Seconds on one core, and blocks, that are still to be computed."""
        pace = (self._worked + 1) / (self._cost_done + 1)
        return max((self._cost - self._cost_done) * pace, 1e-3), max(self.blocks, 0)

    def advance(self, work: Iterable[Work], seconds: float) -> None:
        with self._lock:
            for item in work:
                self._done += item.block.samples
                self.blocks -= 1
                self._cost_done += item.cost
            self._worked += seconds
            # The pace is taken from the first result on, which leaves out starting and compiling.
            self._first = self._first or (time.monotonic(), self._cost_done)
        self.show(1)

    def show(self, threads: int) -> None:
        terminal, now = sys.stderr.isatty(), time.monotonic()
        finished = self.blocks <= 0
        if now - self._shown < (0.3 if terminal else 5) and not finished:
            return
        self._shown = now
        text = f"{self._done:,} of {self.samples:,} samples computed"
        if not threads:
            text += ", waiting for workers"
        elif self._first and self._cost_done > self._first[1] and not finished:
            pace = (now - self._first[0]) / (self._cost_done - self._first[1])
            text += f", about {duration((self._cost - self._cost_done) * pace)} left"
        line = f"\r\x1b[K{text}" + "\n" * finished if terminal else f"{text}\n"
        sys.stderr.write(line)
        sys.stderr.flush()
