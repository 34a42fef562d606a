"""Cuts the samples that a sweep still lacks into blocks, and packs those into tasks."""

from collections.abc import Iterator
from dataclasses import astuple
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.parts.specs import Sample
from spherehu.sweep.plan.fingerprint import installation
from spherehu.sweep.plan.grid import Cell, Series, Sweep
from spherehu.sweep.store.blocks import Block
from spherehu.sweep.store.cache import BlockCache

# The driver spends about 10 ms on a task, and a crash loses only the tasks under way.
TASK_SECONDS = 1.0
TASK_BYTES = 2**23


class Work(NamedTuple):
    """One block to compute, with its rough cost in seconds."""

    cell: Cell
    series: Series
    block: Block
    cost: float


def missing_work(sweep: Sweep, cache: BlockCache, part: int = 0, parts: int = 1) -> Iterator[Work]:
    """Share `part` of `parts` of the missing blocks, the costliest samples first.

    The shares do not depend on what is cached, so jobs that start at different times agree.
    """
    recipe, turn, seen = sweep.recipe, 0, set()
    costs = ((recipe.cost(cell.values), cell) for cell in sweep.cells.values())
    for cost, cell in sorted(costs, key=lambda pair: -pair[0]):
        chain = recipe.source.chain_length(cell.values)
        fitting = int(min(TASK_SECONDS / cost, TASK_BYTES / sweep.sample_bytes))
        for series in cell.series:
            if series.key in seen:  # two files with one content
                continue
            seen.add(series.key)
            # A small sweep is still shared among all jobs.
            size = chain * max(min(fitting, -(-sweep.samples // parts)) // chain, 1)
            for gap in cache.gaps(Block(series.key, 0, series.samples)):
                for first in range(gap.start - gap.start % size, gap.stop, size):
                    if (turn + first // size) % parts == part:
                        block = Block(
                            series.key, max(first, gap.start), min(first + size, gap.stop)
                        )
                        yield Work(cell, series, block, cost * block.samples)
            turn += -(-series.samples // size)


def pack(sweep: Sweep, work: Iterator[Work]) -> Iterator[list[Work]]:
    """Groups of blocks that are each worth one task."""
    task: list[Work] = []
    cost = size = 0.0
    for item in work:
        needed = item.block.samples * sweep.sample_bytes
        if task and (cost + item.cost > TASK_SECONDS or size + needed > TASK_BYTES):
            yield task
            task, cost, size = [], 0.0, 0.0
        task.append(item)
        cost, size = cost + item.cost + 1e-3, size + needed
    if task:
        yield task


def payload(sweep: Sweep, task: list[Work]) -> dict[str, Any]:
    """All that a worker needs, the content of input files included."""
    blocks = [(w.cell.values, tuple(w.block), _loaded(sweep, w)) for w in task]
    return {"installation": installation(), "recipe": astuple(sweep.recipe), "blocks": blocks}


def _loaded(sweep: Sweep, work: Work) -> list[Sample]:
    path, labels = work.series.path, work.series.labels
    if path is None:
        return []
    frames = _frames(sweep.recipe.source, tuple(work.cell.values.items()), path, labels)
    return [frames[index % len(labels)] for index in range(work.block.start, work.block.stop)]


@lru_cache(maxsize=2)
def _frames(
    source: Any, values: tuple[Any, ...], path: Path, labels: tuple[str, ...]
) -> list[Sample]:
    found = {sample.origin: sample for sample in source.read(dict(values), path)}
    if not set(labels) <= set(found):
        raise ValueError(f"{path} changed during the run; run again")
    return [found[label] for label in labels]
