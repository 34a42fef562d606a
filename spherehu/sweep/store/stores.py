"""Zarr stores, here or at a URL. Any process can write a chunk; the metadata comes last.

zarr itself only ever writes to memory, so that no store opens before it is whole.
"""

import contextlib
import itertools
import json
import math
import uuid
import warnings
from collections import Counter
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
_OWN_GROUP = "spherehu"  # xarray passes over a group within the store

Region = tuple[slice, ...]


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
        from zarr.codecs import BloscCodec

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
            compressors=BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"),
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
    if attach:
        attach(group.create_group(_OWN_GROUP))
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    _as_stored(small).to_zarr(zarr.storage.MemoryStore(files), mode="a", consolidated=True)
    for path in sorted(files, key=METADATA.__eq__):
        write(store / path, files[path].to_bytes())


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


def attach_record(group: "zarr.Group", record: Record) -> None:
    """What the store holds in terms of the cache."""
    text = np.frombuffer(record.dumps().encode(), np.uint8)
    group.create_array("record", data=text, chunks=text.shape, dimension_names=["byte"])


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


def zarr_source(store: Location) -> Any:
    """What zarr and xarray take, to read it."""
    if isinstance(store, Path):
        return store
    from spherehu.sweep.store.remote_zarr import RemoteStore

    return RemoteStore(store)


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


def store_attributes(store: Location) -> dict[str, Any]:
    """Those of a store or of a pointer, or none if there is neither."""
    try:
        found = json.loads((store / METADATA).read_bytes())["attributes"]
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError) as error:
        if isinstance(store, Remote) and type(error) is OSError:  # it may well be there
            raise
        return {}
    if "spherehu_version" not in found:
        return {}
    found.pop("coordinates", None)  # xarray's own
    encoded = (name for name in _JSON_ATTRIBUTES if isinstance(found.get(name), str))
    return {"failures": {}} | found | {name: json.loads(found[name]) for name in encoded}


def is_damaged(store: Location, *, read: bool = False) -> bool:
    """Whether a samples.zarr lacks a chunk, which would pass for NaN. `read` finds bad ones too."""
    import zarr

    try:
        whole = (path for path in sizes_below(store) if not path.endswith(".partial"))
        files = Counter(path.partition("/c/")[0] for path in whole)
        for name, array in zarr.open_group(zarr_source(store), mode="r").arrays():
            dims = getattr(array.metadata, "dimension_names", None) or ()
            if "seed" in dims and array.dtype.kind == "f":
                if files[name] < array.nchunks:
                    return True
                for region in regions(array.shape, array.chunks) if read else ():
                    array.get_basic_selection(region)
    except (OSError, ValueError, RuntimeError):  # Blosc raises the last
        return True
    return False


def own_group(store: Location) -> Any:
    """None for a store of the first release."""
    import zarr

    is_there = store_attributes(store) and (store / _OWN_GROUP / METADATA).exists()
    return zarr.open_group(zarr_source(store / _OWN_GROUP), mode="r") if is_there else None


def store_record(store: Location) -> Record | None:
    """What a samples.zarr holds, if it says so."""
    group = own_group(store)
    try:
        return None if group is None else Record.loads(group["record"][:].tobytes())
    except (ValueError, KeyError, RuntimeError):  # damaged
        return None
