"""A folder's results as they stand: its stores, and what is finished of the other sweeps."""

import shutil
from collections.abc import Callable, Iterator
from functools import cache as once
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.cells import Place, Sweep
from spherehu.sweep.reduce.means import write_means
from spherehu.sweep.reduce.rounds import advance
from spherehu.sweep.reduce.summary import Stores, write_summary
from spherehu.sweep.store.blocks import CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.collect import collect
from spherehu.sweep.store.copies import is_sound, require
from spherehu.sweep.store.earlier import Earlier
from spherehu.sweep.store.examples import examples_by_place
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.last_run import Planned, load_plan
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.stores import METADATA, open_store, store_attributes


class Results(NamedTuple):
    """One sweep's summary and example points. `wanted` counts the samples of an unfinished one."""

    name: str
    summary: xr.Dataset | None
    examples: dict[Place, Array]
    wanted: int | None = None


class Stored(NamedTuple):
    """Where a sweep's results are."""

    name: str
    summary: Location
    samples: Location

    @classmethod
    def of(cls, folder: Folder, name: str, *, at_home: bool = False) -> "Stored":
        paths = folder.summary(name), folder.samples(name)
        return cls(name, *(folder.at_home(p) if at_home else require(folder, p) for p in paths))

    def read(self, wanted: int | None = None) -> Results:
        summary = open_store(self.summary).drop_dims("seed").load()
        return Results(self.name, summary, examples_by_place(self.samples, summary), wanted)


def finished(folder: Folder, name: str) -> Results:
    return Stored.of(folder, name).read()


def _is_damaged(folder: Folder, name: str) -> bool:
    stores = (s for s in (folder.summary(name), folder.samples(name)) if (s / METADATA).exists())
    return any(require(folder, s) and not is_sound(folder, s, everywhere=False) for s in stores)


def so_far(folder: Folder, open_cache: Callable[[], BlockCache]) -> Iterator[Results]:
    """The sweeps of the last run; or, if the folder has nothing but stores, all of those."""
    if not (folder.state / "plan.json").exists():
        names = sorted(path.parent.name for path in folder.stores("summary.zarr"))
        if not names:
            raise InputError(f"{folder.root} holds no results; is it a sweep's output folder?")
        for name in names:
            if _is_damaged(folder, name):
                raise InputError(f"a store of {name} is damaged; run the sweep again")
            yield finished(folder, name)
        return

    @once
    def cache_and_earlier() -> tuple[BlockCache, Earlier]:
        cache = open_cache()
        return cache, Earlier(folder, cache, list, (Path.cwd(), folder.root.parent))

    for name, planned in load_plan(folder).items():
        if planned.is_in(store_attributes(folder.summary(name))) and not _is_damaged(folder, name):
            yield finished(folder, name)
            continue
        cache, earlier = cache_and_earlier()
        if sweep := _sweep(planned, earlier):
            yield _partial(folder, sweep, cache)
        else:
            yield Results(name, None, {}, sum(block.samples for block in planned.values()))


def _sweep(planned: Planned, earlier: Earlier) -> Sweep | None:
    if record := planned.record:
        return record.sweep(planned.name, planned.entry["fit"])
    return next((c.now for c in earlier.candidates if c.now.name == planned.name), None)


def _partial(folder: Folder, sweep: Sweep, cache: BlockCache) -> Results:
    """Its stores are built out of sight and removed, so that none can be taken for the whole."""
    place = folder.state / "partial" / sweep.name
    samples, means, summary = (place / f"{kind}.zarr" for kind in Stores._fields)
    failures = folder.failures(sweep.name, sweep.key)
    try:
        place.mkdir(parents=True, exist_ok=True)
        while True:
            try:
                advance(sweep, cache, failures)
                collect(sweep, cache, samples, failures, Hands(), partial=True)
                break
            except CorruptBlock:  # the cache has dropped it
                continue
        write_means(samples, means, Hands())
        write_summary(Stores(samples, means, summary), place, sweep.fit, Hands())
        return Stored(sweep.name, summary, samples).read(sweep.samples)
    finally:
        shutil.rmtree(place.parent, ignore_errors=True)
