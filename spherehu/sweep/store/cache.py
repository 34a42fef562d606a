"""The block cache: plain objects in a folder, or at an fsspec URL."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import Storage
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.store.blocks import (
    CHECKPOINT,
    CONFIGURATIONS,
    Block,
    Content,
    CorruptBlock,
    decode,
    encode,
    verify,
)
from spherehu.sweep.store.coverage import Coverage

Load = Callable[[], Mapping[str, Content]]


def remote(storage: Storage) -> tuple[Any, str]:
    """The fsspec file system of the storage, and the path within it."""
    from fsspec.core import url_to_fs

    try:
        return url_to_fs(storage.url, **storage.options)
    except ImportError as error:
        extra = "; install spherehu with its [s3] extra" if storage.url.startswith("s3") else ""
        raise ValueError(f"storage.url: {error}{extra}") from None


class BlockCache:
    """Blocks by key. It is listed once, and then keeps track of what this process writes.

    `held` also covers the `offers`: blocks that can be had from elsewhere, and are no files yet.
    """

    def __init__(self, folder: Path, storage: Storage | None = None) -> None:
        self._system: Any = None
        self.root = str(folder)
        if storage:
            system, root = remote(storage)
            self.root = f"{root.rstrip('/')}/cache"
            self._system = None if "file" in system.protocol else system
        found = ((Block.named(name), size) for name, size in self._list())
        self.sizes = {block: size for block, size in found if block}
        self.offers: dict[Block, Load] = {}
        self.held = Coverage(self.sizes)
        self._by_key: dict[str, set[Block]] = defaultdict(set)
        for block in self.sizes:
            self._by_key[block.key].add(block)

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

    def blocks_of(self, key: str) -> list[Block]:
        return sorted(self._by_key.get(key, ()))

    def offer(self, block: Block, load: Load) -> list[Block]:
        """Count on `load` for as much of `block` as is lacking; those pieces are returned."""
        pieces = self.held.lacking(block)
        for piece in pieces:
            self.offers[piece] = partial(_cut, load, block, piece)
            self.held.add(piece)
        return pieces

    def adopt(self, block: Block) -> None:
        """Make a file of an offer."""
        self.write(block, encode(block, self.read(block)))
        del self.offers[block]

    def write(self, block: Block, data: bytes) -> None:
        """Configurations take the place of the checkpoints that led to them."""
        path = self._path(block)
        if self._system:
            self._system.pipe_file(path, data)  # an object appears whole or not at all
        else:
            if not os.path.isdir(folder := os.path.dirname(path)):
                os.makedirs(folder, exist_ok=True)
            write_atomically(path, data)
        self.sizes[block] = len(data)
        self._by_key[block.key].add(block)
        self.held.add(block)
        if block.parts == (CONFIGURATIONS,):
            self.remove(self.held.holders(block._replace(parts=(CHECKPOINT,))))

    @contextlib.contextmanager
    def _dropping_damaged(self, block: Block) -> Iterator[None]:
        try:
            yield
        except (CorruptBlock, FileNotFoundError):
            self.remove([block])
            raise CorruptBlock(block.name) from None

    def _bytes(self, block: Block) -> bytes:
        path = self._path(block)
        return self._system.cat_file(path) if self._system else Path(path).read_bytes()

    def read(self, block: Block) -> Mapping[str, Content]:
        """Raises `CorruptBlock`, after removing the block, if it is damaged or gone."""
        with self._dropping_damaged(block):
            if block in self.offers:
                return self.offers[block]()
            return decode(block, self._bytes(block))

    def read_bytes(self, block: Block) -> bytes:
        """The block as it is sent to a worker, checked as by `read`."""
        if block in self.offers:
            return encode(block, self.read(block))
        with self._dropping_damaged(block):
            verify(block, data := self._bytes(block))
            return data

    def remove(self, blocks: Iterable[Block]) -> None:
        blocks = list(blocks)
        for block in blocks:
            if self.offers.pop(block, None) is None:
                with contextlib.suppress(FileNotFoundError):
                    (self._system.rm_file if self._system else os.remove)(self._path(block))
            self.sizes.pop(block, None)
            self._by_key[block.key].discard(block)
        keys = {block.key for block in blocks}
        self.held.remove(blocks, [other for key in keys for other in tuple(self._by_key[key])])


def _cut(load: Load, whole: Block, piece: Block) -> Mapping[str, Content]:
    contents = load()
    if piece.parts == (CONFIGURATIONS,):  # they are offered one at a time
        return contents
    rows = slice(piece.start - whole.start, piece.stop - whole.start)
    return {
        part: contents[part]._replace(
            arrays={
                name: values if name == EXAMPLE else values[rows]
                for name, values in contents[part].arrays.items()
                if name != EXAMPLE or piece.start == 0
            }
        )
        for part in piece.parts
    }
