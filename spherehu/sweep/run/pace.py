"""Sizes tasks: by the cluster, by the work that is left, and by how long the user's code takes.

The sizes of tasks change no value.
"""

from collections import defaultdict

from spherehu.sweep.plan.cells import Series, Sweep
from spherehu.sweep.run.tasks import Outcome
from spherehu.sweep.run.work import TASK_SECONDS, Work

# Tasks that end in a second: as the driver is comfortable with, and as it can keep up with.
_EASY_RATE, _TOP_RATE = 25, 250
# Even on a few workers, where the driver takes its time from theirs, a task may be a twentieth of
# what is left: up to half the time between checkpoints.
_SHARE, _LONG_SECONDS = 1 / 20, 2.5


class Pace:
    """For each sweep with code of the user's, how many times longer its work takes than guessed.

    A cell goes by its own latest result, or else by its sweep's; and by work that began at the same
    stage. Until there is such a result, a task has one sample. `target` is the seconds of a task.
    """

    def __init__(self) -> None:
        self._ratios: dict[tuple[Sweep | Series, int], float] = {}
        self._unclaimed: dict[Sweep, float] = defaultdict(float)
        self._claimed_at: dict[Sweep, float] = {}  # the ratio of its latest work
        self.target = TASK_SECONDS

    def expect(self, sweep: Sweep, cost: float) -> None:
        self._unclaimed[sweep] += cost

    def claim(self, work: Work) -> None:
        sweep = work.request.sweep
        self._unclaimed[sweep] = max(self._unclaimed[sweep] - work.cost, 0)
        if ratio := self._ratio(work):
            is_whole = work.first == 0  # else it may be a remnant, which is nothing like the rest
            self._claimed_at[sweep] = ratio if is_whole else self._claimed_at.get(sweep, ratio)

    @property
    def seconds_left(self) -> float:
        """Of the work that no task has had yet."""
        return sum(cost * self._claimed_at.get(sweep, 1) for sweep, cost in self._unclaimed.items())

    def _ratio(self, work: Work) -> float | None:
        sweep, series, ratios = work.request.sweep, work.request.series, self._ratios
        if sweep.recipe.is_cost_known:
            return 1
        return ratios.get((series, work.first)) or ratios.get((sweep, work.first))

    def aim(self, threads: int) -> None:
        """Tasks grow with the cluster, and shrink towards the end, so that all end together."""
        left = self.seconds_left / max(threads, 1)
        even, long = min(threads / _EASY_RATE, left / 2), min(_LONG_SECONDS, left * _SHARE)
        self.target = max(even, long, threads / _TOP_RATE, TASK_SECONDS)

    def seconds(self, work: Work) -> float:
        ratio = self._ratio(work)
        return work.cost * ratio if ratio else self.target * work.values.samples

    def fitting(self, work: Work) -> int:
        """How many of its samples are worth one task: whole chains."""
        series, count = work.request.series, work.values.samples
        if series.recipe.is_cost_known or (seconds := self.seconds(work)) <= self.target:
            return count
        chain = series.recipe.source.chain_length(series.values)
        return min(chain * max(int(count * self.target / seconds) // chain, 1), count)

    def learn(self, work: Work, outcome: Outcome) -> None:
        """Work that paused has done only some of its samples."""
        sweep, has_run = work.request.sweep, outcome.seconds and not outcome.lacks_inputs
        if not sweep.recipe.is_cost_known and work.cost and has_run and not outcome.failure:
            share = max([1, *outcome.ran.values()]) / work.values.samples
            ratio = outcome.seconds / (work.cost * share)
            for owner in (sweep, work.request.series):
                self._ratios[owner, work.first] = ratio
