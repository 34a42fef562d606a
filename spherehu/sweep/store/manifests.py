"""Manifests: what the user's functions read, kept in the cache beside the results, as by ccache.

A manifest is a block without arrays. Its key is that of a `Use`, and its one part is named
`reads_<variant>_<hash of the content>`. All manifests of a variant hold together. samples.zarr has
a copy of its own, so that the cache can be deleted.
"""

import contextlib
import functools
import glob
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.errors import InputError
from spherehu.parts.own.code import Code
from spherehu.parts.own.reads import Reads, fingerprint
from spherehu.parts.own.revision import LOOKS_AROUND
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.fingerprint import digest
from spherehu.sweep.plan.variants import Use
from spherehu.sweep.store.blocks import Block, Content, CorruptBlock, encode
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import find
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.last_run import load_plan
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import store_record

_MOST_NOTES = 3


class Manifest(NamedTuple):
    """What a function read, its folder and the working folder at the time, and on which `site`."""

    reads: Reads
    folders: list[str]
    site: int

    @classmethod
    def of(cls, code: Code, reads: Reads) -> "Manifest":
        folders = code.carrier.folders if code.carrier else ()
        return cls(reads, [str(folder) for folder in (*folders[:1], *folders[-1:])], _site())

    def block(self, use: Use) -> Block:
        return Block(use.key, 0, 1, (f"reads_{use.variant}_{digest(*self)}",))

    def encoded(self, block: Block) -> bytes:
        return encode(block, {block.parts[0]: Content({}, (), self)})


def is_manifest(block: Block) -> bool:
    """Tell one from results. It must outlast them, as they would else pass unchecked."""
    return block.parts[0].startswith("reads_")


@functools.cache
def _site() -> int:
    """Return a number that machines have in common if they share the user's home folder."""
    with contextlib.suppress(OSError, RuntimeError):
        return Path.home().stat().st_ino
    return 0


def _adoption(code: Code) -> str:
    """Return the key of the manifest whose variant is the revision that took over `code.former`."""
    return digest("adopted", code.former)


def stored_with(sweep: Sweep, cache: BlockCache) -> dict[str, Any]:
    """Return the sweep's manifests for its `Record`: by part, the content and the keys."""
    found: dict[str, tuple[Any, list[str]]] = {}
    for key in (*sweep.recipe.variants.chosen, *map(_adoption, sweep.recipe.functions)):
        for block in cache.blocks_of(key):
            if (part := block.parts[0]) not in found:
                found[part] = _read(cache, block), []
            found[part][1].append(key)
    return found


def _read(cache: BlockCache, block: Block) -> Manifest | None:
    """A damaged manifest stays in the cache, since nothing else says that its variant is void."""
    with contextlib.suppress(CorruptBlock):
        return Manifest(*cache.files.read(block)[block.parts[0]].extra)
    return None


