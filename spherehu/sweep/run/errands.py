"""Pieces of collecting, fitting and drawing, done on the workers.

Whatever a worker does not deliver is done here, where an error shows as it would without workers.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from spherehu.sweep.run.tasks import Delivery
from spherehu.sweep.store.hands import Hands

T = TypeVar("T")


class Errand:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments
        self.delivery: Delivery | None = None
        self.ended = threading.Event()

    def is_like(self, other: "Errand") -> bool:
        return (self.function, self.arguments) == (other.function, other.arguments)


class Runner(Protocol):
    threads: int

    def send(self, errand: Errand) -> None: ...

    def offer(self, errand: Errand) -> None:
        """For a thread that has nothing else to do."""

    def claim(self, errand: Errand) -> Errand | None:
        """The same errand as it was offered, if a worker has begun it. The offer ends."""

    def take_back(self, errand: Errand, *, if_overdue: bool) -> bool:
        """Whether it was still waiting for a worker, and now will get none."""

    def note(self, text: str) -> None: ...


class Workers(Hands):
    are_workers = True

    def __init__(self, runner: Runner, check: Callable[[], None]) -> None:
        super().__init__(check)
        self._runner = runner

    @property
    def width(self) -> int:
        return max(self._runner.threads, 1)

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        sent: deque[Errand] = deque()
        try:
            for arguments in calls:
                sent.append(Errand(function, arguments))
                self._runner.send(sent[-1])
                if len(sent) > 2 * self.width:
                    yield self._result(sent.popleft())
            while sent:
                yield self._result(sent.popleft())
        finally:
            for errand in sent:
                self._runner.take_back(errand, if_overdue=False)

    def all(self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        errands = [Errand(function, arguments) for arguments in calls]
        begun = list(map(self._runner.claim, errands))
        try:
            for errand, early in zip(errands, begun, strict=True):
                if not early:
                    self._runner.send(errand)
            return [self._result(early or own) for early, own in zip(begun, errands, strict=True)]
        finally:
            for errand in errands:
                self._runner.take_back(errand, if_overdue=False)

    def foresee(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> None:
        for arguments in calls:
            self._runner.offer(Errand(function, arguments))

    def _result(self, errand: Errand) -> Any:
        while not (errand.ended.wait(0.1) or self._runner.take_back(errand, if_overdue=True)):
            self.check()
        self.check()
        if (delivery := errand.delivery) and delivery.is_done:
            return delivery.value
        value = errand.function(*errand.arguments)
        if delivery and delivery.trouble:
            self._runner.note(f"the driver took over from a worker, which met {delivery.trouble}")
        return value
