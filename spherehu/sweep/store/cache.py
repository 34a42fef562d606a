"""The block cache: plain objects in a folder, or at an fsspec URL."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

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
from spherehu.sweep.store.location import Location, read, remove_file, sizes_below, write

T = TypeVar("T")
Load = Callable[[], Mapping[str, Content]]


@dataclass(frozen=True)
class BlockFiles:
    """The cache as a worker has it: it reads and writes blocks, and knows of no others."""

    root: Location

    def place(self, block: Block) -> Location:
        return self.root / f"{block.key[:2]}/{block.name}"

    def read(self, block: Block) -> Mapping[str, Content]:
        return decode(block, read(self.place(block)) or b"")

    def read_bytes(self, block: Block) -> bytes:
        verify(block, data := read(self.place(block)) or b"")
        return data

    def write(self, block: Block, data: bytes) -> None:
        write(self.place(block), data)


class BlockCache:
    """Blocks by key. It is listed once, and then keeps track of what this run writes.

    `held` also covers the `offers`: blocks that can be had from elsewhere, and are no files yet.
    """

    def __init__(self, root: Location) -> None:
        self.root, self.files = root, BlockFiles(root)
        listed = sizes_below(root).items()
        found = ((Block.named(path.partition("/")[2]), size) for path, size in listed)
        self.sizes = {block: size for block, size in found if block}
        self.offers: dict[Block, Load] = {}
        self.held = Coverage(self.sizes)
        self._by_key: dict[str, set[Block]] = defaultdict(set)
        for block in self.sizes:
            self._by_key[block.key].add(block)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the files alone."""
        return BlockFiles, (self.root,)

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
        self.files.write(block, data)
        self.enter(block, len(data))

    def enter(self, block: Block, size: int) -> None:
        """A block has been written. Configurations replace the checkpoints that led to them."""
        self.sizes[block] = size
        self._by_key[block.key].add(block)
        self.held.add(block)
        if block.parts == (CONFIGURATIONS,):
            self.remove(self.held.holders(block._replace(parts=(CHECKPOINT,))))

    def _dropping_damaged(self, block: Block, load: Callable[[], T]) -> T:
        with contextlib.suppress(CorruptBlock):  # it may have been damaged only on its way here
            return load()
        try:
            return load()
        except CorruptBlock:
            self.remove([block])
            raise CorruptBlock(block.name) from None

    def read(self, block: Block) -> Mapping[str, Content]:
        """Raises `CorruptBlock`, after removing the block, if it is damaged or gone."""
        load = self.offers.get(block) or partial(self.files.read, block)
        return self._dropping_damaged(block, load)

    def read_bytes(self, block: Block) -> bytes:
        """The block as it is sent to a worker, checked as by `read`."""
        if block in self.offers:
            return encode(block, self.read(block))
        return self._dropping_damaged(block, partial(self.files.read_bytes, block))

    def remove(self, blocks: Iterable[Block]) -> None:
        blocks = list(blocks)
        for block in blocks:
            if self.offers.pop(block, None) is None:
                remove_file(self.files.place(block))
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
