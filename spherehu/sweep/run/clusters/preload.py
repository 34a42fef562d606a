"""What the process of `template.py` does before it forks. It starts no thread."""

import atexit
import contextlib
import gc
import json
import os
import signal
from importlib import import_module

from spherehu.limits import keep_freed_memory
from spherehu.sweep.run.clusters.template import HANDOVER, YOUNG_OBJECTS, set_environment

# They take about as long as the driver needs to plan the study and to start Snakemake.
_MODULES = (
    "distributed",
    "numba",
    "scipy.linalg",
    "scipy.spatial",
    "xarray",
    "dask.array",  # xarray imports it for its first array
    "zarr",
    "spherehu.sweep.run.worker",
    "spherehu.sweep.store.collect",
    "spherehu.report.study",
)
_WATCH = 0.05  # seconds


def _load(driver: int) -> None:
    """A driver that finds a fault in its config, or nothing to do, ends meanwhile."""

    def end_with_driver(*_: object) -> None:
        if os.getppid() != driver:
            os._exit(0)

    gc.disable()
    keep_freed_memory()
    signal.signal(signal.SIGALRM, end_with_driver)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, _WATCH, _WATCH)
    with contextlib.suppress(Exception):  # a worker meets the same fault, and reports it
        for name in _MODULES:
            import_module(name)
        import_module("spherehu.parts.registry").reductions("sphere")
        import_module("spherehu.numerics.jit").load_runtime()
        # numpy's global stream would else be the same in all workers.
        os.register_at_fork(after_in_child=import_module("numpy.random").seed)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    gc.enable()
    atexit.register(os._exit, 0)  # taking the modules apart would keep the driver's output open


if HANDOVER in os.environ:
    _driver, _environment = json.loads(os.environ.pop(HANDOVER))
    set_environment(_environment)
    _load(_driver)
