"""Values that earlier runs left outside the cache's own blocks: in stores, and in format 1.

They are offered to the cache, so that a dry run counts on them. A run then makes blocks of them
before any job starts, which is also why replacing a store loses nothing.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from spherehu.errors import InputError, counted
from spherehu.numerics.geometry import Array
from spherehu.parts import registry
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.recipe import EXAMPLE, REPORTS
from spherehu.sweep.plan.spelling import keeping
from spherehu.sweep.store import format1
from spherehu.sweep.store.blocks import FORMAT_1, Block, Content, CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import find, is_at_home, set_aside
from spherehu.sweep.store.coverage import Coverage
from spherehu.sweep.store.examples import store_examples
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.record import Record, Row
from spherehu.sweep.store.stores import is_damaged, store_attributes, store_record, zarr_source


class _Store:
    """A samples.zarr as a source of blocks. It holds one chunk of each variable in memory."""

    def __init__(self, path: Location, record: Record) -> None:
        self.path, self.record = path, record
        self.offers: list[Block] = []
        self.is_damaged = False
        self._chunk: tuple[tuple[slice, ...], dict[str, Array]] = ((), {})

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        import zarr

        if is_damaged(self.path):
            raise InputError("a chunk is missing")
        names = itertools.chain(*self.record.variables.values())
        return {name: zarr.open_array(zarr_source(self.path / name), mode="r") for name in names}

    @cached_property
    def _extras(self) -> tuple[dict[str, Array], list[str]]:
        return store_examples(self.path), store_attributes(self.path)["warnings"]

    def offer(self, cache: BlockCache) -> None:
        """What the cache lacks, in pieces that each lie within a chunk."""
        for row, whole in zip(self.record.rows, self.record.values(), strict=True):
            if cache.held.lacking(whole):
                try:
                    size = self._chunks(row)[-1]
                except (OSError, ValueError, StopIteration):
                    self.is_damaged = True
                    return
                cuts = [0, *range(size - row.offset % size, row.samples, size), row.samples]
                for start, stop in itertools.pairwise(cuts):
                    load = partial(self._load, row, start, stop)
                    self.offers += cache.offer(whole._replace(start=start, stop=stop), load)

    def _chunks(self, row: Row) -> tuple[int, ...]:
        return next(iter(self._arrays.values())).chunks[: len(row.place) + 1]

    @cached_property
    def bytes_a_sample(self) -> int:
        depth = len(self.record.rows[0].place) + 1
        return sum(8 * math.prod(array.shape[depth:]) for array in self._arrays.values())

    def _load(self, row: Row, start: int, stop: int) -> dict[str, Content]:
        corner, sizes = (*row.place, row.offset + start), self._chunks(row)
        region = tuple(slice(i - i % n, i - i % n + n) for i, n in zip(corner, sizes, strict=True))
        try:
            if region != self._chunk[0]:
                self._chunk = region, {name: array[region] for name, array in self._arrays.items()}
            examples, warnings = self._extras
        except (OSError, ValueError, RuntimeError):  # Blosc raises the last
            self.is_damaged = True
            raise CorruptBlock(str(self.path)) from None
        *cell, first = (i % n for i, n in zip(corner, sizes, strict=True))
        rows: tuple[Any, ...] = (*cell, slice(first, first + stop - start))
        arrays = {
            part: {name: self._chunk[1][name][rows] for name in names}
            for part, names in self.record.variables.items()
        }
        if row.cell in examples and row.offset + start == 0:
            arrays[REPORTS][EXAMPLE] = examples[row.cell]
        prefix = f"{row.cell}: "
        own = [text.removeprefix(prefix) for text in warnings if text.startswith(prefix)]
        return {part: Content(arrays[part], own if part == REPORTS else ()) for part in arrays}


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
        names: Iterable[str] = (),
    ) -> None:
        self._folder, self._cache = folder, cache
        found = {p.parent.name: find(folder, p) for p in folder.stores() if store_attributes(p)}
        self._paths = paths = {name: path for name, path in found.items() if path}
        far = {k: folder.samples(k) for k in names if not folder.is_home}
        others = {k: folder.at_home(p) for k, p in far.items() if not is_at_home(folder, p)}
        others = {name: path for name, path in others.items() if store_attributes(path)}
        paths |= {name: others.pop(name) for name in others.keys() - paths.keys()}
        records = {name: store_record(path) for name, path in paths.items()}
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
                self._stores[name] = store = _Store(paths[name], record)
                store.offer(cache)
        self._others = [(k, _Store(p, r)) for k, p in others.items() if (r := store_record(p))]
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
        if not (store := self._stores.get(sweep.name)):
            return "the config that made them is not known"
        if store.is_damaged:
            return "samples.zarr is damaged"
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
        is_edited = any(
            sweep.revisions.get(k, then) != then for k, then in record.revisions.items()
        )
        reason = "a function was edited" if is_edited else "the config no longer asks for them"
        text = (
            f"{sweep.name}: values of {counted(count, 'sample')} leave samples.zarr, as {reason};"
            " they stay in the cache until `spherehu prune`"
        )
        return [text] if count else []
