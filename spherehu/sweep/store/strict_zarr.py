"""Lets zarr read a store, here or at a URL, without taking a lost chunk for NaN.

zarr's own store for URLs would also share one connection among threads.
"""

import asyncio
import re
from collections.abc import Container

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import MemoryStore

from spherehu.errors import InputError
from spherehu.sweep.store.location import Location, read

_CHUNK = re.compile(r"/c(/\d+)*$")


class StrictStore(MemoryStore):
    """It reads whole files and lists none, which is all that consolidated metadata calls for.

    Every chunk of the arrays named in `dense` was written.
    """

    def __init__(self, root: Location, dense: Container[str]) -> None:
        super().__init__(read_only=True)
        self._root, self._dense = root, dense

    def with_read_only(self, read_only: bool = False) -> "StrictStore":
        return self

    def get_sync(
        self,
        key: str,
        *,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        from zarr.buffer import default_buffer_prototype

        if byte_range is not None:
            raise InputError(f"{self._root} has shards, so no sweep wrote it")
        if (content := read(self._root / key)) is not None:
            return (prototype or default_buffer_prototype()).buffer.from_bytes(content)
        if _CHUNK.sub("", key) in self._dense:
            raise InputError(f"{self._root} has lost a chunk; run the sweep again")
        return None

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )
