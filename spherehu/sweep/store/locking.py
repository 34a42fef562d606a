"""One run at a time in an output folder. `state` is the folder within it that holds the lock."""

import errno
import fcntl
import os
import socket
import sys
from pathlib import Path
from typing import IO

_held: dict[Path, IO[str]] = {}


def acquire(state: Path) -> None:
    if state in _held:
        return
    state.mkdir(parents=True, exist_ok=True)
    file = (state / "lock").open("a+")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            file.close()
            owner = (state / "lock").read_text()
            raise ValueError(f"{state.parent} is in use by another run ({owner})") from None
        print(f"warning: {state.parent} cannot be locked ({error.strerror})", file=sys.stderr)
    file.truncate(0)
    file.write(f"process {os.getpid()} on {socket.gethostname()}")
    file.flush()
    _held[state] = file


def release(state: Path) -> None:
    if file := _held.pop(state, None):
        file.close()


def holder(state: Path) -> str | None:
    try:
        with (state / "lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return (state / "lock").read_text()
    except OSError:
        pass
    return None
