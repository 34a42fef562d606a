"""What the driver sends to a worker, and what comes back. Input files travel inside it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.parts.sampling import Source
from spherehu.parts.specs import Sample
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.stages import Stage
from spherehu.sweep.run.work import Work
from spherehu.sweep.store.blocks import Block


class Order(NamedTuple):
    """One `Work` as plain data."""

    recipe: Recipe
    cell: dict[str, Any]
    stages: list[Stage]
    first: int
    values: Block
    inputs: dict[Block, bytes]
    loaded: Sequence[Sample]


class Failure(NamedTuple):
    """`configurations` are those that could not be made, if a stage that keeps them raised."""

    cause: str
    traceback: str = ""
    configurations: Block | None = None


@dataclass
class Outcome:
    """The blocks that an order gave, and for how many samples each stage and measure ran.

    It may have paused, or failed, and still have blocks.
    """

    blocks: dict[Block, bytes] = field(default_factory=dict)
    ran: Counter[str] = field(default_factory=Counter)
    paused: bool = False
    failure: Failure | None = None
    seconds: float = 0.0


def order_for(work: Work, inputs: dict[Block, bytes]) -> Order:
    series, values = work.request.series, work.values
    recipe, loaded = series.recipe, []
    if series.path and not work.first:
        frames = _frames(recipe.source, tuple(series.values.items()), series.path, series.origins)
        loaded = [frames[index % len(frames)] for index in range(values.start, values.stop)]
    return Order(recipe, series.values, series.stages, work.first, values, inputs, loaded)


@lru_cache(maxsize=2)
def _frames(
    source: Source, values: tuple[Any, ...], path: Path, origins: tuple[str, ...]
) -> list[Sample]:
    found = {sample.origin: sample for sample in source.read(dict(values), path)}
    if not set(origins) <= set(found):
        raise ValueError(f"{path} changed during the run; run again")
    return [found[origin] for origin in origins]
