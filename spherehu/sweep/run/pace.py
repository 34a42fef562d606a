"""Sizes tasks: by the cluster, by the work that is left, and by how long the user's code takes.

The sizes of tasks change no value.
"""

from collections import defaultdict

from spherehu.sweep.plan.cells import Series, Sweep
from spherehu.sweep.run.tasks import Outcome
from spherehu.sweep.run.work import TASK_SECONDS, Work

# Tasks that end in a second: as the driver is comfortable with, and as it can keep up with.
_EASY_RATE, _TOP_RATE = 25, 250


class Pace:
    """For each sweep with code of the user's, how many times longer its work takes than guessed.

    A cell goes by its own latest result, or else by its sweep's. Until there is one, a task has one
    sample. `target` is the seconds of a task.
    """

    def __init__(self) -> None:
        self._ratios: dict[Sweep | Series, float] = {}
        self._unclaimed: dict[Sweep, float] = defaultdict(float)
        self.target = TASK_SECONDS

    def expect(self, sweep: Sweep, cost: float) -> None:
        self._unclaimed[sweep] += cost

    def claim(self, work: Work) -> None:
        sweep = work.request.sweep
        self._unclaimed[sweep] = max(self._unclaimed[sweep] - work.cost, 0)

    @property
    def seconds_left(self) -> float:
        """Of the work that no task has had yet."""
        return sum(cost * self._ratios.get(sweep, 1) for sweep, cost in self._unclaimed.items())

    def aim(self, threads: int) -> None:
        """Tasks grow with the cluster, and shrink towards the end, so that all end together."""
        even = min(threads / _EASY_RATE, self.seconds_left / (2 * max(threads, 1)))
        self.target = max(even, threads / _TOP_RATE, TASK_SECONDS)

    def seconds(self, work: Work) -> float:
        sweep = work.request.sweep
        if sweep.recipe.is_cost_known or sweep in self._ratios:
            return work.cost * self._ratios.get(work.request.series, self._ratios.get(sweep, 1))
        return self.target * work.values.samples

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
            self._ratios[sweep] = self._ratios[work.request.series] = ratio
