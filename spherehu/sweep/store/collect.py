"""Builds samples.zarr from the block cache."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.cells import Place, Sweep
from spherehu.sweep.store.blocks import Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.examples import Example, attach_examples, example_places
from spherehu.sweep.store.frame import Frame, frame_of, shortfalls
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.manifests import stored_with
from spherehu.sweep.store.reading import (
    Piece,
    Readable,
    fill,
    finished_samples,
    layout_of,
    pieces_of,
)
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import (
    REGIONS_AT_ONCE,
    Chunked,
    Region,
    attach_text,
    finish_store,
    new_store,
    region_shape,
    regions,
)

_WARNINGS = 50


class _Share(NamedTuple):
    """What a cell has in a region."""

    name: str
    place: Place
    pieces: list[Piece]
    gives_example: bool


def collect(
    sweep: Sweep,
    cache: BlockCache,
    store: Location,
    failures: Mapping[str, str],
    hands: Hands,
    *,
    partial: bool = False,
    add_variables: Callable[[set[tuple[Block, str]]], bool] = lambda lacking: False,
) -> None:
    """Write the store.

    `failures` has the cause for each cell that failed, by its name. Such a cell has no samples,
    since a mean over those that happened to succeed would be biased. Any other sample that is
    missing raises `CorruptBlock`, unless the store is to be `partial`. `add_variables` is given
    the parts of blocks that lack a variable, and tells whether it has added any to the cache.
    """
    counts, failed = np.zeros(sweep.shape, int), np.zeros(sweep.shape, int)
    for place, cell in sweep.cells.items():
        if failures and sweep.describe(cell) in failures:
            failed[place] = 1
        else:
            counts[place] = finished_samples(cell, cache) if partial else cell.samples
    layout = layout_of(sweep, cache, {place: int(counts[place]) for place in sweep.cells}, hands)
    is_whole = bool(counts.sum() == sweep.samples)
    frame = frame_of(sweep, counts, layout.coords)
    frame.attributes.update(failures=dict(failures), complete=is_whole)
    if failures:
        frame.data["failed"] = list(sweep.axes), failed, {"description": "1 for a cell that failed"}
    shape = (*sweep.shape, len(frame.coords["seed"]))
    leading = dict(zip([*sweep.axes, "seed"], shape, strict=True))
    sizes, shown = region_shape(shape, layout.sample_bytes), example_places(sweep, counts)
    chunked = [
        Chunked(name, leading | layout.sizes[name], sizes, variable.description)
        for name, variable in layout.variables.items()
    ]
    record = Record.of(sweep)._replace(variables={k: list(v) for k, v in layout.parts.items()})
    whole = [row for row in record.rows if row.offset + row.samples <= counts[tuple(row.place)]]
    with new_store(store) as building:
        while True:
            examples, warnings, lacking = list[Example](), dict[str, None](), set()
            calls = (
                (
                    cache,
                    building,
                    chunked,
                    [(r, _shares(sweep, cache, counts, shown, r)) for r in run],
                )
                for run in hands.batches(list(regions(shape, sizes)), REGIONS_AT_ONCE)
            )
            for found, raised, old in hands.map(_write_regions, calls):
                examples += found
                lacking |= old
                for texts in raised:
                    warnings |= dict.fromkeys(texts if len(warnings) < _WARNINGS else ())
            if not (lacking and add_variables(lacking)):
                break
        told = [*sweep.doubts, *layout.warnings, *shortfalls(sweep), *sorted(warnings)]
        frame.attributes["warnings"], record = (
            told,
            record._replace(rows=whole, manifests=stored_with(sweep, cache)),
        )
        hands.call(_finish, building, frame, chunked, record, examples)


def _shares(
    sweep: Sweep, cache: BlockCache, counts: Array, shown: set[Place], region: Region
) -> list[_Share]:
    shares = []
    for place in itertools.product(*(range(part.start, part.stop) for part in region[:-1])):
        if seeds := range(region[-1].start, min(region[-1].stop, int(counts[place]))):
            cell = sweep.cells[place]
            pieces = pieces_of(cell, cache, seeds, sweep.recipe.parts)
            shares.append(_Share(sweep.describe(cell), place, pieces, place in shown))
    return shares


def _write_regions(
    cache: Readable,
    store: Location,
    chunked: Sequence[Chunked],
    work: Sequence[tuple[Region, list[_Share]]],
) -> tuple[list[Example], list[list[str]], set[tuple[Block, str]]]:
    """Gives the examples, the warnings of each cell that has any, and what lacks a variable."""
    examples, warnings, lacking = [], [], set()
    for region, shares in work:
        extent = [part.stop - part.start for part in region]
        arrays = {
            each.name: np.full((*extent, *list(each.sizes.values())[len(extent) :]), np.nan)
            for each in chunked
        }
        for name, place, pieces, gives_example in shares:
            local = tuple(i - part.start for i, part in zip(place, region, strict=False))
            rows = {variable: array[local] for variable, array in arrays.items()}
            points, raised, old = fill(pieces, cache, region[-1].start, rows)
            lacking |= old
            if points is not None and gives_example:
                examples.append(Example(name, place, points.copy()))
            if raised:
                warnings.append([f"{name}: {text}" for text in dict.fromkeys(raised)])
        for each in chunked:
            each.write(store, region, arrays[each.name])
    return examples, warnings, lacking


def _finish(
    store: Location,
    frame: Frame,
    chunked: Sequence[Chunked],
    record: Record,
    examples: Sequence[Example],
) -> None:
    def attach(group: Any) -> None:
        attach_text(group, "record", record.dumps())
        attach_text(group, "warnings", json.dumps(frame.attributes["warnings"]))  # a second copy
        attach_examples(group, examples)

    finish_store(store, frame.dataset(), chunked, attach)
