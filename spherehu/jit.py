"""The one place that sets numba's options.

Kernels are serial, release the GIL and are cached on disk. numba is imported when a kernel is
first called, so a module can keep its kernels beside their callers and still import quickly.

numba's cache does not see an edit to a callee in another file: keep a kernel's callees in its file.
"""

import atexit
import functools
import shutil
import tempfile
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "arcp", "nsz"}
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Compile `function`, letting the compiler reorder floating-point sums."""
    return cast(F, _Lazy(function, fastmath=_VECTOR_MATH))


def strict_kernel(function: F) -> F:
    """Compile `function` with its floating-point operations in the order written."""
    return cast(F, _Lazy(function, fastmath=False))


def inline_kernel(function: F) -> F:
    """Compile a small callee into its callers, so that their loops still vectorise."""
    return cast(F, _Lazy(function, fastmath=_VECTOR_MATH, forceinline=True))


class _Lazy:
    """Stands in for a numba dispatcher until the first call of any kernel of its module."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = options
        self._ready: Callable[..., Any] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._ready is None:
            with _lock:
                # numba finds callees among the module's globals, and needs real dispatchers there.
                namespace = self._function.__globals__
                for name, value in list(namespace.items()):
                    if isinstance(value, _Lazy):
                        namespace[name] = value._dispatcher
                self._ready = self._dispatcher
        return self._ready(*args, **kwargs)

    @functools.cached_property
    def _dispatcher(self) -> Callable[..., Any]:
        import numba

        jit = numba.njit(nogil=True, cache=True, error_model="numpy", **self._options)
        try:
            return jit(self._function)
        except RuntimeError:  # no cache folder is writable
            folder = tempfile.mkdtemp(prefix="spherehu-numba-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            setattr(numba.config, "CACHE_DIR", folder)  # noqa: B010
            return jit(self._function)
