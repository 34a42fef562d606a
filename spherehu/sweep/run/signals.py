"""Ctrl-C, SIGTERM and SIGHUP stop the run, and end the process if that takes too long."""

import atexit
import contextlib
import errno
import inspect
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any, TextIO

from spherehu.sweep.run.clusters import unclosed

_SECONDS_TO_STOP = 8
_POLL = 0.1
_DELAY, _MOST_DELAYS = 0.001, 200


class Signals:
    """The first signal sets `stop`. Another gives up on a cluster that we have said we wait for.

    Until then it is ignored, since `timeout` and the like deliver one signal twice. SIGHUP
    never gives up, since a terminal that closes may send it more than once.
    """

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.exit_code = stop, 128 + signal.SIGINT
        self._has_given_up, self._delays = False, 0

    def catch(self, others: Sequence[int] = (signal.SIGINT, signal.SIGTERM)) -> None:
        """Catch these signals, and SIGHUP unless it is ignored, as it is under `nohup`."""
        if threading.current_thread() is threading.main_thread():
            is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
            for number in others if is_nohup else (*others, signal.SIGHUP):
                signal.signal(number, self._interrupt)
            sys.stdout, sys.stderr = _Output(sys.stdout), _Output(sys.stderr)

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
        if number != signal.SIGHUP and any(each.is_excused for each in unclosed.clusters()):
            self._has_given_up = True

    def _watch(self) -> None:
        """The time to stop runs only while no cluster would be left behind."""
        deadline = time.monotonic() + _SECONDS_TO_STOP
        while not self._has_given_up and time.monotonic() < deadline:
            time.sleep(_POLL)
            if unclosed.clusters():
                deadline = time.monotonic() + _SECONDS_TO_STOP
        _abort(self.exit_code)


@contextlib.contextmanager
def exiting_on_hangup() -> Iterator[None]:
    """Turn SIGHUP into Ctrl-C within the block, and then into `SystemExit(129)`.

    This is for a caller's process, so it acts only where the signal would kill that process.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGHUP) != signal.SIG_DFL:
        yield
        return
    has_hung_up, streams = False, (sys.stdout, sys.stderr)

    def interrupt(*_: object) -> None:
        nonlocal has_hung_up
        if not has_hung_up:
            has_hung_up = True
            sys.stdout, sys.stderr = map(_Output, streams)
            raise KeyboardInterrupt

    signal.signal(signal.SIGHUP, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        if has_hung_up:
            sys.stdout, sys.stderr = streams
            sys.exit(128 + signal.SIGHUP)


class _Output:
    """A standard stream that discards what is written, once its terminal or its reader is gone."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding():
            self._stream.write(text)
        self.flush()
        return len(text)

    def flush(self) -> None:
        with self._discarding():
            self._stream.flush()

    @contextlib.contextmanager
    def _discarding(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EPIPE, errno.ECONNRESET):
                raise
            with open(os.devnull, "w") as nowhere:  # Python would fail to flush at its exit
                os.dup2(nowhere.fileno(), self._stream.fileno())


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
