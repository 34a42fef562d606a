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
from spherehu.sweep.run.clusters.exposure import needs_keys, no_web_pages
from spherehu.sweep.run.pool import Pool

_WITH_OWN_TLS = {"dask_gateway", "coiled"}  # packages whose clusters always have keys
_OPT_OUT = (
    "so whoever reaches its scheduler could run code as you; keep others off its network, as"
    " docs/clusters.md shows, and then set `security: false` under cluster.cloud.options"
)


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
    arguments = _with_security(kind, cloud.options)
    if arguments.get("security") is True and "dashboard_address" not in arguments:
        stack.enter_context(no_web_pages())
        if "dashboard_address" in inspect.signature(kind).parameters:
            arguments["dashboard_address"] = None
    cluster = start(kind, arguments, stack)
    _check(stop)
    if cloud.options.get("security") is not False and not needs_keys(cluster.scheduler_address):
        raise InputError(f"{kind.__name__} has started without TLS, {_OPT_OUT}")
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
    """Return the class's arguments, with TLS unless the options have `security: false`."""
    others = dict(options)
    wanted = True if (given := others.pop("security", None)) is None else given
    parameter = _security_parameter(kind)
    if wanted is False:
        is_flag = parameter and isinstance(parameter.default, bool)
        return others | {"security": False} if is_flag else others
    if parameter:
        return others | {"security": wanted}
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    if packages & _WITH_OWN_TLS or dask.config.get("distributed.comm.require-encryption"):
        return others
    raise InputError(f"{kind.__name__} cannot turn on TLS, {_OPT_OUT}")


def _security_parameter(kind: type) -> inspect.Parameter | None:
    """Find `security` in the constructor, or in one to which it passes further arguments."""
    for base in kind.__mro__:
        if base is SpecCluster:  # which gives no keys to the machines that it starts
            break
        if constructor := vars(base).get("__init__"):
            parameters = inspect.signature(constructor).parameters
            passes_on = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
            if "security" in parameters or not passes_on:
                return parameters.get("security")
    return None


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
