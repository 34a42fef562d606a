"""Zarr stores, here or at a URL. Any process can write a chunk; the metadata comes last.

zarr itself only ever writes to memory, so that no store opens before it is whole. Every chunk is
written, even an empty one, and ends in a CRC-32C. The store's zarr.json has a copy of every other,
and a checksum of itself among the attributes of the store's own group.
"""

import contextlib
import itertools
import json
import math
import re
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.errors import InputError
from spherehu.parts.labels import described, variable_attributes
from spherehu.sweep.store.location import (
    Location,
    Remote,
    parsed,
    read,
    remove_file,
    remove_folder,
    sizes_below,
    write,
)
from spherehu.sweep.store.record import Record

if TYPE_CHECKING:
    import zarr

FORMAT_VERSION = 1
METADATA = "zarr.json"  # a store without this file does not open
KEPT_AT = "kept_at"  # the attribute of a pointer, which stands in for a store at that URL
REGIONS_AT_ONCE = 8  # in one piece of work, which then takes about a second
REGION_BYTES = 2**24
# netCDF has no truth values, mappings or lists of text, so such attributes are numbers or JSON.
_JSON_ATTRIBUTES = ("axes", "warnings", "failures", "revisions", "fit")
OWN_GROUP = "spherehu"  # xarray passes over a group within the store
# What zarr and its codecs raise for damaged metadata and chunks. An `OSError` is no sign of damage.
UNREADABLE = (ValueError, KeyError, TypeError, RuntimeError)
_CHECKSUM = re.compile(rb'(?<="metadata_crc32": ")[^"]*')

Region = tuple[slice, ...]
Nodes = dict[str, dict[str, Any]]  # the metadata of a store's arrays and groups, by their paths


