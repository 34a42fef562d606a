"""Reads a sweep's values out of the block cache."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache as remembered
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts.own.code import Code
from spherehu.parts.specs import Variable
from spherehu.sweep.plan.cells import Cell, Place, Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.plan.review import require_distinct_names
from spherehu.sweep.store.blocks import Block, Content, CorruptBlock
from spherehu.sweep.store.cache import BlockCache


def finished_samples(cell: Cell, cache: BlockCache) -> int:
    """How many of the cell's samples the cache has, counted from the first up to a gap."""
    count = 0
    for series in cell.series:
        if gaps := cache.held.lacking(Block(series.key, 0, series.samples, series.recipe.parts)):
            return count + gaps[0].start
        count += series.samples
    return count


def _pieces(
    cell: Cell, cache: BlockCache, seeds: range, parts: Iterable[str]
) -> Iterator[tuple[int, slice, Content]]:
    """For a range of a cell's samples: each block's first among them, its rows, and its content."""
    offset, read = 0, remembered(cache.read)  # most blocks hold several parts
    for series in cell.series:
        wanted = max(seeds.start - offset, 0), min(seeds.stop - offset, series.samples)
        for part in parts:
            for start, stop, holder in cache.held.cover(series.key, part, *wanted):
                if holder is None:
                    raise CorruptBlock(Block(series.key, start, stop, (part,)).name)
                rows = slice(start - holder.start, stop - holder.start)
                yield offset + start, rows, read(holder)[part]
        offset += series.samples


def fill(
    cell: Cell, cache: BlockCache, seeds: range, parts: Iterable[str], arrays: Mapping[str, Array]
) -> tuple[Array | None, list[str]]:
    """Copy a range of a cell's samples into `arrays`; return its example points and warnings."""
    example, warnings = None, list[str]()
    for first, rows, content in _pieces(cell, cache, seeds, parts):
        target = slice(first - seeds.start, first - seeds.start + rows.stop - rows.start)
        for name, values in content.arrays.items():
            if name == EXAMPLE and first == 0:
                example = values
            elif name in arrays and values.ndim == arrays[name].ndim:
                # Values from another store may be padded further than this one's.
                sizes = zip(values.shape[1:], arrays[name].shape[1:], strict=True)
                shared = [slice(min(pair)) for pair in sizes]
                arrays[name][(target, *shared)] = values[(rows, *shared)]
        warnings += content.warnings
    return example, warnings


class Layout(NamedTuple):
    """The variables of each part of a sample, and the coordinates of their dimensions."""

    parts: dict[str, dict[str, Variable]]
    coords: dict[str, Any]
    warnings: Sequence[str] = ()

    @property
    def variables(self) -> dict[str, Variable]:
        return {name: variable for part in self.parts.values() for name, variable in part.items()}

    @property
    def sizes(self) -> dict[str, dict[str, int]]:
        """Of each variable's dimensions."""
        return {k: {d: len(self.coords[d]) for d in v.dims} for k, v in self.variables.items()}

    @property
    def sample_bytes(self) -> int:
        return 8 * max(sum(math.prod(dims.values()) for dims in self.sizes.values()), 1)

    def empty(self, *leading: int) -> dict[str, Array]:
        return {k: np.full((*leading, *dims.values()), np.nan) for k, dims in self.sizes.items()}


def layout_of(sweep: Sweep, cache: BlockCache, counts: Mapping[Place, int]) -> Layout:
    """That of the plan, and what the user's measures gave for so many samples of each cell."""
    layout = Layout(dict(sweep.variables_by_part), dict(sweep.coords))
    found, uneven = list[tuple[Code, str]](), dict[str, str]()
    for part, code in sweep.recipe.own_parts.items():
        layout.parts[part] = {}
        for name, shape in _shapes(sweep, cache, counts, part, uneven).items() or [(code.name, ())]:
            dims = tuple(f"{name}_index{i if len(shape) > 1 else ''}" for i in range(len(shape)))
            parts = [name] if name != code.name or not code.summary else []
            text = "; ".join(filter(None, [*parts, code.summary]))
            layout.parts[part][name] = Variable(dims, text.removesuffix("."))
            layout.coords.update(zip(dims, map(np.arange, shape), strict=True))
            found += [(code, own) for own in (name, *dims)]
    if found:
        require_distinct_names(sweep, found)
    return layout._replace(
        warnings=[
            f"{name} is shorter or missing in some samples, as in the cell {cell}, and each entry's"
            " mean is over those that have it; a histogram needs a fixed length, with its zeros"
            for name, cell in sorted(uneven.items())
        ]
    )


def _shapes(
    sweep: Sweep, cache: BlockCache, counts: Mapping[Place, int], part: str, uneven: dict[str, str]
) -> dict[str, tuple[int, ...]]:
    """The user's values are finite, so whatever is NaN in a block is padding.

    `uneven` gets a cell for each variable of which only some samples have some entries.
    """
    shapes: dict[str, tuple[int, ...]] = {}
    for place, count in counts.items():
        cell, seen = sweep.cells[place], defaultdict[str, Counter[tuple[int, ...]]](Counter)
        for _, rows, content in _pieces(cell, cache, range(count), [part]):
            for name, values in content.arrays.items():
                seen[name].update(_own_shapes(values[rows]))
        for name, tally in seen.items():
            if tally and list(tally.values()) != [count]:
                uneven.setdefault(name, sweep.describe(cell))
            for shape in tally:
                if len(shapes.setdefault(name, shape)) != len(shape):
                    raise ValueError(
                        f"{sweep.recipe.tags[part]} returned {name} in the shape {shape} in the"
                        f" cell {sweep.describe(cell)}, but before as {shapes[name]}"
                    )
                shapes[name] = tuple(map(max, shape, shapes[name]))
    return dict(sorted(shapes.items()))


def _own_shapes(values: Array) -> Iterator[tuple[int, ...]]:
    """Without its padding, that of each sample that has any value."""
    present, inner = np.isfinite(values), range(1, values.ndim)
    present = present[present.any(axis=tuple(inner))]
    sizes = [present.any(axis=tuple(set(inner) - {axis})).sum(axis=1).tolist() for axis in inner]
    return zip(*sizes, strict=True) if sizes else itertools.repeat((), len(present))
