"""The one place that sets numba's options.

Kernels are serial, release the GIL and are cached on disk. numba is imported when a kernel is
first called, so a module can keep its kernels beside their callers and still import quickly.

numba's cache does not see an edit to a callee in another file. It also numbers a kernel's files
without a lock, so processes that compile at once can file one's code under the other's entry. So a
file is named after all that its code depends on: the source of its module and of the kernels that
this imports, the versions of numba and Python, the CPU and the signature. Those who share a name
write the same.
"""

import contextlib
import contextvars
import functools
import hashlib
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from spherehu.numerics.kernel_files import KernelFiles

F = TypeVar("F", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_VERSION = "_kernel_version"
_lock = threading.Lock()
_interpreted: Counter[Callable[..., Any]] = Counter()
_foreseen = contextvars.ContextVar("foreseen", default=0)


def kernel(function: F) -> F:
    """Compile `function`, letting the compiler reorder floating-point sums."""
    return cast(F, _Lazy(function, fastmath=_VECTOR_MATH))


def inline_kernel(function: F) -> F:
    """Compile a small callee into its callers, so that their loops still vectorise."""
    return cast(F, _Lazy(function, fastmath=_VECTOR_MATH, forceinline=True))


def inner_kernel(function: F) -> F:
    """One that only other kernels may call. It has no entry for Python, so compiles sooner."""
    return cast(F, _Lazy(function, fastmath=_VECTOR_MATH, no_cpython_wrapper=True))


def exact_kernel(function: F) -> F:
    """Compile `function` to round as Python does, so that `unless_small` may interpret it."""
    return cast(F, _Lazy(function))


def unless_small(function: F, size: int, limit: int) -> F:
    """An `exact_kernel` that calls no other, as Python until the sizes add up to `limit`.

    A single small input is done with long before the kernel would be compiled.
    """
    plain = (
        function._function
        if isinstance(function, _Lazy)
        else getattr(function, "py_func", function)
    )
    _interpreted[plain] += size
    is_small = max(_interpreted[plain], _foreseen.get()) <= limit
    return cast(F, np.errstate(all="ignore")(plain)) if is_small else function


@contextlib.contextmanager
def foreseeing(size: int) -> Iterator[None]:
    """Tells `unless_small` what its sizes will add up to, so that it need not find out slowly."""
    token = _foreseen.set(size)
    try:
        yield
    finally:
        _foreseen.reset(token)


def compile_now(function: Callable[..., Any], signature: Any = None) -> Any:
    """For code that is put together at run time, and so is not cached.

    With a `signature` the result is a C function, else one that is inlined into its callers.
    """
    import numba

    from spherehu.numerics.scalar_math import Compiler

    options: dict[str, Any] = {"fastmath": _VECTOR_MATH, "error_model": "numpy"}
    if signature is None:
        return numba.njit(forceinline=True, pipeline_class=Compiler, **options)(function)
    return numba.cfunc(signature, **options)(function)


@functools.cache
def load_runtime() -> None:
    """Import and register what the first kernel of a process needs, be that cached or not."""
    # numba would begin with a submodule, and could deadlock with a thread that imports this.
    import scipy.linalg  # noqa: F401
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    import spherehu.numerics.lanes_in_llvm  # noqa: F401

    with global_compiler_lock:
        cpu_target.target_context.refresh()


def dispatcher_of(function: Any) -> Any:
    """A kernel in the form that code from `compile_now` can call."""
    return function.dispatcher() if isinstance(function, _Lazy) else function


class _Lazy:
    """Stands in for a numba dispatcher until the first call of any kernel of its module."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = options
        self._dispatcher: Any = None

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _lock:
                _activate(self._function.__globals__)
        return self._dispatcher

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.dispatcher()(*args, **kwargs)

    def activate(self, version: str) -> Any:
        import numba

        import spherehu.numerics.lanes_in_llvm  # noqa: F401

        self._function.__qualname__ += f"_{version}"
        dispatcher: Any = numba.njit(**_OPTIONS, **self._options)(self._function)
        if dispatcher is not self._function:  # as it is with NUMBA_DISABLE_JIT
            dispatcher.compile = functools.partial(_compile, dispatcher)
        return dispatcher


def _compile(dispatcher: Any, signature: Any) -> Any:
    """Load or compile one signature. The cache only saves time, so no fault of it is an error."""
    from numba.core.compiler_lock import global_compiler_lock

    load_runtime()
    load_or_compile = functools.partial(type(dispatcher).compile, dispatcher, signature)
    with global_compiler_lock:
        if signature not in dispatcher.signatures and (files := _cache_for(dispatcher, signature)):
            # numba keeps the code before it saves it, so a full disk costs no second compilation.
            with contextlib.suppress(OSError), files.checked():
                return load_or_compile()
            dispatcher._cache.disable()
        return load_or_compile()


def _cache_for(dispatcher: Any, signature: Any) -> KernelFiles | None:
    """Give the signature cache files of its own, unless no cache folder is writable."""
    import numba

    cpu = dispatcher.targetctx.codegen().magic_tuple()  # its triple, name and features
    target = repr((numba.__version__, sys.version, cpu, signature))
    function = dispatcher.py_func
    name = function.__qualname__
    unique = f"{name}_{hashlib.blake2b(target.encode(), digest_size=8).hexdigest()}"
    function.__qualname__ = unique  # this names the files
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return None
    finally:
        function.__qualname__ = name
    return KernelFiles(Path(dispatcher.stats.cache_path), unique.rpartition(".")[2])


def _activate(namespace: dict[str, Any]) -> str:
    """Put real dispatchers among a module's globals, where numba looks for callees.

    Returns a hash of the module's source and that of the kernels it imports.
    """
    if _VERSION in namespace:
        return namespace[_VERSION]
    own, imported = {}, {}
    digest = hashlib.blake2b(Path(__file__).read_bytes(), digest_size=4)
    digest.update(Path(__file__).with_name("lanes_in_llvm.py").read_bytes())
    for name, value in list(namespace.items()):
        function = value._function if isinstance(value, _Lazy) else getattr(value, "py_func", None)
        if function is None:
            continue
        if function.__globals__ is namespace:
            own[name] = value
        else:
            digest.update(_activate(function.__globals__).encode())
            imported[name] = function.__globals__[function.__name__]
    digest.update(Path(namespace["__file__"]).read_bytes())
    dispatchers = {name: lazy.activate(digest.hexdigest()) for name, lazy in own.items()}
    namespace.update(dispatchers | imported | {_VERSION: digest.hexdigest()})
    for name, lazy in own.items():
        lazy._dispatcher = dispatchers[name]
    return namespace[_VERSION]
