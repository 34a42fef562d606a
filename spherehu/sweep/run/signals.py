"""Ctrl-C and SIGTERM: they stop the run, and end the process if that takes too long."""

import atexit
import contextlib
import inspect
import os
import signal
import sys
import threading
import time
from types import FrameType

from spherehu.sweep.run.clusters import unclosed

_SECONDS_TO_STOP = 8
_POLL = 0.1
_DELAY, _MOST_DELAYS = 0.001, 200


class Signals:
    """The first signal sets `stop`. Another gives up on a cluster that we have said we wait for.

    Until then it is ignored, since `timeout` and the like deliver one signal twice.
    """

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.exit_code = stop, 128 + signal.SIGINT
        self._has_given_up, self._delays = False, 0

    def catch(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if not self._stop.is_set():
            if self._delays < _MOST_DELAYS and _is_inside_asyncio(frame):
                self._delays += 1
                again = threading.get_ident(), number
                threading.Timer(_DELAY, signal.pthread_kill, again).start()
                return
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


def _is_inside_asyncio(frame: FrameType | None) -> bool:
    """An exception there can lose a task's wake-up, and Snakemake would wait for it at its end.

    It does no harm in a task's own code, or while the loop waits.
    """
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("asyncio."):
            return True
        if module == "selectors" or frame.f_code.co_flags & inspect.CO_COROUTINE:
            return False
        frame = frame.f_back
    return False


def _abort(code: int) -> None:
    """End a run that does not stop in time. Everything on disk is written atomically."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    unclosed.warn_of_all()
    print("interrupted; finished work is kept for the next run", file=sys.stderr, flush=True)
    os._exit(code)
