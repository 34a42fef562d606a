"""Recognises the blocks and the stores of format 1, which do not say what they hold."""

import contextlib
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from spherehu.errors import InputError
from spherehu.parts.specs import Sample, Variable
from spherehu.sweep.plan import format1 as keys
from spherehu.sweep.plan.cells import Cell, Series, Sweep
from spherehu.sweep.plan.grid import plan_again
from spherehu.sweep.plan.recipe import EXAMPLE, REPORTS
from spherehu.sweep.plan.spelling import Spelling
from spherehu.sweep.store.blocks import CONFIGURATIONS, FORMAT_1, Block, Content, CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.configurations import from_samples
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import UNREADABLE, open_store

Names = dict[str, dict[str, Variable]]  # the variables of each part


class OldBlock(NamedTuple):
    """A block of format 1, the offers made of it, and whether they leave nothing behind."""

    block: Block
    offers: list[Block]
    is_whole: bool


class Candidate(NamedTuple):
    """A sweep that format 1 may have run: as it was planned then, and with today's series."""

    then: Sweep
    now: Sweep

    @classmethod
    def of(cls, then: Sweep, spelling: Spelling) -> "Candidate":
        recipe = then.recipe
        now = plan_again(then.name, then.resolved, recipe.seed, files=then.files, spelling=spelling)
        by_values = {tuple(c.values[axis] for axis in now.axes): c for c in now.cells.values()}
        cells = {}
        for place, (values, _) in then.cells.items():
            today = tuple(spelling(recipe.generator, axis, values[axis]) for axis in now.axes)
            cells[place] = Cell(values, by_values[today].series)
        return cls(then, replace(then, recipe=now.recipe, cells=cells))

    def series(self) -> Iterator[tuple[str, Series]]:
        """Each series with its key of format 1, if its random streams are still the same."""
        chosen = self.then.recipe.source.chosen
        for then, now in zip(self.then.cells.values(), self.now.cells.values(), strict=True):
            for old, new in zip(then.series, now.series, strict=True):
                if chosen(old.values) == chosen(new.values) and (key := keys.series_key(old)):
                    yield key, new

    def valid_parts(self, series: Series) -> tuple[str, ...]:
        """Those that are still at revision 1, on configurations that are so too."""
        revisions, tags = self.now.revisions, self.now.recipe.tags
        if any(revisions[stage.name] != 1 for stage in series.stages):
            return ()
        return (REPORTS, *(tag for tag, name in tags.items() if revisions[name] == 1))

    def record(self, stored: Container[Hashable]) -> Record | None:
        """Of its store, as far as that is valid. None if it has a cell that is not known today.

        A part may have gained variables since, which are not among those `stored`.
        """
        record = Record.of(self.now)
        valid = {series.key: self.valid_parts(series) for _, series in self.series()}
        if any(row.key not in valid for row in record.rows):
            return None
        parts = set().union(*valid.values())
        return record._replace(
            revisions=dict.fromkeys(record.revisions, 1),
            variables={
                part: [name for name in names if name in stored]
                for part, names in record.variables.items()
                if part in parts
            },
            rows=[row for row in record.rows if valid[row.key]],
        )


def last_sweeps(folder: Folder, folders: Sequence[Path]) -> list[Sweep]:
    """Those of the folder's last run of format 1, unless their input files are gone."""
    config, found = folder.format1_config(), []
    for name, resolved in config.get("sweeps", {}).items():
        with contextlib.suppress(InputError):
            found.append(plan_again(name, resolved, config["seed"], folders))
    return found


def identify_store(
    path: Location, candidates: Sequence[Candidate], spelling: Spelling
) -> Record | None:
    """The store's record, if its key is that of a candidate, or of one on the store's own axes."""
    try:
        store = open_store(path)
    except UNREADABLE:
        return None
    alike = [c for c in candidates if c.then.recipe.generator == store.attrs["generator"]]
    for candidate in alike:
        if keys.store_key(candidate.then) == store.attrs["key"]:
            return candidate.record(store.data_vars)
    grid = {axis: store[axis].values.tolist() for axis in store.attrs["axes"]}
    for then, _ in alike:
        resolved = then.resolved | grid | ({} if then.files else {"samples": store.sizes["seed"]})
        with contextlib.suppress(InputError):
            seed, files = then.recipe.seed, then.files
            guess = plan_again(then.name, resolved, seed, files=files)
            if keys.store_key(guess) == store.attrs["key"]:
                return Candidate.of(guess, spelling).record(store.data_vars)
    return None


def offer_blocks(candidate: Candidate, cache: BlockCache) -> Iterator[OldBlock]:
    """Offer the cache, under today's keys, what its blocks of format 1 hold of the candidate."""
    names = candidate.now.variables_by_part
    for key, series in candidate.series():
        if not (parts := candidate.valid_parts(series)):
            continue
        last = series.stages[-1]
        for old in cache.blocks_of(key):
            block = Block(series.key, old.start, old.stop, parts)
            offers = cache.offer(block, partial(_values, cache, old, names))
            # The first sample's points were kept for the report, which saves repeating a search.
            has_points = series.recipe.has_example(series.values) and not series.origins
            if has_points and last.kept and old.start == 0:
                first = Block(last.key, 0, 1, (CONFIGURATIONS,))
                offers += cache.offer(first, partial(_configuration, cache, old, names))
            yield OldBlock(old, offers, parts == series.recipe.parts)


def _values(cache: BlockCache, block: Block, names: Names) -> dict[str, Content]:
    arrays, warnings, _ = cache.read(block)[FORMAT_1]
    contents = {}
    for part, variables in names.items():
        own = (*variables, EXAMPLE) if part == REPORTS else variables
        kept = {name: arrays[name] for name in own if name in arrays}
        contents[part] = Content(kept, warnings if part == REPORTS else ())
    return contents


def _configuration(cache: BlockCache, block: Block, names: Names) -> dict[str, Content]:
    arrays, warnings, _ = _values(cache, block, names)[REPORTS]
    if EXAMPLE not in arrays:
        raise CorruptBlock(block.name)
    reports = {name: float(values[0]) for name, values in arrays.items() if name != EXAMPLE}
    return {CONFIGURATIONS: from_samples([Sample(arrays[EXAMPLE], reports)], warnings)}
