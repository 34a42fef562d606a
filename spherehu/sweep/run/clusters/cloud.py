"""A cluster of any dask class, or one that is running already."""

import contextlib
import inspect
import threading
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security, SpecCluster

from spherehu.errors import InputError
from spherehu.sweep.plan.config import Cloud, Cluster
from spherehu.sweep.run.clusters.closing import closing, start
from spherehu.sweep.run.clusters.elastic import ElasticPool
from spherehu.sweep.run.pool import Pool


def cloud_pool(
    settings: Cluster,
    locate: Callable[[str], str],
    stop: threading.Event,
    options: dict[str, Any],
    stack: contextlib.ExitStack,
) -> Pool:
    """`options` are the client's."""
    cloud = settings.cloud
    if not cloud.class_:
        client = stack.enter_context(closing(_existing(settings, locate, stop, options)))
        return Pool(client, is_ours=False)
    kind = _named_class(cloud)
    _check(stop)
    cluster = start(kind, _with_security(kind, cloud.options), stack)
    _check(stop)
    if cloud.workers and len(getattr(cluster, "plan", ())) > cloud.workers:
        cluster.scale(cloud.workers)
    try:
        client = stack.enter_context(closing(Client(cluster, **options)))  # with its security
    except (OSError, TimeoutError) as error:
        raise _unreachable(cluster.scheduler_address, error) from None
    pool = ElasticPool(client, cluster, cloud.workers, settings.connect_timeout)
    stack.callback(pool.settle)
    return pool


def _check(stop: threading.Event) -> None:
    if stop.is_set():
        raise InterruptedError


def _named_class(settings: Cloud) -> type:
    module, _, name = (settings.class_ or "").replace(":", ".").rpartition(".")
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"cluster.cloud.class: cannot import {settings.class_} ({error})"
        ) from None
    if not (isinstance(kind, type) and hasattr(kind, "scale")):
        raise InputError(f"cluster.cloud.class: {settings.class_} is not a dask cluster class")
    return kind


def _with_security(kind: type, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with `security: true` or `false` as the class that reads it understands them."""
    if not isinstance(wanted := options.get("security"), bool):
        return options
    for base in kind.__mro__:
        constructor = vars(base).get("__init__", object.__init__)
        if parameter := inspect.signature(constructor).parameters.get("security"):
            break
    if parameter and isinstance(parameter.default, bool):
        return options
    if not wanted:
        return {name: value for name, value in options.items() if name != "security"}
    if not parameter or base is SpecCluster:  # which gives no keys to the machines that it starts
        raise InputError(
            f"cluster.cloud.options: {kind.__name__} cannot turn on TLS by `security: true`; leave"
            " that out, and see docs/clusters.md for how to keep others from its scheduler"
        )
    return options


def _existing(
    settings: Cluster, locate: Callable[[str], str], stop: threading.Event, options: dict[str, Any]
) -> Client:
    cloud = settings.cloud
    if cloud.tls:
        files = {"tls_ca_file": cloud.tls.ca_file, "tls_client_cert": cloud.tls.cert}
        files |= {"tls_client_key": cloud.tls.key} if cloud.tls.key else {}
        options["security"] = Security(
            require_encryption=True, **{k: locate(v) for k, v in files.items()}
        )
    if cloud.address or not cloud.scheduler_file:
        target = options["address"] = cloud.address or dask.config.get("scheduler-address", None)
        if not target:
            raise InputError(
                "the cloud profile needs --scheduler, or address, scheduler_file or class under "
                "cluster.cloud"
            )
    else:
        deadline = time.monotonic() + settings.connect_timeout
        while not Path(
            target := locate(cloud.scheduler_file)
        ).is_file():  # dask would wait for ever
            if time.monotonic() > deadline:
                raise InputError(f"the scheduler file {target} does not exist")
            stop.wait(0.2)
            _check(stop)
        options["scheduler_file"] = target
    try:
        return Client(**options)
    except (OSError, TimeoutError) as error:
        raise _unreachable(target, error) from None


def _unreachable(target: str, error: Exception) -> InputError:
    return InputError(f"cannot reach the dask scheduler at {target} ({error.__cause__ or error})")
