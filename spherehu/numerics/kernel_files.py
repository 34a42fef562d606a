"""A kernel's files in numba's cache are written by one process, and loaded only if undamaged.

numba has no checksum, and would run garbled machine code. So one is kept beside its files.

The lock only saves time, so whatever goes wrong with it, the kernel is compiled. Each kernel has
its own, and a caller's is taken before its callees', so no two processes wait for each other.
"""

import contextlib
import hashlib
import time
from collections.abc import Iterator
from pathlib import Path

PATIENCE = 120.0  # seconds, for a holder that is frozen; the lock of a dead one ends with it
_POLL = 0.05

_held: set[Path] = set()  # by this process, in which one thread compiles at a time


class KernelFiles:
    """The index and the code of the kernel `name` in `folder`, with their checksum and lock."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._pattern = folder, f"*.{name}-*.nb[ic]"
        self._lock, self._stated = folder / f"{name}.lock", folder / f"{name}.sum"

    @contextlib.contextmanager
    def checked(self) -> Iterator[None]:
        """Let numba find sound files, or find none and write them while other processes wait."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, ImportError):  # read-only, or a system without locks
                self._wait(stack)
            if self._are_sound():
                yield
                return
            for path in self._folder.glob(self._pattern):
                path.unlink(missing_ok=True)
            yield
            self._stated.write_bytes(self._checksum())

    def _wait(self, stack: contextlib.ExitStack) -> None:
        import fcntl

        if self._lock in _held or self._are_sound():
            return
        file, deadline = stack.enter_context(self._lock.open("ab")), time.monotonic() + PATIENCE
        while time.monotonic() < deadline and not self._are_sound():
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(_POLL)
            else:
                _held.add(self._lock)
                stack.callback(_held.discard, self._lock)
                return

    def _are_sound(self) -> bool:
        try:
            return self._stated.read_bytes() == self._checksum()
        except OSError:
            return False

    def _checksum(self) -> bytes:
        contents = map(Path.read_bytes, sorted(self._folder.glob(self._pattern)))
        return hashlib.sha256(b"".join(contents)).digest()
