"""One run at a time in an output folder. `state` is the folder within it that holds the lock.

An `flock` ends with its process, however that ends, but on a shared file system it may hold on one
node only, or not at all. So a run also keeps a heartbeat, which settles what the `flock` cannot.
"""

import atexit
import contextlib
import errno
import fcntl
from pathlib import Path
from typing import IO, Any

from spherehu.errors import InputError
from spherehu.sweep.store import heartbeat

_held: dict[Path, contextlib.ExitStack] = {}


def acquire(state: Path) -> None:
    if state in _held:
        return
    state.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context((state / "lock").open("ab+", buffering=0))
        try:
            has_flock = _flock(file, fcntl.LOCK_EX)
        except BlockingIOError:
            raise _in_use(state, (state / "lock").read_text()) from None
        # Ours beats before we look, so of two runs that start at once, one at least sees the other.
        own = stack.enter_context(heartbeat.beating(state))
        others = [record for record in heartbeat.records(state) if record.path != own]
        doubtful = [record for record in others if not record.has_ended_here(has_flock)]
        if alive := heartbeat.first_to_beat(doubtful, heartbeat.PATIENCE):
            raise _in_use(state, alive.owner)
        for record in others:
            record.path.unlink(missing_ok=True)
        with heartbeat.unless_full():
            file.truncate(0)
            file.write(heartbeat.this_process().encode())
        _held[state] = stack.pop_all()


def release(state: Path) -> None:
    if stack := _held.pop(state, None):
        stack.close()


@atexit.register
def _release_all() -> None:
    for state in list(_held):
        release(state)


def holder(state: Path) -> str | None:
    """Who runs in the folder, if anyone. It writes nothing, and may watch for some seconds."""
    try:
        with (state / "lock").open() as file:
            has_flock = _flock(file, fcntl.LOCK_SH)
    except BlockingIOError:
        return (state / "lock").read_text()
    except OSError:
        return None
    doubtful = [each for each in heartbeat.records(state) if not each.has_ended_here(has_flock)]
    alive = heartbeat.first_to_beat(doubtful, max((r.patience() for r in doubtful), default=0))
    return alive.owner if alive else None


def _flock(file: IO[Any], kind: int) -> bool:
    """Whether the file system has such locks. Raises `BlockingIOError` if this one is taken."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True


def _in_use(state: Path, owner: str) -> InputError:
    return InputError(f"{state.parent} is in use by another run ({owner or 'an unknown process'})")
