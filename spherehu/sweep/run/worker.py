"""What runs on a dask worker. It touches no file: inputs arrive, and blocks return, as bytes."""

import threading
import time
import traceback
import warnings
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from spherehu.errors import SpherehuWarning
from spherehu.sweep.plan.fingerprint import installation
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.store.blocks import Block, Content, encode

_local = threading.local()


def _prepare() -> None:
    """Once a thread: one BLAS thread, for speed and for identical rounding, and kept warnings."""
    import_module("scipy.linalg")  # it brings a second BLAS, which must be loaded to be limited
    threadpool_limits(1)
    warnings.simplefilter("always", SpherehuWarning)
    previous = warnings.showwarning

    # catch_warnings is not safe on a worker that has several threads.
    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, SpherehuWarning) and hasattr(_local, "warnings"):
            _local.warnings.append(str(message))
        else:
            previous(message, category, *rest, **named)

    warnings.showwarning = show


def run_task(payload: dict[str, Any]) -> dict[str, Any]:
    """For each block its bytes, or the error that it raised and the traceback."""
    if payload["installation"] != installation():
        raise ValueError(
            f"a worker has spherehu {installation()}, the driver {payload['installation']}"
        )
    started = time.perf_counter()
    if not hasattr(_local, "warnings"):
        _prepare()
    recipe = Recipe(*payload["recipe"])
    results: list[bytes | tuple[str, str]] = []
    for values, place, loaded in payload["blocks"]:
        block, _local.warnings = Block(*place), []
        try:
            arrays = recipe.compute(values, block.start, block.stop, loaded)
            results.append(encode(block, Content(arrays, sorted(set(_local.warnings))[:10])))
        except Exception as error:
            results.append((f"{type(error).__name__}: {error}", traceback.format_exc()))
    return {"results": results, "seconds": time.perf_counter() - started}
