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
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, ParamSpec, TypeVar, cast

from spherehu.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

_MOST_HELPERS = 1024  # each is started only once it is needed
_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_team: "contextvars.ContextVar[_Team | None]" = contextvars.ContextVar("team", default=None)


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
    tokens = _chosen.set(workers or _chosen.get()), _team.set(None if workers else _team.get())
    try:
        yield
    finally:
        _chosen.reset(tokens[0])
        _team.reset(tokens[1])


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
    raise InputError(f"workers must be a whole number from 1, or -1 for all cores; got {workers!r}")


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`list(map(function, items))`. Calls within it get each thread as soon as it is spare."""
    items = list(items)
    if len(items) < 2 or (total := count()) < 2:
        return list(map(function, items))
    team, context = _team.get() or _Team(total - 1), contextvars.copy_context()
    context.run(_chosen.set, total)
    context.run(_team.set, team)
    return _Job(lambda index: context.copy().run(function, items[index]), len(items), team).run()


class _Team:
    """The threads of one computation, however its calls of `each` are nested."""

    def __init__(self, spare: int) -> None:
        self.spare, self.lock, self.is_interrupted = spare, threading.Lock(), False


class _Job(Generic[R]):
    """The calling thread works too, and takes the first piece."""

    def __init__(self, piece: Callable[[int], R], size: int, team: _Team) -> None:
        self._piece, self._team, self._working = piece, team, 1
        self._waiting, self._helpers = deque(range(size)), list[Future[None]]()
        self._results, self._errors = dict[int, R](), dict[int, BaseException]()

    def run(self) -> list[R]:
        """After Ctrl-C no thread is waited for; each leaves off at its next piece."""
        try:
            self._work()
            for helper in self._helpers:  # one that has not begun is not waited for
                if helper.cancel():
                    self._leave()
                else:
                    helper.result()
        except KeyboardInterrupt:
            self._team.is_interrupted = True
            raise
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._results.pop(index) for index in range(len(self._results))]

    def _work(self) -> None:
        try:
            while (index := self._next()) is not None:
                try:
                    self._results[index] = self._piece(index)
                except KeyboardInterrupt:
                    raise
                except BaseException as error:
                    self._errors[index] = error
        finally:
            self._leave()

    def _next(self) -> int | None:
        """Also calls in any spare threads for the pieces after it."""
        if self._team.is_interrupted:
            raise KeyboardInterrupt
        with self._team.lock:
            if self._errors or not self._waiting:
                return None
            for _ in range(min(self._team.spare, len(self._waiting) - 1)):
                self._helpers.append(_helpers(os.getpid()).submit(self._work))
                self._team.spare, self._working = self._team.spare - 1, self._working + 1
            return self._waiting.popleft()

    def _leave(self) -> None:
        """The last to leave hands its place to the caller."""
        with self._team.lock:
            self._working -= 1
            self._team.spare += self._working > 0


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
