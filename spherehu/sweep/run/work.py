"""From a range of samples that a sweep wants to the work that is left to do for it."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from spherehu.sweep.plan.cells import Cell, Place, Series, Sweep
from spherehu.sweep.plan.stages import Stage, configuration_bytes
from spherehu.sweep.store.blocks import CONFIGURATIONS, Block
from spherehu.sweep.store.coverage import Coverage

# On a small cluster. The driver spends milliseconds on a task, and a crash loses those under way.
TASK_SECONDS = 1.0
TASK_BYTES = 2**23
_HELD_BYTES = 2**26  # of configurations, which a worker holds for all samples of a block

Share = tuple[int, int]  # job number i, from 0, of so many
EVERYTHING: Share = (0, 1)


class Request(NamedTuple):
    """Samples `start` to `stop` of a series."""

    sweep: Sweep
    cell: Cell
    series: Series
    start: int
    stop: int

    @property
    def values(self) -> Block:
        return Block(self.series.key, self.start, self.stop, self.series.recipe.parts)


class Work(NamedTuple):
    """For a request: run the stages from number `first` on, and compute the `values`.

    `source` holds the configurations of the stage before, if there is one.
    """

    request: Request
    values: Block
    first: int
    source: Block | None

    @property
    def stages(self) -> list[Stage]:
        return self.request.series.stages[self.first :]

    @property
    def kept(self) -> list[Block]:
        """The configurations that it adds to the cache."""
        span = self.values.start, self.values.stop
        return [Block(s.key, *s.span(*span), (CONFIGURATIONS,)) for s in self.stages if s.kept]

    @property
    def cost(self) -> float:
        """Rough seconds."""
        count, costs = self.values.samples, self.request.series.costs
        making = sum(stage.cost * min(count, stage.period or count) for stage in self.stages)
        return making + count * sum(costs[part] for part in self.values.parts)

    @property
    def bytes(self) -> int:
        """What it adds to the cache, before compression."""
        sizes, cell = self.request.sweep.part_bytes(self.request.cell), self.request.cell.values
        values = self.values.samples * sum(sizes[part] for part in self.values.parts)
        return values + configuration_bytes(cell) * sum(block.samples for block in self.kept)


def next_work(request: Request, held: Coverage) -> Work | None:
    """The first samples of the request that lack values, from the last stage that is cached."""
    if not (gaps := held.lacking(request.values)):
        return None
    values, stages = gaps[0], request.series.stages
    first, source = 0, None
    for index, stage in reversed(list(enumerate(stages))):
        if stage.kept:
            start, stop = stage.span(values.start, values.stop)
            _, end, source = held.cover(stage.key, CONFIGURATIONS, start, stop)[0]
            if stage.period != 1:  # one configuration serves any number of samples
                values = values._replace(stop=values.start + end - start)
            if source:
                first = index + 1
                break
    return Work(request._replace(start=values.start, stop=values.stop), values, first, source)


def whole_requests(sweep: Sweep, places: Iterable[Place] | None = None) -> list[Request]:
    """For these cells, or all. Those of one file come in a row, so that it is read once."""
    cells = sweep.cells.values() if places is None else map(sweep.cells.__getitem__, places)
    requests = [Request(sweep, cell, s, 0, s.samples) for cell in cells for s in cell.series]
    if sweep.files:
        requests.sort(key=lambda request: request.series.file.name if request.series.file else "")
    return requests


def _own_stages(series: Series) -> list[Stage]:
    """Those that are run for every sample."""
    return [s for s in series.stages if not (s.period and s.period < series.samples)]


def _cached_bytes(request: Request) -> int:
    kept = sum(stage.kept for stage in _own_stages(request.series))
    return max(request.sweep.sample_bytes + configuration_bytes(request.cell.values) * kept, 1)


def block_size(request: Request, jobs: int = 1) -> int:
    """How many samples are worth one task: whole chains. It does not depend on what is cached."""
    sweep, cell, series, *_ = request
    seconds = sum(stage.cost for stage in _own_stages(series)) + sum(series.costs.values())
    # A small sweep is still shared among all jobs.
    share = -(-sweep.samples // jobs)
    fitting = int(min(TASK_SECONDS / seconds, TASK_BYTES / _cached_bytes(request), share))
    chain = sweep.recipe.source.chain_length(cell.values)
    return chain * max(fitting // chain, 1)


def most_tasks(work: Work) -> int:
    """Into how many the work may be cut. Where its cost is not known, each chain may be one."""
    series = work.request.series
    is_known, source = series.recipe.is_cost_known, series.recipe.source
    size = block_size(work.request) if is_known else source.chain_length(series.values)
    return -(-work.values.stop // size) - work.values.start // size


class Assignment(NamedTuple):
    """One job's part of a series: of its blocks of `size`, number `first` and every `stride`-th."""

    whole: Request
    size: int
    first: int
    stride: int

    def requests(
        self, held: Coverage, seconds: Callable[[], float] = lambda: TASK_SECONDS
    ) -> Iterator[Request]:
        """Block by block, as far as they lack something; several as one, if tasks are that long."""
        for gap in held.lacking(self.whole.values):
            begun = gap.start // self.size
            start = (begun + (self.first - begun) % self.stride) * self.size
            while start < gap.stop:
                size = self.size * self._growth(seconds())
                stop = min(start + size, gap.stop)
                yield self.whole._replace(start=max(start, gap.start), stop=stop)
                start += self.stride * size

    def _growth(self, seconds: float) -> int:
        if self.stride > 1 or seconds < 2 * TASK_SECONDS:
            return 1
        block = self.whole._replace(stop=self.size)
        cost = Work(block, block.values, 0, None).cost
        fitting = min(
            TASK_BYTES / _cached_bytes(block), _HELD_BYTES / configuration_bytes(block.cell.values)
        )
        return max(int(min(seconds / cost, fitting / self.size)), 1)


def own_places(sweep: Sweep, share: Share) -> list[Place]:
    """With a goal, one job takes a cell through all its rounds, and so waits for no other job."""
    return list(sweep.cells)[share[0] :: share[1]]


def whole_assignments(sweep: Sweep, places: Iterable[Place]) -> list[Assignment]:
    return [Assignment(whole, block_size(whole), 0, 1) for whole in whole_requests(sweep, places)]


def assignments(sweep: Sweep, share: Share = EVERYTHING) -> Iterator[Assignment]:
    """One job's part of a sweep. Jobs agree on the parts, whenever each of them starts.

    Blocks are dealt out in turn. Those that start from the same kept configurations go to the same
    job, which makes these once, unless making them in every job is the lesser part of the work.
    """
    job, jobs = share
    turn, dealt = 0, dict[str, tuple[int, int]]()
    for whole in whole_requests(sweep):
        series, size = whole.series, block_size(whole, jobs)
        root = next((stage for stage in series.stages if stage.kept), None)
        if (key := root.key if root else series.key) not in dealt:
            dealt[key] = turn, size
            turn += -(-series.samples // size)
        begins_at, size = dealt[key] if jobs > 1 else (0, size)
        if root and root.period and root.period < series.samples:
            everything = Work(whole, whole.values, 0, None).cost
            if 2 * jobs * root.cost * root.period > everything:
                if begins_at % jobs == job:
                    yield Assignment(whole, size, 0, 1)
                continue
        yield Assignment(whole, size, (job - begins_at) % jobs, jobs)
