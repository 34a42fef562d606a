"""How many threads a computation may use, and the one way in which it uses them.

Work is cut into pieces by its size alone, and their results are joined in order. So the number of
threads never shows in a result.
"""

import contextlib
import contextvars
import functools
import operator
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

_MOST_HELPERS = 1024  # each is started only once it is needed
_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def usable_cores() -> int:
    """Those of the process's affinity."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def count() -> int:
    """What `using` has set; else one in a dask task, `OMP_NUM_THREADS`, or the usable cores."""
    if chosen := _chosen.get():
        return chosen
    if _is_dask_task():
        return 1
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # "4,2" is nested
    cores = usable_cores()
    return min(int(stated), cores) if stated.isdecimal() and int(stated) else cores


def _is_dask_task() -> bool:
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    with contextlib.suppress(ValueError, AttributeError):  # no worker, or it is being imported
        return distributed.get_worker() is not None
    return False


@contextlib.contextmanager
def using(workers: int | None) -> Iterator[None]:
    """For this thread. None changes nothing, and −1 is every usable core, as in scipy."""
    if workers is not None and (workers := checked(workers)) < 0:
        workers = usable_cores()
    token = _chosen.set(workers or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def with_workers(function: Callable[P, R]) -> Callable[P, R]:
    """For a public function with the keyword `workers`, which then holds for all that it calls."""

    @functools.wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> R:
        with using(cast(int | None, keywords.get("workers"))):
            return function(*arguments, **keywords)

    return wrapper


def checked(workers: int) -> int:
    with contextlib.suppress(TypeError):
        if not isinstance(workers, bool) and (number := operator.index(workers)) >= -1 and number:
            return number
    raise ValueError(f"workers must be a whole number from 1, or -1 for all cores; got {workers!r}")


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`list(map(function, items))`. Calls within it share the threads that are left over."""
    items = list(items)
    if len(items) < 2 or (total := count()) < 2:
        return list(map(function, items))
    running = min(total, len(items))
    with using(total // running):
        contexts = [contextvars.copy_context() for _ in items]
    waiting, results, errors = deque(range(len(items))), dict[int, R](), dict[int, Exception]()

    def work() -> None:
        while True:
            try:
                index = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = contexts[index].run(function, items[index])
            except Exception as error:
                errors[index] = error
                waiting.clear()

    # This thread works too, and a helper that has not begun by the end is not waited for.
    helpers = [_helpers(os.getpid()).submit(work) for _ in range(running - 1)]
    try:
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Kept, since a new thread takes milliseconds to reach an idle core. A fork has its own."""
    return ThreadPoolExecutor(_MOST_HELPERS, "spherehu")


def streamed(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map(function, items)` for items that take time to make, and room to hold.

    They are made in this thread, one ahead of the others, which each work alone.
    """
    if (total := count()) < 2:
        yield from map(function, items)
        return
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(total, "spherehu") as pool:
        for item in items:
            if len(running) == total:
                yield running.popleft().result()
            with using(1):
                running.append(pool.submit(contextvars.copy_context().run, function, item))
        yield from (future.result() for future in running)


def pieces(length: int, size: int) -> list[slice]:
    """The fewest slices of about equal length, none longer than `size`.

    >>> pieces(10, 4)
    [slice(0, 3, None), slice(3, 6, None), slice(6, 10, None)]
    """
    number = -(-length // max(size, 1))
    return [slice(length * k // number, length * (k + 1) // number) for k in range(number)]
