"""The size of a study's page, and how its parts share it.

The text comes first. The tables, the pictures and the scalar results then each take up to a share
of what is left before them, and the curves and the points divide the rest.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

PAGE_BYTES = 14_900_000
TABLE_SHARE = 0.1
PICTURE_SHARE = 0.3
SCALAR_SHARE = 0.4
CURVE_AND_POINT_WEIGHTS = (4, 1, 2)  # S and σ², all other curves, and the points


def shares(
    demands: Sequence[float], room: float, weights: Sequence[float] | None = None
) -> list[float]:
    """`room` divided by `weights`, or equally. What one does not need goes to the others.

    >>> shares([10, 500, 500], 100, [1, 2, 1])
    [10, 60.0, 30.0]
    """
    parts = weights or [1] * len(demands)
    waiting = sorted(range(len(demands)), key=lambda i: demands[i] / parts[i])
    given: list[float] = [0] * len(demands)
    for place, i in enumerate(waiting):
        given[i] = min(demands[i], room * parts[i] / sum(parts[j] for j in waiting[place:]))
        room -= given[i]
    return given


def in_turns(lists: Sequence[Sequence[T]], size: Callable[[T], int], room: float) -> list[list[T]]:
    """The first item of each list, then the second of each, and so on, for as many as fit.

    >>> in_turns([["aa", "bb", "c"], ["dd", "ee"]], len, 7)
    [['aa', 'bb', 'c'], ['dd']]
    """
    kept: list[list[T]] = [[] for _ in lists]
    for turn in itertools.zip_longest(*lists):
        for own, item in zip(kept, turn, strict=True):
            if item is not None and (needed := size(item)) <= room:
                own.append(item)
                room -= needed
    return kept
