"""Reads a sweep's values out of the block cache."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache as remembered
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.parts.own.code import Code
from spherehu.parts.specs import Variable
from spherehu.sweep.plan.cells import Cell, Place, Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.plan.review import require_distinct_names
from spherehu.sweep.store.blocks import Block, Content, CorruptBlock
from spherehu.sweep.store.cache import BlockCache, BlockFiles
from spherehu.sweep.store.hands import Hands

Readable = BlockCache | BlockFiles
_Tally = dict[str, Counter[tuple[int, ...]]]  # for each variable, how many samples have each shape
_CELLS_AT_ONCE = 500


def finished_samples(cell: Cell, cache: BlockCache) -> int:
    """How many of the cell's samples the cache has, counted from the first up to a gap."""
    count = 0
    for series in cell.series:
        if gaps := cache.held.lacking(Block(series.key, 0, series.samples, series.recipe.parts)):
            return count + gaps[0].start
        count += series.samples
    return count


class Piece(NamedTuple):
    """These `rows` of a part of a block are a cell's samples from number `first` on.

    `variables` are those that the part has today. An older block may lack some.
    """

    first: int
    rows: slice
    block: Block
    part: str
    variables: frozenset[str]


def pieces_of(cell: Cell, cache: BlockCache, seeds: range, parts: Iterable[str]) -> list[Piece]:
    """Where a range of a cell's samples is to be read."""
    offset, pieces = 0, []
    for series in cell.series:
        wanted = max(seeds.start - offset, 0), min(seeds.stop - offset, series.samples)
        for part in parts:
            variables = frozenset(series.recipe.variables(cell.values, part))
            for start, stop, holder in cache.held.cover(series.key, part, *wanted):
                if holder is None:
                    raise CorruptBlock(Block(series.key, start, stop, (part,)).name)
                rows = slice(start - holder.start, stop - holder.start)
                pieces.append(Piece(offset + start, rows, holder, part, variables))
        offset += series.samples
    return pieces


def _read(pieces: Iterable[Piece], cache: Readable) -> Iterator[tuple[Piece, Content]]:
    read = remembered(cache.read)  # most blocks hold several parts
    return ((piece, read(piece.block)[piece.part]) for piece in pieces)


def fill(
    pieces: Iterable[Piece], cache: Readable, start: int, arrays: Mapping[str, Array]
) -> tuple[Array | None, list[str], set[tuple[Block, str]]]:
    """Copy the pieces into `arrays`, which begin at sample `start`.

    Returns example points, warnings, and the parts of blocks that lack a variable.
    """
    example, warnings, lacking = None, list[str](), set()
    for (first, rows, block, part, variables), content in _read(pieces, cache):
        if not variables <= content.arrays.keys():
            lacking.add((block, part))
        target = slice(first - start, first - start + rows.stop - rows.start)
        for name, values in content.arrays.items():
            if name == EXAMPLE and first == 0:
                example = values
            elif name in arrays and values.ndim == arrays[name].ndim:
                # Values from another store may be padded further than this one's.
                sizes = zip(values.shape[1:], arrays[name].shape[1:], strict=True)
                shared = [slice(min(pair)) for pair in sizes]
                arrays[name][(target, *shared)] = values[(rows, *shared)]
        warnings += content.warnings
    return example, warnings, lacking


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


def layout_of(sweep: Sweep, cache: BlockCache, counts: Mapping[Place, int], hands: Hands) -> Layout:
    """That of the plan, and what the user's measures gave for so many samples of each cell."""
    layout = Layout(dict(sweep.variables_by_part), dict(sweep.coords))
    found, uneven = list[tuple[Code, str]](), dict[str, str]()
    for part, code in sweep.recipe.own_parts.items():
        layout.parts[part] = {}
        calls = (
            (cache, [pieces_of(sweep.cells[p], cache, range(counts[p]), [part]) for p in places])
            for places in hands.batches(list(counts), _CELLS_AT_ONCE)
        )
        tallies = itertools.chain.from_iterable(hands.map(_tallies, calls))
        shapes = _shapes(sweep, counts, tallies, part, uneven)
        for name, shape in shapes.items() or [(code.name, ())]:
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


def _tallies(cache: Readable, cells: Sequence[list[Piece]]) -> list[_Tally]:
    """The user's values are finite, so whatever is NaN in a block is padding."""
    tallies: list[_Tally] = [defaultdict(Counter) for _ in cells]
    for tally, pieces in zip(tallies, cells, strict=True):
        for piece, content in _read(pieces, cache):
            for name, values in content.arrays.items():
                tally[name].update(_own_shapes(values[piece.rows]))
    return tallies


def _shapes(
    sweep: Sweep,
    counts: Mapping[Place, int],
    tallies: Iterable[_Tally],
    part: str,
    uneven: dict[str, str],
) -> dict[str, tuple[int, ...]]:
    """The largest of each variable.

    `uneven` gets a cell for each variable of which only some samples have some entries.
    """
    shapes: dict[str, tuple[int, ...]] = {}
    for (place, count), seen in zip(counts.items(), tallies, strict=True):
        cell = sweep.cells[place]
        for name, tally in seen.items():
            if tally and list(tally.values()) != [count]:
                uneven.setdefault(name, sweep.describe(cell))
            for shape in tally:
                if len(shapes.setdefault(name, shape)) != len(shape):
                    raise InputError(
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
