"""Ctrl-C and SIGTERM: they stop the run, and end the process if that takes too long."""

import atexit
import contextlib
import os
import signal
import sys
import threading
import time
from typing import Any

from spherehu.sweep.run.clusters import unclosed

_SECONDS_TO_STOP = 8
_POLL = 0.1


class Signals:
    """The first signal sets `stop`. Another gives up on a cluster that we have said we wait for.

    Until then it is ignored, since `timeout` and the like deliver one signal twice.
    """

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.exit_code = stop, 128 + signal.SIGINT
        self._has_given_up = False

    def catch(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._stop.is_set():
            self.exit_code = 128 + number
            self._stop.set()
            threading.Thread(target=self._watch, daemon=True).start()
            atexit.register(unclosed.wait_for_all)  # the signal may cut short the wait for them
            raise KeyboardInterrupt
        if any(cluster.is_excused for cluster in unclosed.clusters()):
            self._has_given_up = True

    def _watch(self) -> None:
        """The time to stop runs only while no cluster would be left behind."""
        deadline = time.monotonic() + _SECONDS_TO_STOP
        while not self._has_given_up and time.monotonic() < deadline:
            time.sleep(_POLL)
            if unclosed.clusters():
                deadline = time.monotonic() + _SECONDS_TO_STOP
        _abort(self.exit_code)


def _abort(code: int) -> None:
    """End a run that does not stop in time. Everything on disk is written atomically."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    unclosed.warn_of_all()
    print("interrupted; finished work is kept for the next run", file=sys.stderr, flush=True)
    os._exit(code)
