"""Sizes work whose cost is not known beforehand, which is that of the user's functions."""

from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.tasks import Outcome
from spherehu.sweep.run.work import TASK_SECONDS, Work


class Pace:
    """For each such sweep, how many times longer its latest work took than was guessed.

    Until the first result is in, a task has one sample. The sizes of tasks change no value.
    """

    def __init__(self) -> None:
        self._ratios: dict[Sweep, float] = {}

    def seconds(self, work: Work) -> float:
        sweep = work.request.sweep
        if sweep.recipe.is_cost_known:
            return work.cost
        if sweep not in self._ratios:
            return TASK_SECONDS * work.values.samples
        return work.cost * self._ratios[sweep]

    def fitting(self, work: Work) -> int:
        """How many of its samples are worth one task: whole chains."""
        series, count = work.request.series, work.values.samples
        if series.recipe.is_cost_known or (seconds := self.seconds(work)) <= TASK_SECONDS:
            return count
        chain = series.recipe.source.chain_length(series.values)
        return min(chain * max(int(count * TASK_SECONDS / seconds) // chain, 1), count)

    def learn(self, work: Work, outcome: Outcome) -> None:
        """Work that paused has done only some of its samples."""
        if work.cost and outcome.seconds and not outcome.failure:
            share = max([1, *outcome.ran.values()]) / work.values.samples
            self._ratios[work.request.sweep] = outcome.seconds / (work.cost * share)
