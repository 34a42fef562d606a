"""Whether others can reach a scheduler, and so run code as its owner."""

import contextlib
import ipaddress
import platform
import sys
from typing import Any
from urllib.parse import urlsplit

_SAFE_PROTOCOLS = ("tls", "wss", "gateway", "inproc")
_REMEDIES = {
    "jobqueue": "set `security: true` under cluster.jobqueue.options",
    "cloud": "set `security: true` under cluster.cloud.options if the class takes it, or else make"
    " sure that a firewall admits only this machine and the workers",
}


def warn_if_exposed(client: Any, backend: str, timeout: float) -> None:
    if exposed := list(filter(is_exposed, _listening(client, timeout))):
        print(
            f"warning: the dask scheduler listens at {exposed[0]} without TLS, so whoever can reach"
            f" it can run code as you; {_REMEDIES.get(backend, 'keep others off its network')}",
            file=sys.stderr,
            flush=True,
        )


def is_private(client: Any, timeout: float) -> bool:
    """Whether it is known that no one else can read what is sent to the scheduler."""
    addresses = _listening(client, timeout)
    return bool(addresses) and not any(map(is_exposed, addresses))


def is_exposed(address: str) -> bool:
    """Whether a listener at this dask address takes anyone from another machine.

    >>> [is_exposed(a) for a in ("tls://0.0.0.0:1", "tcp://[::1]:1", "tcp://0.0.0.0:1", "ws://a:1")]
    [False, False, True, True]
    """
    parts = urlsplit(address)
    if parts.scheme in _SAFE_PROTOCOLS or parts.hostname == "localhost":
        return False
    with contextlib.suppress(ValueError):
        return not ipaddress.ip_address(parts.hostname or "").is_loopback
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
