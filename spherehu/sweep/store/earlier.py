"""Values that earlier runs left outside the cache's own blocks: in stores, and in format 1.

They are offered to the cache, so that a dry run counts on them. A run then makes blocks of them
before any job starts, which is also why replacing a store loses nothing.
"""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.errors import counted
from spherehu.numerics.geometry import Array
from spherehu.parts import registry
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.recipe import EXAMPLE, REPORTS
from spherehu.sweep.plan.spelling import keeping
from spherehu.sweep.store import format1
from spherehu.sweep.store.blocks import FORMAT_1, Block, Content, CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import find, set_aside
from spherehu.sweep.store.coverage import Coverage
from spherehu.sweep.store.damage import chunk_name, damaged_chunks
from spherehu.sweep.store.examples import store_examples
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.location import Location, parsed, read
from spherehu.sweep.store.record import Record, Row
from spherehu.sweep.store.stores import (
    OWN_GROUP,
    UNREADABLE,
    Nodes,
    Region,
    has_checksums,
    open_array,
    own_array,
    store_attributes,
    store_nodes,
    store_record,
)


class _Store:
    """A samples.zarr as a source of blocks, as far as its chunks are whole.

    It holds one chunk of each variable in memory. `is_converted` says that its folder is one of the
    first release, where a store without checksums has NaN for variables that were never computed.
    """

    def __init__(self, path: Location, record: Record, *, is_converted: bool = False) -> None:
        self.path, self.record, self._is_converted = path, record, is_converted
        self.offers: list[Block] = []
        self._chunk: tuple[Region, dict[str, Array]] = ((), {})

    @cached_property
    def _nodes(self) -> Nodes:
        return store_nodes(self.path)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        arrays = {}
        for name in itertools.chain(*self.record.variables.values()):
            with contextlib.suppress(*UNREADABLE):
                arrays[name] = open_array(self.path, self._nodes, name)
        return arrays

    @cached_property
    def _damaged(self) -> set[str]:
        return damaged_chunks(self.path, self._nodes)

    @cached_property
    def _extras(self) -> tuple[dict[str, Array], list[str]]:
        copy = own_array(self.path, self._nodes, "warnings")
        warnings = [] if copy is None else json.loads(copy.tobytes())
        return store_examples(self.path), store_attributes(self.path).get("warnings", warnings)

    def offer(self, cache: BlockCache) -> None:
        """What the cache lacks, in pieces that each lie within a chunk."""
        for row, whole in zip(self.record.rows, self.record.values(), strict=True):
            if cache.held.lacking(whole) and self._arrays:
                size = self._chunks(row)[-1]
                cuts = {0, *range(size - row.offset % size, row.samples, size), row.samples}
                cuts |= {1} if self._lacks_examples else set()
                for start, stop in itertools.pairwise(sorted(cuts)):
                    if parts := self._whole_parts(row, start):
                        load = partial(self._load, row, start, stop, parts)
                        self.offers += cache.offer(Block(row.key, start, stop, parts), load)

    @cached_property
    def _lacks_examples(self) -> bool:
        return any(name.startswith(f"{OWN_GROUP}/example") for name in self._damaged)

    def _whole_parts(self, row: Row, start: int) -> tuple[str, ...]:
        corner = (*row.place, row.offset + start)
        index = [i // size for i, size in zip(corner, self._chunks(row), strict=True)]

        def is_whole(name: str) -> bool:
            rest = [0] * (self._arrays[name].ndim - len(index))
            return chunk_name(name, [*index, *rest]) not in self._damaged

        return tuple(
            part
            for part, names in self.record.variables.items()
            if all(name in self._arrays and is_whole(name) for name in names)
            and not (part == REPORTS and corner[-1] == 0 and self._lacks_examples)
        )

    def _chunks(self, row: Row) -> tuple[int, ...]:
        return next(iter(self._arrays.values())).chunks[: len(row.place) + 1]

    @cached_property
    def bytes_a_sample(self) -> int:
        depth = len(self.record.rows[0].place) + 1
        return sum(8 * math.prod(array.shape[depth:]) for array in self._arrays.values())

    def _load(self, row: Row, start: int, stop: int, parts: Sequence[str]) -> dict[str, Content]:
        corner, sizes = (*row.place, row.offset + start), self._chunks(row)
        region = tuple(slice(i - i % n, i - i % n + n) for i, n in zip(corner, sizes, strict=True))
        if region != self._chunk[0]:
            self._chunk = region, {}
        *cell, first = (i % n for i, n in zip(corner, sizes, strict=True))
        rows: tuple[Any, ...] = (*cell, slice(first, first + stop - start))
        arrays: dict[str, dict[str, Array]] = {part: {} for part in (*parts, REPORTS)}
        for part, name in ((p, name) for p in parts for name in self.record.variables[p]):
            if name not in (chunk := self._chunk[1]):
                try:
                    chunk[name] = self._arrays[name][region]
                except UNREADABLE:
                    raise CorruptBlock(str(self.path)) from None
            may_be_unknown = self._is_converted and not has_checksums(self._nodes[name])
            if not (may_be_unknown and np.isnan(chunk[name][rows]).all()):
                arrays[part][name] = chunk[name][rows]
        examples, warnings = self._extras
        if row.cell in examples and row.offset + start == 0:
            arrays[REPORTS][EXAMPLE] = examples[row.cell]
        prefix = f"{row.cell}: "
        own = [text.removeprefix(prefix) for text in warnings if text.startswith(prefix)]
        return {part: Content(arrays[part], own if part == REPORTS else ()) for part in parts}


def _planned_record(folder: Folder, name: str, store: Location) -> Record | None:
    """Return the folder's copy of a store's record, as far as it is sure to describe the store."""
    attributes, nodes = store_attributes(store), store_nodes(store)
    text = read(folder.record(name, attributes.get("key", "")))
    if not (attributes.get("complete") and text and parsed(text)):
        return None
    record = Record.loads(text)
    # The plan does not know the variables of the user's measures, or the last round of a goal.
    known = {k: v for k, v in record.variables.items() if v or k == REPORTS}
    stored = {part: [name for name in names if name in nodes] for part, names in known.items()}
    is_unsure = isinstance(record.config["samples"], dict) or record.code  # nor their manifests
    return None if is_unsure else record._replace(variables=stored)


class Earlier:
    """Offers it all to the cache, and writes nothing until `take_over`.

    `as_written` plans the present sweeps as format 1 did. Input files are looked for in `folders`.
    For the sweeps of these `names`, a store at the storage URL counts too, whoever built it.
    """

    def __init__(
        self,
        folder: Folder,
        cache: BlockCache,
        as_written: Callable[[], list[Sweep]],
        folders: Sequence[Path],
        names: Collection[str] = (),
    ) -> None:
        self._folder, self._cache = folder, cache
        listed = {*(path.parent.name for path in folder.stores()), *names}
        found = {name: find(folder, folder.samples(name)) for name in sorted(listed)}
        far = {k: folder.at_home(folder.samples(k)) for k in names if not folder.is_home}
        self._paths = paths = {k: p for k, p in far.items() if store_attributes(p)} | {
            name: path for name, path in found.items() if path and store_attributes(path)
        }
        # Second copies, and stores that do not open, may have what the others have lost.
        others = [(k, p) for k, p in (*found.items(), *far.items()) if p and p != paths.get(k)]
        records = {k: store_record(p) or _planned_record(folder, k, p) for k, p in paths.items()}
        is_converted = bool(folder.format1_config())
        self._old_blocks: list[format1.OldBlock] = []
        self.candidates: list[format1.Candidate] = []
        spelling = keeping(folder.format1_config())
        if None in records.values() or any(block.parts == (FORMAT_1,) for block in cache.sizes):
            sweeps = [*format1.last_sweeps(folder, folders), *as_written()]
            self.candidates = [format1.Candidate.of(sweep, spelling) for sweep in sweeps]
            for candidate in self.candidates:
                self._old_blocks += format1.offer_blocks(candidate, cache)
        self._stores: dict[str, _Store] = {}
        for name, known in records.items():
            if record := known or format1.identify_store(paths[name], self.candidates, spelling):
                self._stores[name] = store = _Store(paths[name], record, is_converted=is_converted)
                store.offer(cache)
        self._others = [(k, _Store(p, r)) for k, p in others if (r := store_record(p))]
        for _, store in self._others:
            store.offer(cache)

    def record(self, name: str) -> Record | None:
        """What the store of this sweep holds."""
        return self._stores[name].record if name in self._stores else None

    def _to_copy(self, rebuilt: Mapping[str, Sweep]) -> Iterator[tuple[_Store, Block]]:
        """All that is offered by a store that will be replaced, and what is wanted of any other."""
        if offering := [pair for pair in (*self._stores.items(), *self._others) if pair[1].offers]:
            wanted = {series.key for sweep in rebuilt.values() for series in sweep.series}
            for name, store in offering:
                yield from ((store, b) for b in store.offers if name in rebuilt or b.key in wanted)

    def bytes_to_copy(self, rebuilt: Mapping[str, Sweep]) -> int:
        return sum(block.samples * store.bytes_a_sample for store, block in self._to_copy(rebuilt))

    def take_over(self, rebuilt: Mapping[str, Sweep]) -> None:
        """Make blocks of the offers, so that the stores of these sweeps can be replaced."""
        for old in self._old_blocks:
            for offer in old.offers:
                self._adopt(offer)
        for store in self._stores.values() if self._old_blocks else ():
            store.offer(self._cache)  # in place of any old block that was damaged
        for _, block in self._to_copy(rebuilt):
            self._adopt(block)
        self._cache.remove(list(self._cache.offers))
        for name, sweep in rebuilt.items():
            if self._beyond_rebuilding(sweep):
                set_aside(self._folder, name, self._aside(name))

    def remove_converted(self) -> None:
        """The blocks of format 1 that were taken over. Until the new plan is saved, they count."""
        self._cache.remove({old.block for old in self._old_blocks if old.is_whole})

    def _adopt(self, block: Block) -> None:
        with contextlib.suppress(CorruptBlock):  # it will be computed again
            self._cache.adopt(block)

    def _aside(self, name: str) -> str:
        return f"earlier-{store_attributes(self._paths[name])['key'][:8]}"

    def _beyond_rebuilding(self, sweep: Sweep) -> str | None:
        """Why no config could bring back what the sweep's store holds, if none could."""
        if sweep.name not in self._paths:
            return None
        if store_attributes(self._paths[sweep.name]).get("key") == sweep.key:
            return None
        if not (store := self._stores.get(sweep.name)):
            return "the config that made them is not known"
        now = registry.revisions(store.record.config["space"])
        # A function of the user's, whose revision is a hash, comes back when its edit is undone.
        ours = {
            name: then for name, then in store.record.revisions.items() if isinstance(then, int)
        }
        revised = [name for name, then in ours.items() if now.get(name) != then]
        return f"{', '.join(revised)} made them at another revision" if revised else None

    def losses(self, sweep: Sweep) -> list[str]:
        """What the sweep's present store holds that its next one will not, and where that goes."""
        if reason := self._beyond_rebuilding(sweep):
            place = f"{sweep.name}/{self._aside(sweep.name)}"
            return [f"{sweep.name}: its present results move to {place}, since {reason}"]
        if not (record := self.record(sweep.name)) or record.key == sweep.key:
            return []
        wanted = Coverage(Block(s.key, 0, s.samples, sweep.recipe.parts) for s in sweep.series)
        count = sum(gap.samples for block in record.values() for gap in wanted.lacking(block))
        is_edited = (record.variants or {}) != sweep.variants or any(
            sweep.revisions.get(k, then) != then for k, then in record.revisions.items()
        )
        reason = (
            "a function or its input has changed"
            if is_edited
            else "the config no longer asks for them"
        )
        text = (
            f"{sweep.name}: values of {counted(count, 'sample')} leave samples.zarr, as {reason};"
            " they stay in the cache until `spherehu prune`"
        )
        return [text] if count else []
