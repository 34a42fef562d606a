"""Lets a long computation stop, and go on later, in any process, to the very same result.

The computation keeps all that changes in objects held by `resumable`, and calls `may_pause` after
each piece of work. Run again with the saved objects, its code must come back to that piece without
repeating any other. Outside `pausing`, neither function does anything.

>>> class Count:
...     done = 0
>>> def count_to_three():
...     with resumable(Count, Count) as count:
...         while count.done < 3:
...             count.done += 1
...             may_pause()
...     return count.done
>>> try:
...     with pausing(0, {}):
...         count_to_three()
... except Paused as paused:
...     saved = paused.states
>>> saved
{'Count': {'done': 1}}
>>> with pausing(60, saved):
...     count_to_three()
3
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from spherehu.numerics.geometry import Array

T = TypeVar("T")
States = dict[str, dict[str, Any]]  # the attributes of each resumable object, by its class

_turn: ContextVar[tuple[float, States] | None] = ContextVar("turn", default=None)


class Paused(Exception):
    """The time is up. On its way out it gathers the `states` to go on from."""

    def __init__(self) -> None:
        self.states: States = {}


@contextlib.contextmanager
def pausing(seconds: float, saved: States) -> Iterator[None]:
    """Within it, a computation starts from `saved`, and raises `Paused` after `seconds`."""
    token = _turn.set((time.monotonic() + seconds, dict(saved)))
    try:
        yield
    finally:
        _turn.reset(token)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Within it nothing pauses, and nothing is resumed."""
    token = _turn.set(None)
    try:
        yield
    finally:
        _turn.reset(token)


@contextlib.contextmanager
def resumable(kind: type[T], fresh: Callable[[], T]) -> Iterator[T]:
    """The object that was saved, or else a fresh one. `flatten` must know all its attributes."""
    _, saved = _turn.get() or (math.inf, {})
    if kind.__name__ in saved:
        state = object.__new__(kind)
        vars(state).update(saved.pop(kind.__name__))
    else:
        state = fresh()
    try:
        yield state
    except Paused as paused:
        paused.states[kind.__name__] = vars(state)
        raise


def may_pause() -> None:
    """Mark a place from which the work could go on later."""
    if (turn := _turn.get()) and time.monotonic() >= turn[0]:
        raise Paused


_CONTAINERS = {"tuple": tuple, "list": list, "set": set}


def flatten(value: Any, arrays: dict[str, Array]) -> Any:
    """`value` as JSON, exactly and without pickling. Its arrays are put in `arrays`."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := str(len(arrays))] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if isinstance(value, np.random.Generator):
        return {"stream": value.bit_generator.state}
    if isinstance(value, dict):
        return {"dict": {key: flatten(item, arrays) for key, item in value.items()}}
    if type(value) in _CONTAINERS.values():
        return {type(value).__name__: [flatten(item, arrays) for item in value]}
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be saved in a checkpoint")


def unflatten(tree: Any, arrays: Mapping[str, Array]) -> Any:
    """What `flatten` was given."""
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind == "array":
        return arrays[content].copy()
    if kind == "scalar":
        return arrays[content][()]
    if kind == "stream":
        rng = np.random.default_rng(0)
        rng.bit_generator.state = content
        return rng
    if kind == "dict":
        return {key: unflatten(item, arrays) for key, item in content.items()}
    return _CONTAINERS[kind](unflatten(item, arrays) for item in content)
