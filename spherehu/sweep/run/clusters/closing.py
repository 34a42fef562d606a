"""Ends what was started, and says so if that fails."""

import contextlib
import logging
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from distributed import Client

from spherehu.errors import InputError
from spherehu.sweep.run.clusters.unclosed import Unclosed, listed


def closing(resource: Any) -> contextlib.AbstractContextManager[Any]:
    """Close a client, or a cluster that can outlive this process.

    A cluster that fails to close raises `InputError`, and an interrupted run waits for it.
    """
    return closing_quietly(resource) if isinstance(resource, Client) else _closing_cluster(resource)


@contextlib.contextmanager
def closing_quietly(resource: Any) -> Iterator[Any]:
    """For what ends with this process in any case."""
    try:
        yield resource
    finally:
        _hush()
        with contextlib.suppress(Exception):
            resource.close()


@contextlib.contextmanager
def _closing_cluster(cluster: Any) -> Iterator[Any]:
    with listed(cluster) as entry:
        try:
            yield cluster
        finally:
            _close(entry)


def start(kind: Any, options: Mapping[str, Any], stack: contextlib.ExitStack) -> Any:
    """`kind(**options)`, which `stack` closes even if the constructor fails half-way."""
    cluster = kind.__new__(kind, **options)
    entry = stack.enter_context(listed(cluster))
    stack.callback(_close, entry)
    entry.phase = "starting"
    try:
        cluster.__init__(**options)
    except TypeError as error:
        raise InputError(f"cluster.cloud.options: {kind.__name__} refuses them ({error})") from None
    except Exception as error:
        raise InputError(
            f"{entry.name} failed to start ({_cause(error)}); check that nothing is left of it"
        ) from None
    entry.phase = "running"
    return cluster


def _close(entry: Unclosed) -> None:
    is_half_built, entry.phase = entry.phase == "starting", "closing"
    cluster: Any = entry.cluster
    _hush()
    with _logged_errors(type(cluster)) as causes:
        try:
            cluster.close()
        except Exception as error:
            if is_half_built and isinstance(error, AttributeError):  # it never got that far
                return
            causes.append(_cause(error))
    # dask's own `close` swallows a RuntimeError.
    status = getattr(cluster, "status", None)
    if not causes and (state := getattr(status, "name", status)) in ("running", "closing"):
        causes.append(f"it is still {state}")
    if causes:
        raise InputError(f"closing failed ({causes[0]}), so {entry.doubt}")


@contextlib.contextmanager
def _logged_errors(kind: type) -> Iterator[list[str]]:
    """`GatewayCluster` does not raise when it fails to stop, but writes to the client's log."""
    log, causes = logging.getLogger("distributed.client"), []
    files = {getattr(sys.modules.get(base.__module__), "__file__", None) for base in kind.__mro__}

    def note(record: logging.LogRecord) -> bool:
        if record.pathname in files:
            error = record.exc_info[1] if record.exc_info else None
            causes.append(_cause(error) if error else record.getMessage())
        return False

    level = log.level
    log.setLevel(logging.ERROR)
    log.addFilter(note)
    try:
        yield causes
    finally:
        log.removeFilter(note)
        log.setLevel(level)


def _hush() -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a dying cluster is talkative


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
