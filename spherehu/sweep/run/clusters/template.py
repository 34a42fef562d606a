"""A process that imports the libraries while the driver starts, and that local workers fork from.

It is multiprocessing's fork server, which lasts as long as the driver's process and keeps the
environment that it began with. So only the command line starts it; other runs spawn their workers.
"""

import contextlib
import gc
import json
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from multiprocessing import forkserver, resource_tracker

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "DUCC0")}
HANDOVER = "SPHEREHU_TEMPLATE"
# Between two runs of the collector. At Python's 700, it walks the libraries again and again.
YOUNG_OBJECTS = 50_000

_is_started = _is_retired = False


def is_at_hand() -> bool:
    return _is_started and not _is_retired


@contextlib.contextmanager
def command() -> Iterator[None]:
    """Around a command that may `start` it. Later runs of this process spawn their workers."""
    global _is_retired
    before = gc.get_threshold()
    gc.set_threshold(YOUNG_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
        _is_retired = True


def start() -> None:
    """It returns at once. Only on Linux is it safe to fork with the system's libraries loaded."""
    global _is_started
    if _is_started or _is_retired or sys.platform != "linux":
        return
    # It must find the modules that this process finds, and none that lie in the working folder.
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "PYTHONSAFEPATH": "1"}
    handover = json.dumps([os.getpid(), {name: os.environ.get(name) for name in paths}])
    hashing = {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED", "6640")}  # as dask has it
    forkserver.set_forkserver_preload([f"{__package__}.preload"])
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        with contextlib.suppress(OSError):  # no room for a process, or no folder for its socket
            shield_children()
            with environment(ONE_THREAD | hashing | paths | {HANDOVER: handover}):
                forkserver.ensure_running()
            _is_started = True
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def shield_children() -> None:
    """Block Ctrl-C and SIGHUP in this thread, and so in the processes that it starts from now on.

    Both reach every process of the terminal's group, but the driver decides what ends.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    # Starting multiprocessing's helper unblocks SIGINT. It is told not to warn when it cleans up
    # after a worker that was stopped at its work.
    with environment({"PYTHONWARNINGS": "ignore"}):
        resource_tracker.ensure_running()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def set_environment(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables, and afterwards give them their former values."""
    before = {name: os.environ.get(name) for name in values}
    set_environment(values)
    try:
        yield
    finally:
        set_environment(before)
