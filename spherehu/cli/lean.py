"""A process for one analysis. Starting and ending Python take longer than most analyses do."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from spherehu.limits import keep_freed_memory

INTERRUPTED = 130
_UNUSED_OF_NUMPY = "f2py", "testing"  # scipy imports them by copying all of numpy's names

_has_the_process = False


def run(command: Callable[[], int]) -> int:
    """Gives the command's exit code."""
    global _has_the_process
    _has_the_process, codes = True, list[int]()
    atexit.register(_end_at_once, codes)  # first, so that it runs after the libraries' handlers
    gc.disable()  # it would only walk the imports again and again; the analysis makes no cycles
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # an analysis uses no more, and the others would spin
    keep_freed_memory()
    codes.append(command())
    if codes == [INTERRUPTED]:  # Python would first wait for every thread's kernel
        _end_at_once(codes)
    return codes[0]


def import_libraries() -> None:
    """Within `run`, without what they import just to look at. A reader still gets pyarrow."""
    if not _has_the_process or "xarray" in sys.modules:
        return
    numpy = import_module("numpy")
    for name in set(_UNUSED_OF_NUMPY) - set(vars(numpy)):
        setattr(numpy, name, _on_first_use(f"numpy.{name}"))
    hidden = {"dask", "pyarrow"} - set(sys.modules)
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    sys.modules.setdefault("asyncio", asyncio := _on_first_use("asyncio"))
    import_module("xarray")
    _withdraw(asyncio)
    for name in hidden - {"dask"}:  # xarray looks for dask again with its first array
        del sys.modules[name]


def _on_first_use(name: str) -> ModuleType:
    def attribute(key: str) -> object:
        _withdraw(module)
        return getattr(import_module(name), key)

    module = ModuleType(name)
    vars(module)["__getattr__"] = attribute
    return module


def _withdraw(stand_in: ModuleType) -> None:
    if sys.modules.get(stand_in.__name__) is stand_in:
        del sys.modules[stand_in.__name__]


def _end_at_once(codes: list[int]) -> None:
    """Without taking the modules apart, unless the command raised or its output is not written."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
        for code in codes:
            os._exit(code)
