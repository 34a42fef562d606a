"""Bounds on input sizes, the check that an allocation fits in memory, and giving memory back."""

from pathlib import Path

MAX_POINTS = 20_000_000
MAX_LMAX = 20_000
MAX_DIM = 16
MAX_GRID_VALUES = 100_000
MAX_CELLS = 200_000
MAX_SAMPLES = 100_000_000
MAX_FILE_BYTES = 2 * 1024**3

_ALWAYS_FITS = 2**27
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this process can still take, within a container's limit if there is one."""
    import psutil

    available = psutil.virtual_memory().available
    for path in _CGROUP_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):  # no such limit, or "max"
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_memory(size: float, what: str) -> None:
    """Refuse `what` before it allocates `size` bytes that are not there."""
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise ValueError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory; {available / 1e9:,.1f} GB is free"
        )


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, so another's peak would come on top."""
    import ctypes

    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
