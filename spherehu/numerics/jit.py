"""The one place that sets numba's options.

Kernels are serial, release the GIL and are cached on disk. numba is imported when a kernel is
first called, so a module can keep its kernels beside their callers and still import quickly.

numba's cache does not see an edit to a callee in another file. It also numbers a kernel's files
without a lock, so processes that compile at once can file one's code under the other's entry. So a
file is named after all that its code depends on: the source of its module and of the kernels that
this imports, numba's version, the CPU and the signature. Those who share a name write the same.
"""

import contextlib
import contextvars
import functools
import hashlib
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from spherehu.numerics.compile_lock import compiling_alone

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
    """What the first kernel of a process needs, be that cached or not."""
    from numba.core.registry import cpu_target

    import spherehu.numerics.lanes_in_llvm  # noqa: F401

    _start_runtime(cpu_target.target_context)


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
    """Load or compile one signature, with cache files of its own."""
    import numba
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        if signature in dispatcher.signatures:
            return type(dispatcher).compile(dispatcher, signature)
        cpu = dispatcher.targetctx.codegen().magic_tuple()  # its triple, name and features
        target = repr((numba.__version__, cpu, signature)).encode()
        name = _cache_as(dispatcher, hashlib.blake2b(target, digest_size=8).hexdigest())
        source = Path(dispatcher.py_func.__code__.co_filename)
        with compiling_alone(Path(dispatcher.stats.cache_path), name, source):
            return type(dispatcher).compile(dispatcher, signature)


def _cache_as(dispatcher: Any, suffix: str) -> str:
    """Gives the part of the files' names that tells them from all others."""
    import numba

    function = dispatcher.py_func
    name = function.__qualname__
    function.__qualname__ = f"{name}_{suffix}"  # this names the files
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no cache folder is writable
        from multiprocessing.util import Finalize  # unlike atexit, it serves a forked worker too

        folder = tempfile.mkdtemp(prefix="spherehu-numba-")
        Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
        setattr(numba.config, "CACHE_DIR", folder)  # noqa: B010
        dispatcher.enable_caching()
    finally:
        function.__qualname__ = name
    with contextlib.suppress(AttributeError):  # it is numba's internal, and only saves time
        cache = dispatcher._cache
        cache.load_overload = functools.partial(_load, cache.load_overload)
    return f"{name.rpartition('.')[2]}_{suffix}"


def _load(load_overload: Callable[..., Any], signature: Any, context: Any) -> Any:
    """numba would first `refresh` the context: import and register all that it can compile.

    Cached code needs only the runtime, and a compilation begins with a `refresh` of its own.
    """
    context.refresh = functools.partial(_start_runtime, context)
    try:
        code = load_overload(signature, context)
    finally:
        vars(context).pop("refresh", None)
    if code is None:
        # numba would begin with a submodule, and could deadlock with a thread that imports this.
        with contextlib.suppress(ImportError):
            import scipy.linalg  # noqa: F401
    return code


def _start_runtime(context: Any) -> None:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)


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
