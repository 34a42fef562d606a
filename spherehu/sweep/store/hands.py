"""Who carries out the pieces of collecting, fitting and drawing."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Hands:
    """As it stands, this process. `check` is called before each piece, and may raise to stop.

    A piece is a function of this package, with arguments that can be sent to a worker. It may be
    done twice, so it must give the same result, and write the same files, each time.
    """

    are_workers = False

    def __init__(self, check: Callable[[], None] = lambda: None) -> None:
        self.check = check

    @property
    def width(self) -> int:
        """How many pieces can be done at a time."""
        return 1

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """The results, in order."""
        for arguments in calls:
            self.check()
            yield function(*arguments)

    def all(self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """As `map`, for results that fit in memory together. No piece waits for an earlier one."""
        return list(self.map(function, calls))

    def foresee(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> None:
        """`all` will be asked for these, which write nothing. Idle hands may begin with them."""

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        (result,) = self.map(function, [arguments])
        return result

    def batches(self, items: Sequence[T], most: int) -> list[Sequence[T]]:
        """Runs of at most so many items, and enough of them for all hands.

        >>> Hands().batches("abcde", most=2)
        ['ab', 'cd', 'e']
        """
        size = max(min(math.ceil(len(items) / self.width), most), 1)
        return [items[start : start + size] for start in range(0, len(items), size)]
