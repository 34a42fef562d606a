"""The clusters that would go on costing money if this process ended now, and the waits for them."""

import atexit
import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from spherehu.sweep.run.progress import write_line

Phase = Literal["starting", "running", "closing"]

_POLL, _WATCH = 0.1, 0.5  # the second goes on for the whole run
_SLOW = 10.0  # seconds of starting or closing that need a word
_SLOW_ONCE_STOPPED = 1.5


@dataclass(eq=False)
class Unclosed:
    """`is_excused` once the user has been told that we wait for it, and how to give up."""

    cluster: object
    phase: Phase = "running"
    is_excused: bool = False
    thread: int = field(default_factory=threading.get_ident)

    @property
    def name(self) -> str:
        """With the name by which its provider lists it, as soon as it has one."""
        kind = type(self.cluster).__name__
        with contextlib.suppress(Exception):  # it is half built
            if (name := getattr(self.cluster, "name", None)) and name != kind:
                return f"the {kind} {name}"
        return f"the {kind}"

    @property
    def doubt(self) -> str:
        return f"{self.name} may still be running, and be paid for; stop it by hand"

    def excuse(self) -> None:
        what = "start, so that it can be closed" if self.phase == "starting" else "close"
        self.is_excused = True
        _say(
            f"note: waiting for {self.name} to {what}; Ctrl-C again gives up, and may leave it"
            " running"
        )


_all: list[Unclosed] = []


def clusters() -> list[Unclosed]:
    return list(_all)


@contextlib.contextmanager
def listed(cluster: object) -> Iterator[Unclosed]:
    _all.append(entry := Unclosed(cluster))
    try:
        yield entry
    finally:
        _all.remove(entry)


@contextlib.contextmanager
def explaining_waits(stop: threading.Event) -> Iterator[None]:
    """Say what we wait for, when a cluster of this thread is slow or holds up a run's `stop`."""
    owner, ended = threading.get_ident(), threading.Event()

    def watch() -> None:
        waited: dict[tuple[Unclosed, Phase], float] = {}
        stopped_for = 0.0
        while not ended.wait(_WATCH):
            stopped_for += _WATCH if stop.is_set() else 0
            for entry in (each for each in clusters() if each.thread == owner):
                before = waited.get(wait := (entry, entry.phase), 0)
                waited[wait] = before + _WATCH
                if stopped_for > _SLOW_ONCE_STOPPED and not entry.is_excused:
                    entry.excuse()
                is_news = before <= _SLOW < waited[wait] and not entry.is_excused
                if is_news and entry.phase != "running":
                    _say(f"note: {entry.name} is still {entry.phase}")

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def wait_for_all() -> None:
    while _all:
        time.sleep(_POLL)


def warn_of_all() -> None:
    for entry in clusters():
        _say(f"warning: {entry.doubt}")


@atexit.register
def _before_exit() -> None:
    """The thread that closes a cluster ends with the process, so wait unless the user gave up."""
    with contextlib.suppress(KeyboardInterrupt):
        for entry in clusters():
            if entry.phase == "closing" and not entry.is_excused:
                entry.excuse()
                wait_for_all()
    warn_of_all()


def _say(line: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # the terminal is gone
        write_line(line, "\n")
