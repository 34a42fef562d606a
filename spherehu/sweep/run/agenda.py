"""The order of work: cheap cells first, and nothing twice, whichever cells and sweeps share it."""

import bisect
import heapq
import itertools
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.pace import Pace
from spherehu.sweep.run.work import TASK_BYTES, Assignment, Request, Work, next_work
from spherehu.sweep.store.blocks import CHECKPOINT, Block, CorruptBlock
from spherehu.sweep.store.cache import BlockCache

_SECONDS_A_BLOCK = 1e-3  # spent on any block, however small


@dataclass(eq=False)
class Claim:
    """Work that is under way, with the cached blocks that it needs and the requests that wait.

    An input of None is left for the worker to read.
    """

    work: Work
    outputs: list[Block]
    inputs: dict[Block, bytes | None]
    waiting: list[Request] = field(default_factory=list)


def _overlap(first: Block, second: Block) -> bool:
    return first.start < second.stop and second.start < first.stop


def _start(claimed: tuple[Block, Claim]) -> int:
    return claimed[0].start


class Agenda:
    """It is not safe for several threads at once.

    A request is looked at anew whenever its turn comes, so it makes use of all that has been cached
    meanwhile: another cell's configurations, or the checkpoint at which its own work paused.
    """

    def __init__(self, cache: BlockCache) -> None:
        self._cache, self.pace = cache, Pace()
        self._later: list[tuple[float, int, Assignment]] = []
        self._order = itertools.count()
        self._cutting: tuple[Sweep, Iterator[Request]] | None = None
        self._next: deque[Request] = deque()
        # Those of one key are in order, and do not overlap.
        self._claims: dict[str, list[tuple[Block, Claim]]] = defaultdict(list)
        self._open: Counter[Sweep] = Counter()
        self._broken: dict[str, list[tuple[Block, str]]] = defaultdict(list)
        self.unread: set[Block] = set()  # by a worker that tried
        # The cause for each cell that failed, by the names of the sweep and of the cell.
        self.failures: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, assignments: Iterable[Assignment]) -> None:
        """What comes from one file stays in a row, at the cost of its first."""
        of_files: dict[Path, float] = {}
        for assignment in assignments:
            if work := next_work(assignment.whole, self._cache.held):
                cost = work.cost * assignment.whole.stop / work.values.samples
                if file := assignment.whole.series.file:
                    cost = of_files.setdefault(file.path, cost)
                heapq.heappush(self._later, (cost, next(self._order), assignment))
                self._open[assignment.whole.sweep] += 1

    def is_done(self, sweep: Sweep | None = None) -> bool:
        """With this sweep, or with all."""
        return not (self._open[sweep] if sweep else self._open.total())

    def _push(self, request: Request) -> None:
        self._next.appendleft(request)
        self._open[request.sweep] += 1

    def _pop(self) -> Request | None:
        """The next request, which stays open until the caller closes it."""
        while not self._next:
            if self._cutting:
                if request := next(self._cutting[1], None):
                    self._push(request)
                else:
                    self._open[self._cutting[0]] -= 1
                    self._cutting = None
            elif self._later:
                assignment = heapq.heappop(self._later)[-1]
                requests = assignment.requests(self._cache.held, lambda: self.pace.target)
                self._cutting = assignment.whole.sweep, requests
            else:
                return None
        return self._next.popleft()

    def has_failed(self, request: Request) -> bool:
        failures = self.failures.get(request.sweep.name, {})
        return bool(failures) and request.sweep.describe(request.cell) in failures

    def most_tasks(self) -> int | None:
        """That are left, once all work has been given out."""
        if self._later or self._cutting or self._next:
            return None
        return self._open.total()

    def has_work(self) -> bool:
        """Whether any is under way, or would be in the next task."""
        while not self._claims and (request := self._pop()):
            if not self.has_failed(request) and next_work(request, self._cache.held):
                self._next.appendleft(request)
                return True
            self._open[request.sweep] -= 1
        return bool(self._claims)

    def next_task(self, *, is_direct: bool) -> list[Claim]:
        """Work that is worth one task; none if all that is left waits for what is under way.

        With `is_direct`, workers read and write the cache themselves.
        """
        task: list[Claim] = []
        seconds = size = 0.0
        while request := self._pop():
            work = None if self.has_failed(request) else self._next_work(request)
            if work is None or self._inherits_failure(work):
                self._open[request.sweep] -= 1
                continue
            outputs = [work.values, *work.kept]
            if rival := self._rival(outputs):
                rival.waiting.append(request)
                continue
            seconds += self.pace.seconds(work) + _SECONDS_A_BLOCK
            size += work.bytes + (self._cache.sizes.get(work.source, 0) if work.source else 0)
            if task and (seconds > self.pace.target or (size > TASK_BYTES and not is_direct)):
                self._next.appendleft(request)
                break
            try:
                task.append(self._claim(work, outputs, is_direct))
            except CorruptBlock:  # the cache has dropped it
                self._next.appendleft(request)
                continue
            if work.values.stop < request.stop:
                self._push(request._replace(start=work.values.stop))
        return task

    def _next_work(self, request: Request) -> Work | None:
        work = next_work(request, self._cache.held)
        if work and (count := self.pace.fitting(work)) < work.values.samples:
            return next_work(request._replace(stop=work.values.start + count), self._cache.held)
        return work

    def _rival(self, outputs: list[Block]) -> Claim | None:
        for block in outputs:
            claimed = self._claims.get(block.key, [])
            index = bisect.bisect_left(claimed, block.stop, key=_start)
            if index and _overlap(block, claimed[index - 1][0]):
                return claimed[index - 1][1]
        return None

    def _inherits_failure(self, work: Work) -> bool:
        for block in work.kept if self._broken else ():
            for broken, cause in self._broken.get(block.key, ()):
                if _overlap(block, broken):
                    self.fail(work, cause)
                    return True
        return False

    def _claim(self, work: Work, outputs: list[Block], is_direct: bool) -> Claim:
        needed = [work.source] if work.source else []
        for block in outputs[1:2]:  # only the first stage that keeps anything can be part done
            needed += self._cache.held.holders(
                Block(block.key, block.start, block.start + 1, (CHECKPOINT,))
            )
        is_sent = not is_direct or not self.unread.isdisjoint(needed)
        inputs = {block: self._cache.read_bytes(block) if is_sent else None for block in needed}
        claim = Claim(work, outputs, inputs)
        self.pace.claim(work)
        for block in outputs:
            bisect.insort(self._claims[block.key], (block, claim), key=_start)
        return claim

    def release(self, claim: Claim, *, is_finished: bool) -> None:
        """After its blocks are cached. What is unfinished comes next, and then what waited."""
        for block in claim.outputs:
            claimed = self._claims[block.key]
            del claimed[bisect.bisect_left(claimed, block.start, key=_start)]
            if not claimed:
                del self._claims[block.key]
        self._next.extendleft(reversed(claim.waiting))
        if is_finished:
            self._open[claim.work.request.sweep] -= 1
        else:
            self._next.appendleft(claim.work.request)

    def fail(self, work: Work, cause: str, configurations: Block | None = None) -> None:
        """Give up the work's cell; and, if they are what failed, all that need `configurations`."""
        sweep, cell, series, *_ = work.request
        named = f"{cause} (in {series.file.name})" if series.file else cause
        self.failures[sweep.name].setdefault(sweep.describe(cell), named)
        if configurations:
            self._broken[configurations.key].append((configurations, cause))
