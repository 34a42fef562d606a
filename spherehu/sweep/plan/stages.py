"""The stages that make a cell's configurations: the generator, then each step."""

from collections.abc import Sequence
from typing import NamedTuple

from spherehu.parts.parameters import Values
from spherehu.parts.source import Source
from spherehu.sweep.plan.fingerprint import digest
from spherehu.sweep.plan.variants import Use, Variants

# Configurations are worth keeping if a megabyte of disk saves a second of work.
_SECONDS_A_BYTE = 1e-6
_SMALLEST_FILE = 4096


class Stage(NamedTuple):
    """One stage of one series.

    Attributes
    ----------
    key
        Hashes the key of the stage before, this part's revision, and what decides its result.
    kept
        Its configurations are cached. Those of other stages are made again when they are needed.
    period
        Until something draws numbers for each sample, there are only so many different
        configurations: one, or a file's frames. Sample i then starts from number i mod period.
    cost
        Rough seconds a configuration.
    use
        Under which the inputs of the user's generator are recorded.
    """

    name: str
    key: str
    kept: bool
    period: int | None
    cost: float
    use: Use | None = None

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """Its configurations that these samples start from, as far as they are in a row."""
        if self.period is None:
            return start, stop
        first = start % self.period
        return first, min(first + stop - start, self.period)


def configuration_bytes(cell: Values) -> int:
    return 8 * cell["n"] * (cell.get("dim", 2) + 1)


def stages_of(
    source: Source, cell: Values, streams: str, origins: Sequence[str], variants: Variants
) -> list[Stage]:
    """`streams` is the label of the cell's random streams; `origins` hash a file's frames."""
    generator = source.generator
    worth = _SECONDS_A_BYTE * (configuration_bytes(cell) + _SMALLEST_FILE)
    period = None if generator.random and not generator.once else max(len(origins), 1)
    meaning = streams if generator.random else source.chosen(cell)
    key = digest(source.space, source.title, source.revision(cell), meaning, origins)
    cost, use = generator.cost(cell), None
    if code := source.own_generator:
        # Where old cells have no manifest, what any new one reads has to stand for them.
        use = variants.use(code, code.revision if code.revision == code.former else key)
        key = use.varied(key)
    stages = [Stage(source.name, key, generator.iterative or cost > worth, period, cost, use)]
    cell = source.bound(cell)
    for step in source.steps(cell):
        key = digest(key, step.revision, step.meaning(cell), streams if step.random else None)
        period, cost = None if step.random else period, step.cost(cell)
        stages.append(Stage(step.name, key, step.iterative or cost > worth, period, cost))
    return stages
