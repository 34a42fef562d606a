"""Bounds on input sizes, the check that an allocation fits, and what becomes of freed memory."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from spherehu.errors import InputError

MAX_POINTS = 20_000_000
MAX_LMAX = 20_000
MAX_DIM = 16
MAX_GRID_VALUES = 100_000
MAX_CELLS = 200_000
MAX_SAMPLES = 100_000_000
MAX_FILE_BYTES = 2 * 1024**3
MAX_CONFIG_BYTES = 16 * 1024**2
MAX_LINE_BYTES = 64 * 1024**2
MAX_LINES = 4 * MAX_POINTS  # of a text that is held whole; for JSON and the like, its values
MAX_IDLE_LINES = 2_000_000  # one after another without a point; a full sheet has 2**20 rows

_ALWAYS_FITS = 2**27
_PROCESS = Path("/proc/self")
_SPARE = 2**26  # bytes that a process may keep of what it has freed
_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # as in malloc.h

_least_resident = 0  # since memory was last released


class _Accounts(NamedTuple):
    """A cgroup's files, and the entries of memory.stat that the kernel frees before it kills."""

    limit: str
    usage: str
    reclaimable: tuple[str, ...]


_V1 = _Accounts(
    "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
)
_V2 = _Accounts(
    "memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
)


def available_memory() -> int:
    """Bytes that this process can still take, within the limits of its job or container."""
    import psutil

    available = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):  # a system without cgroups
        for group, accounts in _cgroups():
            with contextlib.suppress(OSError, ValueError):  # no limit at this level, or "max"
                limit = int((group / accounts.limit).read_text())
                available = min(available, limit - _used(group, accounts))
    return max(available, 0)


def _cgroups() -> Iterator[tuple[Path, _Accounts]]:
    """The folders of this process's memory cgroup and of all above it, since each can set a limit.

    A container has only a branch of the hierarchy mounted.
    """
    own: dict[str, Path] = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        own |= dict.fromkeys(controllers.split(","), Path(path))
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] == "cgroup2":
            group, accounts = own.get(""), _V2
        elif system[0] == "cgroup" and "memory" in system[-1].split(","):
            group, accounts = own.get("memory"), _V1
        else:
            continue
        branch, top = map(_unescaped, mount[3:5])
        below = group.relative_to(branch) if group and group.is_relative_to(branch) else Path()
        yield from ((top / level, accounts) for level in (below, *below.parents))


def _unescaped(path: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path))


def _used(group: Path, accounts: _Accounts) -> int:
    """By all of the group's processes, as far as it tells."""
    used = 0
    with contextlib.suppress(OSError):
        used = int((group / accounts.usage).read_text())
        entries = map(str.split, (group / "memory.stat").read_text().splitlines())
        used -= sum(int(size) for name, size in entries if name in accounts.reclaimable)
    return max(used, 0)


def require_memory(size: float, what: str) -> None:
    """Refuse `what` before it allocates `size` bytes that are not there."""
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory; {available / 1e9:,.1f} GB is free"
        )


def keep_freed_memory() -> None:
    """For a process of our own. glibc would return arrays to the system, and fault them in anew."""
    import ctypes

    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(_M_MMAP_THRESHOLD, _SPARE // 2)
        tune(_M_TOP_PAD, _SPARE)


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, so another's peak would come on top.

    Nothing is done until the process has grown by more than is worth keeping for the next arrays.
    """
    import ctypes

    import psutil

    global _least_resident
    memory = psutil.Process().memory_info
    _least_resident = min(_least_resident, resident := memory().rss)
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim and resident > _least_resident + _SPARE:
        trim(0)
        _least_resident = memory().rss
