"""On a first run, compiles the verdict's kernels on a second core while the points are measured.

numba compiles one kernel at a time in a process. Whichever of the two comes later finds the code on
disk, or waits for it; so nothing depends on this but the time.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from spherehu.numerics.processes import start_python

_SOURCE = Path(__file__).parents[1] / "fits" / "curve_descent.py"
_COMMAND = """
import gc, sys
gc.disable()
sys.modules["scipy"] = None  # numba would import it, just to look for BLAS
from spherehu.fits.curve_descent import compile_kernels
compile_kernels()
"""


def is_first_run() -> bool:
    """Judged without numba, which takes long to import. False if it keeps its files elsewhere."""
    pattern = f"{_SOURCE.stem}.descend*.nbc"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        files = Path(folder).glob(f"*/{pattern}")
    elif os.access(_SOURCE.parent, os.W_OK):
        files = (_SOURCE.parent / "__pycache__").glob(pattern)
    else:
        return False
    return not any(file.stat().st_mtime >= _SOURCE.stat().st_mtime for file in files)


@contextlib.contextmanager
def compiling_ahead(cores: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # no room for another process
            if cores > 1 and is_first_run():
                process = stack.enter_context(start_python("-c", _COMMAND))
                stack.callback(process.kill)
        yield
