"""A cluster of any dask class, or one that is running already."""

import contextlib
import threading
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security

from spherehu.sweep.plan.config import Cloud, Cluster
from spherehu.sweep.run.clusters.closing import closing
from spherehu.sweep.run.pool import Pool


def cloud_pool(
    settings: Cluster,
    locate: Callable[[str], str],
    stop: threading.Event,
    options: dict[str, Any],
    stack: contextlib.ExitStack,
) -> Pool:
    """`options` are the client's."""
    if not settings.cloud.class_:
        return Pool(
            stack.enter_context(closing(_existing(settings, locate, options))), is_ours=False
        )
    cluster = stack.enter_context(closing(_named_class(settings.cloud)))
    if settings.cloud.workers:
        cluster.scale(settings.cloud.workers)
    return Pool(stack.enter_context(closing(Client(cluster, **options))), is_ours=True)


def _named_class(settings: Cloud) -> Any:
    module, _, name = (settings.class_ or "").replace(":", ".").rpartition(".")
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"cluster.cloud.class: cannot import {settings.class_} ({error})"
        ) from None
    if not (isinstance(kind, type) and hasattr(kind, "scale")):
        raise ValueError(f"cluster.cloud.class: {settings.class_} is not a dask cluster class")
    return kind(**settings.options)


def _existing(settings: Cluster, locate: Callable[[str], str], options: dict[str, Any]) -> Client:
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
            raise ValueError(
                "the cloud profile needs --scheduler, or address, scheduler_file or class under "
                "cluster.cloud"
            )
    else:
        deadline = time.monotonic() + settings.connect_timeout
        while not Path(
            target := locate(cloud.scheduler_file)
        ).is_file():  # dask would wait for ever
            if time.monotonic() > deadline:
                raise ValueError(f"the scheduler file {target} does not exist")
            time.sleep(0.2)
        options["scheduler_file"] = target
    try:
        return Client(**options)
    except (OSError, TimeoutError) as error:
        cause = error.__cause__ or error
        raise ValueError(f"cannot reach the dask scheduler at {target} ({cause})") from None
