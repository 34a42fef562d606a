"""Who can reach a scheduler, and what its web servers tell them."""

import contextlib
import ipaddress
import platform
from typing import Any
from urllib.parse import urlsplit

import dask


def no_web_pages() -> contextlib.AbstractContextManager[Any]:
    """Empty the web servers of the schedulers and workers that are started meanwhile.

    dask always starts those servers, and they show logs, tasks and call stacks to anyone.
    """
    return dask.config.set({f"distributed.{k}.http.routes": [] for k in ("scheduler", "worker")})


def needs_keys(address: str) -> bool:
    """Return whether no other process can connect to this dask address without its keys."""
    return urlsplit(address).scheme in ("tls", "wss", "gateway", "inproc")


def is_private(client: Any, timeout: float) -> bool:
    """Whether it is known that no one else can read what is sent to the scheduler."""
    addresses = _listening(client, timeout)
    return bool(addresses) and not any(map(is_exposed, addresses))


def is_exposed(address: str) -> bool:
    """Whether a listener at this dask address takes anyone from another machine.

    >>> [is_exposed(a) for a in ("tls://0.0.0.0:1", "tcp://[::1]:1", "tcp://0.0.0.0:1", "ws://a:1")]
    [False, False, True, True]
    """
    host = urlsplit(address).hostname
    if needs_keys(address) or host == "localhost":
        return False
    with contextlib.suppress(ValueError):
        return not ipaddress.ip_address(host or "").is_loopback
    return True


def _listening(client: Any, timeout: float) -> list[str]:
    """The client's own address for it may be a tunnel, or one interface of many."""

    def ask(dask_scheduler: Any) -> list[str]:  # nested, so that the scheduler needs no spherehu
        return [listener.listen_address for listener in dask_scheduler.listeners]

    with contextlib.suppress(Exception):  # the run is about to meet the same fault, and names it
        version = client.run_on_scheduler(platform.python_version_tuple, callback_timeout=timeout)
        if tuple(version[:2]) == platform.python_version_tuple()[:2]:  # else bytecode crashes it
            return list(client.run_on_scheduler(ask, callback_timeout=timeout))
    return []
