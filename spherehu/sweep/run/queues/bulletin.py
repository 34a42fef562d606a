"""What the login node says while the jobs of the profile `slurm` wait and run."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable

from spherehu.errors import counted
from spherehu.sweep.run.progress import write_line
from spherehu.sweep.run.queues.waiting import journal
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import whole_requests
from spherehu.sweep.store.cache import BlockCache

_REPEAT = 60.0  # seconds after which a log gets the same line again
_LISTING_SHARE = 0.02  # of the time may go to listing the cache, on a file system that all share


class Bulletin:
    """`errors` are those that the run ends with."""

    def __init__(self, study: Study, errors: list[str]) -> None:
        self._study, self._errors = study, errors
        self.log = journal(study.folder.root / "logs" / "queue.log", study.config.redact)
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._cached, self._count_at = "", 0.0

    def open(self, remark: Callable[[], str]) -> None:
        """Start the progress line, which ends with the `remark` on the queue."""
        threading.Thread(target=self._show, args=[remark], daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()

    def say(self, text: str, end: str = "\n") -> None:
        write_line(self._study.config.redact(text), end)

    def fail(self, text: str) -> None:
        self._errors.append(self._study.config.redact(text))

    def _show(self, remark: Callable[[], str]) -> None:
        shown, when = "", 0.0
        while not self._closed.wait(1 if sys.stderr.isatty() else 5):
            line = "; ".join(filter(None, [self._count(), remark()]))
            with self._lock:
                is_due = line != shown or time.monotonic() - when > _REPEAT
                if is_due and not self._closed.is_set():
                    self.say(line, end="")
                    shown, when = line, time.monotonic()

    def _count(self) -> str:
        if (began := time.monotonic()) >= self._count_at:
            with contextlib.suppress(Exception):  # each fsspec back end has errors of its own
                self._cached = self._count_anew()
            self._count_at = began + max((time.monotonic() - began) / _LISTING_SHARE, 4)
        return self._cached

    def _count_anew(self) -> str:
        """Of a sweep with a goal, only the round that the run began with is known here."""
        study = self._study
        held, sweeps = BlockCache(study.folder.cache).held, study.sweeps.values()
        requests = (r for s in sweeps if not study.is_collected(s) for r in whole_requests(s))
        lacking = sum(gap.samples for request in requests for gap in held.lacking(request.values))
        total = sum(sweep.samples for sweep in sweeps)
        return f"{total - lacking:,} of {counted(total, 'sample')} cached"
