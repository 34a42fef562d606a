"""Lets zarr read from a URL. Its own store for that would share one connection among threads."""

import asyncio
import json

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import MemoryStore

from spherehu.errors import InputError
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
            raise InputError(f"{self._root} has shards, so no sweep wrote it")
        try:
            content = (self._root / key).read_bytes()
        except FileNotFoundError:
            if "/c/" in key and self._has_every_chunk(key.partition("/c/")[0]):
                raise RuntimeError(f"{self._root} has lost a chunk while it was read") from None
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)

    def _has_every_chunk(self, name: str) -> bool:
        """Of samples, none is left out. One that another run has removed would pass for NaN."""
        try:
            array = json.loads((self._root / name / "zarr.json").read_bytes())
        except FileNotFoundError:
            return True
        return array["data_type"] == "float64" and "seed" in array.get("dimension_names", ())

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )
