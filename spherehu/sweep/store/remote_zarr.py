"""Lets zarr read from a URL. Its own store for that would share one connection among threads."""

import asyncio

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import MemoryStore

from spherehu.sweep.store.location import Remote


class RemoteStore(MemoryStore):
    """It reads whole files and lists none, which is all that consolidated metadata calls for."""

    def __init__(self, root: Remote) -> None:
        super().__init__(read_only=True)
        self._root = root

    def with_read_only(self, read_only: bool = False) -> "RemoteStore":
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
            raise ValueError(f"{self._root} has shards, so no sweep wrote it")
        try:
            content = (self._root / key).read_bytes()
        except FileNotFoundError:
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )
