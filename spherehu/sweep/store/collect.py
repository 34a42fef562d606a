"""Builds samples.zarr from the block cache."""

import io
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spherehu import __version__
from spherehu.io.write import write_atomically
from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.grid import Cell, Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.store.blocks import Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.stores import new_store, region_shape, regions

_EXAMPLES = 6
_WARNINGS = 50


def collect(
    sweep: Sweep, cache: BlockCache, path: Path, examples_path: Path, check: Callable[[], None]
) -> None:
    """Write the store. `check` is called between regions, and may raise to stop the work."""
    frame = _frame(sweep)
    shape = (*sweep.shape, frame.sizes["seed"])
    sizes = region_shape(shape, sweep.sample_bytes)
    inner = {k: {d: frame.sizes[d] for d in v.dims} for k, v in sweep.variables.items()}
    shown = _example_cells(sweep)
    examples: dict[str, Array] = {}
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
                if cell := sweep.cells.get(place):
                    rows = {name: array[local] for name, array in arrays.items()}
                    example, raised = _fill(cell, cache, region[-1], rows)
                    if example is not None and place in shown:
                        examples[sweep.describe(cell)] = example.copy()
                    if len(warnings) < _WARNINGS:
                        warnings |= {f"{sweep.describe(cell)}: {text}": None for text in raised}
            for name, array in arrays.items():
                store.write(name, region, array)
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **examples)
        write_atomically(examples_path, buffer.getvalue())
        store.finish(frame.assign_attrs(warnings=sorted(warnings)))


def _fill(
    cell: Cell, cache: BlockCache, seeds: slice, rows: dict[str, Array]
) -> tuple[Array | None, list[str]]:
    """Copy a range of a cell's samples into `rows`; return its example points and warnings."""
    example, warnings, offset = None, list[str](), 0
    for series in cell.series:
        wanted = Block(
            series.key, max(seeds.start - offset, 0), min(seeds.stop - offset, series.samples)
        )
        for piece, holder in cache.cover(wanted):
            content = cache.read(holder or piece)
            first = piece.start - (holder or piece).start
            target = offset + piece.start - seeds.start
            for name, values in content.arrays.items():
                if name != EXAMPLE:
                    where = (slice(target, target + piece.samples), *map(slice, values.shape[1:]))
                    rows[name][where] = values[first : first + piece.samples]
                elif offset == 0:
                    example = values
            warnings += content.warnings
        offset += series.samples
    return example, warnings


def _example_cells(sweep: Sweep) -> set[tuple[int, ...]]:
    """For a few settings of the other axes, the cell whose N is best to look at."""
    best: dict[tuple[int, ...], tuple[int, ...]] = {}
    for place, cell in sorted(
        sweep.cells.items(), key=lambda item: -abs(np.log(item[1].values["n"] / 400))
    ):
        if cell.values.get("dim", 2) == 2:
            best[place[:-1] if "n" in sweep.axes else place] = place
    places = sorted(best.values())
    picks = np.linspace(0, len(places) - 1, min(_EXAMPLES, len(places))).round().astype(int)
    return {places[index] for index in picks}


def _coordinate(values: list[Any]) -> Array:
    textual = any(isinstance(value, str) for value in values)
    if textual:
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array([np.nan if value is None else value for value in values])


def _frame(sweep: Sweep) -> xr.Dataset:
    """All of the store but the samples: coordinates, counts and attributes."""
    axes, source = list(sweep.axes), sweep.recipe.source
    places = list(itertools.product(*map(range, sweep.shape)))
    cells = [sweep.cells.get(place) for place in places]
    counts = np.reshape([cell.samples if cell else 0 for cell in cells], sweep.shape)
    coords: dict[str, Any] = {name: _coordinate(values) for name, values in sweep.axes.items()}
    coords |= {"seed": np.arange(counts.max()), **sweep.coords}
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
    data = {"samples": (axes, counts, {"description": "number of samples; 0 where no cell exists"})}
    if source.generator.reads_files:
        names = np.full((*sweep.shape, counts.max()), "", object)
        for place, cell in sweep.cells.items():
            each = [s.path.name for s in cell.series if s.path for _ in range(s.samples)]
            names[place][: len(each)] = each
        data["file"] = ([*axes, "seed"], names, {"description": "the file of each sample"})
    attributes = {
        "generator": sweep.recipe.generator,
        "space": sweep.recipe.space,
        "axes": axes,
        "root_seed": str(sweep.recipe.seed),
        "fluctuating": source.generator.fluctuating,
        "chained": source.generator.chain or "",
        "key": sweep.key,
        "spherehu_version": __version__,
    }
    return xr.Dataset(data, coords, attributes)
