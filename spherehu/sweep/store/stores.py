"""Zarr stores: written by one writer, region by region, and renamed when they are whole."""

import contextlib
import itertools
import json
import math
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spherehu.parts.labels import described, variable_attributes
from spherehu.sweep.store.record import Record

FORMAT_VERSION = 1
METADATA = "zarr.json"  # a store without this file does not open
_REGION_BYTES = 2**24
# netCDF has no truth values, mappings or lists of text, so such attributes are numbers or JSON.
_JSON_ATTRIBUTES = ("axes", "warnings", "failures", "revisions", "fit")
_OWN_GROUP = "spherehu"  # xarray passes over a group within the store

Region = tuple[slice, ...]


def region_shape(shape: Sequence[int], item_bytes: int) -> tuple[int, ...]:
    """Chunk sizes for `(*axes, seed)`: about 16 MB over all variables, in whole trailing axes."""
    room, sizes = max(_REGION_BYTES // item_bytes, 1), []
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


class StoreWriter:
    """A store under construction."""

    def __init__(self, path: Path) -> None:
        import zarr

        self._path = path
        self._group = zarr.open_group(path, mode="w", zarr_format=3)
        self._arrays: dict[str, Any] = {}

    def declare(
        self, name: str, sizes: Mapping[str, int], chunks: Sequence[int], description: str
    ) -> None:
        """A float variable that `write` fills, chunked along its leading dimensions."""
        from zarr.codecs import BloscCodec

        if name not in self._arrays:
            shape = tuple(sizes.values())
            self._arrays[name] = self._group.create_array(
                name,
                shape=shape,
                chunks=(*chunks, *shape[len(chunks) :]),
                dtype="float64",
                fill_value=np.nan,
                dimension_names=list(sizes),
                attributes={**variable_attributes(description)},
                compressors=BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"),
                config={"write_empty_chunks": True},
            )

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        self._arrays[name][region] = values

    def attach(self, record: Record) -> Any:
        """Add what the store holds in terms of the cache, in a group of its own, which is given."""
        group = self._group.create_group(_OWN_GROUP)
        text = np.frombuffer(record.dumps().encode(), np.uint8)
        group.create_array("record", data=text, chunks=text.shape, dimension_names=["byte"])
        return group

    def finish(self, small: xr.Dataset) -> None:
        """Add coordinates, attributes and whatever is held in memory."""
        small = described(small.drop_encoding()).assign_attrs(format_version=FORMAT_VERSION)
        for name, value in small.attrs.items():
            if name in _JSON_ATTRIBUTES:
                small.attrs[name] = json.dumps(value, ensure_ascii=False, sort_keys=True)
            elif isinstance(value, bool):
                small.attrs[name] = int(value)
        # Text of fixed width has no place in the zarr specification; text of any length has.
        text = {k: v.astype(object) for k, v in small.variables.items() if v.dtype.kind in "UT"}
        small = small.assign_coords({k: v for k, v in text.items() if k in small.coords})
        small = small.assign({k: v for k, v in text.items() if k not in small.coords})
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        small.to_zarr(self._path, mode="a", consolidated=True)


@contextlib.contextmanager
def new_store(path: Path) -> Iterator[StoreWriter]:
    """Build a store under a temporary name, and put it in place only if all goes well."""
    temporary = path.with_name(f".{path.name}.partial")
    shutil.rmtree(temporary, ignore_errors=True)
    try:
        yield StoreWriter(temporary)
        (path / METADATA).unlink(missing_ok=True)
        shutil.rmtree(path, ignore_errors=True)
        temporary.rename(path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def open_store(path: Path) -> xr.Dataset:
    """A store that was written to its end, read lazily and without dask."""
    attributes = store_attributes(path)
    if not attributes:
        raise ValueError(f"{path} is not a complete store; run the sweep again")
    if attributes["format_version"] > FORMAT_VERSION:
        raise ValueError(f"{path} was written by a later spherehu; upgrade to read it")
    return xr.open_dataset(path, engine="zarr", chunks=None, cache=False).assign_attrs(attributes)


def store_attributes(path: Path) -> dict[str, Any]:
    """A store's attributes, or none if there is no store of ours."""
    try:
        found = json.loads((path / METADATA).read_text(encoding="utf-8"))["attributes"]
    except (OSError, ValueError, KeyError):
        return {}
    if "spherehu_version" not in found:
        return {}
    found.pop("coordinates", None)  # xarray's own
    encoded = (name for name in _JSON_ATTRIBUTES if isinstance(found.get(name), str))
    return {"failures": {}} | found | {name: json.loads(found[name]) for name in encoded}


def is_damaged(path: Path, *, read: bool = False) -> bool:
    """Whether a samples.zarr lacks a chunk, which would pass for NaN. `read` finds bad ones too."""
    import zarr

    try:
        for _, array in zarr.open_group(path, mode="r").arrays():
            dims = getattr(array.metadata, "dimension_names", None) or ()
            if "seed" in dims and array.dtype.kind == "f":
                if array.nchunks_initialized < array.nchunks:
                    return True
                for region in regions(array.shape, array.chunks) if read else ():
                    array.get_basic_selection(region)
    except (OSError, ValueError, RuntimeError):  # Blosc raises the last
        return True
    return False


def own_group(path: Path) -> Any:
    """None for a store of the first release."""
    import zarr

    is_there = store_attributes(path) and (path / _OWN_GROUP / METADATA).exists()
    return zarr.open_group(path / _OWN_GROUP, mode="r") if is_there else None


def store_record(path: Path) -> Record | None:
    """What a samples.zarr holds, if it says so."""
    group = own_group(path)
    try:
        return None if group is None else Record.loads(group["record"][:].tobytes())
    except (ValueError, KeyError, RuntimeError):  # damaged
        return None
