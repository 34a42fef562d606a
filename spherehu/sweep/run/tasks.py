"""What the driver sends to a worker, and what comes back. Input files travel inside it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.errors import InputError
from spherehu.parts.source import Source
from spherehu.parts.specs import Sample
from spherehu.sweep.plan.cells import Series
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.stages import Stage
from spherehu.sweep.run.cores import Threads
from spherehu.sweep.run.work import Work
from spherehu.sweep.store.blocks import Block


class Order(NamedTuple):
    """One `Work` as plain data. An input of None is for the worker to read from the cache."""

    recipe: Recipe
    cell: dict[str, Any]
    stages: list[Stage]
    first: int
    values: Block
    inputs: dict[Block, bytes | None]
    loaded: Sequence[Sample]
    threads: Threads


class Failure(NamedTuple):
    """`configurations` are those that could not be made, if a stage that keeps them raised."""

    cause: str
    traceback: str = ""
    configurations: Block | None = None


@dataclass
class Outcome:
    """The blocks that an order gave, and for how many samples each stage and measure ran.

    It may have paused, or failed, and still have blocks. Of those that the worker has `written` to
    the cache, only the sizes come back. With `lacks_inputs` it did nothing.
    """

    blocks: dict[Block, bytes] = field(default_factory=dict)
    written: dict[Block, int] = field(default_factory=dict)
    ran: Counter[str] = field(default_factory=Counter)
    paused: bool = False
    lacks_inputs: bool = False
    failure: Failure | None = None
    seconds: float = 0.0


class Delivery(NamedTuple):
    """Of an errand. One that is not done, and met no `trouble`, was out of the worker's reach."""

    value: Any
    is_done: bool
    trouble: str = ""
    seconds: float = 0.0


def order_for(work: Work, inputs: dict[Block, bytes | None], threads: Threads) -> Order:
    series, values = work.request.series, work.values
    recipe, loaded = series.recipe, []
    if series.file and not work.first:
        frames = _frames(series, series.file.path)
        loaded = [frames[index % len(frames)] for index in range(values.start, values.stop)]
    return Order(recipe, series.values, series.stages, work.first, values, inputs, loaded, threads)


def _frames(series: Series, path: Path) -> list[Sample]:
    source = series.recipe.source
    options = {p.name: series.values[p.name] for p in source.generator.parameters}
    try:
        version = path.stat().st_mtime_ns, path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    found = _read(source, tuple((options | {"n": None, "frame": None}).items()), path, version)
    if not found.keys() >= set(series.origins):
        raise InputError(f"{path} changed during the run; run again")
    return [found[origin] for origin in series.origins]


@lru_cache(maxsize=2)
def _read(source: Source, options: tuple[Any, ...], path: Path, version: Any) -> dict[str, Sample]:
    """Once for all the cells that have frames of this file."""
    return {sample.origin: sample for sample in source.read(dict(options), path)}
