"""Holds BLAS to one thread. It rounds otherwise with two, so results would depend on the host."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: set[object] = set()
_restoring = contextlib.ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # it has a second BLAS, which must be loaded to be limited
    return ThreadpoolController()


def one_thread_for_good() -> None:
    """On a worker."""
    with _lock:
        _libraries().limit(limits=1)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """In a process that may be a notebook. The last thread to leave restores the setting."""
    with _lock:
        if not _holders:
            _restoring.enter_context(_libraries().limit(limits=1))
        _holders.add(holder := object())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _restoring.close()
