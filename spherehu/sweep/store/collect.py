"""Builds samples.zarr from the block cache."""

import itertools
from collections.abc import Callable, Mapping
from functools import cache as remembered
from pathlib import Path

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.cells import Cell, Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.store.blocks import Block, CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.examples import Examples
from spherehu.sweep.store.frame import frame_of
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import new_store, region_shape, regions

_WARNINGS = 50


def finished_samples(cell: Cell, cache: BlockCache) -> int:
    """How many of the cell's samples the cache has, counted from the first up to a gap."""
    count = 0
    for series in cell.series:
        if gaps := cache.held.lacking(Block(series.key, 0, series.samples, series.recipe.parts)):
            return count + gaps[0].start
        count += series.samples
    return count


def collect(
    sweep: Sweep,
    cache: BlockCache,
    path: Path,
    failures: Mapping[str, str],
    check: Callable[[], None],
    *,
    partial: bool = False,
) -> None:
    """Write the store. `check` is called between regions, and may raise to stop the work.

    `failures` has the cause for each cell that failed, by its name. Such a cell has no samples,
    since a mean over those that happened to succeed would be biased. Any other sample that is
    missing raises `CorruptBlock`, unless the store is to be `partial`.
    """
    counts, failed = np.zeros(sweep.shape, int), np.zeros(sweep.shape, int)
    for place, cell in sweep.cells.items():
        if failures and sweep.describe(cell) in failures:
            failed[place] = 1
        else:
            counts[place] = finished_samples(cell, cache) if partial else cell.samples
    is_whole = bool(counts.sum() == sweep.samples)
    frame = frame_of(sweep, counts).assign_attrs(failures=dict(failures), complete=is_whole)
    if failures:
        frame["failed"] = list(sweep.axes), failed, {"description": "1 for a cell that failed"}
    shape = (*sweep.shape, frame.sizes["seed"])
    sizes = region_shape(shape, sweep.sample_bytes)
    inner = {k: {d: frame.sizes[d] for d in v.dims} for k, v in sweep.variables.items()}
    examples = Examples(sweep, counts)
    warnings: dict[str, None] = {}
    with new_store(path) as store:
        leading = dict(zip([*sweep.axes, "seed"], shape, strict=True))
        for name, variable in sweep.variables.items():
            store.declare(name, leading | inner[name], sizes, variable.description)
        for region in regions(shape, sizes):
            check()
            extent = tuple(part.stop - part.start for part in region)
            arrays = {k: np.full((*extent, *dims.values()), np.nan) for k, dims in inner.items()}
            for local in itertools.product(*map(range, extent[:-1])):
                place = tuple(i + part.start for i, part in zip(local, region, strict=False))
                if counts[place]:
                    cell, rows = (
                        sweep.cells[place],
                        {k: array[local] for k, array in arrays.items()},
                    )
                    seeds = range(region[-1].start, min(region[-1].stop, int(counts[place])))
                    example, raised = _fill(cell, cache, seeds, rows)
                    examples.consider(place, example)
                    if len(warnings) < _WARNINGS:
                        warnings |= {f"{sweep.describe(cell)}: {text}": None for text in raised}
            for name, array in arrays.items():
                store.write(name, region, array)
        record = Record.of(sweep)
        whole = [r for r in record.rows if r.offset + r.samples <= counts[tuple(r.place)]]
        examples.write(store.attach(record._replace(rows=whole)))
        store.finish(frame.assign_attrs(warnings=sorted(warnings)))


def _fill(
    cell: Cell, cache: BlockCache, seeds: range, rows: dict[str, Array]
) -> tuple[Array | None, list[str]]:
    """Copy a range of a cell's samples into `rows`; return its example points and warnings."""
    example, warnings, offset = None, list[str](), 0
    read = remembered(cache.read)  # most blocks hold several parts
    for series in cell.series:
        wanted = max(seeds.start - offset, 0), min(seeds.stop - offset, series.samples)
        for part in series.recipe.parts:
            for start, stop, holder in cache.held.cover(series.key, part, *wanted):
                if holder is None:
                    raise CorruptBlock(Block(series.key, start, stop, (part,)).name)
                content, target = read(holder)[part], offset - seeds.start
                for name, values in content.arrays.items():
                    if name == EXAMPLE and offset == 0:
                        example = values
                    elif name in rows:
                        # Values from another store may be padded further than this one's.
                        shared = [
                            slice(min(pair))
                            for pair in zip(values.shape, rows[name].shape, strict=True)
                        ][1:]
                        source = values[(slice(start - holder.start, stop - holder.start), *shared)]
                        rows[name][(slice(target + start, target + stop), *shared)] = source
                warnings += content.warnings
        offset += series.samples
    return example, warnings
