"""Builds samples.zarr from the block cache."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.examples import Examples
from spherehu.sweep.store.frame import frame_of, shortfalls
from spherehu.sweep.store.reading import fill, finished_samples, layout_of
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import new_store, region_shape, regions

_WARNINGS = 50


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
    layout = layout_of(sweep, cache, {place: int(counts[place]) for place in sweep.cells})
    is_whole = bool(counts.sum() == sweep.samples)
    frame = frame_of(sweep, counts, layout.coords)
    frame = frame.assign_attrs(failures=dict(failures), complete=is_whole)
    if failures:
        frame["failed"] = list(sweep.axes), failed, {"description": "1 for a cell that failed"}
    shape = (*sweep.shape, frame.sizes["seed"])
    sizes = region_shape(shape, layout.sample_bytes)
    examples = Examples(sweep, counts)
    warnings: dict[str, None] = {}
    with new_store(path) as store:
        leading = dict(zip([*sweep.axes, "seed"], shape, strict=True))
        for name, variable in layout.variables.items():
            store.declare(name, leading | layout.sizes[name], sizes, variable.description)
        for region in regions(shape, sizes):
            check()
            extent = tuple(part.stop - part.start for part in region)
            arrays = layout.empty(*extent)
            for local in itertools.product(*map(range, extent[:-1])):
                place = tuple(i + part.start for i, part in zip(local, region, strict=False))
                if counts[place]:
                    cell, rows = (
                        sweep.cells[place],
                        {k: array[local] for k, array in arrays.items()},
                    )
                    seeds = range(region[-1].start, min(region[-1].stop, int(counts[place])))
                    example, raised = fill(cell, cache, seeds, sweep.recipe.parts, rows)
                    examples.consider(place, example)
                    if len(warnings) < _WARNINGS:
                        warnings |= {f"{sweep.describe(cell)}: {text}": None for text in raised}
            for name, array in arrays.items():
                store.write(name, region, array)
        variables = {part: list(names) for part, names in layout.parts.items()}
        record = Record.of(sweep)._replace(variables=variables)
        whole = [r for r in record.rows if r.offset + r.samples <= counts[tuple(r.place)]]
        examples.write(store.attach(record._replace(rows=whole)))
        told = [*sweep.doubts, *layout.warnings, *shortfalls(sweep), *sorted(warnings)]
        store.finish(frame.assign_attrs(warnings=told))
