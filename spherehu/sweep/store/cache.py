"""The block cache: plain objects in a folder, or at an fsspec URL."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import Storage
from spherehu.sweep.store.blocks import Block, Content, CorruptBlock, decode

_NAME = re.compile(r"([0-9a-f]{24})-(\d+)-(\d+)\.block")


def remote(storage: Storage) -> tuple[Any, str]:
    """The fsspec file system of the storage, and the path within it."""
    from fsspec.core import url_to_fs

    try:
        return url_to_fs(storage.url, **storage.options)
    except ImportError as error:
        extra = "; install spherehu with its [s3] extra" if storage.url.startswith("s3") else ""
        raise ValueError(f"storage.url: {error}{extra}") from None


class BlockCache:
    """Blocks by key. It is listed once, and then keeps track of what this process writes."""

    def __init__(self, folder: Path, storage: Storage | None = None) -> None:
        self._system: Any = None
        self.root = str(folder)
        if storage:
            system, root = remote(storage)
            self.root = f"{root.rstrip('/')}/cache"
            self._system = None if "file" in system.protocol else system
        self.sizes: dict[Block, int] = {}
        self._by_key: dict[str, set[Block]] = defaultdict(set)
        for name, size in self._list():
            if match := _NAME.fullmatch(name):
                self._add(Block(match[1], int(match[2]), int(match[3])), size)

    @property
    def is_local(self) -> bool:
        return self._system is None

    def _list(self) -> Iterator[tuple[str, int]]:
        if self._system:
            self._system.invalidate_cache()
            for path, info in self._system.find(self.root, detail=True).items():
                yield path.rpartition("/")[2], info["size"]
            return
        for folder in Path(self.root).glob("??"):
            with os.scandir(folder) as entries:
                for entry in entries:
                    with contextlib.suppress(FileNotFoundError):  # another job's temporary file
                        yield entry.name, entry.stat().st_size

    def _path(self, block: Block) -> str:
        return f"{self.root}/{block.key[:2]}/{block.name}"

    def _add(self, block: Block, size: int) -> None:
        self.sizes[block] = size
        self._by_key[block.key].add(block)

    def cover(self, wanted: Block) -> Iterator[tuple[Block, Block | None]]:
        """Splits `wanted` into pieces, each with the cached block that holds it, or with None."""
        key, position, stop = wanted
        stored = sorted(self._by_key.get(key, ()), reverse=True)
        while position < stop:
            begun = []
            while stored and stored[-1].start <= position:
                begun.append(stored.pop())
            best = max(begun, key=lambda block: block.stop, default=None)
            if best is None or best.stop <= position:
                best, end = None, stored[-1].start if stored else stop
            else:
                end = best.stop
            yield Block(key, position, min(end, stop)), best
            position = end

    def gaps(self, wanted: Block) -> list[Block]:
        """The parts of `wanted` that no cached block holds."""
        return [piece for piece, holder in self.cover(wanted) if holder is None]

    def write(self, block: Block, data: bytes) -> None:
        if self._system:
            self._system.pipe_file(self._path(block), data)  # an object appears whole or not at all
        else:
            Path(self._path(block)).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path(block), data)
        self._add(block, len(data))

    def read(self, block: Block) -> Content:
        """Raises `CorruptBlock`, after removing the block, if it is damaged or gone."""
        try:
            path = self._path(block)
            return decode(
                block, self._system.cat_file(path) if self._system else Path(path).read_bytes()
            )
        except (CorruptBlock, FileNotFoundError):
            self.remove([block])
            raise CorruptBlock(block.name) from None

    def remove(self, blocks: Iterable[Block]) -> None:
        for block in list(blocks):
            with contextlib.suppress(FileNotFoundError):
                (self._system.rm_file if self._system else os.remove)(self._path(block))
            self.sizes.pop(block, None)
            self._by_key[block.key].discard(block)
