"""A whole config, checked, with the folder that its results go to."""

import itertools
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from spherehu import __version__
from spherehu.errors import InputError
from spherehu.parts.own.finding import Functions
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.config import Config, check_config
from spherehu.sweep.plan.fingerprint import digest
from spherehu.sweep.plan.grid import plan_sweep
from spherehu.sweep.plan.spelling import keeping, written
from spherehu.sweep.plan.variants import Variants
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import attributes_of, find, is_sound
from spherehu.sweep.store.earlier import Earlier
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.location import location_of
from spherehu.sweep.store.manifests import Manifests
from spherehu.sweep.store.stores import has_checksums, store_attributes, store_nodes, store_record


@dataclass
class Study:
    """`folders` are where relative paths are looked for: the config's own, then the caller's."""

    config: Config
    sweeps: dict[str, Sweep]
    folder: Folder
    folders: Sequence[Path]

    @classmethod
    def plan(cls, content: Mapping[str, Any], folders: Sequence[Path]) -> "Study":
        """Check everything, before anything runs."""
        config = check_config(content)
        if "://" in config.out:
            raise InputError("the output folder must be local; give the URL as --storage")
        if config.storage and "://" not in config.storage.url:
            url = str(folders[-1] / os.path.expanduser(config.storage.url))
            config = config.model_copy(
                update={"storage": config.storage.model_copy(update={"url": url})}
            )
        root = (folders[-1] / os.path.expanduser(config.out)).resolve()
        if root.exists() and not root.is_dir():
            raise InputError(f"the output folder {root} is a file")
        folder = Folder(root, location_of(config.storage) if config.storage else None)
        study, spelling = cls(config, {}, folder, folders), keeping(folder.format1_config())
        functions = Functions(folders, run=uuid.uuid4().hex, adapt=study.manifests.adapt)
        for name, given in config.sweeps.items():
            variants = Variants(choose=study.manifests.choose)
            study.sweeps[name] = sweep = plan_sweep(
                name,
                given,
                config.seed,
                folders,
                functions=functions,
                spelling=spelling,
                variants=variants,
            )
            study._take_counts_from_store(sweep)
        return study

    def _take_counts_from_store(self, sweep: Sweep) -> bool:
        """Whether the sweep has a goal, and its store tells how many samples that took."""
        if not sweep.goal or not self.is_collected(sweep):
            return False
        store = find(self.folder, self.folder.samples(sweep.name))
        record = store_record(store) if store else None
        for row in record.rows if record else ():
            if not row.offset:
                place = tuple(row.place)
                sweep.grow(place, row.samples // max(len(sweep.cells[place].series[0].frames), 1))
        return bool(record)

    def catch_up(self, sweep: Sweep) -> None:
        """Bring a sweep with a goal to the round that earlier runs, or other jobs, have reached."""
        if sweep.goal and not self._take_counts_from_store(sweep):
            from spherehu.sweep.reduce.rounds import advance

            advance(sweep, self.cache)

    @cached_property
    def cache(self) -> BlockCache:
        try:
            return BlockCache(self.folder.cache)
        except OSError as error:
            raise InputError(self.config.redact(f"cannot list the block cache: {error}")) from None

    @cached_property
    def manifests(self) -> Manifests:
        return Manifests(self.folder, lambda: self.cache, self.config.sweeps)

    @cached_property
    def earlier(self) -> Earlier:
        """Once this is asked for, the cache counts on the folder's stores and on format 1 too."""
        return Earlier(self.folder, self.cache, self.as_written, self.folders, self.sweeps)

    def list_cache_anew(self) -> None:
        """For blocks that other processes have written."""
        for name in ("cache", "earlier"):
            vars(self).pop(name, None)

    def as_written(self) -> list[Sweep]:
        """The sweeps as format 1 planned them, as far as it could have."""
        given, seed = self.config.sweeps, self.config.seed
        return [
            plan_sweep(name, given[name], seed, self.folders, files=sweep.files, spelling=written)
            for name, sweep in self.sweeps.items()
            if not sweep.recipe.functions
        ]

    def doubts(self) -> list[str]:
        return [f"{name}: {text}" for name, sweep in self.sweeps.items() for text in sweep.doubts]

    def remarks(self, names: Iterable[str]) -> list[str]:
        own = [f"{name}: {text}" for name in names for text in self.sweeps[name].remarks]
        return [*self.manifests.notes(), *own]

    def locate(self, path: str) -> str:
        """A file that the config names."""
        places = [folder / os.path.expanduser(path) for folder in self.folders]
        return str(next((place for place in places if place.exists()), places[-1]))

    def report_key(self) -> str:
        return digest([(name, s.key, s.fit_key) for name, s in self.sweeps.items()], __version__)

    def publish_key(self) -> str:
        storage = self.config.storage
        return digest(storage and (storage.url, storage.local_copy), self.report_key())

    def is_collected(self, sweep: Sweep) -> bool:
        """Whether samples.zarr holds exactly this sweep, and all of it."""
        attributes = attributes_of(self.folder, self.folder.samples(sweep.name))
        return attributes.get("key") == sweep.key and bool(attributes["complete"])

    def is_fitted(self, sweep: Sweep) -> bool:
        attributes = attributes_of(self.folder, self.folder.summary(sweep.name))
        return (attributes.get("key"), attributes.get("fit_key")) == (sweep.key, sweep.fit_key)

    @cached_property
    def due_stores(self) -> dict[str, list[Path]]:
        """For each sweep, the first store that is not as it should be, and those made from that."""
        folder, due = self.folder, {}
        for name, sweep in self.sweeps.items():
            stores = folder.samples(name), folder.means(name), folder.summary(name)
            due[name] = list(itertools.dropwhile(partial(self._is_done, sweep), stores))
        return due

    def _is_done(self, sweep: Sweep, store: Path) -> bool:
        """A store without checksums, or without a variable that a part has gained, is not."""
        place = find(self.folder, store)
        attributes = store_attributes(place) if place else {}
        keys = attributes.get("key"), attributes.get("fit_key", sweep.fit_key)
        if not place or keys != (sweep.key, sweep.fit_key) or not attributes.get("complete"):
            return False
        if self.folder.failures(sweep.name, sweep.key):
            return False
        nodes, is_samples = store_nodes(place), store == self.folder.samples(sweep.name)
        wanted = (name for name in sweep.variables if is_samples or name != "points")
        has_all = all(has_checksums(nodes.get(name, {})) for name in ("samples", *wanted))
        return has_all and is_sound(self.folder, store)

    def uncollected(self) -> list[str]:
        return [name for name, due in self.due_stores.items() if self.folder.samples(name) in due]
