"""Lets one process compile a kernel, while the others wait and then load it.

The lock only saves time, so whatever goes wrong with it, the kernel is compiled. Each kernel has
its own, and a caller's is taken before its callees', so no two processes wait for each other.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

PATIENCE = 120.0  # seconds, for a holder that is frozen; the lock of a dead one ends with it
_POLL = 0.05

_held: set[Path] = set()  # by this process, in which one thread compiles at a time


@contextlib.contextmanager
def compiling_alone(folder: Path, name: str, source: Path) -> Iterator[None]:
    """Wait until `folder` has the code of the kernel `name`, or no other process is making it."""
    lock = folder / f"{name}.lock"
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):  # read-only, or a system without locks
            if lock not in _held:
                _wait(lock, source, stack)
        yield


def _wait(lock: Path, source: Path, stack: contextlib.ExitStack) -> None:
    import fcntl

    if _is_cached(lock, source):
        return
    file, deadline = stack.enter_context(lock.open("ab")), time.monotonic() + PATIENCE
    while time.monotonic() < deadline and not _is_cached(lock, source):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_POLL)
        else:
            _held.add(lock)
            stack.callback(_held.discard, lock)
            return


def _is_cached(lock: Path, source: Path) -> bool:
    """numba writes the code last, and may not trust it once the source file has been touched."""
    files = lock.parent.glob(f"*.{lock.stem}-*.nbc")
    return any(file.stat().st_mtime >= source.stat().st_mtime for file in files)