def region_shape(shape: Sequence[int], item_bytes: int) -> tuple[int, ...]:
    """Chunk sizes for `(*axes, seed)`: about 16 MB over all variables, in whole trailing axes."""
    room, sizes = max(REGION_BYTES // item_bytes, 1), []
    for length in reversed(shape):
        sizes.append(math.ceil(length / math.ceil(length / min(room, length))))  # even pieces
        room = max(room // length, 1)
    return tuple(reversed(sizes))


def regions(shape: Sequence[int], sizes: Sequence[int]) -> Iterator[Region]:
    """The slices of every chunk."""
    return itertools.product(
        *(
            [slice(start, min(start + size, length)) for start in range(0, length, size)]
            for length, size in zip(shape, sizes, strict=True)
        )
    )


class Chunked(NamedTuple):
    """A float variable that is written region by region, chunked along its leading dimensions."""

    name: str
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    description: str

    def create(self, files: dict[str, Any]) -> "zarr.Array":
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        shape = tuple(self.sizes.values())
        return zarr.create_array(
            files,
            name=self.name,
            shape=shape,
            chunks=(*self.chunks, *shape[len(self.chunks) :]),
            dtype="float64",
            fill_value=np.nan,
            dimension_names=list(self.sizes),
            attributes={**variable_attributes(self.description)},
            compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )

    def write(self, store: Location, region: Region, values: np.ndarray) -> None:
        """A whole chunk, since two writers in one would lose rows."""
        files: dict[str, Any] = {}
        self.create(files)[region] = values
        for path, content in files.items():
            if not path.endswith(METADATA):
                write(store / path, content.to_bytes())


def finish_store(
    store: Location,
    small: xr.Dataset,
    chunked: Sequence[Chunked] = (),
    attach: "Callable[[zarr.Group], None] | None" = None,
) -> None:
    """Add coordinates, attributes and whatever is held in memory to the `chunked` variables.

    `attach` fills the store's own group.
    """
    import zarr

    files: dict[str, Any] = {}
    group = zarr.open_group(files, mode="w", zarr_format=3)
    for variable in chunked:
        variable.create(files)
    own = group.create_group(OWN_GROUP, attributes={"metadata_crc32": ""})
    if attach:
        attach(own)
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    _as_stored(small).to_zarr(
        zarr.storage.MemoryStore(files),
        mode="a",
        consolidated=True,
        write_empty_chunks=True,
        encoding={name: {"compressors": _checked_zstd()} for name in small.variables},
    )
    metadata = files.pop(METADATA).to_bytes()
    for path, content in files.items():
        write(store / path, content.to_bytes())
    write(store / METADATA, _with_checksum(metadata))


def _checked_zstd() -> tuple[Any, ...]:
    from zarr.codecs import Crc32cCodec, ZstdCodec

    return ZstdCodec(), Crc32cCodec()


def _with_checksum(metadata: bytes) -> bytes:
    return _CHECKSUM.sub(b"%08x" % zlib.crc32(_CHECKSUM.sub(b"", metadata)), metadata)


def _as_stored(small: xr.Dataset) -> xr.Dataset:
    small = described(small.drop_encoding()).assign_attrs(format_version=FORMAT_VERSION)
    for name, value in small.attrs.items():
        if name in _JSON_ATTRIBUTES:
            small.attrs[name] = json.dumps(value, ensure_ascii=False, sort_keys=True)
        elif isinstance(value, bool):
            small.attrs[name] = int(value)
    # Text of fixed width has no place in the zarr specification; text of any length has.
    text = {k: v.astype(object) for k, v in small.variables.items() if v.dtype.kind in "UT"}
    small = small.assign_coords({k: v for k, v in text.items() if k in small.coords})
    return small.assign({k: v for k, v in text.items() if k not in small.coords})


def attach_array(group: "zarr.Group", name: str, values: np.ndarray, dims: Sequence[str]) -> None:
    """Add an array of one chunk to the store's own group."""
    group.create_array(
        name,
        data=values,
        chunks=tuple(max(size, 1) for size in values.shape),
        dimension_names=dims,
        compressors=_checked_zstd(),
        config={"write_empty_chunks": True},
    )


def attach_text(group: "zarr.Group", name: str, text: str) -> None:
    attach_array(group, name, np.frombuffer(text.encode(), np.uint8), [f"{name}_byte"])


def remove_store(store: Location) -> None:
    remove_file(store / METADATA)
    remove_folder(store)


@contextlib.contextmanager
def new_store(store: Location) -> Iterator[Location]:
    """Where to build it: under a temporary name, unless it is at a URL, which cannot rename."""
    if isinstance(store, Remote):
        remove_store(store)
        yield store
        return
    for leftover in store.parent.glob(f".{store.name}*.partial"):
        remove_folder(leftover)
    # Workers of a run that was killed may still be writing under the name that it chose.
    temporary = store.with_name(f".{store.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield temporary
        remove_store(store)
        temporary.rename(store)
    finally:
        remove_folder(temporary)


def zarr_source(store: Location, nodes: Nodes | None = None) -> Any:
    """Return what zarr and xarray take to read a store. With it, a lost chunk is an error."""
    from spherehu.sweep.store.strict_zarr import StrictStore

    nodes = nodes or store_nodes(store)
    return StrictStore(store, {name for name, node in nodes.items() if has_every_chunk(name, node)})


def open_store(store: Location) -> xr.Dataset:
    """A store that was written to its end, read lazily and without dask."""
    attributes = store_attributes(store)
    if not attributes:
        raise InputError(f"{store} is not a complete store; run the sweep again")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(f"{store} was written by a later spherehu; upgrade to read it")
    if isinstance(store, Remote):  # which is not kept, lest its credentials be
        return _opened(store).assign_attrs(attributes)
    file = (store / METADATA).stat()
    version = file.st_ino, file.st_mtime_ns, attributes.get("key")
    return _opened_here(store.absolute(), version).assign_attrs(attributes)


def _opened(store: Location) -> xr.Dataset:
    return xr.open_dataset(zarr_source(store), engine="zarr", chunks=None, cache=False)


@lru_cache(maxsize=8)
def _opened_here(store: Path, version: object) -> xr.Dataset:
    """Once for all the pieces of work on it, most of which take less time than opening it does."""
    return _opened(store)


def _metadata(store: Location) -> dict[str, Any]:
    """Return the content of a store's zarr.json, or nothing if that is missing or damaged."""
    for _ in range(2):  # it may have been damaged only on its way here
        if (text := read(store / METADATA)) is None:
            break
        lacks_checksum = b'"name": "crc32c"' in text and not _CHECKSUM.search(text)
        is_whole = text == _with_checksum(text) and not lacks_checksum
        if is_whole and (found := parsed(_CHECKSUM.sub(b"", text))):
            return found
    return {}


def store_attributes(store: Location) -> dict[str, Any]:
    """Return those of a store or of a pointer, or none if there is neither, or they are damaged."""
    found = _metadata(store).get("attributes", {})
    if "spherehu_version" not in found:
        return {}
    found.pop("coordinates", None)  # xarray's own
    encoded = (name for name in _JSON_ATTRIBUTES if isinstance(found.get(name), str))
    try:
        return {"failures": {}} | found | {name: json.loads(found[name]) for name in encoded}
    except ValueError:
        return {}


def store_nodes(store: Location) -> Nodes:
    """Return the copies in the store's zarr.json; or, if that is unusable, each node's own."""
    if metadata := _metadata(store):
        return (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    ending = f"/{METADATA}"
    files = (path for path in sizes_below(store) if path.endswith(ending))
    return {path.removesuffix(ending): parsed(read(store / path)) for path in files}


def has_checksums(node: dict[str, Any]) -> bool:
    return {"name": "crc32c"} in node.get("codecs", ())


def has_every_chunk(name: str, node: dict[str, Any]) -> bool:
    """Tell whether all chunks were written. Stores without checksums left out some empty ones."""
    is_sampled = node.get("data_type") == "float64" and "seed" in node.get("dimension_names", ())
    return has_checksums(node) or is_sampled or name.startswith(f"{OWN_GROUP}/")


def open_array(store: Location, nodes: Nodes, name: str) -> "zarr.Array":
    """Open one array, which needs none of the store's other files."""
    import zarr

    place = zarr.storage.StorePath(zarr_source(store, nodes), name)
    return zarr.Array.from_dict(place, nodes[name])


def own_array(store: Location, nodes: Nodes, name: str) -> np.ndarray | None:
    """Return an array of the store's own group, or None if that is absent or damaged."""
    for _ in range(2):  # it may have been damaged only on its way here
        with contextlib.suppress(*UNREADABLE):
            return np.asarray(open_array(store, nodes, f"{OWN_GROUP}/{name}")[...])
    return None


def store_record(store: Location) -> Record | None:
    """What a samples.zarr holds, if it says so."""
    text = own_array(store, store_nodes(store), "record")
    with contextlib.suppress(*UNREADABLE):
        return None if text is None else Record.loads(text.tobytes())
    return None
