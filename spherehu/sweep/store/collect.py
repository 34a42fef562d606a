"""Builds samples.zarr from the block cache."""

import itertools
from collections.abc import Callable, Mapping
from functools import cache as remembered
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spherehu import __version__
from spherehu.numerics.geometry import Array
from spherehu.parts.labels import variable_attributes
from spherehu.sweep.plan.cells import Cell, Place, Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.store.blocks import Block, CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import new_store, region_shape, regions

_EXAMPLES = 6
_BEST_TO_LOOK_AT = 400  # points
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
    frame = _frame(sweep, counts).assign_attrs(failures=dict(failures), complete=is_whole)
    if failures:
        frame["failed"] = list(sweep.axes), failed, {"description": "1 for a cell that failed"}
    shape = (*sweep.shape, frame.sizes["seed"])
    sizes = region_shape(shape, sweep.sample_bytes)
    inner = {k: {d: frame.sizes[d] for d in v.dims} for k, v in sweep.variables.items()}
    examples = _Examples(sweep, counts)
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
        store.attach(record._replace(rows=whole), examples.by_name())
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


class _Examples:
    """For a few settings of the other axes, the points of the cell whose N is best to look at."""

    def __init__(self, sweep: Sweep, counts: Array) -> None:
        self._sweep = sweep
        shown = (p for p, c in sweep.cells.items() if counts[p] and c.values.get("dim", 2) == 2)
        settings = sorted({self._setting(place) for place in shown})
        picks = np.linspace(0, len(settings) - 1, min(_EXAMPLES, len(settings))).round()
        self._best: dict[Place, tuple[float, str, Array] | None]
        self._best = dict.fromkeys(settings[int(index)] for index in picks)

    def _setting(self, place: Place) -> Place:
        return place[:-1] if "n" in self._sweep.axes else place

    def consider(self, place: Place, points: Array | None) -> None:
        if points is not None and (setting := self._setting(place)) in self._best:
            cell, best = self._sweep.cells[place], self._best[setting]
            distance = abs(np.log(cell.values["n"] / _BEST_TO_LOOK_AT))
            if best is None or distance <= best[0]:
                self._best[setting] = distance, self._sweep.describe(cell), points.copy()

    def by_name(self) -> dict[str, Array]:
        return {best[1]: best[2] for best in self._best.values() if best}


def _coordinate(values: list[Any]) -> Array:
    textual = any(isinstance(value, str) for value in values)
    if textual:
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array([np.nan if value is None else value for value in values])


def _frame(sweep: Sweep, counts: Array) -> xr.Dataset:
    """All of the store but the samples: coordinates, counts and attributes."""
    axes, source = list(sweep.axes), sweep.recipe.source
    places = list(itertools.product(*map(range, sweep.shape)))
    cells = [sweep.cells.get(place) for place in places]
    seeds = max(counts.max(), 1)
    coords: dict[str, Any] = {name: _coordinate(values) for name, values in sweep.axes.items()}
    coords |= {"seed": np.arange(seeds), **sweep.coords}
    steps = {step.name: step for c in sweep.cells.values() for step in source.steps(c.values)}
    following = (parameter for step in steps.values() for parameter in step.parameters)
    for parameter in (*source.generator.parameters, *following):
        values = [cell.values[parameter.name] if cell else None for cell in cells]
        distinct = {cell.values[parameter.name] for cell in sweep.cells.values()}
        if parameter.name in (*axes, "path") or distinct == {None}:
            continue
        if len(distinct) == 1:
            value = distinct.pop()
            coords[parameter.name] = (
                ",".join(map(str, value)) if isinstance(value, tuple) else value
            )
        else:  # derived from the axes, as n is from a lattice's indices
            coords[parameter.name] = (axes, _coordinate(values).reshape(sweep.shape))
    data = {
        "samples": (
            axes,
            counts,
            {"description": "number of samples; 0 where no cell exists, or it failed"},
        )
    }
    if source.generator.reads_files:
        names = np.full((*sweep.shape, seeds), "", object)
        for place, cell in sweep.cells.items():
            each = [s.path.name for s in cell.series if s.path for _ in range(s.samples)]
            names[place][: counts[place]] = each[: counts[place]]
        data["file"] = ([*axes, "seed"], names, {"description": "the file of each sample"})
    attributes = {
        "generator": sweep.recipe.generator,
        "space": sweep.recipe.space,
        "axes": axes,
        "root_seed": str(sweep.recipe.seed),
        "fluctuating": source.generator.fluctuating,
        "chained": source.generator.chain or "",
        "key": sweep.key,
        "revisions": sweep.revisions,
        "spherehu_version": __version__,
    }
    frame = xr.Dataset(data, coords, attributes)
    for parameter in source.parameters:
        if parameter.name in coords:
            own = variable_attributes(parameter.description) | {"units": parameter.units}
            frame[parameter.name].attrs.update(own)
    return frame