class Manifests:
    """Checks a folder's manifests as a study of these `sweeps` is planned. Only `save` writes."""

    def __init__(
        self, folder: Folder, cache: Callable[[], BlockCache], sweeps: Collection[str]
    ) -> None:
        self._folder, self._cache, self._sweeps = folder, cache, sweeps
        self._contents: dict[str, Manifest | None] = {}  # by part
        self._fingerprint = functools.cache(fingerprint)
        self._notes: dict[str, None] = {}
        self._adopted: dict[str, None] = {}

    @functools.cached_property
    def _records(self) -> list[Record]:
        folder = self._folder
        stores = [find(folder, path) for path in folder.stores()]
        stores += [folder.at_home(folder.samples(k)) for k in self._sweeps if not folder.is_home]
        records = [store_record(store) for store in stores if store]
        with contextlib.suppress(InputError):  # there has been no run
            records += [planned.record for planned in load_plan(folder).values()]
        return [record for record in records if record]

    @functools.cached_property
    def _uncached(self) -> dict[str, set[Block]]:
        """The manifests that the stores have, or that this plan has made, by their keys."""
        found = defaultdict(set)
        for part, (content, keys) in (i for r in self._records for i in r.manifests.items()):
            self._contents[part] = self._contents.get(part) or (content and Manifest(*content))
            for key in keys:
                found[key].add(Block(key, 0, 1, (part,)))
        return found

    def _variants(self, key: str) -> dict[str, list[Manifest | None]]:
        found = defaultdict(list)
        for block in sorted({*self._uncached.get(key, ()), *self._cache().blocks_of(key)}):
            if not self._contents.get(part := block.parts[0]):
                self._contents[part] = _read(self._cache(), block)
            found[part.split("_")[1]].append(self._contents[part])
        return found

    def choose(self, code: Code, key: str) -> str:
        """Return the variant whose inputs are all as they were, or else a new one."""
        variants, changes = self._variants(key), dict[str, Any]()
        for variant, manifests in variants.items():
            own = dict(change for each in manifests for change in self._changes(code, each))
            if not own:
                return variant
            changes |= own
        for name in list(changes)[:1]:
            self._notes[f"{name} is not as it was when {code.reference} last ran"] = None
        return digest(list(variants), changes)[:10] if variants else ""

    def _changes(self, code: Code, manifest: Manifest | None) -> Iterator[tuple[str, Any]]:
        """Yield each input that has changed, with what it holds now."""
        if not manifest:
            yield "a manifest in the cache", None
            return
        now = Manifest.of(code, {})
        for item, then in manifest.reads.items():
            kind, _, name = item.partition(":")
            # A folder may have been moved or copied, and the path may or may not go with it.
            spelt = glob.escape if kind == "glob" else str
            _, is_relative, rest = name.partition("/./")
            old, new = (spelt(each.folders[bool(is_relative)]) for each in (manifest, now))
            moved = os.path.normpath(os.path.join(new, rest or os.path.relpath(name, old)))
            places = [name] if kind == "program" else [moved, os.path.normpath(name)]
            held = {place: self._fingerprint(f"{kind}:{place}") for place in places}
            found = set(held.values()) - {None}
            if found == {then} - {None} or self._is_ours(places[-1]):
                continue
            if manifest.site == now.site or (found and kind != "program"):
                named = (place for place, content in held.items() if content not in (None, then))
                yield next(named, name), sorted(map(str, found))
            else:
                self._notes[
                    f"{code.reference} used {name} on another machine, which cannot be checked"
                    " from here; raise an argument such as `version` if it changes"
                ] = None

    def _is_ours(self, name: str) -> bool:
        """Tell whether a path is one that a sweep writes, as another task of the worker read it."""
        folder = self._folder
        stores = [
            store(sweep) for sweep in self._sweeps for store in (folder.samples, folder.summary)
        ]
        ours = (folder.cache, folder.state, *stores, *map(folder.at_home, stores))
        return name.startswith(tuple(f"{place}/" for place in ours))

    def adapt(self, code: Code) -> Code:
        """Give a function its former revision, if the folder has results under that from before
        manifests were kept. This lasts until anything in its present revision changes.
        """
        if not (revisions := self._variants(key := _adoption(code))) and self._is_unrecorded(code):
            block = (manifest := Manifest.of(code, {})).block(Use(key, code.revision))
            self._uncached[key].add(block)
            self._contents[block.parts[0]], self._adopted[code.reference] = manifest, None
            revisions = self._variants(key)
        return replace(code, revision=code.former) if code.revision in revisions else code

    def _is_unrecorded(self, code: Code) -> bool:
        old = [record for record in self._records if record.variants is None]
        if any(code.reference in str(record.sight) for record in old):  # it is a region
            return True
        names = {c["reference"] for r in old for c in r.code if c["revision"] == code.former}
        # Files of one text shared their results, even if each read the data beside it.
        return len(names) == 1 or (bool(names) and not LOOKS_AROUND.search(str(code.texts)))

    def notes(self) -> list[str]:
        """Say which inputs have changed, and which are not known."""
        unrecorded = (
            f"the stored results of {', '.join(self._adopted)} stay in use, but their inputs were"
            " not recorded; keep under `depends` any file or program that has changed, or that may"
        )
        return [unrecorded] * bool(self._adopted) + list(self._notes)[:_MOST_NOTES]

    def save(self) -> None:
        """Put into the cache the manifests that it lacks, before any store is replaced."""
        for block in (block for blocks in self._uncached.values() for block in blocks):
            if block not in self._cache().sizes:
                manifest = self._contents[block.parts[0]]
                self._cache().write(block, manifest.encoded(block) if manifest else b"")
