"""Ctrl-C and SIGTERM: they stop the run, and end the process if that takes too long."""

import contextlib
import os
import signal
import sys
import threading
from typing import Any

_SECONDS_TO_STOP = 8


class Signals:
    """The first signal sets `stop`."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.exit_code = stop, 128 + signal.SIGINT

    def catch(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._stop.is_set():
            self.exit_code = 128 + number
            self._stop.set()
            watchdog = threading.Timer(_SECONDS_TO_STOP, _abort, [self.exit_code])
            watchdog.daemon = True
            watchdog.start()
            raise KeyboardInterrupt


def _abort(code: int) -> None:
    """End a run that does not stop in time. Everything on disk is written atomically."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    print("interrupted; finished work is kept for the next run", file=sys.stderr, flush=True)
    os._exit(code)
